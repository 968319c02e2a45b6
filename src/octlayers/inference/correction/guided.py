"""Infer a B-scan again, on evidence that the user's points have moved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from octlayers.compute.cpu import CPU
from octlayers.core.fluid import Patch
from octlayers.core.scan import Scan
from octlayers.inference.correction.clicks import REVEALED_UM, Clicks
from octlayers.inference.stages.bands import cut_bands
from octlayers.inference.stages.calibrated import Values, calibrated_values, shown_nodes, to_rows
from octlayers.inference.stages.choice import choose_priors
from octlayers.inference.stages.error_features import predicted_errors
from octlayers.inference.stages.evidence import weigh_evidence
from octlayers.inference.stages.fluid_patch import fluid_patch
from octlayers.inference.stages.loop import run_loop
from octlayers.inference.stages.posterior import Inference
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band, Frame
from octlayers.model.model import Model
from octlayers.model.view import View

# A band is made taller if a click lies within these rows of its top or bottom, and then reaches
# this far beyond the click.
_TOP_ROWS, _BOTTOM_ROWS, _ROOM_ROWS = 2, 3, 16
# The rest were chosen on simulated clicks in held-out training eyes.
_LEAST_MOVE_ROWS = 0.02  # evidence that would move by less stays as it is
_FULL_SLIP_ROWS = 0.5  # from a slip of this size on, the pull acts in full
_IMAGE_SHARE, _IMAGE_NATS = 0.6, 10.0  # how much the image still counts where a point slips
_TIGHTEST, _LOOSEST = 0.2, 6.0  # the range of the pull's variance, in working rows


def infer_guided(
    scan: Scan, view: View, model: Model, circle: bool, bscan: int, clicks: Clicks
) -> tuple[np.ndarray, Values, Patch | None]:
    """The boundaries from the image alone, the values given the clicks too, and the fluid."""
    rows = scan.data.shape[1]
    band, heights = _band_with_room(scan, view, model.frame, bscan, clicks.column, clicks.row)
    evidence = weigh_evidence(model, [band], CPU)
    before = _settled(model, band, evidence, circle)

    shown = shown_nodes(model, before, rows) | (clicks.distance_um(band.nodes) < REVEALED_UM)
    shown[np.abs(band.nodes[:, None] - clicks.column).argmin(axis=0)] = True
    spread, expected = predicted_errors(model, before, shown)
    errors = heights - clicks.read(band.nodes, before.posterior.mean)
    drift, slip = clicks.drift_and_slip(band.nodes, spread, errors)
    left = clicks.spread_left(band.nodes)

    def amend(evidence: Evidence) -> Evidence:
        moved = _moved_evidence(evidence.log_weights[0], before, drift, slip)
        return replace(evidence, log_weights=moved[None])

    after = _settled(model, band, evidence, circle, amend)
    unguided = np.clip(to_rows(band, before.posterior.mean), 0, rows - 1)
    values = calibrated_values(model, after, rows, circle, shown, (spread * left, expected * left))
    return unguided, values, fluid_patch(band, evidence, 0, rows)


def infer_unguided(scan: Scan, view: View, model: Model, circle: bool, bscan: int) -> Values:
    """A B-scan's values from the image alone."""
    (band,) = cut_bands(scan, model.frame, [bscan], view)
    inference = _settled(model, band, weigh_evidence(model, [band], CPU), circle)
    return calibrated_values(model, inference, scan.data.shape[1], circle)


def _settled(
    model: Model,
    band: Band,
    evidence: Evidence,
    circle: bool,
    amend: Callable[[Evidence], Evidence] = lambda evidence: evidence,
) -> Inference:
    problem = choose_priors(model, [band], evidence, circle, CPU, amend)
    return Inference(band, run_loop(problem, model.settings, CPU)[0])


def _band_with_room(
    scan: Scan, view: View, frame: Frame, bscan: int, column: np.ndarray, row: np.ndarray
) -> tuple[Band, np.ndarray]:
    """A band that is tall enough to hold the clicks, and their heights in it."""
    (band,) = cut_bands(scan, frame, [bscan], view)
    heights = (row - band.centre[column]) / band.row_step
    above, below = band.zero_row, band.image.shape[1] - band.zero_row
    if heights.min() < _TOP_ROWS - above or heights.max() > below - _BOTTOM_ROWS:
        above = max(above, int(_ROOM_ROWS - heights.min()))
        below = max(below, int(heights.max() + _ROOM_ROWS))
        (band,) = cut_bands(scan, replace(frame, above=above, below=below), [bscan], view)
    return band, heights


def _moved_evidence(
    log_weights: np.ndarray, before: Inference, drift: np.ndarray, slip: np.ndarray
) -> np.ndarray:
    """Shift the evidence by the drift. Where a point slips, draw it to its new place as well."""
    rows, moved = np.arange(log_weights.shape[2], dtype=np.float32), log_weights.copy()
    moving = np.abs(drift) + np.abs(slip) > _LEAST_MOVE_ROWS
    nodes, boundaries = np.nonzero(moving)
    places = np.clip(rows - drift[moving][:, None], 0, len(rows) - 1.001)
    upper, lower = (
        np.take_along_axis(log_weights[boundaries, nodes], places.astype(int) + step, axis=1)
        for step in (0, 1)
    )
    image = upper + places % 1 * (lower - upper)
    target = before.posterior.mean + before.band.zero_row + drift + slip
    variance = 2 * before.posterior.variance[moving][:, None] + _TIGHTEST
    pulled = np.maximum(image, image.max(axis=1, keepdims=True) - _IMAGE_NATS) * _IMAGE_SHARE
    pulled = pulled - 0.5 * (rows - target[moving][:, None]) ** 2 / np.minimum(variance, _LOOSEST)
    share = np.minimum(np.abs(slip[moving][:, None]) / _FULL_SLIP_ROWS, 1)
    moved[boundaries, nodes] = (1 - share) * image + share * pulled
    return moved
