"""The fine detail by which two scans of an eye are aligned, and told from those of another eye.

It lies in each layer's thickness, and in the shadows that the vessels cast on the RPE. Only
detail of a few tenths of a mm is kept, and its contrast is evened out. So oedema, which comes and
goes, counts for no more than the ripples of the nerve fibres, which stay.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from octlayers.analysis.change.visit import Visit
from octlayers.model.intensity import without_markers

_BACKGROUND = 3.0  # what a blur this many times as wide as the fine one leaves is no detail
_CONTRAST = 5.0  # the contrast is evened out over this many times the fine blur
_LEAST_CONTRAST = 0.3  # of a picture's usual one. Fainter detail is mostly noise, and stays faint.
_LEAST_ENERGY = 1e-3  # a picture with less is flat, and says nothing
_SHADOW_UM = np.linspace(-65, 5, 10)  # the depths that are looked at, from the lowest boundary


def pictures(visit: Visit) -> np.ndarray:
    """(pictures, B-scans, columns): each single layer's thickness, and with pixels the shadows."""
    layers = visit.thickness_um[: len(visit.names) - 1]
    return layers if visit.scan is None else np.concatenate([layers, _brightness(visit)[None]])


def detail(
    values: np.ndarray, blur: Sequence[float], mode: str = "constant"
) -> tuple[np.ndarray, np.ndarray]:
    """The detail in (pictures, rows, columns) with a contrast of about 1, and where it is known.

    ``blur`` is the width of the finest detail along both axes, in pixels. The detail fades to 0
    towards the edge of what is known, which is another edge in every scan.
    """
    known = np.isfinite(values).all(axis=0)

    def blurred(planes: np.ndarray, factor: float) -> tuple[np.ndarray, np.ndarray]:
        stack = np.concatenate([np.where(known, planes, 0), known[None]], dtype=np.float32)
        sums = gaussian_filter(stack, np.multiply(blur, factor), mode=mode, truncate=3, axes=(1, 2))
        return sums[:-1] / np.maximum(sums[-1], 1e-6), sums[-1]

    background, support = blurred(values, _BACKGROUND)
    fine = blurred(values - background, 1)[0]
    energy = blurred(fine**2, _CONTRAST)[0]
    usual = np.mean(np.sqrt(energy), axis=(1, 2), where=known, keepdims=True) if known.any() else 0
    even = fine / np.sqrt(energy + (_LEAST_CONTRAST * usual) ** 2 + 1e-4)
    return even * np.clip(2.5 * support - 1.25, 0, 1) * known, known


def agreement(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The mean correlation of two visits' (pictures, places) detail, where both have any.

    Only the better half of the pictures counts, since disease may have changed the others.
    """
    both = ours.any(axis=0) & theirs.any(axis=0)
    ours, theirs = ours[:, both], theirs[:, both]
    energy = np.sqrt((ours**2).sum(axis=1) * (theirs**2).sum(axis=1))
    has_detail = energy > _LEAST_ENERGY * both.sum()
    correlations = np.sort((ours * theirs).sum(axis=1)[has_detail] / energy[has_detail])
    return float(correlations[len(correlations) // 2 :].mean()) if has_detail.any() else 0.0


def _brightness(visit: Visit) -> np.ndarray:
    """Each A-scan's brightness round the RPE, against the others of its B-scan."""
    assert visit.scan is not None
    result = visit.result
    brightness = np.zeros(visit.thickness_um.shape[1:], np.float32)
    for own, bscan in zip(brightness, visit.bscans, strict=True):
        floor = result.boundaries[bscan, -1]
        if not (known := np.isfinite(floor)).any():
            continue
        rows = np.rint(floor[known] + _SHADOW_UM[:, None] / result.row_um).astype(int)
        pixels = visit.scan.data[bscan][rows.clip(0, result.rows - 1), np.flatnonzero(known)]
        means = without_markers(pixels).mean(axis=0)
        own[known] = (means - np.median(means)) / (means.std() or 1)
    return brightness
