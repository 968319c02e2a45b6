"""Read a summary as a spreadsheet has saved it, and tell the user's columns from ours."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.rows.columns import COLUMNS, looks_measured
from octlayers.batch.summary.history import Cells, History
from octlayers.batch.summary.respelling import is_respelt
from octlayers.core.files import reading
from octlayers.io import tables


@dataclass
class Saved:
    """A saved summary.

    Attributes
    ----------
    own
        The titles of the user's columns, as we know them.
    rows
        Each row's cells under those, and under ``COLUMNS``.
    title_keys
        ``tables.key`` of every title in the file.
    code_page
        What it was read as, if it is not Unicode.
    """

    own: list[str]
    rows: list[Cells]
    title_keys: set[str]
    code_page: str | None

    @classmethod
    def read(cls, path: Path, study: StudyFolder, history: History) -> Saved:
        """Raises ``InputError`` if the file is no such table."""
        with reading(path, "summary"):
            page = tables.likely_code_page(path)
            header, lines = tables.read_table(path, lambda keys: "key" in keys, "key", page)
            titles = _titles(header, study, history)
            rows = [
                {title: cell for title, cell in zip(titles, row, strict=True) if title}
                for _, row in lines
            ]
        own = [
            title
            for title, cell in zip(titles, header, strict=True)
            if title and title not in COLUMNS and (cell or any(row[title] for row in rows))
        ]
        return cls(own, rows, set(map(tables.key, header)), page)


def _titles(header: list[str], study: StudyFolder, history: History) -> list[str]:
    """Each column's title as we know it, or nothing for one of our measurements."""
    titles = tables.distinct_titles(header)
    basic = {tables.key(title): title for title in COLUMNS}
    lost_records = False
    if set(map(tables.key, titles)) - set(map(tables.key, [*COLUMNS, *history.ours, *history.own])):
        stored = dict.fromkeys(history.ours)
        for record in study.load_all(study.stored_keys()):
            stored |= dict.fromkeys(record.row.as_dict())
        history.ours = list(stored)
        lost_records = not history.files and not any(map(looks_measured, stored))
    ours = set(map(tables.key, history.ours))
    found: list[str] = []
    for title in titles:
        key = tables.key(title)
        known = _own_title(title, history, [*titles, *found], case_is_lost="key" not in titles)
        if known is None and key in basic and basic[key] not in found:
            known = basic[key]
        measured = key in ours or (lost_records and looks_measured(title))
        found.append(known or ("" if measured and key not in basic else title))
    return found


def _own_title(title: str, history: History, taken: list[str], case_is_lost: bool) -> str | None:
    """The user's column that a title means, now or in an older copy."""
    known = [*history.own, *(one for titles in history.earlier_own for one in titles)]
    if title in known:
        return title
    for one in known:
        any_case = case_is_lost or one in history.given
        spellings = (one.casefold(), title.casefold()) if any_case else (one, title)
        if one not in taken and any(is_respelt(*spellings, order) for order in (True, False)):
            return one
    return None
