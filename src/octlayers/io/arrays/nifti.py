"""NIfTI, whose axes x, y, z are taken as A-scan, depth and B-scan."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, head
from octlayers.core.scan import Scan, Spacing
from octlayers.io.headers import known_um

_UNITS_UM = {"meter": 1e6, "mm": 1e3, "micron": 1.0}


def read(path: Path) -> Scan:
    """Read a ``.nii`` or ``.nii.gz`` file."""
    import gzip

    import nibabel

    packed = head(path, 2) == b"\x1f\x8b"
    with gzip.open(path) if packed else path.open("rb") as file:
        start = file.read(348)
        if b"n+1\0" not in start and b"n+2\0" not in start:
            raise InputError("it is not a NIfTI file. Check its extension.")
        file.seek(0)
        kind = nibabel.Nifti2Image if start[4:7] == b"n+2" else nibabel.Nifti1Image
        image: Any = kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)
        room = path.stat().st_size * (MAX_DEFLATE_RATIO if packed else 1)
        check_size(image.shape, image.get_data_dtype().itemsize, room)
        data = np.asanyarray(image.dataobj)
    # Axes of length 1 go last. Only the first three have a size in space.
    order = sorted(range(data.ndim), key=lambda axis: data.shape[axis] == 1)
    zooms = image.header.get_zooms()
    sizes = [*(zooms[axis] if axis < 3 else np.nan for axis in order), np.nan, np.nan][2::-1]
    data = data.squeeze()
    unit = image.header.get_xyzt_units()[0]
    # Without a unit, sizes well below 1 can only be mm, and all ones are a placeholder.
    factor = _UNITS_UM.get(unit, 1e3 if sizes[1] < 0.1 else 1.0)
    spacing = [np.nan if sizes[1:] == [1, 1] else known_um(size, factor) for size in sizes]
    if sizes[0] == 1:
        spacing[0] = np.nan
    return Scan.from_file(data.T, spacing)


def holds_labels(path: Path) -> bool:
    """Whether the header says that the values are labels, whoever wrote them."""
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    return bool(image.header.get_intent()[0] == "label")


def write_labels(labels: np.ndarray, spacing_um: Spacing, path: Path, description: str) -> None:
    """Write a label volume. NIfTI has no unknown spacing: it becomes 1 mm."""
    import nibabel

    sizes = np.nan_to_num(np.array(spacing_um[::-1]) / 1000, nan=1.0)
    image: Any = nibabel.Nifti1Image(labels.T, np.diag([*sizes, 1.0]))
    image.header.set_xyzt_units("mm" if np.isfinite(spacing_um[1]) else "unknown")
    image.header.set_intent("label")
    image.header["descrip"] = description
    image.to_filename(path)
