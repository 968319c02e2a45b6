"""Scans in MATLAB files: the authors', the public Duke sets, or any one array, in a struct too."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.mat_file import arrays_in_structs, load_variables, shapes
from octlayers.core.notes import Code, Note
from octlayers.core.scan import MIN_COLUMNS, MIN_ROWS, Scan, eye_from_text
from octlayers.io.headers import known_um
from octlayers.io.vendors.heidelberg import (
    RADIAL_AND_CIRCLES,
    VOL_PATTERNS,
    clean_pixels,
    named_surfaces,
)

_BSCAN = re.compile(r"B(\d+)")
_USUAL_NAMES = ("images", "volume")
_AUTHORS = ("ScaleX", "ScaleZ", "Distance", "ScanPosition", "ScanPattern", "SLO")


def read(path: Path) -> Scan:
    """Read ``B0``, ``B1``, …, or else an array of rows x columns x B-scans."""
    sizes = shapes(path)
    if "B0" in sizes:
        return _read_authors(path, sizes)
    if images := _images_among(sizes):
        variables = load_variables(path, [*images[:1], "spacing_um"])
    else:
        variables = arrays_in_structs(path)
        images = _images_among({name: array.shape for name, array in variables.items()})
    if len(images) != 1:
        raise InputError(
            f"it holds {len(images)} arrays that could be a scan. Name the scan images, "
            "with the axes rows x columns x B-scans."
        )
    data = np.moveaxis(np.atleast_3d(np.squeeze(variables[images[0]])), 2, 0)
    struct, dot, _ = images[0].rpartition(".")
    return Scan.from_file(data, variables.get(f"{struct}{dot}spacing_um"))


def _images_among(sizes: dict[str, tuple[int, ...]]) -> list[str]:
    """The arrays of a scan's shape, or only those of them that have a usual name."""
    squeezed = {name: [size for size in shape if size != 1] for name, shape in sizes.items()}
    images = [
        name
        for name, shape in squeezed.items()
        if len(shape) in (2, 3) and shape[0] >= MIN_ROWS and shape[1] >= MIN_COLUMNS
    ]
    named = ([name for name in images if name.split(".")[-1] == usual] for usual in _USUAL_NAMES)
    return next(filter(None, named), images)


def _read_authors(path: Path, sizes: dict[str, tuple[int, ...]]) -> Scan:
    count = sum(1 for name in sizes if _BSCAN.fullmatch(name))
    bscans = [f"B{index}" for index in range(count)]
    if missing := [name for name in bscans if name not in sizes]:
        raise InputError(f"its B-scan {missing[0]} is missing.")
    variables = load_variables(path, {*bscans, *(f"{name}seg" for name in bscans), *_AUTHORS})
    spacing = [known_um(variables.get(name), 1000) for name in ("Distance", "ScaleZ", "ScaleX")]
    surfaces = [np.atleast_2d(variables.get(f"{name}seg", np.zeros((0, 0)))) for name in bscans]
    data = clean_pixels(np.stack([variables[name] for name in bscans]))
    code = int(variables.get("ScanPattern", 0))
    return Scan.from_file(
        data,
        spacing,
        eye_from_text(variables.get("ScanPosition")),
        VOL_PATTERNS.get(code),
        device_boundaries=named_surfaces([dict(enumerate(one)) for one in surfaces], data.shape[2]),
        localizer=variables.get("SLO"),
        notes=[Note(Code.CIRCLES_READ_AS_LINES)] if code == RADIAL_AND_CIRCLES else [],
    )
