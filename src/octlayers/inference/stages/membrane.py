"""The part of the prior that carries BM smoothly under a lesion.

Shape priors see heights in the flattened band, and the flattening partly follows a wide lesion.
BM is smooth in the scan's own rows. So a stiff curve is laid there through the points at which
the image is sure of BM, and draws the others towards itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import find_objects, label

from octlayers.compute.backend import IMPOSSIBLE
from octlayers.core.boundaries import BM, OS_RPE
from octlayers.inference.stages.loop import Moments
from octlayers.model.appearance import Evidence, batched
from octlayers.model.band import Band
from octlayers.model.model import Model

_LEAST_VARIANCE = 0.5  # no point counts for more than one with this variance, in working rows
_OUTLIER_ROWS = 2.5  # a point this far from the curve counts half
# A second curve starts far stiffer, and heeds deep points more than high ones. So it passes under
# a detachment with which the first would climb.
_STIFFENING = (300, 100, 30, 10, 3, 1, 1)
_HIGH_ROWS, _DEEP_ROWS = 2.0, 6.0
_MOUND_ROWS = 12.0  # a lower rise is taken to be BM's own
_PULL_ROWS = 2.0  # the standard deviation of the pull
# A healthy eye may be bent any way, so the curve overrules the image only under a lifted RPE.
_LIFTED_ROWS = 15.0  # from OS-RPE to BM
_PULL_NATS, _LIFTED_PULL_NATS = 1.5, 8.0  # the most that the pull counts against a row
_LIFTED_IMAGE_NATS = 4.0  # and the most that the image then does
_ROOM_ROWS = 8  # below the curve


def carry_bm(
    model: Model, bands: Sequence[Band], evidence: Evidence, start: Moments, xp: Any
) -> tuple[Evidence, Moments]:
    """The evidence with that pull added, and the ``start`` with BM's lifted points on the curve.

    Where the curve runs below a band, the evidence gains rows.
    """
    stiffness = model.settings.bm_stiffness
    if not stiffness or not {OS_RPE, BM} <= set(model.names):
        return evidence, start
    index, means, variances = model.names.index(BM), start[0].copy(), start[1]
    pulled = []
    for number, band in enumerate(bands):
        mean, variance = means[number, :, index], variances[number, :, index]
        centre = np.interp(band.nodes, np.arange(len(band.centre)), band.centre) / band.row_step
        weight = evidence.usable[number] / (variance + _LEAST_VARIANCE)
        rpe = mean - means[number, :, model.names.index(OS_RPE)]
        curve, lifted = _course(mean + centre, weight, rpe, stiffness)
        curve -= centre
        own = evidence.log_weights[number, :, :, : band.image.shape[1]]
        pulled.append(_pulled(own, index, curve + band.zero_row, lifted, xp))
        mean += lifted * (curve - mean) * variance / (variance + _PULL_ROWS**2)
    return replace(evidence, log_weights=batched(pulled, xp)), (means, variances)


def _pulled(log_weights: Any, index: int, curve: np.ndarray, lifted: np.ndarray, xp: Any) -> Any:
    """One band's (boundaries, nodes, rows), with the boundary ``index`` drawn to the curve."""
    count, nodes, rows = log_weights.shape
    needed = int(np.clip(curve[lifted].max(initial=0) + _ROOM_ROWS, rows, 2 * rows))
    pulled = xp.full((count, nodes, needed), IMPOSSIBLE, np.float32)
    pulled[:, :, :rows] = log_weights
    reach = xp.asarray(
        np.where(lifted, _LIFTED_IMAGE_NATS, -IMPOSSIBLE).astype(np.float32)[:, None]
    )
    least = log_weights[index].max(axis=1, keepdims=True) - reach
    distance = (np.arange(needed) - curve[:, None]).astype(np.float32) / _PULL_ROWS
    most = np.where(lifted, _LIFTED_PULL_NATS, _PULL_NATS).astype(np.float32)[:, None]
    pull = xp.asarray(np.minimum(0.5 * distance**2, most))
    pulled[index] = xp.maximum(pulled[index], least) - pull
    return pulled


def _course(
    rows: np.ndarray, weight: np.ndarray, rpe: np.ndarray, stiffness: float
) -> tuple[np.ndarray, np.ndarray]:
    """A stiff curve through BM's points, and the nodes at which the RPE is lifted off it.

    ``rpe`` is the thickness from OS-RPE to BM. Where that is large, the curve passes under any
    mound that has BM on both sides.
    """
    lifted = rpe > _LIFTED_ROWS
    if not lifted.any():
        return _robust_spline(rows, weight, [stiffness], _OUTLIER_ROWS, _OUTLIER_ROWS), lifted
    near = _robust_spline(rows, weight, [stiffness] * 4, _OUTLIER_ROWS, _OUTLIER_ROWS)
    stiffer = [stiffness * factor for factor in _STIFFENING]
    under = _robust_spline(rows, weight, stiffer, _HIGH_ROWS, _DEEP_ROWS)
    for (mound,) in find_objects(label(under - near > 1)[0]):
        has_two_feet = mound.start > 0 and mound.stop < len(rows)
        is_tall = (under - near)[mound].max() > _MOUND_ROWS
        if has_two_feet and is_tall and rpe[mound].mean() > _LIFTED_ROWS:
            near[mound], lifted[mound] = under[mound], True
    return near, lifted


def _robust_spline(
    rows: np.ndarray, weight: np.ndarray, stiffnesses: Sequence[float], high: float, deep: float
) -> np.ndarray:
    """A smoothing spline, fitted once per stiffness with less weight on the points it missed.

    A point counts half if it lies ``high`` rows above the last fit, or ``deep`` rows below it.
    """
    count = len(rows)
    # The upper bands of DᵀD, where D takes second differences.
    bending, taps = np.zeros((3, count)), (1, -2, 1)
    for first in range(3):
        for second in range(first, 3):
            bending[2 - second + first, second : count - 2 + second] += taps[first] * taps[second]
    curve = rows
    for stiffness in stiffnesses:
        missed = (rows - curve) / np.where(rows < curve, high, deep)
        trust, system = weight / (1 + missed**2) + 1e-6, stiffness * bending
        system[2] += trust
        curve = solveh_banded(system, trust * rows, check_finite=False)
    return np.asarray(curve)
