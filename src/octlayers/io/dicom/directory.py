"""``DICOMDIR``: the index at the top of a disc or an export, which lists its files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from octlayers.core.errors import InputError

_SOP_CLASS = "1.2.840.10008.1.3.10"


def index_in(folder: Path) -> Path | None:
    """A folder's ``DICOMDIR``, if it has one."""
    return _child(folder, "DICOMDIR")


def is_index(dataset: Any) -> bool:
    """Whether a dataset is a ``DICOMDIR``."""
    return bool(dataset.file_meta.get("MediaStorageSOPClassUID") == _SOP_CLASS)


def listed_files(dataset: Any) -> list[Path]:
    """The files that a ``DICOMDIR`` lists. All must be there, below its own folder."""
    path = Path(dataset.filename)
    records = dataset.get("DirectoryRecordSequence", [])
    names = [one.ReferencedFileID for one in records if one.get("ReferencedFileID")]
    files = []
    for name in names:
        file: Path | None = path.parent
        for part in [name] if isinstance(name, str) else name:
            file = file and _child(file, part)
        files.append(file)
    if not names:
        raise InputError("it is a DICOMDIR that lists no file. Open the files beside it instead.")
    if None in files:
        raise InputError(
            f"{files.count(None)} of the {len(files)} files that it lists are missing. Copy the "
            "whole export, or open the files that are there."
        )
    return [file for file in files if file]


def _child(folder: Path, name: str) -> Path | None:
    """A disc's names are in capitals, which copying may have changed."""
    children = folder.iterdir() if folder.is_dir() else ()
    return next((one for one in children if one.name.upper() == name.upper()), None)
