"""``summary.csv``: written from the records, and read back for what the user typed into it.

A spreadsheet may save an old copy over a newer file. So each row's ``revision`` says which result
it showed and with which review, and only what differs from that counts as typed.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from octlayers.batch import paper_index, shelf
from octlayers.batch.columns import COLUMNS, DECISIONS, QUALITY_INDEX, looks_measured
from octlayers.batch.folder import KEY, StudyFolder, read_json, write_json
from octlayers.batch.locks import locked
from octlayers.batch.records import Record, from_row, is_other_scan, put_typed
from octlayers.core.errors import InputError
from octlayers.core.files import reading
from octlayers.io import tables

Cells = dict[str, str]
_SPARE = "summary.new.csv"  # written while another program keeps the summary from being replaced
_OPEN_MARKS = ("~$summary.csv", ".~lock.summary.csv#")  # Excel's and LibreOffice's
_SPELLINGS = {"accepted": "accept", "rejected": "reject", "": ""} | {one: one for one in DECISIONS}
_NONE = "none"


@contextmanager
def editing(study: StudyFolder) -> Iterator[Summary]:
    """The summary under its lock, with what the user typed already in the records."""
    with locked(study.folder / "records" / "summary.lock"):
        summary = Summary(study)
        summary.take_edits()
        yield summary


class Summary:
    """Its state holds the scans' order, the titles, and each file as it was last seen.

    Attributes
    ----------
    path
        Where the table was last written.
    warnings
        What the user should be told.
    """

    def __init__(self, study: StudyFolder) -> None:
        self.study, self.path = study, study.summary
        self.warnings: list[str] = []
        self._state_path = study.folder / "records" / "summary.json"
        known = read_json(self._state_path)
        self._is_new = not known
        self._state: dict[str, Any] = {"keys": None, "ours": [], "own": [], "files": {}} | known
        self._unreadable: set[Path] = set()

    def keys(self) -> list[str]:
        """The scans of the last run, in order."""
        if self._state["keys"] is None:
            with suppress(InputError):
                keys = (row["key"] for row in self._read(self.study.summary)[1])
                return list(dict.fromkeys(filter(KEY.fullmatch, keys)))
            return self.study.stored_keys()
        return list(self._state["keys"])

    def take_edits(self) -> None:
        """Put typed reviews and columns into the records. A file with more is copied aside."""
        for path in filter(Path.exists, (self.study.folder / _SPARE, self.study.summary)):
            try:
                digest = _digest(path)
            except OSError:
                self._unreadable.add(path)
                continue
            if digest == self._seen(path)["digest"]:
                continue
            try:
                doubts = self._take_from(path, digest)
            except InputError as error:
                if not error.file:
                    raise
                doubts = [f"it cannot be read ({error.reason.rstrip('.')})"]
                self._state["files"][path.name] = self._seen(path) | {
                    "digest": digest,
                    "measured": [],
                }
            if doubts:
                self.warnings.append(
                    f"{path.name}: {'; '.join(dict.fromkeys(doubts))}. It is kept as it was in "
                    f"{shelf.keep_file(self.study, path)}."
                )
            write_json(self._state_path, self._state)

    def restore_lost_records(self) -> None:
        """Give a scan whose record is missing or damaged the review and columns last seen here."""
        for key, row in self._seen(self.study.summary)["cells"].items():
            if self.study.record(key) is None:
                with self.study.lock(key):
                    record = from_row(key, row, _revision(row)[0])
                    for title in row.keys() - {"file", "revision"}:
                        self._put(record, title, row[title])
                    self.study.store(record)

    def write(self, keys: Sequence[str] | None = None) -> None:
        """Write a row for each key, by default for those of the last run."""
        keys = self._state["keys"] = list(self.keys() if keys is None else keys)
        ours, own = dict.fromkeys(COLUMNS), dict.fromkeys(self._state["own"])
        terms = []
        for record in self.study.records(keys):
            terms.append(paper_index.terms_of(record["row"]))
            ours |= dict.fromkeys(record["row"])
            own |= dict.fromkeys(record["given"] | record["own"])
        self._state["ours"] = list(dict.fromkeys([*self._state["ours"], *ours]))
        self._state["term_ranges"] = paper_index.ranges_of(terms)
        measured = list(ours)[len(COLUMNS) :]

        def rows() -> Iterator[list[object]]:
            return (self._cells(one, list(own), measured) for one in self.study.records(keys))

        for path in (self.study.summary, self.study.folder / _SPARE):
            try:
                self._write(path, list(own), measured, rows())
                break
            except InputError:
                if path.name == _SPARE:
                    raise
        self._tell()

    def update(self, record: Record) -> None:
        """Write the summary after one record has changed, if possible without reading the rest."""
        seen, path = self._seen(self.study.summary), self.study.summary
        own, measured = seen["own"], seen.get("measured", [])
        fits = measured and set(record["row"]) <= {*COLUMNS, *measured}
        if fits and path.exists() and not (self.study.folder / _SPARE).exists():
            with suppress(InputError):
                new, place = self._cells(record, own, measured), COLUMNS.index("key")
                lines = tables.read_table(path, lambda keys: "key" in keys, "key")[1]
                rows = (new if row[place] == new[place] else list(row) for _, row in lines)
                self._write(path, own, measured, rows)
                self._tell()
                return
        self.write()

    def _cells(self, record: Record, own: list[str], measured: list[str]) -> list[object]:
        row, typed = self.study.shown_row(record), record["own"] | record["given"]
        row["revision"] = f"r{record['result_id'] or ''}/{row.get('review') or _NONE}"
        row[QUALITY_INDEX] = paper_index.index_of(row, self._state.get("term_ranges", {}))
        return [*map(row.get, COLUMNS), *map(typed.get, own), *map(row.get, measured)]

    def _write(
        self, path: Path, own: list[str], measured: list[str], rows: Iterator[list[Any]]
    ) -> None:
        if path in self._unreadable:
            raise InputError(f"{path}: it cannot be opened.")
        cells: dict[str, Cells] = {}

        def noted() -> Iterator[list[Any]]:
            for row in rows:
                named = dict(zip([*COLUMNS, *own], row, strict=False))
                if worth_keeping := _filled(named, own):
                    cells[named["key"]] = worth_keeping
                yield row

        tables.write_table(path, [*COLUMNS, *own, *measured], noted())
        seen = {"digest": _digest(path), "own": own, "measured": measured, "cells": cells}
        self._state["files"][path.name], self._state["own"], self.path = seen, own, path
        write_json(self._state_path, self._state)

    def _tell(self) -> None:
        spare = self.study.folder / _SPARE
        if self.path == spare:
            self.warnings.append(
                "summary.csv is OUT OF DATE: it cannot be replaced, perhaps because Excel has it "
                f"open. The current table is {_SPARE}. Close both and run the batch again; "
                "nothing is lost."
            )
            return
        if spare not in self._unreadable:
            with suppress(OSError):
                spare.unlink(missing_ok=True)
        if any((self.study.folder / name).exists() for name in _OPEN_MARKS):
            self.warnings.append("summary.csv is open in a spreadsheet: reopen it to see the news.")

    def _seen(self, path: Path) -> dict[str, Any]:
        return dict(self._state["files"].get(path.name, {"digest": "", "own": [], "cells": {}}))

    def _read(self, path: Path) -> tuple[list[str], list[Cells]]:
        """The user's titles, and each row's cells under those and under ``COLUMNS``."""
        with reading(path, "summary"):
            page = tables.likely_code_page(path)
            header, lines = tables.read_table(path, lambda keys: "key" in keys, "key", page)
            titles = self._titles(header)
            rows = [
                {title: cell for title, cell in zip(titles, row, strict=True) if title}
                for _, row in lines
            ]
        named = [
            title
            for title, cell in zip(titles, header, strict=True)
            if title and title not in COLUMNS and (cell or any(row[title] for row in rows))
        ]
        return named, rows

    def _titles(self, header: list[str]) -> list[str]:
        """Each column's title as we know it, or nothing for one of our measurements."""
        titles = tables.distinct_titles(header)
        basic = {tables.key(title): title for title in COLUMNS}
        ours = set(map(tables.key, self._state["ours"]))
        lost_records = False
        if set(map(tables.key, titles)) - {*basic, *ours, *map(tables.key, self._state["own"])}:
            stored = dict.fromkeys(self._state["ours"])
            for record in self.study.records(self.study.stored_keys()):
                stored |= dict.fromkeys(record["row"])
            self._state["ours"], ours = list(stored), set(map(tables.key, stored))
            lost_records = self._is_new and not any(map(looks_measured, stored))
        found: list[str] = []
        for title in titles:
            key = tables.key(title)
            alike = (one for one in self._state["own"] if _same(one.casefold(), title.casefold()))
            known = next((one for one in alike if one not in found), None)
            if known is None and key in basic and basic[key] not in found:
                known = basic[key]
            measured = key in ours or (lost_records and looks_measured(title))
            found.append(known or ("" if measured and key not in basic else title))
        return found

    def _take_from(self, path: Path, digest: str) -> list[str]:
        """Returns what could not be taken over."""
        (own, rows), seen = self._read(path), self._seen(path)
        page = tables.likely_code_page(path)
        doubts: list[str] = []
        cells: dict[str, Cells] = {}
        removed = [title for title in seen["own"] if title not in own]
        for row in rows:
            key, before = row["key"].lower(), seen["cells"].get(row["key"].lower(), {})
            typed = {
                title: row[title]
                for title in ("review", *own)
                if title in row and not _same(before.get(title, ""), row[title])
            }
            if not KEY.fullmatch(key) or key in cells:
                doubts.append("a row that you added or repeated has no place in it")
                continue
            cells[key] = _filled(row, own)
            if typed or before.keys() & removed:
                doubts += self._take_row(key, row, typed, own, removed)
            if not "".join(typed.values()).isascii() and page:
                doubts.append(f"it is not UTF-8, so what you typed was read as {page}")
        others = [title for title in self._state["own"] if title not in removed]
        self._state["own"] = list(dict.fromkeys([*own, *others]))
        self._state["files"][path.name] = {"digest": digest, "own": own, "cells": cells}
        return doubts

    def _take_row(
        self, key: str, row: Cells, typed: Cells, own: list[str], removed: list[str]
    ) -> list[str]:
        shown_id, shown_review = _revision(row)
        with self.study.lock(key):
            record = self.study.record(key)
            if record is None and (self._is_new or self.study.record_path(key).exists()):
                record, shown_review = from_row(key, row, shown_id), ""
                typed = {title: row[title] for title in ("review", *own) if row.get(title)}
            if "review" in typed:
                review = _SPELLINGS.get(typed["review"].casefold())
                # Without a revision, an empty cell may just be older than the record.
                if (review or _NONE) == (shown_review or _NONE) and review is not None:
                    del typed["review"]
            own_id = (record and record["result_id"]) or ""
            if record is None or is_other_scan(shown_id, own_id):
                return [f"{row.get('file', key)} is gone, or another scan now"] if typed else []
            doubts = []
            for title in removed:
                record["own"].pop(title, None)
            for title, cell in typed.items():
                if title == "review" and shown_id and own_id and shown_id != own_id:
                    doubts.append(f"the review of {record['row']['file']} is of an earlier result")
                else:
                    self._put(record, title, cell)
            self.study.store(record)
            return doubts

    def _put(self, record: Record, title: str, cell: str) -> None:
        if title == "review" and cell.casefold() in _SPELLINGS:
            record["row"]["review"] = _SPELLINGS[cell.casefold()] or None
        elif title == "review" or title in record["given"]:
            rule = "is accept, reject or corrected" if title == "review" else "is the manifest's"
            if cell and cell != record["given"].get(title):
                self.warnings.append(
                    f"{record['row']['file']}: the column {title} {rule}, so what you typed is "
                    f"now under {put_typed(record, title, cell)!r}."
                )
        elif cell:
            record["own"][title] = cell
        else:
            record["own"].pop(title, None)


