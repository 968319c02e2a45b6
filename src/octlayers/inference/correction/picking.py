"""What a click or a stroke on a B-scan means."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.segmentation import Segmentation
from octlayers.inference.correction.points import STROKE_STEP

Point = tuple[int, int, float, float]  # B-scan, boundary, column, row

_REACH_UM = 150.0  # further than this from every boundary, a click is no slip of one of them


def nearest_boundary(
    result: Segmentation, bscan: int, column: float, row: float, among: Sequence[int]
) -> int:
    """The one of ``among`` that passes closest. Raises ``InputError`` if none is near."""
    distances = np.abs(result.boundaries[bscan, list(among), round(column)] - row) * result.row_um
    if not (distances <= _REACH_UM).any():
        raise InputError("No boundary is near. Pick one in the legend to bring it here.")
    return among[int(np.nanargmin(distances))]


def within(result: Segmentation, places: np.ndarray) -> np.ndarray:
    """Those of some (count, 2) rows and columns that lie on the B-scan."""
    return np.asarray(
        places[((places >= 0) & (places < result.scan_shape[1:] - np.ones(2))).all(1)]
    )


def along_stroke(bscan: int, boundary: int, places: np.ndarray) -> list[Point]:
    """The points of a stroke through (count, 2) rows and columns that the mouse reported.

    Where it doubles back, the later part counts.
    """
    rows: dict[int, float] = {}
    for (first, start), (last, end) in pairwise([*places, places[-1]]):
        columns = np.linspace(round(start), round(end), abs(round(end) - round(start)) + 1)
        rows |= zip(map(round, columns), np.linspace(first, last, len(columns)), strict=True)
    chosen = [*range(min(rows), max(rows), STROKE_STEP), max(rows)]
    return [(bscan, boundary, column, float(rows[column])) for column in chosen]
