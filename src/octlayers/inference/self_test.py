"""Compare a CUDA back end with the CPU's, on the phantom or on any scan."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from octlayers.core.scan import Scan
from octlayers.inference.segment import segment
from octlayers.model.loading import ModelLike

TOLERANCE_PX = 0.01
_FAR_OFF = -1e3  # the row that stands for a point that was left out


@dataclass(frozen=True)
class Parity:
    """The largest differences in rows, and each back end's warm time in seconds."""

    boundaries_px: float
    std_px: float
    seconds: dict[str, float]

    @property
    def passed(self) -> bool:
        return max(self.boundaries_px, self.std_px) <= TOLERANCE_PX


def timed(scan: Scan, model: ModelLike, backend: str) -> tuple[np.ndarray, float]:
    """The stacked boundaries and std, and the time taken after a B-scan's worth of warming."""
    segment(scan, model, backend, bscans=[0])
    start = time.perf_counter()
    result = segment(scan, model, backend)
    return np.stack([result.boundaries, result.std]), time.perf_counter() - start


def compare_backends(scan: Scan, model: ModelLike) -> Parity:
    """Run both back ends. A point that only one of them leaves out counts as far off."""
    (cpu, cpu_seconds), (cuda, cuda_seconds) = (
        timed(scan, model, name) for name in ("cpu", "cuda")
    )
    difference = np.abs(np.nan_to_num(cpu, nan=_FAR_OFF) - np.nan_to_num(cuda, nan=_FAR_OFF))
    return Parity(
        float(difference[0].max()),
        float(difference[1].max()),
        {"cpu": cpu_seconds, "cuda": cuda_seconds},
    )
