"""A sheet of A4 on which things are placed in mm from the top left corner."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from octlayers.figures import lettering
from octlayers.figures.plots import literal

WIDTH, HEIGHT = 210.0, 297.0
# The left margin takes a binder's holes. Letter is 18 mm shorter, and may lose that at either end.
LEFT, RIGHT, TOP, BOTTOM = 20.0, 198.0, 22.0, 275.0
MM_PER_POINT = 25.4 / 72
POINTS = 7.0
LEADING = 1.3 * MM_PER_POINT  # a line's height in mm, for each point of its letters
FAINT = "0.3"
_LEAST_POINTS = 4.0
STYLE = {
    "font.family": lettering.FONT, "font.size": POINTS, "axes.linewidth": 0.5,
    "hatch.linewidth": 0.6, "axes.labelpad": 2, "xtick.major.pad": 1.5, "ytick.major.pad": 1.5,
    **{f"{axis}tick.{kind}.width": 0.5 for axis in "xy" for kind in ("major", "minor")},
    **{f"{axis}tick.major.size": 2 for axis in "xy"},
}  # fmt: skip


class Sheet:
    """Any text may be a user's: it is never read as mathematics."""

    def __init__(self) -> None:
        from matplotlib.figure import Figure
        from matplotlib.transforms import Affine2D

        self.figure = Figure((WIDTH / 25.4, HEIGHT / 25.4))
        to_shares = Affine2D().scale(1 / WIDTH, -1 / HEIGHT).translate(0, 1)
        self._in_mm = to_shares + self.figure.transFigure

    def axes(self, x: float, y: float, width: float, height: float) -> Any:
        """Axes whose top left corner is there."""
        shares = (x / WIDTH, 1 - (y + height) / HEIGHT, width / WIDTH, height / HEIGHT)
        return self.figure.add_axes(shares)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        points: float = POINTS,
        room: float = RIGHT - LEFT,
        bold: bool = False,
        **look: Any,
    ) -> None:
        """One line on the baseline ``y``, shortened to its ``room``."""
        fitting = lettering.shortened(text, room / (points * MM_PER_POINT), bold)
        look |= {"fontsize": points, "fontweight": "bold" if bold else "normal"}
        self.figure.text(x, y, literal(fitting), transform=self._in_mm, **look)

    def paragraph(
        self, x: float, y: float, text: str, room: float, points: float = POINTS, **look: Any
    ) -> float:
        """Lines below ``y``. Returns the baseline of the last."""
        for line in lines_of(text, room, points):
            y += LEADING * points
            self.text(x, y, line, points, **look)
        return y

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        """A filled rectangle, behind the text."""
        from matplotlib.patches import Rectangle

        look = {"facecolor": colour, "linewidth": 0, "zorder": -1, "transform": self._in_mm}
        self.figure.add_artist(Rectangle((x, y), width, height, **look))

    def rule(self, y: float, left: float = LEFT, right: float = RIGHT) -> None:
        """A thin level line."""
        self.box(left, y, right - left, 0.15, "black")

    def table(
        self,
        y: float,
        rows: Sequence[Sequence[str]],
        row_height: float,
        first_width: float,
        bold_row: int | None = None,
        fills: Mapping[tuple[int, int], tuple[str, str]] | None = None,
        left: float = LEFT,
        right: float = RIGHT,
    ) -> float:
        """A heading and rows. ``fills`` has cells' ground and ink by their place.

        Returns where it ends.
        """
        width = (right - left - first_width) / (len(rows[0]) - 1)
        points = min(POINTS - 0.5, row_height / LEADING)
        for number, cells in enumerate(rows):
            top, bold = y + number * row_height, number == bold_row
            baseline = top + row_height / 2 + 0.36 * points * MM_PER_POINT
            if number % 2:
                self.box(left, top, right - left, row_height, "0.95")
            self.text(left + 1, baseline, cells[0], points, first_width - 1, bold)
            for column, cell in enumerate(cells[1:], 1):
                x, ink = left + first_width + (column - 1) * width, "black"
                if fills and (number, column) in fills:
                    ground, ink = fills[number, column]
                    self.box(x + 0.2, top, width - 0.4, row_height, ground)
                self._cell(x + width / 2, baseline, cell, points, width - 1.2, bold, ink)
        self.rule(y + row_height, left, right)
        self.rule(end := y + len(rows) * row_height, left, right)
        return end

    def _cell(
        self, x: float, y: float, cell: str, points: float, room: float, bold: bool, ink: str
    ) -> None:
        """Means line up, each before its fainter interval. Wide cells get smaller letters."""
        value, sign, half = cell.partition(" ±")
        if not sign or not value.rstrip("*")[-1:].isdigit():
            fitting = room / MM_PER_POINT / max(lettering.width_em(cell, bold), 1)
            size = min(points, max(fitting, _LEAST_POINTS))
            self.text(x, y, cell, size, room + 0.5, bold, ha="center", color=ink)
            return
        fitting = room / MM_PER_POINT / (lettering.width_em(value, bold) + 0.8 * len(half))
        points = min(points, fitting)
        self.text(x + 0.3, y, value, points, bold=bold, ha="right")
        self.text(x + 0.8, y, f"±{half}", 0.8 * points, color=FAINT)


def lines_of(text: str, room: float, points: float) -> list[str]:
    """The lines that a text takes in a room of so many mm."""
    return lettering.wrapped(text, room / (points * MM_PER_POINT))
