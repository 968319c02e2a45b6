"""MATLAB files, v5 and v7.3: the authors' scans, the public Duke sets, or any one array."""

from __future__ import annotations

import re
import struct
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.errors import InputError
from octlayers.io.files import MAX_DEFLATE_RATIO, check_size, head, known_um
from octlayers.io.heidelberg import VOL_PATTERNS, clean_pixels, named_surfaces
from octlayers.scan import MIN_COLUMNS, MIN_ROWS, Scan, eye_from_text

_BSCAN = re.compile(r"B(\d+)")
_AUTHORS = ("ScaleX", "ScaleZ", "Distance", "ScanPosition", "ScanPattern", "SLO")


def shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Each variable's shape, in MATLAB's order, without reading its values."""
    if _is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            return {name: item.shape[::-1] for name, item in _datasets(file).items()}
    from scipy.io import whosmat

    _check_elements(path)
    return {name: shape for name, shape, _ in whosmat(path)}


def load_variables(path: Path, names: Collection[str]) -> dict[str, Any]:
    """Read those of the variables that are there. Axes of length 1 are dropped."""
    sizes = {name: shape for name, shape in shapes(path).items() if name in names}
    total = sum(int(np.prod(shape, dtype=object)) for shape in sizes.values())
    check_size([total], 1, path.stat().st_size * MAX_DEFLATE_RATIO)
    if not _is_hdf5(path):
        from scipy.io import loadmat

        variables = loadmat(path, variable_names=list(sizes), simplify_cells=True)
        return {name: variables[name] for name in sizes}
    import h5py

    with h5py.File(path, "r") as file:
        variables = {}
        for name in sizes:
            check_size(file[name].shape, file[name].dtype.itemsize)
            values = np.squeeze(file[name][()].T)
            is_text = file[name].attrs.get("MATLAB_class") == b"char"
            variables[name] = "".join(map(chr, values.ravel())) if is_text else values
        return variables


def read(path: Path) -> Scan:
    """Read ``B0``, ``B1``, …, or else an array of rows x columns x B-scans."""
    sizes = shapes(path)
    if "B0" in sizes:
        return _read_authors(path, sizes)
    images = [
        name
        for name, shape in sizes.items()
        if len(shape) in (2, 3) and shape[0] >= MIN_ROWS and shape[1] >= MIN_COLUMNS
    ]
    images = sorted({"images", "volume"}.intersection(images))[:1] or images
    if len(images) != 1:
        raise InputError(
            f"it holds {len(images)} arrays that could be a scan. Name the scan images, "
            "with the axes rows x columns x B-scans."
        )
    variables = load_variables(path, [images[0], "spacing_um"])
    data = np.moveaxis(np.atleast_3d(variables[images[0]]), 2, 0)
    return Scan.from_file(data, variables.get("spacing_um"))


def _read_authors(path: Path, sizes: dict[str, tuple[int, ...]]) -> Scan:
    bscans = [f"B{index}" for index in range(sum(map(bool, map(_BSCAN.fullmatch, sizes))))]
    if missing := [name for name in bscans if name not in sizes]:
        raise InputError(f"its B-scan {missing[0]} is missing.")
    variables = load_variables(path, {*bscans, *(f"{name}seg" for name in bscans), *_AUTHORS})
    spacing = [known_um(variables.get(name), 1000) for name in ("Distance", "ScaleZ", "ScaleX")]
    surfaces = [np.atleast_2d(variables.get(f"{name}seg", np.zeros((0, 0)))) for name in bscans]
    data = clean_pixels(np.stack([variables[name] for name in bscans]))
    return Scan.from_file(
        data,
        spacing,
        eye_from_text(variables.get("ScanPosition")),
        VOL_PATTERNS.get(int(variables.get("ScanPattern", 0))),
        device_boundaries=named_surfaces([dict(enumerate(one)) for one in surfaces], data.shape[2]),
        localizer=variables.get("SLO"),
    )


def _is_hdf5(path: Path) -> bool:
    start = head(path, 520)
    return b"\x89HDF" in (start[:4], start[512:516])


def _datasets(file: Any) -> dict[str, Any]:
    """Numeric arrays stored in the file itself: links to other files are not followed."""
    import h5py

    own = {n: file[n] for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)}
    return {
        name: item
        for name, item in own.items()
        if isinstance(item, h5py.Dataset)
        and item.dtype.kind in "uif"
        and not (item.external or item.is_virtual)
    }


def _check_elements(path: Path) -> None:
    """Walk a v5 file's variables, since SciPy passes over one that is cut off at the end."""
    size, start = path.stat().st_size, head(path, 128)
    if start[126:] not in (b"IM", b"MI"):
        raise InputError("it is not a MATLAB file of version 5 or later.")
    position = 128
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            _, length = struct.unpack("<II" if start[126:] == b"IM" else ">II", file.read(8))
            if length == 0:
                break
            position += 8 + length
            check_size([length], 1, size - position + length)
