"""What the numbers in pictures' names say of their order, their series and any that are missing."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from octlayers.core.placement import even_slots

# HEYEX names a picture by a 32-bit number that rises with time, without leading zeros.
_HEXADECIMAL, _WRAPS_AT = re.compile(r"(.*[\W_])?([0-9a-f]{5,8})", re.IGNORECASE), 2**32
_MOSTLY = 0.8  # of the pictures must have company in their series, for there to be series
_LONG_COUNTER = 8


def in_hexadecimal_order(files: Sequence[Path]) -> list[Path] | None:
    """The files in the order of their numbers, if all are named by hexadecimal ones."""
    found = [match for file in files if (match := _HEXADECIMAL.fullmatch(file.stem))]
    if len(found) < max(len(files), 2) or len({match[1] for match in found}) > 1:
        return None
    # Names such as face01 and face02 are a word and a decimal number.
    if all(re.fullmatch(r"\D*\d{1,4}|\d+", match[2]) for match in found):
        return None
    numbers = np.array([int(match[2], 16) for match in found])
    order = np.argsort(numbers, kind="stable")
    waits = np.diff(numbers[order], prepend=numbers.max() - _WRAPS_AT)
    start = int(waits.argmax()) if waits.max() > _WRAPS_AT / 2 else 0
    return [files[index] for index in np.roll(order, -start)]


def by_series_number(files: Sequence[Path]) -> list[list[Path]]:
    """Split names such as scan_1_00 and scan_2_00, in which a counter starts again."""
    fields = _varying_numbers(files)
    if len(fields) < 2:
        return [list(files)]
    sizes = [len(set(field)) for field in fields]
    is_first = max(sizes) >= max(_LONG_COUNTER, 2 * sizes[-1])  # as in bscan_17_repeat_2
    counter = fields.pop(int(np.argmax(sizes)) if is_first else -1)
    keys = list(zip(*fields, strict=True))
    members = Counter(keys)
    in_company = sum(count for count in members.values() if count > 1)
    starts_again = len(set(counter)) < len(counter) and 1 in np.diff(sorted(set(counter)))
    if not starts_again or in_company < _MOSTLY * len(files):
        return [list(files)]
    return [[f for f, own in zip(files, keys, strict=True) if own == key] for key in members]


def slots(files: Sequence[Path]) -> np.ndarray | None:
    """Each picture's place from 0, if the names count evenly but for some that are missing."""
    fields = [] if in_hexadecimal_order(files) else _varying_numbers(files)
    return even_slots(np.array(fields[0], float)) if len(fields) == 1 else None


def _varying_numbers(files: Sequence[Path]) -> list[tuple[int, ...]]:
    """Each number in the names that is not the same in all, if they have as many numbers."""
    numbers = [[int(part) for part in re.findall(r"[0-9]+", file.stem)] for file in files]
    if len(set(map(len, numbers))) != 1:
        return []
    return [field for field in zip(*numbers, strict=True) if len(set(field)) > 1]
