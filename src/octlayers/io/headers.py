"""Make sense of the lengths that a file's header states."""

import math


def known_um(value: object, factor: float = 1.0) -> float:
    """A header's length times ``factor``, or NaN if it is missing, zero or not a number."""
    try:
        length = float(value) * factor  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan
    return length if 0 < length < math.inf else math.nan
