"""Keep a whole raster's evidence out of memory, and feed it to a device in batches."""

from __future__ import annotations

import math
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from typing import Any

import numpy as np

from octlayers.compute.backend import Backend
from octlayers.compute.cpu import CpuBackend
from octlayers.model.appearance import batched

_DEVICE_BYTES_PER_CELL = 40  # the evidence, its copies, and the kernel's messages and scratch


class Spool:
    """A list of float32 arrays in a nameless temporary file, which any thread may read.

    Those that cannot be written, for want of a folder or of space, stay in memory.
    """

    def __init__(self) -> None:
        self.shapes: list[tuple[int, ...]] = []
        self._places: list[int | np.ndarray] = []  # an offset in the file, or the array itself
        self._lock = threading.Lock()
        self._file: FileIO | None = None
        with suppress(OSError):
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    def append(self, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values, np.float32)
        place: int | np.ndarray = values
        if self._file:
            with self._lock, suppress(OSError):
                end = self._file.seek(0, 2)
                if self._file.write(values.data) == values.nbytes:
                    place = end
        self.shapes.append(values.shape)
        self._places.append(place)

    def __getitem__(self, index: int) -> np.ndarray:
        place = self._places[index]
        if isinstance(place, np.ndarray):
            return place
        assert self._file
        values = np.empty(self.shapes[index], np.float32)
        with self._lock:
            self._file.seek(place)
            if self._file.readinto(values.data) != values.nbytes:
                raise OSError("The temporary file of the joint prior was cut short.")
        return values

    def close(self) -> None:
        if self._file:
            with self._lock:
                self._file.close()


class Feeder(CpuBackend):
    """A back end on the host, whose sum-product over one long B-scan runs on ``device``.

    Its evidence is a ``Spool`` with that of each B-scan that was laid end to end.
    ``on_batch`` is called after every batch, and may raise to cancel.
    """

    def __init__(self, device: Backend, on_batch: Callable[[], object]) -> None:
        self._device, self._on_batch = device, on_batch

    def sum_product(
        self, evidence: Spool, links: Any, guides: Any, limits: Any, levels: Any
    ) -> tuple[Any, Any]:
        device, count = self._device, len(evidence.shapes)
        links, guides = (one.reshape(count, -1, *one.shape[2:]) for one in (links, guides))

        def work(batch: range) -> tuple[slice, list[np.ndarray]]:
            span = slice(batch.start, batch.stop)
            log_weights = batched([evidence[index] for index in batch], np)
            inputs = map(
                device.xp.asarray, (log_weights, links[span], guides[span], limits, levels)
            )
            return span, [device.to_host(one) for one in device.sum_product(*inputs)]

        wholes: list[np.ndarray] = []
        cells = max(map(math.prod, evidence.shapes))
        for span, parts in device.run_batches(work, count, cells * _DEVICE_BYTES_PER_CELL):
            wholes = wholes or [np.empty((count, *one.shape[1:]), one.dtype) for one in parts]
            for whole, part in zip(wholes, parts, strict=True):
                whole[span] = part
            self._on_batch()
        statistics, quantiles = (whole.reshape(1, -1, *whole.shape[2:]) for whole in wholes)
        return statistics, quantiles
