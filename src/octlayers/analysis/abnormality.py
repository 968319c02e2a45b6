"""How unlike a healthy retina a B-scan's layers are."""

from __future__ import annotations

import numpy as np

from octlayers.model.selection import candidates
from octlayers.model.shape import ShapePrior, node_fractions

SCORED_UM = 6000.0  # the healthy training scans reach no further


def abnormality(
    norms: tuple[ShapePrior, ...], heights: np.ndarray, shown: np.ndarray, width_um: float
) -> tuple[float, np.ndarray]:
    """Score the ``heights`` (nodes, boundaries) of a B-scan against the healthy ``norms``.

    Returns the root mean square Mahalanobis distance of the layers' thicknesses under the norm
    that fits them best, and each thickness's own z-score. Of a line, the central 6 mm count.
    """
    thickness = np.diff(heights, axis=1)
    z_scores = np.full(thickness.shape, np.nan)
    if not norms:
        return np.nan, z_scores
    scored = slice(None)
    if norms[0].anchor != "circle" and width_um > SCORED_UM:
        margin = int(len(heights) * (1 - SCORED_UM / width_um) / 2)
        scored = slice(margin, len(heights) - margin)
        width_um *= 1 - 2 * margin / len(heights)
    thickness, shown = thickness[scored], shown[scored]
    if shown.mean() < 0.25:
        return np.nan, z_scores
    options = candidates(norms, width_um)
    where, distance = options.best(options.summarise(thickness, shown[:, None] * 1.0))
    norm = norms[where.prior].place(node_fractions(len(thickness)), width_um, where)
    z_scores[scored] = (thickness - norm.mean) / np.sqrt((norm.modes**2).sum(axis=2) + norm.noise)
    return float(np.sqrt(max(distance, 0))), z_scores


def percentile(score: float, healthy_scores: np.ndarray) -> float:
    """The percentage of healthy B-scans that score lower, or NaN if there are none."""
    if healthy_scores.size == 0 or np.isnan(score):
        return np.nan
    return float(np.interp(score, healthy_scores, np.linspace(0, 100, len(healthy_scores))))
