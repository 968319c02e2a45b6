"""Heidelberg raw exports (``.vol``): raster, line, circle and radial.

The layout is fixed and flat, so this reads just the fields that it needs. The patient's
details are never parsed, which also means that an accent in them cannot stop it.
"""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io.headers import known_um
from octlayers.io.heidelberg import VOL_PATTERNS, clean_pixels, named_surfaces, raster_geometry

MAGIC = (b"HSF-OCT", b"ep-v")  # the device's, and eyepy's
_HEADER_BYTES = 2048
_HEADER = struct.Struct("<12s3i3d2i28x4s8x2i")
_BSCAN_HEADER = struct.Struct("<12xi4d2i")


def read(path: Path) -> Scan:
    """Read linear intensities, with the device's boundaries and localizer."""
    size = path.stat().st_size
    with path.open("rb") as file:
        (
            magic, columns, count, rows, lateral, distance, axial,
            localizer_width, localizer_height, eye, code, _,
        ) = _HEADER.unpack(file.read(_HEADER.size))  # fmt: skip
        if not magic.startswith(MAGIC):
            raise InputError("it is not a Heidelberg raw export. Check its extension.")
        check_size((localizer_height, localizer_width), 1, size - _HEADER_BYTES)
        check_size(
            (count, rows, columns), 4, size - _HEADER_BYTES - localizer_height * localizer_width
        )
        if min(count, rows, columns) == 0:
            raise InputError("it holds no B-scan.")
        file.seek(_HEADER_BYTES)
        localizer = np.fromfile(file, np.uint8, localizer_height * localizer_width)
        data = np.empty((count, rows, columns), "<f4")
        ends, surfaces = [], []
        for bscan in data:
            start = file.tell()
            length, *places, lines, offset = _BSCAN_HEADER.unpack(file.read(_BSCAN_HEADER.size))
            check_size((length + bscan.nbytes,), 1, size - start)
            if min(lines, offset) < 0 or offset + 4 * lines * columns > length:
                raise ValueError("a B-scan header is inconsistent")
            file.seek(start + offset)
            heights = np.fromfile(file, "<f4", lines * columns).reshape(lines, columns)
            file.seek(start + length)
            file.readinto(bscan.data)
            ends.append(places)
            surfaces.append(dict(enumerate(heights)))

    pattern = VOL_PATTERNS.get(code)
    raster = pattern in (None, "raster") and count > 1
    step, geometry = raster_geometry(np.array(ends) * 1000) if raster else (np.nan, {})
    if raster and distance > 0:
        step = distance * 1000
    return Scan.from_file(
        clean_pixels(data),
        (known_um(step), known_um(axial, 1000), known_um(lateral, 1000)),
        eye_from_text(eye.split(b"\0")[0].decode("latin-1")),
        pattern,
        device_boundaries=named_surfaces(surfaces, columns),
        localizer=localizer.reshape(localizer_height, localizer_width) if localizer.size else None,
        **geometry,
    )
