"""Take the user's points as evidence, and infer their B-scans again.

A boundary that is wrong at one column is wrong in much the same way beside it, so the image's
evidence there is not independent of the click. The error is modelled as two Gaussian processes:
a small drift that reaches far, as when the user places an edge slightly differently, and a local
slip onto the wrong edge. Their means given the clicks move the evidence, the variational loop
runs again on that, and the variance that is left is the new uncertainty.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from octlayers.errors import InputError
from octlayers.inference.backend import CPU
from octlayers.inference.bands import Inference, infer
from octlayers.inference.report import bscan_values, shown_nodes
from octlayers.inference.threads import single_threaded_blas
from octlayers.io.results import check_match
from octlayers.model.appearance import Evidence
from octlayers.model.band import extract
from octlayers.model.calibration import Calibration, error_features
from octlayers.model.loading import ModelLike, load_model, model_behind
from octlayers.model.model import Model
from octlayers.scan import Scan
from octlayers.segmentation import Segmentation

_SAME_PLACE = 2  # columns within which a new point supersedes an old one
_REVEALED_UM = 300.0  # a click where no retina was found shows boundaries this far around
# The rest were chosen on simulated clicks in held-out training eyes.
_DRIFT_UM, _DRIFT_ROWS = 600.0, 1.5
_SLIP_UM = 180.0
_IMAGE_SHARE, _IMAGE_NATS = 0.6, 10.0  # how much the image still counts where a point slips
_LOOSEST = 6.0  # the largest variance, in working rows, of the pull on such a point


def correct(
    scan: Scan,
    result: Segmentation,
    points: Iterable[Sequence[float]],
    *,
    model: ModelLike = None,
) -> Segmentation:
    """Return a new result whose boundaries pass through ``points`` and all earlier corrections.

    Parameters
    ----------
    points
        Each is (B-scan, boundary index, column, row). A point supersedes earlier ones
        at the same place, and those that would have to cross it.
    model
        Needed only if the result's model is neither bundled nor loaded in this process.
    """
    check_match(scan, result)
    new = _checked(points, result)
    loaded = (
        model_behind(result.model_name, result.model_checksum)
        if model is None
        else load_model(model)
    )
    if loaded.names != result.names:
        raise InputError(f"The model {loaded.name} has other boundaries than this result.")
    kept = result.corrections
    for point in new:
        kept = np.vstack([kept[~_superseded(kept, point)], point])
    working = scan.replace(spacing_um=result.settings.get("spacing_um", scan.spacing_um))
    circle = result.pattern == "circle"
    with single_threaded_blas():
        changed = {
            bscan: _infer_again(
                working, loaded, circle, bscan, kept[kept[:, 0] == bscan], result.nodes
            )
            for bscan in map(int, np.unique(new[:, 0]))
        }
    return result.with_bscans(changed).replace(corrections=kept)


def carry_over(
    scan: Scan, fresh: Segmentation, previous: Segmentation, model: Model
) -> Segmentation:
    """Give a fresh result the corrections, the fovea and the other B-scans of an earlier one."""
    check_match(scan, previous)
    points = previous.corrections.copy()
    names = [previous.names[int(index)] for index in points[:, 1]]
    if lost := sorted(set(names) - set(fresh.names)):
        raise InputError(
            f"There are corrections on {', '.join(lost)}, which the model {model.name} lacks. "
            "Undo them, or keep the earlier model."
        )
    points[:, 1] = [fresh.names.index(name) for name in names]
    same = previous.model_checksum == fresh.model_checksum and np.array_equal(
        previous.nodes, fresh.nodes
    )
    reused = previous.segmented & ~fresh.segmented & same
    for name, array in fresh.bscan_arrays().items():
        if reused.any():
            array[reused] = getattr(previous, name)[reused]
    fresh = fresh.replace(
        fovea=previous.fovea,
        first_bscan=previous.first_bscan or fresh.first_bscan,
        corrections=points[reused[points[:, 0].astype(int)]],
    )
    return correct(scan, fresh, points[~reused[points[:, 0].astype(int)]], model=model)


def _checked(points: Iterable[Sequence[float]], result: Segmentation) -> np.ndarray:
    try:
        array = np.array([tuple(point) for point in points] or np.zeros((0, 4)), float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape[1:] != (4,):
        raise InputError("Give a list of points, each (B-scan, boundary index, column, row).")
    array[:, 2] = np.rint(array[:, 2])
    bscans, rows, columns = result.scan_shape
    sizes = {"B-scan": bscans, "boundary": len(result.names), "column": columns, "row": rows}
    for values, (name, size) in zip(array.T, sizes.items(), strict=True):
        wrong = ~((values >= 0) & (values <= size - 1)) | ((values % 1 != 0) & (name != "row"))
        if wrong.any():
            raise InputError(
                f"There is no {name} {values[wrong][0]:g}: they run from 0 to {size - 1}."
            )
    return array


def _superseded(old: np.ndarray, point: np.ndarray) -> np.ndarray:
    bscan, boundary, column, row = (old - point).T
    return np.asarray(
        (bscan == 0) & (np.abs(column) <= _SAME_PLACE) & ((boundary == 0) | (boundary * row < 0))
    )


def _infer_again(
    scan: Scan, model: Model, circle: bool, bscan: int, points: np.ndarray, nodes: np.ndarray
) -> dict[str, Any]:
    rows = scan.data.shape[1]
    boundary, column, row = points[:, 1].astype(int), points[:, 2].astype(int), points[:, 3]
    band = extract(scan.data[bscan], scan.spacing_um, model.frame)
    if len(band.nodes) != len(nodes):
        raise InputError("The result was made with another model. Segment again, then correct.")
    heights = (row - band.centre[column]) / band.row_step
    above, below = band.zero_row, band.image.shape[1] - band.zero_row
    if heights.min() < 2 - above or heights.max() > below - 3:
        above, below = max(above, int(16 - heights.min())), max(below, int(heights.max() + 16))
        band = extract(
            scan.data[bscan], scan.spacing_um, replace(model.frame, above=above, below=below)
        )
    (before,) = infer(model, [band], circle, CPU)

    column_um = band.width_um / len(band.centre)
    near = np.abs(band.nodes[:, None] - column).min(axis=1) * column_um < _REVEALED_UM
    shown = shown_nodes(before, rows) | near
    calibration = model.calibration or Calibration.raw(len(model.names))
    spread, expected = calibration.apply(error_features(before, shown))
    drift, slip, left = _explain(before, spread, calibration, boundary, column, heights)

    def amend(evidence: Evidence) -> Evidence:
        moved = _moved(evidence.log_weights[0], before, drift, slip)
        return Evidence(moved[None], evidence.usable)

    (after,) = infer(model, [band], circle, CPU, amend)
    values = bscan_values(model, after, rows, circle, shown, (spread * left, expected * left))
    _pin(values["boundaries"], boundary, column, row, float(band.nodes[1] - band.nodes[0]), rows)
    return values


def _explain(
    before: Inference,
    spread: np.ndarray,
    calibration: Calibration,
    boundary: np.ndarray,
    column: np.ndarray,
    heights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's drift and slip given the clicks, and the share of its spread that remains."""
    band, mean = before.band, before.posterior.mean
    column_um = band.width_um / len(band.centre)

    def at_clicks(values: np.ndarray) -> np.ndarray:
        return np.array(
            [np.interp(j, band.nodes, values[:, k]) for k, j in zip(boundary, column, strict=True)]
        )

    def kriging(length_um: float) -> tuple[np.ndarray, np.ndarray]:
        """Each click's weight at each node under a Matérn kernel, and its correlation with it."""

        def along(columns: np.ndarray) -> np.ndarray:
            distance = np.sqrt(3) * np.abs(columns[:, None] - column) * column_um / length_um
            return np.asarray((1 + distance) * np.exp(-distance))

        among = along(column) * calibration.correlation[np.ix_(boundary, boundary)]
        with_nodes = along(band.nodes)[:, None] * calibration.correlation[:, boundary]
        return with_nodes @ np.linalg.inv(0.98 * among + 0.02 * np.eye(len(column))), with_nodes

    errors = heights - at_clicks(mean)
    drift = kriging(_DRIFT_UM)[0] @ np.clip(errors, -_DRIFT_ROWS, _DRIFT_ROWS)
    weights, correlations = kriging(_SLIP_UM)
    # A slip does not spread to points that are much surer than the clicked one was.
    ratio = np.minimum(spread[..., None] / at_clicks(spread), 1.2) ** 1.5
    slip = (weights * ratio) @ (errors - at_clicks(drift))
    return drift, slip, np.sqrt(1 - np.clip((weights * correlations).sum(axis=2), 0, 0.95))


