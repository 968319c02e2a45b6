"""Marks by which our own exports are told from scans, and from labels that someone has edited.

An editor may keep a file's header, so a label volume's mark holds a checksum of its values.
"""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.scan import Scan

_START = "octlayers "


def for_labels(labels: np.ndarray) -> str:
    """The mark of a (B-scans, rows, columns) label volume."""
    return f"{_START}labels {zlib.crc32(np.ascontiguousarray(labels).tobytes()):08x}"


def mark_nifti(path: Path, labels: np.ndarray) -> None:
    """Put the mark into a NIfTI file that holds these ``labels``."""
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    image.header["descrip"] = for_labels(labels)
    nibabel.Nifti1Image(np.asarray(image.dataobj), image.affine, image.header).to_filename(path)


def is_untouched_nifti(path: Path) -> bool:
    """Whether this is a label volume just as we wrote it."""
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    mark = image.header["descrip"].item().decode()
    return bool(mark.startswith(_START) and mark == for_labels(np.asarray(image.dataobj).T))


def is_untouched_tiff(path: Path) -> bool:
    """Whether this is a label volume just as we wrote it."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        mark = tiff.pages.first.software
        return bool(mark.startswith(_START) and mark == for_labels(tiff.asarray()))


def mark_eyepy(path: Path, scan: Scan) -> None:
    """Name the scan in an ``.eye`` file's comment, which eyepy drops when it saves the file."""
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = (_START + scan.fingerprint()).encode()


def is_untouched_eyepy(path: Path, fingerprint: str) -> bool:
    """Whether we wrote this ``.eye`` file, from the scan with that fingerprint."""
    with zipfile.ZipFile(path) as archive:
        return archive.comment == (_START + fingerprint).encode()
