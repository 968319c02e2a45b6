"""Heidelberg ``.e2e`` containers, through eyepy."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io.headers import choose_series, known_um
from octlayers.io.heidelberg import VOL_PATTERNS, clean_pixels, named_surfaces, raster_geometry

MAGIC = b"CMDb"
UM_PER_DEGREE = 289.6  # in an eye of average length
_MISSING_PIXEL = 1.99  # and above: the top of this format's range
# The codes of the kinds of record, and of the kinds of image.
_IMAGE, _BSCAN_DETAILS, _SURFACE, _EYE = 1 << 30, 10004, 10019, 11
_BSCAN_PIXELS, _LOCALIZER_PIXELS = 35652097, 33620481
_FIRST_DIRECTORY, _DIRECTORY_BYTES, _ENTRY_BYTES, _RECORD_BYTES = 88, 52, 44, 60


def list_series(path: Path) -> list[str]:
    """A line on each series that has B-scans."""
    with _series_in(path) as found:
        return [_describe(series) for series in found]


def read(path: Path, series: int | None = None) -> Scan:
    """Read one series, which must be named if there are several."""
    with _series_in(path) as found:
        choices = "; ".join(f"{number}: {_describe(one)}" for number, one in enumerate(found))
        prompt = f"choose one of its {len(found)} series with --series ({choices})."
        chosen = choose_series(found, series, prompt)
        slices = _slices(chosen)
        details = [one.get_meta() for one in slices]
        first = details[0]
        if first["n_bscans"] > len(slices):
            raise InputError(f"it holds only {len(slices)} of {first['n_bscans']} B-scans.")
        data = clean_pixels(np.stack([one.get_bscan() for one in slices]), _MISSING_PIXEL)
        surfaces: list[Any] = [
            one.get_layers() if _SURFACE in one.folders else {} for one in slices
        ]
        images = [f.data for part in (chosen, *slices) for f in part.folders.get(_IMAGE, [])]
        eye = _eye(chosen)

    pattern = VOL_PATTERNS.get(first["scan_pattern"])
    ends = np.array([(*one["start_pos"], *one["end_pos"]) for one in details]) * UM_PER_DEGREE
    # A circle's "end" is its centre.
    length = np.hypot(*(ends[0, 2:] - ends[0, :2])) * (2 * np.pi if pattern == "circle" else 1)
    step, geometry = raster_geometry(ends) if pattern in (None, "raster") else (np.nan, {})
    return Scan.from_file(
        data,
        (step, known_um(first["scale_y"], 1000), known_um(length / data.shape[2])),
        eye,
        pattern,
        sources={"spacing": "file; lateral and B-scan spacing estimated from degrees"},
        device_boundaries=named_surfaces(surfaces, data.shape[2]),
        localizer=next((image.data for image in images if image.type == _LOCALIZER_PIXELS), None),
        **geometry,
    )


@contextmanager
def _series_in(path: Path) -> Iterator[list[Any]]:
    """The series that have B-scans. They can be read only while the file is held open."""
    _check_directories(path)
    from eyepy.io.he.e2e_reader import HeE2eReader

    with HeE2eReader(path) as reader:
        found = [series for series in reader.series if _slices(series)]
        if not found:
            raise InputError("it holds no OCT series.")
        yield found


def _slices(series: Any) -> list[Any]:
    whole = {_BSCAN_DETAILS, _IMAGE}
    return [one for _, one in sorted(series.slices.items()) if whole <= set(one.folders)]


def _eye(series: Any) -> str | None:
    # The series' own laterality() gives the character's code as text.
    records = series.folders.get(_EYE)
    return eye_from_text(records[0].data.laterality.name) if records else None


def _describe(series: Any) -> str:
    slices = _slices(series)
    pattern = VOL_PATTERNS.get(slices[0].get_meta()["scan_pattern"], "scan")
    return f"{_eye(series) or 'unknown eye'} {pattern}, {len(slices)} B-scans"


def _check_directories(path: Path) -> None:
    """Check every record against the file's length, since eyepy stops silently at a cut."""
    size, position, pixels = path.stat().st_size, _FIRST_DIRECTORY, 0
    with path.open("rb") as file:
        if file.read(4) != MAGIC:
            raise InputError("it is not a Heidelberg E2E file. Check its extension.")
        while position < size:
            file.seek(position)
            (count,) = struct.unpack_from("<I", file.read(_DIRECTORY_BYTES), 36)
            check_size((count,), _ENTRY_BYTES, size - position)
            entries = list(struct.iter_unpack("<4x2I24xI4x", file.read(count * _ENTRY_BYTES)))
            for start, length, kind in entries:
                check_size((length,), 1, size - start - _RECORD_BYTES)
                if kind == _IMAGE:
                    file.seek(start + _RECORD_BYTES)
                    _, form, values, height, width = struct.unpack("<5I", file.read(20))
                    pixel_bytes = 2 if form == _BSCAN_PIXELS else 1
                    check_size((max(values, height * width),), pixel_bytes, length)
                    pixels += values
            following = sum(entries[-1][:2]) + _RECORD_BYTES if entries else 0
            if following <= position:
                break
            position = following
    check_size((pixels,), 4)
