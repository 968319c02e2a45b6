"""Find the scans in a folder tree."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from octlayers.core.errors import InputError
from octlayers.core.files import display_name, extension
from octlayers.core.result_file import is_result
from octlayers.core.segmentation import load_segmentation
from octlayers.io import marks
from octlayers.io.dicom import dicom_file
from octlayers.io.folders import is_named_as_labels, listing
from octlayers.io.pictures import picture_file
from octlayers.io.reader import FORMATS, list_series
from octlayers.io.vendors import heyex_xml

STUDY_FILE, SHELF, MAPS = "study.json", "set-aside", "thickness-maps"


@dataclass(frozen=True)
class Entry:
    """A scan: a file or folder below the study's folder, and one of its series."""

    relative: Path
    series: int | None = None

    @property
    def key(self) -> str:
        """A stable identifier that shows nothing of the name."""
        digest = hashlib.sha256(os.fsencode(f"{self.relative.as_posix()}\0{self.series}"))
        return "k" + digest.hexdigest()[:19]  # the letter keeps spreadsheets from reading a number

    @property
    def name(self) -> str:
        """What reports call it."""
        shown = Path(display_name(self.relative)).as_posix()
        return shown if self.series is None else f"{shown} (series {self.series})"

    @property
    def result(self) -> str:
        """Where its result goes, below the output folder. It mirrors the input's path."""
        shown = Path(display_name(self.relative)).as_posix()
        unique = shown != "." and shown == self.relative.as_posix() and self.series is None
        stem = "folder" if shown == "." else shown
        return f"results/{stem}.npz" if unique else f"results/{stem}.{self.key[:8]}.npz"


def find_scans(folder: Path, output: Path, single_pictures: bool = False) -> Iterator[Entry]:
    """Every scan below ``folder``, in natural order. Outputs and label files are passed over.

    A subfolder of single pictures is one volume, unless ``single_pictures`` makes each a scan.
    Pictures in ``folder`` itself always are.
    """
    visited = {output.resolve() / part for part in ("results", "records", SHELF, MAPS)}

    def walk(directory: Path) -> Iterator[Path]:
        if directory.resolve() in visited:
            return
        visited.add(directory.resolve())
        try:
            children = listing(directory)
        except OSError:
            yield directory  # so that it is reported as a failure
            return
        files = _without_outputs([one for one in children if not one.is_dir()])
        yield from _scans_among(files, directory, directory != folder and not single_pictures)
        labels = {f"{_stem(one)}_{kind}" for one in children for kind in ("labels", "mask")}
        for child in filter(Path.is_dir, children):
            if child.name.lower() not in labels and not (child / STUDY_FILE).exists():
                yield from walk(child)

    for path in walk(folder):
        count = 1
        with suppress(InputError):  # reading it will name the cause
            count = len(list_series(path)) or 1
        yield from (
            Entry(path.relative_to(folder), series if count > 1 else None)
            for series in range(count)
        )


def _without_outputs(files: list[Path]) -> list[Path]:
    """The files that are neither labels, nor results, nor exports that lie beside their source."""
    results = {file for file in files if extension(file) == ".npz" and is_result(file)}

    def is_copy(file: Path) -> bool:
        fingerprint = marks.eyepy_fingerprint(file)
        sources = (one for one in files if one != file and extension(one) in FORMATS)
        return fingerprint is not None and any(
            load_segmentation(one).scan_fingerprint == fingerprint
            if one in results
            else _stem(one) == _stem(file) and not marks.is_labels_or_plot(one)
            for one in sources
        )

    return [
        file
        for file in files
        if not (file in results or is_named_as_labels(file) or marks.is_labels_or_plot(file))
        and not (extension(file) == ".eye" and _passes(is_copy, file))
    ]


def _stem(path: Path) -> str:
    return path.name.lower().removesuffix("" if path.is_dir() else extension(path))


def _scans_among(files: list[Path], directory: Path, may_be_volume: bool) -> Iterator[Path]:
    exports = [
        file for file in files if extension(file) == ".xml" and _passes(heyex_xml.is_export, file)
    ]
    images = [file for file in files if extension(file) in picture_file.EXTENSIONS]
    grouped = set(images if exports else ())
    if (
        not exports
        and may_be_volume
        and len(images) > 1
        and not any(_passes(_is_stack, file) for file in images)
    ):
        grouped.update(images)
        yield directory
    frames = [file for file in files if _passes(_is_frame, file)]
    if len(frames) > 1:
        grouped.update(file for file in files if _passes(dicom_file.is_dicom, file))
        yield directory
    for file in files:
        kind = extension(file)
        if file in grouped or _passes(_is_other_dicom, file):
            continue
        if kind == ".xml":
            if file in exports:
                yield file
        elif kind in FORMATS or _passes(dicom_file.is_dicom, file):
            yield file


def _passes(test: Callable[[Path], bool], file: Path) -> bool:
    """A file too broken to tell counts as no."""
    try:
        return test(file)
    except Exception:
        return False


def _is_stack(file: Path) -> bool:
    return picture_file.shape(file)[0] > 1


def _is_frame(file: Path) -> bool:
    return (
        dicom_file.is_dicom(file)
        and dicom_file.is_tomography(dataset := dicom_file.header(file))
        and dicom_file.frame_count(dataset) == 1
    )


def _is_other_dicom(file: Path) -> bool:
    return (
        dicom_file.is_dicom(file)
        and "Modality" in (dataset := dicom_file.header(file))
        and not dicom_file.is_tomography(dataset)
    )
