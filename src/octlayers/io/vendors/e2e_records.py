"""The container of Heidelberg's ``.e2e`` and ``.sdb`` files: a chain of directories of records."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import BinaryIO

from octlayers.core.errors import InputError
from octlayers.core.files import check_size

# A file of several volumes has a preamble, after which all positions count.
_SINGLE, _SEVERAL = MAGIC = (b"CMDb", b"E2EMultipleVolumeFile")
_PREAMBLE_BYTES = 64
_MAIN_DIRECTORY, _FIRST_DIRECTORY, _RECORD_HEADER_BYTES = 36, 88, 60
_DIRECTORY = struct.Struct("<12s24x3I4x")
_ENTRY = struct.Struct("<4x2I4x4i4xI4x")


@dataclass(frozen=True)
class Record:
    """Where one record's content lies, and whose it is. An owner of -1 stands for none."""

    start: int
    length: int
    series: tuple[int, int, int]  # the database's numbers for the patient, study and series
    slice: int
    kind: int

    def read(self, file: BinaryIO, count: int | None = None) -> bytes:
        """Its content, or the first ``count`` bytes of that."""
        file.seek(self.start)
        return file.read(self.length if count is None else min(count, self.length))


def records_in(file: BinaryIO, size: int) -> list[Record]:
    """Every record in the file's order, each checked against the file's length."""
    base = _PREAMBLE_BYTES if file.read(len(_SEVERAL)) == _SEVERAL else 0
    file.seek(base)
    if file.read(len(_SINGLE)) != _SINGLE:
        raise InputError("it is not a Heidelberg E2E file. Check its extension.")
    _, *latest = _directory(file, base + _MAIN_DIRECTORY, size)
    counts: dict[int, int] = {}
    waiting = [_FIRST_DIRECTORY, *latest]
    while waiting:
        if (position := waiting.pop()) and position not in counts:
            counts[position], _, previous = _directory(file, base + position, size)
            waiting.append(previous)
    check_size((sum(counts.values()),), _ENTRY.size, size)
    records = []
    for position, count in sorted(counts.items()):
        file.seek(base + position + _DIRECTORY.size)
        for start, length, patient, study, series, part, kind in _ENTRY.iter_unpack(
            file.read(count * _ENTRY.size)
        ):
            if start and kind:  # the last directory is padded with empty entries
                start += base + _RECORD_HEADER_BYTES
                check_size((length,), 1, size - start)
                records.append(Record(start, length, (patient, study, series), part, kind))
    return records


def _directory(file: BinaryIO, position: int, size: int) -> tuple[int, int, int]:
    """The number of its entries, and the positions of the latest directory and the one before."""
    check_size((_DIRECTORY.size,), 1, size - position)
    file.seek(position)
    name, count, latest, previous = _DIRECTORY.unpack(file.read(_DIRECTORY.size))
    if not name.startswith(b"MDb"):
        raise ValueError("a directory is not where it should be")
    return count, latest, previous
