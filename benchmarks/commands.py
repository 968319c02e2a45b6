"""Time whole commands, and many single pictures: python benchmarks/commands.py DATA

A start is the time that Python takes to import NumPy, SciPy's filters and ONNX Runtime. It takes
turns with the commands, and each figure is the median of five.
"""

from __future__ import annotations

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import AXIAL_UM, DUKE_VOLUME, data_folder, table
from speed import ROUNDS, seconds

import octlayers

PICTURES = 200
LINE = "spectralis/line.vol"
SPACING = ("--spacing", "nan", str(AXIAL_UM), "nan")
Job = Callable[[Path], object]  # takes an empty folder


def python(*arguments: object, **environment: str) -> None:
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


command = partial(python, "-m", "octlayers")


def medians(jobs: dict[str, Job]) -> dict[str, float]:
    """The first round only warms the caches."""
    times: dict[str, list[float]] = {title: [] for title in jobs}
    for _ in range(ROUNDS + 1):
        for title, job in jobs.items():
            with tempfile.TemporaryDirectory() as folder:
                times[title].append(seconds(partial(job, Path(folder))))
    return {title: float(np.median(own[1:])) for title, own in times.items()}


def commands(data: Path) -> None:
    spent = medians(
        {
            "A start": lambda _: python("-c", "import numpy, scipy.ndimage, onnxruntime"),
            "info on a line": lambda _: command("info", data / LINE),
            "segment on it": lambda out: command("segment", data / LINE, "-o", out / "a.npz"),
            "The same with nothing compiled yet": lambda out: command(
                "segment", data / LINE, "-o", out / "a.npz", NUMBA_CACHE_DIR=str(out)
            ),
            "segment on a Duke volume": lambda out: command(
                "segment", data / DUKE_VOLUME, "-o", out / "a.npz"
            ),
        }
    )
    rows = ([title, own, own / spent["A start"]] for title, own in spent.items())
    table("Whole commands", ["Command", "Seconds", "Starts"], rows)


def pictures(data: Path, folder: Path) -> None:
    """Each is in a folder of its own, since pictures side by side may be one volume."""
    paths = []
    for number, source in enumerate(sorted((data / "kermany" / "train").iterdir())[:PICTURES]):
        (folder / str(number)).mkdir()
        paths.append(shutil.copy(source, folder / str(number)))
    scans = [octlayers.read(path, (None, AXIAL_UM, None)) for path in paths]
    spent = medians(
        {
            "Warm calls": lambda _: [octlayers.segment(scan) for scan in scans],
            "One segment command": lambda out: command(
                "segment", *paths, *SPACING, "-o", f"{out}/"
            ),
            "One batch, with its report": lambda out: command("batch", folder, *SPACING, "-o", out),
        }
    )
    rows = ([title, own, own / spent["Warm calls"]] for title, own in spent.items())
    table(f"{len(paths)} single pictures", ["Work", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    given = data_folder(__doc__)
    compileall.compile_dir(Path(octlayers.__file__).parent, quiet=1)  # as installing does
    commands(given)
    with tempfile.TemporaryDirectory() as name:
        pictures(given, Path(name))
