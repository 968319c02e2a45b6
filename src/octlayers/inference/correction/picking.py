"""What a click or a stroke on a B-scan means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.segmentation import Segmentation

Point = tuple[int, int, float, float]  # B-scan, boundary, column, row

_REACH_UM = 150.0  # further than this from every boundary, a click is no slip of one of them
_CLOSE_UM, _MOST_POINTS = 4.0, 40  # a boundary follows a stroke this closely, if so many can do it
_LEAST_STEP = 3  # columns, since a point supersedes those that are closer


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


@dataclass(frozen=True)
class Stroke:
    """A stretch of a boundary as the user drew it: a row in each column, and NaN outside it."""

    bscan: int
    boundary: int
    rows: np.ndarray

    @classmethod
    def through(cls, result: Segmentation, bscan: int, boundary: int, places: np.ndarray) -> Stroke:
        """Join (count, 2) rows and columns. Where they double back, the later part counts."""
        rows = np.full(result.scan_shape[2], np.nan)
        for (first, start), (last, end) in pairwise([*places, places[-1]]):
            columns = np.linspace(round(start), round(end), abs(round(end) - round(start)) + 1)
            rows[columns.round().astype(int)] = np.linspace(first, last, len(columns))
        return cls(bscan, boundary, rows)

    def corrections_in(self, result: Segmentation) -> list[int]:
        """Those of a result's corrections that lie on this stretch."""
        bscans, boundaries, columns = result.corrections[:, :3].astype(int).T
        own = (bscans == self.bscan) & (boundaries == self.boundary)
        return list(map(int, np.flatnonzero(own & np.isfinite(self.rows[columns]))))

    def next_point(self, result: Segmentation) -> Point | None:
        """The correction that is most needed for a result to follow the stroke, if any is.

        The ends come first, and then each place where the boundary is furthest off.
        """
        taken = result.corrections[self.corrections_in(result), 2]
        columns = np.flatnonzero(np.isfinite(self.rows))
        off = np.abs(result.boundaries[self.bscan, self.boundary, columns] - self.rows[columns])
        off = np.nan_to_num(off, nan=result.rows)
        off[[0, -1]] = np.inf
        off[(np.abs(columns[:, None] - taken) < _LEAST_STEP).any(axis=1)] = 0
        if len(taken) >= _MOST_POINTS or off.max() * result.row_um < _CLOSE_UM:
            return None
        column = columns[off.argmax()]
        return self.bscan, self.boundary, float(column), float(self.rows[column])
