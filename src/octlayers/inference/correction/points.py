"""Add the user's points to a result, and take them back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.inference.correction.revision import Reviser
from octlayers.model.loading import ModelLike, load_model

_SAME_PLACE = 2  # columns within which a new point supersedes an old one


def correct(
    scan: Scan,
    result: Segmentation,
    points: Iterable[Sequence[float]],
    *,
    model: ModelLike = None,
) -> Segmentation:
    """Return a new result whose boundaries pass through ``points`` and all earlier corrections.

    Only the surroundings of a point move, and by an amount in keeping with its distance from
    the curve.

    Parameters
    ----------
    points
        Each is (B-scan, boundary index, column, row). A point supersedes earlier ones
        at the same place, and those that would have to cross it.
    model
        The result's model, if it is neither bundled nor loaded in this process. Without it, the
        boundaries around a point move without a second look at the image.
    """
    reviser = _reviser(scan, result, model)
    with single_threaded_blas():
        for point in _checked_points(points, result):
            kept = result.corrections[~_superseded(result.corrections, point)]
            result = reviser.with_point(result, np.vstack([kept, point]))
    return result.with_current_notes()


def remove_corrections(
    scan: Scan, result: Segmentation, indices: Iterable[int], *, model: ModelLike = None
) -> Segmentation:
    """Return a result without the rows ``indices`` of its ``corrections``.

    Their B-scans go back to how they were segmented, and the other points there are made again.
    ``model`` is as in ``correct``.
    """
    points = result.corrections
    removed = np.zeros(len(points), bool)
    for index in indices:
        if not isinstance(index, int | np.integer) or not -len(points) <= index < len(points):
            raise InputError(f"There is no correction {index}: this result has {len(points)}.")
        removed[index] = True
    reviser, touched = _reviser(scan, result, model), np.isin(points[:, 0], points[removed, 0])
    with single_threaded_blas():
        for bscan in np.unique(points[removed, 0]):
            result = reviser.without_points(result, int(bscan))
    again = correct(scan, result, points[touched & ~removed], model=model)
    return again.replace(corrections=points[~removed])


def reset_bscan(
    scan: Scan, result: Segmentation, bscan: int, *, model: ModelLike = None
) -> Segmentation:
    """Return a result in which a B-scan is as it was segmented, without points or paint."""
    if bscan not in range(len(result.boundaries)):
        last = len(result.boundaries) - 1
        raise InputError(f"There is no B-scan {bscan}: they run from 0 to {last}.")
    indices = np.flatnonzero(result.corrections[:, 0] == bscan).tolist()
    result = result.replace(fluid=result.fluid and result.fluid.with_paint({bscan: None}))
    return remove_corrections(scan, result, indices, model=model)


def _reviser(scan: Scan, result: Segmentation, model: ModelLike) -> Reviser:
    result.check()
    check_match(scan, result)
    return Reviser(scan, result, None if model is None else load_model(model))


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
