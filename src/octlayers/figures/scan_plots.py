"""The scan for print: its fundus with a map, and a B-scan with its boundaries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from octlayers.analysis.doubt import band_rows
from octlayers.analysis.sectors import ETDRS_RADII_UM, has_grid
from octlayers.analysis.thickness import column_degrees
from octlayers.core.geometry import ASSUMED, SIDES
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.figures import fundus
from octlayers.figures.plots import BEHIND_BOUNDARIES, MARGIN_UM, boundary_colour, draw_fluid
from octlayers.figures.scales import Scale
from octlayers.model.intensity import for_display
from octlayers.model.view import View

_COURSE_COLOUR = "#00e676"
_DEPTH_BAR_UM, _LENGTH_BAR_UM = 100, 1000
_LEAST_DEPTH_UM = 800  # so that a flat retina is not drawn far taller than a tilted one


def draw_fundus(
    axes: Any,
    result: Segmentation,
    background: fundus.Picture | None,
    chart: fundus.Chart | None = None,
    fovea_um: tuple[float, float] | None = None,
    bscans: Sequence[int] = (),
    rings_mm: Sequence[float] = (),
) -> None:
    """The fundus upright in a square, with any map and grid, and the courses of ``bscans``.

    Rings of the diameters ``rings_mm`` take the place of the ETDRS grid and the scale bar.
    """
    from matplotlib.transforms import Affine2D

    geometry = result.fitted_geometry
    overlay = fundus.overlay(geometry, chart) if chart else None
    for picture in filter(None, (background, overlay)):
        placed = Affine2D(np.vstack([picture.to_fundus[:, [1, 0, 2]], np.eye(3)[2]]))
        axes.imshow(picture.pixels, transform=placed + axes.transData, interpolation="bilinear")
    courses = geometry.points_um(np.linspace(0, geometry.columns - 1, 90))
    places = courses.reshape(-1, 2)
    if fovea_um is not None:
        places = np.vstack([places, _draw_grid(axes, complex(*fovea_um), rings_mm)])
    for place, bscan in enumerate(bscans):
        _draw_course(axes, courses[bscan])
        if len(geometry) > 1:
            _number(axes, courses[bscan, 11 + 9 * place], bscan)
    if background and not has_grid(geometry):
        rows, columns, _ = background.pixels.shape
        corners = np.array([[0, 0, 1], [rows, columns, 1]]) @ background.to_fundus.T
        places = np.vstack([places, corners])
    (x, y), half = (places.min(axis=0) + places.max(axis=0)) / 2, np.ptp(places, axis=0).max() / 2
    axes.set(facecolor=BEHIND_BOUNDARIES, aspect="equal")
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), xticks=[], yticks=[])
    labels = fundus.side_labels(geometry, result.laterality)
    for side, (right, up) in SIDES.items():
        placing = {"ha": ("center", "right", "left")[right], "va": ("center", "top", "bottom")[up]}
        _label(axes, 0.5 + 0.485 * right, 0.5 + 0.485 * up, labels[side], **placing)
    if geometry.scale == ASSUMED:
        _label(axes, 0.02, 0.02, "not to scale", va="bottom")
    elif not rings_mm:
        _bar(axes, _LENGTH_BAR_UM / (2 * half), 0, "1 mm")


def draw_colour_bar(axes: Any, scale: Scale) -> None:
    """A level strip with the scale's marks."""
    axes.imshow(scale.ramp()[None], extent=(0, 1, 0, 1), aspect="auto")
    axes.set_xticks(*zip(*scale.ticks(), strict=True))
    axes.set(yticks=[])


def draw_bscan(axes: Any, result: Segmentation, scan: Scan | None, bscan: int) -> None:
    """The boundaries with their 95% bands, over the pixels if there are any.

    Only the retina's surroundings are drawn, since a screenshot may name the patient elsewhere.
    """
    axes.set(facecolor=BEHIND_BOUNDARIES, xticks=[], yticks=[])
    curves = result.boundaries[bscan]
    if not result.has_retina[bscan].any():
        _label(axes, 0.5, 0.5, "No retina was found here.", ha="center", va="center")
    if not result.has_retina.any():
        return
    top, bottom, left, right = _window(result, bscan)
    if scan is not None:
        pixels = fundus.grey(for_display(scan.data[bscan])[top:bottom, left:right])
        edges = np.array([left, right, bottom, top]) - 0.5
        axes.imshow(pixels, extent=edges, aspect="auto", interpolation="bilinear")
    draw_fluid(axes, result, bscan)
    columns = np.arange(curves.shape[1])
    for index, (curve, *band) in enumerate(zip(curves, *band_rows(result, bscan), strict=True)):
        colour = boundary_colour(index)
        axes.fill_between(columns, *band, color=colour, alpha=0.24, linewidth=0)
        axes.plot(curve, color=colour, linewidth=0.55)
    depth = max(bottom - top, _LEAST_DEPTH_UM / result.row_um)
    middle = (top + bottom - 1) / 2
    axes.set(xlim=(left - 0.5, right - 0.5), ylim=(middle + depth / 2, middle - depth / 2))
    if result.has_scale:
        _bar(axes, 0, _DEPTH_BAR_UM / result.row_um / depth, f"{_DEPTH_BAR_UM} µm")
    if (length := _LENGTH_BAR_UM / result.spacing_um[2] / (right - left)) < 1:
        _bar(axes, length, 0, "1 mm", 0.97 - length)
    for share, letter in side_marks(result, bscan):
        placing = "left" if share < 0.02 else "right" if share > 0.98 else "center"
        _label(axes, np.clip(share, 0.01, 0.99), 0.97, letter, ha=placing, va="top")


