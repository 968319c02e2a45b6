"""Topcon's ``.fda`` and ``.fds`` files: named chunks, of which the patient's are never read."""

from __future__ import annotations

import math
import struct
from collections import defaultdict
from pathlib import Path
from typing import BinaryIO

import numpy as np

from octlayers.core import boundaries, placement
from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, extension
from octlayers.core.geometry import ASSUMED, INFERRED, STATED, Geometry
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.io import embedded
from octlayers.io.headers import known_um

MAGIC = b"FOCT"
_HEADER_BYTES = 15
_LINE, _CIRCLE, _RASTER, _STAR, _VERTICAL_RASTER = 0, 1, 2, 3, 6  # scan modes; 7 and 11 are lines
_SEVERAL_LINES = (7, 11)
_PACKED, _RAW, _THINNED = b"@IMG_JPEG", b"@IMG_SCAN_03", b"@IMG_MOT_COMP_03"
_PACKED_HEADER = struct.Struct("<B8x3I4x")
_RAW_HEADER = struct.Struct("<B2I4xI5x")
_CONTOUR_HEADER = struct.Struct("<20sH2I4x")
_SIZES_AT = {b"@PARAM_SCAN_04": 12, b"@PARAM_SCAN_02": 21}
# Each kind of fundus picture: its header, and where @REGIST_INFO has the scan's box on it.
_FUNDUS = {b"@IMG_FUNDUS": ("<2I12xI", 9), b"@IMG_TRC_02": ("<2I9xI", 57)}
_SURFACES = {  # from top to bottom
    boundaries.ILM: (b"MULTILAYERS_1", b"RETINA_1"),
    boundaries.RNFL_GCL: (b"MULTILAYERS_2",),
    boundaries.GCL_IPL: (b"MULTILAYERS_3",),
    boundaries.IPL_INL: (b"MULTILAYERS_4",),
    boundaries.INL_OPL: (b"MULTILAYERS_8",),
    boundaries.ELM: (b"MULTILAYERS_9",),
    boundaries.IS_OS: (b"MULTILAYERS_5", b"RETINA_2"),
    boundaries.OS_RPE: (b"MULTILAYERS_6", b"RETINA_3"),
    boundaries.BM: (b"MULTILAYERS_7", b"RETINA_4"),
}
# What OCT-Converter, and so eyepy, calls the contours. It leaves the older ones their own names.
BOUNDARY_OF = {
    **{theirs.decode(): ours for ours, names in _SURFACES.items() for theirs in names},
    **{name.replace("-", "_"): name for name in _SURFACES},
    "MZ_EZ": boundaries.IS_OS,
    "IZ_RPE": boundaries.OS_RPE,
}


