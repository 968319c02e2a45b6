"""Lay B-scans on the fundus from a spacing, a pattern and sides, or move them to fit those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED, FACTS, INFERRED, SIDES, STATED, Geometry

SIDE_NAMES = (*SIDES, "nasal", "temporal")
# The orders in which a circle can pass the temporal, superior, nasal and inferior sides.
DIRECTIONS = ("TSNI", "TINS", "NSTI", "NITS", "SNIT", "STIN", "ITSN", "INST")
ASSUMED_EXTENT_UM = 6000.0  # the width and height of a scan that states neither
_SAME = 1e-6  # lengths within this share of each other are one length, rounded twice
_EVEN = 0.05  # a step within this of a whole number of steps is that many


class Described(Protocol):
    """A scan or a result. It may have a ``geometry`` and a ``first_bscan`` too."""

    @property
    def spacing_um(self) -> tuple[float, float, float]: ...
    @property
    def positions_um(self) -> np.ndarray | None: ...
    @property
    def pattern(self) -> str: ...


def geometry_of(described: Described, bscans: int, columns: int) -> Geometry:
    """Its own geometry, fitted to its other attributes, or else the one that those imply."""
    own = getattr(described, "geometry", None)
    return fitted(
        own or unknown(bscans, columns, described.pattern),
        described.spacing_um,
        described.pattern,
        described.positions_um,
        getattr(described, "first_bscan", None),
    )


def unknown(bscans: int, columns: int, pattern: str) -> Geometry:
    """A geometry in which all is assumed: lines run left to right, the first at the bottom."""
    starts = np.zeros((bscans, 2))
    if pattern == "circle":
        ends = starts + np.array([ASSUMED_EXTENT_UM / (2 * np.pi), 0])
    else:
        starts[:, 1] = np.arange(bscans) * ASSUMED_EXTENT_UM / bscans
        ends = starts + np.array([ASSUMED_EXTENT_UM, 0])
    geometry = Geometry(starts, ends, columns, pattern, clockwise=pattern == "circle")
    return geometry.replace(**dict.fromkeys(FACTS, ASSUMED))


def even_raster(
    bscans: int,
    columns: int,
    spacing_um: Sequence[float],
    first_bscan: str,
    first_ascan: str,
    *,
    scale: str,
    sides: str,
) -> Geometry:
    """The raster of a format that gives no places, with how its scale and sides are known."""
    spaced = fitted(unknown(bscans, columns, "raster"), spacing_um, "raster")
    return oriented(spaced, first_bscan, first_ascan).replace(
        ascan_scale=ASSUMED if spaced.ascan_scale == ASSUMED else scale,
        bscan_scale=ASSUMED if spaced.bscan_scale == ASSUMED else scale,
        ascan_side=sides,
        bscan_side=sides,
    )


def even_star(bscans: int, columns: int, lateral_um: float) -> Geometry:
    """The radial scan of a format that gives no angles. Only its rings can be relied on."""
    angles = np.arange(bscans) * np.pi / bscans
    arms = np.column_stack([np.cos(angles), np.sin(angles)]) * ASSUMED_EXTENT_UM / 2
    star = Geometry(-arms, arms, columns, "line", False, ASSUMED, INFERRED, ASSUMED, ASSUMED)
    return _with_lateral(star, lateral_um)


def with_gaps(slots: np.ndarray, columns: int) -> Geometry:
    """An ``unknown`` raster of which only the B-scans with these numbers are there."""
    whole = unknown(len(slots), columns, "raster")
    shifts = np.outer(slots * ASSUMED_EXTENT_UM / (slots[-1] + 1) - whole.positions_um, [0, 1])
    return whole.replace(starts_um=whole.starts_um + shifts, ends_um=whole.ends_um + shifts)


def even_slots(positions: np.ndarray) -> np.ndarray | None:
    """Number rising positions from 0, if they are evenly spaced but for some that are missing."""
    steps = np.diff(positions)
    if len(steps) < 2 or steps.min() <= 0:
        return None
    counts = steps / np.quantile(steps, 0.5, method="lower")
    whole = np.rint(counts)
    is_even = whole.min() == 1 and np.abs(counts - whole).max() < _EVEN
    return np.r_[0, np.cumsum(whole)] if is_even and whole.max() > 1 else None


def gaps_in(geometry: Geometry) -> np.ndarray | None:
    """The ``even_slots`` of a raster from which B-scans are missing, or None."""
    return even_slots(geometry.positions_um) if geometry.is_orderly else None


def fitted(
    geometry: Geometry,
    spacing_um: Sequence[float],
    pattern: str,
    positions_um: np.ndarray | None = None,
    first_bscan: str | None = None,
) -> Geometry:
    """Make a geometry agree with a scan's attributes.

    What agrees already stays as certain as it was. What differs becomes stated, and what the
    attributes leave unknown becomes assumed. A B-scan spacing does not close a raster's gaps.
    """
    if (pattern == "circle") != (geometry.pattern == "circle") or (
        pattern == "raster" and not geometry.is_parallel
    ):
        geometry = unknown(len(geometry), geometry.columns, pattern)
    elif pattern != geometry.pattern:
        geometry = geometry.replace(pattern=pattern)
    geometry = _with_lateral(geometry, spacing_um[2])
    if pattern != "raster" or len(geometry) < 2:
        return geometry
    if positions_um is None or not np.isfinite(positions_um).all():
        slots = gaps_in(geometry)
        positions_um = (np.arange(len(geometry)) if slots is None else slots) * spacing_um[0]
    geometry = _with_positions(geometry, positions_um)
    if geometry.layout != "raster" or first_bscan == geometry.first_bscan:
        return geometry
    if first_bscan is not None:
        return oriented(geometry, first_bscan)
    usual = _usual_side_across(geometry.starting_sides[1])
    return oriented(geometry, usual).replace(bscan_side=ASSUMED)


def oriented(
    geometry: Geometry, first_bscan: str | None = None, first_ascan: str | None = None
) -> Geometry:
    """Turn or mirror parallel B-scans so that they start at the given sides, now stated.

    Circles and lines that cross have no such sides, and stay as they are.
    """
    first_bscan, first_ascan = checked_sides(first_bscan, first_ascan)
    if geometry.layout != "raster":
        first_bscan = None
    if not geometry.is_parallel or not (first_bscan or first_ascan):
        return geometry
    before = bscan, ascan = geometry.starting_sides
    bscan_side, ascan_side = geometry.bscan_side, geometry.ascan_side
    if first_bscan:
        bscan, bscan_side = first_bscan, STATED
    if first_ascan:
        ascan, ascan_side = first_ascan, STATED
    if _share_an_axis(bscan, ascan):
        if first_bscan:
            ascan, ascan_side = _usual_side_across(bscan), ASSUMED
        else:
            bscan, bscan_side = _usual_side_across(ascan), ASSUMED
    turn = np.array([SIDES[bscan], SIDES[ascan]]).T @ np.array([SIDES[side] for side in before])
    return geometry.mapped(turn).replace(bscan_side=bscan_side, ascan_side=ascan_side)


def direction_of(geometry: Geometry, laterality: str | None) -> str | None:
    """Which of the ``DIRECTIONS`` a circle has, unless its sides are assumed or its eye unknown."""
    if geometry.layout != "circle" or geometry.sides == ASSUMED or laterality is None:
        return None
    sides = _clockwise_sides(laterality)[:: 1 if geometry.clockwise else -1]
    first = int(np.argmax([-np.dot(way, geometry.directions[0]) for _, way in sides]))
    return "".join(letter for letter, _ in sides[first:] + sides[:first])


def circling(geometry: Geometry, direction: str | None, laterality: str | None) -> Geometry:
    """Let circles run in one of the ``DIRECTIONS``, now stated. Other scans stay as they are."""
    if direction is not None and direction not in DIRECTIONS:
        raise InputError(
            f"The direction must be one of {', '.join(DIRECTIONS)}, not {direction!r}."
        )
    if direction is None or geometry.layout != "circle":
        return geometry
    if laterality is None:
        raise InputError("To say which way a circle runs, the laterality must be given too.")
    ways, starts = dict(_clockwise_sides(laterality)), geometry.starts_um
    if (direction_of(geometry, laterality) or "?")[0] != direction[0]:
        starts = geometry.ends_um + np.outer(geometry.lengths_um / (2 * np.pi), ways[direction[0]])
    clockwise = direction in 2 * "".join(ways)
    return geometry.replace(starts_um=starts, clockwise=clockwise, ascan_side=STATED)


def without_first_ascan(geometry: Geometry) -> Geometry:
    """Parallel B-scans that are merely assumed to start at the usual side."""
    usual = _usual_side_across(geometry.starting_sides[0])
    return oriented(geometry, first_ascan=usual).replace(ascan_side=ASSUMED)


def checked_sides(
    first_bscan: str | None, first_ascan: str | None, laterality: str | None = None
) -> tuple[str | None, str | None]:
    """Both sides as they lie on a fundus picture. Nasal and temporal need the eye."""
    sides = []
    for name, side in (("first_bscan", first_bscan), ("first_ascan", first_ascan)):
        if side is not None and side not in SIDE_NAMES:
            raise InputError(
                f"{name} must be inferior or superior, left or right, or nasal or temporal, "
                f"not {side!r}."
            )
        if side in ("nasal", "temporal"):
            if laterality is None:
                raise InputError(f"To start at the {side} side, the laterality must be given too.")
            side = "right" if (side == "nasal") == (laterality == "OD") else "left"
        sides.append(side)
    bscan, ascan = sides
    if not are_across(bscan, ascan):
        raise InputError(
            f"The first B-scan cannot be {first_bscan} if the first A-scan is {first_ascan}: "
            "one of them must be inferior or superior, and only one."
        )
    return bscan, ascan


def are_across(first_bscan: str | None = None, first_ascan: str | None = None) -> bool:
    """Whether one raster can have both of these ``SIDES``."""
    return not (first_bscan and first_ascan and _share_an_axis(first_bscan, first_ascan))


def with_square_pixels(geometry: Geometry, size: float) -> Geometry:
    """For drawing without a scale: columns, and on average a raster's B-scans, this far apart."""
    positions = None
    if geometry.layout == "raster":
        steps = geometry.positions_um / np.ptp(geometry.positions_um) * (len(geometry) - 1)
        positions = steps * size
    return fitted(geometry, (size, size, size), geometry.pattern, positions, geometry.first_bscan)