def _moved(
    log_weights: np.ndarray, before: Inference, drift: np.ndarray, slip: np.ndarray
) -> np.ndarray:
    """Shift the evidence by the drift. Where a point slips, draw it to its new place as well."""
    rows, moved = np.arange(log_weights.shape[2], dtype=np.float32), log_weights.copy()
    moving = np.abs(drift) + np.abs(slip) > 0.02
    nodes, boundaries = np.nonzero(moving)
    places = np.clip(rows - drift[moving][:, None], 0, len(rows) - 1.001)
    upper, lower = (
        np.take_along_axis(log_weights[boundaries, nodes], places.astype(int) + step, axis=1)
        for step in (0, 1)
    )
    image = upper + places % 1 * (lower - upper)
    target = before.posterior.mean + before.band.zero_row + drift + slip
    variance = 2 * before.posterior.variance[moving][:, None] + 0.2
    pulled = np.maximum(image, image.max(axis=1, keepdims=True) - _IMAGE_NATS) * _IMAGE_SHARE
    pulled = pulled - 0.5 * (rows - target[moving][:, None]) ** 2 / np.minimum(variance, _LOOSEST)
    share = np.minimum(np.abs(slip[moving][:, None]) / 0.5, 1)
    moved[boundaries, nodes] = (1 - share) * image + share * pulled
    return moved


def _pin(
    curves: np.ndarray,
    boundary: np.ndarray,
    column: np.ndarray,
    row: np.ndarray,
    step: float,
    rows: int,
) -> None:
    """Bend the curves, in place, the last fraction of the way through the points, in order."""
    columns = np.arange(curves.shape[1])
    for index in np.unique(boundary):
        own = boundary == index
        bumps = np.maximum(1 - np.abs(columns[:, None] - column[own]) / (2 * step), 0)
        curves[index] += bumps @ np.linalg.solve(
            bumps[column[own]], row[own] - curves[index, column[own]]
        )
    for index, place, height in zip(boundary, column, row, strict=True):
        near = slice(max(place - int(2 * step), 0), place + int(2 * step) + 1)
        curves[index, place] = height
        curves[:index, near] = np.minimum(curves[:index, near], curves[index, near])
    for index, place, height in zip(boundary, column, row, strict=True):
        curves[:index, place] = np.minimum(curves[:index, place], height)
        curves[index, place] = height
    curves[:] = np.clip(np.maximum.accumulate(curves, axis=0), 0, rows - 1)
