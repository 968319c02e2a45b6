"""Fine-tune on ten B-scans of the pigmentosa eye: python benchmarks/fine_tuning.py DATA

That eye is for testing, so the model is thrown away.
"""

from __future__ import annotations

import time

import numpy as np
from common import AXIAL_UM, arguments, table
from disease import pigmentosa

import octlayers
from octlayers.core.segmentation import MISSING_UM
from octlayers.training.fine_tuning import fine_tuning_text

GIVEN, AWAY = 10, 3  # B-scans; the others are tried from this many beyond the last


def main() -> None:
    given = arguments(__doc__, model="to start from; by default the bundled one")
    eye = pigmentosa(given.data)
    drawn = np.flatnonzero(np.isfinite(eye.boundaries[:, eye.names.index("IS-OS")]).any(axis=1))
    taught = drawn[:GIVEN]
    others = eye.select(drawn[drawn >= taught[-1] + AWAY])
    start = time.perf_counter(), time.process_time()
    tuned = octlayers.fine_tune([eye.select(taught)], given.model)
    wall, cpu = time.perf_counter() - start[0], time.process_time() - start[1]
    print(fine_tuning_text(tuned.card))

    def errors(model: object) -> list[float]:
        result = octlayers.segment(others.scan, model)
        found = result.boundaries[:, [result.names.index(name) for name in others.names]]
        off = np.nan_to_num(np.abs(found - others.boundaries) * AXIAL_UM, nan=MISSING_UM)
        return np.ma.array(off, mask=np.isnan(others.boundaries)).mean(axis=2).mean(axis=0).tolist()

    rows = zip(others.names, errors(given.model), errors(tuned), strict=True)
    title = f"Given B-scans {taught[0]} to {taught[-1]}, tried on {len(others.boundaries)} beyond"
    table(title, ["Boundary", "Before, µm", "After, µm"], rows)
    print(f"\nFine-tuning took {wall:.0f} s, and {cpu:.0f} s of CPU time.")


if __name__ == "__main__":
    main()