def reshaped(geometry: Geometry, bscans: int, columns: int, lateral_um: float) -> Geometry:
    """The geometry for other pixels. Only resampled B-scans keep their places; all keep sides."""
    stretch = lateral_um * columns / (geometry.lateral_um * geometry.columns)
    if bscans == len(geometry) and (columns == geometry.columns or abs(stretch - 1) < 0.01):
        return geometry.replace(columns=columns)
    fresh = unknown(bscans, columns, geometry.pattern)
    fresh = oriented(fresh, geometry.first_bscan, geometry.first_ascan)
    if geometry.ascan_scale == INFERRED:
        fresh = _with_lateral(fresh, lateral_um)
    if geometry.bscan_scale == INFERRED and geometry.layout == "raster" and bscans == len(geometry):
        fresh = _with_positions(fresh, geometry.positions_um)
    weaker = [f for f in FACTS if (getattr(geometry, f), getattr(fresh, f)) == (INFERRED, STATED)]
    return fresh.replace(**dict.fromkeys(weaker, INFERRED))


def resliced(raster: Geometry) -> Geometry:
    """The geometry of a raster whose columns have become its B-scans."""
    points = raster.points_um()
    half_step = (points[-1] - points[0]) / (len(raster) - 1) / 2
    steps = np.diff(raster.positions_um)
    evened = np.ptp(steps) > 0.05 * steps.mean() and raster.bscan_scale == STATED
    return raster.replace(
        starts_um=points[0] - half_step,
        ends_um=points[-1] + half_step,
        columns=len(raster),
        ascan_scale=INFERRED if evened else raster.bscan_scale,
        bscan_scale=raster.ascan_scale,
        ascan_side=raster.bscan_side,
        bscan_side=raster.ascan_side,
    )


