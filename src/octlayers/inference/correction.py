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

import numpy as np

from octlayers.compute.cpu import CPU
from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.inference.calibrated import Values, calibrated_values, shown_nodes
from octlayers.inference.choice import choose_priors
from octlayers.inference.error_features import error_features
from octlayers.inference.evidence import weigh_evidence
from octlayers.inference.loop import run_loop
from octlayers.inference.posterior import Inference
from octlayers.inference.stages import cut_bands
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band, Frame
from octlayers.model.calibration import Calibration
from octlayers.model.loading import ModelLike, load_model, model_behind
from octlayers.model.model import Model

_SAME_PLACE = 2  # columns within which a new point supersedes an old one
_REVEALED_UM = 300.0  # a click where no retina was found shows boundaries this far around
# A band is made taller if a click lies within these rows of its top or bottom, and then reaches
# this far beyond the click.
_TOP_ROWS, _BOTTOM_ROWS, _ROOM_ROWS = 2, 3, 16
# The rest were chosen on simulated clicks in held-out training eyes.
_DRIFT_UM, _DRIFT_ROWS = 600.0, 1.5  # how far a drift reaches, and how large it may be
_SLIP_UM = 180.0  # how far a slip reaches
_CLICK_NOISE = 0.02  # the share of a click's variance that is its own
# A slip spreads to a point by the ratio of its std to the clicked one's, capped, to this power.
_LARGEST_RATIO, _RATIO_POWER = 1.2, 1.5
_MOST_EXPLAINED = 0.95  # the share of a point's variance that clicks can remove
_LEAST_MOVE_ROWS = 0.02  # evidence that would move by less stays as it is
_FULL_SLIP_ROWS = 0.5  # from a slip of this size on, the pull acts in full
_IMAGE_SHARE, _IMAGE_NATS = 0.6, 10.0  # how much the image still counts where a point slips
_TIGHTEST, _LOOSEST = 0.2, 6.0  # the range of the pull's variance, in working rows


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
    new = _checked_points(points, result)
    loaded = (
        model_behind(result.model_name, result.model_checksum)
        if model is None
        else load_model(model)
    )
    if loaded.names != result.names:
        raise InputError(f"The model {loaded.name} has other boundaries than this result.")
    loaded = loaded.following(result.settings.get("os_rpe", ""))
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
    reused = np.zeros_like(fresh.segmented)
    if previous.model_checksum == fresh.model_checksum and np.array_equal(
        previous.nodes, fresh.nodes
    ):
        reused = previous.segmented & ~fresh.segmented
        for name, array in fresh.bscan_arrays().items():
            array[reused] = getattr(previous, name)[reused]
    already_met = reused[points[:, 0].astype(int)]
    fresh = fresh.replace(
        fovea=previous.fovea,
        first_bscan=previous.first_bscan or fresh.first_bscan,
        corrections=points[already_met],
    )
    return correct(scan, fresh, points[~already_met], model=model)


def _checked_points(points: Iterable[Sequence[float]], result: Segmentation) -> np.ndarray:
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
    """Which ``old`` points lie where ``point`` does, on its boundary or on the wrong side of it."""
    bscans, boundaries, columns, rows = (old - point).T
    same_place = (bscans == 0) & (np.abs(columns) <= _SAME_PLACE)
    same_boundary, crossing = boundaries == 0, boundaries * rows < 0
    return np.asarray(same_place & (same_boundary | crossing))


def _infer_again(
    scan: Scan, model: Model, circle: bool, bscan: int, points: np.ndarray, nodes: np.ndarray
) -> Values:
    """Run the stages on the image alone, then again with the evidence that the points move."""
    rows = scan.data.shape[1]
    boundary, column, row = points[:, 1].astype(int), points[:, 2].astype(int), points[:, 3]
    band, heights = _band_with_room(scan, model.frame, bscan, column, row)
    if len(band.nodes) != len(nodes):
        raise InputError("The result was made with another model. Segment again, then correct.")
    evidence = weigh_evidence(model, [band], CPU)
    problem = choose_priors(model, [band], evidence, circle, CPU)
    before = Inference(band, *run_loop(problem, model.settings, CPU))

    column_um = band.width_um / len(band.centre)
    near = np.abs(band.nodes[:, None] - column).min(axis=1) * column_um < _REVEALED_UM
    shown = shown_nodes(model, before, rows) | near
    calibration = model.calibration_or_raw
    spread, expected = calibration.apply(error_features(before, shown))
    drift, slip, left = _drift_and_slip(before, spread, calibration, boundary, column, heights)

    def amend(evidence: Evidence) -> Evidence:
        moved = _moved_evidence(evidence.log_weights[0], before, drift, slip)
        return Evidence(moved[None], evidence.usable)

    problem = choose_priors(model, [band], evidence, circle, CPU, amend)
    after = Inference(band, *run_loop(problem, model.settings, CPU))
    values = calibrated_values(model, after, rows, circle, shown, (spread * left, expected * left))
    node_step = float(band.nodes[1] - band.nodes[0])
    _bend_through(values["boundaries"], boundary, column, row, node_step, rows)
    return values


def _band_with_room(
    scan: Scan, frame: Frame, bscan: int, column: np.ndarray, row: np.ndarray
) -> tuple[Band, np.ndarray]:
    """A band that is tall enough to hold the clicks, and their heights in it."""
    (band,) = cut_bands(scan, frame, [bscan])
    heights = (row - band.centre[column]) / band.row_step
    above, below = band.zero_row, band.image.shape[1] - band.zero_row
    if heights.min() < _TOP_ROWS - above or heights.max() > below - _BOTTOM_ROWS:
        above = max(above, int(_ROOM_ROWS - heights.min()))
        below = max(below, int(heights.max() + _ROOM_ROWS))
        (band,) = cut_bands(scan, replace(frame, above=above, below=below), [bscan])
    return band, heights


def _drift_and_slip(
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
        among = (1 - _CLICK_NOISE) * among + _CLICK_NOISE * np.eye(len(column))
        return with_nodes @ np.linalg.inv(among), with_nodes

    errors = heights - at_clicks(mean)
    drift = kriging(_DRIFT_UM)[0] @ np.clip(errors, -_DRIFT_ROWS, _DRIFT_ROWS)
    weights, correlations = kriging(_SLIP_UM)
    # A slip does not spread to points that are much surer than the clicked one was.
    ratio = np.minimum(spread[..., None] / at_clicks(spread), _LARGEST_RATIO) ** _RATIO_POWER
    slip = (weights * ratio) @ (errors - at_clicks(drift))
    explained = np.clip((weights * correlations).sum(axis=2), 0, _MOST_EXPLAINED)
    return drift, slip, np.sqrt(1 - explained)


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


def _bend_through(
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
    # The boundaries above a point give way around it.
    for index, place, height in zip(boundary, column, row, strict=True):
        near = slice(max(place - int(2 * step), 0), place + int(2 * step) + 1)
        curves[index, place] = height
        curves[:index, near] = np.minimum(curves[:index, near], curves[index, near])
    # That may have moved an earlier point, so each is set once more.
    for index, place, height in zip(boundary, column, row, strict=True):
        curves[:index, place] = np.minimum(curves[:index, place], height)
        curves[index, place] = height
    curves[:] = np.clip(np.maximum.accumulate(curves, axis=0), 0, rows - 1)
