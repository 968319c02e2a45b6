"""Strokes: stretches of a boundary that were drawn in one go.

A result keeps a stroke's points among its ``corrections``, like any others. A ``Stroke`` only says
which of them belong together. A *mark* is one thing that the user did: a stroke, or a lone point.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Stroke(NamedTuple):
    """The points on a boundary from the column ``first`` to ``last``, joined by straight lines.

    If it ``spreads``, the B-scans beside it follow. A lone point that spreads is a stroke of one
    column.
    """

    bscan: int
    boundary: str
    first: int
    last: int
    spreads: bool = False


class Mark(NamedTuple):
    """A stroke or a lone point. ``indices`` are its rows of ``corrections``, from left to right."""

    bscan: int
    boundary: int
    columns: np.ndarray
    rows: np.ndarray
    spreads: bool = False
    indices: tuple[int, ...] = ()

    @classmethod
    def of(cls, points: np.ndarray, spreads: bool, indices: Sequence[int] = ()) -> Mark:
        """From (count, 4) points on one boundary of one B-scan."""
        bscan, boundary = map(int, points[0, :2])
        return cls(bscan, boundary, points[:, 2].astype(int), points[:, 3], spreads, tuple(indices))

    @property
    def points(self) -> np.ndarray:
        """(count, 4): its B-scan, boundary, column and row."""
        place = np.broadcast_arrays(self.bscan, self.boundary, self.columns, self.rows)
        return np.column_stack(place).astype(float)

    @property
    def ends(self) -> list[int]:
        """Of its ``indices``, the first and any last."""
        return [*self.indices[:1], *self.indices[1:][-1:]]

    @property
    def span(self) -> slice:
        """All columns from its first point to its last."""
        return slice(int(self.columns[0]), int(self.columns[-1]) + 1)

    @property
    def line(self) -> np.ndarray:
        """Its row in each column of the ``span``."""
        return np.asarray(np.interp(np.r_[self.span], self.columns, self.rows))

    def as_strokes(self, names: Sequence[str]) -> tuple[Stroke, ...]:
        """Its ``Stroke``, or none for a lone point that does not spread."""
        if len(self.columns) == 1 and not self.spreads:
            return ()
        ends = self.span.start, self.span.stop - 1
        return (Stroke(self.bscan, names[self.boundary], *ends, self.spreads),)


def marks_of(points: np.ndarray, strokes: Sequence[Stroke], names: Sequence[str]) -> list[Mark]:
    """Group (count, 4) corrections into marks, in the order in which they were made."""
    bscans, boundaries, columns = points[:, :3].astype(int).T
    alone, groups = np.ones(len(points), bool), []
    for stroke in strokes:
        own = alone & (bscans == stroke.bscan) & (boundaries == names.index(stroke.boundary))
        indices = np.flatnonzero(own & (columns >= stroke.first) & (columns <= stroke.last))
        if indices.size:
            groups.append((indices[np.argsort(columns[indices])].tolist(), stroke.spreads))
            alone[indices] = False
    groups += [([index], False) for index in np.flatnonzero(alone).tolist()]
    return [Mark.of(points[own], spreads, own) for own, spreads in sorted(groups)]


def strokes_left(marks: Sequence[Mark], gone: np.ndarray, names: Sequence[str]) -> list[Stroke]:
    """The strokes without the points that the mask ``gone`` picks. A gap cuts a stroke in two."""
    strokes: list[Stroke] = []
    for mark in marks:
        kept = np.flatnonzero(~gone[list(mark.indices)])
        for piece in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1) if kept.size else ():
            strokes += mark._replace(columns=mark.columns[piece]).as_strokes(names)
    return strokes


def drawn_rows(marks: Sequence[Mark], shape: tuple[int, ...]) -> np.ndarray:
    """(boundaries, columns): the rows that one B-scan's marks prescribe, and NaN elsewhere."""
    rows = np.full(shape, np.nan)
    for mark in marks:
        rows[mark.boundary, mark.span] = mark.line
    return rows
