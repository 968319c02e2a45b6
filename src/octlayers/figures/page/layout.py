"""Lay out one eye's page, from the top down. All lengths are in mm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from octlayers.analysis import profiles, quality
from octlayers.analysis.elevation import CIRCLES_MM
from octlayers.analysis.fluid import CIRCLES_MM as FLUID_CIRCLES_MM
from octlayers.analysis.sectors import has_grid
from octlayers.analysis.thickness import Measurement
from octlayers.core.segmentation import Segmentation
from octlayers.figures import circle_plots, fundus, lettering, scan_plots, wording
from octlayers.figures.measurement_plots import draw_bullseye
from octlayers.figures.page import page_content as words
from octlayers.figures.page.frame import (
    GAP,
    HEADING,
    NOTES_END,
    ROOM,
    draw_footer,
    draw_header,
    draw_heading,
    draw_notes,
    fitted_notes,
)
from octlayers.figures.page.page_content import Content
from octlayers.figures.page.sheet import (
    FAINT,
    LEADING,
    LEFT,
    MM_PER_POINT,
    POINTS,
    RIGHT,
    Sheet,
)
from octlayers.figures.plots import BEHIND_BOUNDARIES, boundary_colour
from octlayers.figures.scales import FLUID_COLOURS

SUBJECT = "Retinal layers"
_SQUARE = (ROOM - 2 * GAP) / 3
_SMALL_MAP = 26.0
_ROW, _MOST_TABLE = 3.4, 52.0
_BSCAN_HEIGHTS = (30.0, 56.0)  # notes take room from the B-scans, down to the first
_KEY_ROW = 4.0


class _Mapped(NamedTuple):
    """A lesion's small map, with the circles in which its table measures it."""

    title: str
    chart: fundus.Chart
    rings_mm: Sequence[float]
    rows: list[list[str]]


def draw_page(content: Content, title: str | None = None) -> list[Any]:
    """The page's figure. Notes that do not fit even in small print go on further ones."""
    sheets, title = [sheet := Sheet()], lettering.one_line(title or "")
    y = _facts(sheet, draw_header(sheet, content.result, title, SUBJECT), content)
    geometry = content.result.fitted_geometry
    background = fundus.background(content.scan, geometry) if content.scan else None
    y = _pictures(sheet, y + GAP, content, background)
    if content.measured:
        y = _table(sheet, y + 1, content.measured, content.layer)
        y = _lesions(sheet, y, content, content.measured, background)

    key = _key_places(content.result)
    fixed = HEADING + _KEY_ROW * (key[-1][1] + 1) + GAP if content.bscans else 0
    room = NOTES_END - y - fixed - GAP - HEADING
    least = _BSCAN_HEIGHTS[0] if content.bscans else 0
    points, lines = fitted_notes(content.notes or ["None."], room - least)
    if content.bscans:
        height = float(np.clip(room - len(lines) * LEADING * points, *_BSCAN_HEIGHTS))
        y = _key(sheet, _bscans(sheet, y + GAP, height, content), key)
    while lines := draw_notes(sheet, y + GAP, lines, points):
        sheets.append(sheet := Sheet())
        y = draw_header(sheet, content.result, title, SUBJECT)
    for number, sheet in enumerate(sheets, 1):
        draw_footer(sheet, words.abbreviations(content), number, len(sheets), number < len(sheets))
        lettering.find_letters(sheet.figure)
    return [sheet.figure for sheet in sheets]


def _facts(sheet: Sheet, y: float, content: Content) -> float:
    ends = []
    for place, (heading, value, remark) in enumerate(words.facts(content)):
        x = LEFT + place * (_SQUARE + GAP)
        sheet.text(x, y + 4, heading, color=FAINT)
        sheet.text(x, y + 8.4, value, 10.5, _SQUARE, bold=True)
        end = y + 8.9
        for part in remark.splitlines():
            end = sheet.paragraph(x, end, part, _SQUARE, 6.5)
        ends.append(end)
    sheet.rule(max(ends) + 2)
    return max(ends)


def _pictures(sheet: Sheet, y: float, content: Content, background: fundus.Picture | None) -> float:
    """The fundus, and beside it what was measured."""
    result, measured = content.result, content.measured
    marks = [shown.bscan for shown in content.bscans]
    if measured and measured.kind == "etdrs":
        return _maps(sheet, y, content, measured, background, marks)
    left, size = LEFT, _SQUARE if has_grid(result.fitted_geometry) else 46.0
    if background:
        axes = sheet.axes(LEFT, draw_heading(sheet, LEFT, y, "Fundus"), size, size)
        scan_plots.draw_fundus(axes, result, background, bscans=marks)
        left += size + GAP
    if measured is None:
        top = draw_heading(sheet, left, y, "Thickness")
        end = sheet.paragraph(left, top, content.notes[0], RIGHT - left, 8)
        return top + size if background else end
    if measured.kind == "circle":
        return _circle(sheet, left, y, size, content, measured)
    return _line(sheet, left, y, size, content) if content.bscans else y


