"""Tell whether files have changed: quickly by their *stamp*, or surely by their checksum."""

from __future__ import annotations

import hashlib
from pathlib import Path

from octlayers.core.errors import InputError
from octlayers.core.files import extension, reading
from octlayers.io.arrays import volumes
from octlayers.io.folders import is_loop, listing
from octlayers.io.vendors import heyex_xml


def files_of(path: Path) -> list[Path]:
    """The files that make up a scan."""
    with reading(path, "scan"):
        if is_loop(path):
            raise InputError("it is a link to a folder that it lies in. Remove the link.")
        if extension(path) == ".xml" and heyex_xml.is_export(path):
            path = path.parent
        if path.is_dir():
            return [file for file in listing(path) if file.is_file()]
        return list(dict.fromkeys([path, volumes.pixel_file(path)]))


def stamp_of(files: list[Path]) -> str:
    """Changes when a file does, without reading it, even if its size and date are kept."""
    states = [
        (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
        for status in map(Path.stat, filter(Path.exists, files))
    ]
    return hashlib.sha256(repr(states).encode()).hexdigest()[:16]


def checksum(files: list[Path]) -> str:
    """Changes only when the files' content does."""
    return hashlib.sha256(b"".join(map(digest_of, files))).hexdigest()


def digest_of(path: Path) -> bytes:
    """The SHA-256 of one file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
