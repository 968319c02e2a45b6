"""Images whose values are labels, and the files beside a scan that hold them."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from octlayers.core import affine
from octlayers.core.errors import InputError, InputWarning
from octlayers.core.files import check_size, display_name, extension, head, reading
from octlayers.core.scan import Scan
from octlayers.io.arrays import volumes
from octlayers.io.arrays.placed import Placed
from octlayers.io.folders import listing
from octlayers.io.labels import jpeg_layers
from octlayers.io.pictures import picture_file
from octlayers.io.pictures.numbering import in_hexadecimal_order
from octlayers.io.reader import read

_BLURRED = 64  # grey levels by which JPEG may move black and white


def mask_beside(scan: Path, kind: str = "mask") -> Path | None:
    """The file ``NAME_<kind>.*`` beside the scan ``NAME.*``, if there is one."""
    stem = scan.name[: len(scan.name) - len(extension(scan))].lower()
    masks = (f for f in listing(scan.parent) if f.name.lower() == f"{stem}_{kind}{extension(f)}")
    return next(masks, None)


def read_label_image(path: Path, scan: Scan) -> np.ndarray:
    """The (B-scans, rows, columns) values of a picture, a folder of pictures or an array.

    A volume that has a place in space is laid on the scan by it.
    """
    if extension(path) in volumes.EXTENSIONS:
        return _on_scan(volumes.load(path), scan, path)
    if not (files := _pictures(path)):
        return read(path).data
    image = picture_file.stack(files, indices=True)
    if is_jpeg(path):  # black and white can be told apart again
        is_grey = (image > _BLURRED) & (image < 255 - _BLURRED)
        if image.max() > _BLURRED and is_grey.sum() < 0.1 * (image > 127).sum():
            return np.where(image > 127, np.uint8(255), np.uint8(0))
    return image


def read_layer_image(path: Path, scan: Scan) -> np.ndarray:
    """As ``read_label_image``, for layers. A colour's value is its hexadecimal RGB."""
    files = _pictures(path)
    if is_jpeg(path):
        check_size((len(files), *scan.data.shape[1:]), 3)
        return jpeg_layers.layers_of(np.stack([_rgb(file) for file in files]))
    if not any(map(picture_file.has_true_colours, files)):
        return read_label_image(path, scan)
    return np.stack([_rgb(file) @ np.array([1 << 16, 1 << 8, 1], np.int32) for file in files])


def is_jpeg(path: Path) -> bool:
    """Whether a picture, or a folder's pictures, are JPEG by their content."""
    files = _pictures(path)
    return bool(files) and head(files[0], 3) == b"\xff\xd8\xff"


def _pictures(path: Path) -> list[Path]:
    """The picture itself, or those of a folder in the order in which a scan's would be."""
    files = listing(path) if path.is_dir() else [path]
    files = [file for file in files if extension(file) in picture_file.EXTENSIONS]
    return in_hexadecimal_order(files) or files


def _rgb(path: Path) -> np.ndarray:
    with reading(path, "picture"):
        return picture_file.load_rgb(path)


def _on_scan(volume: Placed, scan: Scan, path: Path) -> np.ndarray:
    if volume.affine is None:
        return volume.data
    target = affine.of_spacing(scan.spacing_um) if scan.affine is None else scan.affine
    laid = affine.on_grid(volume.data, volume.affine, scan.data.shape, target)
    if laid is None and scan.affine is not None and volume.data.shape == scan.data.shape:
        warnings.warn(
            f"{display_name(path)}: by its origin, axes and spacing it does not lie on the scan, "
            "so it was taken pixel for pixel. Check that it is not mirrored.",
            InputWarning,
            stacklevel=2,
        )
    return volume.data if laid is None else laid


def is_binary(image: np.ndarray) -> bool:
    """Whether an image holds only 0, and either 1 or 255."""
    return bool(image.max() in (0, 1, 255) and np.isin(image, (0, image.max())).all())


def read_outline(path: Path, scan: Scan) -> np.ndarray:
    """Where a black and white mask for a scan is white."""
    image, shape = read_label_image(path, scan), scan.data.shape
    if image.shape != shape:
        raise InputError(f"it has the shape {image.shape}, but the scan has {shape}.")
    if not is_binary(image):
        raise InputError("it must hold 0 outside the outlines, and 1 or 255 inside them.")
    return np.asarray(image > 0)
