"""The fundus, to scale and upright, with the scan's lines and values laid over it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPixmap, QTransform
from qtpy.QtWidgets import QSizePolicy, QWidget

from octlayers.analysis.doubt import Spot
from octlayers.analysis.sectors import ETDRS_RADII_UM, has_grid
from octlayers.core.geometry import ASSUMED, Geometry
from octlayers.core.scan import Scan
from octlayers.figures import fundus
from octlayers.plugin.layers import painting
from octlayers.plugin.layers.painting import SCALE_HEIGHT, Painter
from octlayers.plugin.notices import notifying
from octlayers.plugin.widgets import forms
from octlayers.plugin.workspace import Workspace

_LINE_COLOUR = "#00e676"
_CIRCLE_POINTS = 90
_LEAST_GAP = 5  # pixels between the lines that are drawn; more would hide the fundus
_LETTER, _LINE = 6, 16  # about the width and the height of the labels' letters


class FundusView(QWidget):
    """Reports the B-scan and column under a click, and under a drag if ``follows_drags``."""

    def __init__(
        self, workspace: Workspace, clicked: Callable[[float, float], object], follows_drags: bool
    ) -> None:
        super().__init__()
        self.workspace, self._clicked, self._follows_drags = workspace, clicked, follows_drags
        self.setMinimumSize(150, 150)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.geometry_shown: Geometry | None = None
        self.chart: fundus.Chart | None = None
        self.background: fundus.Picture | None = None
        self.labels: dict[str, str] = {}
        self._scan: Scan | None = None
        self._overlay: fundus.Picture | None = None
        self._spots: Sequence[Spot] = ()
        self._fovea: np.ndarray | None = None
        self._bounds = np.zeros((2, 2))
        self._still: Any = None  # all but the current B-scan's line
        forms.listen(self, workspace.moved, self._moved)

    def show_scan(
        self,
        chart: fundus.Chart | None = None,
        spots: Sequence[Spot] = (),
        fovea_um: tuple[float, float] | None = None,
        overlay: fundus.Picture | None = None,
    ) -> None:
        """Draw the current scan with any values, doubtful ``spots`` and ETDRS grid.

        ``overlay`` is the values' picture, if they are coloured in a way of their own.
        """
        session = self.workspace.session
        before, self.geometry_shown = self.geometry_shown, session.geometry if session else None
        self.chart = self._overlay = self._fovea = self._still = None
        self.update()
        if not session or not (geometry := self.geometry_shown):
            return
        if session.scan is not self._scan or not before or before.as_dict() != geometry.as_dict():
            self._scan = session.scan
            self.background = fundus.background(session.scan, geometry) if session.scan else None
        if chart and has_grid(geometry):
            self.chart, self._overlay = chart, overlay or fundus.overlay(geometry, chart)
        self.labels, self._spots = fundus.side_labels(geometry, session.laterality), spots
        places = self._lines().reshape(-1, 2)
        if fovea_um is not None:
            self._fovea = np.array(fovea_um)
            places = np.vstack([places, self._fovea + [[-1], [1]] * np.array(ETDRS_RADII_UM[-1])])
        if self.background and not has_grid(geometry):
            rows, columns, _ = self.background.pixels.shape
            places = np.array([[0, 0, 1], [rows, columns, 1]]) @ self.background.to_fundus.T
        self._bounds = np.array([places.min(axis=0), places.max(axis=0)])

    def on_screen(self, places_um: Any) -> np.ndarray:
        """The widget's (..., 2) points at places on the fundus."""
        centre, factor = self._mapping()
        return np.asarray(centre + (places_um - self._bounds.mean(axis=0)) * factor)

    def mousePressEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._report(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._follows_drags and event.buttons() & Qt.MouseButton.LeftButton:
            self._report(event)

    def paintEvent(self, event: Any) -> None:
        display = self.workspace.current
        if self.geometry_shown is None or display is None:
            return
        colours = painting.theme_colours(self.workspace.viewer)
        key = (self.size(), self.devicePixelRatioF(), colours)
        if self._still is None or self._still[0] != key:
            picture = QPixmap(self.size() * self.devicePixelRatioF())
            picture.setDevicePixelRatio(self.devicePixelRatioF())
            picture.fill(QColor(colours.panel))
            with Painter(picture, colours.text, colours.panel) as painter:
                painter.room = QRectF(self.rect())
                self._paint_still(painter, self.geometry_shown)
            self._still = key, picture
        with Painter(self, colours.text, colours.panel) as painter:
            painter.drawPixmap(0, 0, self._still[1])
            if display.bscan < len(self.geometry_shown):
                line = self.on_screen(self._lines()[display.bscan])
                painter.curve(line, _LINE_COLOUR, 2)
                way = (line[-1] - line[-2]) / max(float(np.linalg.norm(line[-1] - line[-2])), 1e-9)
                barbs = line[-1] - 7 * way + np.outer([4, -4], (way[1], -way[0]))
                painter.curve([barbs[0], line[-1], barbs[1]], _LINE_COLOUR, 2)

    def _moved(self) -> None:
        self.update()

    def _area(self) -> np.ndarray:
        return np.array([self.width(), self.height() - (SCALE_HEIGHT if self.chart else 0)], float)

    def _mapping(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle of the picture, and the pixels per µm to the right and up."""
        size = np.maximum(np.ptp(self._bounds, axis=0), 1)
        room = self._area() - (2 * _LETTER * len(self.labels["right"]) + 12, 2 * _LINE)
        return self._area() / 2, (room / size).min() * np.array([1, -1])

    def _lines(self) -> np.ndarray:
        geometry = self.geometry_shown
        assert geometry is not None
        count = _CIRCLE_POINTS if geometry.layout == "circle" else 2
        return geometry.points_um(np.linspace(0, geometry.columns - 1, count))

    @notifying()
    def _report(self, event: Any) -> None:
        point = np.array([event.pos().x(), event.pos().y()])
        if self.geometry_shown is not None and point[1] < self._area()[1]:
            centre, factor = self._mapping()
            place = self._bounds.mean(axis=0) + (point - centre) / factor
            self._clicked(*self.geometry_shown.locate(place))

    def _paint_still(self, painter: Painter, geometry: Geometry) -> None:
        width, height = self._area()
        painter.setClipRect(QRectF(0, 0, width, height))
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        for picture in filter(None, (self.background, self._overlay)):
            corners = np.array([[-0.5, -0.5, 1], [-0.5, 0.5, 1], [0.5, -0.5, 1]])
            origin, right, down = self.on_screen(corners @ picture.to_fundus.T)
            painter.setTransform(QTransform(*(right - origin), *(down - origin), *origin))
            painter.drawImage(QPointF(0, 0), painting.as_image(picture.pixels))
            painter.resetTransform()
        if self._fovea is None:
            self._paint_lines(painter)
        else:
            self._paint_grid(painter, self._fovea)
        for spot in self._spots:
            painter.ring(*self.on_screen(geometry.place_um(spot.bscan, spot.column)))
        (left, bottom), (right, top) = self.on_screen(self._bounds)
        painter.label(self.labels["superior"], width / 2, top, (0.5, 1))
        painter.label(self.labels["inferior"], width / 2, min(bottom + _LINE, height), (0.5, 1))
        painter.label(self.labels["left"], left - 2, height / 2, (1, 0.5))
        painter.label(self.labels["right"], right + 2, height / 2, (0, 0.5))
        if geometry.scale == ASSUMED:
            painter.label("not to scale", 0, height, (0, 1))
        elif self._fovea is None:
            length = 1000 * self._mapping()[1][0]
            box = painter.label("1 mm", 0, height - 5, (0, 1))
            painter.curve([(3, box.bottom() + 2), (3 + length, box.bottom() + 2)], width=2)
        painter.setClipping(False)
        if self.chart:
            bar = min(width - 36, 220)
            painter.colour_bar(self.chart.scale, (width - bar) / 2, height, bar)

    def _paint_lines(self, painter: Painter) -> None:
        """Each B-scan's course. Close ones are thinned out, and they are faint over values."""
        colour, last = QColor(_LINE_COLOUR), None
        colour.setAlphaF(0.22 if self.chart else 0.55)
        for line in self.on_screen(self._lines()):
            if last is None or np.abs(line - last).max() >= _LEAST_GAP:
                painter.curve(last := line, colour, 0.7)

    def _paint_grid(self, painter: Painter, centre: np.ndarray) -> None:
        angles = np.linspace(0, 2 * np.pi, _CIRCLE_POINTS)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        for radius in ETDRS_RADII_UM:
            painter.curve(self.on_screen(centre + radius * circle), "white")
        for way in np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]) / np.sqrt(2):
            painter.curve(self.on_screen(centre + np.outer(ETDRS_RADII_UM, way)), "white")
