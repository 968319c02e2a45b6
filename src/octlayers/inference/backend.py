"""What the variational loop needs of a device, the CPU's version, and the choice of one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from octlayers.errors import InputError
from octlayers.inference import chain, patches
from octlayers.inference.threads import parallel_map, split_range, thread_count

BACKENDS = ("auto", "cpu", "cuda")
Result = TypeVar("Result")


class Backend(Protocol):
    """Kernels over batches of B-scans. Arrays belong to ``xp``, which is NumPy or CuPy."""

    name: str
    xp: Any

    def describe(self) -> str:
        """The device, in words."""

    def to_host(self, array: Any) -> np.ndarray:
        """Fetch an array from the device."""

    def run_batches(
        self, work: Callable[[range], Result], count: int, bytes_each: int
    ) -> Iterator[Result]:
        """Cover ``count`` B-scans with batches that suit the device, in order."""

    def class_scores(
        self, padded: Any, spans: Any, filters: Any, quadratic: Any, normalise: bool, out: Any
    ) -> None:
        """See ``patches.class_scores``; images, spans and ``out`` gain a batch axis."""

    def sum_product(
        self, evidence: Any, links: Any, guides: Any, limits: Any, levels: Any
    ) -> tuple[Any, Any]:
        """See ``chain.sum_product``, with a leading batch axis: statistics and quantiles."""


class CpuBackend:
    """numba kernels, in parallel over B-scans or, for a lone one, over its columns."""

    name = "cpu"
    xp: Any = np

    def describe(self) -> str:
        return f"CPU, {thread_count()} thread{'s' * (thread_count() > 1)}"

    def to_host(self, array: Any) -> np.ndarray:
        return np.asarray(array)

    def run_batches(
        self, work: Callable[[range], Result], count: int, bytes_each: int
    ) -> Iterator[Result]:
        return parallel_map(work, (range(index, index + 1) for index in range(count)))

    def class_scores(
        self, padded: Any, spans: Any, filters: Any, quadratic: Any, normalise: bool, out: Any
    ) -> None:
        for image, own, scores in zip(padded, spans, out, strict=True):
            arguments = (image, own, filters, quadratic, normalise, scores)
            split_range(patches.class_scores, len(own), *arguments)

    def sum_product(
        self, evidence: Any, links: Any, guides: Any, limits: Any, levels: Any
    ) -> tuple[Any, Any]:
        statistics = np.empty((*links.shape[:3], chain.STATISTICS))
        quantiles = np.empty((*links.shape[:3], len(levels)), np.float32)
        for index in range(len(evidence)):
            inputs = (evidence[index], links[index], guides[index], limits, levels)
            outputs = (statistics[index], quantiles[index])
            split_range(chain.sum_product, links.shape[1], *inputs, *outputs)
        return statistics, quantiles


CPU = CpuBackend()


def select_backend(name: str) -> Backend:
    """The back end of that name; for "auto", CUDA if it works and otherwise the CPU."""
    if name not in BACKENDS:
        raise InputError(f"The back end must be auto, cpu or cuda, not {name!r}.")
    if name == "cpu":
        return CPU
    from octlayers.inference.cuda import probe

    found = probe()
    if not isinstance(found, str):
        return found
    if name == "cuda":
        raise InputError(f"The cuda back end cannot run: {found}")
    return CPU
