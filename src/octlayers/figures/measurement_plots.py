"""One layer of a measurement as a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from octlayers.analysis import profiles
from octlayers.analysis.thickness import ETDRS_SECTORS, Measurement
from octlayers.core.geometry import SIDES
from octlayers.core.segmentation import Segmentation
from octlayers.figures import circle_plots, lettering, wording
from octlayers.figures.plots import literal
from octlayers.figures.scales import Scale, thickness_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each ring's inner and outer radius as drawn. The centre is enlarged to hold its text.
_RINGS = {"centre": (0, 0.7), "inner": (0.7, 1.85), "outer": (1.85, 3)}
_SIDE_DEGREES = {"nasal": 0, "superior": 90, "temporal": 180, "inferior": 270}
_NOTE_POINTS = 6


def figure_inches(measured: Measurement) -> tuple[float, float]:
    """The width and height of a figure that stands alone."""
    return (8, 3.8) if measured.kind == "circle" else (4, 3.5)


def draw_measurement(
    figure: Figure,
    result: Segmentation,
    measured: Measurement,
    layer: str,
    scale: Scale | None = None,
    sides: Mapping[str, str] | None = None,
) -> None:
    """A bullseye for the ETDRS grid, a circle's TSNIT profile and sectors, or a bar per layer.

    Beside a map, give its ``scale`` and the labels of its ``sides``. A figure without them
    stands alone, so it carries the measurement's notes.
    """
    alone = sides is None
    if alone and measured.notes:
        room = 0.95 * 72 * figure.get_figwidth() / _NOTE_POINTS
        lines = lettering.wrapped(" ".join(measured.notes), room)
        figure.supxlabel(literal("\n".join(lines)), fontsize=_NOTE_POINTS)
    if measured.kind == "etdrs":
        axes = figure.subplots()
        draw_bullseye(axes, measured, layer, scale, sides, 7 if alone else 6.5)
        axes.set_title(f"{literal(layer)} (µm), {measured.laterality}", fontsize="medium")
    elif measured.kind == "circle":
        _draw_circle(figure, result, measured, layer, small=not alone)
    else:
        axes = figure.subplots()
        names = list(map(literal, measured.layers))
        axes.barh(names, measured.thickness_um[:, 0], xerr=measured.interval_um[:, 0])
        axes.set(xlabel="µm")
        axes.invert_yaxis()


def draw_bullseye(
    axes: Any,
    measured: Measurement,
    layer: str,
    scale: Scale | None,
    sides: Mapping[str, str] | None,
    points: float,
) -> None:
    """One layer's thickness in the ETDRS sectors."""
    index = measured.layers.index(layer)
    drawn = slice(measured.sectors.index("all"))  # the whole grid comes last, and has no wedge
    values, halves = measured.thickness_um[index, drawn], measured.interval_um[index, drawn]
    scale = scale or thickness_scale(layer)
    wedges = [
        (
            circle_plots.sector_text(value, half, coverage),
            tuple(scale.colours([value])[0]) if np.isfinite(value) else "0.8",
            {"color": "white" if scale.position(value) < 0.55 else "black", "fontsize": points},
        )
        for value, half, coverage in zip(values, halves, measured.coverage, strict=False)
    ]
    draw_wedges(axes, wedges, measured.laterality, sides)


def draw_wedges(
    axes: Any,
    wedges: Sequence[tuple[str, Any, Mapping[str, Any]]],
    laterality: str | None,
    sides: Mapping[str, str] | None,
) -> None:
    """The ETDRS grid as seen on the fundus: nasal is on the right in a right eye.

    Each sector has a text, a colour, and the look of that text.
    """
    from matplotlib.patches import Wedge

    for sector, (text, colour, look) in zip(ETDRS_SECTORS[:-1], wedges, strict=True):
        ring, _, side = sector.partition(" ")
        inner, outer = _RINGS[ring]
        angle = _SIDE_DEGREES.get(side, 0)
        angle = angle if laterality == "OD" else 180 - angle
        arc = (angle - 45, angle + 45) if side else (0, 360)
        axes.add_patch(
            Wedge((0, 0), outer, *arc, width=outer - inner, facecolor=colour, edgecolor="0.3")
        )
        middle = (inner + outer) / 2 * np.exp(1j * np.radians(angle)) if side else 0j
        axes.text(middle.real, middle.imag, text, ha="center", va="center", linespacing=1, **look)
    left, right = "TN" if laterality == "OD" else "NT"
    sides = sides or {"left": left, "right": right, "superior": "S", "inferior": "I"}
    for side, (x, y) in SIDES.items():
        axes.text(3.4 * x, 3.35 * y, sides[side], ha="center", va="center")
    axes.set(xlim=(-3.7, 3.7), ylim=(-3.6, 3.6), aspect="equal")
    axes.set_axis_off()


def _draw_circle(
    figure: Figure, result: Segmentation, measured: Measurement, layer: str, small: bool
) -> None:
    if small:  # the profile needs all of a panel's width
        beside, diagram = figure.subplots(2, 1)
    else:
        beside, diagram = figure.subplots(1, 2, width_ratios=(3, 2))
    norm = wording.norm_of(measured, layer)
    circle_plots.draw_tsnit(beside, profiles.round_circle(result, measured, layer), layer, norm)
    circle_plots.draw_sectors(diagram, measured, layer, 6 if small else 8, brief=small)
    diagram.text(-1, 1, measured.laterality or "eye?", va="top")
    if small:
        beside.yaxis.labelpad = 0
        beside.tick_params(pad=1, length=2)
        figure.set_layout_engine("constrained", w_pad=0.01, h_pad=0.02, hspace=0)
    if norm:
        circle_plots.draw_key(figure, not small, loc="outside upper center", fontsize="small")
