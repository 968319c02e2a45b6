"""How unlike a healthy retina a B-scan's layers are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from octlayers.core.boundaries import (
    BM,
    CC,
    IS_OS,
    IZ_EDGE,
    ONL_AND_IS,
    OS,
    OS_RPE,
    RPE,
    layer_indices,
    middle_layer_indices,
)
from octlayers.core.notes import Code
from octlayers.model.model import Model
from octlayers.model.selection import candidates
from octlayers.model.shape import Shape, ShapePrior, node_fractions

SCORED_UM = 6000.0  # the healthy training scans reach no further
_WITHOUT_IZ_ROWS, _IZ_ROWS = 6.0, 3.7  # in the training labels: OS or RPE alone, and the zone
# The weights of the squared profile distance, thinning, swelling, oedema and druse, as chosen by
# cross-validation, and of atrophy. A model's healthy scores hold only under the weights that it was
# trained with.
_WEIGHTS = (3.0, 1.5, 1.0, 1.0, 2.25, 1.0)
_WEIGHTS_WITHOUT_LESIONS = (8.0, 1.0, 1.0, 0.0, 0.0, 0.0)
# Depths are measured from the top of the retina. Thinning is sought in this many of the
# shallowest, and swelling in as many of the deepest, whichever boundaries a model has.
_DEPTHS = 3
_OEDEMA_BLUR_UM = 100.0
_DRUSE_BLUR_UM, _BESIDE_DRUSE_BLUR_UM = 60.0, 500.0
_ATROPHY_BLUR_UM = 300.0
# The share of the photoreceptors' thickness that healthy training B-scans lack at their thinnest
# place: what hardly any passes, and its standard deviation.
_HEALTHY_LACK, _LACK_STD = 0.25, 0.07
_LEAST_OUTER_ROWS = 15.0  # a model with only OS would take a row's error for atrophy
_WIDTHS = (1.0, 0.7, 1.4)  # what an unknown width may be, as shares of the assumed one
# The factors by which a row may differ from its height: an assumed one, and another device's.
_UNKNOWN_DEPTH, _OTHER_DEPTH = 1.4, 1.04
_LEAST_SHOWN = 0.25  # the share of a B-scan that must show retina for it to be scored
_LABELLING_VARIANCE = 0.25  # of a layer's mean thickness, in working rows
_TAIL_FROM = 90.0  # above this percentile, the healthy scores are too few to be counted
_LEAST_TAIL = 0.1  # the scale of the tail, should the highest scores all be alike


def abnormality(
    model: Model, heights: np.ndarray, shown: np.ndarray, width_um: float, circle: bool
) -> tuple[float, np.ndarray]:
    """Score the ``heights`` (nodes, boundaries) of a B-scan against the model's healthy norms.

    The score joins the Mahalanobis distance of the layers' profiles from the norm that fits best
    with five changes that it would dilute. Two are diffuse: thinning of the inner layers, and
    swelling of the whole. Three are local: oedema, a druse and atrophy. Of a line, the central 6 mm
    count. Returns the score, and each thickness's own z-score.

    Where the scan's scale is in doubt, it is scored at the scale that makes it most like the norm.
    """
    norms, thickness, settings = model.norms_for(circle), np.diff(heights, axis=1), model.settings
    z_scores = np.full(thickness.shape, np.nan)
    if not norms or why_unscored(model, circle):
        return np.nan, z_scores
    allows = settings.scores_lesions and not circle
    play = _UNKNOWN_DEPTH if settings.depth_unknown else _OTHER_DEPTH
    play = play if allows and settings.other_device else 1.0
    widths = np.multiply(width_um, _WIDTHS if allows and settings.width_unknown else [1]).tolist()
    fits = [_fit(norms, thickness, shown, width, circle, play) for width in widths]
    if fits[0] is None:
        return np.nan, z_scores
    distance, norm, scored, scale, node_um = min(filter(None, fits), key=lambda fit: fit.distance)
    thickness, shown = thickness[scored] * scale, shown[scored]
    z_scores[scored] = norm.z_scores(thickness)
    excess = (thickness - norm.mean) * shown[:, None]
    signs = (
        np.sqrt(max(distance, 0)),
        *_diffuse(excess, shown, norm),
        _oedema(excess, norm, model.names, node_um),
        _druse(excess, model.names, node_um),
        _atrophy(excess, norm, model.names, node_um),
    )
    weights = _WEIGHTS if model.settings.scores_lesions else _WEIGHTS_WITHOUT_LESIONS
    return float(np.sqrt(np.dot(weights, np.square(signs)))), z_scores


def why_unscored(model: Model, circle: bool) -> Code | None:
    """Why no fair score can be given to the scan that a model is set ``for_scan``, if so."""
    if circle:  # its score is the thickness of its nerve fibres
        return Code.ABNORMALITY_WITHOUT_SCALE if model.settings.depth_unknown else None
    if model.settings.other_device and not model.devices.has_other_norms:
        return Code.ABNORMALITY_OF_OTHER_DEVICE
    return None


class _Fit(NamedTuple):
    """The norm that is nearest to the ``scored`` nodes, with their thickness times ``scale``."""

    distance: float
    norm: Shape
    scored: slice
    scale: float
    node_um: float


def _fit(
    norms: tuple[ShapePrior, ...],
    thickness: np.ndarray,
    shown: np.ndarray,
    width_um: float,
    circle: bool,
    play: float,
) -> _Fit | None:
    """The thickness may be scaled by up to the factor ``play``. None for too little retina."""
    scored, count = slice(None), len(thickness)
    if not circle and width_um > SCORED_UM:
        margin = int(count * (1 - SCORED_UM / width_um) / 2)
        scored = slice(margin, count - margin)
        width_um *= 1 - 2 * margin / count
    thickness, shown = thickness[scored], shown[scored]
    if shown.mean() < _LEAST_SHOWN:
        return None
    options, scale = candidates(norms, width_um), 1.0
    summary = options.summarise(thickness, shown[:, None].astype(float))
    for _ in range(1 if play == 1 else 3):
        where, distance = options.best(summary * scale)
        norm = norms[where.prior].place(node_fractions(len(thickness)), width_um, where)
        ratios = norm.mean[shown].sum(axis=1) / np.maximum(thickness[shown].sum(axis=1), 1)
        scale = float(np.clip(np.median(ratios), 1 / play, play))
    return _Fit(distance, norm, scored, scale, width_um / len(thickness))


def _diffuse(excess: np.ndarray, shown: np.ndarray, norm: Shape) -> tuple[float, float]:
    """The z-scores of thinning and of swelling along the whole B-scan."""
    depth = np.cumsum(excess[shown].mean(axis=0))
    variance = (np.cumsum(norm.modes[shown].mean(axis=0), axis=0) ** 2).sum(axis=1)
    variance += _LABELLING_VARIANCE * np.arange(1, len(depth) + 1)
    deviation = depth / np.sqrt(variance)
    return deviation[:_DEPTHS].min(initial=0), deviation[-_DEPTHS:].max(initial=0)


def _oedema(excess: np.ndarray, norm: Shape, names: Sequence[str], node_um: float) -> float:
    """The z-score of the most swollen place in the middle layers, where fluid gathers."""
    layers = middle_layer_indices(names)
    swelling = gaussian_filter1d(excess[:, layers].sum(axis=1), _OEDEMA_BLUR_UM / node_um)
    variance = (norm.modes[:, layers].sum(axis=1) ** 2).sum(axis=1) + norm.noise
    return float((swelling / np.sqrt(variance)).max(initial=0))


def _druse(excess: np.ndarray, names: Sequence[str], node_um: float) -> float:
    """The working rows by which the RPE rises most above its surroundings."""
    rise = excess[:, layer_indices(names, RPE)].sum(axis=1)
    here, beside = (
        gaussian_filter1d(rise, blur / node_um) for blur in (_DRUSE_BLUR_UM, _BESIDE_DRUSE_BLUR_UM)
    )
    return float((here - beside).max(initial=0))


def _atrophy(excess: np.ndarray, norm: Shape, names: Sequence[str], node_um: float) -> float:
    """The standard deviations by which the photoreceptors' thinnest place passes healthy ones."""
    layers = layer_indices(names, ONL_AND_IS, CC, OS)
    more, usual = (
        gaussian_filter1d(values[:, layers].sum(axis=1), _ATROPHY_BLUR_UM / node_um)
        for values in (excess, norm.mean)
    )
    lack = float((-more / np.maximum(usual, _LEAST_OUTER_ROWS)).max())
    return max(lack - _HEALTHY_LACK, 0) / _LACK_STD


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


def percentile(model: Model, score: float) -> float:
    """The percentage of healthy lines that score lower, or NaN if the model knows none.

    The highest tenth is an exponential tail, so that passing the few B-scans at hand is not yet
    passing every healthy one. The worst of a volume's many B-scans is judged by that difference.
    """
    healthy = model.healthy_scores
    if healthy.size == 0 or np.isnan(score):
        return np.nan
    ranks = np.linspace(0, 100, len(healthy))
    start = np.interp(_TAIL_FROM, ranks, healthy)
    if score <= start or not model.settings.scores_lesions:
        return float(np.interp(score, healthy, ranks))
    scale = max((healthy[healthy >= start] - start).mean(), _LEAST_TAIL)
    return float(100 - (100 - _TAIL_FROM) * np.exp((start - score) / scale))
