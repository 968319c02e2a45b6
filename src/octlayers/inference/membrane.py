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

from octlayers.core.boundaries import BM
from octlayers.inference.loop import Moments
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band
from octlayers.model.model import Model

_ROUNDS = 4
_LEAST_VARIANCE = 0.5  # no point counts for more than one with this variance, in working rows
_OUTLIER_ROWS = 3.0  # a point this far from the curve counts half
_PULL_ROWS = 2.0  # the standard deviation of the pull where the curve is well supported
_PULL_NATS = 5.0  # the most that the pull counts against a row


def carry_bm(
    model: Model, bands: Sequence[Band], evidence: Evidence, start: Moments, xp: Any
) -> tuple[Evidence, Moments]:
    """The evidence with that pull added, and the ``start`` with BM's vague points on the curve."""
    if not model.settings.bm_stiffness or BM not in model.names:
        return evidence, start
    index, (means, variances) = model.names.index(BM), (one.copy() for one in start)
    log_weights = evidence.log_weights.copy()
    rows = np.arange(log_weights.shape[3], dtype=np.float32)
    for number, band in enumerate(bands):
        mean, variance = means[number, :, index], variances[number, :, index]
        centre = np.interp(band.nodes, np.arange(len(band.centre)), band.centre) / band.row_step
        weight = evidence.usable[number] / (variance + _LEAST_VARIANCE)
        curve = _stiff_curve(mean + centre, weight, model.settings.bm_stiffness) - centre
        distance = (rows - (curve + band.zero_row).astype(np.float32)[:, None]) / _PULL_ROWS
        log_weights[number, index] -= xp.asarray(np.minimum(0.5 * distance**2, _PULL_NATS))
        mean += (curve - mean) * variance / (variance + _PULL_ROWS**2)
    return replace(evidence, log_weights=log_weights), (means, variances)


def _stiff_curve(values: np.ndarray, weight: np.ndarray, stiffness: float) -> np.ndarray:
    """A smoothing spline, fitted again and again with less weight on the points that it misses."""
    count = len(values)
    # The upper bands of DᵀD, where D takes second differences.
    bending, taps = np.zeros((3, count)), (1, -2, 1)
    for first in range(3):
        for second in range(first, 3):
            bending[2 - second + first, second : count - 2 + second] += taps[first] * taps[second]
    curve, trust = values, weight + 1e-6
    for _ in range(_ROUNDS):
        system = stiffness * bending
        system[2] += trust
        curve = solveh_banded(system, trust * values)
        trust = weight / (1 + ((values - curve) / _OUTLIER_ROWS) ** 2) + 1e-6
    return np.asarray(curve)