def _maps(
    sheet: Sheet,
    y: float,
    content: Content,
    measured: Measurement,
    background: fundus.Picture | None,
    marks: list[int],
) -> float:
    result, layer = content.result, content.layer
    thickness = fundus.chart(result, f"{layer} thickness", ())
    doubt = fundus.chart(result, "uncertainty", range(len(result.names)))
    charts = {
        0: (f"Thickness: {layer}, µm", thickness),
        2: ("Widest 95% interval, ± µm", doubt),
    }
    for place, (heading, chart) in charts.items():
        x = LEFT + place * (_SQUARE + GAP)
        top = draw_heading(sheet, x, y, heading, _SQUARE)
        axes = sheet.axes(x, top, _SQUARE, _SQUARE)
        shown = marks if place == 0 else []
        scan_plots.draw_fundus(axes, result, background, chart, measured.fovea_um, shown)
        if np.isfinite(chart.values).any():
            bar = sheet.axes(x + 3, top + _SQUARE + 1.2, _SQUARE - 6, 2)
            scan_plots.draw_colour_bar(bar, chart.scale)
    x = LEFT + _SQUARE + GAP
    top = draw_heading(sheet, x, y, f"ETDRS grid: {layer}, µm ± 95%", _SQUARE)
    sides = fundus.side_labels(result.fitted_geometry, result.laterality)
    draw_bullseye(
        sheet.axes(x, top, _SQUARE, _SQUARE), measured, layer, thickness.scale, sides, 7.5
    )
    remark = "Rings of 1, 3 and 6 mm"
    if measured.coverage.min() < circle_plots.FULLY_COVERED:
        remark += "; % is the share covered"
    sheet.text(x + _SQUARE / 2, top + _SQUARE + 3, remark, 6, color=FAINT, ha="center")
    return top + _SQUARE + 8


def _circle(
    sheet: Sheet, left: float, y: float, size: float, content: Content, measured: Measurement
) -> float:
    layer, norm = content.layer, wording.norm_of(measured, content.layer)
    right = RIGHT - size - GAP
    top = draw_heading(
        sheet, left, y, f"{layer} round the disc, with its 95% interval", right - left
    )
    axes = sheet.axes(left + 9, top, right - left - 9, size - 4)
    circle_plots.draw_tsnit(
        axes, profiles.round_circle(content.result, measured, layer), layer, norm
    )
    draw_heading(sheet, RIGHT - size, y, "Sectors, µm ± 95%")
    circle_plots.draw_sectors(sheet.axes(RIGHT - size, top, size, size), measured, layer, 6)
    y = top + size
    if norm:
        circle_plots.draw_key(axes, loc="upper right", bbox_to_anchor=(1, -0.1), fontsize=6)
        y += 4
    for finding in wording.grade_findings(measured):
        y = sheet.paragraph(LEFT, y, finding, ROOM, 8)
    if measured.norm:
        for remark in (wording.READING_PERCENTILES, *wording.findings(measured)):
            y = sheet.paragraph(LEFT, y, remark, ROOM)
    return y + 2


def _line(sheet: Sheet, left: float, y: float, size: float, content: Content) -> float:
    result, layer, bscan = content.result, content.layer, content.bscans[0].bscan
    heading = f"Thickness along B-scan {bscan}: {layer}, with its 95% interval"
    top = draw_heading(sheet, left, y, heading, RIGHT - left)
    axes = sheet.axes(left + 10, top, RIGHT - left - 10, size - 7)
    profile, step = profiles.along_bscan(result, layer, bscan), result.spacing_um[2] / 1000
    unit, step = ("mm", step) if np.isfinite(step) else ("column", 1)
    circle_plots.draw_thickness(axes, replace(profile, places=profile.places * step), layer)
    if ends := [letter for _, letter in scan_plots.side_marks(result, bscan)]:
        unit += f", from {ends[0]} to {ends[1]}"
    axes.set(xlim=(0, len(profile.places) * step), xlabel=unit)
    return top + size + 2


