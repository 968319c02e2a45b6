"""What the user's points say of the errors around them.

A boundary that is wrong at one column is wrong in much the same way beside it. The error is
modelled as two Gaussian processes: a small drift that reaches far, as when the user places an
edge slightly differently, and a local slip onto the wrong edge. Their means given the clicks
say how far each point should move, and the variance that is left is the new uncertainty.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

REVEALED_UM = 300.0  # a click where no retina was found shows boundaries this far around
# The rest were chosen on simulated clicks in held-out training eyes.
_DRIFT_UM, _DRIFT_ROWS = 600.0, 1.5  # how far a drift reaches, and how large it may be
_SLIP_UM = 180.0  # how far a slip reaches
_CLICK_NOISE = 0.02  # the share of a click's variance that is its own
# A slip spreads to a point by the ratio of its std to the clicked one's, capped, to this power.
_LARGEST_RATIO, _RATIO_POWER = 1.2, 1.5
_MOST_EXPLAINED = 0.95  # the share of a point's variance that clicks can remove


@dataclass(frozen=True)
class Clicks:
    """Points in one B-scan, with the width of its columns and its boundaries' error correlation.

    The last ``new`` of them are the point or the stroke that is being made.
    """

    points: np.ndarray
    column_um: float
    correlation: np.ndarray
    new: int = 1

    @property
    def latest(self) -> Clicks:
        """Only the new points."""
        return replace(self, points=self.points[-self.new :])

    @property
    def boundary(self) -> np.ndarray:
        return self.points[:, 1].astype(int)

    @property
    def column(self) -> np.ndarray:
        return self.points[:, 2].astype(int)

    @property
    def row(self) -> np.ndarray:
        return self.points[:, 3]

    def errors(self, curves: np.ndarray) -> np.ndarray:
        """How far each point lies below (boundaries, columns) curves."""
        return np.asarray(self.row - curves[self.boundary, self.column])

    def distance_um(self, places: np.ndarray) -> np.ndarray:
        """From each of some columns to the nearest click."""
        return np.asarray(np.abs(places[:, None] - self.column).min(axis=1) * self.column_um)

    def read(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Interpolate (places, boundaries) values at the clicks."""
        pairs = zip(self.boundary, self.column, strict=True)
        return np.array([np.interp(column, places, values[:, index]) for index, column in pairs])

    def drift_and_slip(
        self, places: np.ndarray, spread: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Both as (places, boundaries), given the std there and the error at each click."""
        drift = self._kriging(places, _DRIFT_UM)[0] @ np.clip(errors, -_DRIFT_ROWS, _DRIFT_ROWS)
        # A slip does not spread to points that are much surer than the clicked one was.
        ratio = np.minimum(spread[..., None] / self.read(places, spread), _LARGEST_RATIO)
        weights = self._kriging(places, _SLIP_UM)[0] * ratio**_RATIO_POWER
        return drift, weights @ (errors - self.read(places, drift))

    def spread_left(self, places: np.ndarray) -> np.ndarray:
        """(places, boundaries): the share of each point's std that remains."""
        weights, correlations = self._kriging(places, _SLIP_UM)
        explained = np.clip((weights * correlations).sum(axis=2), 0, _MOST_EXPLAINED)
        return np.asarray(np.sqrt(1 - explained))

    def bend_through(self, curves: np.ndarray, drawn: np.ndarray, step: float, rows: int) -> None:
        """Bend the curves, in place, the last fraction of the way through the points, in order.

        ``drawn`` has the rows of the points and of the strokes between them, and else NaN.
        """
        boundary, column, row = self.boundary, self.column, self.row
        columns = np.arange(curves.shape[1])
        for index in np.unique(boundary):
            own = boundary == index
            bumps = np.maximum(1 - np.abs(columns[:, None] - column[own]) / (2 * step), 0)
            gaps = np.nan_to_num(row[own] - curves[index, column[own]])
            curves[index] += bumps @ np.linalg.lstsq(bumps[column[own]], gaps)[0]
        # The boundaries above a point give way around it.
        for index, place, height in zip(boundary, column, row, strict=True):
            near = slice(max(place - int(2 * step), 0), place + int(2 * step) + 1)
            curves[index, place] = height
            curves[:index, near] = np.minimum(curves[:index, near], curves[index, near])
        # That may have moved an earlier point, so all that is drawn is set once more.
        lowest = np.minimum.accumulate(np.nan_to_num(drawn, nan=np.inf)[::-1])[::-1]
        curves[:] = np.where(np.isnan(drawn), np.minimum(curves, lowest), drawn)
        ordered = np.clip(np.fmax.accumulate(curves, axis=0), 0, rows - 1)
        curves[:] = np.where(np.isnan(curves), np.nan, ordered)

    def _kriging(self, places: np.ndarray, length_um: float) -> tuple[np.ndarray, np.ndarray]:
        """Each click's weight at each place under a Matérn kernel, and its correlation with it."""

        def along(columns: np.ndarray) -> np.ndarray:
            apart_um = np.abs(columns[:, None] - self.column) * self.column_um
            distance = np.sqrt(3) * apart_um / length_um
            return np.asarray((1 + distance) * np.exp(-distance))

        among = along(self.column) * self.correlation[np.ix_(self.boundary, self.boundary)]
        with_places = along(places)[:, None] * self.correlation[:, self.boundary]
        among = (1 - _CLICK_NOISE) * among + _CLICK_NOISE * np.eye(len(self.points))
        return with_places @ np.linalg.inv(among), with_places
