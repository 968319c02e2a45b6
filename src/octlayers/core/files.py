"""Safe reading and writing: limits, clear errors and atomic writes."""

from __future__ import annotations

import math
import os
import re
import secrets
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from octlayers.core.errors import InputError, TooLargeError, is_out_of_memory
from octlayers.core.zeiss_names import without_id

PathLike = str | os.PathLike[str]

MAX_VOXELS = 2**32
MAX_BYTES = 16 * 2**30
MAX_DEFLATE_RATIO = 1100  # deflate cannot pack tighter than about 1032 to 1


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


def display_name(path: PathLike) -> str:
    """A path for messages and reports, without the patient ID that Zeiss puts in names."""
    path = Path(path)
    rest = without_id(path.name)
    text = str(path if rest == path.name else path.with_name(f"…{rest}"))
    return text.encode("utf-8", "replace").decode()


def display_stem(path: PathLike) -> str:
    """As ``display_name``, without the folders and the extension."""
    name = Path(display_name(os.path.abspath(path))).name  # noqa: PTH100  (a link keeps its name)
    return name[: len(name) - len(extension(Path(name)))]


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Check that the file is there, and turn any failure inside into an ``InputError``."""
    name = display_name(path)
    try:
        if not path.exists():
            if path.is_symlink():
                raise InputError("it is a link that leads to no file or folder.")
            raise InputError("there is no such file or folder.")
        if not path.is_dir() and path.stat().st_size == 0:
            raise InputError("the file is empty. Copy or export it again.")
        yield
    except InputError as error:
        raise error.in_file(name) from None
    except (PermissionError, IsADirectoryError) as error:
        reason = f"it cannot be opened as a {what}: {error.strerror}."
        raise InputError(reason).in_file(name) from None
    except Exception as error:
        if is_out_of_memory(error):
            raise TooLargeError("it does not fit in this machine's memory.").in_file(name) from None
        # Libraries quote what they choke on, which could be a patient's name.
        plain = type(error) is ValueError and not re.search("['\"]", str(error))
        cause = " ".join(str(error).split())[:120] if plain else type(error).__name__
        raise InputError(
            f"it is damaged, cut off or not a {what} ({cause}). "
            "Check its extension, or copy or export it again."
        ).in_file(name) from error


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


def extension(path: Path) -> str:
    """The lower-case extension, with ``.nii.gz`` as one."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def check_extension(path: Path, allowed: Collection[str]) -> str:
    """An output's extension. Raises ``InputError`` if it names another format than these."""
    if extension(path) not in allowed:
        choices = " ".join(filter(None, allowed))
        raise InputError(f"{display_name(path)}: the extension must be one of {choices}.")
    return extension(path)


def head(path: Path, count: int) -> bytes:
    """The first bytes of a file."""
    with path.open("rb") as file:
        return file.read(count)
