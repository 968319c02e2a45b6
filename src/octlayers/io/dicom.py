"""DICOM ophthalmic tomography: one multi-frame file, or a folder of frames."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import MAX_DEFLATE_RATIO, check_size, head, reading
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io.folders import listing
from octlayers.io.headers import choose_series, known_um

_TOMOGRAPHY = "1.2.840.10008.5.1.4.1.1.77.1.5.4"
_PATTERN_WORDS = {"circ": "circle", "radial": "line", "raster": "raster", "cube": "raster"}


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
        return pydicom.dcmread(path, defer_size="1 MB")


def is_tomography(dataset: Any) -> bool:
    """Whether a dataset holds B-scans."""
    return dataset.get("Modality") in ("OPT", "OCT") or dataset.get("SOPClassUID") == _TOMOGRAPHY


def series_in(path: Path) -> list[list[Any]]:
    """The datasets of each tomography series in a file or folder, in the order of their frames."""
    series: dict[object, list[Any]] = {}
    files = list(filter(_is_candidate, listing(path))) if path.is_dir() else [path]
    for file in files:
        with reading(file, "DICOM file"):
            dataset = header(file)
            if is_tomography(dataset):
                whole = frame_count(dataset) > 1 and "ConcatenationUID" not in dataset
                key = file if whole else dataset.get("SeriesInstanceUID")
                series.setdefault(key, []).append(dataset)
    if not series:
        raise InputError("it holds no ophthalmic tomography (modality OPT).")
    return [sorted(datasets, key=_order) for datasets in series.values()]


def list_series(path: Path) -> list[str]:
    """A line on each tomography series."""
    return [
        f"{_eye(datasets[0]) or 'unknown eye'}, {sum(map(frame_count, datasets))} B-scans"
        for datasets in series_in(path)
    ]


def chosen_series(path: Path, series: int | None) -> list[Any]:
    """The datasets of one series, which must be named if there are several."""
    return choose_series(series_in(path), series)


def read(path: Path, series: int | None = None) -> Scan:
    """Read pixels, spacing and eye, and nothing about the patient."""
    datasets = chosen_series(path, series)
    first = datasets[0]
    check_size(
        (sum(map(frame_count, datasets)), first.Rows, first.Columns), first.BitsAllocated // 8
    )
    data = np.concatenate([_pixels(dataset) for dataset in datasets])
    axial, lateral = frame_value(first, 0, "PixelMeasuresSequence", "PixelSpacing") or (None, None)
    positions = _positions(datasets)
    step = np.nan if positions is None else positions[-1] / (len(positions) - 1)
    for field in ("SpacingBetweenSlices", "SliceThickness"):
        if np.isnan(step) and len(data) > 1:
            step = known_um(frame_value(first, 0, "PixelMeasuresSequence", field), 1000)
    path_form = frame_value(
        first, 0, "OphthalmicFrameLocationSequence", "OphthalmicImageOrientation"
    )
    codes = " ".join(
        str(code.get("CodeMeaning")) for code in first.get("ScanPatternTypeCodeSequence", [])
    )
    pattern = next((p for word, p in _PATTERN_WORDS.items() if word in codes.lower()), None)
    return Scan.from_file(
        data,
        (step, known_um(axial, 1000), known_um(lateral, 1000)),
        _eye(first),
        pattern or ("circle" if path_form == "NONLINEAR" else None),
        positions_um=positions,
    )


def frame_count(dataset: Any) -> int:
    """The number of B-scans in one file."""
    return int(dataset.get("NumberOfFrames") or 1)


def frame_value(dataset: Any, frame: int, group: str, field: str) -> Any:
    """A value from the frame's functional group, or the shared one, or the top level."""
    own = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for groups in (*own, *dataset.get("SharedFunctionalGroupsSequence", [])):
        for item in groups.get(group, []):
            if item.get(field) is not None:
                return item.get(field)
    return dataset.get(field)


def _is_candidate(path: Path) -> bool:
    return path.suffix.lower() == ".dcm" or is_dicom(path)


def _order(dataset: Any) -> tuple[int, int]:
    return int(dataset.get("InConcatenationNumber") or 0), int(dataset.get("InstanceNumber") or 0)


def _eye(dataset: Any) -> str | None:
    sides = (
        dataset.get("ImageLaterality"),
        dataset.get("Laterality"),
        frame_value(dataset, 0, "FrameAnatomySequence", "FrameLaterality"),
    )
    return next(filter(None, map(eye_from_text, sides)), None)


def _positions(datasets: Sequence[Any]) -> np.ndarray | None:
    """Each frame's distance from the first in µm, if the frames move steadily away from it."""
    corners = [
        frame_value(dataset, frame, "PlanePositionSequence", "ImagePositionPatient")
        for dataset in datasets
        for frame in range(frame_count(dataset))
    ]
    if len(corners) < 2 or not all(corners):
        return None
    places = np.array(corners, float)
    distances = np.linalg.norm(places - places[0], axis=1) * 1000
    return distances if (np.diff(distances) > 0).all() else None


def _pixels(dataset: Any) -> np.ndarray:
    from pydicom.pixels import pixel_array

    path = Path(dataset.filename)
    with reading(path, "DICOM file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        packed = dataset.file_meta.TransferSyntaxUID.is_compressed
        shape = (frame_count(dataset), dataset.Rows, dataset.Columns)
        room = path.stat().st_size * (MAX_DEFLATE_RATIO if packed else 1)
        check_size(shape, dataset.BitsAllocated // 8 * dataset.get("SamplesPerPixel", 1), room)
        try:
            data = pixel_array(path)
        except (RuntimeError, ValueError, NotImplementedError):
            if packed and "zeiss" in str(dataset.get("Manufacturer")).lower():
                raise InputError(
                    "Zeiss scrambles the pixels of its DICOM files, and they cannot be read. "
                    "Export the scan as .img instead."
                ) from None
            raise
        data = data.reshape(*shape, -1)[..., 0]
        return (
            data.max() - data if dataset.get("PhotometricInterpretation") == "MONOCHROME1" else data
        )
