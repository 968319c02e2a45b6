"""The OCT series in Heidelberg's ``.e2e`` exports and in the ``.sdb`` files of its database.

The records of the patient are never read.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size
from octlayers.core.geometry import INFERRED, Geometry
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io import embedded
from octlayers.io.headers import known_um
from octlayers.io.series import choose, describe, split_unlike
from octlayers.io.vendors import heidelberg
from octlayers.io.vendors.e2e_records import Record, records_in
from octlayers.io.vendors.heidelberg import Course, named_surfaces

UM_PER_DEGREE = 289.6  # in an eye of average length
_MISSING_PIXEL = 1.99  # and above: the top of this format's range
_IMAGE, _BSCAN_DETAILS, _SURFACE, _FUNDUS_DETAILS = 1 << 30, 10004, 10019, 5  # kinds of record
_EYE_AT = {11: 14, 3: 4, _FUNDUS_DETAILS: 2}  # the kinds that name the eye, and with which byte
_TOMOGRAM, _CIRCLE = 0x20, 2  # the codes of a kind of image, and of a kind of B-scan
_IMAGE_HEADER = struct.Struct("<6xB5x2I")
_DETAILS = struct.Struct("<12x4f8xf24xI4xI2f")
_SURFACE_HEADER = struct.Struct("<4xI4xI")
_FIELD_AT, _USUAL_FIELD, _FIELDS = 24, 30, range(10, 121)  # the fundus picture's width in degrees


@dataclass(frozen=True)
class _Image:
    record: Record
    is_bscan: bool
    shape: tuple[int, int]

    def content(self, file: BinaryIO) -> bytes:
        return self.record.read(file)[_IMAGE_HEADER.size :]


@dataclass(frozen=True)
class _Acquisition:
    eye: str | None
    localizer: _Image | None
    field_degrees: int
    notes: list[str]


@dataclass(frozen=True)
class _Bscan:
    image: _Image
    surfaces: list[Record]
    course: Course
    axial_um: float
    acquisition: _Acquisition


def list_series(path: Path) -> list[str]:
    """A line on each series that has B-scans."""
    with path.open("rb") as file:
        return [_describe(bscans) for bscans in _series(file, path.stat().st_size)]


def read(path: Path, series: int | None = None) -> Scan:
    """Read one series, which must be named if there are several."""
    with path.open("rb") as file:
        bscans = choose(_series(file, path.stat().st_size), series, _describe)
        first, acquisition = bscans[0], bscans[0].acquisition
        check_size((len(bscans), *first.image.shape), 2, path.stat().st_size)
        check_size((len(bscans), *first.image.shape), 4)
        data = np.empty((len(bscans), *first.image.shape), np.float32)
        intensities = decode(np.arange(2**16))
        for bscan, pixels in zip(bscans, data, strict=True):
            codes = np.frombuffer(bscan.image.content(file), "<u2", pixels.size)
            pixels[:] = intensities[codes].reshape(pixels.shape)
        surfaces = [dict(_surface(file, record) for record in one.surfaces) for one in bscans]
        localizer = _localizer(file, acquisition.localizer) if acquisition.localizer else None

    undecoded = acquisition.localizer is not None and localizer is None
    geometry = _geometry(bscans, localizer)
    return Scan.from_file(
        data,
        (None, first.axial_um, None),
        acquisition.eye,
        "circle" if first.course.circle else None,
        geometry=geometry,
        sources={"spacing": "file; lateral and B-scan spacing estimated from degrees"},
        device_boundaries=named_surfaces(surfaces, data.shape[2]),
        localizer=localizer,
        notes=acquisition.notes + [embedded.NO_LOCALIZER] * undecoded,
    )


def decode(codes: np.ndarray) -> np.ndarray:
    """The intensities of pixels with six bits of exponent and ten of fraction. 0 if missing."""
    values = np.ldexp(1 + (codes & 1023) / 1024, (codes >> 10).astype(int) - 63)
    return np.where(values < _MISSING_PIXEL, values, 0).astype(np.float32)


def _series(file: BinaryIO, size: int) -> list[list[_Bscan]]:
    owned: dict[tuple[int, int, int], list[Record]] = defaultdict(list)
    for record in records_in(file, size):
        if record.series[2] != -1:
            owned[record.series].append(record)
    found = split_unlike(
        (_bscans(file, owned[key]) for key in sorted(owned, key=lambda key: key[2])),
        lambda one: ((one.course.circle, one.image.shape), (one.course.length_um, one.axial_um)),
    )
    if not found:
        raise InputError("it holds no OCT series. It may hold only fundus pictures.")
    return found


def _bscans(file: BinaryIO, records: list[Record]) -> list[_Bscan]:
    """Those B-scans of one acquisition that have both their pixels and their place."""
    images = [_image(file, record) for record in records if record.kind == _IMAGE]
    pixels = {image.record.slice: image for image in reversed(images) if image.is_bscan}
    details = {
        record.slice: _DETAILS.unpack(record.read(file, _DETAILS.size))
        for record in reversed(records)
        if record.kind == _BSCAN_DETAILS
    }
    surfaces = defaultdict(list)
    for record in records:
        if record.kind == _SURFACE:
            surfaces[record.slice].append(record)
    whole = sorted(pixels.keys() & details.keys())
    promised = max([len(pixels.keys() | details.keys()), *(one[5] for one in details.values())])
    missing = f"The file holds only {len(whole)} of the {promised} B-scans that were acquired."
    acquisition = _Acquisition(
        _eye(file, records),
        min(
            (one for one in images if not one.is_bscan),
            key=lambda one: one.record.slice,
            default=None,
        ),
        _field_degrees(file, records),
        [missing] if promised > len(whole) else [],
    )
    bscans = []
    for number in whole:
        x, y, end_x, end_y, axial, _, kind, *centre = details[number]
        if kind == _CIRCLE:  # its end is its start
            end_x, end_y = centre
        course = Course(
            (x * UM_PER_DEGREE, y * UM_PER_DEGREE),
            (end_x * UM_PER_DEGREE, end_y * UM_PER_DEGREE),
            kind == _CIRCLE,
        )
        bscans.append(
            _Bscan(pixels[number], surfaces[number], course, known_um(axial, 1000), acquisition)
        )
    return bscans


def _image(file: BinaryIO, record: Record) -> _Image:
    kind, rows, columns = _IMAGE_HEADER.unpack(record.read(file, _IMAGE_HEADER.size))
    if kind == _TOMOGRAM:
        check_size((rows, columns), 2, record.length - _IMAGE_HEADER.size)
    return _Image(record, kind == _TOMOGRAM, (rows, columns))


def _localizer(file: BinaryIO, image: _Image) -> np.ndarray | None:
    content = image.content(file)
    if 0 < len(content) == image.shape[0] * image.shape[1]:
        return np.frombuffer(content, np.uint8).reshape(image.shape).copy()
    return embedded.decode_localizer(content, image.shape)


def _surface(file: BinaryIO, record: Record) -> tuple[int, np.ndarray]:
    """A surface's number and its rows, which end the record after a header of varying length."""
    content = record.read(file)
    number, columns = _SURFACE_HEADER.unpack_from(content)
    if 4 * columns > len(content) - _SURFACE_HEADER.size:
        return number, np.zeros(0)
    return number, np.frombuffer(content, "<f4", offset=len(content) - 4 * columns)


