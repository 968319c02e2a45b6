"""Write a scan or its labels for other viewers. Both get the same place, and no identifier."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core import affine as affines
from octlayers.core.errors import InputWarning
from octlayers.core.files import display_name, extension
from octlayers.core.geometry import Geometry
from octlayers.core.scan import Spacing
from octlayers.io import stamp
from octlayers.io.arrays.placed import MM, Placed
from octlayers.io.arrays.volumes import WRITERS

_TIFF = (".tif", ".tiff")
EXTENSIONS = (*_TIFF, *WRITERS)
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_UNEVEN = 0.25  # of a step, by which B-scans may lie off an even raster without a warning


def write(
    data: np.ndarray,
    path: Path,
    kind: stamp.Kind,
    spacing_um: Spacing,
    affine: np.ndarray | None,
    geometry: Geometry,
) -> None:
    """Write a (B-scans, rows, columns) array atomically. The scan's own ``affine`` comes first."""
    data = data.astype("f4" if data.dtype == np.float16 else data.dtype.newbyteorder("="))
    if geometry.layout == "raster":
        even = np.linspace(0, geometry.positions_um[-1], len(geometry))
        if np.abs(geometry.positions_um - even).max() > _UNEVEN * even[1]:
            _warn(path, "this format spaces B-scans evenly, and these are not. Measure elsewhere.")
    with stamp.stamping(path) as temporary:
        if extension(path) in _TIFF:
            write_tiff(temporary, data, spacing_um, kind)
            return
        volume = _placed(data, spacing_um, affine)
        stated = volume.scan().spacing_um
        if any(abs(new / old - 1) > 1e-3 for old, new in zip(stated, spacing_um, strict=True)) or (
            (np.isnan(stated) & np.isfinite(spacing_um)).any() and affine is not None
        ):
            _warn(path, "to lie on the scan's file it has that file's spacing, and not yours.")
        WRITERS[extension(path)](volume, temporary, stamp.blank(kind), kind == "labels")


def _placed(data: np.ndarray, spacing_um: Spacing, affine: np.ndarray | None) -> Placed:
    """The unit is named only if it is true: a file without one may have had its sizes in µm."""
    affine = affines.of_spacing(spacing_um) if affine is None else affine
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    is_mm = np.isclose(sizes[1] * MM, spacing_um[1], rtol=1e-3)
    return Placed(data, tuple(sizes.tolist()), MM if is_mm else None, affine)


def write_tiff(path: Path, pixels: np.ndarray, spacing_um: Spacing, kind: stamp.Kind) -> None:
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
        pixels if pixels.dtype.name in _IMAGEJ_TYPES else pixels.astype(np.float32),
        imagej=True,
        resolution=resolution,
        metadata=metadata,
        compression="zlib",
        software=stamp.blank(kind),
    )


def _warn(path: Path, text: str) -> None:
    warnings.warn(f"{display_name(path)}: {text}", InputWarning, stacklevel=4)
