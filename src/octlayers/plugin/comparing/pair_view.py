"""Two visits' matching B-scans, with the change along them. It lies over napari's canvas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QWidget

from octlayers.analysis.change.outcome import Change
from octlayers.figures import lettering
from octlayers.figures.change import side_by_side
from octlayers.figures.plots import boundary_colour
from octlayers.figures.scales import CHANGE
from octlayers.plugin.layers import painting
from octlayers.plugin.layers.painting import Painter
from octlayers.plugin.notices import notifying
from octlayers.plugin.state.session import Session
from octlayers.plugin.state.view import STRETCH
from octlayers.plugin.widgets import forms
from octlayers.plugin.workspace import Workspace

_GAP, _CAPTION, _PROFILE = 4, 18, 150  # pixels
_NOISE_COLOUR = "#6f7480"
_WIDEST_ASPECT = 1.1  # of height to width. A narrow picture may be stretched to this, to be seen.


class PairView(QWidget):
    """Follows napari's slider. A double click reports the visit, 0 or 1, and the column."""

    def __init__(self, workspace: Workspace, opened: Callable[[int, int], object]) -> None:
        super().__init__(workspace.canvas.widget)
        self.workspace, self._opened = workspace, opened
        self.setAttribute(Qt.WidgetAttribute.WA_NoMousePropagation)
        self.setToolTip("Double-click a B-scan to correct it")
        self.stacked = False
        self._shown: tuple[Change, Sequence[Session], str] | None = None
        forms.listen(self, workspace.moved, self._repaint)
        forms.listen(self, workspace.viewer.canvas.events.size, self._repaint)
        self.hide()

    def show_change(self, change: Change, sessions: Sequence[Session], layer: str) -> None:
        """Cover the canvas. The first of the ``sessions`` must be the workspace's current one."""
        self._shown = change, sessions, layer
        self.show()
        self.raise_()
        self._repaint()

    def put_away(self) -> None:
        """Give the canvas back."""
        self._shown = None
        self.hide()

    def boxes(self) -> list[Any]:
        """Where the two B-scans are drawn, and the profile."""
        assert self._shown is not None
        result, across = self._shown[0].before, 1 if self.stacked else 2
        width = (self.width() - _GAP * (across + 1)) / across
        _, rows, columns = result.scan_shape
        aspect = STRETCH * rows * result.row_um / (columns * result.column_um)
        room = (self.height() - _PROFILE - _CAPTION) * across / 2 - _CAPTION - _GAP
        height = max(min(room, width * max(aspect, _WIDEST_ASPECT)), 1)
        used = (height + _CAPTION + _GAP) * 2 / across + _PROFILE + _CAPTION
        first = QRectF(_GAP, (self.height() - used) / 2 + _CAPTION, width, height)
        step = (0, height + _CAPTION + _GAP) if self.stacked else (width + _GAP, 0)
        second = first.translated(*step)
        return [
            first,
            second,
            QRectF(second.left(), second.bottom() + _CAPTION + _GAP, width, _PROFILE - _GAP),
        ]

    def paintEvent(self, event: Any) -> None:
        display = self.workspace.current
        if self._shown is None or display is None or display.session is not self._shown[1][0]:
            return
        (change, sessions, layer), bscan = self._shown, display.bscan
        colours = painting.theme_colours(self.workspace.viewer)
        sides = side_by_side.sides(change, [one.scan for one in sessions], bscan)
        *boxes, profile = self.boxes()
        with Painter(self, colours.text, colours.panel) as painter:
            painter.fillRect(self.rect(), painter.ground)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            for session, side, box in zip(sessions, sides, boxes, strict=True):
                name = lettering.shortened(session.name, box.width() / 26)
                painter.label(f"{name}: {side.caption}", box.left(), box.top(), (0, 1))
                _paint_side(painter, side, box)
            _paint_profile(painter, change, layer, bscan, profile)

    def wheelEvent(self, event: Any) -> None:
        if display := self.workspace.current:
            bscan = display.bscan + int(np.sign(event.angleDelta().y()))
            self.workspace.go_to(int(np.clip(bscan, 0, len(display.session.geometry) - 1)))

    @notifying()
    def mouseDoubleClickEvent(self, event: Any) -> None:
        x, y = event.pos().x(), event.pos().y()
        for visit, box in enumerate(self.boxes()[:2] if self._shown else ()):
            if self._shown and box.contains(x, y):
                columns = self._shown[0].map_um.shape[2]
                self._opened(visit, min(int((x - box.left()) / box.width() * columns), columns - 1))

    def _repaint(self) -> None:
        self.setGeometry(self.parentWidget().rect())
        self.update()


def _paint_side(painter: Painter, side: side_by_side.Side, box: Any) -> None:
    rows, columns, _ = side.pixels.shape
    painter.fillRect(box, Qt.GlobalColor.black)
    painter.drawImage(box, painting.as_image(side.pixels))
    x = box.left() + (np.arange(columns) + 0.5) / columns * box.width()
    step = max(int(columns / box.width()), 1)
    for index, curve in enumerate(side.curves):
        y = box.top() + (curve + 0.5).clip(0, rows) / rows * box.height()
        painter.curve(np.column_stack([x, y])[::step], boundary_colour(index), 0.8)


def _paint_profile(painter: Painter, change: Change, layer: str, bscan: int, box: Any) -> None:
    """Under the second B-scan, column for column, between the lines of its interval."""
    at = change.layers.index(layer), bscan
    values, halves = change.map_um[at], change.map_interval_um[at]
    reach = CHANGE.high * 2 ** np.ceil(
        np.log2(np.nanmax(np.abs(values), initial=CHANGE.high) / CHANGE.high)
    )
    x = box.left() + (np.arange(len(values)) + 0.5) / len(values) * box.width()
    for curve, colour in (
        (0 * x, _NOISE_COLOUR),
        (halves, _NOISE_COLOUR),
        (-halves, _NOISE_COLOUR),
        (values, None),
    ):
        y = box.center().y() - np.clip(curve / reach, -1, 1) * box.height() / 2
        painter.curve(np.column_stack([x, y]), colour)
    painter.label(
        f"Change of {layer}; the grey lines bound the noise", box.left(), box.top(), (0, 1)
    )
    painter.label(f"+{reach:.0f} µm", box.left(), box.top(), (0, 0))
    painter.label(f"−{reach:.0f} µm", box.left(), box.bottom(), (0, 1))
