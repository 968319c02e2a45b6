"""Bioptigen's ``.OCT``: named fields, with the frames among them. It gives no spacing to trust."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size, head
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan

_FIRST_FIELD = 6
_GROUPS = (b"FRAMEHEADER", b"FRAMEDATA")  # fields that hold further fields
_NUMBERS = (
    b"FRAMECOUNT", b"LINECOUNT", b"LINELENGTH", b"SAMPLEFORMAT", b"SCANTYPE", b"SCANS", b"FRAMES",
)  # fmt: skip
_SAMPLES = {1: "u1", 2: "<u2"}
_LINEAR, _RASTER = 0, 1  # its codes for the types of scan
_LONGEST_NAME = 256


def is_bioptigen(path: Path) -> bool:
    """Whether a file starts with Bioptigen's first field."""
    return head(path, 32)[_FIRST_FIELD + 4 :].startswith(_GROUPS[0])


def read(path: Path) -> Scan:
    """Read the frames. In a raster or a radial scan, those of each position are averaged."""
    with path.open("rb") as file:
        numbers, frames = _fields(file, path.stat().st_size)
        count, columns, rows, form, kind, positions, repeats = (numbers[key] for key in _NUMBERS)
        if form not in _SAMPLES:
            raise InputError(f"its Bioptigen sample format {form} is not supported.")
        check_size((count, columns, rows), form, path.stat().st_size)
        if len(frames) != count:
            raise InputError(f"it is cut off: it holds {len(frames)} of its {count} frames.")
        data = np.empty((count, columns, rows), _SAMPLES[form])
        for pixels, (start, length) in zip(data, frames, strict=True):
            check_size(pixels.shape, form, length)
            file.seek(start)
            file.readinto(pixels.data)

    pattern, notes = "raster" if kind == _RASTER else "line", []
    if kind != _LINEAR and repeats > 1:
        if positions * repeats == count:
            data = _averaged(data, positions, repeats)
            notes = [Note(Code.FRAMES_AVERAGED, repeats=repeats)]
        else:
            pattern = "line"
            notes = [Note(Code.FRAMES_UNEVEN, count=count, repeats=repeats, positions=positions)]
    return Scan.from_file(data.swapaxes(1, 2), None, None, pattern, notes=notes)


def _fields(file: BinaryIO, size: int) -> tuple[dict[bytes, int], list[tuple[int, int]]]:
    """The header's numbers, and the start and length of each frame's samples."""
    numbers, frames = {}, []
    file.seek(_FIRST_FIELD)
    while file.tell() < size:
        (length,) = struct.unpack("<I", file.read(4))
        if length > _LONGEST_NAME:
            raise ValueError("the name of a field is too long")
        if length == 0:  # the end of a group
            continue
        name = file.read(length)
        (length,) = struct.unpack("<I", file.read(4))
        if name in _GROUPS:
            continue
        start = file.tell()
        check_size((length,), 1, size - start)
        if name in _NUMBERS:
            numbers[name] = int.from_bytes(file.read(min(length, 4)), "little")
        elif name == b"FRAMESAMPLES":
            frames.append((start, length))
        file.seek(start + length)
    return numbers, frames


def _averaged(frames: np.ndarray, positions: int, repeats: int) -> np.ndarray:
    """The mean at each position. Repeats follow each other, or whole passes do.

    No field tells which, so it is the order in which the repeats are more alike.
    """
    in_turn = frames.reshape(positions, repeats, *frames.shape[1:])
    in_passes = frames.reshape(repeats, positions, *frames.shape[1:]).swapaxes(0, 1)
    grouped = min(in_turn, in_passes, key=lambda one: one[..., ::4, ::4].var(axis=1).mean())
    return np.stack([one.mean(axis=0).round().astype(frames.dtype) for one in grouped])