def _table(sheet: Sheet, y: float, measured: Measurement, layer: str) -> float:
    rows, fills = words.thickness_rows(measured), {}
    if measured.kind == "line":  # its one sector makes a row, with the layers side by side
        turned = [["mean", rows[0][0]], *rows[1:]]
        return sheet.table(y, list(zip(*turned, strict=True)), _ROW + 0.6, 16)
    for column, grade in enumerate(measured.norm.grades if measured.norm else (), 1):
        look = circle_plots.LOOKS[grade]
        fills[len(rows) - 1, column] = (look.fill, look.ink)
    longest = max(lettering.width_em(row[0], bold=True) for row in rows) * POINTS * MM_PER_POINT
    height, bold = min(_ROW, _MOST_TABLE / len(rows)), measured.layers.index(layer) + 1
    return sheet.table(y, rows, height, min(longest + 1, 34), bold, fills)


def _lesions(
    sheet: Sheet,
    y: float,
    content: Content,
    measured: Measurement,
    background: fundus.Picture | None,
) -> float:
    """Sentences on the RPE and the fluid. What covers some area also gets a map and a table."""
    mapped = []
    if elevation := measured.elevation:
        if rows := wording.elevation_rows(elevation):
            chart = fundus.chart(content.result, quality.ELEVATION, ())
            mapped.append(_Mapped("RPE elevation, µm", chart, CIRCLES_MM, rows))
        y = sheet.paragraph(LEFT, y + 1.5, wording.elevation_in_words(elevation), ROOM, 8) - 1
    if measured.fluid and (rows := wording.fluid_rows(measured.fluid)):
        chart = fundus.lesion_chart(measured.fluid.map_um.sum(axis=0), "fluid, µm")
        mapped.append(_Mapped("Fluid depth, µm", chart, FLUID_CIRCLES_MM, rows))
    # A graded circle has its findings above already.
    if not measured.norm and (sentence := wording.fluid_in_words(measured)):
        y = sheet.paragraph(LEFT, y + 1.5, sentence, ROOM, 8) - 1
    if not mapped:
        return y
    y, left = y + 3, LEFT + len(mapped) * (_SMALL_MAP + GAP)
    top = y
    for place, one in enumerate(mapped):
        x = LEFT + place * (_SMALL_MAP + GAP)
        sheet.text(x, y + 1.5, one.title, 6, _SMALL_MAP + GAP - 1, bold=True)
        axes = sheet.axes(x, y + 2.5, _SMALL_MAP, _SMALL_MAP)
        scan_plots.draw_fundus(
            axes, content.result, background, one.chart, measured.fovea_um, rings_mm=one.rings_mm
        )
        bar = sheet.axes(x + 1, y + _SMALL_MAP + 3, _SMALL_MAP - 2, 1.2)
        scan_plots.draw_colour_bar(bar, one.chart.scale)
        top = sheet.table(top + 2, one.rows, _ROW, 20, left=left, right=RIGHT)
    return y + _SMALL_MAP + 4


def _bscans(sheet: Sheet, y: float, height: float, content: Content) -> float:
    count = len(content.bscans)
    width = (ROOM - 2 * (count - 1)) / count
    for place, shown in enumerate(content.bscans):
        x = LEFT + place * (width + 2)
        top = draw_heading(sheet, x, y, shown.title, width)
        axes = sheet.axes(x, top, width, height)
        scan_plots.draw_bscan(axes, content.result, content.scan, shown.bscan)
    return top + height


def _key_places(result: Segmentation) -> list[tuple[float, int, str, Any]]:
    """Each name under the B-scans, with its x, its row and its colour. The remark has none."""
    entries: list[tuple[str, Any]] = [
        (name, boundary_colour(index)) for index, name in enumerate(result.names)
    ]
    entries += [(f"{kind} fluid", colour) for kind, colour in FLUID_COLOURS.items() if result.fluid]
    places, x, row = [], LEFT + 2, 0
    for name, colour in (*entries, ("Shaded: 95% bands", None)):
        name = lettering.shortened(name, 20)
        width = 6.2 + lettering.width_em(name) * 6 * MM_PER_POINT
        x, row = (x, row) if x + width < RIGHT + 4 else (LEFT + 2, row + 1)
        places.append((x, row, name, colour))
        x += width
    return places


def _key(sheet: Sheet, y: float, places: list[tuple[float, int, str, Any]]) -> float:
    height = _KEY_ROW * (places[-1][1] + 1)
    sheet.box(LEFT, y + 0.5, ROOM, height, BEHIND_BOUNDARIES)
    for x, row, name, colour in places:
        middle = y + 0.5 + (row + 0.5) * _KEY_ROW
        if colour is not None:
            sheet.box(x, middle - 0.35, 3, 0.7, colour)
            x += 3.8
        sheet.text(x, middle + 0.75, name, 6, color="white")
    return y + height
