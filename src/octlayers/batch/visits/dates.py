"""Read a manifest's dates and days as spreadsheets spell them, and never guess at one."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime
from unicodedata import normalize

from dateutil import parser

from octlayers.core.errors import InputError
from octlayers.io import tables

Reading = dict[str, float]  # the day that each cell stands for, unless it cannot be read

_TIME = re.compile(r"[T ,]+\d{1,2}:\d\d.*$")
_NUMBERS = re.compile(r"(\d{1,4}) ?([-./年]) ?(\d{1,2}) ?[-./月] ?(\d{1,4})[.日]?")
_ORDERS = {"/": ("dmy", "mdy"), "-": ("dmy", "mdy", "ymd"), ".": ("dmy",), "年": ("ymd",)}
_SPREADSHEET_ZERO = date(1899, 12, 30).toordinal()


def date_readings(cells: Collection[str]) -> list[Reading]:
    """Each way to read a column of dates. 01/02/2024 has two, unless another cell rules one out."""
    readings = [
        {cell: float(day) for cell in cells if (day := _date(cell, order)) is not None}
        for order in ("dmy", "mdy", "ymd")
    ]
    most = max(map(len, readings))
    best = [one for one in readings if len(one) == most]
    return [one for place, one in enumerate(best) if one not in best[:place]]


def day_reading(cells: Collection[str]) -> Reading:
    """A column of days, such as 30, −7, Day 30 or 1,095."""
    days = {}
    for cell in cells:
        text = re.sub(r"(?i)^d(ay)?\s*|\s*d(ays?)?$", "", normalize("NFKC", cell))
        text = re.sub(r"^([1-9]\d?)[.,' ](\d{3})$", r"\1\2", text)
        with suppress(InputError):
            if not tables.is_missing(text):
                days[cell] = tables.number(text, 0)
    return days


def _date(cell: str, order: str) -> int | None:
    """A date's ordinal. ``order`` is that of day, month and year, if the cell leaves it open."""
    text = _TIME.sub("", normalize("NFKC", cell))
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            return _SPREADSHEET_ZERO + int(text[:5])
        if re.fullmatch(r"(19|20)\d{6}", text):
            return date.fromisoformat(text).toordinal()
        if found := _NUMBERS.fullmatch(text):
            first, separator, second, third = found.groups()
            orders = ("ymd",) if len(first) == 4 else _ORDERS[separator]
            orders = orders[:2] if len(third) == 4 else orders
            if len(orders) > 1 and order not in orders:
                return None
            layout = " ".join(f"%{part}" for part in (order if order in orders else orders[0]))
            layout = layout.replace("y", "Y") if 4 in (len(first), len(third)) else layout
            return datetime.strptime(f"{first} {second} {third}", layout).toordinal()
        if re.search("[A-Za-z]{3}", text):
            # What a cell leaves out comes from the default, and so differs between the two.
            one, other = (
                parser.parse(text, default=default, ignoretz=True)
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
            return one.toordinal() if one == other else None
    return None
