"""Load a model and compile its kernels while the user is still choosing a scan."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from octlayers.core.errors import InputError
from octlayers.inference.segment import warm_up


@cache
def start(model: str | None = None, backend: str = "auto") -> None:
    """Warm up in the background, once. What fails here will fail again, with its message."""
    in_background(lambda: warm_up(model, backend))


def activate(context: object) -> None:
    """napari calls this as it loads the plugin."""
    start()


def in_background(work: Callable[[], None]) -> None:
    """Start some work whose widget may be closed before it ends."""

    def guarded() -> None:
        with suppress(InputError, RuntimeError):
            work()

    threading.Thread(target=guarded, name="warm-up").start()
