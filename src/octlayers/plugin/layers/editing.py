"""Read what the user does with napari's own tools: to our layers, and by drawing."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.utils.notifications import show_info
from qtpy.QtCore import QTimer

from octlayers.core.errors import InputError
from octlayers.core.segmentation import Segmentation
from octlayers.plugin.layers.display import Display
from octlayers.plugin.notices import input_warnings, notifying
from octlayers.plugin.state.view import BOUNDARIES, FLUID

_MOVED_ROWS = 0.2  # a vertex further than this from its curve was dragged
_LINES = ("path", "line", "polyline")


def watch(display: Display, role: str) -> None:
    """Turn edits of the boundaries or the corrections layer into changes of the result."""
    layer = display.layers[role]
    handle = _paths_edited if role == BOUNDARIES else _points_edited

    def edited(event: Any) -> None:
        result, action = display.session.result, str(event.action)
        if display.busy or result is None or action not in ("changed", "removed", "added"):
            return
        indices = list(event.data_indices)

        def later() -> None:
            if display.session.result is result and display.layers.get(role) is layer:
                handle(display, layer, action, indices)

        QTimer.singleShot(0, later)  # napari needs the layer as it is until its tool returns

    layer.events.data.connect(edited)


def watch_fluid(display: Display) -> None:
    """Turn paint on the fluid layer into an edit of the result."""
    layer: Any = display.layers[FLUID]
    session = display.session

    def painted() -> None:
        if not display.busy:
            QTimer.singleShot(0, take)

    def take() -> None:
        result = session.result
        if layer not in display.layers.values() or result is None or result.fluid is None:
            return
        with input_warnings() as told, notifying():
            session.paint_fluid(layer.data)
        for text in told:
            show_info(text)
        if session.result is result:
            display.restore_fluid()

    for event in (layer.events.paint, layer.events.data):
        event.connect(painted)
    # There is one history for points and paint, and napari's own would bypass it.
    for key, step in (("Control-Z", session.undo), ("Control-Shift-Z", session.redo)):
        layer.bind_key(key, lambda _, step=step: step(), overwrite=True)


def _paths_edited(display: Display, layer: Any, action: str, indices: list[int]) -> None:
    """A dragged vertex is a correction. The layer shows nothing that the result does not hold."""
    result = display.session.need_result()
    if action == "removed":
        display.restore()
    elif action == "changed":
        present = [index for index in indices if index < layer.nshapes]
        bscans, points = dragged_points(layer, present, result)
        with notifying():
            if points:
                display.session.correct(points)
        display.restore(sorted(bscans))


def _points_edited(display: Display, layer: Any, action: str, indices: list[int]) -> None:
    """Deleting a point takes its correction back, and deleting an end its whole stroke."""
    result = display.session.need_result()
    left = {tuple(point) for point in np.asarray(layer.data).tolist()}
    places, marks = list(map(tuple, result.corrections[:, [0, 3, 2]].tolist())), result.marks
    gone = [mark for mark in marks if not left.issuperset(places[end] for end in mark.ends)]
    shown = sum(len(mark.ends) for mark in marks)
    with notifying():
        if len(layer.data) < shown:
            display.session.remove([index for mark in gone for index in mark.indices])
        elif gone or len(layer.data) > shown:
            show_info("Points can only be deleted here. Make them on the Correct tab.")
    if display.session.result is result:
        display.restore([])


def dragged_points(
    layer: Any, shapes: Iterable[int], result: Segmentation
) -> tuple[set[int], list[tuple[int, int, float, float]]]:
    """The B-scans of edited paths, and a correction wherever a vertex left its curve."""
    bscans, points, paths = set(), [], layer.data
    last_bscan, last_row, last_column = np.array(result.scan_shape) - 1
    for index in shapes:
        path, name = paths[index], layer.features["boundary"].iloc[index]
        bscan = round(float(path[0, 0]))
        if name not in result.names or not 0 <= bscan <= last_bscan:
            continue
        bscans.add(bscan)
        boundary = result.names.index(name)
        curve = result.boundaries[bscan, boundary]
        distance = np.nan_to_num(
            np.abs(path[:, 1] - np.interp(path[:, 2], np.arange(len(curve)), curve))
        )
        if (
            0 < (distance > _MOVED_ROWS).sum() <= max(len(path) // 4, 1)
        ):  # more is the whole path moved
            _, row, column = map(float, path[distance.argmax()])
            points.append(
                (bscan, boundary, np.clip(column, 0, last_column), np.clip(row, 0, last_row))
            )
    return bscans, points


def drawn_curves(layer: Any, image: Any, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The lines of a Shapes layer as (B-scans, columns) rows of the scan layer ``image``.

    A line takes its name from the feature "boundary", or else from the layer. Several lines
    that overlap under one name are numbered from the top.
    """
    bscans, _, columns = shape
    lines: dict[tuple[str, int], list[np.ndarray]] = {}
    names = (
        layer.features["boundary"] if "boundary" in layer.features else [layer.name] * layer.nshapes
    )
    for path, kind, name in zip(layer.data, layer.shape_type, names, strict=True):
        if kind not in _LINES:
            continue
        if layer.ndim < 3 and bscans > 1:
            raise InputError(
                f"The layer {layer.name} is 2-D, so its lines belong to no one B-scan."
            )
        points = np.array([image.world_to_data(layer.data_to_world(point)) for point in path])
        bscan = round(points[0, 0]) if points.shape[1] == 3 else 0
        rows, places = points[np.argsort(points[:, -1]), -2:].T
        if 0 <= bscan < bscans:
            curve = np.interp(np.arange(columns), places, rows, np.nan, np.nan)
            if np.isfinite(curve).any():
                lines.setdefault((str(name), bscan), []).append(curve)

    curves: dict[str, np.ndarray] = {}
    for (name, bscan), own in lines.items():
        drawn = np.isfinite(own)
        shared_columns, shortest = (drawn.sum(axis=0) > 1).sum(), drawn.sum(axis=1).min()
        stacked = shared_columns > shortest / 2
        for number, curve in enumerate(sorted(own, key=np.nanmean), 1):
            target = curves.setdefault(
                f"{name} {number}" if stacked else name,
                np.full((bscans, columns), np.nan, np.float32),
            )
            target[bscan] = np.where(np.isnan(curve), target[bscan], curve)
    return curves
