"""Find the columns that were renamed in a saved summary: new titles over the cells of lost ones.

The user's own column takes the new title. One that we or the manifest fill in keeps its title,
since a copy under the new one would never be brought up to date.
"""

from __future__ import annotations

from octlayers.batch.records.folder import KEY, StudyFolder
from octlayers.batch.summary.history import History
from octlayers.batch.summary.respelling import is_respelt
from octlayers.batch.summary.saved import Saved
from octlayers.io import tables


def follow_renamed_columns(
    study: StudyFolder, history: History, saved: Saved, new: list[str], has_manifest: bool
) -> list[str]:
    """Rename columns in the records, or drop them from ``saved``. Returns why for the latter."""
    lost = [title for title in history.own if title not in saved.own]
    lost += [title for title in history.ours if tables.key(title) not in saved.title_keys]
    refusals = []
    for title in new:
        old = _former_title(study, saved, title, lost)
        if old is None or old == "review":
            continue
        lost.remove(old)
        if old in history.own and not (has_manifest and old in history.given):
            _rename(study, history, old, title)
        else:
            saved.own.remove(title)
            advice = "rename it in the manifest" if old in history.own else "rename it in a copy"
            refusals.append(f"the column {old!r} cannot become {title!r} here ({advice})")
    return refusals


def _former_title(study: StudyFolder, saved: Saved, title: str, lost: list[str]) -> str | None:
    """The first of the ``lost`` columns whose cells are those under ``title``."""
    has_cells = False
    for row in saved.rows:
        key = row["key"].lower()
        if lost and KEY.fullmatch(key) and (record := study.load(key)):
            cells = study.row_with_notes(record) | record.own | record.given
            lost = [old for old in lost if _is_shown_as(cells.get(old), row[title])]
            has_cells = has_cells or bool(row[title])
    return lost[0] if lost and has_cells else None


def _is_shown_as(value: object, cell: str) -> bool:
    written = "" if value is None else str(value)
    return any(is_respelt(written, cell, day_first) for day_first in (True, False))


def _rename(study: StudyFolder, history: History, old: str, new: str) -> None:
    """Also in the records of rows that the file lacks."""
    history.own = [new if title == old else title for title in history.own]
    for key in study.stored_keys():
        with study.lock(key):
            record = study.load(key)
            if record and old in record.own | record.given:
                typed, given = record.own.pop(old, ""), record.given.pop(old, "")
                if given or typed:
                    record.own[new] = given or typed
                study.save(record)
                history.note(record, history.own)
