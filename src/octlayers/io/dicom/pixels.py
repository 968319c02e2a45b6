"""Decode a DICOM file's pixels, or name the decoder that is missing."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, reading
from octlayers.io.pictures import false_colour

# Lossy decoders round differently, so Pillow, which is always there, comes first: installing
# another must not change a scan's pixels. GDCM comes last, as it is the least forgiving.
_PLUGINS = ("pillow", "pydicom", "pyjpegls", "pylibjpeg", "gdcm")
_PACKAGES = {  # by a part of the transfer syntax's name
    "JPEG-LS": "pyjpegls",
    "JPEG Lossless": "python-gdcm",
    "JPEG 2000": "pylibjpeg pylibjpeg-openjpeg",
    "": "pylibjpeg pylibjpeg-libjpeg",
}
_SCRAMBLED = (
    "Zeiss scrambles the pixels of its DICOM files, and they cannot be read. "
    "Export the scan as .img instead."
)


def frame_count(dataset: Any) -> int:
    """The number of B-scans in one file."""
    return int(dataset.get("NumberOfFrames") or 1)


def checked_shape(dataset: Any) -> tuple[int, int, int]:
    """Its frames, rows and columns, having checked that its file can hold as many."""
    syntax = dataset.file_meta.TransferSyntaxUID
    packed = not syntax.is_transfer_syntax or syntax.is_compressed or syntax.is_deflated
    shape = (frame_count(dataset), dataset.Rows, dataset.Columns)
    room = Path(dataset.filename).stat().st_size * (MAX_DEFLATE_RATIO if packed else 1)
    check_size(shape, max(dataset.BitsAllocated // 8, 1) * dataset.get("SamplesPerPixel", 1), room)
    if min(shape) == 0:
        raise InputError("it holds no pixels.")
    return shape


def pixels(dataset: Any) -> np.ndarray:
    """(frames, rows, columns), with bright for strong signal."""
    with reading(Path(dataset.filename), "DICOM file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shape = checked_shape(dataset)
        data = _decoded(dataset).reshape(*shape, -1)[..., 0]
    return data.max() - data if dataset.get("PhotometricInterpretation") == "MONOCHROME1" else data


def picture_pixels(dataset: Any) -> np.ndarray:
    """As ``pixels``, for a screen's picture, which may be in colour or in false colour."""
    from pydicom.pixels import apply_color_lut

    has_palette = dataset.get("PhotometricInterpretation") == "PALETTE COLOR"
    if not has_palette and dataset.get("SamplesPerPixel", 1) == 1:
        return pixels(dataset)
    with reading(Path(dataset.filename), "DICOM file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shape, data = checked_shape(dataset), _decoded(dataset)
        colours = (apply_color_lut(data, dataset) if has_palette else data).reshape(*shape, -1)
    if colours.max() > 255:
        colours = colours >> 8
    return np.stack([false_colour.as_grey(one[..., :3].astype(np.uint8)) for one in colours])


def _decoded(dataset: Any) -> np.ndarray:
    from pydicom.pixels import get_decoder, pixel_array

    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        decoder = get_decoder(syntax)
    except NotImplementedError:
        name = syntax.name if syntax.is_transfer_syntax else "a maker's own way"
        raise InputError(
            f"its pixels are compressed as {name}, for which there is no decoder. "
            "Export it uncompressed."
        ) from None
    if not syntax.is_compressed:
        return pixel_array(dataset if syntax.is_deflated else dataset.filename)
    plugins = [name for name in _PLUGINS if name in decoder.available_plugins]
    if "JPEG Extended" in syntax.name and dataset.BitsStored > 8:
        plugins = [name for name in plugins if name == "pylibjpeg"]
    if not plugins:
        package = next(names for word, names in _PACKAGES.items() if word in syntax.name)
        raise InputError(
            f"its pixels are compressed as {syntax.name}, and the decoder for that is not "
            f"installed: pip install {package}"
        )
    try:
        return pixel_array(dataset.filename, decoding_plugin=plugins[0])
    except (RuntimeError, ValueError, NotImplementedError):
        if "zeiss" in str(dataset.get("Manufacturer")).lower():
            raise InputError(_SCRAMBLED) from None
        raise
