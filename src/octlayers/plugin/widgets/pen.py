"""Turn deliberate clicks and strokes on a B-scan into corrections.

Plain drags pan and double-clicks zoom, as everywhere in napari. So a stroke needs Shift, and a
click counts only once it can no longer become a double-click.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QApplication

from octlayers.core.strokes import Mark
from octlayers.inference.correction import picking
from octlayers.plugin.layers.display import Display
from octlayers.plugin.notices import notifying
from octlayers.plugin.workspace import Workspace

_SLACK = 4  # screen pixels that a click may wander before it is a drag
_ON_POINT = 9  # and within which it is on one of the user's points
_LEFT, _RIGHT = 1, 2
_HINT = "Editing: click, or Shift+drag to redraw. Right-click a point or a stroke to delete it."


class Pen(QObject):
    """Does nothing until it is ``switch``ed on."""

    def __init__(self, workspace: Workspace, parent: QObject) -> None:
        super().__init__(parent)
        self.workspace, self.is_on = workspace, False
        self._waiting: tuple[np.ndarray, Callable[[], None]] | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.finish)
        viewer, pressed, doubled = workspace.viewer, self._pressed, self._doubled
        viewer.mouse_drag_callbacks.append(pressed)
        viewer.mouse_double_click_callbacks.append(doubled)

        def release() -> None:
            viewer.mouse_drag_callbacks.remove(pressed)
            viewer.mouse_double_click_callbacks.remove(doubled)
            workspace.hud.hint = ""

        self.destroyed.connect(lambda *_: release())

    @property
    def is_waiting(self) -> bool:
        """Whether a click has yet to prove that it is no double-click."""
        return self._waiting is not None

    def switch(self, on: bool) -> None:
        """Start or stop editing."""
        if on != self.is_on:
            self.is_on, self.workspace.hud.hint = on, _HINT if on else ""
            self.workspace.hud.update()

    def finish(self) -> None:
        """Apply the click that is waiting, if any."""
        waiting, self._waiting = self._waiting, None
        if waiting:
            with notifying():
                waiting[1]()

    def _doubled(self, viewer: Any, event: Any) -> None:
        self._waiting = None

    def _pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        if self._waiting and np.abs(start - self._waiting[0]).max() <= _SLACK:
            self._waiting = None  # the second half of a double-click
            return
        self.finish()
        display, active = self.workspace.current, viewer.layers.selection.active
        keys, button = {key.name for key in event.modifiers}, event.button
        if not (self.is_on and display and display.session.result and display.in_view):
            return
        if (active and active.mode != "pan_zoom") or keys - {"Shift"}:
            return
        bscan, screen, places = display.bscan, [start], [display.to_pixel(event.position)]
        drawing, hud = bool(keys) and button == _LEFT, self.workspace.hud
        yield
        reach, held = 0, drawing
        while True:
            reach = max(reach, np.abs(event.pos - start).max())
            held = held and "Shift" in event.modifiers  # without it napari pans, so the stroke ends
            if held:
                screen.append(np.array(event.pos))
                places.append(display.to_pixel(event.position))
            hud.stroke = screen if drawing and event.type == "mouse_move" else []
            hud.update()
            if event.type != "mouse_move":
                break
            yield
        dragged = reach > _SLACK
        with notifying():
            if dragged and len(places) > 1 and display.bscan == bscan:
                self._redraw(display, np.array(places))
            elif not dragged and button == _RIGHT:
                self._delete(display, start)
            elif not dragged and button == _LEFT:
                self._waiting = start, lambda: self._click(display, bscan, places[0])
                self._timer.start(QApplication.doubleClickInterval())

    def _click(self, display: Display, bscan: int, place: np.ndarray) -> None:
        result = display.session.result
        if result and display is self.workspace.current:
            for row, column in picking.within(result, place[None]).tolist():
                boundary = _boundary(display, bscan, column, row)
                point = (bscan, boundary, column, row)
                display.session.correct([point], neighbours=self.workspace.neighbours)

    def _redraw(self, display: Display, places: np.ndarray) -> None:
        if len(places := picking.within(display.session.need_result(), places)):
            boundary = _boundary(display, display.bscan, places[0, 1], places[0, 0])
            points = picking.along_stroke(display.bscan, boundary, places)
            display.session.correct(points, stroke=True, neighbours=self.workspace.neighbours)

    def _delete(self, display: Display, point: np.ndarray) -> None:
        def distance(mark: Mark) -> float:
            places = display.to_world(mark.line, np.r_[mark.span])
            return np.linalg.norm(self.workspace.canvas.on_screen(places) - point, axis=1).min()

        own = [mark for mark in display.session.need_result().marks if mark.bscan == display.bscan]
        if own and distance(nearest := min(own, key=distance)) <= _ON_POINT:
            display.session.remove(nearest.indices)


def _boundary(display: Display, bscan: int, column: float, row: float) -> int:
    """The picked boundary, or else the nearest that is shown."""
    result = display.session.need_result()
    if display.view.picked in result.names:
        return result.names.index(display.view.picked)
    return picking.nearest_boundary(result, bscan, column, row, display.focus)
