"""The notes that follow from a result's own spacing and boundaries, and so change with them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from octlayers.core.scan import Spacing, implausible_spacings

NOTHING_FOUND = "No usable retina was found."
SPACING_DROPPED = "The stated spacing, "
_DERIVED = re.compile(r"The \S+ spacing (of|is|was) |No usable retina in ")
_TOLERANCES = (0.05, 0.15)  # within these shares, another spacing segments much the same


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
            found.append(
                f"The axial spacing is unknown; {used:.3g} µm was estimated from the retina's "
                "thickness. That serves to segment, but not to measure."
            )
        elif math.isnan(given):
            found.append(f"The {axis} spacing is unknown; {used:.3g} µm was assumed.")
        elif abs(math.log(given / used)) > tolerance:
            found.append(
                f"The {axis} spacing was {used:.3g} µm when this was segmented. Thickness follows "
                "the new one; for the boundaries and the abnormality, segment again."
            )
    if math.isfinite(spacing_um[1]):
        notes = [note for note in notes if not note.startswith(SPACING_DROPPED)]
    # While nothing at all is found, the note on the likely cause says all there is to say.
    notes = [note for note in notes if missing.all() or not note.startswith(NOTHING_FOUND)]
    if missing.any() and not any(note.startswith(NOTHING_FOUND) for note in notes):
        found.append(
            f"No usable retina in {missing.sum():,} of {missing.size:,} A-scans, on "
            f"{missing.any(axis=1).sum()} of {len(missing)} B-scans (optic disc, cut off, "
            "mirrored or blank): the boundaries are NaN there."
        )
    return (*found, *(note for note in dict.fromkeys(notes) if not _DERIVED.match(note)))
