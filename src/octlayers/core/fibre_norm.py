"""The nerve fibre layer of healthy eyes on a circle round the disc, and how thin another's is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

POINTS = 180
DEGREES = (np.arange(POINTS) + 0.5) * 360 / POINTS  # from temporal, through superior first
DEFECT_DEGREES = 30.0  # a bundle of lost fibres is sought as the mean over this much
_MEASURING_UM = 2.5  # what a mean thickness varies by from one grader or method to another
_LEAST_COVERED = 0.5  # of an arc, for it to be compared
_SAME_DIAMETER = 0.14  # the eye's length varies a circle of one visual angle by about this share
_DRAWS = 2000
_PREFIX = "fibre_norm."


@dataclass(frozen=True, eq=False)
class FibreNorm:
    """A Gaussian over the RNFL's thickness at ``DEGREES``.

    Attributes
    ----------
    mean_um : (POINTS,) array
    modes_um : (POINTS, modes) array
        The covariance is their product with their transpose.
    diameter_um
        Of the circles that it describes, or NaN if that is unknown.
    source
        Whose eyes they are, in words that follow "The norm is".
    """

    mean_um: np.ndarray
    modes_um: np.ndarray
    diameter_um: float
    source: str

    def __post_init__(self) -> None:
        fits = self.modes_um.ndim == 2 and self.mean_um.shape == (len(self.modes_um),) == (POINTS,)
        if not (fits and np.isfinite(self.mean_um).all() and np.isfinite(self.modes_um).all()):
            raise ValueError("its norm for the nerve fibres is damaged")

    def holds_for(self, diameter_um: float) -> bool:
        """Whether it describes such a circle. The fibres thin as they fan out from the disc."""
        return are_alike(diameter_um, self.diameter_um)

    @property
    def std_um(self) -> np.ndarray:
        """At each point."""
        return self._spread(self.modes_um)

    def z_scores(self, profile_um: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        """The mean over each of (arcs, POINTS) masks, in healthy standard deviations.

        Only the points that the profile has count, and an arc that lacks most of them is NaN.
        """
        excess, modes = self._over(profile_um, arcs)
        return np.asarray(excess / self._spread(modes))

    def notch_z_scores(self, profile_um: np.ndarray) -> np.ndarray:
        """The same for each of ``STRETCHES``, given how thick the fibres beside it are."""
        own, own_modes = self._over(profile_um, STRETCHES)
        beside, beside_modes = self._over(profile_um, _FLANKS)
        shared, beside_variance = (
            (own_modes * beside_modes).sum(axis=1),
            self._spread(beside_modes) ** 2,
        )
        slope = shared / beside_variance
        variance = self._spread(own_modes) ** 2 - slope * shared
        return np.asarray((own - slope * beside) / np.sqrt(variance))

    def thinning(self, profile_um: np.ndarray) -> float:
        """0 for a thick RNFL. It rises as the whole circle thins, and as its worst stretch does."""
        return float(_thinning(self.z_scores(profile_um, _SCORED_ARCS)))

    def percentile(self, thinning: float) -> float:
        """The percentage of healthy eyes with less ``thinning``."""
        if math.isnan(thinning):
            return math.nan
        return 100 * int(np.searchsorted(self._healthy_scores, thinning)) / _DRAWS

    @cached_property
    def _healthy_scores(self) -> np.ndarray:
        """The sorted ``thinning`` of eyes drawn from the norm itself."""
        rng = np.random.default_rng(0)
        modes = _SCORED_ARCS / _SCORED_ARCS.sum(axis=1, keepdims=True) @ self.modes_um
        excess = rng.standard_normal((_DRAWS, modes.shape[1])) @ modes.T
        excess += rng.normal(0, _MEASURING_UM, (_DRAWS, 1))
        return np.sort(_thinning(excess / self._spread(modes)))

    def arrays(self) -> dict[str, np.ndarray]:
        """What a model's or a result's file holds of it."""
        return {
            f"{_PREFIX}mean_um": self.mean_um.astype(np.float32),
            f"{_PREFIX}modes_um": self.modes_um.astype(np.float32),
            f"{_PREFIX}diameter_um": np.array(np.nan_to_num(self.diameter_um)),
            f"{_PREFIX}source": np.array(self.source),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> FibreNorm | None:
        """The one among a file's arrays, if there is one."""
        if f"{_PREFIX}mean_um" not in arrays:
            return None
        diameter = float(arrays[f"{_PREFIX}diameter_um"])
        return cls(
            arrays[f"{_PREFIX}mean_um"].astype(float),
            arrays[f"{_PREFIX}modes_um"].astype(float),
            diameter if diameter > 0 else math.nan,
            str(arrays[f"{_PREFIX}source"]),
        )

    def _over(self, profile_um: np.ndarray, arcs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The profile's mean excess over the norm on each arc, and the modes' means there."""
        weights = arcs * np.isfinite(profile_um)
        counts = weights.sum(axis=1, keepdims=True)
        enough = counts >= _LEAST_COVERED * arcs.sum(axis=1, keepdims=True)
        weights = weights / np.where(enough, counts, np.nan)
        return weights @ np.nan_to_num(profile_um - self.mean_um), weights @ self.modes_um

    @staticmethod
    def _spread(modes_um: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt((modes_um**2).sum(axis=1) + _MEASURING_UM**2))


def are_alike(diameter_um: float, other_um: float) -> bool:
    """Whether circles of these diameters can share a norm. An unknown one is taken to."""
    return not abs(math.log(diameter_um / other_um)) > _SAME_DIAMETER


def on_points(values: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Resample values that lie evenly round a circle, in any order, to the norm's points."""
    fine = (np.arange(4 * POINTS) + 0.5) * 90 / POINTS
    return np.asarray(np.interp(fine, degrees, values, period=360).reshape(POINTS, 4).mean(axis=1))


def in_arc(start: Any, end: Any, degrees: Any = DEGREES) -> np.ndarray:
    """Which ``degrees`` lie on the way from ``start`` to ``end``, which may pass 0 or 360."""
    return np.asarray((degrees - start) % 360 < end - start)


def _around_each_point(degrees: float) -> np.ndarray:
    return in_arc(DEGREES[:, None] - degrees / 2, DEGREES[:, None] + degrees / 2)


STRETCHES = _around_each_point(DEFECT_DEGREES)
_FLANKS = _around_each_point(3 * DEFECT_DEGREES) & ~_around_each_point(DEFECT_DEGREES + 8)
_SCORED_ARCS = np.vstack([np.ones(POINTS, bool), STRETCHES])


def _thinning(z_scores: np.ndarray) -> np.ndarray:
    """From the z-scores of ``_SCORED_ARCS``, on the last axis."""
    whole = np.minimum(z_scores[..., 0], 0)
    return np.asarray(np.hypot(whole, np.nanmin(z_scores[..., 1:], axis=-1, initial=0)))
