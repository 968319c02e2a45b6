"""Topcon, Optovue and Bioptigen, through the optional package oct-converter."""

from __future__ import annotations

import os
import re
import struct
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from octlayers.core import boundaries
from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, extension, head
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io.headers import known_um

_BIOPTIGEN_MAGIC = b"\xa5\xa7\xd5\x7d"
_BIOPTIGEN_RASTER = 1  # its code for that type of scan
# Where width, height and count lie in each of Topcon's image chunks.
_TOPCON_SIZES = {b"@IMG_JPEG": "<9x3I", b"@IMG_SCAN_03": "<x2I4xI", b"@IMG_MOT_COMP_03": "<x2I4xI"}
_TOPCON_SURFACES = {
    "ILM": boundaries.ILM,
    "RNFL_GCL": boundaries.RNFL_GCL,
    "GCL_IPL": boundaries.GCL_IPL,
    "IPL_INL": boundaries.IPL_INL,
    "INL_OPL": boundaries.INL_OPL,
    "ELM": boundaries.ELM,
    "MZ_EZ": boundaries.IS_OS,
    "IZ_RPE": boundaries.OS_RPE,
    "BM": boundaries.BM,
}


def read_topcon(path: Path) -> Scan:
    """Read an ``.fda`` or ``.fds`` file."""
    chunks = _topcon_chunks(path)
    kind = extension(path)[1:]
    module = _reader(kind)
    # oct-converter 0.7 calls fromstring on bytes, which NumPy 2.3 removed.
    module.np = SimpleNamespace(**{**vars(np), "fromstring": np.frombuffer})
    reader = getattr(module, kind.upper())(path)
    # Its metadata reader prints, and fails on any odd date or name, so only the eye is taken.
    capture = next((name for name in chunks if name.startswith(b"@CAPTURE_INFO")), None)
    reader.read_all_metadata = lambda: {"capture_info": {"cap_date": (2000, 1, 1)}}
    if b"@CONTOUR_INFO" not in chunks:
        reader.read_segmentation = dict
    volume = reader.read_oct_volume()
    data = np.stack(volume.volume)
    lateral, step, axial = (known_um(size, 1000) for size in volume.pixel_spacing or [None] * 3)
    contours = getattr(volume, "contours", None) or {}
    return Scan.from_file(
        data,
        (step, axial, lateral),
        {0: "OD", 1: "OS"}.get(chunks[capture][0]) if capture else None,
        device_boundaries={
            ours: np.asarray(contours[theirs], np.float32)
            for theirs, ours in _TOPCON_SURFACES.items()
            if np.shape(contours.get(theirs, ())) == data.shape[::2]
        },
    )


def read_oct(path: Path) -> Scan:
    """Read Bioptigen's or Optovue's ``.OCT``. Neither gives a spacing that can be trusted."""
    start = head(path, 4096)
    if start.startswith(_BIOPTIGEN_MAGIC) or b"FRAMECOUNT" in start:
        return _read_bioptigen(path)
    wanted = f"{path.stem}.txt".lower()
    text = next((file for file in path.parent.iterdir() if file.name.lower() == wanted), None)
    if text is None:
        raise InputError(
            "it is not a Bioptigen file, and an Optovue file needs its .txt beside it."
        )
    description = text.read_text("latin-1")
    sizes = [
        re.search(rf"{field}\D*(\d+)", description)
        for field in ("Scan Usage", "Window Height", "Scan Length")
    ]
    if not all(sizes):
        raise InputError("the .txt beside it does not describe an Optovue scan.")
    check_size([int(size[1]) for size in sizes if size], 4, path.stat().st_size)
    volume = _reader("poct").POCT(path).read_oct_volume()[0]
    return Scan.from_file(np.stack(volume.volume), None, eye_from_text(volume.laterality))


def _read_bioptigen(path: Path) -> Scan:
    reader = _reader("boct").BOCT(path)
    header = reader.header_structure.parse_file(path)
    sizes = (header.framecount.value, header.linecount.value, header.linelength.value)
    check_size(sizes, 2, path.stat().st_size)
    check_size((header.frames.value, header.scans.value, *sizes[1:]), 2, path.stat().st_size)
    # Its own loader leaves frames uninitialised after a failure, so the parsed offsets are used.
    data = np.empty(sizes, np.uint16)
    frames = reader.file_structure.parse_file(path).data
    for target, frame in zip(data, frames, strict=True):
        target[:] = np.fromfile(path, "<u2", target.size, offset=frame.image.offset).reshape(
            target.shape
        )
    pattern = "raster" if header.scantype.value == _BIOPTIGEN_RASTER else "line"
    return Scan.from_file(data.swapaxes(1, 2), None, None, pattern)


def _reader(name: str) -> Any:
    """Import one of oct-converter's readers, undoing what its OpenCV does to Qt's settings."""
    before = {key: os.environ.get(key) for key in ("QT_QPA_PLATFORM_PLUGIN_PATH", "QT_QPA_FONTDIR")}
    try:
        return import_module(f"oct_converter.readers.{name}")
    except ImportError:
        raise InputError("this format needs the vendors extra: pip install '.[vendors]'.") from None
    finally:
        for key, value in before.items():
            os.environ.pop(key, None)
            if value is not None:
                os.environ[key] = value


def _topcon_chunks(path: Path) -> dict[bytes, bytes]:
    """The first bytes of each chunk, with every length checked against the file's."""
    size, chunks = path.stat().st_size, {}
    with path.open("rb") as file:
        if not file.read(15).startswith(b"FOCT"):
            raise InputError("it is not a Topcon file. Check its extension.")
        while name := file.read(struct.unpack("B", file.read(1))[0]):
            (length,) = struct.unpack("<I", file.read(4))
            start = file.tell()
            check_size((length,), 1, size - start)
            chunks[name] = file.read(min(length, 32))
            if name in _TOPCON_SIZES:
                room = length * (MAX_DEFLATE_RATIO if name == b"@IMG_JPEG" else 1)
                check_size(struct.unpack_from(_TOPCON_SIZES[name], chunks[name]), 2, room)
            file.seek(start + length)
    return chunks
