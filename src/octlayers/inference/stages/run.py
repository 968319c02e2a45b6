"""The method from end to end: five stages, in the paper's order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from octlayers.compute.backend import Backend
from octlayers.compute.cpu import CPU
from octlayers.core.scan import Scan
from octlayers.inference.stages.calibrated import Values, calibrated_values
from octlayers.inference.stages.choice import choose_priors
from octlayers.inference.stages.evidence import weigh_evidence
from octlayers.inference.stages.loop import run_loop
from octlayers.inference.stages.posterior import Inference
from octlayers.model.band import Band, Frame
from octlayers.model.model import Model
from octlayers.model.view import AS_IT_IS, View

Finished = tuple[int, Inference, Values]  # a B-scan's index, its inference and its result values

# A generous guess at what a B-scan takes on a GPU, before its band is known.
_BYTES_PER_CELL = 32  # per boundary, node and row: the evidence, its copies and two messages
_SCRATCH_BOUNDARIES = 2  # the kernel's scratch lines take as much as this many more boundaries
_TALL_BAND_ROWS = 400
_LEAST_NODES = 64


def run_stages(
    scan: Scan, model: Model, bscans: Sequence[int], device: Backend, view: View = AS_IT_IS
) -> list[Finished]:
    """Take one batch of B-scans from pixels to calibrated boundaries."""
    circle, rows = model.sees_circle(scan), scan.data.shape[1]

    bands = cut_bands(scan, model.frame, bscans, view)
    evidence = weigh_evidence(model, bands, device)
    problem = choose_priors(model, bands, evidence, circle, device)
    inferences = list(map(Inference, bands, run_loop(problem, model.settings, device)))
    values = [calibrated_values(model, inference, rows, circle) for inference in inferences]

    return list(zip(bscans, inferences, values, strict=True))


def cut_bands(scan: Scan, frame: Frame, bscans: Sequence[int], view: View = AS_IT_IS) -> list[Band]:
    """Stage 1: the retina of each B-scan, flattened and at the model's scale."""
    return [view.band(scan.data[index], scan.spacing_um, frame) for index in bscans]


def bytes_per_bscan(scan: Scan, model: Model) -> int:
    """What one B-scan may take on a GPU."""
    nodes = max(scan.data.shape[2] // model.frame.stride, _LEAST_NODES)
    cells = (len(model.names) + _SCRATCH_BOUNDARIES) * nodes * _TALL_BAND_ROWS
    return cells * _BYTES_PER_CELL


def infer_scan(
    scan: Scan, model: Model, bscans: Sequence[int], device: Backend = CPU, view: View = AS_IT_IS
) -> Iterator[Finished]:
    """Run the stages in batches that suit the device, holding few B-scans at a time."""

    def work(batch: range) -> list[Finished]:
        return run_stages(scan, model, [bscans[place] for place in batch], device, view)

    for finished in device.run_batches(work, len(bscans), bytes_per_bscan(scan, model)):
        yield from finished
