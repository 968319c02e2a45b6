"""Scans in NumPy's ``.npy`` and ``.npz`` files."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from octlayers.core import archive
from octlayers.core.errors import InputError
from octlayers.core.geometry import Geometry
from octlayers.core.scan import Scan

_SCAN_KEYS = ("volume", "images", "image", "scan", "data")
_NUMBERS = ("spacing_um", "positions_um", "affine")
_DETAILS = ("laterality", "pattern", "first_bscan", "first_ascan")


def read_npy(path: Path) -> Scan:
    """Read one array of (B-scans, rows, columns) or (rows, columns)."""
    with path.open("rb") as file:
        return Scan(_without_colour(archive.read_array(file, path.stat().st_size)))


def read_npz(path: Path) -> Scan:
    """Read ``volume``, or the only array, with ``spacing_um`` and ``laterality`` if present."""
    keys = archive.npz_keys(path)
    usual = [key for key in _SCAN_KEYS if key in keys]
    named = usual[:1] if usual else keys
    if len(named) != 1:
        if "header" in keys:
            raise InputError("it is a result or a model, and holds no scan.")
        raise InputError("it has no array named volume. Save the scan under that name.")
    arrays = archive.read_npz(path, {*named, *_NUMBERS, "header", *_DETAILS})
    header = json.loads(str(arrays["header"])) if "std" in keys and "header" in keys else {}
    details = {key: str(arrays[key]) if key in arrays else header.get(key) for key in _DETAILS}
    geometry = Geometry.from_dict(header["geometry"]) if header.get("geometry") else None
    if geometry and details["first_bscan"] == geometry.first_bscan:
        details["first_bscan"] = None  # to repeat an inferred side would make it a stated one
    return Scan.from_file(
        _without_colour(arrays[named[0]]),
        arrays["spacing_um"].tolist() if "spacing_um" in arrays else None,
        positions_um=arrays.get("positions_um"),
        geometry=geometry,
        affine=arrays.get("affine") if header else None,
        **{key: value or None for key, value in details.items()},
    )


def _without_colour(data: np.ndarray) -> np.ndarray:
    """Drop an axis that only repeats grey as RGB or RGBA: the last, or a tensor's second."""
    for axis in (-1, 1) if data.ndim > 3 else (-1,):
        if data.ndim > 2 and data.shape[axis] in (3, 4):
            channels = np.moveaxis(data, axis, 0)
            if (channels[0] == channels[2]).all():
                return np.asarray(channels[0])
    return data
