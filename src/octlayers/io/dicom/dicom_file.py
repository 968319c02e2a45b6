"""DICOM ophthalmic tomography: one multi-frame file, or a folder of frames."""

from __future__ import annotations

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size, head, reading
from octlayers.core.scan import Scan
from octlayers.io import embedded
from octlayers.io.dicom.frames import Frame
from octlayers.io.dicom.layout import layout_of
from octlayers.io.dicom.pixels import checked_shape, pixels
from octlayers.io.dicom.pixels import frame_count as frame_count
from octlayers.io.folders import listing
from octlayers.io.series import choose, describe, split_unlike

_TOMOGRAPHY = "1.2.840.10008.5.1.4.1.1.77.1.5.4"
_MOST_NEIGHBOURS = 64  # beside a single file, a fundus picture is looked for among no more files


def is_dicom(path: Path) -> bool:
    """Whether a file has DICOM's preamble."""
    return path.is_file() and head(path, 132)[128:] == b"DICM"


def header(path: Path) -> Any:
    """A file's dataset, with large values left on disk."""
    import pydicom

    if not is_dicom(path):
        raise InputError("it is not a DICOM file. Check its extension.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom's warnings quote the values that they are about
        dataset = pydicom.dcmread(path, defer_size="1 MB")
    dataset.filename = str(path)  # a deflated file is read from a buffer, which has no name
    return dataset


def is_tomography(dataset: Any) -> bool:
    """Whether a dataset holds B-scans."""
    return dataset.get("Modality") in ("OPT", "OCT") or dataset.get("SOPClassUID") == _TOMOGRAPHY


def series_in(path: Path) -> list[list[Frame]]:
    """The frames of each tomography series in a file or folder, in order."""
    series: dict[object, list[Any]] = {}
    files = list(filter(_is_candidate, listing(path))) if path.is_dir() else [path]
    zeiss = False
    for file in files:
        with reading(file, "DICOM file"):
            dataset = header(file)
            zeiss |= "zeiss" in str(dataset.get("Manufacturer")).lower()
            if is_tomography(dataset):
                whole = checked_shape(dataset)[0] > 1 and "ConcatenationUID" not in dataset
                key = file if whole else dataset.get("SeriesInstanceUID")
                series.setdefault(key, []).append(dataset)
    if not series:
        advice = " Zeiss's own DICOM files are not supported: export the scan as .img." * zeiss
        raise InputError(f"it holds no ophthalmic tomography (modality OPT).{advice}")
    found = split_unlike(
        map(_bscans, series.values()),
        lambda frame: ((frame.is_circle, frame.eye, frame.shape), frame.stated_spacing_um),
    )
    if not found:
        raise InputError("it holds en-face pictures, but no B-scan.")
    return found


def list_series(path: Path) -> list[str]:
    """A line on each tomography series."""
    return [_describe(frames) for frames in series_in(path)]


def chosen_series(path: Path, series: int | None) -> list[Frame]:
    """The frames of one series, which must be named if there are several."""
    return choose(series_in(path), series, _describe)


def read(path: Path, series: int | None = None) -> Scan:
    """Read pixels, places and eye, and nothing about the patient."""
    frames = chosen_series(path, series)
    check_size((len(frames), *frames[0].shape), frames[0].dataset.BitsAllocated // 8)
    wanted: dict[int, list[Frame]] = {}
    for frame in frames:
        wanted.setdefault(id(frame.dataset), []).append(frame)
    parts = [pixels(own[0].dataset)[[frame.index for frame in own]] for own in wanted.values()]

    fundus, localizer = _fundus(path, frames[0].localizer_uid), None
    layout = layout_of(frames, None if fundus is None else Frame(fundus, 0).stated_spacing_um)
    if fundus is not None:
        try:
            localizer = pixels(fundus)[0]
        except InputError:
            layout.notes.append(embedded.NO_LOCALIZER)
    if layout.geometry and localizer is None:
        layout.geometry = layout.geometry.replace(localizer=None)
    return Scan.from_file(
        parts[0] if len(parts) == 1 else np.concatenate(parts),
        laterality=frames[0].eye,
        localizer=localizer,
        **vars(layout),
    )


def _bscans(datasets: list[Any]) -> list[Frame]:
    ordered = sorted(datasets, key=_order)
    frames = (Frame(dataset, index) for dataset in ordered for index in range(frame_count(dataset)))
    return [frame for frame in frames if frame.form != "TRANSVERSE"]


def _describe(frames: list[Frame]) -> str:
    return describe(frames[0].eye, layout_of(frames).geometry, len(frames))


def _fundus(path: Path, uid: str | None) -> Any:
    """The dataset of the fundus picture with that UID, from the folder or beside the file."""
    if not uid:
        return None
    with suppress(OSError):
        files = listing(path if path.is_dir() else path.parent)
        for file in files if path.is_dir() or len(files) <= _MOST_NEIGHBOURS else ():
            with suppress(Exception):  # another file's faults are not this scan's
                if file != path and (dataset := header(file)).get("SOPInstanceUID") == uid:
                    return dataset
    return None


def _is_candidate(path: Path) -> bool:
    return path.suffix.lower() == ".dcm" or is_dicom(path)


def _order(dataset: Any) -> tuple[int, int]:
    return int(dataset.get("InConcatenationNumber") or 0), int(dataset.get("InstanceNumber") or 0)
