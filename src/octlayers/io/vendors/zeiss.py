"""Zeiss Cirrus ``.img`` exports. They have no header: the name and the length say it all."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from octlayers.core import placement
from octlayers.core.errors import InputError
from octlayers.core.files import check_size
from octlayers.core.geometry import INFERRED
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.core.zeiss_names import without_id


class _Kind(NamedTuple):
    """One kind of export. Only a cube has a known width, and is as high as it is wide."""

    columns: int
    bscans: int
    width_um: float = math.nan
    rows: int = 1024
    depth_um: float = 2000.0

    @property
    def size(self) -> int:
        return self.columns * self.bscans * self.rows


_WIDTH_UM = 6000.0
_CUBES = (_Kind(512, 128, _WIDTH_UM), _Kind(200, 200, _WIDTH_UM))
_LINES = (_Kind(1024, 5), _Kind(4096, 5), _Kind(1024, 21))
_CROSSES = (_Kind(1024, 2), _Kind(1000, 2))  # beside a cube
_ANGIOGRAPHY = {  # by the width in mm: the Cirrus's, then the PLEX Elite's
    3: (_Kind(245, 245, 3000), _Kind(300, 300, 3000, 1536, 3000)),
    6: (_Kind(350, 350, 6000), _Kind(500, 500, 6000, 1536, 3000)),
}
USUAL_BYTES = tuple(kind.size for kind in (*_CUBES, *_LINES))
_UNCONFIRMED = "whose layout is not known. Export the B-scans as pictures instead."


def read(path: Path) -> Scan:
    """Read a cube or a set of lines, which are stored with the choroid first."""
    name, size = without_id(path.name), path.stat().st_size
    kinds = _kinds_by_name(name)
    kind = next((one for one in kinds if one.size == size), None)
    if kind is None:
        is_cube = all(one.width_um > 0 for one in kinds)
        expected = (
            f"cube of {kinds[0].columns} x {kinds[0].bscans} A-scans" if is_cube else "export"
        )
        raise InputError(
            f"its {size:,} bytes are not those of a Cirrus {expected}. "
            "It is cut off, or of another kind."
        )
    columns, count, width, rows, depth = kind
    check_size((count, rows, columns), 1)
    data = np.fromfile(path, np.uint8).reshape(count, rows, columns)[:, ::-1, ::-1]
    eyes = set(re.findall(r"(?<![A-Za-z])(O[DS])(?![A-Za-z])", name))
    eye = eyes.pop() if len(eyes) == 1 else None
    # The operator sets the length, the angle and the distance of lines, and nothing records them.
    spacing, cube = (width / count, depth / rows, width / columns), width > 0
    geometry, notes = None, []
    if cube:
        geometry = placement.even_raster(
            count, columns, spacing, "superior", "left", scale=INFERRED, sides=INFERRED
        )
        if not re.search(r"macula|optic.?disc|angio", name, re.IGNORECASE):
            notes = [Note(Code.UNKNOWN_EXTENT)]
    device = "Cirrus" if rows == _CUBES[0].rows else "PLEX Elite"
    return Scan(
        data,
        spacing,
        eye,
        "raster" if cube else "line",
        geometry=geometry,
        sources={
            "spacing": f"nominal for a {device} {'cube' if cube else 'B-scan'}",
            "laterality": "file name" if eye else "unknown",
            "pattern": "file",
        },
        notes=notes,
    )


def _kinds_by_name(name: str) -> Sequence[_Kind]:
    """What a file of this name may be. Raises ``InputError`` if that is nothing to segment."""
    name = name.lower()
    if re.search(r"anterior.?segment|cornea|pachymetry", name):
        raise InputError("by its name it shows the anterior segment, not the retina.")
    if "flowcube" in name:
        raise InputError(
            "it holds the blood flow of an angiography scan, which shows no layers. "
            "Open the file beside it that ends in _cube_z.img."
        )
    if "hidef" in name:
        return _CROSSES
    if "angio" in name:
        width = re.search(r"(\d+)(?: ?mm)?x\1(?!\d)", name)
        if not width or int(width[1]) not in _ANGIOGRAPHY:
            raise InputError(f"it is an angiography cube of neither 3 nor 6 mm, {_UNCONFIRMED}")
        return _ANGIOGRAPHY[int(width[1])]
    if re.search(r"radial|cross", name):
        raise InputError(f"it is a Cirrus radial or cross scan, {_UNCONFIRMED}")
    if re.search(r"\d.?line", name):
        return _LINES
    if named := re.search(r"(\d{2,4})\s*x\s*(\d{1,4})(?!\d)", name):
        return [_Kind(int(named[1]), int(named[2]), _WIDTH_UM)]
    return (*_CUBES, *_LINES)
