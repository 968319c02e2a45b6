"""DICOM ophthalmic tomography: one multi-frame file, a folder of files, or a ``DICOMDIR``."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size, head, reading
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.io import embedded
from octlayers.io.dicom import directory, parts
from octlayers.io.dicom.frames import Frame
from octlayers.io.dicom.layout import layout_of
from octlayers.io.dicom.pixels import checked_shape, picture_pixels, pixels
from octlayers.io.dicom.pixels import frame_count as frame_count
from octlayers.io.folders import listing
from octlayers.io.pictures.volume import from_pictures
from octlayers.io.series import choose, describe, split_unlike

_TOMOGRAPHY = "1.2.840.10008.5.1.4.1.1.77.1.5.4"
_CAPTURE = "1.2.840.10008.5.1.4.1.1.7."  # with its multi-frame kinds
_MOST_NEIGHBOURS = 64  # beside a single file, no more files are looked into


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


def is_capture(dataset: Any) -> bool:
    """Whether a dataset is a secondary capture: a picture that says nothing of what it shows."""
    return f"{dataset.get('SOPClassUID')}.".startswith(_CAPTURE) and not is_tomography(dataset)


def series_in(path: Path) -> list[list[Frame]]:
    """The frames of each series in a file, a folder or a ``DICOMDIR``, in order.

    Secondary captures count only where there is no tomography, beside which they are its reports.
    """
    datasets = []
    for file in _files_of(path):
        with reading(file, "DICOM file"):
            datasets.append(header(file))
    scans = list(filter(is_tomography, datasets)) or list(filter(is_capture, datasets))
    if not scans:
        zeiss = any("zeiss" in Frame(dataset, 0).maker for dataset in datasets)
        advice = " Zeiss's own DICOM files are not supported: export the scan as .img." * zeiss
        raise InputError(f"it holds no ophthalmic tomography (modality OPT).{advice}")
    found = split_unlike(
        parts.joined(_pieces(scans)),
        lambda frame: ((frame.is_circle, frame.eye, frame.shape), frame.stated_spacing_um),
    )
    if not found:
        raise InputError("it holds en-face pictures, but no B-scan.")
    return found


def volumes_in_parts(files: Sequence[Path]) -> list[list[Frame]]:
    """The volumes that are split over several of these files. Unreadable ones are left out."""
    datasets = []
    for file in files:
        with suppress(Exception):  # another file's faults are not this scan's
            if is_tomography(dataset := header(file)) and checked_shape(dataset):
                datasets.append(dataset)
    pieces = _pieces(datasets)
    wholes = [one for one in parts.joined(pieces) if not any(one is piece for piece in pieces)]
    concatenated = [one for one in pieces if one and "ConcatenationUID" in one[0].dataset]
    return wholes + [one for one in concatenated if one[0].dataset is not one[-1].dataset]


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
    decode = picture_pixels if is_capture(frames[0].dataset) else pixels
    blocks = [decode(own[0].dataset)[[frame.index for frame in own]] for own in wanted.values()]
    data = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if is_capture(frames[0].dataset):
        notes = [Note(Code.SECONDARY_CAPTURE)]
        notes += [Note(Code.PICTURES_JOINED, count=len(data))] if len(blocks) > 1 else []
        return from_pictures(data, None, frames[0].eye, notes=notes)

    fundus, localizer = _fundus(path, frames[0].localizer_uid), None
    layout = layout_of(frames, None if fundus is None else Frame(fundus, 0).stated_spacing_um)
    if fundus is not None:
        try:
            localizer = pixels(fundus)[0]
        except InputError:
            layout.notes.append(embedded.NO_LOCALIZER)
    if layout.geometry and localizer is None:
        layout.geometry = layout.geometry.replace(localizer=None)
    if str(path) == frames[0].dataset.filename:
        layout.notes += _part_notes(path, frames)
    return Scan.from_file(data, laterality=frames[0].eye, localizer=localizer, **vars(layout))


def _files_of(path: Path) -> list[Path]:
    if path.is_dir():
        return list(filter(_is_candidate, listing(path)))
    dataset = header(path)
    return directory.listed_files(dataset) if directory.is_index(dataset) else [path]


def _neighbours(path: Path) -> list[Path]:
    """The other files of a folder or a ``DICOMDIR``, or those beside a file if they are few."""
    with suppress(OSError):
        if (files := _files_of(path)) != [path]:
            return files
        if len(files := listing(path.parent)) <= _MOST_NEIGHBOURS:
            return [file for file in files if file != path]
    return []


def _pieces(datasets: list[Any]) -> list[list[Frame]]:
    """The B-scans of each multi-frame file, and of each series of single or concatenated ones."""
    pieces: dict[object, list[Any]] = {}
    for dataset in datasets:
        with reading(Path(dataset.filename), "DICOM file"):
            whole = checked_shape(dataset)[0] > 1 and "ConcatenationUID" not in dataset
        key = dataset.filename if whole else dataset.get("SeriesInstanceUID")
        pieces.setdefault(key, []).append(dataset)
    return list(map(_bscans, pieces.values()))


def _part_notes(path: Path, frames: list[Frame]) -> list[Note]:
    """A note if the files beside this one hold the rest of its volume."""
    with suppress(Exception):  # another file's faults are not this scan's
        for whole in volumes_in_parts([path, *_neighbours(path)]):
            if any(frame.dataset.filename == str(path) for frame in whole):
                return [Note(Code.PART_OF_VOLUME, count=len(frames), total=len(whole))]
    return []


def _bscans(datasets: list[Any]) -> list[Frame]:
    ordered = sorted(datasets, key=_order)
    frames = (Frame(dataset, index) for dataset in ordered for index in range(frame_count(dataset)))
    return [frame for frame in frames if frame.form != "TRANSVERSE"]


def _describe(frames: list[Frame]) -> str:
    return describe(frames[0].eye, layout_of(frames).geometry, len(frames))


def _fundus(path: Path, uid: str | None) -> Any:
    """The dataset of the fundus picture with that UID, from the folder or beside the file."""
    for file in _neighbours(path) if uid else ():
        with suppress(Exception):  # another file's faults are not this scan's
            if (dataset := header(file)).get("SOPInstanceUID") == uid:
                return dataset
    return None


def _is_candidate(path: Path) -> bool:
    return path.suffix.lower() == ".dcm" or is_dicom(path)


def _order(dataset: Any) -> tuple[int, int]:
    return int(dataset.get("InConcatenationNumber") or 0), int(dataset.get("InstanceNumber") or 0)
