"""The default network's integer form against its floats: python benchmarks/integers.py DATA"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import perturb
from accuracy import eyes, score
from common import TEST_EYES, data_folder, table

import octlayers


def rows(data: Path) -> Iterator[list[object]]:
    integers = octlayers.load_model()
    floats = replace(integers, appearance=integers.appearance.with_integers(b""))
    for group in TEST_EYES:
        for title, change in {"clean": None, "within a gap": perturb.gapped}.items():
            both = [score(eyes(data, group), model, change) for model in (floats, integers)]
            moved = np.abs(np.hstack(both[0].errors) - np.hstack(both[1].errors))
            yield [
                group,
                title,
                *(f"{one.error_um:.3f}" for one in both),
                *(float(value) for value in (np.nanmean(moved), np.nanmax(moved))),
            ]


if __name__ == "__main__":
    header = ["Set", "Scans", "Floats (µm)", "Integers (µm)", "Mean move (px)", "Largest move"]
    table("Integers", header, rows(data_folder(__doc__)))
