"""Find the scans in a folder tree.

Nothing that a user could take for a scan is skipped in silence. What cannot be opened counts as a
scan, so that its row names the cause, and whatever is passed over is told with the reason.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from octlayers.core.errors import InputError
from octlayers.core.files import display_name, extension
from octlayers.core.result_file import is_result
from octlayers.core.segmentation import load_segmentation
from octlayers.io import stamp
from octlayers.io.arrays import nifti, volumes
from octlayers.io.dicom import dicom_file
from octlayers.io.folders import is_clutter, is_loop, is_named_as_labels, natural_key
from octlayers.io.pictures import picture_file
from octlayers.io.reader import FORMATS, format_of, list_series
from octlayers.io.vendors import heyex_xml, unsupported

STUDY_FILE, SHELF, MAPS = "study.json", "set-aside", "thickness-maps"
_STUDY_PARTS = ("results", "records", SHELF, MAPS)
# Nobody takes these for scans, so they are passed over without a word.
_DOCUMENTS = (
    ".csv", ".tsv", ".txt", ".md", ".log", ".json", ".html", ".pdf", ".svg", ".eps", ".ply",
    ".doc", ".docx", ".xls", ".xlsx", ".ods", ".py", ".r", ".m", ".ipynb",
)  # fmt: skip
_MOST_NAMED = 10  # of the files that are passed over for one reason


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


def is_study(folder: Path) -> bool:
    """Whether a folder is a batch's output."""
    with suppress(OSError, ValueError, RecursionError):
        if (folder / "records").is_dir():
            return are_study_details(json.loads((folder / STUDY_FILE).read_bytes()))
    return False


def are_study_details(content: object) -> bool:
    """Whether this is what our ``study.json`` holds. Other programs write a file of that name."""
    match content:
        case {"format_version": int(), "source": str()}:
            return True
    return False


def find_scans(
    folder: Path,
    output: Path,
    single_pictures: bool = False,
    tell: Callable[[str], object] = lambda _: None,
) -> Iterator[Entry]:
    """Every scan below ``folder``, in natural order.

    A subfolder of single pictures is one volume, unless ``single_pictures`` makes each a scan.
    Pictures in ``folder`` itself always are. At the end, ``tell`` gets a sentence for each reason
    for which something was passed over.
    """
    search = _Search(folder, output, single_pictures)
    for path in search.walk(folder):
        count = 1
        with suppress(InputError):  # reading it will name the cause
            count = 1 if is_loop(path) else len(list_series(path)) or 1
        yield from (
            Entry(path.relative_to(folder), series if count > 1 else None)
            for series in range(count)
        )
    for reason, paths in search.passed_over.items():
        names = ", ".join(_shown(path.relative_to(folder)) for path in paths[:_MOST_NAMED])
        more = f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
        tell(f"Passed over as {reason}: {names}{more}.")


class _Search:
    """One walk through a folder tree, which notes by its reason whatever it passes over."""

    def __init__(self, top: Path, output: Path, single_pictures: bool) -> None:
        self.passed_over: dict[str, list[Path]] = defaultdict(list)
        self._top, self._single_pictures = top, single_pictures
        self._visited: set[Path] = set()
        self._own = {output.resolve() / part for part in _STUDY_PARTS}
        self._has_run = is_study(output)

    def walk(self, directory: Path) -> Iterator[Path]:
        """Each file or folder from here down that is a scan, or that cannot be opened."""
        self._visited.add(directory.resolve())
        try:
            children = sorted(directory.iterdir(), key=natural_key)
        except OSError:
            yield directory
            return
        folders = [one for one in children if _passes(Path.is_dir, one) and not is_loop(one)]
        files = sorted(set(children) - set(folders), key=natural_key)
        labels = {f"{_stem(one)}_{kind}" for one in children for kind in ("labels", "mask")}
        yield from self._scans_among(self._without_others(files), directory)
        for child in folders:
            if child.resolve() in self._own and self._has_run:
                continue
            if reason := self._why_not_searched(child, labels):
                self.passed_over[reason].append(child)
            elif not is_clutter(child):
                yield from self.walk(child)

    def _why_not_searched(self, folder: Path, labels: set[str]) -> str | None:
        if folder.name.startswith("."):
            return "hidden"
        if folder.resolve() in self._own:
            return "folders that this batch writes to"
        if folder.name in _STUDY_PARTS and is_study(folder.parent):
            return "the output of another batch"
        if folder.name.lower() in labels:
            return "labels, going by their names"
        return "searched already, under another name" if folder.resolve() in self._visited else None

    def _without_others(self, files: list[Path]) -> list[Path]:
        """The files that are neither hidden, nor labels, nor results or exports of ours."""
        results = {file for file in files if extension(file) == ".npz" and _passes(is_result, file)}
        kept, pixel_files = [], set(map(_detached_pixels, files))
        for file in (file for file in files if file not in pixel_files):
            if is_clutter(file):
                # macOS puts a ._NAME beside each file that it copies to a stick.
                if extension(file) in FORMATS and not file.name.startswith("._"):
                    self.passed_over["hidden"].append(file)
            elif is_named_as_labels(file):
                self.passed_over["labels, going by their names"].append(file)
            elif file in results or _is_export(file) or _is_copy(file, files, results):
                self.passed_over["label volumes, or outputs of octlayers"].append(file)
            else:
                kept.append(file)
        return kept

    def _scans_among(self, files: list[Path], directory: Path) -> Iterator[Path]:
        exports = [file for file in files if _passes(_is_heyex_export, file)]
        pictures = [file for file in files if extension(file) in picture_file.EXTENSIONS]
        dicom = [file for file in files if _passes(dicom_file.is_dicom, file)]
        grouped: set[Path] = set()
        if exports:
            grouped.update(pictures)
            if strays := _not_described(pictures, exports):
                self.passed_over["pictures that the XML export beside them does not list"] += strays
        elif len(pictures) > 1 and not dicom and self._are_one_volume(pictures, directory):
            grouped.update(pictures)
            yield directory
        others = {file for file in dicom if _passes(_is_other_dicom, file)}
        if len(others) == len(dicom):  # beside B-scans, a secondary capture is their report
            others = {file for file in others if not _passes(_is_capture, file)}
        in_parts = len(dicom) > 1 and _has_volume_in_parts(dicom)
        if in_parts or sum(_passes(_is_frame, file) for file in dicom) > 1:
            if exports:  # the folder would be read as the export
                self.passed_over["DICOM frames that need a folder of their own"] += dicom
            else:
                yield directory
            grouped.update(dicom)
        for file in files:
            if file in others:
                self.passed_over["DICOM files without B-scans"].append(file)
            elif file in grouped:
                continue
            elif file in exports or _gets_a_row(file):
                yield file
            elif extension(file) not in _DOCUMENTS:
                self.passed_over["in no format that octlayers reads"].append(file)

    def _are_one_volume(self, pictures: list[Path], directory: Path) -> bool:
        if self._single_pictures or directory == self._top:
            return False
        return not any(_passes(_is_stack, file) for file in pictures)


