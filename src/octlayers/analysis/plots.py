"""Figures, drawn on Matplotlib's objects so that files and napari share them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from octlayers.analysis.quality import axial_um
from octlayers.analysis.roc import Roc
from octlayers.analysis.thickness import Measurement
from octlayers.core.files import PathLike, replacing
from octlayers.core.scan import Scan
from octlayers.core.segmentation import STDS_FOR_95, Segmentation
from octlayers.model.intensity import for_display

if TYPE_CHECKING:
    from matplotlib.figure import Figure


DPI = 120
_MARGIN_UM = 150  # shown above and below the boundaries
_FULLY_COVERED = 0.995  # a coverage that would print as 100% is left out
# Each ring's inner and outer radius as drawn. The centre is enlarged to hold its text.
_RINGS = {"centre": (0, 0.7), "inner": (0.7, 1.85), "outer": (1.85, 3)}
_COLOURS = (
    "#ff5252", "#ffb300", "#eeff41", "#69f0ae", "#18ffff",
    "#448aff", "#e040fb", "#ff80ab", "#ffffff",
)  # fmt: skip
_SIDE_DEGREES = {"nasal": 0, "superior": 90, "temporal": 180, "inferior": 270}


def boundary_colour(index: int) -> str:
    """The colour of a boundary, the same everywhere."""
    return _COLOURS[index % len(_COLOURS)]


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write atomically, in the format that the extension names."""
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=DPI)


def draw_overlay(figure: Figure, scan: Scan, result: Segmentation, bscan: int) -> None:
    """One B-scan with its boundaries and their 95% bands."""
    axes, image = figure.subplots(), scan.data[bscan]
    axes.imshow(for_display(image), cmap="gray", aspect="auto")
    curves, spread = result.boundaries[bscan], STDS_FOR_95 * result.std[bscan]
    columns = np.arange(curves.shape[1])
    for index, name in enumerate(result.names):
        colour = boundary_colour(index)
        axes.plot(curves[index], color=colour, linewidth=0.8, label=literal(name))
        low, high = curves[index] - spread[index], curves[index] + spread[index]
        axes.fill_between(columns, low, high, color=colour, alpha=0.25, linewidth=0)
    if np.isfinite(curves).any():
        margin = _MARGIN_UM / axial_um(result)
        axes.set_ylim(
            min(np.nanmax(curves) + margin, result.rows), max(np.nanmin(curves) - margin, 0)
        )
    error = result.expected_error_um[bscan]
    axes.set(title=f"B-scan {bscan}: expected error {error:.1f} µm", xlabel="column", ylabel="row")
    figure.legend(loc="outside right center", facecolor="0.25", labelcolor="white")


def draw_measurement(figure: Figure, measured: Measurement, layer: str) -> None:
    """A bullseye for the ETDRS grid, the TSNIT profile for a circle, or a bar per layer."""
    index = measured.layers.index(layer)
    if measured.kind == "etdrs":
        _draw_bullseye(figure.subplots(), measured, index)
    elif measured.profile_um is not None:
        axes, profile = figure.subplots(), measured.profile_um[index]
        axes.plot(np.linspace(0, 360, len(profile)), profile)
        axes.set_xticks(range(0, 361, 90), "TSNIT")
        axes.set(ylabel=f"{literal(layer)} (µm)", xlim=(0, 360), ylim=(0, None))
    else:
        axes = figure.subplots()
        names = list(map(literal, measured.layers))
        axes.barh(names, measured.thickness_um[:, 0], xerr=measured.interval_um[:, 0])
        axes.set(xlabel="µm")
        axes.invert_yaxis()


def _draw_bullseye(axes: Any, measured: Measurement, index: int) -> None:
    """As seen on the fundus: nasal is on the right in a right eye."""
    from matplotlib import colormaps
    from matplotlib.patches import Wedge

    drawn = slice(measured.sectors.index("all"))  # the whole grid comes last, and has no wedge
    values, halves = measured.thickness_um[index, drawn], measured.interval_um[index, drawn]
    known = values[np.isfinite(values)]
    shades = (values - known.min(initial=np.inf)) / (np.ptp(known) + 1e-9 if known.size else 1)
    for sector, value, half, shade, coverage in zip(
        measured.sectors, values, halves, shades, measured.coverage, strict=False
    ):
        ring, _, side = sector.partition(" ")
        inner, outer = _RINGS[ring]
        angle = _SIDE_DEGREES.get(side, 0)
        angle = angle if measured.laterality == "OD" else 180 - angle
        arc = (angle - 45, angle + 45) if side else (0, 360)
        colour = colormaps["YlGnBu"](0.1 + 0.4 * shade) if np.isfinite(value) else "0.8"
        axes.add_patch(
            Wedge((0, 0), outer, *arc, width=outer - inner, facecolor=colour, edgecolor="0.3")
        )
        middle = (inner + outer) / 2 * np.exp(1j * np.radians(angle)) if side else 0j
        text = f"{value:.0f}\n±{half:.1f}" if np.isfinite(value) else "none"
        if 0 < coverage < _FULLY_COVERED:
            text += f"\n{coverage:.0%}"
        axes.text(
            middle.real,
            middle.imag,
            text,
            ha="center",
            va="center",
            color="black",
            fontsize=7,
            linespacing=1,
        )
    for x, letter in zip((-3.3, 3.3), "TN" if measured.laterality == "OD" else "NT", strict=True):
        axes.text(x, 0, letter, ha="center", va="center")
    axes.set_title(f"{literal(measured.layers[index])} (µm), {measured.laterality}", fontsize=9)
    axes.set(xlim=(-3.6, 3.6), ylim=(-3.05, 3.05), aspect="equal")
    axes.set_axis_off()


def draw_roc(figure: Figure, curves: Mapping[str, Roc]) -> None:
    """One curve per score."""
    axes = figure.subplots()
    for name, roc in curves.items():
        axes.plot(roc.false_positive, roc.true_positive, label=f"{name} (AUC {roc.auc:.2f})")
    axes.plot((0, 1), (0, 1), ":", color="0.5")
    axes.set(xlabel="1 − specificity", ylabel="sensitivity", aspect="equal")
    axes.legend(loc="lower right")
