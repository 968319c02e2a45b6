"""The exceptions that users of the library handle."""

import re
import textwrap
from typing import Self

_LONGEST_CAUSE = 400  # characters; a compiler's log runs to pages
OUT_OF_MEMORY = (
    "There is not enough memory. Close other programs, set OCTLAYERS_THREADS=1, "
    "or use a machine with more."
)
# How those say it that raise no MemoryError: ONNX Runtime, PyTorch and the system; C++ on Unix and
# on Windows; LLVM under numba; Python without room for a thread, or for a library loaded late.
_NO_MEMORY = re.compile(
    r"(failed to|can't|cannot) allocate memory|not enough memory|bad_alloc|bad allocation"
    r"|out of memory|can't start new thread|failed to map segment",
    re.IGNORECASE,
)


class InputError(ValueError):
    """Bad input. The message says what is wrong with which file, and what to do.

    If it arose while a file was read, ``file`` names that file and ``reason`` is the message
    without the name.
    """

    file: str | None = None
    reason: str = ""

    def in_file(self, name: str) -> Self:
        """Put a file's name before the message, unless it is there already."""
        if self.file != name:
            self.file, self.reason = name, str(self)
            self.args = (f"{name}: {self.reason}",)
        return self


class NewerFormatError(InputError):
    """The file is sound, but only a later release can read it."""


class TooLargeError(InputError):
    """The file may be sound, but memory ran out while it was read."""


class OrientationError(InputError):
    """The retina lies upside down or on its side.

    ``Scan.reoriented(error.turn)`` mends it.
    """

    def __init__(self, message: str, turn: str = "flip") -> None:
        super().__init__(message)
        self.turn = turn


class Cancelled(Exception):
    """Raise this from a progress callback to stop the work."""


class InputWarning(UserWarning):
    """Part of the input was not used, or contradicts another part. The work goes on."""


class DeviceWarning(UserWarning):
    """Work that was meant for the GPU ran on the CPU."""


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error, or the one that it was raised from, says that memory ran out."""
    if isinstance(error, InputError):  # it has its own words, which may quote a file's name
        return False
    if isinstance(error, MemoryError):
        return True
    words = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    cause = error.__cause__
    return bool(_NO_MEMORY.search(words)) or (cause is not None and is_out_of_memory(cause))


def in_one_line(error: BaseException) -> str:
    """Another library's error as a cause to quote: its class, and the start of its message."""
    words = textwrap.shorten(str(error), _LONGEST_CAUSE, placeholder=" ...")
    return f"{type(error).__name__}: {words}" if words else type(error).__name__
