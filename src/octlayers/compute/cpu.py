"""The CPU back end."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from octlayers.compute import chain, patches
from octlayers.compute.backend import Result
from octlayers.compute.threads import parallel_map, split_range, thread_count


class CpuBackend:
    """numba kernels, in parallel over B-scans or, for a lone one, over its columns."""

    name = "cpu"
    xp: Any = np

    def describe(self) -> str:
        return "CPU, 1 thread" if thread_count() == 1 else f"CPU, {thread_count()} threads"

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
