"""Bring any intensity scale to the one that the models were trained on.

Each pixel is replaced by a fixed function of its rank near the retina. Ranks do not change
under an increasing transform, so linear, fourth-root and logarithmic scans come out alike.
"""

import numpy as np

from octlayers.compute.band_kernels import blacken_padding
from octlayers.core.scan import MISSING_PIXEL

LEVELS = 4096
_RANKS = (0.0, 0.25, 0.5, 0.65, 0.8, 0.9, 0.97, 1.0)
_VALUES = (0.0, 0.1, 0.25, 0.4, 0.55, 0.68, 0.83, 1.0)
_WHITE = 0.96  # above this share of the range, pixels that touch an edge are padding


def to_codes(image: np.ndarray) -> np.ndarray:
    """Return uint16 codes below ``LEVELS`` in the order of the pixels, with padding at 0."""
    if image.dtype == np.uint8:
        codes = image.astype(np.uint16, order="C")
        low, high = int(image.min()), int(image.max())
        codes -= low
        white = int(np.ceil(_WHITE * (high - low)))
    else:
        with np.errstate(over="ignore"):
            values = image.astype(np.float32, order="C")
        valid = np.abs(values) < MISSING_PIXEL
        if not valid.all():
            values[~valid] = values[valid].min() if valid.any() else 0
        values -= values.min()
        values /= max(float(values.max()), 1e-30)
        # The fourth root keeps the dark levels of linear data apart.
        codes = (np.sqrt(np.sqrt(values)) * (LEVELS - 1) + 0.5).astype(np.uint16)
        white = int(np.ceil(_WHITE**0.25 * (LEVELS - 1)))
    blacken_padding(codes, max(white, 1))
    return codes


def ranks(counts: np.ndarray) -> np.ndarray:
    """The middle rank, from 0 to 1, of each code in a histogram. Black stays 0."""
    table = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1)
    table[0] = 0
    return table


def standard_values(rank: np.ndarray) -> np.ndarray:
    """Map ranks to values that look like a display-scaled scan."""
    return np.interp(rank, _RANKS, _VALUES).astype(np.float32)


def is_linear(image: np.ndarray) -> bool:
    """Whether the intensities are as skewed as raw reflectivity, which needs a root to be seen."""
    sample = image[::4, :: max(image.shape[1] // 64, 1)].astype(np.float64)
    sample = sample[np.abs(sample) < MISSING_PIXEL]
    sample = sample[sample < sample.max(initial=0)]  # white padding
    if sample.size == 0 or image.dtype == np.uint8:
        return False
    sample = sample - sample.min()
    if not sample.any():
        return False
    bright, peak = np.quantile(sample, (0.85, 0.999))
    noise = np.quantile(sample[sample > 0], 0.1)
    return bool(bright < 0.08 * peak or (noise < 1e-3 * peak and sample.mean() < 0.2 * peak))
