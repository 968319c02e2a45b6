"""A batch's output folder, as a review sees it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.batch import map_files
from octlayers.batch.discovery import Entry
from octlayers.batch.records import layout, shelf
from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.records.record import FINISHED, STATUSES, Record
from octlayers.batch.records.stamps import stamp_of
from octlayers.batch.records.work import edits_of, is_other_scan, result_id
from octlayers.batch.rows import paper_index
from octlayers.batch.rows.columns import COLUMNS, DECISIONS
from octlayers.batch.rows.description import describe
from octlayers.batch.summary.table import Summary, editing
from octlayers.batch.visits.changes import follow_review
from octlayers.core.errors import InputError
from octlayers.core.result_file import holds_scan
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, load_segmentation
from octlayers.io.outputs.guard import same_scan
from octlayers.io.reader import read


class ChangedMeanwhile(InputError):
    """Someone else has changed a result, so the user's version of it was set aside."""


class Study(StudyFolder):
    """Access to the folder that ``octlayers batch`` writes, for several processes at once.

    The methods that write the summary first take over what the user typed into it, and return
    what the user should be told, such as that a spreadsheet kept it from being replaced.
    """

    def write_summary(self, keys: Sequence[str]) -> list[str]:
        """Write ``table.csv`` with a row for each key."""
        with editing(self) as table:
            table.write(keys)
        return table.warnings

    def take_edits(self) -> list[str]:
        """Take over the reviews and columns that were typed into ``table.csv``."""
        self._source()
        with editing(self) as table:
            return table.warnings

    def keys(self) -> list[str]:
        """The scans of the last run, in the summary's order."""
        self._source()
        return Summary(self).keys()

    def worst_first(self, keys: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """The summary's main columns: failures, scans without retina, then by expected error."""
        shown = map(self.row_with_notes, self.load_all(self.keys() if keys is None else keys))
        rows = [{name: row.get(name) for name in COLUMNS} for row in shown]
        return sorted(rows, key=_rank)

    def scan_source(self, key: str) -> tuple[Path, dict[str, Any]]:
        """The path of a record's scan, and the options with which ``read`` gives its pixels."""
        record, root = self._existing(key), self._source()
        path, series = root / record.path, record.series
        if not path.exists() and path.parent.is_dir():  # the record hides a patient ID in its name
            same = (
                file
                for file in path.parent.iterdir()
                if Entry(file.relative_to(root), series).key == key
            )
            path = next(same, path)
        options = dict.fromkeys(("spacing_um", "laterality", "pattern")) | record.options
        return path, {**options, "series": series}

    def corrected(self) -> Iterator[tuple[Scan, Segmentation]]:
        """Each scan that has corrections and was not rejected, with its result."""
        for row in self.worst_first():
            if row["status"] in FINISHED and row["corrections"] and row["review"] != "reject":
                path, options = self.scan_source(row["key"])
                yield read(path, **options), load_segmentation(self.folder / row["result"])

    def decide(self, key: str, decision: str, seen: Segmentation | None = None) -> list[str]:
        """Record a review, with the numbers of the result as it is now, in the summary too.

        An empty ``decision`` clears it. If the result that was ``seen`` is given and no longer the
        one there, raise ``InputError``.
        """
        if decision not in (*DECISIONS, ""):
            raise InputError(f"A review is accept, reject or corrected, not {decision!r}.")
        return self._update(key, decision, seen)

    def refresh(self, key: str) -> list[str]:
        """Put the numbers of a result that was corrected into its record and the summary."""
        return self._update(key, None, None)

    def save_result(
        self, key: str, result: Segmentation, seen: Segmentation, scan: Scan | None = None
    ) -> None:
        """Save a changed result in place of the one that was ``seen``.

        If someone else's work or another scan is there by now, this one is set aside instead, and
        ``InputError`` names it. ``scan`` is needed only if the file holds its pixels.
        """
        with self.lock(key):
            record, there = self.load(key), None
            path = self.folder / (record.result if record else "")
            with suppress(InputError):
                there = load_segmentation(path)
            if record and there and same_scan(there, result):
                is_work = record.is_protected or edits_of(record, there)
                if (_equal(there, seen) or not is_work) and (scan or not holds_scan(path)):
                    self.discard_derived(record)
                    result.save(path, scan if holds_scan(path) else None)
                    return
            why = "the result changed while it was being corrected"
            remark = shelf.keep_copy(self, record or Record.named(key, key), result, why, None)
            if record:
                record.set_aside |= remark
                self.save(record)
        raise ChangedMeanwhile(
            f"Another review or a batch has changed this result. Your version is saved as "
            f"{next(iter(remark))}."
        )

    # Other programs see a record as a dictionary, with its cells under "row".

    def record(self, key: str) -> dict[str, Any] | None:
        """A scan's record, or None if there is no readable one."""
        return next(self.records([key]), None)

    def records(self, keys: Iterable[str]) -> Iterator[dict[str, Any]]:
        """The given records, one at a time."""
        return map(layout.as_dict, self.load_all(keys))

    def store(self, record: Mapping[str, Any]) -> None:
        """Write a scan's record. Hold its ``lock`` from reading it until then."""
        self.save(layout.from_dict(record))

    def shown_row(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """A record's row, with all that the user should know in its message."""
        return self.row_with_notes(layout.from_dict(record))

    def map_path(self, record: Mapping[str, Any]) -> Path | None:
        """Where a scan's thickness maps belong, if the study keeps them."""
        return self.maps_of(layout.from_dict(record))

    def remove_derived(self, record: Mapping[str, Any]) -> None:
        """Delete the maps and the preview that were made from a scan's result."""
        self.discard_derived(layout.from_dict(record))

    def _update(self, key: str, decision: str | None, seen: Segmentation | None) -> list[str]:
        self._source()
        with editing(self) as table:
            with self.lock(key):
                record = self._existing(key)
                terms = paper_index.terms_of(record.row.cells)
                if record.row.status in FINISHED:
                    self._follow_result(record, seen)
                elif seen is not None:
                    raise InputError("A batch is at work on this scan. Review it afterwards.")
                record.row.review = record.row.review if decision is None else decision or None
                self.save(record)
            if terms == paper_index.terms_of(record.row.cells):
                table.update(record)
            else:  # the other scans' quality index may change too
                table.write()
        return table.warnings + follow_review(self, key)

    def _follow_result(self, record: Record, seen: Segmentation | None) -> None:
        path = self.folder / record.result
        if seen is None and record.result_stamp == stamp_of([path]):
            return
        result = load_segmentation(path)
        if is_other_scan(record.result_id, result_id(result)):
            raise InputError(f"{path}: it is now the result of another scan. Run the batch again.")
        if seen is not None and not _equal(result, seen):
            raise InputError("This result has changed since you opened it. Look at it again.")
        describe(self, record, result)
        map_files.update(self, record, result)

    def _source(self) -> Path:
        if not (details := self.details()):
            raise InputError(f"{self.folder}: this is not a folder that octlayers batch wrote.")
        return self.folder / str(details["source"])

    def _existing(self, key: str) -> Record:
        record = self.load(key)
        if record is None:
            raise InputError(
                f"{self.folder}: the record of a scan is missing. Run the batch again."
            )
        return record


def _rank(row: Mapping[str, Any]) -> tuple[int, float]:
    """A row's place in a review. A scan whose error is unknown may be the worst."""
    error = row["expected_error_um"]
    return STATUSES.index(row["status"]), -math.inf if error is None else -error


def _equal(one: Segmentation, other: Segmentation) -> bool:
    """Whether two results show a reviewer the same."""
    return (
        (result_id(one), one.facts) == (result_id(other), other.facts)
        # Which facts count as edits depends on who read the scan, so they are compared as facts.
        and replace(one.edits, facts={}) == replace(other.edits, facts={})
        and np.array_equal(one.boundaries, other.boundaries, equal_nan=True)
    )
