"""What Heidelberg's formats share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from octlayers.core import boundaries
from octlayers.core.scan import MISSING_PIXEL
from octlayers.io.headers import known_um

VOL_PATTERNS = {1: "line", 2: "circle", 3: "raster", 4: "raster", 5: "line"}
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
_LONGEST_BSCAN_UM = 1e6  # a header that claims more is damaged
SURFACE_NUMBERS = {theirs: number for number, (theirs, _) in _SURFACES.items()} | {"NFL": 2}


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


def raster_geometry(ends_um: np.ndarray) -> tuple[float, dict[str, Any]]:
    """The B-scan spacing, and ``Scan``'s positions and first side, of parallel B-scans.

    ``ends_um`` is (B-scans, 4): start x, y and end x, y on the localizer, where y runs down.
    """
    direction = ends_um[0, 2:] - ends_um[0, :2]
    length = float(np.hypot(*direction))
    if len(ends_um) < 2 or not np.isfinite(ends_um).all() or not 0 < length < _LONGEST_BSCAN_UM:
        return np.nan, {}
    positions = (ends_um[:, :2] - ends_um[0, :2]) @ [-direction[1], direction[0]] / length
    steps = np.diff(positions)
    if not ((steps > 0).all() or (steps < 0).all()):
        return np.nan, {}
    details: dict[str, Any] = {"positions_um": np.abs(positions)}
    if direction[0] > abs(direction[1]):
        details["first_bscan"] = "inferior" if steps[0] < 0 else "superior"
    return known_um(abs(steps.mean())), details
