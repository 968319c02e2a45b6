"""Make sense of what a file's header states: its series and its lengths."""

import math
from collections.abc import Sequence
from typing import TypeVar

from octlayers.core.errors import InputError

Series = TypeVar("Series")


def choose_series(found: Sequence[Series], series: int | None, prompt: str = "") -> Series:
    """One of a file's series, which must be named if there are several."""
    if (series is None and len(found) > 1) or not 0 <= (series or 0) < len(found):
        raise InputError(
            prompt or f"choose one of its series with --series, from 0 to {len(found) - 1}."
        )
    return found[series or 0]


def known_um(value: object, factor: float = 1.0) -> float:
    """A header's length times ``factor``, or NaN if it is missing, zero or not a number."""
    try:
        length = float(value) * factor  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan
    return length if 0 < length < math.inf else math.nan
