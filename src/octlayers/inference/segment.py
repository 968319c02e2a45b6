"""Segment a scan: find how to look at the picture, then run the method's five stages.

``segment`` is the way in, and ``run_stages`` is the method itself, in the paper's order.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from octlayers.compute.backend import Backend
from octlayers.compute.cpu import CPU
from octlayers.compute.devices import run_on
from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import DeviceWarning, InputError
from octlayers.core.fluid import Fluid
from octlayers.core.progress import Progress, part
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.spacing import TYPICAL_AXIAL_UM, TYPICAL_LATERAL_UM
from octlayers.inference import assembly
from octlayers.inference.carry_over import Inheritance
from octlayers.inference.joint.raster import JOINT, Alone, check_joint, infer_jointly
from octlayers.inference.notes import notes
from octlayers.inference.preflight import search
from octlayers.inference.preflight.orientation import check_orientation, fitness_of
from octlayers.inference.ran_on import network_note
from octlayers.inference.stages.bands import bytes_per_bscan, cut_bands
from octlayers.inference.stages.calibrated import Values, calibrated_values
from octlayers.inference.stages.choice import choose_priors
from octlayers.inference.stages.evidence import weigh_evidence
from octlayers.inference.stages.fluid_patch import fluid_patch
from octlayers.inference.stages.loop import run_loop
from octlayers.inference.stages.posterior import Inference
from octlayers.model.loading import ModelLike, load_model
from octlayers.model.model import Model
from octlayers.model.view import AS_IT_IS, View

PRIORS = ("bscan", JOINT)
Finished = tuple[int, Inference, Values]  # a B-scan's index, its inference and its result values


def segment(
    scan: Scan,
    model: ModelLike = None,
    backend: str = "auto",
    progress: Progress | None = None,
    *,
    bscans: Sequence[int] | None = None,
    prior: str = "bscan",
    previous: Segmentation | None = None,
) -> Segmentation:
    """Find the layer boundaries and their uncertainty.

    Parameters
    ----------
    model
        A ``Model``, or anything that ``load_model`` takes. None is the default model.
    backend : {"auto", "cpu", "cuda"}
        If the GPU fails, "auto" starts again on the CPU with a note, and "cuda" raises. The
        result's ``settings["devices"]`` says where each stage ran.
    progress
        Called with the fraction done. Raise from it to cancel.
    bscans
        Segment only these; the others stay NaN, or as they are in ``previous``.
    prior : {"bscan", "joint"}
        One shape prior per B-scan, or the joint prior over a whole raster.
    previous
        An earlier result for this scan. Its ``edits`` are kept, and so are the options with which
        its scan was read. Only an option that is newly given with ``scan`` overrules them.

    Raises
    ------
    InputError
        If the model does not fit the scan, the retina is upside down or on its side, or
        the "cuda" back end fails.
    """
    chosen, loaded = _checked_bscans(scan, bscans, prior), load_model(model)
    inheritance = previous and Inheritance.of(previous, scan, loaded)
    scan = inheritance.scan if inheritance else scan

    def work(device: Backend, report: Progress) -> Segmentation:
        return _segment_on(scan, loaded, device, chosen, prior, report)

    with single_threaded_blas():
        result, device_note = run_on(backend, work, part(progress))
    device_note = device_note or network_note(result.settings["devices"])
    if device_note and backend == "cuda":
        warnings.warn(device_note, DeviceWarning, stacklevel=2)
    if inheritance:
        result = inheritance.given_to(result, loaded)
    return result.replace(notes=(*notes(scan, loaded, result), *filter(None, [device_note])))


def run_stages(
    scan: Scan, model: Model, bscans: Sequence[int], device: Backend, view: View = AS_IT_IS
) -> list[Finished]:
    """Take one batch of B-scans from pixels to calibrated boundaries."""
    circle, rows = model.sees_circle(scan), scan.data.shape[1]

    bands = cut_bands(scan, model.frame, bscans, view)
    evidence = weigh_evidence(model, bands, device)
    problem = choose_priors(model, bands, evidence, circle, device)
    posteriors = run_loop(problem, model.settings, device)
    fluid = [fluid_patch(band, evidence, number, rows) for number, band in enumerate(bands)]
    inferences = list(map(Inference, bands, posteriors, fluid))
    values = [calibrated_values(model, inference, rows, circle) for inference in inferences]

    return list(zip(bscans, inferences, values, strict=True))


def infer_scan(
    scan: Scan, model: Model, bscans: Sequence[int], device: Backend = CPU, view: View = AS_IT_IS
) -> Iterator[Finished]:
    """Run the stages in batches that suit the device, holding few B-scans at a time."""

    def work(batch: range) -> list[Finished]:
        return run_stages(scan, model, [bscans[place] for place in batch], device, view)

    for finished in device.run_batches(work, len(bscans), bytes_per_bscan(scan, model)):
        yield from finished


def warm_up(model: ModelLike = None, backend: str = "auto") -> None:
    """Load a model and compile its kernels, so that the first real scan does not wait."""
    loaded = load_model(model)
    image = np.random.default_rng(0).integers(0, 255, (160, 96), np.uint8)
    pattern = "line" if loaded.priors_for(circle=False) else "circle"
    scan = Scan(image, (None, TYPICAL_AXIAL_UM, TYPICAL_LATERAL_UM), pattern=pattern)
    with single_threaded_blas():
        run_on(backend, lambda device, _: list(infer_scan(scan, loaded, [0], device)), part(None))


def _checked_bscans(scan: Scan, bscans: Sequence[int] | None, prior: str) -> list[int]:
    if not isinstance(scan, Scan):
        raise InputError("segment takes a Scan: use octlayers.read(path) or octlayers.Scan(array).")
    if prior not in PRIORS:
        raise InputError(f"The prior must be bscan or joint, not {prior!r}.")
    count = len(scan.data)
    chosen = list(range(count)) if bscans is None else sorted({int(index) for index in bscans})
    if not chosen or chosen[0] < 0 or chosen[-1] >= count:
        raise InputError(f"Choose B-scans from 0 to {count - 1}.")
    return chosen


def _segment_on(
    scan: Scan, model: Model, device: Backend, bscans: list[int], prior: str, progress: Progress
) -> Segmentation:
    """Most scans need no search for a view, so it waits until a first run looks wrong."""
    if prior == JOINT:
        check_joint(scan, model, bscans)
    progress(0.0)
    report = part(progress, 0, 0.5) if prior == JOINT else progress

    searches_first = search.is_worth_it_first(scan, bscans)
    view = search.view_of(scan, model, _fitness) if searches_first else AS_IT_IS
    run = _run(scan, model, view, device, bscans, prior, report)
    if not searches_first and search.is_suspect(run.result, run.fitness):
        view = search.view_of(scan, model, _fitness)
        if view != AS_IT_IS:
            run = _run(scan, model, view, device, bscans, prior, lambda _: report(1.0))
    check_orientation(scan, model, bscans, run.fitness, _fitness)

    if prior == JOINT:
        held = model.as_for(run.result.settings)
        rest = part(progress, 0.5)
        for index, values in infer_jointly(scan, held, view, run.result, run.alone, device, rest):
            assembly.store(run.result, index, values)
    return assembly.finished(run.result)


class _Run(NamedTuple):
    """The B-scans, each segmented alone. ``alone`` is kept for the joint prior only."""

    result: Segmentation
    fitness: list[float]
    alone: list[Alone]


def _run(
    scan: Scan,
    model: Model,
    view: View,
    device: Backend,
    bscans: list[int],
    prior: str,
    progress: Progress,
) -> _Run:
    model = model.for_scan(view.shape_within(scan.data.shape)[0], view.spacing_of(scan))
    result, fitness, alone, patches = None, [], [], {}
    for index, inference, values in infer_scan(scan, model, bscans, device, view):
        if result is None:
            held = model.following(inference.posterior.os_rpe)
            result = assembly.blank(scan, held, view, inference.band.nodes, device, prior)
        assembly.store(result, index, values)
        patches[index] = inference.fluid
        fitness.append(fitness_of(model, inference))
        if prior == JOINT:
            alone.append(Alone.of(index, inference))
        progress(len(fitness) / len(bscans))
    assert result is not None
    if model.finds_fluid:
        result = result.replace(fluid=Fluid({}, model.fluid_margins).with_patches(patches))
    return _Run(result, fitness, alone)


def _fitness(scan: Scan, model: Model) -> float:
    """How much a scan's first B-scan looks like an upright retina, from 0 to 1."""
    ((_, inference, _),) = run_stages(scan, model, [0], CPU)
    return fitness_of(model, inference)