class _Chunks:
    """A file's chunks by name, with every length checked against the file's."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file = file
        self.places: dict[bytes, list[tuple[int, int]]] = defaultdict(list)
        if not file.read(_HEADER_BYTES).startswith(MAGIC):
            raise InputError("it is not a Topcon file. Check its extension.")
        while name := file.read(struct.unpack("B", file.read(1))[0]):
            (length,) = struct.unpack("<I", file.read(4))
            check_size((length,), 1, size - file.tell())
            self.places[name].append((file.tell(), length))
            file.seek(length, 1)

    def first_of(self, *names: bytes) -> bytes | None:
        return next((name for name in names if self.places[name]), None)

    def content(self, name: bytes, index: int = 0) -> bytes:
        start, length = self.places[name][index]
        self.file.seek(start)
        return self.file.read(length)


def read(path: Path) -> Scan:
    """Read the B-scans from whichever chunk has them, with the contours and the fundus picture."""
    with path.open("rb") as file:
        chunks = _Chunks(file, path.stat().st_size)
        # An .fds may be a renamed .fda, and either may hold a thinned copy of its B-scans too.
        order = (_RAW, _PACKED) if extension(path) == ".fds" else (_PACKED, _RAW)
        if (name := chunks.first_of(*order, _THINNED)) is None:
            raise InputError("it holds no B-scans in a form that is supported.")
        mode, data = (_unpacked if name == _PACKED else _raw)(chunks.content(name))
        width, height, axial = _sizes_um(chunks)
        capture = chunks.first_of(b"@CAPTURE_INFO_02", b"@CAPTURE_INFO")
        eye = {0: "OD", 1: "OS"}.get(chunks.content(capture)[0]) if capture else None
        surfaces, notes = _surfaces(chunks, data.shape)
        localizer, box = _localizer(chunks, notes)

    count, _, columns = data.shape
    lateral = width * (math.pi if mode == _CIRCLE else 1) / columns
    pattern, geometry, step = "circle" if mode == _CIRCLE else "line", None, math.nan
    if mode == _STAR and count > 1:
        geometry = placement.even_star(count, columns, lateral)
    elif mode not in (_CIRCLE, *_SEVERAL_LINES) and count > 1 and (mode != _LINE or height > 0):
        pattern, step = "raster", height / count
        geometry = _raster(mode, (count, columns), (step, axial, lateral), box)
        if mode not in (_RASTER, _VERTICAL_RASTER):
            notes.append(Note(Code.UNKNOWN_SCAN_MODE, mode=mode))
    return Scan.from_file(
        data,
        (step, axial, lateral),
        eye,
        pattern,
        geometry=geometry,
        device_boundaries=surfaces,
        localizer=localizer,
        notes=notes,
    )


def _raster(
    mode: int, shape: tuple[int, int], spacing_um: tuple[float, ...], box: tuple[int, ...] | None
) -> Geometry:
    """No field gives the sides. A horizontal raster is known to start at the top left."""
    if mode == _VERTICAL_RASTER:
        return placement.even_raster(
            *shape, spacing_um, "left", "inferior", scale=STATED, sides=ASSUMED
        )
    raster = placement.even_raster(
        *shape, spacing_um, "superior", "left", scale=STATED, sides=INFERRED
    )
    if box is None or box[2] <= box[0] or box[3] <= box[1]:
        return raster
    left, top, right, bottom = box
    step = raster.positions_um[1]
    width, height = raster.lengths_um[0] / (right - left), step * len(raster) / (bottom - top)
    x, y = raster.starts_um[0] + (0, step / 2)
    return raster.replace(
        localizer=[[0, width, x - (left - 0.5) * width], [-height, 0, y + (top - 0.5) * height]]
    )


def _unpacked(content: bytes) -> tuple[int, np.ndarray]:
    mode, columns, rows, count = _PACKED_HEADER.unpack_from(content)
    check_size((count, rows, columns), 2, len(content) * MAX_DEFLATE_RATIO)
    bscans, start = [], _PACKED_HEADER.size
    for _ in range(count):
        (length,) = struct.unpack_from("<I", content, start)
        check_size((length,), 1, len(content) - start - 4)
        bscans.append(embedded.decode(content[start + 4 : start + 4 + length], (rows, columns)))
        start += 4 + length
    return mode, np.stack(bscans)


def _raw(content: bytes) -> tuple[int, np.ndarray]:
    mode, columns, rows, count = _RAW_HEADER.unpack_from(content)
    check_size((count, rows, columns), 2, len(content) - _RAW_HEADER.size)
    pixels = np.frombuffer(content, "<u2", count * rows * columns, _RAW_HEADER.size)
    return mode, pixels.reshape(count, rows, columns).copy()


def _sizes_um(chunks: _Chunks) -> tuple[float, float, float]:
    """The scan's width and height, and the axial spacing."""
    if (name := chunks.first_of(*_SIZES_AT)) is None:
        return math.nan, math.nan, math.nan
    width, height, axial = struct.unpack_from("<3d", chunks.content(name), _SIZES_AT[name])
    return known_um(width, 1000), known_um(height, 1000), known_um(axial)


def _surfaces(chunks: _Chunks, shape: tuple[int, ...]) -> tuple[dict[str, np.ndarray], list[Note]]:
    """The contours as rows, and a note if they do not fit. They count up, from the last B-scan."""
    count, rows, columns = shape
    found, notes = {}, []
    for index in range(len(chunks.places[b"@CONTOUR_INFO"])):
        content = chunks.content(b"@CONTOUR_INFO", index)
        name, form, width, height = _CONTOUR_HEADER.unpack_from(content)
        if (height, width) != (count, columns):
            notes = [Note(Code.DEVICE_BOUNDARIES_LEFT_OUT)]
            continue
        heights = np.frombuffer(
            content, "<f8" if form else "<u2", count * columns, _CONTOUR_HEADER.size
        )
        depths = rows - heights.reshape(count, columns)[::-1].astype(np.float32)
        found[name.split(b"\0")[0]] = np.where((depths >= 0) & (depths < rows), depths, np.nan)
    # Where a file has both sets, the newer one wins.
    pairs = ((ours, theirs) for ours, names in _SURFACES.items() for theirs in reversed(names))
    return {ours: found[theirs] for ours, theirs in pairs if theirs in found}, notes


def _localizer(
    chunks: _Chunks, notes: list[Note]
) -> tuple[np.ndarray | None, tuple[int, ...] | None]:
    """The fundus picture, and the left, top, right and bottom of the scan on it."""
    if (name := chunks.first_of(*_FUNDUS)) is None:
        return None, None
    content, (layout, box_at) = chunks.content(name), _FUNDUS[name]
    columns, rows, length = struct.unpack_from(layout, content)
    picture = embedded.decode_localizer(
        content[struct.calcsize(layout) :][:length], (rows, columns)
    )
    if picture is None:
        notes.append(embedded.NO_LOCALIZER)
    places = chunks.content(b"@REGIST_INFO") if chunks.first_of(b"@REGIST_INFO") else b""
    if picture is None or len(places) < box_at + 16:
        return picture, None
    box = struct.unpack_from("<4I", places, box_at)
    return picture, box if box[2] <= columns and box[3] <= rows else None
