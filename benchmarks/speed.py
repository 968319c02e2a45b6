"""Time and memory, warm, beside two baselines: python benchmarks/speed.py DATA

A unit is the fastest of several float32 2048 x 2048 matrix products. Each job runs in a process of
its own, so that its peak memory is its own, and takes turns with the unit.
"""

from __future__ import annotations

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import DUKE_VOLUME, data_folder, table

import octlayers
from octlayers.core.boundaries import INL_OPL
from octlayers.model.network import NetworkAppearance

ROUNDS = 5
Work = Callable[[], object]
STAGES = {
    "find the retina": "octlayers.inference.segment.cut_bands",
    "network": "octlayers.model.network.NetworkAppearance.evidence",
    "patches": "octlayers.model.gaussian.GaussianAppearance.evidence",
    "choose the prior": "octlayers.model.selection.Candidates.best",
    "q_b": "octlayers.inference.stages.shape_update.ShapeUpdate.__init__ "
    "octlayers.inference.stages.shape_update.ShapeUpdate.solve "
    "octlayers.inference.stages.shape_update.ShapeUpdate.regress",
    "q_c": "octlayers.compute.cpu.CpuBackend.sum_product",
    "calibrate, report": "octlayers.inference.segment.calibrated_values",
}


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_mb(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def unit_seconds() -> float:
    matrix = np.ones((2048, 2048), np.float32)
    unit = min(seconds(lambda: matrix @ matrix) for _ in range(7))
    time.sleep(0.3)  # BLAS's threads spin for a while
    return unit


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def volume(data: Path, model: str, times: int = 1) -> Work:
    scan = octlayers.read(data / DUKE_VOLUME)
    return partial(
        octlayers.segment, scan.replace(array=np.tile(scan.data, (times, 1, 1))), model, "cpu"
    )


def one_bscan(data: Path) -> Work:
    return partial(octlayers.segment, octlayers.read(data / DUKE_VOLUME).select([30]), None, "cpu")


def correction(data: Path) -> Work:
    scan = octlayers.read(data / DUKE_VOLUME)
    result = octlayers.segment(scan)
    place = (30, result.names.index(INL_OPL), 300)
    return partial(octlayers.correct, scan, result, [(*place, result.boundaries[place] + 8)])


def circle(data: Path, plain: bool = False) -> Work:
    from plain_numpy import segment_circle

    scan = octlayers.read(data / "reference" / "circularScan.mat")
    model = octlayers.load_model(data / "reference" / "model2D.mat")
    return (
        partial(segment_circle, scan.data[0], model)
        if plain
        else partial(octlayers.segment, scan, model, "cpu")
    )


def command(data: Path) -> Work:
    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["segment", str(data / DUKE_VOLUME), "-o", f"{folder}/result.npz"]
            subprocess.run(
                [sys.executable, "-m", "octlayers", *arguments], check=True, capture_output=True
            )

    return work


def measured(prepare: Callable[[], Work], repeats: int) -> tuple[float, float, float]:
    """Median seconds, the unit's best, and the peak MB."""
    work = prepare()
    work()
    peak = max(peak_mb(), peak_mb(resource.RUSAGE_CHILDREN))
    units, times = [], []
    for _ in range(min(repeats, ROUNDS)):
        units.append(unit_seconds())
        times += [seconds(work) for _ in range(max(repeats // ROUNDS, 1))]
    return float(np.median(times)), min(units), peak


def stages(prepare: Callable[[], Work], bscans: int) -> list[float]:
    """Milliseconds of one thread per B-scan in each stage."""
    from pkgutil import resolve_name

    work, spent = prepare(), Counter[str]()
    work()

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            start, value = time.perf_counter(), function(*arguments)
            spent[stage] += time.perf_counter() - start  # type: ignore[assignment]
            return value

        return wrapper

    for stage, targets in STAGES.items():
        for owner, name in (target.rsplit(".", 1) for target in targets.split()):
            setattr(resolve_name(owner), name, timed(stage, getattr(resolve_name(owner), name)))
    work()
    return [spent[stage] * 1000 / bscans for stage in STAGES]


def scaling(data: Path, times: int) -> tuple[float, float]:
    """Seconds, and the peak MB beyond input and result."""
    work: Any = volume(data, "macula", times)
    octlayers.segment(work.args[0].select(range(8)))  # warms up
    start = time.perf_counter()
    result = work()
    elapsed = time.perf_counter() - start
    held = work.args[0].data.nbytes + sum(array.nbytes for array in result.bscan_arrays().values())
    return elapsed, peak_mb() - held / 1e6


def cost_of_fluid(data: Path) -> float:
    """A volume's time over that with the network's branch for fluid cut off. Needs ``onnx``."""
    import onnx

    from octlayers.training.quantise import with_quick_doubling

    scan, model = octlayers.read(data / DUKE_VOLUME), octlayers.load_model()
    network: Any = model.appearance
    cut = onnx.load_from_string(network.integer_onnx)
    del cut.graph.output[2]
    integers = with_quick_doubling(cut.SerializeToString())  # this also drops the unused nodes
    dry = replace(model, appearance=NetworkAppearance(b"", 8, network.os_rpe, integers))
    works = [partial(octlayers.segment, scan, one, "cpu") for one in (model, dry)]
    wet_s, dry_s = np.median([list(map(seconds, works)) for _ in range(8)][1:], axis=0)
    return float(wet_s / dry_s)


def main() -> None:
    data = data_folder(__doc__)
    jobs = {
        "Duke volume, macula": (partial(volume, data, "macula"), 5),
        "Duke volume, gaussian": (partial(volume, data, "gaussian"), 5),
        "One B-scan, macula": (partial(one_bscan, data), 30),
        "One correction": (partial(correction, data), 30),
        "Reference circle, model2D.mat": (partial(circle, data), 30),
        "The same in plain NumPy": (partial(circle, data, True), 1),
        "octlayers segment, whole process": (partial(command, data), 5),
    }
    figures = {name: in_own_process(measured, *job) for name, job in jobs.items()}
    rows = [
        [name, f"{spent:.3f}", spent / unit, f"{unit:.3f}", round(peak)]
        for name, (spent, unit, peak) in figures.items()
    ]
    table("Time and memory", ["Work", "Seconds", "Units", "Unit (s)", "Peak MB"], rows)
    sizes = {
        "Duke volume, macula": 61,
        "Duke volume, gaussian": 61,
        "Reference circle, model2D.mat": 1,
    }
    rows = [[name, *in_own_process(stages, jobs[name][0], count)] for name, count in sizes.items()]
    table("Stages (ms per B-scan)", ["Work", *STAGES], rows)
    print(f"\nWith fluid, a volume takes {cost_of_fluid(data):.2f} times as long as without.")
    runs = {
        times: np.median([in_own_process(scaling, data, times) for _ in range(3)], axis=0)
        for times in (1, 10)
    }
    table(
        "Scaling",
        ["B-scans", "Seconds", "MB beyond input and result"],
        [[61 * n, float(s), round(mb)] for n, (s, mb) in runs.items()],
    )


if __name__ == "__main__":
    main()
