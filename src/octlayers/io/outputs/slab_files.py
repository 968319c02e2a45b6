"""Write an en-face slab or a flattened volume."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from octlayers.analysis.slabs import upright
from octlayers.core.files import PathLike, extension
from octlayers.core.segmentation import Segmentation
from octlayers.figures.fundus import grey
from octlayers.io import stamp

SLAB_FORMATS, FLAT_FORMATS = (".tif", ".tiff", ".png"), (".tif", ".tiff")


def write_slab(result: Segmentation, values: np.ndarray, path: PathLike) -> None:
    """A TIFF file has the (B-scans, columns) numbers, and a PNG file a picture of the fundus."""
    step, _, lateral = result.spacing_um
    with stamp.stamping(path) as temporary:
        if extension(Path(path)) == ".png":
            from PIL import Image, PngImagePlugin

            text = PngImagePlugin.PngInfo()
            text.add_text("Comment", stamp.blank("plot"))
            Image.fromarray(grey(upright(result, values).values)).save(temporary, pnginfo=text)
        else:
            write_tiff(temporary, values, (np.nan, step, lateral), "plot")


def write_flattened(result: Segmentation, volume: np.ndarray, path: PathLike) -> None:
    """A TIFF stack, which can be read as a scan."""
    is_for_imagej = volume.dtype in (np.uint8, np.uint16, np.int16)
    with stamp.stamping(path) as temporary:
        pixels = volume if is_for_imagej else volume.astype(np.float32)
        write_tiff(temporary, pixels, result.spacing_um, "scan")


def write_tiff(
    path: Path, pixels: np.ndarray, spacing_um: tuple[float, float, float], kind: stamp.Kind
) -> None:
    """A picture or a stack for ImageJ, with what is known of its spacing and a blank stamp."""
    import tifffile

    step, down, across = spacing_um
    metadata: dict[str, Any] = {"axes": "ZYX"[-pixels.ndim :]}
    resolution = None
    if np.isfinite(down + across):
        metadata |= {"unit": "um"} | ({"spacing": step} if np.isfinite(step) else {})
        resolution = (1 / across, 1 / down)
    tifffile.imwrite(
        path,
        pixels,
        imagej=True,
        resolution=resolution,
        metadata=metadata,
        compression="zlib",
        software=stamp.blank(kind),
    )
