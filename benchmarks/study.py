"""What a batch costs beyond reading and segmenting: python benchmarks/study.py DATA"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from common import DUKE_VOLUME, data_folder, table
from speed import in_own_process, peak_mb, seconds

import octlayers
from octlayers.batch import run_batch


def measured(data: Path, count: int, bscans: int) -> list[object]:
    scan = octlayers.read(data / DUKE_VOLUME).select(np.linspace(0, 60, bscans).round())
    with tempfile.TemporaryDirectory() as name:
        source, output = Path(name, "in"), Path(name, "out")
        source.mkdir()
        paths = [source / f"{number}.npz" for number in range(count)]
        spacing = (123 * 60 / (bscans - 1), *scan.spacing_um[1:])
        np.savez_compressed(paths[0], volume=scan.data, spacing_um=spacing, laterality="OD")
        for path in paths[1:]:
            path.hardlink_to(paths[0])
        octlayers.segment(scan)
        batch, peak = seconds(lambda: run_batch(source, output)), peak_mb()
        plain = sum(
            seconds(lambda path=path: octlayers.segment(octlayers.read(path))) for path in paths
        )  # type: ignore[misc]
        size = sum(file.stat().st_size for file in output.rglob("*")) / count / 1e6
    return [count, bscans, batch, plain, batch / plain, round(peak), size]


def main() -> None:
    data = data_folder(__doc__)
    header = [
        "Scans",
        "B-scans each",
        "Batch (s)",
        "Reading and segmenting (s)",
        "Ratio",
        "Peak MB",
        "Output MB per scan",
    ]
    table(
        "Batches",
        header,
        (in_own_process(measured, data, *size) for size in ((20, 5), (200, 5), (20, 61))),
    )


if __name__ == "__main__":
    main()
