"""A batch's output folder: results, a record per scan, the summary and the report.

The records are the truth. Each is written atomically when its scan is done, so a run can be
killed at any moment, and the summary and report are made from them.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from octlayers.batch.discovery import STUDY_FILE, Entry
from octlayers.batch.records import FAILED, NO_RETINA, OK, Record, refreshed
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, reading, replacing
from octlayers.io import tables

DECISIONS = ("accept", "reject", "corrected")
COLUMNS = (
    "file", "status", "review", "eye", "pattern", "bscans", "expected_error_um", "worst_bscan_um",
    "abnormality", "abnormality_percentile", "retina_share", "corrections", "message", "result",
    "model", "model_checksum", "key",
)  # fmt: skip


class Study:
    """Access to the folder that ``octlayers batch`` writes."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.summary = self.folder / "summary.csv"

    def remember_source(self, source: Path) -> None:
        """Note where the scans are, relative to here so that both can move together."""
        try:
            way = os.path.relpath(source.resolve(), self.folder.resolve())
        except ValueError:  # another drive
            way = str(source.resolve())
        _write_json(self.folder / STUDY_FILE, {"format_version": 1, "source": Path(way).as_posix()})

    def record(self, key: str) -> Record | None:
        """A scan's record, or None if there is no readable one."""
        try:
            record = json.loads(self._record_path(key).read_text("utf-8"))
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) and "row" in record else None

    def store(self, record: Record) -> None:
        """Write a scan's record."""
        _write_json(self._record_path(record["row"]["key"]), record)

    def records(self, keys: Sequence[str]) -> Iterator[Record]:
        """The given records, one at a time."""
        return filter(None, map(self.record, keys))

    def write_summary(self, keys: Sequence[str]) -> None:
        """Write ``summary.csv`` with a row for each key."""
        columns = dict.fromkeys(COLUMNS)
        for record in self.records(keys):
            columns.update(dict.fromkeys(record["row"]))
        rows = ([record["row"].get(name) for name in columns] for record in self.records(keys))
        tables.write_table(self.summary, list(columns), rows)

    def keys(self) -> list[str]:
        """The scans of the last run, in the summary's order."""
        header, rows = self._summary_rows()
        return [row[header.index("key")] for row in rows]

    def worst_first(self, keys: Sequence[str] | None = None) -> list[Record]:
        """The summary's main columns: failures, scans without retina, then by expected error."""
        records = self.records(self.keys() if keys is None else keys)
        rows = [{name: record["row"].get(name) for name in COLUMNS} for record in records]
        order = (FAILED, NO_RETINA, OK)
        return sorted(
            rows, key=lambda row: (order.index(row["status"]), -(row["expected_error_um"] or 0))
        )

    def scan_source(self, key: str) -> tuple[Path, dict[str, Any]]:
        """The path of a record's scan, and the options with which it was read."""
        record = self._existing(key)
        with reading(self.folder / STUDY_FILE, "study file"):
            root = self.folder / json.loads((self.folder / STUDY_FILE).read_text("utf-8"))["source"]
        path, series = root / record["path"], record["series"]
        if not path.exists() and path.parent.is_dir():  # the record hides a patient ID in its name
            same = (
                file
                for file in path.parent.iterdir()
                if Entry(file.relative_to(root), series).key == key
            )
            path = next(same, path)
        return path, {**record["options"], "series": series}

    def decide(self, key: str, decision: str) -> None:
        """Record a review, with the numbers of the result as it is now, in the summary too."""
        if decision not in DECISIONS:
            raise InputError(f"A review is accept, reject or corrected, not {decision!r}.")
        record = refreshed(self._existing(key), self.folder)
        record["row"]["review"] = decision
        self.store(record)
        header, rows = self._summary_rows()
        own = [record["row"].get(name) for name in header]
        table = (own if row[header.index("key")] == key else row for row in rows)
        tables.write_table(self.summary, header, table)

    def _summary_rows(self) -> tuple[list[str], Iterator[list[str]]]:
        if not (self.folder / STUDY_FILE).exists():
            raise InputError(f"{self.folder}: this is not a folder that octlayers batch wrote.")
        with reading(self.summary, "summary"):
            header, rows = tables.read_table(self.summary, lambda keys: "key" in keys, "key")
        return header, (row for _, row in rows)

    def _existing(self, key: str) -> Record:
        record = self.record(key)
        if record is None:
            raise InputError(
                f"{self.folder}: the record of a scan is missing. Run the batch again."
            )
        return record

    def _record_path(self, key: str) -> Path:
        if not key.isalnum():
            raise InputError(f"{self.summary}: its key column was changed. Run the batch again.")
        return self.folder / "records" / key[:3] / f"{key}.json"


def _write_json(path: Path, content: Record) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content), "utf-8")
