"""Add the user's points and strokes to a result, and take them back."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.core.strokes import Mark, strokes_left
from octlayers.inference.correction.neighbours import within_reach
from octlayers.inference.correction.revision import Reviser
from octlayers.model.loading import ModelLike, load_model

STROKE_STEP = 3  # columns: the points of a stroke lie at most this far apart
_SAME_PLACE = 2  # columns within which a new point supersedes an old one
_CLEARED_UM = 100.0  # and how far around it an old stroke on its boundary makes way


def correct(
    scan: Scan,
    result: Segmentation,
    points: Iterable[Sequence[float]],
    *,
    model: ModelLike = None,
    stroke: bool = False,
    neighbours: bool = False,
) -> Segmentation:
    """Return a new result whose boundaries pass through ``points`` and all earlier corrections.

    Only the surroundings of a point move, and by an amount in keeping with its distance from
    the curve. Another boundary moves only where it is unsure, or is in the way.

    Parameters
    ----------
    points
        Each is (B-scan, boundary index, column, row). A point supersedes earlier ones
        at the same place, and those that would have to cross it.
    model
        The result's model, if it is neither bundled nor loaded in this process. Without it, the
        boundaries around a point move without a second look at the image.
    stroke
        The points on one boundary of one B-scan are a line, which it follows all the way. That
        takes no longer than one point.
    neighbours
        In a raster, the B-scans within 0.45 mm follow too, where they look alike and seem to have
        made the same mistake. The result's ``unmoved`` says which did.
    """
    reviser, array = _reviser(scan, result, model), _checked_points(points, result)
    before, groups = result, _strokes_of(array) if stroke else array[:, None]
    with single_threaded_blas():
        result = reviser.on_their_own(result, bscans := set(array[:, 0].astype(int).tolist()))
        for own in groups:
            mark = Mark.of(own, bool(neighbours))
            result = reviser.with_mark(_without(result, _superseded(result, mark)), mark)
        result = reviser.following(result, _affected(bscans, before, result))
    return result.with_current_notes()


def with_marks(
    scan: Scan, result: Segmentation, marks: Iterable[Mark], model: ModelLike
) -> Segmentation:
    """Make the marks of an earlier result again, in B-scans that have none.

    Every B-scan then follows the strokes beside it, whether they are these or its own result's.
    """
    reviser, every = _reviser(scan, result, model), range(len(result.boundaries))
    with single_threaded_blas():
        result = reviser.on_their_own(result, every)
        for mark in marks:
            result = reviser.with_mark(result, mark)
        result = reviser.following(result, _affected(every, result))
    return result.with_current_notes()


def remove_corrections(
    scan: Scan, result: Segmentation, indices: Iterable[int], *, model: ModelLike = None
) -> Segmentation:
    """Return a result without the rows ``indices`` of its ``corrections``.

    Their B-scans go back to how they were segmented, and the other points there are made again.
    What had followed them in other B-scans goes back too.
    ``model`` is as in ``correct``.
    """
    points = result.corrections
    removed = np.zeros(len(points), bool)
    for index in indices:
        if not isinstance(index, int | np.integer) or not -len(points) <= index < len(points):
            raise InputError(f"There is no correction {index}: this result has {len(points)}.")
        removed[index] = True
    reviser, before, left = _reviser(scan, result, model), result, _without(result, removed)
    bscans = set(points[removed, 0].astype(int).tolist())
    with single_threaded_blas():
        result = reviser.on_their_own(result, bscans)
        for bscan in sorted(bscans):
            result = reviser.without_points(result, bscan)
        for mark in left.marks:
            if mark.bscan in bscans:
                result = reviser.with_mark(result, mark)
        result = reviser.following(result, _affected(bscans, before))
    return result.with_current_notes().replace(corrections=left.corrections, strokes=left.strokes)


def reset_bscan(
    scan: Scan, result: Segmentation, bscan: int, *, model: ModelLike = None
) -> Segmentation:
    """Return a result without a B-scan's points and paint.

    That B-scan is then as it was segmented, unless it follows a stroke in another.
    """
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


def _strokes_of(points: np.ndarray) -> list[np.ndarray]:
    """The points of each boundary and B-scan from left to right, with their wider gaps filled."""
    lines: dict[tuple[float, float], dict[float, float]] = {}
    for bscan, boundary, column, row in points.tolist():
        lines.setdefault((bscan, boundary), {})[column] = row
    strokes = []
    for place, line in lines.items():
        given, rows = np.array(sorted(line.items())).T
        between = (np.arange(start, end, STROKE_STEP) for start, end in pairwise(given))
        columns = np.concatenate([*between, given[-1:]])
        parts = np.broadcast_arrays(*place, columns, np.interp(columns, given, rows))
        strokes.append(np.column_stack(parts))
    return strokes


def _superseded(result: Segmentation, mark: Mark) -> np.ndarray:
    """Which corrections lie where a new mark does, on its boundary or on the wrong side of it."""
    bscans, boundaries, columns, rows = result.corrections.T
    away = np.maximum(mark.columns[0] - columns, columns - mark.columns[-1])
    is_same = boundaries == mark.boundary
    below = rows - np.interp(columns, mark.columns, mark.rows)
    gone = (away <= _SAME_PLACE) & (is_same | ((boundaries - mark.boundary) * below < 0))
    for own in (list(old.indices) for old in result.marks if len(old.indices) > 1):
        gone[own] |= is_same[own] & (away[own] * result.column_um <= _CLEARED_UM)
    return np.asarray(gone & (bscans == mark.bscan))


def _without(result: Segmentation, gone: np.ndarray) -> Segmentation:
    """The result without the record of some corrections. Its boundaries stay as they are."""
    strokes = tuple(strokes_left(result.marks, gone, result.names))
    return result.replace(corrections=result.corrections[~gone], strokes=strokes)


def _affected(bscans: Iterable[int], *results: Segmentation) -> set[int]:
    """Some B-scans, and all that their strokes in any of the results may move or have moved."""
    sources = {stroke.bscan for result in results for stroke in result.strokes if stroke.spreads}
    if not sources:
        return set()
    result, found = results[0], set(bscans)
    reached = {source: within_reach(result, source) for source in sources}
    # A B-scan that has moved may be out of reach by now, if the spacing was restated.
    stranded = set(result.unmoved).difference(*reached.values())
    return found.union(stranded, *(reached[source] for source in found & sources))
