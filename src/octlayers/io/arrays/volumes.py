"""The formats whose arrays have a place in space, by their extensions."""

from __future__ import annotations

from pathlib import Path

from octlayers.core.files import extension
from octlayers.core.scan import Scan
from octlayers.io.arrays import metaimage, nifti, nrrd_file
from octlayers.io.arrays.placed import Placed

NIFTI, METAIMAGE, NRRD = (".nii", ".nii.gz"), (".mha", ".mhd"), (".nrrd", ".nhdr")
EXTENSIONS = (*NIFTI, *METAIMAGE, *NRRD)
WRITERS = {**dict.fromkeys(NIFTI, nifti.write), ".mha": metaimage.write, ".nrrd": nrrd_file.write}


def load(path: Path) -> Placed:
    """A file's array with its place."""
    if extension(path) in NIFTI:
        return nifti.load(path)
    return (metaimage.load if extension(path) in METAIMAGE else nrrd_file.load)(path)


def read(path: Path) -> Scan:
    """A file's array as a scan."""
    return load(path).scan()


def pixel_file(path: Path) -> Path:
    """The file that holds a scan's pixels. It is another only beside a detached header."""
    if extension(path) in METAIMAGE:
        return metaimage.pixel_file(path)
    return nrrd_file.pixel_file(path) if extension(path) in NRRD else path
