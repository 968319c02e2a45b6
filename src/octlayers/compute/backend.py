"""What the variational loop needs of a device."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

IMPOSSIBLE = -1e5  # the log-weight of a row that is ruled out
Result = TypeVar("Result")


class DeviceError(RuntimeError):
    """The GPU did not do the work that it was given."""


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
