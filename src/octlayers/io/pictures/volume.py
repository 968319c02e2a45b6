"""Make a scan of pictures that carry no geometry, and say whatever is doubtful in that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from octlayers.core import placement
from octlayers.core.notes import Code, Note, has
from octlayers.core.scan import Scan, checked_spacing
from octlayers.io.pictures import likeness

_MOST_NAMED = 10  # of the missing B-scans


def from_pictures(
    data: np.ndarray,
    spacing_um: Sequence[float] | None = None,
    laterality: str | None = None,
    *,
    slots: np.ndarray | None = None,
    notes: Sequence[str] = (),
    **details: Any,
) -> Scan:
    """A raster, or radial lines if they look it. ``slots`` are the places of a raster with gaps."""
    count, _, columns = data.shape
    spacing, doubts, geometry = checked_spacing(spacing_um), likeness.doubts(data), None
    if is_radial := has(doubts, Code.PICTURES_RADIAL):
        spacing = (math.nan, *spacing[1:])
        geometry = placement.even_star(count, columns, spacing[2])
    elif slots is not None:
        geometry = placement.with_gaps(slots, columns)
    if slots is not None:
        doubts.append(_missing(slots, is_radial))
    scan = Scan.from_file(
        data, spacing, laterality, geometry=geometry, notes=[*notes, *doubts], **details
    )
    scan.sources["pattern"] = "how the pictures look" if is_radial else "assumed"
    return scan


def _missing(slots: np.ndarray, is_radial: bool) -> Note:
    count = int(slots[-1]) + 1 - len(slots)
    if is_radial:
        return Note(Code.RADIAL_LINES_MISSING, count=count)
    before = np.flatnonzero(np.diff(slots) > 1) + 1
    places = ", ".join(map(str, before[:_MOST_NAMED])) + ", …" * (len(before) > _MOST_NAMED)
    return Note(Code.PICTURES_MISSING, count=count, places=places)
