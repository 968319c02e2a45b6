"""The stamp, which says that octlayers wrote a file and that nobody has changed it since.

A stamp reads ``octlayers plot 5f0c1e7a9b3d2468``: what the file holds, and a checksum of all its
other bytes. An editor may keep the stamp, but the checksum then no longer fits.

A writer puts a ``blank`` stamp into a text field of its format, and ``stamping`` fills it in.
A table has no such field, and a further line or column would end up in people's statistics.
So its stamp is a hidden file beside it.
"""

from __future__ import annotations

import gzip
import hashlib
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, extension, replacing

Kind = Literal["labels", "plot", "page", "boundaries", "scan"]

_DIGITS = 16
_STAMP = re.compile(rb"octlayers (?:labels|plot|page|boundaries|scan) ([0-9a-f]{16})")
_HEADER_BYTES = 2**16  # a picture's or a volume's stamp lies within these
_PNG = b"\x89PNG"


def blank(kind: Kind) -> str:
    """The stamp that a writer puts into its file, before the checksum is known."""
    return f"octlayers {kind} {'0' * _DIGITS}"


@contextmanager
def stamping(path: PathLike) -> Iterator[Path]:
    """As ``replacing``, for a file that is written with a ``blank`` stamp, which this fills in."""
    with replacing(path) as temporary:
        yield temporary
        content = bytearray(_content(temporary))
        if found := _STAMP.search(content):
            start, end = found.span(1)
            content[start:end] = _checksum(content, start, end)
            if content.startswith(_PNG):  # each chunk ends in a CRC of its own
                chunk = content[content.rindex(b"tEXt", 0, start) : end]
                content[end : end + 4] = zlib.crc32(chunk).to_bytes(4)
            packed = _is_packed(temporary)
            temporary.write_bytes(gzip.compress(content, 1, mtime=0) if packed else content)


@contextmanager
def stamping_beside(path: PathLike) -> Iterator[Path]:
    """As ``replacing``, for a table. Its stamp is written beside it."""
    with replacing(path) as temporary:
        yield temporary
        text = _table_stamp(temporary)
    # If this fails the table is still whole, and only replacing it will need --force.
    with suppress(InputError), replacing(_beside(path)) as temporary:
        temporary.write_bytes(text)


def is_untouched(path: Path) -> bool:
    """Whether we wrote this file, and it is just as we left it."""
    with suppress(OSError):  # only a table has a stamp beside it
        if _beside(path).read_bytes() == _table_stamp(path):
            return True
    content = _content(path)
    if found := _STAMP.search(content):
        return found[1] == _checksum(content, *found.span(1))
    return _is_untouched_since_0_2(path, content)


def is_labels_or_plot(path: Path) -> bool:
    """Whether a picture or a volume is stamped as something else than a scan, edited or not."""
    return bool(re.search(rb"octlayers (labels|plot) [0-9a-f]{8}", _header(path)))


def is_scan(path: Path) -> bool:
    """Whether a volume is stamped as a scan's own pixels."""
    return b"octlayers scan " in _header(path)


def _header(path: Path) -> bytes:
    with gzip.open(path) if _is_packed(path) else path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def put_on_eyepy(path: Path, fingerprint: str) -> None:
    """Put the scan's fingerprint and a ``blank`` stamp into an ``.eye`` file's zip comment."""
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = f"octlayers {fingerprint} {blank('scan')}".encode()


def eyepy_fingerprint(path: Path) -> str | None:
    """The fingerprint of the scan from which we wrote this ``.eye`` file, if we did."""
    with zipfile.ZipFile(path) as archive:
        found = re.match(rb"octlayers ([0-9a-f]+)", archive.comment)
    return found[1].decode() if found else None


def _is_packed(path: Path) -> bool:
    return extension(path) == ".nii.gz"


def _content(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes()) if _is_packed(path) else path.read_bytes()


def _checksum(content: bytes | bytearray, start: int = 0, end: int = 0) -> bytes:
    """Of all but the stamp's own digits, which run from ``start`` to ``end``."""
    if content.startswith(_PNG):
        end += 4  # the chunk's CRC depends on the digits
    with memoryview(content) as view:
        digest = hashlib.sha256(view[:start])
        digest.update(view[end:])
    return digest.hexdigest()[:_DIGITS].encode()


def _table_stamp(path: Path) -> bytes:
    return b"octlayers table %s\n" % _checksum(path.read_bytes())


def _beside(path: PathLike) -> Path:
    table = Path(os.path.realpath(path))
    return table.with_name(f".{table.name}.octlayers")


def _is_untouched_since_0_2(path: Path, content: bytes) -> bool:
    """Release 0.2.0 stamped a page with the CRC of its other bytes, and labels with their own."""
    found = re.search(rb"octlayers (page|labels) ([0-9a-f]{8})", content)
    if not found:
        return False
    if found[1] == b"page":
        covered = content[: found.start(2)] + content[found.end(2) :]
    elif extension(path) in (".tif", ".tiff"):
        import tifffile

        covered = tifffile.imread(path).tobytes()
    else:
        import nibabel

        image: Any = nibabel.load(path, mmap=False)
        covered = np.asarray(image.dataobj).T.tobytes()
    return int(found[2], 16) == zlib.crc32(covered)
