"""What all readers and writers share: limits, clear errors and atomic writes."""

from __future__ import annotations

import math
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from octlayers.errors import InputError

PathLike = str | os.PathLike[str]
Series = TypeVar("Series")

MAX_VOXELS = 2**32
MAX_BYTES = 16 * 2**30
MAX_DEFLATE_RATIO = 1100  # deflate cannot pack tighter than about 1032 to 1

_CLUTTER = {"thumbs.db", "desktop.ini", "__macosx", "dicomdir"}
# Zeiss starts its file names with the patient's ID.
_ZEISS_ID = re.compile(r"^.+?(?=_[^_]*(Cube|Raster|Line)[^_]*_.*\.img$)", re.IGNORECASE)


def check_size(shape: Sequence[int], item_bytes: int, available: float = math.inf) -> None:
    """Refuse a header's claim beyond the limits, or beyond the bytes that the file can supply."""
    voxels = math.prod(int(length) for length in shape)
    size = " x ".join(map(str, shape))
    if any(length < 0 for length in shape):
        raise InputError(f"its header claims the impossible size {size}. Export it again.")
    if voxels > MAX_VOXELS or voxels * item_bytes > MAX_BYTES:
        raise InputError(
            f"its header claims {size} values, beyond the limit of {MAX_VOXELS:,} voxels and "
            f"{MAX_BYTES >> 30} GiB. The file is damaged, or needs splitting."
        )
    if voxels * item_bytes > available:
        raise InputError(
            f"it is cut off: its header promises {size} values, more than it holds. "
            "Copy or export it again."
        )


def choose_series(found: Sequence[Series], series: int | None, prompt: str = "") -> Series:
    """One of a file's series, which must be named if there are several."""
    if (series is None and len(found) > 1) or not 0 <= (series or 0) < len(found):
        raise InputError(
            prompt or f"choose one of its series with --series, from 0 to {len(found) - 1}."
        )
    return found[series or 0]


def display_name(path: PathLike) -> str:
    """A path for messages and reports, without the patient ID that Zeiss puts in names."""
    path = Path(path)
    text = str(path.with_name(_ZEISS_ID.sub("…", path.name)) if path.name else path)
    return text.encode("utf-8", "replace").decode()


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Check that the file is there, and turn any failure inside into an ``InputError``."""
    name = display_name(path)
    try:
        if not path.exists():
            raise InputError("there is no such file or folder.")
        if not path.is_dir() and path.stat().st_size == 0:
            raise InputError("the file is empty. Copy or export it again.")
        yield
    except InputError as error:
        if str(error).startswith(f"{name}: "):
            raise
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: it does not fit in this machine's memory.") from None
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"{name}: it cannot be opened as a {what}: {error.strerror}.") from None
    except Exception as error:
        # Libraries quote what they choke on, which could be a patient's name.
        plain = type(error) is ValueError and not re.search("['\"]", str(error))
        cause = " ".join(str(error).split())[:120] if plain else type(error).__name__
        raise InputError(
            f"{name}: it is damaged, cut off or not a {what} ({cause}). "
            "Check its extension, or copy or export it again."
        ) from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` only once it is complete."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{extension(target)}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {error.strerror or error}.") from error


def is_clutter(path: Path) -> bool:
    """Whether a file is hidden, or one that operating systems and exporters leave behind."""
    return path.name.startswith(".") or path.name.lower() in _CLUTTER


def natural_key(path: Path) -> list[tuple[int, str]]:
    """Sorts 2.png before 10.png."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def listing(folder: Path) -> list[Path]:
    """A folder's entries in natural order, without clutter."""
    return sorted((path for path in folder.iterdir() if not is_clutter(path)), key=natural_key)


def extension(path: Path) -> str:
    """The lower-case extension, with ``.nii.gz`` as one."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def head(path: Path, count: int) -> bytes:
    """The first bytes of a file."""
    with path.open("rb") as file:
        return file.read(count)


def known_um(value: object, factor: float = 1.0) -> float:
    """A header's length times ``factor``, or NaN if it is missing, zero or not a number."""
    try:
        length = float(value) * factor  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan
    return length if 0 < length < math.inf else math.nan
