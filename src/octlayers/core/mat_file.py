"""The variables of a MATLAB file, v5 or v7.3. Scans, labels and models all come in these."""

from __future__ import annotations

import struct
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, head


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


def arrays_in_structs(path: Path) -> dict[str, np.ndarray]:
    """The numeric arrays inside structs and cells, by names such as ``data.volume``.

    In a v5 file, like arrays in a row of cells or of structs are joined along a last axis.
    """
    if not _is_hdf5(path):
        from scipy.io import whosmat

        _check_elements(path)
        names = [name for name, _, kind in whosmat(path) if kind in ("struct", "cell")]
        return _arrays_in(load_variables(path, names), "")
    import h5py

    arrays, room = {}, path.stat().st_size * MAX_DEFLATE_RATIO
    with h5py.File(path, "r") as file:
        groups: list[str] = []  # ``visit`` follows no link to another file
        file.visit(lambda name: groups.append(name) if isinstance(file[name], h5py.Group) else None)
        for group in (name for name in groups if not name.startswith("#")):
            for name, item in _datasets(file[group]).items():
                check_size(item.shape, item.dtype.itemsize, room)
                room -= item.nbytes
                arrays[f"{group}/{name}".replace("/", ".")] = np.squeeze(item[()].T)
    return arrays


def _arrays_in(value: Any, name: str) -> dict[str, np.ndarray]:
    if isinstance(value, dict):
        inner = (_arrays_in(one, f"{name}.{field}".lstrip(".")) for field, one in value.items())
        return {key: array for arrays in inner for key, array in arrays.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "uif":
        return {name: value}
    if not (isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)):
        return {}
    items = [_arrays_in(one, name) for one in value]
    like = [
        key
        for key, first in (items[0].items() if items else ())
        if all(key in one and one[key].shape == first.shape for one in items)
    ]
    return {key: np.stack([one[key] for one in items], axis=-1) for key in like}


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
