"""NIfTI: ``.nii`` and ``.nii.gz``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, head
from octlayers.io.arrays.placed import FROM_ITK, MM, Placed

_UNITS_UM = {"meter": 1e6, "mm": MM, "micron": 1.0}
_SCANNER = 1  # the code of a transform to the device's own space


def load(path: Path) -> Placed:
    """Read the array with its place."""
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
    unit = _UNITS_UM.get(image.header.get_xyzt_units()[0])
    affine = _affine(image.header)
    affine[:3] *= (unit or MM) / MM
    return Placed.of(data, image.header.get_zooms(), unit, affine)


def _affine(header: Any) -> np.ndarray:
    """A header has up to two. This is the one that ITK takes, and so ITK-SNAP and Slicer."""
    if header["sform_code"] and (header["sform_code"] == _SCANNER or not header["qform_code"]):
        return np.array(header.get_sform())
    if header["qform_code"]:
        rough, fine = np.array(header.get_qform()), np.array(header.get_sform())
        return fine if header["sform_code"] and np.allclose(rough, fine, atol=1e-5) else rough
    return np.asarray(FROM_ITK @ np.diag([*(*header.get_zooms(), 1, 1)[:3], 1]))


def holds_labels(path: Path) -> bool:
    """Whether the header says that the values are labels, whoever wrote them."""
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    return bool(image.header.get_intent()[0] == "label")


def write(volume: Placed, path: Path, stamp: str, is_labels: bool) -> None:
    """Write an array with its place, and nothing else but the stamp."""
    import nibabel

    image: Any = nibabel.Nifti1Image(volume.data.T, volume.affine, dtype=volume.data.dtype)
    image.set_qform(volume.affine, _SCANNER)
    image.set_sform(volume.affine, _SCANNER)
    image.header.set_xyzt_units("mm" if volume.unit_um else "unknown")
    image.header.set_intent("label" if is_labels else "none")
    image.header["descrip"] = stamp
    image.to_filename(path)
