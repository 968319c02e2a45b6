"""Check from their pixels that pictures are the B-scans of one raster, in order.

In a raster each B-scan looks most like its neighbours. Radial lines look alike in the middle,
where they cross. Pictures carry no geometry, so this is the only evidence besides their names.
"""

from __future__ import annotations

import numpy as np
from numpy import fft

from octlayers.core.notes import Code, Note
from octlayers.model.intensity import without_markers

_STRIPS, _DEPTHS, _WAVES = 62, 256, 40  # a B-scan is compared as strips, by their longest waves
_MIDDLE, _LEFT, _RIGHT = slice(29, 33), slice(20, 28), slice(34, 42)  # of those strips
_MOST_COMPARED = 64  # a longer stack is judged by this many pictures from its middle
_LEAST_ROWS, _LEAST_COLUMNS = 64, 2 * _STRIPS
_LEAST_RADIAL, _MOST_RADIAL, _LEAST_ORDERED = 4, 48, 6  # B-scans
# The middles' difference as a share of that just beside them. In the training rasters it is over
# 0.85, and in radial lines that were cut from those it is mostly under 0.7.
_RADIAL_BELOW, _DOUBTFUL_BELOW = 0.7, 0.8
# By what share the given order may be rougher than the best. Few B-scans lie far apart, and
# differ more by chance: they are allowed the second number divided by their count.
_ROUGHER, _ROUGHER_BY_CHANCE = 0.08, 3.0


def doubts(bscans: np.ndarray) -> list[Note]:
    """A note if these (B-scans, rows, columns) look like radial lines, or out of order."""
    count, rows, columns = bscans.shape
    if count < _LEAST_RADIAL or rows < _LEAST_ROWS or columns < _LEAST_COLUMNS:
        return []
    first = max(count - _MOST_COMPARED, 0) // 2
    differences = _differences(bscans[first : first + _MOST_COMPARED])
    if count <= _MOST_RADIAL and (share := _middle_share(differences)) < _DOUBTFUL_BELOW:
        code = Code.PICTURES_RADIAL if share < _RADIAL_BELOW else Code.PICTURES_MAYBE_RADIAL
        return [Note(code, count=count)]
    allowed = 1 + max(_ROUGHER, _ROUGHER_BY_CHANCE / count)
    if count >= _LEAST_ORDERED and _roughness(np.median(differences, axis=2)) > allowed:
        return [Note(Code.PICTURES_DISORDERED)]
    return []


def _differences(bscans: np.ndarray) -> np.ndarray:
    """(B-scans, B-scans, strips): how unlike two strips are, at the height where they fit best."""
    waves = fft.rfft(np.array([_strips(image) for image in bscans]))[..., :_WAVES]
    # Every wave but the constant one stands for two in the full spectrum.
    power = 2 * (np.abs(waves) ** 2).sum(axis=2, keepdims=True) - np.abs(waves[..., :1]) ** 2
    waves /= np.sqrt(np.maximum(power, 1e-20))
    fits = [_DEPTHS * fft.irfft(own * waves.conj(), _DEPTHS).max(axis=2) for own in waves]
    return np.asarray(np.sqrt(np.maximum(1 - np.array(fits), 1e-6)))


def _strips(image: np.ndarray) -> np.ndarray:
    """(strips, depths): the tissue's brightness, without the noise and any white padding."""
    from PIL import Image
    from scipy.ndimage import gaussian_filter1d

    values = without_markers(image)
    values = (values - values.min()) / max(float(np.ptp(values)), 1e-30)
    white = values > 0.97
    padding = np.logical_and.accumulate(white) | np.logical_and.accumulate(white[::-1])[::-1]
    values[padding] = 0
    small = Image.fromarray(values).resize((_STRIPS, _DEPTHS), Image.Resampling.BOX)
    smooth = gaussian_filter1d(np.asarray(small).T, 1)
    return np.asarray(np.maximum(smooth - np.quantile(smooth, 0.6), 0))


def _middle_share(differences: np.ndarray) -> float:
    """How much the B-scans differ in the middle, as a share of how much they do to either side."""
    usual = np.median(differences[np.triu_indices(len(differences), 1)], axis=0)
    middle = np.convolve(usual[_MIDDLE], [0.5, 0.5], "valid").min()  # the hub may be a little off
    return float(middle / min(np.median(usual[_LEFT]), np.median(usual[_RIGHT])))


def _roughness(distances: np.ndarray) -> float:
    """The sum of the steps from each B-scan to the next, over the least that reordering finds.

    Stretches of the order are reversed for as long as that shortens it. A further B-scan, which
    is like all others, joins the two ends so that they can move too.
    """
    count = len(distances)
    joined, order = np.pad(distances.astype(float), (0, 1)), np.r_[count, np.arange(count), count]
    for _ in range(count**2):
        starts, ends = order[:-1], order[1:]
        steps = joined[starts, ends]
        crossed = joined[np.ix_(starts, starts)] + joined[np.ix_(ends, ends)]
        gains = np.triu(steps[:, None] + steps - crossed, 2)
        first, last = np.unravel_index(gains.argmax(), gains.shape)
        if gains[first, last] < 1e-4:
            break
        order[first + 1 : last + 1] = order[last:first:-1].copy()
    return float(np.diag(distances, 1).sum() / steps.sum())