def _eye(file: BinaryIO, records: list[Record]) -> str | None:
    letters = (
        record.read(file, place + 1)[place:].decode("latin-1")
        for kind, place in _EYE_AT.items()
        for record in records
        if record.kind == kind
    )
    return next(filter(None, map(eye_from_text, letters)), None)


def _field_degrees(file: BinaryIO, records: list[Record]) -> int:
    angles = (
        int.from_bytes(record.read(file, _FIELD_AT + 2)[_FIELD_AT:], "little")
        for record in records
        if record.kind == _FUNDUS_DETAILS
    )
    return next((angle for angle in angles if angle in _FIELDS), _USUAL_FIELD)


def _geometry(bscans: list[_Bscan], localizer: np.ndarray | None = None) -> Geometry | None:
    """Places are in degrees from the middle of the fundus picture, so their scale is a guess."""
    acquisition, mapping = bscans[0].acquisition, None
    if localizer is not None:
        rows, columns = localizer.shape
        pixel = acquisition.field_degrees * UM_PER_DEGREE / columns
        corner = -pixel * columns / 2, -pixel * rows / 2
        mapping = heidelberg.localizer_mapping((pixel, pixel), corner)
    courses, columns = [bscan.course for bscan in bscans], bscans[0].image.shape[1]
    return heidelberg.placed(courses, columns, acquisition.eye, None, mapping, INFERRED)


def _describe(bscans: list[_Bscan]) -> str:
    return describe(bscans[0].acquisition.eye, _geometry(bscans), len(bscans))
