"""Figures, drawn on Matplotlib's objects so that files and napari share them."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from octlayers.analysis.doubt import band_rows
from octlayers.analysis.posterior import ascan_posteriors
from octlayers.analysis.roc import Roc
from octlayers.core.fluid import mask_of
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.figures.scales import FLUID_COLOURS, Scale
from octlayers.model.intensity import for_display

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MARGIN_UM = 150  # shown above and below the boundaries
_COLOURS = (
    "#ff5252", "#ffb300", "#eeff41", "#69f0ae", "#18ffff",
    "#448aff", "#e040fb", "#ff80ab", "#ffffff",
)  # fmt: skip
BEHIND_BOUNDARIES = "#30333a"  # their bright colours need a dark ground in any theme
_STYLING = threading.RLock()  # all threads share Matplotlib's settings


def boundary_colour(index: int) -> str:
    """The colour of a boundary, the same everywhere."""
    return _COLOURS[index % len(_COLOURS)]


def rgba(colours: Sequence[str]) -> np.ndarray:
    """(count, 4) values from 0 to 1, for colours such as "#ff8000"."""
    codes = [list(bytes.fromhex(f"{colour[1:]}ff")) for colour in colours]
    return np.array(codes, np.float32).reshape(-1, 4) / 255


def boundary_colours(indices: Iterable[int]) -> np.ndarray:
    """The same as ``boundary_colour``, as (count, 4) RGBA."""
    return rgba([boundary_colour(index) for index in indices])


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


@contextmanager
def styled(settings: Mapping[str, Any]) -> Iterator[None]:
    """Draw with Matplotlib's defaults and these ``settings``, whatever the user's own are."""
    from matplotlib import style

    with _STYLING, style.context(dict(settings), after_reset=True):
        yield


def new_figure(width: float, height: float) -> Figure:
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def draw_fluid(axes: Any, result: Segmentation, bscan: int) -> None:
    """Tint a B-scan's fluid, if the result has any, in the scan's rows and columns."""
    if (patch := result.fluid_patch(bscan)) is None or not patch.levels.size:
        return
    colours = np.vstack([np.zeros(4), rgba(list(FLUID_COLOURS.values())) * (1, 1, 1, 0.5)])
    rows, columns = patch.box
    edges = np.array([columns.start, columns.stop, rows.stop, rows.start]) - 0.5
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    axes.imshow(colours[mask_of(patch.levels)], extent=edges, aspect="auto", zorder=1)
    axes.set(**limits)


def draw_overlay(figure: Figure, scan: Scan, result: Segmentation, bscan: int) -> None:
    """One B-scan with its boundaries and their 95% bands."""
    axes, image = figure.subplots(), scan.data[bscan]
    axes.imshow(for_display(image), cmap="gray", aspect="auto")
    draw_fluid(axes, result, bscan)
    curves, (low, high) = result.boundaries[bscan], band_rows(result, bscan)
    columns = np.arange(curves.shape[1])
    for index, name in enumerate(result.names):
        colour = boundary_colour(index)
        axes.plot(curves[index], color=colour, linewidth=0.8, label=literal(name))
        axes.fill_between(columns, low[index], high[index], color=colour, alpha=0.25, linewidth=0)
    for kind, colour in FLUID_COLOURS.items() if result.fluid else ():
        axes.fill([], [], color=colour, label=f"{kind} fluid")
    if np.isfinite(curves).any():
        margin = MARGIN_UM / result.row_um
        axes.set_ylim(
            min(np.nanmax(curves) + margin, result.rows), max(np.nanmin(curves) - margin, 0)
        )
    error = result.expected_error_um[bscan]
    size = f"{error:.1f} µm" if np.isfinite(error) else "unknown"
    axes.set(title=f"B-scan {bscan}: expected error {size}", xlabel="column", ylabel="row")
    figure.legend(loc="outside right center", facecolor="0.25", labelcolor="white")


def draw_profile(figure: Figure, curves: Mapping[str, np.ndarray], scale: Scale) -> None:
    """Values along one B-scan, by their colour."""
    axes = figure.subplots()
    for colour, values in curves.items():
        axes.plot(values, color=colour, linewidth=1.2)
        axes.set_xlim(0, len(values) - 1)
    if scale.doubling:
        axes.set_yscale("log", base=2)
        axes.set_yticks(scale.low * 2.0 ** np.arange(8), minor=False)
        axes.yaxis.set_major_formatter("{x:g}")
        highest = max((np.nan_to_num(values).max() for values in curves.values()), default=0)
        axes.set_ylim(scale.low / 1.5, max(highest * 1.1, scale.high))
        axes.set_facecolor(BEHIND_BOUNDARIES)
    axes.set_title(literal(scale.label), fontsize="medium")
    axes.set_xlabel("column")


def draw_ascan(
    figure: Figure, scan: Scan | None, result: Segmentation, bscan: int, column: int
) -> None:
    """One A-scan's signal, with each boundary's posterior as a share of its peak."""
    axes = figure.subplots()
    if scan:
        values = for_display(scan.data[bscan])[:, column]
        axes.plot((values - values.min()) / (np.ptp(values) or 1), color="0.75", linewidth=0.8)
    for index, density in enumerate(ascan_posteriors(result, bscan, column).T):
        shares, colour = density / (density.max() or 1), boundary_colour(index)
        axes.fill_between(range(result.rows), shares, color=colour, alpha=0.65, linewidth=0)
    rows = result.boundaries[bscan, :, column]
    if np.isfinite(rows).all():
        margin = 0.2 * np.ptp(rows) + 8
        axes.set_xlim(rows.min() - margin, rows.max() + margin)
    axes.set_title("Signal under the cursor, and where each boundary may be", fontsize="medium")
    axes.set(ylim=(0, 1.02), yticks=[], xlabel=f"row in B-scan {bscan}, column {column}")
    axes.set_facecolor(BEHIND_BOUNDARIES)


def draw_picture(figure: Figure, pixels: np.ndarray) -> None:
    """A picture without axes."""
    axes = figure.subplots()
    axes.imshow(pixels)
    axes.set_axis_off()


def draw_roc(figure: Figure, curves: Mapping[str, Roc]) -> None:
    """One curve per score."""
    axes = figure.subplots()
    for name, roc in curves.items():
        axes.plot(roc.false_positive, roc.true_positive, label=f"{name} (AUC {roc.auc:.2f})")
    axes.plot((0, 1), (0, 1), ":", color="0.5")
    axes.set(xlabel="1 − specificity", ylabel="sensitivity", aspect="equal")
    axes.legend(loc="lower right")
