"""Refuse values that would give a wrong number, a raw error or a hang further on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from octlayers.core.affine import is_affine
from octlayers.core.errors import InputError
from octlayers.core.files import check_size
from octlayers.core.geometry import SIDES, Geometry
from octlayers.core.scan import PATTERNS, Spacing, checked_spacing

SPACINGS = ("B-scan", "axial", "lateral")
# For each of those. These are wider than any device's, yet exclude its values in mm or nm.
_POSSIBLE_UM = ((1.0, 10_000.0), (0.2, 100.0), (0.2, 1000.0))
_SLACK_ROWS = 0.01


def possible_spacing(spacing_um: Sequence[float | None] | None) -> Spacing:
    """Like ``checked_spacing``, but a value that cannot be in µm is refused too."""
    spacing = checked_spacing(spacing_um)
    for axis, value, (low, high) in zip(SPACINGS, spacing, _POSSIBLE_UM, strict=True):
        if value < low or value > high:
            hint = (
                f" If that is in mm, give {value * 1000:g}." if low <= value * 1000 <= high else ""
            )
            raise InputError(
                f"The {axis} spacing of {value:g} µm is impossible: it lies between {low:g} and "
                f"{high:g} µm.{hint}"
            )
    return spacing


def require(sound: object, part: str, rule: str) -> None:
    """Raise ``InputError`` unless a part of a result is ``sound``."""
    if not sound:
        raise InputError(
            f"The result's {part} must {rule}. If it was edited, undo that, or segment again."
        )


def numbers(value: Any, shape: tuple[int | None, ...], part: str) -> np.ndarray:
    """A part of a result as real numbers of that shape, in which None is any length."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    lengths = ", ".join("any" if length is None else str(length) for length in shape)
    require(fits and array.dtype.kind in "buif", part, f"be numbers of the shape ({lengths})")
    return array


def check_result(parts: Mapping[str, Any]) -> None:
    """Check a result's attributes against each other, apart from its lesser arrays."""
    names, rows = parts["names"], parts["rows"]
    require(0 < len(set(names)) == len(names), "names", "differ from each other")
    require(isinstance(rows, int | np.integer) and rows > 0, "rows", "be a positive integer")
    boundaries = numbers(parts["boundaries"], (None, len(names), None), "boundaries")
    bscans, count, columns = boundaries.shape
    require(boundaries.size, "boundaries", "not be empty")
    check_size((bscans, rows, columns), 1)
    require(not np.isinf(boundaries).any(), "boundaries", "be finite or NaN")
    outside = (boundaries < -1) | (boundaries > rows)
    require(not outside.any(), "boundaries", f"lie within the scan's {rows} rows")
    crossing = boundaries < np.fmax.accumulate(boundaries, axis=1) - _SLACK_ROWS
    require(not crossing.any(), "boundaries", "be in order from top to bottom")
    for name, shape in (("std", boundaries.shape), ("expected_error_um", (bscans,))):
        spread = numbers(parts[name], shape, name)
        require(not ((spread < 0) | np.isinf(spread)).any(), name, "be finite and not negative")
    grades = numbers(parts["confidence"], boundaries.shape, "confidence")
    require(((grades >= 0) & (grades <= 2)).all(), "confidence", "be 0, 1 or 2")

    nodes = numbers(parts["nodes"], (None,), "nodes").astype(float)
    rising = len(nodes) > 1 and (np.abs(nodes) <= columns).all() and (np.diff(nodes) > 0).all()
    require(rising, "nodes", "be two or more rising columns")
    numbers(parts["shape_mean"], (bscans, count, len(nodes)), "shape_mean")
    points = numbers(parts["corrections"], (None, 4), "corrections")
    inside = (points >= 0) & (points <= np.array([bscans, count, columns, rows]) - 1)
    require(inside.all() and not (points[:, :3] % 1).any(), "corrections", "lie in the scan")
    check_facts(parts)
    _check_details(parts, count)


def check_facts(parts: Mapping[str, Any]) -> None:
    """Check what a result says of where its A-scans lie."""
    bscans, _, columns = numbers(parts["boundaries"], (None, None, None), "boundaries").shape
    if (geometry := parts["geometry"]) is not None:
        size = (len(geometry), geometry.columns) if isinstance(geometry, Geometry) else None
        require(size == (bscans, columns), "geometry", "place each of its A-scans")
    require(parts["pattern"] in PATTERNS, "pattern", "be raster, line or circle")
    checked_spacing(parts["spacing_um"])
    sides = (None, *SIDES)
    require(parts["first_bscan"] in sides, "first_bscan", "be inferior, superior, left or right")
    if parts["positions_um"] is not None:
        numbers(parts["positions_um"], (bscans,), "positions_um")


def _check_details(parts: Mapping[str, Any], count: int) -> None:
    require(all(isinstance(note, str) for note in parts["notes"]), "notes", "be text")
    if parts["affine"] is not None:
        require(is_affine(numbers(parts["affine"], (4, 4), "affine")), "affine", "be invertible")
    if parts["fovea"] is not None:
        require(np.isfinite(numbers(parts["fovea"], (2,), "fovea")).all(), "fovea", "be finite")
    for name in ("settings", "error_model"):
        require(isinstance(parts[name], Mapping), name, "be a mapping")
    checked_spacing(parts["settings"].get("spacing_um"))
    require(isinstance(parts["settings"].get("view", {}), Mapping), "view", "be a mapping")
    if errors := parts["error_model"]:
        correlation = numbers(errors.get("correlation"), (count, count), "error correlation")
        lengths = numbers(errors.get("lengths_um"), (2,), "error lengths")
        shared = numbers(errors.get("shared"), (2,), "shared errors")
        require(
            (np.abs(correlation) <= 1 + 1e-6).all()
            and ((lengths > 0) & (lengths < math.inf)).all()
            and ((shared >= 0) & (shared <= 1)).all(),
            "error_model",
            "hold correlations, lengths and shares",
        )
