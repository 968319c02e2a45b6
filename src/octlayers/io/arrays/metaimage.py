"""ITK's MetaImage: lines of ``Key = value``, with the pixels after them or in a file beside.

The header is read here because ITK's own reader allocates whatever it claims, and follows any path.
"""

from __future__ import annotations

import codecs
import io
import zlib
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import head
from octlayers.io.arrays import placed
from octlayers.io.arrays.placed import FROM_ITK, Placed

_TYPES = {
    "MET_CHAR": "i1", "MET_UCHAR": "u1", "MET_SHORT": "i2", "MET_USHORT": "u2", "MET_INT": "i4",
    "MET_UINT": "u4", "MET_LONG": "i4", "MET_ULONG": "u4", "MET_LONG_LONG": "i8",
    "MET_ULONG_LONG": "u8", "MET_FLOAT": "f4", "MET_DOUBLE": "f8",
}  # fmt: skip
_MOST_AXES = 10
_AGAIN = "Save it again with ITK-SNAP or Slicer."


class _Header:
    """The fields by their keys in lower case, and the ``length`` of them all in bytes."""

    def __init__(self, path: Path) -> None:
        self.fields: dict[str, str] = {}
        lines = io.BytesIO(head(path, placed.LONGEST_HEADER))
        for line in lines:
            text = line.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape")
            key, _, value = (part.strip() for part in text.partition("="))
            self.fields[key.lower()] = value
            if key.lower() == "elementdatafile":  # always the last
                self.length = lines.tell()
                return
        raise InputError("it is cut off, or no MetaImage: its header has no ElementDataFile.")

    def text(self, *keys: str) -> str | None:
        """The value of the first of these keys that is there. They are synonyms."""
        return next((self.fields[key.lower()] for key in keys if key.lower() in self.fields), None)

    def is_true(self, *keys: str, default: str = "false") -> bool:
        value = (self.text(*keys) or default).lower()
        if value not in ("true", "t", "1", "false", "f", "0"):
            raise InputError(f"its {keys[0]} is neither True nor False. {_AGAIN}")
        return value[0] in "t1"

    def numbers(self, default: np.ndarray, *keys: str) -> np.ndarray:
        """As many numbers as the default has, and of its type."""
        if (text := self.text(*keys)) is None:
            return default
        try:
            return np.array(text.split(), default.dtype).reshape(default.shape)
        except (ValueError, OverflowError):
            raise InputError(
                f"its {keys[0]} is not {default.size} plain numbers. {_AGAIN}"
            ) from None


def load(path: Path) -> Placed:
    """Read a ``.mha`` or ``.mhd`` file. Its sizes have no unit, and are by custom in mm."""
    header = _Header(path)
    count = int(header.numbers(np.array(0), "NDims"))
    kind = _TYPES.get((header.text("ElementType") or "").upper())
    if not 2 <= count <= _MOST_AXES or kind is None or header.text("DimSize") is None:
        raise InputError(f"its header lacks a usable NDims, DimSize or ElementType. {_AGAIN}")
    channels = header.numbers(np.array(1), "ElementNumberOfChannels")
    if channels != 1 or not header.is_true("BinaryData", default="true"):
        raise InputError("its pixels are colours, vectors or text. Save it as one grey volume.")
    is_big = header.is_true("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    source, start = pixel_file(path), int(header.numbers(np.array(0), "HeaderSize"))
    data = placed.read_pixels(
        source,
        start or (header.length if source == path else 0),
        header.numbers(np.zeros(count, int), "DimSize").tolist(),
        np.dtype((">" if is_big else "<") + kind),
        header.is_true("CompressedData"),
    )
    sizes = header.numbers(np.ones(count), "ElementSpacing", "ElementSize")
    axes = header.numbers(np.eye(count), "TransformMatrix", "Rotation", "Orientation")
    origin = header.numbers(np.zeros(count), "Offset", "Origin", "Position")
    affine = FROM_ITK @ placed.affine_of(axes * sizes[:, None], origin)
    return Placed.of(data, np.abs(sizes).tolist(), None, affine)


def pixel_file(path: Path) -> Path:
    """The file that holds the pixels, which may be the header's own."""
    name = _Header(path).text("ElementDataFile") or ""
    if name.upper().startswith("LIST") or "%" in name:
        raise InputError("its pixels are in a file per slice. Save it as one .mha file.")
    return path if name.upper() == "LOCAL" else placed.data_file(path, name)


def write(volume: Placed, path: Path, stamp: str, is_labels: bool) -> None:
    """Write an array with its place as one file, and nothing else but the stamp."""
    affine, data = FROM_ITK @ volume.affine, volume.data
    content = zlib.compress(data.astype(data.dtype.newbyteorder("<")).tobytes(), 1)
    fields = {
        "Comment": [stamp],
        "ObjectType": ["Image"],
        "NDims": [3],
        "BinaryData": [True],
        "BinaryDataByteOrderMSB": [False],
        "CompressedData": [True],
        "CompressedDataSize": [len(content)],
        "TransformMatrix": (affine[:3, :3] / volume.sizes).T.ravel().tolist(),
        "Offset": affine[:3, 3].tolist(),
        "ElementSpacing": volume.sizes,
        "DimSize": data.shape[::-1],
        "ElementType": [next(name for name in _TYPES if _TYPES[name] == data.dtype.str[1:])],
        "ElementDataFile": ["LOCAL"],
    }
    lines = (f"{key} = {' '.join(map(str, values))}\n" for key, values in fields.items())
    path.write_bytes("".join(lines).encode() + content)