def side_marks(result: Segmentation, bscan: int) -> list[tuple[float, str]]:
    """The letters of the sides that a B-scan passes, each with its share of the way along it."""
    geometry = result.fitted_geometry
    if geometry.layout != "circle":
        ends = fundus.end_labels(geometry, result.laterality, bscan)
        return list(zip((0.0, 1.0), ends, strict=True)) if ends else []
    degrees = column_degrees(result, bscan)
    away = np.abs((degrees - np.arange(0, 360, 90)[:, None] + 180) % 360 - 180)
    shares = (away.round(6).argmin(axis=1) + 0.5) / len(degrees)
    return list(zip(shares.tolist(), "TSNI", strict=True))


def _window(result: Segmentation, bscan: int) -> tuple[int, int, int, int]:
    """The top, bottom, left and right of a B-scan's retina, or of the others' if it has none."""
    rows = result.boundaries[bscan] if result.has_retina[bscan].any() else result.boundaries
    top, bottom, left, right = View.of_result(result.settings).edges_within(result.scan_shape)
    highest, lowest = float(np.nanmin(rows)), float(np.nanmax(rows))
    margin = max(MARGIN_UM, (_LEAST_DEPTH_UM - (lowest - highest) * result.row_um) / 2)
    margin /= result.row_um
    first = int(np.clip(highest - margin, top, bottom - 1))
    return first, int(np.clip(lowest + margin + 1, first + 1, bottom)), left, right


def _draw_grid(axes: Any, centre: complex, rings_mm: Sequence[float]) -> np.ndarray:
    """The rings, or else the ETDRS grid. Returns the places on its rim."""
    radii = [500 * diameter for diameter in rings_mm] or ETDRS_RADII_UM
    circles = np.outer(radii, np.exp(1j * np.linspace(0, 2 * np.pi, 121)))
    spokes = np.outer(np.exp(1j * np.radians([] if rings_mm else [45, 135, 225, 315])), radii)
    for line in (*(centre + circles), *(centre + spokes)):
        axes.plot(line.real, line.imag, color="white", linewidth=0.6, path_effects=_edged(1.1))
    rim = centre + circles[-1]
    return np.column_stack([rim.real, rim.imag])


def _draw_course(axes: Any, course: np.ndarray) -> None:
    """Where a B-scan lies, with an arrow at its end."""
    axes.plot(*course.T, color=_COURSE_COLOUR, linewidth=0.7, path_effects=_edged(1.3))
    arrow = {"arrowstyle": "-|>", "color": _COURSE_COLOUR, "shrinkA": 0, "shrinkB": 0, "lw": 0.5}
    axes.annotate("", course[-1], course[-2], arrowprops=arrow)


def _number(axes: Any, place: np.ndarray, bscan: int) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0.4}
    axes.text(*place, str(bscan), ha="center", va="center", fontsize="small", bbox=box, zorder=5)


def _bar(axes: Any, width: float, height: float, text: str, left: float = 0.03) -> None:
    """A scale bar near the foot, in shares of the axes."""
    line = {"color": "white", "linewidth": 1.2, "solid_capstyle": "butt"}
    ends = (left, left + width), (0.04, 0.04 + height)
    axes.plot(*ends, transform=axes.transAxes, path_effects=_edged(2.2), **line)
    if width:
        _label(axes, left + width / 2, 0.065, text, ha="center", va="bottom")
    else:
        _label(axes, left + 0.012, 0.04 + height / 2, text, va="center")


def _label(axes: Any, x: float, y: float, text: str, **placing: str) -> None:
    """White words that read on any ground, at shares of the axes."""
    box = {"boxstyle": "square,pad=0.12", "facecolor": "black", "alpha": 0.55, "linewidth": 0}
    look = {"color": "white", "fontsize": "small", "bbox": box}
    axes.text(x, y, text, transform=axes.transAxes, **look, **placing)


def _edged(width: float) -> list[Any]:
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground="0.15")]
