"""What Heidelberg's formats share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from octlayers.io.headers import known_um

VOL_PATTERNS = {1: "line", 2: "circle", 3: "raster", 4: "raster", 5: "line"}
# A layer's name stands for its outer surface. Listed from top to bottom, with our names.
_SURFACES = {
    0: ("ILM", "ILM"), 2: ("RNFL", "RNFL-GCL"), 3: ("GCL", "GCL-IPL"), 4: ("IPL", "IPL-INL"),
    5: ("INL", "INL-OPL"), 6: ("OPL", "OPL-ONL"), 8: ("ELM", "ELM"), 14: ("PR1", "IS-OS"),
    15: ("PR2", "CC-OS"), 16: ("RPE", "OS-RPE"), 1: ("BM", "BM"),
}  # fmt: skip
SURFACE_NUMBERS = {theirs: number for number, (theirs, _) in _SURFACES.items()} | {"NFL": 2}


def clean_pixels(data: np.ndarray, invalid: float = 1e30) -> np.ndarray:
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
                target[:] = np.where((own[number] > 0) & (own[number] < 1e5), own[number], np.nan)
        if np.isfinite(rows).any():
            surfaces[name] = rows
    return surfaces


def raster_geometry(ends_um: np.ndarray) -> tuple[float, dict[str, Any]]:
    """The B-scan spacing, and ``Scan``'s positions and first side, of parallel B-scans.

    ``ends_um`` is (B-scans, 4): start x, y and end x, y on the localizer, where y runs down.
    """
    direction = ends_um[0, 2:] - ends_um[0, :2]
    length = float(np.hypot(*direction))
    if len(ends_um) < 2 or not np.isfinite(ends_um).all() or not 0 < length < 1e6:
        return np.nan, {}
    positions = (ends_um[:, :2] - ends_um[0, :2]) @ [-direction[1], direction[0]] / length
    steps = np.diff(positions)
    if not ((steps > 0).all() or (steps < 0).all()):
        return np.nan, {}
    details: dict[str, Any] = {"positions_um": np.abs(positions)}
    if direction[0] > abs(direction[1]):
        details["first_bscan"] = "inferior" if steps[0] < 0 else "superior"
    return known_um(abs(steps.mean())), details
