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
_LEAST_ROWS, _STRAIGHT_SHARE = 8, 1 / 3  # between black bars, and lit in the row beside one
_SAMPLE, _MOST_MARKERS = 4096, 3  # pixels looked at, and different markers on either side
_FAR_BELOW, _FAR_ABOVE, _NEGATIVE_SHARE = 2.0, 25.0, 0.1  # in spans of the real intensities


def to_codes(image: np.ndarray) -> np.ndarray:
    """Return uint16 codes below ``LEVELS`` in the order of the pixels, with padding at 0."""
    if image.dtype == np.uint8:
        codes = image.astype(np.uint16, order="C")
        low, high = int(image.min()), int(image.max())
        codes -= low
        white = int(np.ceil(_WHITE * (high - low)))
    else:
        values = without_markers(image)
        values -= values.min()
        values /= max(float(values.max()), 1e-30)
        # The fourth root keeps the dark levels of linear data apart.
        codes = (np.sqrt(np.sqrt(values)) * (LEVELS - 1) + 0.5).astype(np.uint16)
        white = int(np.ceil(_WHITE**0.25 * (LEVELS - 1)))
    blacken_padding(_within_black_bars(codes), max(white, 1))
    return codes


def _within_black_bars(codes: np.ndarray) -> np.ndarray:
    """The rows between any black bars above and below, behind which padding may start.

    A bar ends in a straight edge. A black vitreous does not, and the white below it is retina.
    """
    if codes[0].any() and codes[-1].any():
        return codes
    lit = np.flatnonzero(codes.any(axis=1))
    if len(lit) < _LEAST_ROWS:
        return codes
    is_straight = (codes[lit[[0, -1]]] > 0).mean(axis=1) > _STRAIGHT_SHARE
    return codes[lit[0] if is_straight[0] else 0 : lit[-1] + 1 if is_straight[1] else None]


def without_markers(image: np.ndarray) -> np.ndarray:
    """A float32 copy in which the values that mark missing pixels are black, or white if high.

    Besides NaN and the largest floats, these are values such as −9999 or −32768 that stand far
    apart from all others. Left in, they would squeeze the real intensities into a few levels.
    """
    with np.errstate(over="ignore"):
        values = image.astype(np.float32, order="C")
    valid = np.abs(values) < MISSING_PIXEL
    if not valid.any():
        return np.zeros_like(values)
    low, high = _real_range(values if valid.all() else values[valid])
    values[~valid] = low
    return np.asarray(np.clip(values, low, high, out=values))


def _real_range(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value that is no marker."""
    # The bulk of the pixels, less the extremes, says what is far. A sample is enough for that.
    sample = np.unique(values.ravel()[:: max(values.size // _SAMPLE, 1) | 1])
    low, high = float(values.min()), float(values.max())
    if len(sample) < 4 * _MOST_MARKERS:
        return low, high
    bulk_low, bulk_high = float(sample[_MOST_MARKERS]), float(sample[-1 - _MOST_MARKERS])
    span = bulk_high - bulk_low
    floor, ceiling = bulk_low - _FAR_BELOW * span, bulk_high + _FAR_ABOVE * span
    if bulk_low >= 0:  # among intensities that are never negative, a marker need not be far
        floor = max(floor, -_NEGATIVE_SHARE * span)
    if low < floor:
        low = float(values[values >= floor].min())
    if high > ceiling:
        top = float(values[values <= ceiling].max())
        # Raw reflectivity has a long tail of its own, but not one made of a few repeated values.
        high = top if len(np.unique(values[values > top])) <= _MOST_MARKERS else high
    return low, high


def ranks(counts: np.ndarray) -> np.ndarray:
    """The middle rank, from 0 to 1, of each code in a histogram. Black stays 0."""
    table = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1)
    table[0] = 0
    return table


def standard_values(rank: np.ndarray) -> np.ndarray:
    """Map ranks to values that look like a display-scaled scan."""
    return np.interp(rank, _RANKS, _VALUES).astype(np.float32)


def for_display(image: np.ndarray) -> np.ndarray:
    """A B-scan as people are used to see it: without markers, and not linear."""
    values = without_markers(image)
    return np.abs(values) ** 0.25 if is_linear(image) else values


def is_linear(image: np.ndarray) -> bool:
    """Whether the intensities are as skewed as raw reflectivity, which needs a root to be seen."""
    if image.dtype == np.uint8:
        return False
    sample = image[::4, :: max(image.shape[1] // 64, 1)].astype(np.float64)
    sample = without_markers(sample[np.abs(sample) < MISSING_PIXEL])
    sample = sample[sample < sample.max(initial=0)]  # white padding
    if sample.size == 0:
        return False
    sample = sample - sample.min()
    if not sample.any():
        return False
    bright, peak = np.quantile(sample, (0.85, 0.999))
    noise = np.quantile(sample[sample > 0], 0.1)
    return bool(bright < 0.08 * peak or (noise < 1e-3 * peak and sample.mean() < 0.2 * peak))
