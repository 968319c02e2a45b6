"""Lay out the printed pages of a change: one for each later visit, after one for their course.

All lengths are in mm.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from octlayers.analysis.change.course import Course
from octlayers.analysis.change.outcome import Change
from octlayers.analysis.change.partners import matching_bscan, most_changed_bscan
from octlayers.core.scan import Scan
from octlayers.figures import lettering, scan_plots
from octlayers.figures.change import charts, words
from octlayers.figures.page import frame
from octlayers.figures.page.frame import GAP, HEADING, NOTES_END, ROOM, draw_heading
from octlayers.figures.page.sheet import FAINT, LEADING, LEFT, Sheet
from octlayers.figures.scales import CHANGE
from octlayers.figures.wording import short_sector

SUBJECT = "Retinal change"
_SQUARE, _ROW, _MOST_TABLE = 56.0, 3.4, 45.0
_BSCAN_HEIGHTS = (28.0, 50.0)
_PLOT_HEIGHT = 42.0
_WARNING_GROUND = "#fde3e3"
_NO_IMAGES = "A B-scan has no image if its result has no scan in it or beside it."


def draw_pages(
    course: Course, scans: Sequence[Scan | None], layer: str, title: str | None = None
) -> list[Any]:
    """The sheets' figures. ``scans`` has each visit's, or None."""
    title = lettering.one_line(title or "")
    groups = [[_course_sheet(course, layer, title)]] if len(course.changes) > 1 else []
    for change, visit, scan in zip(course.changes, course.visits[1:], scans[1:], strict=True):
        visits = course.visits[0], visit
        groups.append(_change_sheets(change, visits, (scans[0], scan), layer, title))
    sheets = [(sheet, sheet is not group[-1]) for group in groups for sheet in group]
    for number, (sheet, is_cut) in enumerate(sheets, 1):
        frame.draw_footer(sheet, [f"{words.BEYOND}: beyond the noise"], number, len(sheets), is_cut)
        lettering.find_letters(sheet.figure)
    return [sheet.figure for sheet, _ in sheets]


def _course_sheet(course: Course, layer: str, title: str) -> Sheet:
    sheet, first = Sheet(), course.changes[0]
    y = frame.draw_header(sheet, first.before, title, SUBJECT) + 1
    doubtful = [
        name for name, one in zip(course.visits[1:], course.changes, strict=True) if one.warnings
    ]
    if doubtful:
        y = _warnings(
            sheet, y, [f"The red points have warnings on their pages: {', '.join(doubtful)}."]
        )
    y = draw_heading(sheet, LEFT, y + 1, f"The course of {layer}, µm, against {course.visits[0]}")
    rows, columns = charts.course_shape(course)
    width, step = (ROOM - 8) / columns, _PLOT_HEIGHT + 8
    several = [
        sheet.axes(LEFT + 8 + column * width, y + 4 + row * step, width - 2, _PLOT_HEIGHT - 12)
        for row, column in np.ndindex(rows, columns)
    ]
    charts.draw_course(several, course, layer)
    y = sheet.paragraph(LEFT, y + rows * step, f"{charts.MUTED} {words.READING}", ROOM, color=FAINT)
    table = [
        [visit, *map(words.with_interval, values, halves)]
        for visit, values, halves in zip(course.visits, *course.of_layer(layer), strict=True)
    ]
    table[0] = ["µm ± 95%", *map(short_sector, first.sectors)]  # the first visit has no change
    sheet.table(y + GAP, table, min(_ROW + 0.6, (NOTES_END - y - GAP) / len(table)), 24)
    return sheet


def _change_sheets(
    change: Change, visits: tuple[str, str], scans: Sequence[Scan | None], layer: str, title: str
) -> list[Sheet]:
    """One sheet, and more if the notes need them."""
    sheets = [sheet := Sheet()]
    y = frame.draw_header(sheet, change.before, title, SUBJECT)
    sheet.text(LEFT, y + 5.5, f"{visits[1]} less {visits[0]}", 10.5, bold=True)
    y = sheet.paragraph(LEFT, y + 6.5, words.alignment_in_words(change), ROOM) + 1
    y = _warnings(sheet, y, change.warnings) if change.warnings else y
    bscan = most_changed_bscan(change, layer)
    y = _pictures(sheet, y + 1, change, layer, bscan)
    rows = words.layer_rows(change)
    if change.kind == "line":  # its one sector makes a row, with the layers side by side
        rows = [list(row) for row in zip(["mean", rows[0][0]], *rows[1:], strict=True)]
    bold = None if change.kind == "line" else change.layers.index(layer) + 1
    y = sheet.table(y, rows, min(_ROW, _MOST_TABLE / len(rows)), 18, bold)
    if rows := words.amount_rows(change):
        y = sheet.table(y + 2, rows, _ROW - 0.4, 48, right=LEFT + 120)

    notes = [words.READING, *change.notes[len(change.warnings) :]]
    notes += [] if all(scans) else [_NO_IMAGES]
    room = NOTES_END - y - 2 * (GAP + HEADING)
    points, lines = frame.fitted_notes(notes, room - _BSCAN_HEIGHTS[0])
    if room >= _BSCAN_HEIGHTS[0]:
        height = float(np.clip(room - len(lines) * LEADING * points, *_BSCAN_HEIGHTS))
        y = _bscans(sheet, y + GAP, height, change, visits, scans, bscan)
    while lines := frame.draw_notes(sheet, y + GAP, lines, points):
        sheets.append(sheet := Sheet())
        y = frame.draw_header(sheet, change.before, title, SUBJECT)
    return sheets


def _warnings(sheet: Sheet, y: float, warnings: Sequence[str]) -> float:
    end = y + 1
    for warning in warnings:
        end = sheet.paragraph(LEFT + 2, end, warning, ROOM - 4, 7.5)
    sheet.box(LEFT, y + 1, ROOM, end - y + 0.5, _WARNING_GROUND)
    return end + 2


def _pictures(sheet: Sheet, y: float, change: Change, layer: str, bscan: int) -> float:
    if change.kind != "etdrs":
        top = draw_heading(sheet, LEFT, y, f"Change of {layer}. {charts.MUTED}")
        charts.draw_profile(
            sheet.axes(LEFT + 10, top, ROOM - 10, _PLOT_HEIGHT), change, layer, bscan
        )
        return top + _PLOT_HEIGHT + 10
    top = draw_heading(sheet, LEFT, y, f"Change of {layer}, µm", _SQUARE)
    charts.draw_map(sheet.axes(LEFT, top, _SQUARE, _SQUARE), change, layer, [bscan])
    scan_plots.draw_colour_bar(sheet.axes(LEFT + 3, top + _SQUARE + 1.2, _SQUARE - 6, 2), CHANGE)
    x = LEFT + _SQUARE + GAP
    draw_heading(sheet, x, y, "ETDRS grid, µm ± 95%", _SQUARE)
    charts.draw_bullseye(sheet.axes(x, top, _SQUARE, _SQUARE), change, layer, 6.5)
    sheet.text(x + _SQUARE / 2, top + _SQUARE + 3, charts.MUTED, 6, color=FAINT, ha="center")
    x += _SQUARE + GAP
    draw_heading(sheet, x, y, f"Thickness of {layer}, µm", _SQUARE)
    rows = [["", "before", "after"]] + [
        [short_sector(sector), before, after]
        for sector, before, after, *_ in words.sector_rows(change, layer)[1:]
    ]
    sheet.table(top, rows, _SQUARE / len(rows), 18, left=x)
    return top + _SQUARE + 9


def _bscans(
    sheet: Sheet,
    y: float,
    height: float,
    change: Change,
    visits: tuple[str, str],
    scans: Sequence[Scan | None],
    bscan: int,
) -> float:
    """The B-scan that changed most, and the later visit's that is nearest to it."""
    width, results = (ROOM - 2) / 2, (change.before, change.after)
    shown = (bscan, "changed most"), (matching_bscan(change, bscan), "nearest to it")
    for place, (number, why) in enumerate(shown):
        if number is not None:
            x = LEFT + place * (width + 2)
            top = draw_heading(sheet, x, y, f"{visits[place]}: B-scan {number}, {why}", width)
            axes = sheet.axes(x, top, width, height)
            scan_plots.draw_bscan(axes, results[place], scans[place], number)
    return y + HEADING + height
