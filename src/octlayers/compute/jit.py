"""The decorator of every numba function."""

from collections.abc import Callable
from typing import Any

import numba


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with these options, cached on disk if numba finds a folder to write to.

    A read-only install and home leave it none. Each process then compiles for itself.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # "cannot cache function"; any other fault is raised again below
            return numba.njit(**options)(function)

    return decorate