def _revision(row: Cells) -> tuple[str, str]:
    """The id of the result that a row showed, and its review then. Both are empty if unknown."""
    shown_id, _, review = row.get("revision", "").lower()[1:].partition("/")
    return shown_id, review


def _filled(row: Cells, own: list[str]) -> Cells:
    """A row's review and the user's cells, with what says whose they are. Empty if it has none."""
    cells = {title: row[title] for title in ("review", *own) if row.get(title)}
    return cells and cells | {title: row[title] for title in ("file", "revision") if title in row}


def _same(ours: str, saved: str) -> bool:
    """Whether a spreadsheet may have made one text of the other unasked.

    It drops the zeros of a number, changes its decimal mark, and loses letters to a code page.
    """
    if ours == saved:
        return True
    if re.fullmatch(r"-?\d+([.,]\d+)?", ours) and re.fullmatch(r"-?\d+([.,]\d+)?", saved):
        equal = Decimal(ours.replace(",", ".")) == Decimal(saved.replace(",", "."))
        return equal and len(saved) <= len(ours)
    return len(ours) == len(saved) and all(
        mine == theirs or (theirs in "?\N{REPLACEMENT CHARACTER}" and not mine.isascii())
        for mine, theirs in zip(ours, saved, strict=True)
    )


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
