"""Time and peak memory under the joint prior: python benchmarks/memory.py DATA

Each run has a process of its own. Its peak includes Python, the scan and the result.
"""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from common import DUKE_VOLUME, data_folder, table
from speed import in_own_process, peak_mb

import octlayers


def joint(data: Path, model: str, times: int) -> tuple[int, float, float, int]:
    """B-scans, seconds, seconds of all threads together, and peak MB, for a repeated volume."""
    scan = octlayers.read(data / DUKE_VOLUME)
    octlayers.segment(scan, model, "cpu", bscans=[30])  # warms up
    scan = scan.replace(array=np.tile(scan.data, (times, 1, 1)))
    start, busy = time.perf_counter(), time.process_time()
    octlayers.segment(scan, model, "cpu", prior="joint")
    seconds = time.perf_counter() - start, time.process_time() - busy
    return len(scan.data), *seconds, round(peak_mb())


def main() -> None:
    data = data_folder(__doc__)
    rows = (
        [model, *in_own_process(joint, data, model, times)]
        for model in ("macula", "gaussian")
        for times in (1, 10)
    )
    table("The joint prior", ["Model", "B-scans", "Seconds", "CPU seconds", "Peak MB"], rows)


if __name__ == "__main__":
    main()
