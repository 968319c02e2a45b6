"""Marks by which our own exports are told from scans, and from labels that someone has edited.

An editor may keep a file's header, so a label volume's mark holds a checksum of its values.
"""

from __future__ import annotations

import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.files import extension
from octlayers.core.scan import Scan
from octlayers.figures.plots import DPI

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


def eyepy_fingerprint(path: Path) -> str | None:
    """The fingerprint of the scan from which we wrote this ``.eye`` file, if we did."""
    with zipfile.ZipFile(path) as archive:
        comment = archive.comment.decode("ascii", "replace")
    return comment.removeprefix(_START) if comment.startswith(_START) else None


def is_our_plot(path: Path) -> bool:
    """Whether this PNG file is one of our figures."""
    from PIL import Image

    with Image.open(path) as image:
        drawn = str(image.info.get("Software")).startswith("Matplotlib")
        return drawn and round(image.info.get("dpi", (0,))[0]) == DPI


def is_labels_or_plot(path: Path) -> bool:
    """Whether a file's header shows a label volume, edited or not, or a figure of ours."""
    kind = extension(path)
    with suppress(Exception):  # reading it as a scan will name what is wrong with it
        if kind == ".png":
            return is_our_plot(path)
        if kind in (".tif", ".tiff"):
            import tifffile

            with tifffile.TiffFile(path) as tiff:
                return bool(tiff.pages.first.software.startswith(_START))
        if kind in (".nii", ".nii.gz"):
            import nibabel

            image: Any = nibabel.load(path, mmap=False)
            return bool(image.header.get_intent()[0] == "label")
    return False
