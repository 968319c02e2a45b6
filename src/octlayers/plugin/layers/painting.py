"""Qt's painting, for what must follow the B-scan faster than Matplotlib can."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPolygonF

from octlayers.figures.scales import Scale
from octlayers.inference.stages.calibrated import runs

SCALE_HEIGHT = 38  # of a colour bar with its label and its marks
_FONT_PIXELS = 12


@dataclass(frozen=True)
class Colours:
    """Those of a napari theme, as hexadecimal text."""

    text: str
    panel: str
    canvas: str


def theme_colours(viewer: Any) -> Colours:
    """The colours of the viewer's theme."""
    return _colours_of(viewer.theme)


@lru_cache
def _colours_of(name: str) -> Colours:
    theme = get_theme(name)
    parts = (theme.text, theme.background, theme.canvas)
    return Colours(*("#{:02x}{:02x}{:02x}".format(*part.as_rgb_tuple()[:3]) for part in parts))


def as_image(pixels: np.ndarray) -> Any:
    """A Qt image of (rows, columns, 4) uint8."""
    rows, columns, _ = pixels.shape
    return QImage(
        pixels.tobytes(), columns, rows, 4 * columns, QImage.Format.Format_RGBA8888
    ).copy()


@lru_cache(maxsize=4)
def _ramp(scale: Scale) -> Any:
    return as_image((scale.ramp()[None] * 255).astype(np.uint8))


class Painter(QPainter):
    """Paints on a widget in a theme's colours. Points are (x, y)."""

    def __init__(self, widget: Any, ink: str, ground: str) -> None:
        super().__init__(widget)
        self.ink, self.ground = QColor(ink), QColor(ground)
        self.room = QRectF(widget.rect())
        font = self.font()
        font.setPixelSize(_FONT_PIXELS)
        self.setFont(font)
        self.setRenderHint(QPainter.RenderHint.Antialiasing)

    def label_box(self, text: str, x: float, y: float, anchor: tuple[float, float]) -> Any:
        """Where ``label`` would put a text. It is kept inside the widget."""
        metrics = self.fontMetrics()
        width, height = metrics.horizontalAdvance(text) + 6, metrics.height()
        left = max(min(x - anchor[0] * width, self.room.width() - width), 0)
        top = max(min(y - anchor[1] * height, self.room.height() - height), 0)
        return QRectF(left, top, width, height)

    def label(
        self,
        text: str,
        x: float,
        y: float,
        anchor: tuple[float, float] = (0.5, 0.5),
        edge: str | None = None,
    ) -> Any:
        """Plain text on a patch of ground, of which the shares ``anchor`` lie before x and y."""
        box = self.label_box(text, x, y, anchor)
        self.fillRect(box, self.ground)
        if edge:
            self.setPen(QPen(QColor(edge), 1.5))
            self.drawRect(box)
        self.setPen(self.ink)
        self.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
        return box

    def curve(
        self, points: Any, colour: Any = None, width: float = 1.0, dashed: bool = False
    ) -> None:
        """A line through (count, 2) points, broken where they are NaN."""
        points = np.asarray(points, float)
        style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
        self.setPen(QPen(QColor(colour or self.ink), width, style))
        for run in runs(np.isfinite(points).all(axis=1)):
            self.drawPolyline(QPolygonF([QPointF(*point) for point in points[run].tolist()]))

    def ring(self, x: float, y: float, radius: float = 6) -> None:
        """Mark a place so that it shows on any ground."""
        for colour, width in (("black", 3.2), ("white", 1.4)):
            self.setPen(QPen(QColor(colour), width))
            self.drawEllipse(QPointF(x, y), radius, radius)

    def colour_bar(self, scale: Scale, left: float, top: float, width: float) -> None:
        """A scale with its label above and its marks below, ``SCALE_HEIGHT`` high."""
        self.label(scale.label, left + width / 2, top, (0.5, 0))
        self.drawImage(QRectF(left, top + 16, width, 7), _ramp(scale))
        for position, text in scale.ticks():
            self.label(text, left + position * width, top + 23, (0.5, 0))
