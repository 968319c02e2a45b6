"""The CUDA back end, through CuPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from octlayers.compute import chain
from octlayers.compute.backend import Result
from octlayers.core.errors import in_one_line

COMPILE_OPTIONS = ("--std=c++17",)
NOT_INSTALLED = "CuPy is not installed. Install the cuda12 or cuda13 extra, to match your driver."
_BLOCK = 128
_MAX_BATCH = 32  # keeps progress and Cancel lively


def kernel_source() -> str:
    """The text of ``kernels.cu``."""
    return resources.files(__package__).joinpath("kernels.cu").read_text("utf-8")


class CudaBackend:
    """Runs batches of B-scans on the current CUDA device."""

    name = "cuda"

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        module = cupy.RawModule(code=kernel_source(), options=COMPILE_OPTIONS)
        self._class_scores = module.get_function("class_scores")
        self._sum_product = module.get_function("sum_product")

    def describe(self) -> str:
        runtime = self.xp.cuda.runtime
        return f"CUDA, {runtime.getDeviceProperties(runtime.getDevice())['name'].decode()}"

    def to_host(self, array: Any) -> np.ndarray:
        return np.asarray(self.xp.asnumpy(array))

    def run_batches(
        self, work: Callable[[range], Result], count: int, bytes_each: int
    ) -> Iterator[Result]:
        """Fill half the free memory, and halve the batch if that still runs out."""
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        start, size = 0, min(max(free // (2 * bytes_each), 1), _MAX_BATCH)
        while start < count:
            batch = range(start, min(start + size, count))
            try:
                yield work(batch)
                start = batch.stop
                continue
            except MemoryError:  # CuPy's OutOfMemoryError is one
                if len(batch) == 1:
                    raise
            size = len(batch) // 2
            pool.free_all_blocks()

    def release_memory(self) -> None:
        """Hand back the memory that CuPy keeps for reuse, if the device still answers."""
        with suppress(RuntimeError):
            self.xp.get_default_memory_pool().free_all_blocks()

    def class_scores(
        self, padded: Any, spans: Any, filters: Any, quadratic: Any, normalise: bool, out: Any
    ) -> None:
        batch, classes, nodes, rows = out.shape
        size = padded.shape[2] - rows + 1
        counts = (len(filters), classes, len(quadratic) // classes)
        sizes = (batch, padded.shape[1], nodes, rows, size, *counts, normalise)
        arrays = (padded, spans, filters, quadratic, out)
        self._launch(self._class_scores, batch * nodes * rows, arrays, sizes)

    def sum_product(
        self, evidence: Any, links: Any, guides: Any, limits: Any, levels: Any
    ) -> tuple[Any, Any]:
        xp = self.xp
        batch, count, columns, rows = evidence.shape
        statistics = xp.empty((batch, columns, count, chain.STATISTICS), np.float64)
        quantiles = xp.empty((batch, columns, count, len(levels)), np.float32)
        scratch = xp.empty((2 * count + 3, rows, batch * columns), np.float64)
        windows = xp.empty((batch * columns, 2 * count), np.int32)
        arrays = (evidence, links, guides, limits, levels, statistics, quantiles, scratch, windows)
        sizes = (batch, count, columns, rows, len(levels))
        self._launch(self._sum_product, batch * columns, arrays, sizes)
        return statistics, quantiles

    def _launch(
        self, kernel: Any, threads: int, arrays: tuple[Any, ...], sizes: tuple[int, ...]
    ) -> None:
        # A raw kernel sees bare pointers, and would take a Python int as 64 bits.
        arguments = (*map(self.xp.ascontiguousarray, arrays), *map(np.int32, sizes))
        kernel((-(-threads // _BLOCK),), (_BLOCK,), arguments)


@cache
def probe() -> CudaBackend | str:
    """A working back end, or a sentence on what is missing or broken."""
    try:
        import cupy

        runtime = cupy.cuda.runtime
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return NOT_INSTALLED
        # CuPy wraps the cause in a page of advice.
        broken = f"CuPy is installed but broken ({in_one_line(error.__cause__ or error)})."
        is_unwritable = isinstance(error, OSError) and ".cupy" in str(error.filename)
        return f"{broken} Set CUPY_CACHE_DIR to a writable folder." if is_unwritable else broken
    try:
        if runtime.getDeviceCount() == 0:
            return "there is no CUDA device."
    except Exception as error:
        return f"there is no usable NVIDIA driver or device ({in_one_line(error)})."
    try:
        square = cupy.asarray(np.eye(2))
        cupy.asnumpy(square @ square + square)  # loads cuBLAS, and compiles with CUDA's headers
        return CudaBackend(cupy)
    except Exception as error:
        return (
            "CuPy is installed but broken: CUDA's libraries are missing or do not match the "
            f"driver, or the GPU is full ({in_one_line(error)})."
        )
