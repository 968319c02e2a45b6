"""A folder of pictures as one or more volumes. Whatever is joined or left out is told."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size, extension, reading
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io import stamp
from octlayers.io.folders import is_named_as_labels, listing
from octlayers.io.pictures import numbering, picture_file
from octlayers.io.pictures.volume import from_pictures
from octlayers.io.series import choose, describe

Size = tuple[int, int, int]

_LOCALIZER_WORDS = ("localizer", "localiser", "fundus", "slo", "nir", "ir", "enface", "thumb")
_NEARLY = 0.02  # sizes within this share of each other come from cropping one volume by hand
_APART = "open them one by one, or use octlayers batch with --single-pictures."


def pictures_in(folder: Path) -> list[Path]:
    """A folder's pictures in natural order, without labels and our own exports."""
    return [file for file in _all_pictures(folder) if not _is_labels_or_plot(file)]


def list_series(folder: Path) -> list[str]:
    """A line on each set of pictures that their names tell apart."""
    return [_describe(files) for files in series_in(folder)]


def series_in(folder: Path) -> list[list[Path]]:
    """The pictures that are not named as a localizer, in the sets and the order of their names."""
    files = pictures_in(folder)
    plain = [file for file in files if not _named_localizer(file)] or files
    if hexadecimal := numbering.in_hexadecimal_order(plain):
        return [hexadecimal]
    groups = _grouped(plain, _words)
    if any(len(group) == 1 for group in groups):
        groups = _grouped(plain, _eye) if {"OD", "OS"} <= set(map(_eye, plain)) else [plain]
    return [one for group in groups for one in _by_numbers(group)]


def _by_numbers(files: list[Path]) -> list[list[Path]]:
    hexadecimal = numbering.in_hexadecimal_order(files)
    return [hexadecimal] if hexadecimal else numbering.by_series_number(files)


def read(folder: Path, series: int | None = None) -> Scan:
    """Read one series of pictures as the B-scans of a volume."""
    found = series_in(folder)
    files = choose(found, series, _describe)
    bscans, others = split_by_size(files)
    if len(others) > max(2, len(bscans) // 4) or len(others) >= len(bscans) > 1:
        raise InputError(f"its pictures differ in size, so they are not one volume: {_APART}")
    notes = picture_file.notes(bscans[0])
    data = _cropped_stack(bscans, notes)
    if len(bscans) > 1:
        notes.append(Note(Code.PICTURES_JOINED, count=len(bscans)))
    eye = _eye(bscans[0]) if len(found) > 1 else None
    named = [file for file in pictures_in(folder) if _named_localizer(file) and file not in files]
    localizers = [file for file in named if len(found) == 1 or (eye and _eye(file) == eye)] + others
    in_use = {*localizers[:1], *(file for one in found for file in one)}
    if unused := set(_all_pictures(folder)) - in_use:
        notes.append(Note(Code.PICTURES_NO_SCANS, count=len(unused)))
    if others:
        places = ", ".join(str(files.index(file) + 1) for file in others)
        notes.append(
            Note(Code.PICTURES_LEFT_OUT, count=len(others), total=len(files), places=places)
        )
    localizer = None
    if localizers:
        with reading(localizers[0], "picture"):
            localizer = picture_file.load(localizers[0])[0]
    return from_pictures(
        data,
        picture_file.spacing(bscans[0]),
        eye,
        slots=numbering.slots(bscans),
        localizer=localizer,
        sources={"laterality": "file name"} if eye else None,
        notes=notes,
    )


def split_by_size(files: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The pictures of about the most common size, and the rest."""
    sizes = {file: _size(file) for file in files}
    counts = Counter(sizes.values())
    usual = max(counts, key=lambda size: (counts[size], size[1] != size[2]))
    bscans = [file for file in files if np.allclose(sizes[file], usual, rtol=_NEARLY)]
    if usual[0] > 1 and len(bscans) > 1:
        raise InputError("it holds several stacks. Open one of them, or use octlayers batch.")
    return bscans, [file for file in files if file not in bscans]


def _all_pictures(folder: Path) -> list[Path]:
    files = (file for file in listing(folder) if extension(file) in picture_file.EXTENSIONS)
    return [file for file in files if not file.is_dir()]


def _is_labels_or_plot(file: Path) -> bool:
    with suppress(OSError):  # reading it as a B-scan will name what is wrong with it
        return is_named_as_labels(file) or stamp.is_labels_or_plot(file)
    return False


def _cropped_stack(files: Sequence[Path], notes: list[str]) -> np.ndarray:
    """Join pictures at their top left corners. If that cuts any, ``notes`` gains a line."""
    sizes = np.array([_size(file) for file in files])
    (_, rows, columns), pages = sizes.min(axis=0), []
    if (sizes == sizes[0]).all():
        return picture_file.stack(files)
    check_size((len(files), *sizes.max(axis=0)), 1)
    for file in files:
        with reading(file, "picture"):
            pages.append(picture_file.load(file)[:, :rows, :columns])
    notes.append(Note(Code.PICTURES_CUT, rows=int(rows), columns=int(columns)))
    return np.concatenate(pages)


def _size(file: Path) -> Size:
    with reading(file, "picture"):
        return picture_file.shape(file)


def _grouped(files: Sequence[Path], key: Callable[[Path], object]) -> list[list[Path]]:
    groups: dict[object, list[Path]] = {}
    for file in files:
        groups.setdefault(key(file), []).append(file)
    return list(groups.values())


def _describe(files: Sequence[Path]) -> str:
    return describe(_eye(files[0]), None, len(files))


def _words(file: Path) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W\d_]+", file.stem.lower()))


def _eye(file: Path) -> str | None:
    """The eye that a name spells out. L, R, LE and RE may stand for anything there."""
    words = set(_words(file)) - {"l", "r", "le", "re"}
    eyes = set(map(eye_from_text, words)) - {None}
    return eyes.pop() if len(eyes) == 1 else None


def _named_localizer(file: Path) -> bool:
    return any(word in _LOCALIZER_WORDS for word in _words(file))
