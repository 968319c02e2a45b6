"""Load a model and compile its kernels while the user is still choosing a scan."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from napari.layers import Shapes

from octlayers.core.errors import InputError
from octlayers.inference.segment import warm_up


@cache
def start(model: str | None = None, backend: str = "auto") -> None:
    """Warm up in the background, once. What fails here will fail again, with its message."""

    def work() -> None:
        warm_up(model, backend)
        warm_paths()

    in_background(work)


@cache
def warm_paths() -> None:
    """Let napari compile what it draws paths with. In the window's thread, that would stall it."""
    Shapes([np.array([(0, 0, 0), (0, 1, 2), (0, 1, 4)], np.float32)], shape_type="path")


def activate(context: object) -> None:
    """napari calls this as it loads the plugin."""
    start()


def in_background(work: Callable[[], None]) -> None:
    """Start some work whose widget may be closed before it ends."""

    def guarded() -> None:
        with suppress(InputError, RuntimeError):
            work()

    threading.Thread(target=guarded, name="warm-up").start()
