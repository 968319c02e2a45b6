"""What Heidelberg's formats share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from octlayers.core import boundaries
from octlayers.core.geometry import INFERRED, STATED, Geometry, can_place
from octlayers.core.notes import Code, Note
from octlayers.core.scan import MISSING_PIXEL
from octlayers.io.headers import known_um

VOL_PATTERNS = {1: "line", 2: "circle", 3: "raster", 4: "raster", 5: "line", 6: "line"}
RADIAL_AND_CIRCLES = 6
# A layer's name stands for its outer surface. Listed from top to bottom, with our names.
_SURFACES = {
    0: ("ILM", boundaries.ILM),
    2: ("RNFL", boundaries.RNFL_GCL),
    3: ("GCL", boundaries.GCL_IPL),
    4: ("IPL", boundaries.IPL_INL),
    5: ("INL", boundaries.INL_OPL),
    6: ("OPL", boundaries.OPL_ONL),
    8: ("ELM", boundaries.ELM),
    14: ("PR1", boundaries.IS_OS),
    15: ("PR2", boundaries.CC_OS),
    16: ("RPE", boundaries.OS_RPE),
    1: ("BM", boundaries.BM),
}
_MISSING_ROW = 1e5  # the device marks a missing point with a row far beyond this
_LARGEST_MISMATCH = 0.05  # between a B-scan's length by its spacing and by its ends
SURFACE_NUMBERS = {theirs: number for number, (theirs, _) in _SURFACES.items()} | {"NFL": 2}
BOUNDARY_OF = dict(_SURFACES.values())


def clean_pixels(data: np.ndarray, invalid: float = MISSING_PIXEL) -> np.ndarray:
    """Blacken, in place, the pixels that the device marks as missing."""
    if data.dtype.kind == "f":
        for bscan in data:
            bscan[~(bscan < invalid)] = 0
    return data


def named_surfaces(
    bscans: Sequence[Mapping[int, np.ndarray]], columns: int
) -> dict[str, np.ndarray]:
    """Gather each B-scan's numbered surfaces as (B-scans, columns) rows, NaN where invalid."""
    surfaces = {}
    for number, (_, name) in _SURFACES.items():
        rows = np.full((len(bscans), columns), np.nan, np.float32)
        for target, own in zip(rows, bscans, strict=True):
            if number in own and len(own[number]) == columns:
                valid = (own[number] > 0) & (own[number] < _MISSING_ROW)
                target[:] = np.where(valid, own[number], np.nan)
        if np.isfinite(rows).any():
            surfaces[name] = rows
    return surfaces


class Course(NamedTuple):
    """Where one B-scan lies on the fundus picture: x and y in µm, with y running down.

    A circle's end is its centre.
    """

    start: tuple[float, float]
    end: tuple[float, float]
    circle: bool

    @property
    def length_um(self) -> float:
        """Its length, or NaN if the header gives none."""
        return known_um(math.dist(self.start, self.end), 2 * math.pi if self.circle else 1)


def placed(
    courses: Sequence[Course],
    columns: int,
    eye: str | None,
    pattern: str | None = None,
    localizer: np.ndarray | None = None,
    scale: str = STATED,
) -> Geometry | None:
    """The geometry of like B-scans, or None if their courses are only placeholders.

    Those have no length, or all lie on one line in a file whose ``pattern`` is a raster, or side
    by side in one whose pattern is lines.
    """
    starts, ends = (np.array([course[end] for course in courses]) * [1, -1] for end in (0, 1))
    if not can_place(starts, ends):
        return None
    if courses[0].circle:
        # No file says which way a circle runs. The device goes from temporal to superior.
        clockwise = eye == "OD" if eye else bool(starts[0, 0] < ends[0, 0])
        known = (scale, scale, INFERRED, INFERRED)
        return Geometry(starts, ends, columns, "circle", clockwise, *known, localizer)
    lines = Geometry.of_lines(
        starts, ends, columns, ascan_scale=scale, bscan_scale=scale, localizer=localizer
    )
    contradicted = lines.is_parallel and len(lines) > 1 and pattern not in (None, lines.pattern)
    return None if contradicted else lines


def localizer_mapping(
    pixel_um: tuple[float, float], corner_um: tuple[float, float] = (0, 0)
) -> np.ndarray | None:
    """``Geometry.localizer`` from a pixel's width and height, and the top left corner's place."""
    (width, height), (left, top) = pixel_um, corner_um
    if not 0 < width * height < math.inf:
        return None
    return np.array([[0, width, left + width / 2], [-height, 0, -top - height / 2]])


def mismatch_notes(geometry: Geometry | None, lateral_um: float) -> list[str]:
    """Say so if a header's lateral spacing and its B-scans' ends contradict each other."""
    if geometry is None or not abs(geometry.lateral_um / lateral_um - 1) > _LARGEST_MISMATCH:
        return []
    return [Note(Code.LATERAL_SPACING_MISMATCH, used=lateral_um, implied=geometry.lateral_um)]
