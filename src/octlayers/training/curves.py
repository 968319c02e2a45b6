"""Small tools for curves along a B-scan. The last axis runs across it."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator


def fill_gaps(curves: np.ndarray) -> np.ndarray:
    """Interpolate the NaNs of each row of a 2-D array, holding the ends. An empty row stays NaN."""
    columns = np.arange(curves.shape[1])
    filled = np.full(curves.shape, np.nan)
    for target, curve in zip(filled, curves, strict=True):
        known = np.isfinite(curve)
        if known.any():
            target[:] = np.interp(columns, columns[known], curve[known])
    return filled


def join_points(curves: np.ndarray, longest: float, reach: int) -> np.ndarray:
    """Make curves of sparse points, in a 2-D array.

    Points up to ``longest`` columns apart are joined by a line. A point that is left alone
    stands for ``reach`` columns on either side.
    """
    joined, columns = fill_gaps(curves), np.arange(curves.shape[1])
    for target, curve in zip(joined, curves, strict=True):
        points = np.r_[-np.inf, columns[np.isfinite(curve)], np.inf]
        to_left = columns - points[np.searchsorted(points, columns, "right") - 1]
        to_right = points[np.searchsorted(points, columns, "left")] - columns
        kept = to_left + to_right <= longest
        alone = (np.diff(points[:-1]) > longest) & (np.diff(points[1:]) > longest)
        for point in points[1:-1][alone]:
            kept |= np.abs(columns - point) <= reach
        target[~kept] = np.nan
    return joined


def resample(curves: np.ndarray, count: int) -> np.ndarray:
    """Interpolate the last axis at ``count`` even places across it. NaN spreads to neighbours."""
    width = curves.shape[-1]
    return sample(curves, np.clip((np.arange(count) + 0.5) * width / count - 0.5, 0, width - 1))


def sample(curves: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate the last axis at fractional indices within it."""
    left = np.minimum(places.astype(int), curves.shape[-1] - 2)
    share = places - left
    return np.asarray(curves[..., left] * (1 - share) + curves[..., left + 1] * share)


def smooth_noise(rng: Generator, count: int, columns: int, length: float) -> np.ndarray:
    """``count`` random curves of unit variance that change over about ``length`` columns."""
    frequencies = rng.normal(0, 1 / length, (count, 4, 1))
    phases = rng.uniform(0, 2 * np.pi, (count, 4, 1))
    return np.asarray(np.cos(frequencies * np.arange(columns) + phases).sum(axis=1) / np.sqrt(2))
