"""NRRD, as 3D Slicer saves it. pynrrd reads the header, but would unpack pixels without limit."""

from __future__ import annotations

import codecs
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import head
from octlayers.io.arrays import placed
from octlayers.io.arrays.placed import FROM_ITK, MM, Placed

_TYPES = {  # each with all its spellings
    "i1": r"signed char|int8(_t)?",
    "u1": r"uchar|unsigned char|uint8(_t)?",
    "i2": r"(signed )?short( int)?|int16(_t)?",
    "u2": r"ushort|unsigned short( int)?|uint16(_t)?",
    "i4": r"(signed )?int|int32(_t)?",
    "u4": r"uint|unsigned int|uint32(_t)?",
    "i8": r"longlong|(signed )?long long( int)?|int64(_t)?",
    "u8": r"ulonglong|unsigned long long( int)?|uint64(_t)?",
    "f4": r"float",
    "f8": r"double",
}
_TO_NIFTI = {  # ITK takes any other space for its own
    **dict.fromkeys(("right-anterior-superior", "ras"), np.eye(4)),
    **dict.fromkeys(("left-anterior-superior", "las"), np.diag([-1.0, 1, 1, 1])),
}
_UNITS_UM = {"mm": MM, "um": 1.0, "micron": 1.0, "microns": 1.0}
_SPATIAL = ("domain", "space", "time", "none", "???")  # the kinds of axis that are no channels


def load(path: Path) -> Placed:
    """Read a ``.nrrd`` or ``.nhdr`` file."""
    header, length = _header(path)
    kind = next((k for k, names in _TYPES.items() if re.fullmatch(names, header["type"])), None)
    shape, is_packed = header["sizes"].tolist(), header["encoding"] in ("gzip", "gz")
    skip = header.get("byte skip", header.get("byteskip", 0))
    has_skips = header.get("line skip", header.get("lineskip")) or (skip and is_packed)
    if kind is None or has_skips or not (is_packed or header["encoding"] == "raw"):
        raise InputError("its pixels are stored in a rare way. Save it again with Slicer.")
    if len(shape) != header["dimension"] or (kind[1] != "1" and "endian" not in header):
        raise InputError("its header is incomplete. Save it again with Slicer.")
    if any(
        k not in _SPATIAL and n > 1 for k, n in zip(header.get("kinds", ()), shape, strict=False)
    ):
        raise InputError("it has colours or overlapping segments. Save it as one label map.")
    source, order = pixel_file(path), {"big": ">", "little": "<"}[header.get("endian", "little")]
    start = -1 if skip < 0 else skip + (length if source == path else 0)
    data = placed.read_pixels(source, start, shape, np.dtype(order + kind), is_packed)

    axes = header.get("space directions")
    if axes is None:
        axes = np.diag(np.nan_to_num(header.get("spacings", np.ones(len(shape))), nan=1.0))
    axes = np.array(axes, float)
    affine = placed.affine_of(axes, header.get("space origin", np.zeros(3)))
    units = header.get("space units", header.get("units", [""]))
    unit = _UNITS_UM.get(units[0]) if len(set(units)) == 1 else None
    to_nifti = _TO_NIFTI.get(header.get("space", "").lower(), FROM_ITK)
    sizes = np.linalg.norm(axes, axis=1).round(12).tolist()
    return Placed.of(data, sizes, unit, to_nifti @ affine)


def pixel_file(path: Path) -> Path:
    """The file that holds the pixels, which may be the header's own."""
    header = _header(path)[0]
    name = header.get("data file", header.get("datafile"))
    return path if name is None else placed.data_file(path, name)


def _header(path: Path) -> tuple[Any, int]:
    """The fields, and their length in bytes."""
    import nrrd

    lines = io.BytesIO(head(path, placed.LONGEST_HEADER))
    lines.seek(len(codecs.BOM_UTF8) if lines.read(3) == codecs.BOM_UTF8 else 0)
    if not lines.getvalue().startswith(b"NRRD", lines.tell()):
        raise InputError("it is not a NRRD file. Check its extension.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Given bytes, pynrrd would drop the accents from the name of the data file.
        header = nrrd.read_header(line.decode("utf-8", "surrogateescape") for line in lines)
    return header, lines.tell()


def write(volume: Placed, path: Path, stamp: str, is_labels: bool) -> None:
    """Write an array with its place, and nothing else but the stamp."""
    import nrrd

    affine = FROM_ITK @ volume.affine
    header = {
        "space": "left-posterior-superior",
        "space directions": affine[:3, :3].T,
        "space origin": affine[:3, 3],
        "kinds": ["domain"] * 3,
        "content": stamp,
    }
    nrrd.write(str(path), volume.data, header, compression_level=1, index_order="C")
