"""One pool of threads for all compiled work.

Kernels release the GIL and BLAS and ONNX Runtime run single-threaded inside the pool, so the
libraries never compete for cores, and any number of callers may segment at once.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL_NAME = "octlayers"
_lock = threading.Lock()
_limits: list[Any] = []


@cache
def thread_count() -> int:
    """``OCTLAYERS_THREADS``, or the cores that this process may use, up to 16."""
    wanted = os.environ.get("OCTLAYERS_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(thread_count(), _POOL_NAME)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread until the last of any overlapping callers has left."""
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def _in_pool() -> bool:
    return threading.current_thread().name.startswith(_POOL_NAME + "_")


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``work(item)`` in order, with only a few items under way at a time."""
    waiting = list(items)
    if len(waiting) == 1 or _in_pool():
        yield from map(work, waiting)
        return
    running: deque[Future[Result]] = deque()
    try:
        for item in waiting:
            running.append(_pool(os.getpid()).submit(work, item))
            if len(running) > 2 * thread_count():
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def split_range(kernel: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call ``kernel(*arguments, start, stop)`` to cover ``count`` columns, on all idle cores."""
    parts = 1 if _in_pool() else thread_count()
    edges = [count * part // parts for part in range(parts + 1)]
    for _ in parallel_map(lambda part: kernel(*arguments, *edges[part : part + 2]), range(parts)):
        pass
