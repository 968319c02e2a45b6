"""One pool of threads for all compiled work.

Kernels release the GIL and BLAS and ONNX Runtime run single-threaded inside the pool, so the
libraries never compete for cores, and any number of callers may segment at once.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL_NAME = "octlayers"
_PARTS_PER_THREAD = 4
_MOST_SCANS = 4  # at work together, and so in memory
_lock = threading.Lock()
_earlier: list[list[int]] = []  # BLAS's thread counts as each present caller found them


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
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_blas_threads(counts: list[int]) -> None:
    """threadpoolctl obeys only the first living thread that set a limit, so one that ends does it.

    The caller's own attempt covers the case that it is that thread already.
    """

    def apply() -> None:
        for library, count in zip(_blas_libraries(), counts, strict=True):
            if library.num_threads != count:
                library.set_num_threads(count)

    if counts == [library.num_threads for library in _blas_libraries()]:
        return
    setter = threading.Thread(target=apply)
    setter.start()
    setter.join()
    apply()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread until the last of any overlapping callers has left."""
    with _lock:
        _earlier.append([library.num_threads for library in _blas_libraries()])
        _set_blas_threads([1] * len(_earlier[-1]))
    try:
        yield
    finally:
        with _lock:
            _set_blas_threads(_earlier.pop())


def _in_pool() -> bool:
    return threading.current_thread().name.startswith(_POOL_NAME + "_")


def idle_threads() -> int:
    """The threads that the caller may use: its share beside other callers, or 1 in the pool."""
    return 1 if _in_pool() else max(thread_count() // max(len(_earlier), 1), 1)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``work(item)`` in order, with only a few items under way at a time."""
    waiting = list(items)
    if len(waiting) == 1 or _in_pool():
        yield from map(work, waiting)
        return
    yield from _in_order(_pool(os.getpid()), work, waiting, 2 * thread_count())


def scan_by_scan(
    work: Callable[[Item], Result], items: Iterable[Item], ahead: int = _MOST_SCANS
) -> Generator[Result, None, None]:
    """Yield ``work(item)`` in order, where each item is a whole scan.

    A few are at work together, so that reading and writing overlap with inference, and lone
    B-scans get a core each. Up to ``ahead`` finished ones may wait their turn.
    """
    with ThreadPoolExecutor(count := min(thread_count(), _MOST_SCANS)) as pool:
        yield from _in_order(pool, work, items, count + ahead)


def _in_order(
    pool: ThreadPoolExecutor, work: Callable[[Item], Result], items: Iterable[Item], most: int
) -> Iterator[Result]:
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > most:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def split_range(kernel: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call ``kernel(*arguments, start, stop)`` to cover ``count`` columns, on all idle cores.

    The caller takes parts too, and all help themselves, so a core that is slow to wake holds
    nothing up.
    """
    helpers = idle_threads() - 1
    parts = _PARTS_PER_THREAD * (helpers + 1) if helpers else 1
    waiting = iter([(count * part // parts, count * (part + 1) // parts) for part in range(parts)])

    def work() -> None:
        for start, stop in waiting:
            kernel(*arguments, start, stop)

    running = [_pool(os.getpid()).submit(work) for _ in range(helpers)]
    work()
    for future in running:
        if not future.cancel():
            future.result()
