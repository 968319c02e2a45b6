"""One layer's change as a map, as sectors, as a profile, and over several visits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from octlayers.analysis.change.course import Course
from octlayers.analysis.change.outcome import Change
from octlayers.analysis.change.partners import most_changed_bscan
from octlayers.figures import fundus, lettering, scan_plots
from octlayers.figures.change import words
from octlayers.figures.circle_plots import FULLY_COVERED
from octlayers.figures.measurement_plots import draw_wedges
from octlayers.figures.plots import literal, new_figure
from octlayers.figures.scales import CHANGE
from octlayers.figures.wording import short_sector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MUTED = "Grey is within the noise."
_GREY, _MUTING = 0.72, 0.75  # what is within the noise takes this share of that grey
_NOISE = {"color": "0.8", "linewidth": 0}
_WARNING_COLOUR = "#b00020"
_WIDTH_INCHES, _NOTE_POINTS = 8.0, 7
_COURSE_COLUMNS = 5


def colours(change_um: np.ndarray, interval_um: np.ndarray) -> np.ndarray:
    """(..., 4) RGBA on the fixed scale, greyed where the change is within its interval."""
    shown = CHANGE.colours(change_um)
    muting = np.where(np.abs(change_um) > interval_um, 0, _MUTING)[..., None]
    shown[..., :3] += muting * (_GREY - shown[..., :3])
    return shown


def picture(change: Change, layer: str) -> fundus.Picture:
    """The map of a raster or a radial scan, on the first visit's fundus."""
    geometry, index = change.before.fitted_geometry, change.layers.index(layer)
    values, to_fundus = fundus.upright(geometry, change.map_um[index])
    halves = fundus.upright(geometry, change.map_interval_um[index])[0]
    return fundus.Picture((colours(values, halves) * 255).astype(np.uint8), to_fundus)


def draw_map(axes: Any, change: Change, layer: str, bscans: Sequence[int] = ()) -> None:
    """With the grid, and the courses of some ``bscans``."""
    shown = picture(change, layer)
    scan_plots.draw_fundus(axes, change.before, shown, None, change.fovea_um, bscans)


def draw_bullseye(axes: Any, change: Change, layer: str, points: float) -> None:
    """Each ETDRS sector's change and interval, in letters of that size."""
    index, wedges = change.layers.index(layer), []
    values, halves = change.change_um[index, :-1], change.interval_um[index, :-1]
    for value, half, fill, share in zip(
        values, halves, colours(values, halves), change.coverage, strict=False
    ):
        text = words.with_interval(value, half, 0 if abs(value) >= 99.95 else 1).replace(" ", "\n")
        text += f"\n{share:.0%}" if 0 < share < FULLY_COVERED else ""
        is_known = np.isfinite(value)
        ink = "white" if is_known and fill[:3].mean() < 0.5 else "black"
        wedges.append(
            (text, tuple(fill) if is_known else "white", {"color": ink, "fontsize": points})
        )
    sides = fundus.side_labels(change.before.fitted_geometry, change.laterality)
    draw_wedges(axes, wedges, change.laterality, sides)


def draw_sectors(axes: Any, change: Change, layer: str, points: float) -> None:
    """A bullseye, or a list of a circle's sectors, or of a line's layers."""
    if change.kind == "etdrs":
        draw_bullseye(axes, change, layer, points)
        return
    part = np.s_[:, 0] if change.kind == "line" else np.s_[change.layers.index(layer), :]
    names = change.layers if change.kind == "line" else change.sectors
    texts = map(words.with_interval, change.change_um[part], change.interval_um[part])
    for row, (name, text) in enumerate(zip(names, texts, strict=True)):
        axes.text(0.5, row, f"{literal(name)}  ", ha="right", va="center", fontsize=points + 1)
        axes.text(0.5, row, text, va="center", fontsize=points + 1)
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5))
    axes.set_axis_off()


