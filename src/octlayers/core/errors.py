"""The exceptions that users of the library handle."""

import textwrap
from typing import Self

_LONGEST_CAUSE = 400  # characters; a compiler's log runs to pages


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


def in_one_line(error: BaseException) -> str:
    """Another library's error as a cause to quote: its class, and the start of its message."""
    words = textwrap.shorten(str(error), _LONGEST_CAUSE, placeholder=" ...")
    return f"{type(error).__name__}: {words}" if words else type(error).__name__
