"""Heidelberg raw exports (``.vol``): raster, line, circle and radial.

The layout is fixed and flat, so this reads just the fields that it needs. The patient's
details are never parsed, which also means that an accent in them cannot stop it.
"""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size
from octlayers.core.geometry import Geometry
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io.headers import known_um
from octlayers.io.series import choose, describe, split_unlike
from octlayers.io.vendors import heidelberg
from octlayers.io.vendors.heidelberg import VOL_PATTERNS, Course, clean_pixels, named_surfaces

MAGIC = (b"HSF-OCT", b"ep-v")  # the device's, and eyepy's
_HEADER_BYTES = 2048
_HEADER = struct.Struct("<12s3i3d2i2d12x4s8xi")
_BSCAN_HEADER = struct.Struct("<12xi4d2i")


@dataclass(frozen=True)
class _Header:
    magic: bytes
    columns: int
    count: int
    rows: int
    lateral_mm: float
    distance_mm: float
    axial_mm: float
    localizer_columns: int
    localizer_rows: int
    localizer_x_mm: float
    localizer_y_mm: float
    position: bytes
    code: int

    @property
    def eye(self) -> str | None:
        return eye_from_text(self.position.split(b"\0")[0].decode("latin-1"))


@dataclass(frozen=True)
class _Bscan:
    course: Course
    surfaces: int  # how many there are
    surfaces_at: int
    pixels_at: int


def list_series(path: Path) -> list[str]:
    """A line on each series. A radial scan with circles has one for each size of circle too."""
    with path.open("rb") as file:
        header, found = _contents(file, path.stat().st_size)
    return [_describe(header, bscans) for bscans in found]


def read(path: Path, series: int | None = None) -> Scan:
    """Read linear intensities, with the device's boundaries and localizer."""
    with path.open("rb") as file:
        header, found = _contents(file, path.stat().st_size)
        bscans = choose(found, series, lambda bscans: _describe(header, bscans))
        file.seek(_HEADER_BYTES)
        localizer = np.fromfile(file, np.uint8, header.localizer_rows * header.localizer_columns)
        data = np.empty((len(bscans), header.rows, header.columns), "<f4")
        surfaces = []
        for bscan, pixels in zip(bscans, data, strict=True):
            file.seek(bscan.surfaces_at)
            heights = np.fromfile(file, "<f4", bscan.surfaces * header.columns)
            surfaces.append(dict(enumerate(heights.reshape(-1, header.columns))))
            file.seek(bscan.pixels_at)
            file.readinto(pixels.data)

    geometry = _geometry(header, bscans)
    coded = "circle" if bscans[0].course.circle else VOL_PATTERNS.get(header.code)
    pattern = geometry.pattern if geometry else coded
    # The header's spacings are those of the first series.
    lateral = known_um(header.lateral_mm, 1000) if bscans is found[0] else math.nan
    raster = pattern in (None, "raster") and len(bscans) > 1
    step = known_um(header.distance_mm, 1000) if raster else math.nan
    return Scan.from_file(
        clean_pixels(data),
        (step, known_um(header.axial_mm, 1000), lateral),
        header.eye,
        pattern,
        geometry=geometry,
        positions_um=geometry.positions_um if geometry and math.isfinite(step) else None,
        device_boundaries=named_surfaces(surfaces, header.columns),
        localizer=localizer.reshape(header.localizer_rows, -1) if localizer.size else None,
        notes=heidelberg.mismatch_notes(geometry, lateral),
    )


def _contents(file: BinaryIO, size: int) -> tuple[_Header, list[list[_Bscan]]]:
    """The header and each series' B-scans, with every length checked against the file's."""
    header = _Header(*_HEADER.unpack(file.read(_HEADER.size)))
    if not header.magic.startswith(MAGIC):
        raise InputError("it is not a Heidelberg raw export. Check its extension.")
    check_size((header.localizer_rows, header.localizer_columns), 1, size - _HEADER_BYTES)
    start = _HEADER_BYTES + header.localizer_rows * header.localizer_columns
    check_size((header.count, header.rows, header.columns), 4, size - start)
    if min(header.count, header.rows, header.columns) == 0:
        raise InputError("it holds no B-scan.")
    bscans: list[_Bscan] = []
    for _ in range(header.count):
        file.seek(start)
        length, *places, surfaces, offset = _BSCAN_HEADER.unpack(file.read(_BSCAN_HEADER.size))
        whole = length + 4 * header.rows * header.columns
        check_size((whole,), 1, size - start)
        if min(surfaces, offset) < 0 or offset + 4 * surfaces * header.columns > length:
            raise ValueError("a B-scan header is inconsistent")
        x, y, end_x, end_y = (place * 1000 for place in places)
        course = Course((x, y), (end_x, end_y), VOL_PATTERNS.get(header.code) == "circle")
        if header.code == heidelberg.RADIAL_AND_CIRCLES and bscans:
            course = course._replace(circle=_ends_at_hub(course, bscans[0].course))
        bscans.append(_Bscan(course, surfaces, start + offset, start + length))
        start += whole
    return header, split_unlike([bscans], lambda one: (one.course.circle, [one.course.length_um]))


def _ends_at_hub(course: Course, line: Course) -> bool:
    """Whether a course ends in the middle of a radial line, as a circle's does."""
    hub = (line.start[0] + line.end[0]) / 2, (line.start[1] + line.end[1]) / 2
    return math.dist(course.end, hub) < math.dist(course.start, hub) / 2


def _geometry(header: _Header, bscans: list[_Bscan]) -> Geometry | None:
    pixel = known_um(header.localizer_x_mm, 1000), known_um(header.localizer_y_mm, 1000)
    has_localizer = header.localizer_rows * header.localizer_columns > 0
    return heidelberg.placed(
        [bscan.course for bscan in bscans],
        header.columns,
        header.eye,
        VOL_PATTERNS.get(header.code),
        heidelberg.localizer_mapping(pixel) if has_localizer else None,
    )


def _describe(header: _Header, bscans: list[_Bscan]) -> str:
    return describe(header.eye, _geometry(header, bscans), len(bscans))