def draw_profile(axes: Any, change: Change, layer: str, bscan: int | None = None) -> None:
    """The change round a circle or along a B-scan, over the grey band of no change."""
    index = change.layers.index(layer)
    if change.profile_um is not None and change.profile_interval_um is not None:
        values, halves = change.profile_um[index], change.profile_interval_um[index]
    else:
        bscan = most_changed_bscan(change, layer) if bscan is None else bscan
        values, halves = change.map_um[index, bscan], change.map_interval_um[index, bscan]
    places = np.arange(len(values))
    axes.fill_between(places, -halves, halves, **_NOISE)
    axes.axhline(0, color="0.4", linewidth=0.5)
    axes.plot(places, values, color="black", linewidth=0.9)
    reach = np.nanmax(np.abs(values), initial=CHANGE.high / 2) * 1.1
    axes.set(xlim=(0, len(values)), ylim=(-reach, reach), ylabel="µm", facecolor="white")
    if change.kind == "circle":
        axes.set_xticks(np.linspace(0, len(values), 5), "TSNIT")
    else:
        axes.set_xlabel("column" if change.profile_um is not None else f"column of B-scan {bscan}")


def draw_course(several: Sequence[Any], course: Course, layer: str) -> None:
    """Each sector on axes of its own. Filled points are outside the grey interval of no change."""
    values, halves = course.of_layer(layer)
    steps, sectors = np.arange(len(course.visits)), course.changes[0].sectors
    reach = np.nanmax([np.abs(values), halves], initial=5.0) * 1.1
    names = [literal(lettering.shortened(name, 7)) for name in course.visits]
    is_crowded = sum(map(len, names)) > 14
    is_doubtful = np.array([False, *(bool(one.warnings) for one in course.changes)])
    for place, (axes, sector) in enumerate(zip(several, sectors, strict=False)):
        own, half = values[:, place], halves[:, place]
        axes.bar(steps, 2 * half, 0.5, -half, **_NOISE)
        axes.axhline(0, color="0.4", linewidth=0.5)
        axes.plot(steps, own, color="black", linewidth=0.8)
        inks = np.where(is_doubtful, _WARNING_COLOUR, "black")
        fills = np.where(np.abs(own) > half, inks, "white")
        axes.scatter(steps, own, 14, fills, edgecolors=inks, linewidths=0.7, zorder=3)
        axes.set_title(short_sector(sector), fontsize="medium", pad=2)
        axes.set(ylim=(-reach, reach), xlim=(-0.5, len(steps) - 0.5))
        axes.set_xticks(steps, names, rotation=90 if is_crowded else 0)
        axes.tick_params(labelleft=place % _COURSE_COLUMNS == 0, labelsize="small")
    for axes in several[len(sectors) :]:
        axes.set_axis_off()


def course_shape(course: Course) -> tuple[int, int]:
    """The rows and columns of axes that ``draw_course`` fills."""
    count = len(course.changes[0].sectors)
    return -(-count // _COURSE_COLUMNS), min(count, _COURSE_COLUMNS)


def figure_of(course: Course, layer: str) -> Figure:
    """A figure that stands alone: each later visit with its notes, and the course if several."""
    room = 0.95 * 72 * _WIDTH_INCHES / _NOTE_POINTS
    notes = [
        lettering.wrapped(" ".join([*one.notes, MUTED, words.READING]), room)
        for one in course.changes
    ]
    heights = [3.7 + 0.13 * len(lines) for lines in notes]
    heights += [1.0 + 1.6 * course_shape(course)[0]] if len(course.changes) > 1 else []
    figure = new_figure(_WIDTH_INCHES, sum(heights))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for part, change, visit, lines in zip(
        parts, course.changes, course.visits[1:], notes, strict=False
    ):
        title = (
            f"{layer}, {change.laterality or 'eye unknown'}: {visit} less {course.visits[0]}, µm"
        )
        part.suptitle(literal(lettering.one_line(title)))
        ink = _WARNING_COLOUR if change.warnings else "black"
        part.supxlabel(literal("\n".join(lines)), fontsize=_NOTE_POINTS, color=ink)
        _draw_change(part, change, layer)
    if len(course.changes) > 1:
        parts[-1].suptitle(literal(f"The course of {layer}, µm"))
        draw_course(parts[-1].subplots(*course_shape(course), squeeze=False).ravel(), course, layer)
    return figure


def _draw_change(part: Any, change: Change, layer: str) -> None:
    if change.kind != "etdrs":
        profile, table = part.subplots(1, 2, width_ratios=(2, 1))
        draw_profile(profile, change, layer)
        draw_sectors(table, change, layer, 8)
        return
    axes = part.subplot_mosaic("mb;sb", height_ratios=(24, 1))
    draw_map(axes["m"], change, layer)
    scan_plots.draw_colour_bar(axes["s"], CHANGE)
    draw_bullseye(axes["b"], change, layer, 8)
