"""Compare a CUDA back end with the CPU's, on the phantom or on any scan."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.segment import segment
from octlayers.model.loading import ModelLike, load_model
from octlayers.model.network import NetworkAppearance

TOLERANCE_PX = 0.01
_FAR_OFF = -1e3  # the row that stands for a point that was left out


@dataclass(frozen=True)
class Parity:
    """The largest differences in rows, and each back end's warm time in seconds.

    ``devices`` says where each stage of the CUDA run took place.
    """

    boundaries_px: float
    std_px: float
    seconds: dict[str, float]
    devices: dict[str, str]

    @property
    def passed(self) -> bool:
        return max(self.boundaries_px, self.std_px) <= TOLERANCE_PX


def timed(scan: Scan, model: ModelLike, backend: str) -> tuple[Segmentation, float]:
    """The result, and the time taken after a B-scan's worth of warming."""
    segment(scan, model, backend, bscans=[0])
    start = time.perf_counter()
    result = segment(scan, model, backend)
    return result, time.perf_counter() - start


def compare_backends(scan: Scan, model: ModelLike) -> Parity:
    """Run both back ends. Raises ``InputError`` if the GPU fails."""
    cuda, cuda_seconds = timed(scan, model, "cuda")
    cpu, cpu_seconds = timed(scan, model, "cpu")
    loaded = load_model(model)
    network, on_gpu = loaded.appearance, cuda.settings["devices"]["evidence"] == "cuda"
    if on_gpu and isinstance(network, NetworkAppearance):  # in floats, so the CPU must use them too
        cpu = segment(scan, replace(loaded, appearance=network.with_integers(b"")), "cpu")
    return Parity(
        _largest_difference(cpu.boundaries, cuda.boundaries),
        _largest_difference(cpu.std, cuda.std),
        {"cpu": cpu_seconds, "cuda": cuda_seconds},
        cuda.settings["devices"],
    )


def _largest_difference(first: np.ndarray, second: np.ndarray) -> float:
    """A point that only one of them leaves out counts as far off."""
    first, second = (np.nan_to_num(rows, nan=_FAR_OFF) for rows in (first, second))
    return float(np.abs(first - second).max())
