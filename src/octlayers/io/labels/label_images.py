"""Images whose values are labels, and the files beside a scan that hold them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import extension
from octlayers.io.folders import listing
from octlayers.io.pictures import picture_file
from octlayers.io.reader import read


def mask_beside(scan: Path, kind: str = "mask") -> Path | None:
    """The file ``NAME_<kind>.*`` beside the scan ``NAME.*``, if there is one."""
    stem = scan.name[: len(scan.name) - len(extension(scan))].lower()
    masks = (f for f in listing(scan.parent) if f.name.lower() == f"{stem}_{kind}{extension(f)}")
    return next(masks, None)


def read_label_image(path: Path) -> np.ndarray:
    """The (B-scans, rows, columns) values of a picture, a folder of pictures or an array."""
    if path.is_dir():
        files = [file for file in listing(path) if extension(file) in picture_file.EXTENSIONS]
        return picture_file.stack(files, indices=True)
    if extension(path) in picture_file.EXTENSIONS:
        return picture_file.load(path, indices=True)
    return read(path).data


def is_binary(image: np.ndarray) -> bool:
    """Whether an image holds only 0, and either 1 or 255."""
    return bool(image.max() in (0, 1, 255) and np.isin(image, (0, image.max())).all())


def read_outline(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """Where a black and white mask for a scan of that shape is white."""
    image = read_label_image(path)
    if image.shape != shape:
        raise InputError(f"it has the shape {image.shape}, but the scan has {shape}.")
    if not is_binary(image):
        raise InputError("it must hold 0 outside the outlines, and 1 or 255 inside them.")
    return np.asarray(image > 0)
