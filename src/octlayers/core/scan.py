"""An OCT scan: its pixels and what is known of its geometry."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from octlayers.core import affine as affines
from octlayers.core import placement
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED, Geometry
from octlayers.core.geometry import PATTERNS as PATTERNS
from octlayers.core.notes import Code, Note, without

Spacing = tuple[float, float, float]

AXES = ("B-scan", "depth", "A-scan")
TURNS = {"flip": "upside down", "left": "on its side", "right": "on its side"}
SPACING_FACTS = ("bscan_um", "axial_um", "lateral_um")
GIVEN, FILE = "given", "file"  # in ``Scan.sources``
MIN_ROWS, MIN_COLUMNS = 16, 8
MISSING_PIXEL = 1e30  # and above: Heidelberg marks missing pixels with the largest float32

_EYES = {
    **dict.fromkeys(("OD", "O.D.", "R", "RE", "RIGHT", "RIGHT EYE"), "OD"),
    **dict.fromkeys(("OS", "O.S.", "L", "LE", "LEFT", "LEFT EYE"), "OS"),
}
_PLAUSIBLE_UM = ((1.0, 2000.0), (0.5, 20.0), (0.5, 100.0))  # the range for each of AXES
# The notes on pictures that lapse when they are said to be a raster, and when said not to be.
_RADIAL_NOTES = (Code.PICTURES_RADIAL, Code.PICTURES_MAYBE_RADIAL, Code.RADIAL_LINES_MISSING)
_RASTER_NOTES = (Code.PICTURES_DISORDERED, Code.PICTURES_MAYBE_RADIAL, Code.PICTURES_MISSING)


class Scan:
    """One or more B-scans.

    Parameters
    ----------
    array : (B-scans, rows, columns) or (rows, columns) array
        Intensities on any increasing scale, with the vitreous at the top. Other axes of length 1
        are dropped.
    spacing_um : three numbers, optional
        Between B-scans, rows and columns. NaN or None is unknown.
    laterality : {"OD", "OS"}, optional
    pattern : {"raster", "line", "circle"}, optional
        By default that of the geometry; without one, a line if there is one B-scan and
        otherwise a raster. Radial scans are several lines.
    positions_um : (B-scans,) array, optional
        Where each B-scan lies, for unevenly spaced rasters.
    first_bscan : {"inferior", "superior", "left", "right"}, optional
        The side at which a raster starts, as on a fundus picture. Left and right make its
        B-scans vertical. With a laterality, "nasal" and "temporal" stand for those two.
    first_ascan : the same choices, optional
        The side at which each B-scan starts.
    geometry : Geometry, optional
        Where each A-scan lies. It fills in the arguments above, and those that are given
        override it. Without one, ``scan.geometry`` is what they imply.
    sources : mapping, optional
        Where "spacing", "laterality" and "pattern" came from.
    device_boundaries : mapping of name to (B-scans, columns) array, optional
        The device's own segmentation, as rows.
    localizer : 2-D array, optional
        The device's fundus picture.
    notes : sequence of str, optional
        What the user should know of how the scan was read.
    origin : (path, series), optional
        Where ``read`` found these very pixels. It is never saved.
    affine : (4, 4) array, optional
        Where a NIfTI, MetaImage or NRRD file puts the pixels, so that labels can lie on them.
    """

    def __init__(
        self,
        array: ArrayLike,
        spacing_um: Sequence[float | None] | None = None,
        laterality: str | None = None,
        pattern: str | None = None,
        *,
        positions_um: ArrayLike | None = None,
        first_bscan: str | None = None,
        sources: Mapping[str, str] | None = None,
        device_boundaries: Mapping[str, np.ndarray] | None = None,
        localizer: np.ndarray | None = None,
        origin: tuple[Path, int | None] | None = None,
        first_ascan: str | None = None,
        geometry: Geometry | None = None,
        notes: Sequence[str] = (),
        affine: ArrayLike | None = None,
    ) -> None:
        self.data = _checked_data(array)
        self.spacing_um = checked_spacing(spacing_um)
        self.laterality = checked_laterality(laterality)
        count, _, columns = self.data.shape
        self.positions_um = _checked_positions(positions_um, count)
        first_bscan, first_ascan = placement.checked_sides(
            first_bscan, first_ascan, self.laterality
        )
        if geometry is not None:
            if (len(geometry), geometry.columns) != (count, columns):
                raise InputError(
                    f"The geometry is for {len(geometry)} B-scans of {geometry.columns} columns, "
                    f"not {count} of {columns}."
                )
            pattern = pattern or geometry.pattern
            self._take_spacing(geometry)
        self.pattern = pattern or ("line" if count == 1 else "raster")
        geometry = geometry or placement.unknown(count, columns, self.pattern)
        geometry = placement.fitted(
            geometry, self.spacing_um, self.pattern, self.positions_um, geometry.first_bscan
        )
        self.geometry = placement.oriented(geometry, first_bscan, first_ascan)
        is_spaced = self.positions_um is None and math.isfinite(self.spacing_um[0])
        if is_spaced and placement.gaps_in(self.geometry) is not None:
            self.positions_um = self.geometry.positions_um
        self.first_bscan = self.geometry.first_bscan or first_bscan
        self.notes = tuple(notes)
        self.device_boundaries = dict(device_boundaries or {})
        self.localizer = localizer
        self.origin = origin
        self.affine = affines.checked(affine)
        self.sources = {
            "spacing": GIVEN if np.isfinite(self.spacing_um).any() else "unknown",
            "laterality": GIVEN if self.laterality else "unknown",
            "pattern": GIVEN if pattern else ASSUMED,
            **(sources or {}),
        }

    def _take_spacing(self, geometry: Geometry) -> None:
        """Fill in what the geometry knows and the arguments do not."""
        step, axial, lateral = self.spacing_um
        if math.isnan(lateral) and geometry.ascan_scale != ASSUMED:
            lateral = geometry.lateral_um
        spaced = geometry.layout == "raster" and geometry.bscan_scale != ASSUMED
        if spaced and math.isnan(step) and self.positions_um is None:
            self.positions_um = geometry.positions_um
            step = float(np.ptp(self.positions_um)) / (len(geometry) - 1)
        self.spacing_um = (step, axial, lateral)

    @property
    def first_ascan(self) -> str | None:
        """The side at which parallel B-scans start, unless that is only assumed."""
        return self.geometry.first_ascan

    @classmethod
    def from_file(cls, *arguments: Any, **details: Any) -> Scan:
        """Like the constructor, but what is known is credited to the file."""
        scan = cls(*arguments, **details)
        scan.sources = {k: FILE if text == GIVEN else text for k, text in scan.sources.items()}
        return scan

    def __repr__(self) -> str:
        return (
            f"Scan(shape={self.data.shape}, spacing_um={self.spacing_um}, "
            f"laterality={self.laterality!r}, pattern={self.pattern!r})"
        )

    def replace(self, **changes: Any) -> Scan:
        """Return a scan with some of the constructor's arguments changed.

        The geometry follows the changes. A new ``geometry`` brings its own pattern, positions,
        sides and spacings on the fundus.
        """
        changed = {name.removesuffix("_um") for name in changes}
        changed |= set(SPACING_FACTS if "spacing" in changed else ())
        arguments: dict[str, Any] = {
            "array": self.data,
            "spacing_um": self.spacing_um,
            "laterality": self.laterality,
            "pattern": self.pattern,
            "positions_um": self.positions_um,
            "sources": {key: text for key, text in self.sources.items() if key not in changed},
            "device_boundaries": self.device_boundaries,
            "localizer": self.localizer,
            "origin": None if "array" in changes else self.origin,
            "affine": None if "array" in changes else self.affine,
            "notes": self.notes,
        }
        if changes.get("geometry") is not None:
            axial = (None, self.spacing_um[1], None)
            arguments |= {"spacing_um": axial, "pattern": None, "positions_um": None}
            return Scan(**(arguments | changes))
        step = checked_spacing(changes.get("spacing_um", self.spacing_um))[0]
        if not np.array_equal(step, self.spacing_um[0], equal_nan=True):
            arguments["positions_um"] = None
        arguments |= changes
        if "geometry" in changes:
            return Scan(**arguments)
        # A scan without the geometry checks the arguments, and says what it must be fitted to.
        plain = Scan(**arguments)
        count, _, columns = plain.data.shape
        geometry = placement.reshaped(self.geometry, count, columns, plain.spacing_um[2])
        side = changes.get("first_bscan", self.first_bscan) and (
            geometry.first_bscan or self.first_bscan
        )
        geometry = placement.fitted(
            geometry, plain.spacing_um, plain.pattern, plain.positions_um, side
        )
        if changes.get("first_ascan", "kept") is None and geometry.is_parallel:
            geometry = placement.without_first_ascan(geometry)
        if "localizer" in changes:
            geometry = geometry.replace(localizer=None)
        scan = Scan(**arguments, geometry=geometry)
        scan.sources = plain.sources
        if scan.geometry.layout != "raster":
            scan.first_bscan = scan.first_bscan or side
        return scan

    def adjusted(
        self,
        spacing_um: Sequence[float | None] | None = None,
        laterality: str | None = None,
        pattern: str | None = None,
        axes: Sequence[int] | None = None,
        turn: str | None = None,
        first_bscan: str | None = None,
        first_ascan: str | None = None,
        direction: str | None = None,
    ) -> Scan:
        """Return the scan with the options of ``read`` applied. None keeps what it has."""
        scan = self if axes is None else self.transposed(axes)
        scan = scan if turn is None else scan.reoriented(turn)
        sizes = zip(SPACING_FACTS, checked_spacing(spacing_um), strict=True)
        by_axis = {n: scan.source_of(n) if math.isnan(size) else GIVEN for n, size in sizes}
        spacing = merged_spacing(scan.spacing_um, spacing_um)
        if not np.array_equal(spacing, scan.spacing_um, equal_nan=True):
            scan = scan.replace(spacing_um=spacing)
        changes = {
            "laterality": laterality,
            "pattern": pattern,
            "first_bscan": first_bscan,
            "first_ascan": first_ascan,
        }
        given = {name: value for name, value in changes.items() if value is not None}
        settled = {None: (), "raster": _RADIAL_NOTES}.get(pattern, _RASTER_NOTES)
        scan = scan.replace(**given, notes=without(scan.notes, *settled))
        scan.geometry = placement.circling(scan.geometry, direction, scan.laterality)
        scan.sources |= dict.fromkeys((*given, *(["direction"] if direction else [])), GIVEN)
        scan.sources |= {name: how for name, how in by_axis.items() if how != scan.source_of(name)}
        return scan

    def source_of(self, fact: str) -> str:
        """Where a fact came from. One of the three spacings may have a source of its own."""
        general = self.sources["spacing"] if fact in SPACING_FACTS else FILE
        return self.sources.get(fact, general)

    def select(self, bscans: Sequence[int] | np.ndarray) -> Scan:
        """Return the given B-scans as a scan of their own."""
        index = np.asarray(bscans, int)
        positions = self.positions_um
        if positions is None and math.isfinite(self.spacing_um[0]):
            positions = np.arange(len(self.data)) * self.spacing_um[0]
        selected = self.replace(
            array=self.data[index],
            spacing_um=self.spacing_um,
            pattern=self.pattern,
            geometry=self.geometry.select(index),
            sources=self.sources,
            positions_um=None if positions is None else positions[index],
            device_boundaries={name: rows[index] for name, rows in self.device_boundaries.items()},
        )
        selected.first_bscan = selected.first_bscan or self.first_bscan
        return selected

    def transposed(self, order: Sequence[int]) -> Scan:
        """Take the axes ``order`` of the data as (B-scan, depth, A-scan), with their spacing."""
        if sorted(order) != [0, 1, 2]:
            raise InputError(f"An axis order names each of 0, 1 and 2 once, not {tuple(order)}.")
        if tuple(order) == (0, 1, 2):
            return self
        array = self.data.transpose(order)
        _check_shape(array.shape, array.shape)  # or an axis of length 1 would slip back in front
        changes: dict[str, Any] = {
            "array": array,
            "spacing_um": [self.spacing_um[axis] for axis in order],
            "positions_um": None,
            "device_boundaries": None,
            "sources": self.sources,
            "affine": None if self.affine is None else affines.transposed(self.affine, order),
        }
        has_sides = self.first_bscan or self.first_ascan
        if tuple(order) == (2, 1, 0) and self.geometry.is_orderly and has_sides:
            changes["geometry"] = placement.resliced(self.geometry)
        return self.replace(**changes)

    def reoriented(self, turn: str) -> Scan:
        """Bring the vitreous to the top from the bottom ("flip"), the "left" or the "right"."""
        if turn not in TURNS:
            raise InputError(f"The turn must be flip, left or right, not {turn!r}.")
        if turn == "left":
            return self.transposed((0, 2, 1))
        if turn == "right":
            return self.transposed((0, 2, 1)).reoriented("flip")
        last = self.data.shape[1] - 1
        flipped = {name: last - rows for name, rows in self.device_boundaries.items()}
        affine = None if self.affine is None else affines.upside_down(self.affine, last + 1)
        return self.replace(array=self.data[:, ::-1], device_boundaries=flipped, affine=affine)

    def fingerprint(self) -> str:
        """A short hash of the shape and a sample of the pixels, to match results to scans."""
        digest = hashlib.sha256(repr(self.data.shape).encode())
        for bscan in self.data:
            digest.update(bscan[::7, ::5].astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def spacing_warnings(self) -> list[str]:
        """Name each spacing that no retinal OCT device is likely to have."""
        return implausible_spacings(self.spacing_um)


def implausible_spacings(spacing_um: Spacing) -> list[str]:
    """As ``Scan.spacing_warnings``."""
    return [
        Note(Code.IMPLAUSIBLE_SPACING, axis=axis, size=value)
        for axis, value, (low, high) in zip(AXES, spacing_um, _PLAUSIBLE_UM, strict=True)
        if value < low or value > high
    ]


def checked_spacing(spacing_um: Sequence[float | None] | None) -> Spacing:
    """Return three floats, each positive or NaN."""
    if spacing_um is None:
        return (math.nan, math.nan, math.nan)
    try:
        bscan, axial, lateral = (math.nan if v is None else float(v) for v in spacing_um)
    except (TypeError, ValueError):
        raise InputError(
            f"The spacing must be three numbers in µm (B-scan, axial, lateral), not {spacing_um!r}."
        ) from None
    if any(value <= 0 or math.isinf(value) for value in (bscan, axial, lateral)):
        raise InputError(f"Each spacing must be positive, or NaN if unknown, not {spacing_um!r}.")
    return (bscan, axial, lateral)


def merged_spacing(known: Spacing, given: Sequence[float | None] | None) -> Spacing:
    """Return ``given``, with ``known`` wherever that is NaN or None."""
    pairs = zip(known, checked_spacing(given), strict=True)
    return checked_spacing([old if math.isnan(new) else new for old, new in pairs])


def checked_laterality(laterality: str | None) -> str | None:
    """Return "OD", "OS" or None for any usual spelling."""
    if laterality is None:
        return None
    eye = eye_from_text(laterality)
    if eye is None:
        raise InputError(f"The laterality must be OD or OS, not {laterality!r}.")
    return eye


def eye_from_text(text: object) -> str | None:
    """Return "OD" or "OS" if the text names an eye."""
    return _EYES.get(str(text).strip(" \0").upper())


def _checked_positions(positions_um: ArrayLike | None, count: int) -> np.ndarray | None:
    positions = None if positions_um is None else np.asarray(positions_um, float)
    if positions is not None and positions.shape != (count,):
        raise InputError(f"positions_um needs one value for each of {count} B-scans.")
    return positions


def _checked_data(array: ArrayLike) -> np.ndarray:
    data = np.asarray(array)
    if data.dtype.kind not in "uif":
        raise InputError(f"A scan holds real numbers, not values of type {data.dtype}.")
    shape = data.shape
    if data.ndim > 3 or (data.ndim == 3 and 1 in shape[1:]):
        data = data.squeeze()
    if data.ndim not in (2, 3):
        raise InputError(
            f"A scan has 2 dimensions (rows, columns) or 3 (B-scans, rows, columns), "
            f"but this has the shape {shape}."
        )
    if data.ndim == 2:
        data = data[np.newaxis]
    _check_shape(data.shape, shape)
    return data


def _check_shape(shape: tuple[int, ...], shown: tuple[int, ...]) -> None:
    if shape[0] == 0 or shape[1] < MIN_ROWS or shape[2] < MIN_COLUMNS:
        raise InputError(
            f"The shape {shown} is too small for (B-scans, rows, columns): a B-scan needs "
            f"{MIN_ROWS} rows and {MIN_COLUMNS} columns. Check the order of the axes."
        )
