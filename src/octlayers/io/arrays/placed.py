"""What NIfTI, MetaImage and NRRD share: an array whose axes x, y and z have a place in space.

Those axes are taken as A-scan, depth and B-scan.
"""

from __future__ import annotations

import math
import sys
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from octlayers.core.affine import is_affine
from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size
from octlayers.core.scan import Scan
from octlayers.io.headers import known_um

# ITK's axes run left, posterior and superior. This turns its affines into NIfTI's, and back.
FROM_ITK = np.diag([-1.0, -1, 1, 1])
MM, LONGEST_HEADER = 1000.0, 2**20
_LINE_END = 2  # bytes that may follow the pixels


@dataclass(frozen=True)
class Placed:
    """A file's array, with the slowest axis first as NumPy has it.

    Attributes
    ----------
    sizes
        Of a pixel along x, y and z.
    unit_um
        The unit of those, if the file names one.
    affine
        See ``core.affine``.
    """

    data: np.ndarray
    sizes: tuple[float, ...]
    unit_um: float | None
    affine: np.ndarray | None

    @classmethod
    def of(
        cls, data: np.ndarray, sizes: Sequence[float], unit_um: float | None, affine: np.ndarray
    ) -> Placed:
        """From an array of x, y, z and any further axes. Those of length 1 are moved to the end."""
        data = data.reshape(data.shape + (1,) * (3 - data.ndim))
        order = sorted(range(data.ndim), key=lambda axis: data.shape[axis] == 1)
        data = data.transpose(order)
        if math.prod(data.shape[3:]) > 1:
            raise InputError(f"it has the dimensions {data.shape}, but a scan has 2 or 3.")
        spatial = [*sizes[:3], *[math.nan] * data.ndim]  # only the first three have a size
        is_placed = max(order[:3]) < 3 and is_affine(affine)
        return cls(
            data.reshape(data.shape[:3]).T,
            tuple(float(spatial[axis]) for axis in order[:3]),
            unit_um,
            affine[:, [*order[:3], 3]] if is_placed else None,
        )

    def scan(self) -> Scan:
        """Without a unit, sizes well below 1 can only be mm. A size of 1 is often a placeholder."""
        lateral, axial, step = self.sizes
        unit = self.unit_um or (MM if any(0 < size < 0.1 for size in self.sizes[:2]) else 1.0)
        spacing = [
            math.nan if size == 1 and (is_step or unit == MM) else known_um(size, unit)
            for size, is_step in ((step, True), (axial, False), (lateral, False))
        ]
        is_placeholder = axial == lateral == 1
        return Scan.from_file(self.data, None if is_placeholder else spacing, affine=self.affine)


def affine_of(axes: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """From each axis's step as a row, and the first pixel's place. Both may be in 2-D."""
    affine, (count, size) = np.eye(4), axes[:3, :3].shape
    affine[:size, :count], affine[: len(origin[:3]), 3] = axes[:3, :3].T, origin[:3]
    return affine


def data_file(header: Path, name: str) -> Path:
    """The file that holds a header's pixels. It must lie beside it: no path is followed."""
    name = name.replace("\\", "/").rpartition("/")[2]
    found = [file for file in header.parent.iterdir() if file.name.lower() == name.lower()]
    found = [file for file in found if file.name == name] or found
    if not found or not found[0].is_file():
        raise InputError("the file with its pixels, which its header names, is not beside it.")
    return found[0]


def read_pixels(
    path: Path, start: int, shape: Sequence[int], dtype: np.dtype, is_packed: bool
) -> np.ndarray:
    """The x, y, z array that fills a file from ``start`` on. From -1, the one that ends it."""
    size = path.stat().st_size
    check_size(shape, dtype.itemsize, (size - start) * (MAX_DEFLATE_RATIO if is_packed else 1))
    if min(shape) == 0:
        raise InputError("it holds no pixels.")
    wanted = math.prod(shape) * dtype.itemsize
    with path.open("rb") as file:
        file.seek(size - wanted if start < 0 and not is_packed else start)
        if is_packed:
            stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # zlib's or gzip's header
            content = stream.decompress(file.read(), wanted + 1)
            is_whole, has_more = stream.eof, len(content) > wanted
        else:
            content = file.read(wanted)
            is_whole, has_more = True, size - file.tell() > _LINE_END
    if has_more:
        raise InputError("it holds more pixels than its header says, so one of them is wrong.")
    check_size(shape, dtype.itemsize, len(content) if is_whole else 0)
    pixels = np.frombuffer(content, dtype).astype(dtype.newbyteorder(sys.byteorder))
    return pixels.reshape(shape[::-1]).T
