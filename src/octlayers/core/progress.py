"""Progress callbacks.

A callback takes the fraction done, from 0 to 1. Any exception that it raises,
such as ``Cancelled``, stops the work and reaches the caller.
"""

from collections.abc import Callable

Progress = Callable[[float], object]


def part(progress: Progress | None, start: float = 0.0, end: float = 1.0) -> Progress:
    """Return a callback for the stretch of the work from ``start`` to ``end``."""
    if progress is None:
        return lambda fraction: None
    return lambda fraction: progress(start + (end - start) * fraction)
