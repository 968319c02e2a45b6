"""What is written on the canvas: the scan's name, its scales, and where it is most in doubt."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QRectF, Qt
from qtpy.QtWidgets import QWidget

from octlayers.analysis import doubt
from octlayers.analysis.sectors import has_grid
from octlayers.figures import fundus, wording
from octlayers.figures.plots import boundary_colour
from octlayers.figures.scales import FLUID_COLOURS, FLUID_DOUBT, GRADES, PROBABILITY, doubt_scale
from octlayers.figures.scene import Scene
from octlayers.plugin.layers import painting
from octlayers.plugin.layers.canvas import Canvas
from octlayers.plugin.layers.display import Display
from octlayers.plugin.layers.painting import SCALE_HEIGHT, Painter
from octlayers.plugin.state.view import FLUID, SCAN

_NAMED_IN_BSCAN, _NAMED_IN_SCENE = 3, 1
_LENGTHS_UM = np.array([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000])
_LONGEST_BAR = 50  # pixels
_BAR_WIDTH, _STRIP_HEIGHT, _EDGE = 190, 9, 6
_NO_RETINA = (0.5, 0.5, 0.5, 1)
_OWN_SCALES = {"probability": PROBABILITY, "fluid uncertainty": FLUID_DOUBT}
_SEEN_ROWS = 0.25  # a curve that has moved less is not drawn where it was


class Hud(QWidget):
    """Lies over the canvas, and lets the mouse through."""

    def __init__(self, canvas: Canvas) -> None:
        super().__init__(canvas.widget)
        self.canvas = canvas
        self.display: Display | None = None
        self.hint = ""  # what a click would do
        self.stroke: list[Any] = []  # the screen points of a stroke that is being drawn
        self._worst: list[doubt.Spot] | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setAttribute(Qt.WidgetAttribute.WA_NoSystemBackground)
        self.setStyleSheet("background: transparent")
        self.hide()
        canvas.widget.installEventFilter(self)
        canvas.viewer.scene.camera.events.connect(self._look_again)

    def follow(self, display: Display | None) -> None:
        """Describe this scan from now on."""
        self.display, self._worst = display, None
        self.resize(self.canvas.widget.size())
        self.setVisible(display is not None)
        self.update()

    def named_spots(self) -> list[doubt.Spot]:
        """The places that are pointed out: in the B-scan in 2-D, and in the whole scan in 3-D."""
        display = self.display
        if not display or not (result := display.session.result):
            return []
        if not display.scene:
            found = doubt.spots(result, display.focus, _NAMED_IN_BSCAN, display.bscan)
            return doubt.worth_naming(result, found)
        if self._worst is None:
            self._worst = doubt.spots(result, display.focus, _NAMED_IN_SCENE)
        return self._worst

    def scale_bars(self) -> list[tuple[int, float]]:
        """The µm and pixels of a bar across and of one down. None without a measured spacing."""
        if (
            not self.display
            or self.display.is_rotated
            or not np.isfinite(sizes := self.display.session.spacing_um[:0:-1]).all()
        ):
            return []
        corner, opposite = self._on_screen(np.array([0, 1]), np.array([0, 1]))
        per_um = np.abs(opposite - corner) / sizes
        lengths = [
            _LENGTHS_UM[max((_LENGTHS_UM * one < _LONGEST_BAR).sum() - 1, 0)] for one in per_um
        ]
        return [(int(length), length * one) for length, one in zip(lengths, per_um, strict=True)]

    def eventFilter(self, widget: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.resize(event.size())
        return False

    def paintEvent(self, event: Any) -> None:
        display = self.display
        if display is None or SCAN not in display.layers:
            return
        colours = painting.theme_colours(self.canvas.viewer)
        with Painter(self, colours.text, colours.canvas) as painter:
            if display.scene:
                self._paint_scene(painter, display, display.scene)
            elif display.in_view:
                self._paint_bscan(painter, display)
            else:
                return
            if display.session.result:
                self._paint_key(painter, display)
            self._paint_title(painter, display)

    def _look_again(self, _: object = None) -> None:
        self.update()

    def _on_screen(self, rows: Any, columns: Any) -> np.ndarray:
        assert self.display is not None
        return self.canvas.on_screen(self.display.to_world(rows, columns))

    def _paint_title(self, painter: Painter, display: Display) -> None:
        session = display.session
        parts = [session.name, session.laterality]
        if len(session.described.data) > 1:
            parts.append(f"B-scan {display.bscan}")
        if display.stretch != 1:
            parts.append(f"depth stretched {display.stretch:g}:1")
        if np.isnan(session.spacing_um[1:]).any():
            parts.append("scale unknown")
        box = painter.label("  ·  ".join(filter(None, parts)), _EDGE, _EDGE, (0, 0))
        if self.hint and not display.scene:
            painter.label(self.hint, _EDGE, box.bottom() + 3, (0, 0), edge="#ff9800")

    def _paint_key(self, painter: Painter, display: Display) -> None:
        left, top = self.width() - _BAR_WIDTH - 22, self.height() - SCALE_HEIGHT - _EDGE
        if display.style == "confidence":
            box = QRectF(self.width(), top + 14, 0, 0)
            for grade, colour in reversed(GRADES.items()):
                box = painter.label(grade, box.left() - _EDGE, box.top(), (1, 0), edge=colour)
            painter.label("confidence", box.left() - _EDGE, box.top(), (1, 0))
            left = box.left() - _BAR_WIDTH - 110
        if display.style in _OWN_SCALES:
            painter.colour_bar(_OWN_SCALES[display.style], left, top, _BAR_WIDTH)
            left -= _BAR_WIDTH + 30
        if (fluid := display.layers.get(FLUID)) is not None and fluid.visible:
            box = QRectF(self.width(), top - 50, 0, 0)
            for value, (kind, colour) in reversed(list(enumerate(FLUID_COLOURS.items(), 1))):
                text = f"{value} {kind} fluid"
                box = painter.label(text, box.left() - _EDGE, box.top(), (1, 0), edge=colour)
        if not display.scene or display.style in ("uncertainty", "volume"):
            scale = doubt_scale(display.session.need_result())
            painter.colour_bar(scale, left, top, _BAR_WIDTH)

    def _paint_bscan(self, painter: Painter, display: Display) -> None:
        session, height = display.session, self.height()
        columns = session.described.data.shape[2]
        (left, _), (right, _) = self._on_screen(0, np.array([-0.5, columns - 0.5]))
        ends = fundus.end_labels(session.geometry, session.laterality, display.bscan)
        if ends and not display.is_rotated:
            painter.label(ends[0], left + _EDGE, 52, (0, 0))
            painter.label(ends[1], right - _EDGE, 52, (1, 0))
        if bars := self.scale_bars():
            (across, wide), (down, tall) = bars
            x, y = 2 * _EDGE, height - 2 * _EDGE
            painter.label(f"{across} µm", x + wide + 3, y, (0, 0.5))
            painter.label(f"{down} µm", x + 3, y - tall, (0, 0.3))
            corner = [(x, y - tall), (x, y), (x + wide, y)]
            painter.curve(corner, painter.ground, 4)
            painter.curve(corner, width=2)
        if not (result := session.result):
            return
        widths = doubt.widest_um(result, display.focus, display.bscan)
        strip = doubt_scale(result).colours(widths)
        strip[np.isnan(widths)] = _NO_RETINA
        box = QRectF(left, height - _LONGEST_BAR - 4 * _EDGE, right - left, _STRIP_HEIGHT)
        if not display.is_rotated:
            pixels = (strip[None, :: 1 if left < right else -1] * 255).astype(np.uint8)
            painter.drawImage(box.normalized(), painting.as_image(pixels))
        if display.bscan in result.unmoved:
            self._paint_former(painter, display)
        if not result.has_retina[display.bscan].any():
            found = "No retina was found" if result.segmented[display.bscan] else "Not segmented"
            painter.label(found, self.width() / 2, box.top() - 3, (0.5, 1))
        pointers = []
        for spot in self.named_spots():
            top = np.nanmin(result.boundaries[spot.bscan, :, spot.column])
            point, above = self._on_screen(np.array([spot.row, top]), spot.column)
            pointers.append((spot, spot.text, point, max(above[1] - 30, 120)))
        _point_out(painter, pointers)
        if self.stroke:
            painter.curve(self.stroke, "white", 2)

    def _paint_former(self, painter: Painter, display: Display) -> None:
        """Where the boundaries lay before they followed the strokes in other B-scans."""
        result, bscan = display.session.need_result(), display.bscan
        before = result.unmoved[bscan][0]
        before = np.where(np.abs(before - result.boundaries[bscan]) > _SEEN_ROWS, before, np.nan)
        for index in display.view.shown(result.names):
            points = self._on_screen(before[index], np.arange(before.shape[1]))
            painter.curve(points, boundary_colour(index), 1.5, dashed=True)
        text = f"Followed a correction: {wording.move_in_words(result, bscan)}. Dashed: before."
        painter.label(text, _EDGE, 72, (0, 0), edge="#ff9800")

    def _paint_scene(self, painter: Painter, display: Display, scene: Scene) -> None:
        session, on_screen = display.session, self.canvas.on_screen
        result = session.need_result()
        corners = on_screen(scene.corners())
        traces = {index: on_screen(scene.trace(display.bscan, index)) for index in scene.boundaries}
        free = -np.inf
        for index, trace in traces.items():
            if has_grid(scene.geometry):  # a ribbon is the B-scan's trace itself
                painter.curve(trace, boundary_colour(index), 1.0)
            known = trace[np.isfinite(trace).all(axis=1)]
            if len(known) and (end := known[known[:, 0].argmin()])[1] >= free:
                name, edge = result.names[index], boundary_colour(index)
                box = painter.label(name, corners[:, 0].min() - _EDGE, end[1], (1, 0.5), edge)
                painter.curve([(box.right(), end[1]), end], edge, 0.6)
                free = box.bottom() + box.height() / 2
        self._paint_compass(painter, display)
        for spot in self.named_spots():
            point = on_screen(scene.on_surface(spot.bscan, spot.boundary, spot.column))
            text = f"{spot.text}, B-scan {spot.bscan}" if len(result.std) > 1 else spot.text
            _point_out(painter, [(spot, text, point, point[1] - 34)])

    def _paint_compass(self, painter: Painter, display: Display) -> None:
        """The sides of the fundus, as the camera sees them."""
        session = display.session
        labels = fundus.side_labels(session.geometry, session.laterality)
        origin, *tips = self.canvas.on_screen([(0, 0, 0), (-1, 0, 0), (0, 0, 1)])
        centre = np.array([78, self.height() - 44])
        for tip, sides in zip(tips, (("superior", "inferior"), ("right", "left")), strict=True):
            arm = (tip - origin) / max(float(np.linalg.norm(tip - origin)), 1e-9)
            painter.curve([centre - 16 * arm, centre + 16 * arm])
            for side, way in zip(sides, (arm, -arm), strict=True):
                x, y = centre + 18 * way
                painter.label(labels[side], x, y, (0.5 - way[0] / 2, 0.5 - way[1] / 2))


def _point_out(painter: Painter, pointers: list[tuple[doubt.Spot, str, Any, float]]) -> None:
    """Ring each spot at its point, and put its text at its height or else above the others."""
    labels: list[tuple[str, Any, str]] = []
    for spot, text, point, y in pointers:
        if not painter.room.contains(*point):
            continue
        box, colour = painter.label_box(text, point[0], y, (0.5, 1)), boundary_colour(spot.boundary)
        while any(box.intersects(other) for _, other, _ in labels):
            box.translate(0, -box.height() - 5)
        painter.curve([(point[0], box.bottom()), point], colour)
        painter.ring(*point)
        labels.append((text, box, colour))
    for text, box, colour in labels:
        painter.label(text, box.left(), box.top(), (0, 0), edge=colour)
