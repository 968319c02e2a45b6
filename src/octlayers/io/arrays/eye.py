"""eyepy's ``.eye`` files: a zip of arrays and JSON. eyepy's own loader checks no sizes."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core import archive, boundaries
from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size
from octlayers.core.geometry import ASSUMED, INFERRED, STATED, Geometry
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io.headers import known_um
from octlayers.io.vendors import heidelberg, topcon

GEOMETRY_KEY = "octlayers_geometry"  # in the volume's metadata: ``Geometry.as_dict()``
_UNITS_UM = {"mm": 1000.0, "µm": 1.0, "um": 1.0}
_BOUNDARY_OF = heidelberg.BOUNDARY_OF | topcon.BOUNDARY_OF
_VOLUME = "raw_volume"
_HEIGHTS = "annotations/layers/layer_heights"
_LOCALIZER = "localizer/localizer"


def read(path: Path) -> Scan:
    """Read the pixels as they were stored, with the layers as the device's boundaries."""
    arrays = archive.read_npz(path, (_VOLUME, _HEIGHTS, _LOCALIZER))
    if _VOLUME not in arrays:
        raise InputError("it is not an eyepy volume. Check its extension.")
    meta, layers, fundus = (
        _json(path, f"{folder}meta.json") for folder in ("", "annotations/layers/", "localizer/")
    )
    data, eye = arrays[_VOLUME], eye_from_text(meta.get("laterality"))
    if meta.get("intensity_transform") in ("vol", "e2e"):
        data = heidelberg.clean_pixels(data)
    unit = _UNITS_UM.get(meta.get("scale_unit"), np.nan)
    step, axial, lateral = (known_um(meta.get(f"scale_{axis}"), unit) for axis in "zyx")
    # Without a real fundus picture, eyepy stores a projection, whose field has no size.
    localizer = arrays.get(_LOCALIZER) if fundus and fundus.get("field_size") != 0 else None
    if GEOMETRY_KEY in meta:
        geometry: Geometry | None = Geometry.from_dict(meta[GEOMETRY_KEY]).replace(localizer=None)
    else:
        geometry = _geometry(meta, data.shape, eye, np.isfinite(step))
    raster = geometry.layout == "raster" if geometry else len(data) > 1
    spaced = geometry is not None and raster and np.isfinite(step)
    return Scan.from_file(
        data,
        (step if raster else None, axial, lateral),
        eye,
        geometry=geometry,
        positions_um=geometry.positions_um if geometry and spaced else None,
        device_boundaries=_surfaces(layers or [], arrays.get(_HEIGHTS, np.zeros(0)), data.shape),
        localizer=localizer,
    )


def _json(path: Path, name: str) -> Any:
    with zipfile.ZipFile(path) as packed:
        if name not in packed.namelist():
            return {}
        room = path.stat().st_size * MAX_DEFLATE_RATIO
        check_size((packed.getinfo(name).file_size,), 1, room)
        return json.loads(packed.read(name))


def _geometry(
    meta: dict[str, Any], shape: tuple[int, ...], eye: str | None, has_step: bool
) -> Geometry | None:
    """eyepy needs a place for every B-scan, so writers make them up: no side is certain."""
    bscans = meta.get("bscan_meta", [])
    if len(shape) != 3 or len(bscans) != shape[0] or len(bscans) < 2:
        return None
    unit = _UNITS_UM.get(bscans[0].get("pos_unit"))
    courses = []
    for bscan in bscans:
        (x, y), (end_x, end_y) = np.array([bscan["start_pos"], bscan["end_pos"]]) * (unit or 1)
        courses.append(heidelberg.Course((x, y), (end_x, end_y), False))
    geometry = heidelberg.placed(courses, shape[2], eye)
    if geometry is None:
        return None
    spaced = unit and (has_step or not geometry.is_parallel)
    return geometry.replace(
        ascan_scale=STATED if unit else ASSUMED,
        bscan_scale=STATED if spaced else ASSUMED,
        ascan_side=INFERRED,
        bscan_side=INFERRED,
    )


def _surfaces(
    layers: list[dict[str, Any]], heights: np.ndarray, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """The layers that have a name of Heidelberg's, Topcon's or ours, from top to bottom."""
    if heights.shape != (len(layers), shape[0], shape[-1]):
        return {}
    names = (str(layer.get("name")) for layer in layers)
    found = {
        _BOUNDARY_OF.get(name, name): rows.astype(np.float32)
        for name, rows in zip(names, heights, strict=True)
    }
    return {name: found[name] for name in boundaries.ALL_BOUNDARIES if name in found}
