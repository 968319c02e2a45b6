"""What every printed page has: a header, headings, notes and a footer. Lengths are in mm."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.core.segmentation import Segmentation
from octlayers.core.version import __version__
from octlayers.figures import lettering
from octlayers.figures.page import page_content as words
from octlayers.figures.page.sheet import (
    BOTTOM,
    FAINT,
    LEADING,
    LEFT,
    MM_PER_POINT,
    POINTS,
    RIGHT,
    TOP,
    Sheet,
    lines_of,
)

DISCLAIMER = "For research, not diagnosis."
ROOM, GAP = RIGHT - LEFT, 4.0
HEADING = 5.0  # from a section's top to its content
NOTES_END = BOTTOM - 6
_NOTE_POINTS = (7.0, 6.5, 6.0, 5.5)
_INDENT = 2.5
Line = tuple[str, str]  # a bullet or nothing, and a line of a note


def draw_header(sheet: Sheet, result: Segmentation, title: str, subject: str) -> float:
    """The title or else the ``subject``, the eye and the scan. Returns where it ends."""
    heading, room = title or subject, ROOM - 50
    fitting = 0.99 * room / MM_PER_POINT / max(lettering.width_em(heading, bold=True), 1)
    sheet.text(LEFT, TOP + 5, heading, float(np.clip(fitting, POINTS, 15)), room, bold=True)
    sheet.text(RIGHT, TOP + 5, words.EYES[result.laterality], 15, bold=True, ha="right")
    sheet.text(LEFT, TOP + 10, words.scan_in_words(result), room=ROOM - 44, color=FAINT)
    sheet.text(RIGHT, TOP + 10, DISCLAIMER, bold=True, ha="right")
    if not title:
        sheet.text(LEFT + 50, TOP + 5, "Study code", color=FAINT)
        sheet.rule(TOP + 5.2, LEFT + 65, RIGHT - 55)
    sheet.rule(TOP + 12)
    return TOP + 12


def draw_footer(sheet: Sheet, marks: Sequence[str], number: int, count: int, is_cut: bool) -> None:
    """The version, what the page's ``marks`` stand for, and the sheet's number.

    ``is_cut`` says that the notes go on on the next sheet.
    """
    sheet.rule(BOTTOM - 4)
    parts = (f"octlayers {__version__}", *marks, DISCLAIMER)
    sheet.text(LEFT, BOTTOM - 0.7, " · ".join(parts), 6, color=FAINT)
    if count > 1:
        more = "The notes go on. " if is_cut else ""
        sheet.text(RIGHT, BOTTOM - 0.7, f"{more}Page {number} of {count}", bold=True, ha="right")


def draw_heading(sheet: Sheet, x: float, y: float, text: str, room: float = ROOM) -> float:
    """A section's heading. Returns where its content starts."""
    sheet.text(x, y + HEADING - 1.6, text, 7.5, room, bold=True)
    return y + HEADING


def fitted_notes(notes: Sequence[str], room: float) -> tuple[float, list[Line]]:
    """The largest letters in which the notes fit into that height, or else the smallest."""
    for points in _NOTE_POINTS:
        lines = [
            ("" if number else "•", line)
            for note in notes
            for number, line in enumerate(lines_of(note, ROOM - _INDENT, points))
        ]
        if len(lines) * LEADING * points <= room:
            break
    return points, lines


def draw_notes(sheet: Sheet, y: float, lines: list[Line], points: float) -> list[Line]:
    """Returns the lines that found no room."""
    count = int((NOTES_END - y - HEADING) / (LEADING * points) + 0.5)
    if count < 1:
        return lines
    y = draw_heading(sheet, LEFT, y, "Notes") - 1
    for number, (bullet, line) in enumerate(lines[:count], 1):
        sheet.text(LEFT, y + number * LEADING * points, bullet, points)
        sheet.text(LEFT + _INDENT, y + number * LEADING * points, line, points)
    return lines[count:]
