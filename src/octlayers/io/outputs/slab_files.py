"""Write an en-face slab or a flattened volume."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.analysis.slabs import upright
from octlayers.core.files import PathLike, extension
from octlayers.core.segmentation import Segmentation
from octlayers.figures.fundus import grey
from octlayers.io import stamp
from octlayers.io.outputs.volume_file import write_tiff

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
    with stamp.stamping(path) as temporary:
        write_tiff(temporary, volume, result.spacing_um, "scan")
