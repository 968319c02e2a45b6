"""``changes.csv``: a row for each eye, later visit, layer and sector."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from octlayers.analysis.change.outcome import COLUMNS as CHANGE_COLUMNS
from octlayers.batch.records import shelf
from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.records.locks import locked
from octlayers.batch.visits import pairs
from octlayers.batch.visits.series import Seen, Series, all_series, stored_schedule
from octlayers.core.errors import InputError
from octlayers.core.progress import part
from octlayers.io import stamp, tables

FILE = "changes.csv"
COLUMNS = (
    "subject", "eye", "pattern", "visit", "order", "days", "baseline", *CHANGE_COLUMNS, "file",
    "baseline_file",
)  # fmt: skip


def compared_visits(study: StudyFolder, series: Series) -> Iterator[tuple[Seen, pairs.Compared]]:
    """Each later scan of a series whose comparison is current."""
    for later in series.scans[1:]:
        if compared := pairs.kept(study, (series.scans[0].record, later.record)):
            yield later, compared


def days_between(first: Seen, later: Seen) -> float | None:
    """None unless the manifest gives both times beyond doubt."""
    start, end = first.appointment.day, later.appointment.day
    return None if start is None or end is None else end - start


def write_changes(study: StudyFolder) -> list[str]:
    """Write the table from the comparisons that are current. Returns what the user should know."""
    path, warnings = study.folder / FILE, []
    is_wanted = bool(stored_schedule(study))
    if not (is_wanted or path.is_file()):
        return []
    try:
        with locked(study.folder / "records" / "changes.lock"):
            is_ours = path.is_file() and stamp.is_untouched(path)
            if is_wanted:
                if path.is_file() and not is_ours:
                    name = shelf.keep_file(study, path)
                    warnings.append(
                        f"The {FILE} that was there had been changed, and is now {name}."
                    )
                tables.write_table(path, COLUMNS, _rows(study), stamped=True)
            elif is_ours:
                path.unlink()
    except (InputError, OSError):
        warnings.append(f"{FILE} is OUT OF DATE: close it, and run the batch again.")
    return warnings


def follow_review(study: StudyFolder, key: str) -> list[str]:
    """Bring the table up to date after one scan was reviewed or corrected."""
    schedule = stored_schedule(study)
    subjects = {one.subject for one in schedule if one.key == key}
    own = [one for one in schedule if one.subject in subjects]
    with suppress(InputError):  # the table then lacks the pair until the next run
        several = all_series(study, own)
        gone = pairs.discard_others(study, several, [one.key for one in own])
        if not pairs.compare_new(study, several, part(None)) and not gone:
            return []
    return write_changes(study)


def troubles(study: StudyFolder, several: list[Series]) -> list[str]:
    """A sentence on each scan that was left out, and on each change that is in doubt."""
    found = []
    for series in several:
        found += [f"{series.subject}: {remark}" for remark in series.remarks]
        for later, compared in compared_visits(study, series):
            if compared.trouble:
                visits = f"{later.appointment.visit} against {series.scans[0].appointment.visit}"
                found.append(f"{series.subject} {series.eye}, {visits}: {compared.trouble}")
    return [f"{FILE}: {text}" for text in dict.fromkeys(found)]


def _rows(study: StudyFolder) -> Iterator[list[Any]]:
    for series in all_series(study):
        for later, compared in compared_visits(study, series):
            first = series.scans[0]
            start: list[Any] = [series.subject, series.eye, series.pattern, later.appointment.visit]
            start += [
                series.scans.index(later),
                days_between(first, later),
                first.appointment.visit,
            ]
            files = [later.record.row.file, first.record.row.file]
            yield from ([*start, *map(row.get, CHANGE_COLUMNS), *files] for row in compared.rows)
