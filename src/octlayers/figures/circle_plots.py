"""A circle as the clinic shows it: the TSNIT profile over its normal band, and its sectors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from octlayers.analysis.circle_norm import BORDERLINE, OUTSIDE, WITHIN, NormComparison
from octlayers.analysis.profiles import Profile
from octlayers.analysis.thickness import CIRCLE_SECTORS, Measurement
from octlayers.figures.plots import literal
from octlayers.figures.wording import norm_of


@dataclass(frozen=True)
class Look:
    """How a grade is filled, and the colour of text on that."""

    fill: str
    ink: str
    hatch: str | None = None


# They differ in lightness and in hatching too, for grey print and for colour-blind readers.
LOOKS = {
    WITHIN: Look("#7fcb9b", "black"),
    BORDERLINE: Look("#fff27a", "black", "...."),
    OUTSIDE: Look("#cc3322", "white", "////"),
    "": Look("#ececec", "black"),
}
_HATCH_COLOURS = {BORDERLINE: "#c9b52e", OUTSIDE: "#a82416"}
_KEYS = {WITHIN: "within (≥5%)", BORDERLINE: "borderline (<5%)", OUTSIDE: "outside (<1%)"}
_MEDIAN = {"color": "#1d7b4f", "linewidth": 0.7, "linestyle": (0, (4, 2))}
_INITIALS = {
    "all": "all", "temporal": "T", "temporal superior": "TS", "nasal superior": "NS",
    "nasal": "N", "nasal inferior": "NI", "temporal inferior": "TI",
}  # fmt: skip
_HUB = 0.36  # the radius of the whole circle's mean, as a share of the diagram's
FULLY_COVERED = 0.995  # a coverage that would print as 100% is left out


def sector_text(value_um: float, interval_um: float, coverage: float) -> str:
    """A sector's mean and interval, with its coverage unless that is full."""
    text = f"{value_um:.0f}\n±{interval_um:.1f}" if np.isfinite(value_um) else "none"
    return f"{text}\n{coverage:.0%}" if 0 < coverage < FULLY_COVERED else text


def draw_thickness(axes: Any, profile: Profile, layer: str) -> None:
    """A profile with its interval, in black on white whatever the theme."""
    places, thickness, half = profile.places, profile.thickness_um, profile.interval_um
    low, high = np.maximum(thickness - half, 0), thickness + half
    axes.fill_between(places, low, high, color="black", alpha=0.22, linewidth=0, zorder=3)
    axes.plot(places, thickness, color="white", linewidth=1.8, zorder=3)  # to show on the red
    axes.plot(places, thickness, color="black", linewidth=1.1, zorder=4)
    axes.set(ylabel=f"{literal(layer)} (µm)", facecolor="white")
    axes.set_ylim(0, 1.12 * max(axes.dataLim.y1, 1))


def draw_tsnit(axes: Any, profile: Profile, layer: str, norm: NormComparison | None) -> None:
    """The profile over any normal band, with a bracket above each defect."""
    if norm:
        degrees = np.r_[0, norm.degrees, 360]
        first, fifth, median, top = (np.interp(degrees, norm.degrees, one) for one in norm.band_um)
        bands = {OUTSIDE: (0, first), BORDERLINE: (first, fifth), WITHIN: (fifth, top)}
        for grade, (low, high) in bands.items():
            axes.fill_between(degrees, low, high, **_filling(grade))
        axes.plot(degrees, median, **_MEDIAN)
    draw_thickness(axes, profile, layer)
    if norm and norm.defects:
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
        for start, end in norm.defects:
            _mark_defect(axes, start, end)
    axes.set_xticks(range(0, 361, 90), "TSNIT")
    axes.set_xticks(range(45, 360, 90), minor=True)
    axes.set_xlim(0, 360)


def draw_key(parent: Any, median: bool = True, **placing: Any) -> None:
    """A legend of the grades, on axes or on a figure."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    patches = [Patch(label=text, **_filling(grade)) for grade, text in _KEYS.items()]
    patches += [Line2D([], [], label="median", **_MEDIAN)] if median else []
    packed = {
        "ncols": 4,
        "handlelength": 1.5,
        "columnspacing": 0.8,
        "handletextpad": 0.4,
        "borderaxespad": 0,
    }
    parent.legend(handles=patches, frameon=False, **packed, **placing)


def draw_sectors(
    axes: Any, measured: Measurement, layer: str, points: float, brief: bool = False
) -> None:
    """Six sectors round the whole circle's mean, as on the fundus: a right eye has T on the left.

    ``points`` is the size of the letters. A ``brief`` one leaves the intervals to a table.
    An unknown eye is drawn as a right one.
    """
    from matplotlib.patches import Circle, Wedge

    row, norm = measured.layers.index(layer), norm_of(measured, layer)
    for sector, initials in _INITIALS.items():
        index = measured.sectors.index(sector)
        grade, arc = norm.grades[index] if norm else "", np.array(CIRCLE_SECTORS[sector])
        start, end = sorted(arc if measured.laterality == "OS" else 180 - arc)
        if sector == "all":
            shape, middle = Circle((0, 0), _HUB), 0j
        else:
            shape = Wedge((0, 0), 1, start, end, width=1 - _HUB)
            middle = 0.7 * np.exp(1j * np.radians((start + end) / 2))
        shape.set(**_filling(grade), gid=sector)
        axes.add_patch(shape)
        value, half = measured.thickness_um[row, index], measured.interval_um[row, index]
        numbers = sector_text(value, half, measured.coverage[index])
        numbers = f"\n{numbers.split()[0]}" if brief else f" {numbers}"
        lines = f"{initials}{numbers}\n{grade}".strip()
        ink = {"color": LOOKS[grade].ink, "fontsize": points, "linespacing": 1.05}
        axes.text(middle.real, middle.imag, lines, ha="center", va="center", **ink)
    turns = np.exp(1j * np.radians([45, 90, 135, 225, 270, 315]))
    rim = np.exp(1j * np.linspace(0, 2 * np.pi, 120))
    for line in (rim, _HUB * rim, *np.outer(turns, (_HUB, 1))):
        axes.plot(line.real, line.imag, color="0.15", linewidth=0.7)
    axes.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), aspect="equal")
    axes.set_axis_off()


def _filling(grade: str) -> dict[str, Any]:
    """The edge has no width, and only gives the hatching its colour."""
    look, edge = LOOKS[grade], _HATCH_COLOURS.get(grade, "none")
    return {"facecolor": look.fill, "hatch": look.hatch, "edgecolor": edge, "linewidth": 0}


def _mark_defect(axes: Any, start: float, end: float) -> None:
    """One that passes the temporal side shows at both ends."""
    colour, across = LOOKS[OUTSIDE].fill, axes.get_xaxis_transform()
    for turn in (-360, 0, 360):
        if end + turn > 0 and start + turn < 360:
            sides = np.repeat([start + turn, end + turn], 2)
            axes.plot(sides, (0, 0.88, 0.88, 0), "--", color="black", lw=0.6, transform=across)
            axes.plot(sides[1:3], (0.88, 0.88), color=colour, lw=2.5, transform=across)
    middle = np.clip((start + end) / 2, 25, 335)
    words = {"color": colour, "fontsize": "small", "ha": "center", "va": "bottom"}
    axes.text(middle, 0.89, "defect", transform=across, **words)
