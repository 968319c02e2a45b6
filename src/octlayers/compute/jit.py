"""Compile loops with numba, as late and as seldom as possible.

A *kernel* is called from Python, and a *helper* only from compiled code. numba is imported when a
kernel first runs, and the kernel is then kept on disk.
"""

from __future__ import annotations

import getpass
import os
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any

Function = Callable[..., Any]
# Without numba's runtime nothing can be allocated. Such code compiles faster, loads at once, and
# its views cost no atomic reference counts.
_PLAIN = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
COMPILING = "Compiling, once after installing"
_lock = threading.Lock()
_listeners: list[Callable[[], object]] = []
_compiling: list[None] = []  # an entry for each function that numba is at


def kernel(allocates: bool = False, **options: Any) -> Callable[[Function], Function]:
    """Decorate a function that runs without the GIL. The ``options`` are numba's."""

    def decorate(function: Function) -> Function:
        compiled: list[Function] = []

        def run(*arguments: Any) -> Any:
            if not compiled:
                with _lock:
                    compiled[:] = compiled or [_dispatcher(function, allocates, options)]
            return compiled[0](*arguments)

        return update_wrapper(run, function)

    return decorate


def helper(**options: Any) -> Callable[[Function], Any]:
    """Decorate a function that becomes part of the kernels that call it."""
    import numba

    return numba.njit(**_PLAIN, no_cpython_wrapper=True, **options)


def is_compiling() -> bool:
    """Whether a kernel is being compiled, as happens once after installing."""
    return bool(_compiling)


@contextmanager
def told_of_compiling(listener: Callable[[], object]) -> Iterator[None]:
    """Inside, call ``listener`` from any thread that starts to compile."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _dispatcher(function: Function, allocates: bool, options: dict[str, Any]) -> Function:
    import numba

    _watch_compiling()
    dispatcher = numba.njit(**_PLAIN | {"_nrt": allocates}, nogil=True, **options)(function)
    usual = numba.config.CACHE_DIR
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # neither the installation nor the home can be written to
        with suppress(KeyError, OSError, RuntimeError):
            numba.config.CACHE_DIR = str(_private_folder())
            dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
    if not allocates:
        _load_without_compiler(dispatcher)
    return dispatcher


def _private_folder() -> Path:
    """A temporary folder that nobody else can write to, since code will be run from it."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"octlayers-kernels-{user}"
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    is_private = status.st_uid == user and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if not stat.S_ISDIR(status.st_mode) or (hasattr(os, "getuid") and not is_private):
        raise PermissionError(folder)
    return folder


def _load_without_compiler(dispatcher: Any) -> None:
    """Before it loads a cached function, numba readies its whole compiler, for a third of a second.

    A kernel that allocates nothing needs none of that. This reaches into numba, and does nothing
    if that has changed.
    """
    with suppress(AttributeError):
        disk = dispatcher._cache
        load, usual = disk._load_overload, disk.load_overload

        def load_at_once(signature: Any, context: Any) -> Any:
            try:
                return load(signature, context)
            except Exception:
                return usual(signature, context)

        disk.load_overload = load_at_once


@cache
def _watch_compiling() -> None:
    from numba.core import event

    class Watcher(event.Listener):
        def on_start(self, _: Any) -> None:
            _compiling.append(None)
            for listener in _listeners.copy():
                listener()

        def on_end(self, _: Any) -> None:
            del _compiling[:1]

    event.register("numba:compile", Watcher())
