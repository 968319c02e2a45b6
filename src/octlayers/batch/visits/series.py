"""Sort a study's scans into series: those of one eye and one pattern, with one for each visit."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from octlayers.batch.records.folder import StudyFolder, read_json, write_json
from octlayers.batch.records.record import OK, WAITING, Record
from octlayers.batch.visits.schedule import Appointment

_SCHEDULE = "records/visits.json"


class Seen(NamedTuple):
    """A scan at its visit."""

    appointment: Appointment
    record: Record


@dataclass
class Series:
    """The first of ``scans`` is the baseline. ``remarks`` say which others were left out."""

    subject: str
    eye: str
    pattern: str
    scans: list[Seen] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def keep_schedule(study: StudyFolder, appointments: list[Appointment]) -> None:
    """Store the manifest's schedule, for reviews and for runs without it."""
    if appointments != stored_schedule(study):
        write_json(study.folder / _SCHEDULE, {"appointments": appointments})


def stored_schedule(study: StudyFolder) -> list[Appointment]:
    """The last manifest's. It is empty if there is none, or if its file is damaged."""
    try:
        return [Appointment(*one) for one in read_json(study.folder / _SCHEDULE)["appointments"]]
    except (KeyError, TypeError):
        return []


def all_series(study: StudyFolder, appointments: list[Appointment] | None = None) -> list[Series]:
    """Every series, or those of some ``appointments``, by the records as they are now.

    A subject with a waiting scan has none yet.
    """
    subjects: dict[str, list[Seen]] = defaultdict(list)
    for appointment in stored_schedule(study) if appointments is None else appointments:
        if record := study.load(appointment.key):
            subjects[appointment.subject].append(Seen(appointment, record))
    return [
        series
        for subject, scans in subjects.items()
        if all(one.record.row.status != WAITING for one in scans)
        for series in _series_of(subject, scans)
    ]


def _series_of(subject: str, scans: list[Seen]) -> list[Series]:
    found: dict[tuple[str, str], Series] = {}
    lost = []  # their eye is unknown, so any series may lack them
    for seen in scans:
        row, visit = seen.record.row, seen.appointment.visit
        eye, pattern = row.cells.get("eye"), row.cells.get("pattern")
        if row.status != OK or not eye or not pattern:
            why = "its eye is unknown" if row.status == OK else f"its status is {row.status}"
            lost.append(f"{row.file} ({visit}) is left out, as {why}.")
            continue
        series = found.setdefault((eye, pattern), Series(subject, eye, pattern))
        if row.review == "reject":
            series.remarks.append(f"{row.file} ({visit}) is left out, as it was rejected.")
        else:
            _add(series, seen)
    for series in found.values():
        series.remarks += lost
    return [*found.values()] or [Series(subject, "", "", remarks=lost)]


def _add(series: Series, seen: Seen) -> None:
    """Of a visit's several scans, the first that was reviewed counts, or else the first."""

    def visit(one: Seen) -> tuple[str, float | None]:
        return one.appointment.visit.casefold(), one.appointment.day

    for place, earlier in enumerate(series.scans):
        if visit(earlier) == visit(seen):
            is_better = seen.record.row.review and not earlier.record.row.review
            used, spare = (seen, earlier) if is_better else (earlier, seen)
            series.scans[place] = used
            series.remarks.append(
                f"{spare.record.row.file} is left out, as {used.record.row.file} is of the same "
                f"visit ({seen.appointment.visit}). To use it, reject the other."
            )
            return
    series.scans.append(seen)
