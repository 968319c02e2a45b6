"""Spoil a B-scan in ways that leave its boundaries where they are."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator


def blacked_out(image: np.ndarray, start: int, width: int) -> np.ndarray:
    """A copy with ``width`` columns from ``start`` set to the darkest value."""
    spoiled = image.copy()
    spoiled[:, start : start + width] = np.nanmin(image)
    return spoiled


def faded(image: np.ndarray, rng: Generator, signal: float | np.ndarray = 0.5) -> np.ndarray:
    """An 8-bit copy with the ``signal`` (per column) scaled down, under added noise."""
    values = np.nan_to_num(image.astype(np.float32))
    values = (values - values.min()) / max(float(np.ptp(values)), 1e-30)
    padding = values == 1
    noisy = values * signal + rng.normal(0.1, 0.08, image.shape)
    return np.asarray(np.where(padding, 0, np.clip(noisy, 0, 0.95)) * 255, np.uint8)


def degraded(image: np.ndarray, rng: Generator) -> np.ndarray:
    """A copy with a gap, or with a stretch of poor signal."""
    columns = image.shape[1]
    middle = rng.uniform(0.25, 0.75) * columns
    if rng.random() < 0.5:
        return blacked_out(image, int(middle), max(int(columns * rng.uniform(0.02, 0.07)), 1))
    dip = np.exp(-(((np.arange(columns) - middle) / (columns * rng.uniform(0.1, 0.5))) ** 2))
    return faded(image, rng, 1 - rng.uniform(0.4, 0.8) * dip)
