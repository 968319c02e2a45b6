"""Take what the user typed into a saved summary over into the records.

Each cell has three values: what its row *showed* when we wrote it, what was *saved*, and what the
record holds *now*. A cell was typed if the first two differ. If the record has moved on as well,
the saved value wins only if it is a new one, and the value that it replaces is set aside.
"""

from __future__ import annotations

from octlayers.batch.records import shelf
from octlayers.batch.records.folder import KEY, StudyFolder
from octlayers.batch.records.record import Record
from octlayers.batch.records.work import is_other_scan
from octlayers.batch.rows.columns import DECISIONS
from octlayers.batch.summary.history import Cells, History, Shown
from octlayers.batch.summary.renaming import follow_renamed_columns
from octlayers.batch.summary.respelling import is_respelt, puts_day_first
from octlayers.batch.summary.saved import Saved

_REVIEW = "review"
_SPELLINGS = {"accepted": "accept", "rejected": "reject", "": ""} | {one: one for one in DECISIONS}


class Intake:
    """The taking over of one saved file.

    Attributes
    ----------
    taken
        By key, the revision and the typed cells of each row. While we cannot replace the file,
        they are still in it each time that it is saved, and must count only once.
    doubts
        What could not be taken over, so that the file must be kept.
    warnings
        What else the user should be told.
    """

    def __init__(self, study: StudyFolder, history: History, saved: Saved, name: str) -> None:
        self.study, self.history, self.saved, self.name = study, history, saved, name
        self.taken: dict[str, Cells] = {}
        self.doubts: list[str] = []
        self.warnings: list[str] = []
        self._taken_before: dict[str, Cells] = history.files.get(name, {}).get("taken", {})
        self._has_manifest = bool(study.details().get("has_manifest"))
        self._typed_over: list[Cells] = []
        self._typed_since: dict[str, None] = {}
        self._day_first: bool | None = None

    def run(self) -> None:
        """Change the records and the history."""
        rows = self._rows()
        self._day_first = puts_day_first(
            (cell, row[title])
            for key, (row, shown) in rows.items()
            for title, cell in (shown.cells or self.history.versions(key)[-1]).items()
            if row.get(title, cell) != cell
        )
        known = [shown.titles for _, shown in rows.values() if shown.titles is not None]
        were_shown = {title for titles in known or [self.history.own] for title in titles}
        new = [title for title in self.saved.own if title not in {*were_shown, *self.history.own}]
        self.doubts += follow_renamed_columns(
            self.study, self.history, self.saved, new, self._has_manifest
        )
        for key, (row, shown) in rows.items():
            if typed := self._typed(key, row, shown):
                self._take_row(key, row, shown, typed)
            self._note_typed_since(key, row)
        staying = [title for title in self.saved.own if title in (*new, *self.history.own)]
        added_since = [title for title in self.history.own if title not in were_shown]
        self.history.own = list(dict.fromkeys([*staying, *added_since]))
        self._tell()

    def _rows(self) -> dict[str, tuple[Cells, Shown]]:
        rows: dict[str, tuple[Cells, Shown]] = {}
        for row in self.saved.rows:
            key = row["key"].lower()
            if KEY.fullmatch(key) and key not in rows:
                rows[key] = row, self.history.shown(key, row.get("revision", ""))
            else:
                self.doubts.append("a row that you added or repeated has no place in it")
        return rows

    def _is_same(self, written: str, saved: str) -> bool:
        return is_respelt(written, saved, self._day_first)

    def _typed(self, key: str, row: Cells, shown: Shown) -> Cells:
        """The cells that differ from what the row showed. Those of a deleted column are empty."""
        before = (shown.cells or {}) | {_REVIEW: shown.review or ""}
        saved = dict.fromkeys(shown.cells or (), "") | {t: row[t] for t in self.saved.own}
        if _REVIEW in row:
            saved[_REVIEW] = _SPELLINGS.get(row[_REVIEW].casefold(), row[_REVIEW])
        typed = {t: cell for t, cell in saved.items() if not self._is_same(before.get(t, ""), cell)}
        revision, taken = row.get("revision", ""), self._taken_before.get(key, {})
        if typed:
            self.taken[key] = typed | {"revision": revision}
        if taken.get("revision") != revision:
            return typed
        return {title: cell for title, cell in typed.items() if taken.get(title) != cell}

    def _take_row(self, key: str, row: Cells, shown: Shown, typed: Cells) -> None:
        with self.study.lock(key):
            record = self.study.load(key)
            if record is None and (not self.history.files or self.study.record_path(key).exists()):
                record = restored(key, self.history.rows.get(key, row), shown, self.history)
            if record is None or is_other_scan(shown.result_id, record.result_id):
                if any(typed.values()):
                    self.doubts.append(f"{row.get('file', key)} is gone, or another scan now")
                return
            for title, cell in typed.items():
                self._take_cell(record, shown, title, cell)
            self.study.save(record)
        self.history.note(record, self.history.own)
        if self.saved.code_page and not "".join(typed.values()).isascii():
            self.doubts.append(
                f"it is not UTF-8, so what you typed was read as {self.saved.code_page}"
            )

    def _take_cell(self, record: Record, shown: Shown, title: str, cell: str) -> None:
        file = record.row.file
        if title == _REVIEW:
            now, before = record.row.review or "", shown.review
        else:
            now = (record.own | record.given).get(title, "")
            before = None if shown.cells is None else shown.cells.get(title, "")
        if self._is_same(now, cell):
            return
        if title == _REVIEW and cell not in _SPELLINGS:
            self._put_beside(record, title, cell, "is accept, reject or corrected")
        elif title == _REVIEW and _is_other_result(shown, record):
            self.doubts.append(f"the review of {file} is of an earlier result")
        elif now != before and self._is_old(record.key, title, cell):
            if cell:
                self.doubts.append(f"{file} has an older value under {title!r}, which is not used")
        elif title in record.given and cell:
            self._put_beside(record, title, cell, "is the manifest's")
        elif title in record.given:
            if title not in self.saved.own and not self._has_manifest:
                del record.given[title]
        else:
            if now and now != before:
                self._typed_over.append({"file": file, "column": title, "was": now, "is": cell})
            _put(record, title, cell)

    def _is_old(self, key: str, title: str, cell: str) -> bool:
        """Whether the cell has been empty, or had this value, before."""
        past = (version.get(title, "") for version in self.history.versions(key))
        return not cell or any(self._is_same(value, cell) for value in past)

    def _put_beside(self, record: Record, title: str, cell: str, rule: str) -> None:
        self.warnings.append(
            f"{record.row.file}: the column {title} {rule}, so what you typed is now under "
            f"{record.put_beside(title, cell)!r}."
        )

    def _note_typed_since(self, key: str, row: Cells) -> None:
        for title, cell in self.history.versions(key)[-1].items():
            is_typed = title in self.history.own and title not in self.history.given
            if is_typed and not self._is_same(cell, row.get(title, "")):
                self._typed_since[title] = None

    def _tell(self) -> None:
        if self._typed_since:
            self.warnings.append(
                f"{self.name} is an older copy. What was typed since is kept, under "
                f"{', '.join(map(repr, self._typed_since))}. To change that, open the file again."
            )
        if self._typed_over:
            self.warnings.append(
                f"{self.name} changes cells that had been typed in another copy. Their earlier "
                f"values are in {shelf.keep_cells(self.study, self._typed_over)}."
            )


def restored(key: str, row: Cells, shown: Shown, history: History) -> Record:
    """A record in place of a lost one, with the review and the cells that it last had."""
    record = Record.named(key, row.get("file", key), shown.result_id)
    for title, cell in history.versions(key)[-1].items():
        if title != _REVIEW or cell.casefold() in _SPELLINGS:
            _put(record, title, cell)
    return record


def _is_other_result(shown: Shown, record: Record) -> bool:
    return bool(shown.result_id and record.result_id and shown.result_id != record.result_id)


def _put(record: Record, title: str, cell: str) -> None:
    if title == _REVIEW:
        record.row.review = _SPELLINGS[cell.casefold()] or None
    elif cell:
        record.own[title] = cell
    else:
        record.own.pop(title, None)
