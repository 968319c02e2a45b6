"""Tell a cell that a spreadsheet respelt from one that the user changed.

Opening and saving a CSV file is enough to turn ``007`` into ``7``, ``true`` into ``TRUE``,
``2024-03-01`` into ``3/1/2024`` and the acuity ``6/12`` into ``12-Jun``.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from unicodedata import normalize

Day = tuple[int, int, int]  # the year's last two digits, the month and the day

_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?(?= ?%?$)")
_TIME = re.compile(r"(?:^|[ t])(\d\d?):(\d\d)(?::(\d\d))?(?:[.,]\d+)? ?([ap]m)?$")
_DIGITS_KEPT = 15  # of a number, by a spreadsheet
_DAY_ZERO = date(1899, 12, 30)  # from which a spreadsheet counts days
_TRUTHS = (
    {"true", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"},
    {"false", "falsch", "faux", "falso", "onwaar"},
)
# How the months' names start in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    ("jan", "jän", "ene", "gen"),
    ("feb", "fév"),
    ("mar", "mär", "mrz", "maa", "mrt"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mag", "mei"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aoû", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott"),
    ("nov",),
    ("dec", "dez", "déc", "dic"),
)


def is_respelt(written: str, saved: str, day_first: bool | None = None) -> bool:
    """Whether ``saved`` is what was ``written``, or what a spreadsheet makes of that unasked.

    ``day_first`` is how the spreadsheet spells dates. If that is unknown, both ways must fit.
    """
    written, saved = normalize("NFC", written), normalize("NFC", saved)
    if written == saved or _lost_letters(written, saved):
        return True
    written, saved = written.casefold(), saved.casefold()
    if any({written, saved} <= words for words in _TRUTHS) or _same_number(written, saved):
        return True
    orders = (True, False) if day_first is None else (day_first,)
    return all(_same_moment(written, saved, order) for order in orders)


def puts_day_first(cells: Iterable[tuple[str, str]]) -> bool | None:
    """How a spreadsheet spells dates, by most of its (written, saved) cells. None is a tie."""
    lead = sum(
        is_respelt(written, saved, True) - is_respelt(written, saved, False)
        for written, saved in cells
    )
    return lead > 0 if lead else None


def _lost_letters(written: str, saved: str) -> bool:
    """Whether they differ only in letters that a code page lacks."""
    return len(written) == len(saved) and all(
        mine == theirs or (theirs in "?\N{REPLACEMENT CHARACTER}" and not mine.isascii())
        for mine, theirs in zip(written, saved, strict=True)
    )


def _same_number(written: str, saved: str) -> bool:
    one, other = _NUMBER.match(written), _NUMBER.match(saved)
    if not (one and other) or written.endswith("%") != saved.endswith("%"):
        return False
    if re.match(r"0\d", saved) and len(saved) > len(written):  # only a person adds such zeros
        return False
    old, new = (Decimal(number[0].replace(",", ".")) for number in (one, other))
    if "e" in saved:  # a long number is rounded to the digits shown
        return abs(old - new) <= Decimal("0.5").scaleb(int(new.as_tuple().exponent))
    lost = Decimal(1).scaleb(old.adjusted() + 1 - _DIGITS_KEPT)
    is_cut = len(new.normalize().as_tuple().digits) <= _DIGITS_KEPT and abs(old - new) < lost
    return old == new or is_cut


def _same_moment(written: str, saved: str, day_first: bool) -> bool:
    """Whether both are the same date, time of day, or date with a time."""
    (old_date, old_time), (new_date, new_time) = _split_time(written), _split_time(saved)
    if old_time[:2] != new_time[:2] or new_time[2] not in (old_time[2], 0):
        return False
    if old_date == new_date == "":
        return bool(written and saved)
    if _is_pair_as_date(old_date, new_date):
        return True
    day = _day(old_date, day_first)
    return day is not None and day in (_day(new_date, day_first), _counted_day(new_date))


def _split_time(cell: str) -> tuple[str, tuple[int, int, int]]:
    """What comes before a cell's time, and its hour, minute and second. No time is midnight."""
    time = _TIME.search(cell)
    if time is None:
        return cell, (0, 0, 0)
    hour, minute, second = (int(part or 0) for part in time.groups()[:3])
    if time[4]:
        hour = hour % 12 + 12 * (time[4] == "pm")
    return cell[: time.start()], (hour, minute, second)


def _parts(cell: str) -> list[str]:
    return re.split(r"[-/., ]+", cell.rstrip("."))


def _month(word: str) -> int | None:
    return next(
        (number for number, starts in enumerate(_MONTHS, 1) if word.startswith(starts)), None
    )


def _day(cell: str, day_first: bool) -> Day | None:
    """The date in a cell, if it holds just that."""
    parts = _parts(cell)
    numbers = [part for part in parts if re.fullmatch(r"\d{1,4}", part)]
    months = [month for month in map(_month, parts) if month]
    if len(parts) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        return None
    year_first = len(numbers[0]) == 4
    if not year_first and len(numbers[-1]) not in (2, 4):
        return None
    year = int(numbers.pop(0 if year_first else -1)) % 100
    if months:
        return year, months[0], int(numbers[0])
    first, second = map(int, numbers)
    starts_with_day = first > 12 or (second <= 12 and (day_first or "." in cell))
    return (year, second, first) if starts_with_day and not year_first else (year, first, second)


def _counted_day(cell: str) -> Day | None:
    """The date that a spreadsheet means by a count of days."""
    if not re.fullmatch(r"\d{5}", cell):
        return None
    day = _DAY_ZERO + timedelta(int(cell))
    return day.year % 100, day.month, day.day


def _is_pair_as_date(written: str, saved: str) -> bool:
    """Whether two numbers, such as ``6/12`` or ``2024-03``, became a month's name and a number."""
    pair = re.fullmatch(r"(\d{1,4})[-/.](\d{1,4})", written)
    parts = _parts(saved)
    numbers = [int(part) % 100 for part in parts if re.fullmatch(r"\d{1,4}", part)]
    months = [month for month in map(_month, parts) if month]
    if not pair or (len(parts), len(numbers), len(months)) != (2, 1, 1):
        return False
    return sorted(int(part) % 100 for part in pair.groups()) == sorted(numbers + months)
