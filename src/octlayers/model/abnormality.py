"""How unlike a healthy retina a B-scan's layers are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.core.boundaries import BM, IS_OS, IZ_EDGE, OS_RPE, RNFL, layer_indices
from octlayers.core.fibre_norm import FibreNorm, on_points
from octlayers.model.selection import candidates
from octlayers.model.shape import Shape, ShapePrior, node_fractions

SCORED_UM = 6000.0  # the healthy training scans reach no further
_WITHOUT_IZ_ROWS, _IZ_ROWS = 6.0, 3.7  # in the training labels: OS or RPE alone, and the zone
_PROFILE_WEIGHT = 8.0  # chosen by cross-validation
# Depths are measured from the top of the retina. Thinning is sought in this many of the
# shallowest, and swelling in as many of the deepest, whichever boundaries a model has.
_DEPTHS = 3
_LEAST_SHOWN = 0.25  # the share of a B-scan that must show retina for it to be scored
_LABELLING_VARIANCE = 0.25  # of a layer's mean thickness, in working rows


def abnormality(
    norms: tuple[ShapePrior, ...], heights: np.ndarray, shown: np.ndarray, width_um: float
) -> tuple[float, np.ndarray]:
    """Score the ``heights`` (nodes, boundaries) of a B-scan against the healthy ``norms``.

    The score joins the Mahalanobis distance of the layers' profiles from the norm that fits best,
    which local changes raise, with the z-scores of two diffuse changes that it would dilute:
    thinning of the inner layers and swelling of the whole. Of a line, the central 6 mm count.
    Returns the score, and each thickness's own z-score.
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
    if shown.mean() < _LEAST_SHOWN:
        return np.nan, z_scores
    options = candidates(norms, width_um)
    where, distance = options.best(options.summarise(thickness, shown[:, None].astype(float)))
    norm = norms[where.prior].place(node_fractions(len(thickness)), width_um, where)
    z_scores[scored] = (thickness - norm.mean) / np.sqrt((norm.modes**2).sum(axis=2) + norm.noise)
    depth = np.cumsum((thickness - norm.mean)[shown].mean(axis=0))
    variance = (np.cumsum(norm.modes[shown].mean(axis=0), axis=0) ** 2).sum(axis=1)
    variance += _LABELLING_VARIANCE * np.arange(1, len(depth) + 1)
    deviation = depth / np.sqrt(variance)
    thinning, swelling = deviation[:_DEPTHS].min(initial=0), deviation[-_DEPTHS:].max(initial=0)
    return float(np.sqrt(_PROFILE_WEIGHT * max(distance, 0) + thinning**2 + swelling**2)), z_scores


def fibre_norm_of(
    thickness: Shape, names: Sequence[str], axial_um: float, diameter_um: float, source: str
) -> FibreNorm | None:
    """The RNFL's part of a prior over the layers round a circle, if it has that layer."""
    degrees = 360 * node_fractions(len(thickness.mean))
    for layer in layer_indices(names, RNFL):
        mean = on_points(thickness.mean[:, layer], degrees)
        modes = np.column_stack([on_points(mode, degrees) for mode in thickness.modes[:, layer].T])
        return FibreNorm(mean * axial_um, modes * axial_um, diameter_um, source)
    return None


def on_edge(heights: np.ndarray, names: Sequence[str], edge: str, wanted: str) -> np.ndarray:
    """The heights with OS-RPE moved from one edge to about where the ``wanted`` one would lie.

    Otherwise a healthy eye would seem abnormal merely for the edge that it took. The edges meet
    where the layer that would hold the interdigitation zone is too thin to have one.
    """
    if not edge or not wanted or edge == wanted or not {IS_OS, OS_RPE, BM} <= set(names):
        return heights
    moved, index = heights.copy(), names.index(OS_RPE)
    away = heights[:, names.index(IS_OS if wanted == IZ_EDGE else BM)] - heights[:, index]
    moved[:, index] += np.sign(away) * np.clip(np.abs(away) - _WITHOUT_IZ_ROWS, 0, _IZ_ROWS)
    return moved


def percentile(score: float, healthy_scores: np.ndarray) -> float:
    """The percentage of healthy B-scans that score lower, or NaN if there are none."""
    if healthy_scores.size == 0 or np.isnan(score):
        return np.nan
    return float(np.interp(score, healthy_scores, np.linspace(0, 100, len(healthy_scores))))
