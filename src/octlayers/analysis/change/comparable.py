"""Whether two results can be compared at all, and what to warn of if they can."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from octlayers.analysis.change.visit import FIRST, SECOND, Visit
from octlayers.analysis.sectors import has_grid
from octlayers.analysis.thickness import check_measurable, scale_notes, side_notes
from octlayers.core.boundaries import OS_RPE
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match

Scans = Sequence[Scan | None] | None

_PATTERNS = {"raster": "a raster", "radial": "a radial scan", "circle": "a circle"}
_SAME_ROW, _SAME_DIAMETER, _NEAR_DIAMETER = 0.02, 0.03, 0.12  # as shares
# What a result says of itself that also casts doubt on a change.
_DOUBTS = (
    Code.ERROR_UNKNOWN,
    Code.IMPLAUSIBLE_SPACING,
    Code.SPACING_DOUBTFUL,
    Code.UNCALIBRATED,
    Code.UNFAMILIAR_BSCANS,
    Code.UNFAMILIAR_SCAN,
)


def visits(
    before: Segmentation, after: Segmentation, scans: Scans
) -> tuple[Visit, Visit, list[str]]:
    """Both results as visits, with the notes on them. Raises ``InputError`` if they cannot be."""
    if not (isinstance(before, Segmentation) and isinstance(after, Segmentation)):
        raise InputError("compare takes two results: use octlayers.segment or load_segmentation.")
    scans = _checked_scans(scans)
    before, after, notes = _of_one_eye(before, after)
    for which, result, scan in zip((FIRST, SECOND), (before, after), scans, strict=True):
        _check_visit(which, result, scan)
    _check_patterns(before, after)
    names = tuple(name for name in before.names if name in after.names)
    if len(names) < 2:
        raise InputError("The visits share no layer. Segment both with the same model.")
    first, second = (scan if all(scans) else None for scan in scans)  # shadows need both
    notes += _scan_notes(before, after) + _model_notes(before, after)
    return Visit(before, first, names), Visit(after, second, names), notes


def follow_other_edges(before: Segmentation, after: Segmentation) -> bool:
    """Whether OS-RPE is known to mean something else in each result."""
    edges = {one.settings.get("os_rpe") for one in (before, after) if OS_RPE in one.names}
    return len(set(filter(None, edges))) > 1


def own_notes(before: Segmentation, after: Segmentation) -> list[str]:
    """What was assumed of either scan, and what is doubtful in either result."""
    notes: list[str] = []
    for which, result in ((FIRST, before), (SECOND, after)):
        doubts = [
            one for one in (*result.notes, *scale_notes(result)) if Note.of(one).code in _DOUBTS
        ]
        notes += [Note(Code.OF_ONE_VISIT, visit=which, text=str(doubt)) for doubt in doubts]
        notes += [*result.fitted_geometry.scale_notes(), *side_notes(result)]
    return notes


def _checked_scans(scans: Scans) -> Sequence[Scan | None]:
    if scans is None:
        return None, None
    is_pair = isinstance(scans, Sequence) and len(scans) == 2
    if not is_pair or not all(one is None or isinstance(one, Scan) for one in scans):
        raise InputError("scans must be the two results' scans, in the same order.")
    return scans


def _of_one_eye(
    before: Segmentation, after: Segmentation
) -> tuple[Segmentation, Segmentation, list[str]]:
    """One that does not know its eye takes the other's."""
    if before.laterality == after.laterality:
        return before, after, []
    if before.laterality and after.laterality:
        raise InputError(
            f"The first visit is of an {before.laterality} and the second of an "
            f"{after.laterality}: a left and a right eye cannot be compared. Check the files."
        )
    eye, which = before.laterality or after.laterality, SECOND if before.laterality else FIRST
    note = Note(Code.VISITS_EYE_BORROWED, visit=which, eye=eye)
    return before.restate(laterality=eye), after.restate(laterality=eye), [note]


def _check_visit(which: str, result: Segmentation, scan: Scan | None) -> None:
    try:
        result.check()
        check_measurable(result)
        if scan is not None:
            check_match(scan, result)
        if not result.has_retina.any():
            raise InputError("No retina was found, so there is nothing to compare.")
    except InputError as error:
        raise InputError(Note(Code.OF_ONE_VISIT, visit=which, text=str(error))) from None


def _check_patterns(before: Segmentation, after: Segmentation) -> None:
    first, second = before.fitted_geometry, after.fitted_geometry
    if has_grid(first) and has_grid(second):
        return
    if first.layout != second.layout:
        one, other = (_PATTERNS.get(each.layout, "a line scan") for each in (first, second))
        raise InputError(
            f"The first visit is {one} and the second {other}: such different patterns cannot be "
            "compared."
        )
    if (first.ascan_scale == ASSUMED) != (second.ascan_scale == ASSUMED):
        which = FIRST if first.ascan_scale == ASSUMED else SECOND
        raise InputError(
            f"The {which} visit's lateral spacing is unknown, so it cannot be laid on the other. "
            "Give --spacing, or use napari's Segment tab."
        )
    if first.layout == "circle" and _apart(*_diameters_mm(before, after)) > _NEAR_DIAMETER:
        sizes = "{:.1f} and {:.1f}".format(*_diameters_mm(before, after))
        raise InputError(f"The circles are {sizes} mm across, so they show different retina.")


def _scan_notes(before: Segmentation, after: Segmentation) -> list[str]:
    first, second = before.fitted_geometry, after.fitted_geometry
    notes: list[str] = []
    if before.scan_fingerprint and before.scan_fingerprint == after.scan_fingerprint:
        notes.append(Note(Code.VISITS_SAME_SCAN))
    if first.layout != second.layout:
        notes.append(Note(Code.VISITS_OTHER_PATTERN))
    if first.ascan_scale == ASSUMED:
        notes.append(
            Note(Code.VISITS_NO_WIDTH, size="wide" if first.layout == "circle" else "long")
        )
    elif (
        first.layout == "circle"
        and _apart(*(sizes := _diameters_mm(before, after))) > _SAME_DIAMETER
    ):
        notes.append(Note(Code.VISITS_OTHER_DIAMETER, first_mm=sizes[0], second_mm=sizes[1]))
    if _apart(before.row_um, after.row_um) > _SAME_ROW:
        notes.append(Note(Code.VISITS_OTHER_DEVICE, first=before.row_um, second=after.row_um))
    return notes


def _model_notes(before: Segmentation, after: Segmentation) -> list[str]:
    notes: list[str] = []
    if (before.model_checksum, before.names) != (after.model_checksum, after.names):
        first, second = (
            f"{one.model_name or 'unnamed'} {one.model_checksum[:8]}".strip()
            for one in (before, after)
        )
        notes.append(Note(Code.VISITS_OTHER_MODEL, first=first, second=second))
    if follow_other_edges(before, after):
        notes.append(Note(Code.VISITS_OTHER_EDGE))
    return notes


def _diameters_mm(before: Segmentation, after: Segmentation) -> list[float]:
    return [
        float(np.median(one.fitted_geometry.lengths_um)) / np.pi / 1000 for one in (before, after)
    ]


def _apart(one: float, other: float) -> float:
    return abs(math.log(one / other))
