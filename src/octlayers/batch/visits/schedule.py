"""Which scan is which subject's which visit, and in what order, by a study's manifest."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, Protocol
from unicodedata import normalize

from octlayers.batch.discovery import Entry
from octlayers.batch.visits.dates import Reading, date_readings, day_reading
from octlayers.io import tables

_TITLES = {
    "subject": ("subject", "subjectid", "participant", "participantid"),
    "visit": ("visit", "visitname", "timepoint"),
    "day": ("day", "days", "studyday", "visitday"),
    "date": ("date", "visitdate", "scandate", "examdate"),
}
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")


class Row(Protocol):
    """A line of the manifest, with the user's cells by title."""

    @property
    def line(self) -> int: ...
    @property
    def columns(self) -> Mapping[str, str]: ...


class Appointment(NamedTuple):
    """One scan's place in the study. ``day`` counts from any origin, if it is known."""

    key: str
    subject: str
    visit: str
    day: float | None


class _Line(NamedTuple):
    number: int
    key: str
    subject: str
    visit: str
    when: str


def schedule(rows: Mapping[Entry, Row]) -> tuple[list[Appointment], list[str]]:
    """Each subject's scans in the order of the visits, and what the user should be told.

    A manifest without a subject, or with neither a visit nor a time, has none.
    """
    titles = {tables.key(title): title for title in next(iter(rows.values())).columns}
    named = {
        role: next((titles[key] for key in keys if key in titles), "")
        for role, keys in _TITLES.items()
    }
    timed = named["day"] or named["date"]
    if not (named["subject"] and (named["visit"] or timed)):
        return [], ["It has visits, but no subject to compare them by."] if named["visit"] else []

    subjects: dict[str, list[_Line]] = defaultdict(list)
    unnamed = []
    for entry, row in sorted(rows.items(), key=lambda item: item[1].line):
        subject, visit, when = (
            _text(row.columns.get(title, "")) for title in (named["subject"], named["visit"], timed)
        )
        if subject and (visit or when):
            line = _Line(row.line, entry.key, subject, visit or when, when)
            subjects[subject.casefold()].append(line)
        else:
            unnamed.append(row.line)
    warnings = [f"{_lines(unnamed)} no subject or no visit, and so no change."] if unnamed else []

    lines = [line for own in subjects.values() for line in own]
    cells = {line.when for line in lines if line.when}
    readings = [day_reading(cells)] if named["day"] else date_readings(cells)
    if unread := [line.number for line in lines if line.when and line.when not in readings[0]]:
        form = "a number" if named["day"] else "2024-03-31"
        warnings.append(f"{_lines(unread)} an unreadable {timed}. Write it as {form}.")
    appointments = []
    for own in subjects.values():
        ordered, told = _in_order(own, readings)
        appointments += ordered
        warnings += told
    return appointments, warnings


def _in_order(lines: list[_Line], readings: list[Reading]) -> tuple[list[Appointment], list[str]]:
    """One subject's. A scan whose place in time is in doubt is left out."""
    subject, (days, *others) = lines[0].subject, readings
    dated = [line for line in lines if line.when in days]
    by_day = sorted(dated, key=lambda line: days[line.when])
    for other in others:
        is_read = all(line.when in other for line in dated)
        if not is_read or sorted(dated, key=lambda line: other[line.when]) != by_day:
            line = next(one for one in dated if other.get(one.when) != days[one.when])
            return [], [
                f"{subject} has no changes: the date {line.when} in line {line.number} can be read "
                "in two ways, which put the visits in different orders. Write it as 2024-03-31."
            ]
    are_days_sure = all(other[one.when] == days[one.when] for other in others for one in dated)

    firsts = {line.visit.casefold(): line.number for line in reversed(lines)}
    ordered, warnings = sorted(lines, key=lambda line: firsts[line.visit.casefold()]), []
    if any(
        days[a.when] > days[b.when] for a, b in pairwise(one for one in ordered if one in dated)
    ):
        ordered = by_day
        if undated := [line.number for line in lines if line not in dated]:
            warnings.append(
                f"{_lines(undated)} no time among {subject}'s visits, and so no change."
            )
    elif not dated:
        warnings += [
            f"{subject}'s {one.visit} comes before {other.visit}, as in the manifest. If that is "
            "wrong, sort its rows, or add a column date or day."
            for one, other in pairwise(ordered)
            if _counts_down(one.visit, other.visit)
        ]
    return [
        Appointment(line.key, subject, line.visit, days.get(line.when) if are_days_sure else None)
        for line in ordered
    ], warnings


def _counts_down(first: str, second: str) -> bool:
    """Whether two names differ only in a number that falls, as month 12 and month 6 do."""
    one, other = (_NUMBERED.fullmatch(name.casefold()) for name in (first, second))
    if not (one and other) or one.group(1, 3) != other.group(1, 3) or one[1].endswith("-"):
        return False
    return int(one[2]) > int(other[2])


def _text(cell: str) -> str:
    return "" if tables.is_missing(cell) else normalize("NFC", " ".join(cell.split()))


def _lines(numbers: list[int]) -> str:
    """Such as "Line 3 has" or "Line 3 and 5 more have"."""
    more = len(set(numbers)) - 1
    return f"Line {min(numbers)} {f'and {more} more have' if more else 'has'}"