def _with_lateral(geometry: Geometry, lateral_um: float) -> Geometry:
    if math.isnan(lateral_um):
        return geometry.replace(ascan_scale=ASSUMED)
    factor = lateral_um / geometry.lateral_um
    if abs(factor - 1) < _SAME and geometry.ascan_scale != ASSUMED:
        return geometry
    along = geometry.directions[0]
    stretch = _stretch(along, factor) if geometry.is_parallel else factor * np.eye(2)
    return geometry.mapped(stretch).replace(ascan_scale=STATED)


def _with_positions(geometry: Geometry, positions_um: np.ndarray) -> Geometry:
    if np.isnan(positions_um).any():
        if geometry.layout != "raster":
            geometry = _with_positions(geometry, unknown(len(geometry), 1, "raster").positions_um)
        return geometry.replace(bscan_scale=ASSUMED)
    wanted = positions_um - positions_um[0]
    wanted = wanted * np.sign(wanted[-1] or wanted[np.abs(wanted).argmax()])
    same = np.abs(wanted - geometry.positions_um).max() <= _SAME * np.ptp(wanted)
    if same and geometry.bscan_scale != ASSUMED:
        return geometry
    if geometry.layout == "raster" and wanted.any():
        factor = np.ptp(wanted) / np.ptp(geometry.positions_um)
        geometry = geometry.mapped(_stretch(geometry.across, factor))
    shifts = np.outer(wanted - geometry.positions_um, geometry.across)
    return geometry.replace(
        starts_um=geometry.starts_um + shifts, ends_um=geometry.ends_um + shifts, bscan_scale=STATED
    )


def _stretch(direction: np.ndarray, factor: float) -> np.ndarray:
    return np.eye(2) + (factor - 1) * np.outer(direction, direction)


def _clockwise_sides(laterality: str) -> list[tuple[str, Sequence[float]]]:
    """The letter of each side of the fundus, from the left one on, and the way to it."""
    letters = "TSNI" if laterality == "OD" else "NSTI"
    ways = (SIDES[side] for side in ("left", "superior", "right", "inferior"))
    return list(zip(letters, ways, strict=True))


def _share_an_axis(one: str, other: str) -> bool:
    return bool(np.dot(SIDES[one], SIDES[other]))


def _usual_side_across(side: str) -> str:
    return "inferior" if side in ("left", "right") else "left"
