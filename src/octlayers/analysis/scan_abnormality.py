"""One abnormality for a whole scan."""

from __future__ import annotations

import math

import numpy as np

from octlayers.core.geometry import ASSUMED
from octlayers.core.segmentation import Segmentation
from octlayers.model.abnormality import SCORED_UM

_WORST_SHARE = 0.05  # of the B-scans: in a dense raster, a lesion of about 0.3 mm
_SEPARATE_LOOKS = 6  # B-scans say much the same unless they lie about a millimetre apart


def worst_region(result: Segmentation) -> tuple[float, float]:
    """The abnormality of the worst B-scans, and the percentage of healthy scans with less.

    A healthy volume has a worst region too, so the percentile allows for the number of looks.
    """
    scored = np.isfinite(result.abnormality)
    if (central := scored & _is_central(result)).any():
        scored = central
    count = int(scored.sum())
    if count == 0:
        return math.nan, math.nan
    scores, ranks = result.abnormality[scored], result.abnormality_percentile[scored]
    worst = np.argsort(scores)[-math.ceil(_WORST_SHARE * count) :]
    looks = 1 if result.pattern == "circle" else min(count, _SEPARATE_LOOKS)
    share = float(np.median(ranks[worst].astype(float))) / 100
    return float(np.median(scores[worst])), 100 * share**looks


def typical_bscan(result: Segmentation) -> tuple[float, float]:
    """The mean abnormality of the B-scans, and the median of their percentiles."""
    scores = result.abnormality[np.isfinite(result.abnormality)]
    ranks = result.abnormality_percentile[np.isfinite(result.abnormality_percentile)]
    return (
        float(scores.mean()) if scores.size else math.nan,
        float(np.median(ranks)) if ranks.size else math.nan,
    )


def _is_central(result: Segmentation) -> np.ndarray:
    """The B-scans within the reach of the norms: those of a raster's central 6 mm."""
    geometry = result.fitted_geometry
    if geometry.layout != "raster" or geometry.bscan_scale == ASSUMED:
        return np.ones(len(geometry), bool)
    positions = geometry.positions_um
    return np.asarray(np.abs(positions - (positions.min() + positions.max()) / 2) <= SCORED_UM / 2)
