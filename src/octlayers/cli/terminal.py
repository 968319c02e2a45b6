"""Print so that nothing about the terminal can stop the work."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO, cast

from octlayers.cli.common import note
from octlayers.core.errors import InputWarning


@contextmanager
def forgiving_output() -> Iterator[None]:
    """Inside, text for a closed pipe is dropped, and each ``InputWarning`` is a one-line note."""
    out, errors = _Stream(sys.stdout), _Stream(sys.stderr)
    with (
        redirect_stdout(cast(TextIO, out)),
        redirect_stderr(cast(TextIO, errors)),
        warnings.catch_warnings(),
    ):
        show = warnings.showwarning

        def show_as_note(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if issubclass(category, InputWarning):
                note(" ".join(str(message).splitlines()))
            else:
                show(message, category, *place)

        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = cast(Any, show_as_note)
        try:
            yield
        finally:
            out.flush()


class _Stream:
    """A text stream that goes quiet once its reader has left."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every console has µ

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def _attempt(self, method: str, *arguments: str) -> None:
        if self._stream is None:
            return
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            if not isinstance(error, BrokenPipeError) and sys.platform != "win32":
                raise
            # Python flushes the stream once more as it exits.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