def _gets_a_row(file: Path) -> bool:
    """Whether a file is a scan, or should fail as one: if unreadable, or of a known device."""
    try:
        if not file.is_file():
            return True
        unsupported.check(file)
    except OSError:
        return True
    except InputError:
        return extension(file) not in (".edb", ".pdb")  # these come with every .sdb scan
    return extension(file) != ".xml" and _passes(format_of, file)


def _detached_pixels(header: Path) -> Path | None:
    """The file that holds the pixels of a MetaImage or NRRD header, if that is another."""
    has_own = _passes(lambda file: volumes.pixel_file(file) != file, header)
    return volumes.pixel_file(header) if has_own else None


def _is_export(file: Path) -> bool:
    """Whether a picture or a volume says of itself that it is a label volume or a plot."""
    if extension(file) in volumes.NIFTI and _passes(nifti.holds_labels, file):
        return True
    is_stamped = extension(file) in (*picture_file.EXTENSIONS, *volumes.EXTENSIONS)
    return is_stamped and _passes(stamp.is_labels_or_plot, file)


def _is_copy(file: Path, files: list[Path], results: set[Path]) -> bool:
    """Whether this is an ``.eye`` export of ours that lies beside its result or its scan."""

    def has_source(export: Path) -> bool:
        fingerprint = stamp.eyepy_fingerprint(export)
        sources = (one for one in files if one != export and extension(one) in FORMATS)
        return fingerprint is not None and any(
            load_segmentation(one).scan_fingerprint == fingerprint
            if one in results
            else _stem(one) == _stem(export) and not _is_export(one)
            for one in sources
        )

    return extension(file) == ".eye" and _passes(has_source, file)


def _not_described(pictures: list[Path], exports: list[Path]) -> list[Path]:
    try:
        names = {name for export in exports for name in heyex_xml.picture_names(export)}
    except Exception:  # the export's row will name the cause
        return []
    return [file for file in pictures if file.name.lower() not in names]


def _stem(path: Path) -> str:
    return path.name.lower().removesuffix("" if _passes(Path.is_dir, path) else extension(path))


def _shown(relative: Path) -> str:
    """The files that come with a Zeiss ``.img`` have the patient's ID in their names too."""
    return Path(display_name(f"{relative}.img")).as_posix().removesuffix(".img")


def _passes(test: Callable[[Path], object], file: Path) -> bool:
    """A file too broken to tell counts as no. So does a pipe, which could be read for ever."""
    try:
        return not file.is_fifo() and bool(test(file))
    except Exception:
        return False


def _is_heyex_export(file: Path) -> bool:
    return extension(file) == ".xml" and heyex_xml.is_export(file)


def _is_stack(file: Path) -> bool:
    return picture_file.shape(file)[0] > 1


def _is_frame(file: Path) -> bool:
    dataset = dicom_file.header(file)
    return dicom_file.is_tomography(dataset) and dicom_file.frame_count(dataset) == 1


def _has_volume_in_parts(files: list[Path]) -> bool:
    with suppress(Exception):  # each file's row will name the cause
        return bool(dicom_file.volumes_in_parts(files))
    return False


def _is_capture(file: Path) -> bool:
    return dicom_file.is_capture(dicom_file.header(file))


def _is_other_dicom(file: Path) -> bool:
    dataset = dicom_file.header(file)
    return "Modality" in dataset and not dicom_file.is_tomography(dataset)
