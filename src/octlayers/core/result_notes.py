"""The notes that follow from a result's spacing and boundaries, and so change with them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from octlayers.core.notes import Code, Note, has, without
from octlayers.core.scan import Spacing, implausible_spacings

_TOLERANCES = (0.05, 0.15)  # within these shares, another axial or lateral spacing is much the same
_DERIVED = (
    Code.IMPLAUSIBLE_SPACING,
    Code.SPACING_ASSUMED,
    Code.SPACING_FROM_RETINA,
    Code.SPACING_CHANGED,
    Code.PARTLY_BLANK,
)


def current_notes(
    notes: Sequence[str],
    spacing_um: Spacing,
    segmented_at: Sequence[float],
    missing: np.ndarray,
    estimated: bool = False,
) -> tuple[str, ...]:
    """``notes``, with those on the spacing and on blank A-scans made afresh.

    ``segmented_at`` is the axial and lateral spacing that inference worked with, and ``missing``
    marks the A-scans without boundaries in the segmented B-scans. ``estimated`` says that the
    axial one came from the retina's thickness.
    """
    found = implausible_spacings(spacing_um)
    axes = zip(("axial", "lateral"), spacing_um[1:], segmented_at, _TOLERANCES, strict=True)
    for axis, given, used, tolerance in axes:
        if math.isnan(given) and estimated and axis == "axial":
            found.append(Note(Code.SPACING_FROM_RETINA, used=used))
        elif math.isnan(given):
            found.append(Note(Code.SPACING_ASSUMED, axis=axis, used=used))
        elif abs(math.log(given / used)) > tolerance:
            found.append(Note(Code.SPACING_CHANGED, axis=axis, used=used))
    notes = without(dict.fromkeys(notes), *_DERIVED)
    if math.isfinite(spacing_um[1]):
        notes = without(notes, Code.SPACING_DROPPED, Code.SPACING_SWAPPED)
    if not missing.all():
        notes = without(notes, Code.NOTHING_FOUND)
    # While nothing at all is found, the note on the likely cause says all there is to say.
    if missing.any() and not has(notes, Code.NOTHING_FOUND):
        found.append(
            Note(
                Code.PARTLY_BLANK,
                blank=int(missing.sum()),
                ascans=missing.size,
                affected=int(missing.any(axis=1).sum()),
                bscans=len(missing),
            )
        )
    return (*found, *notes)
