"""A batch's output folder, as a review sees it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.batch import map_files, paper_index, shelf, summary
from octlayers.batch.columns import COLUMNS, DECISIONS
from octlayers.batch.discovery import Entry
from octlayers.batch.folder import StudyFolder
from octlayers.batch.records import (
    FINISHED,
    STATUSES,
    Record,
    from_row,
    geometry_of,
    is_other_scan,
    is_protected,
    result_id,
)
from octlayers.batch.sources import stamp_of
from octlayers.core.errors import InputError
from octlayers.core.result_file import holds_scan
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, load_segmentation
from octlayers.io.outputs.guard import same_scan


class ChangedMeanwhile(InputError):
    """Someone else has changed a result, so the user's version of it was set aside."""


class Study(StudyFolder):
    """Access to the folder that ``octlayers batch`` writes, for several processes at once.

    The methods that write the summary first take over what the user typed into it, and return
    what the user should be told, such as that a spreadsheet kept it from being replaced.
    """

    def write_summary(self, keys: Sequence[str]) -> list[str]:
        """Write ``summary.csv`` with a row for each key."""
        with summary.editing(self) as table:
            table.write(keys)
        return table.warnings

    def take_edits(self) -> list[str]:
        """Take over the reviews and columns that were typed into ``summary.csv``."""
        self._source()
        with summary.editing(self) as table:
            return table.warnings

    def keys(self) -> list[str]:
        """The scans of the last run, in the summary's order."""
        self._source()
        return summary.Summary(self).keys()

    def worst_first(self, keys: Sequence[str] | None = None) -> list[Record]:
        """The summary's main columns: failures, scans without retina, then by expected error."""
        shown = map(self.shown_row, self.records(self.keys() if keys is None else keys))
        rows = [{name: row.get(name) for name in COLUMNS} for row in shown]
        return sorted(
            rows, key=lambda row: (STATUSES.index(row["status"]), -(row["expected_error_um"] or 0))
        )

    def scan_source(self, key: str) -> tuple[Path, dict[str, Any]]:
        """The path of a record's scan, and the options with which ``read`` gives its pixels."""
        record, root = self._existing(key), self._source()
        path, series = root / record["path"], record["series"]
        if not path.exists() and path.parent.is_dir():  # the record hides a patient ID in its name
            same = (
                file
                for file in path.parent.iterdir()
                if Entry(file.relative_to(root), series).key == key
            )
            path = next(same, path)
        options = dict.fromkeys(("spacing_um", "laterality", "pattern")) | record["options"]
        return path, {**options, "series": series}

    def decide(self, key: str, decision: str, seen: Segmentation | None = None) -> list[str]:
        """Record a review, with the numbers of the result as it is now, in the summary too.

        If the result that was ``seen`` is given and no longer the one there, raise ``InputError``.
        """
        if decision not in DECISIONS:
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
            record, there = self.record(key), None
            path = self.folder / (record["result"] if record else "")
            with suppress(InputError):
                there = load_segmentation(path)
            if record and there and same_scan(there, result):
                replaceable = _equal(there, seen) or not (there.edited or is_protected(record))
                if replaceable and (scan or not holds_scan(path)):
                    self.remove_derived(record)
                    result.save(path, scan if holds_scan(path) else None)
                    return
            why = "the result changed while it was being corrected"
            remark = shelf.keep_copy(self, record or from_row(key, {}, ""), result, why, None)
            if record:
                self.store(record | {"set_aside": record["set_aside"] | remark})
        raise ChangedMeanwhile(
            f"Another review or a batch has changed this result. Your version is saved as "
            f"{next(iter(remark))}."
        )

    def _update(self, key: str, decision: str | None, seen: Segmentation | None) -> list[str]:
        self._source()
        with summary.editing(self) as table:
            with self.lock(key):
                record = self._existing(key)
                terms = paper_index.terms_of(record["row"])
                if record["row"]["status"] in FINISHED:
                    self._follow_result(record, seen)
                elif seen is not None:
                    raise InputError("A batch is at work on this scan. Review it afterwards.")
                record["row"]["review"] = decision or record["row"].get("review")
                self.store(record)
            if terms == paper_index.terms_of(record["row"]):
                table.update(record)
            else:  # the other scans' quality index may change too
                table.write()
        return table.warnings

    def _follow_result(self, record: Record, seen: Segmentation | None) -> None:
        path = self.folder / record["result"]
        if seen is None and record.get("result_stamp") == stamp_of([path]):
            return
        result = load_segmentation(path)
        if is_other_scan(record["result_id"], result_id(result)):
            raise InputError(f"{path}: it is now the result of another scan. Run the batch again.")
        if seen is not None and not _equal(result, seen):
            raise InputError("This result has changed since you opened it. Look at it again.")
        shelf.follow(self, record, result)
        map_files.update(self, record, result)

    def _source(self) -> Path:
        if not (details := self.details()):
            raise InputError(f"{self.folder}: this is not a folder that octlayers batch wrote.")
        return self.folder / str(details["source"])

    def _existing(self, key: str) -> Record:
        record = self.record(key)
        if record is None:
            raise InputError(
                f"{self.folder}: the record of a scan is missing. Run the batch again."
            )
        return record


def _equal(one: Segmentation, other: Segmentation) -> bool:
    """Whether two results show a reviewer the same."""
    return (
        (result_id(one), geometry_of(one), one.fovea)
        == (result_id(other), geometry_of(other), other.fovea)
        and np.array_equal(one.corrections, other.corrections)
        and np.array_equal(one.boundaries, other.boundaries, equal_nan=True)
    )
