"""Zeiss Cirrus ``.img`` exports. They have no header: the name and the length say it all."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from octlayers.core import placement
from octlayers.core.errors import InputError
from octlayers.core.geometry import INFERRED
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan

_ROWS, _DEPTH_UM, _WIDTH_UM = 1024, 2000.0, 6000.0
# The columns and B-scans of each kind of export: cubes; 5 and 21 lines; the cross beside a cube.
_CUBES = ((512, 128), (200, 200))
_LINES = ((1024, 5), (4096, 5), (1024, 21))
_CROSSES = ((1024, 2), (1000, 2))
USUAL_BYTES = tuple(columns * count * _ROWS for columns, count in (*_CUBES, *_LINES))


def read(path: Path) -> Scan:
    """Read a cube or a set of lines, which are stored with the choroid first."""
    name, size = path.name, path.stat().st_size
    if re.search(r"anterior.?segment|cornea|pachymetry", name, re.IGNORECASE):
        raise InputError("by its name it shows the anterior segment, not the retina.")
    shapes, cube = _shapes_by_name(name)
    fitting = [shape for shape in shapes if shape[0] * shape[1] * _ROWS == size]
    if not fitting:
        expected = "cube of {} x {} A-scans".format(*shapes[0]) if cube else "export"
        raise InputError(
            f"its {size:,} bytes are not those of a Cirrus {expected}. "
            "It is cut off, or of another kind."
        )
    columns, count = fitting[0]
    cube = cube or fitting[0] in _CUBES
    data = np.fromfile(path, np.uint8).reshape(count, _ROWS, columns)[:, ::-1, ::-1]
    eye = re.search(r"(?<![A-Za-z])(O[DS])(?![A-Za-z])", name)
    # The operator sets the length, the angle and the distance of lines, and nothing records them.
    spacing = (np.nan, _DEPTH_UM / _ROWS, np.nan)
    geometry, notes = None, []
    if cube:
        spacing = (_WIDTH_UM / count, spacing[1], _WIDTH_UM / columns)
        geometry = placement.even_raster(
            count, columns, spacing, "superior", "left", scale=INFERRED, sides=INFERRED
        )
        if not re.search(r"macula|optic.?disc", name, re.IGNORECASE):
            notes = [Note(Code.UNKNOWN_EXTENT)]
    return Scan(
        data,
        spacing,
        eye[1] if eye else None,
        "raster" if cube else "line",
        geometry=geometry,
        sources={
            "spacing": f"nominal for a Cirrus {'cube' if cube else 'B-scan'}",
            "laterality": "file name" if eye else "unknown",
            "pattern": "file",
        },
        notes=notes,
    )


def _shapes_by_name(name: str) -> tuple[Sequence[tuple[int, int]], bool]:
    """The columns and B-scans that a file of this name may have, and whether it names a cube."""
    if "hidef" in name.lower():
        return _CROSSES, False
    if re.search(r"\d.?line", name, re.IGNORECASE):
        return _LINES, False
    if named := re.search(r"(\d{2,4})\s*x\s*(\d{1,4})(?!\d)", name, re.IGNORECASE):
        return [(int(named[1]), int(named[2]))], True
    return (*_CUBES, *_LINES), False
