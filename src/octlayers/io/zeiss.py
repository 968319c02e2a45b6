"""Zeiss Cirrus ``.img`` cubes. They have no header: the name and the length say it all."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.scan import Scan

_ROWS, _DEPTH_UM, _WIDTH_UM = 1024, 2000.0, 6000.0
_CUBES = {512 * 128: (512, 128), 200 * 200: (200, 200)}


def read(path: Path) -> Scan:
    """Read a 6 x 6 x 2 mm cube, which is stored with the choroid first."""
    size = path.stat().st_size
    named = re.search(r"(\d{2,4})\s*x\s*(\d{1,4})(?!\d)", path.name, re.IGNORECASE)
    cube = (int(named[1]), int(named[2])) if named else _CUBES.get(size // _ROWS)
    if cube is None or size != cube[0] * cube[1] * _ROWS:
        raise InputError(
            f"its {size:,} bytes are not those of a Cirrus cube"
            + (f" of {cube[0]} x {cube[1]} A-scans. It is cut off, or not a cube." if cube else ".")
        )
    columns, count = cube
    data = np.fromfile(path, np.uint8).reshape(count, _ROWS, columns)[:, ::-1, ::-1]
    eye = re.search(r"(?<![A-Za-z])(O[DS])(?![A-Za-z])", path.name)
    return Scan(
        data,
        (_WIDTH_UM / count, _DEPTH_UM / _ROWS, _WIDTH_UM / columns),
        eye[1] if eye else None,
        "raster",
        sources={
            "spacing": "nominal for a Cirrus cube",
            "laterality": "file name" if eye else "unknown",
            "pattern": "file",
        },
    )
