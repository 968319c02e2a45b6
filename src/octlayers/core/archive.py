"""NumPy's ``.npy`` and ``.npz`` without pickle, and our versioned files built on them."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from octlayers.core.errors import InputError, NewerFormatError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size


def read_array(file: IO[bytes], available: int) -> np.ndarray:
    """Read one ``.npy`` stream, having checked its header against the bytes ``available``."""
    version = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded. Save plain arrays."
        )
    check_size(shape, dtype.itemsize, available)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def npz_keys(path: Path) -> list[str]:
    """The names of the arrays in an ``.npz`` file."""
    with zipfile.ZipFile(path) as archive:
        return [name[:-4] for name in archive.namelist() if name.endswith(".npy")]


def read_npz(path: Path, keys: Collection[str] | None = None) -> dict[str, np.ndarray]:
    """Read the given arrays of an ``.npz`` file, or all."""
    arrays, most = {}, path.stat().st_size * MAX_DEFLATE_RATIO
    with zipfile.ZipFile(path) as archive:
        entries = [
            entry
            for entry in archive.infolist()
            if entry.filename.endswith(".npy") and (keys is None or entry.filename[:-4] in keys)
        ]
        check_size([sum(entry.file_size for entry in entries) // 8], 8)
        for entry in entries:
            with archive.open(entry) as file:
                arrays[entry.filename[:-4]] = read_array(file, min(entry.file_size, most))
    return arrays


def pack(
    kind: str, version: int, details: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> bytes:
    """The bytes of an ``.npz`` file with a JSON ``header``. Equal content gives equal bytes."""
    text = json.dumps({"format": kind, "format_version": version, **details}, default=_plain)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, array in {"header": np.array(text), **arrays}.items():
            content = io.BytesIO()
            npy.write_array(content, np.asarray(array), allow_pickle=False)
            # Measured floats hardly shrink, and deflating them would take longer than inference.
            method = zipfile.ZIP_STORED if array.dtype.kind == "f" else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(f"{key}.npy"), content.getbuffer(), method, 1)
    return buffer.getvalue()


def header(arrays: Mapping[str, np.ndarray], kind: str, version: int) -> dict[str, Any]:
    """The header of one of our files, if it is of that kind and no newer than ``version``."""
    details = json.loads(str(arrays["header"])) if "header" in arrays else {}
    if details.get("format") != kind:
        raise InputError(f"it is not an {kind.replace('-', ' ')}.")
    if details["format_version"] > version:
        raise NewerFormatError(
            f"it has format version {details['format_version']}, from a newer release. "
            "Upgrade napari-oct-layers to open it."
        )
    return dict(details)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be stored in a header")
