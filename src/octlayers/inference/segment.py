"""Segment a scan."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from octlayers.compute.backend import Backend
from octlayers.compute.devices import run_on
from octlayers.compute.threads import single_threaded_blas
from octlayers.core.errors import InputError
from octlayers.core.progress import Progress, part
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.spacing import TYPICAL_AXIAL_UM, TYPICAL_LATERAL_UM, working_spacing
from octlayers.core.version import __version__
from octlayers.inference.circle_scores import with_circle_scores
from octlayers.inference.correction.points import carry_over
from octlayers.inference.edge import held_to_one_edge
from octlayers.inference.joint.raster import JOINT, Alone, check_joint, infer_jointly
from octlayers.inference.notes import notes
from octlayers.inference.preflight.orientation import (
    check_axes,
    check_orientation,
    fitness_of,
    is_doubtful,
)
from octlayers.inference.preflight.viewing import CLEAR, can_be_judged, find_view, has_odd_thickness
from octlayers.inference.ran_on import network_note, stage_devices
from octlayers.inference.stages.calibrated import Values
from octlayers.inference.stages.run import infer_scan
from octlayers.model.loading import ModelLike, load_model
from octlayers.model.model import Model
from octlayers.model.view import AS_IT_IS, View

PRIORS = ("bscan", JOINT)
_LIKELY_BSCANS_PER_COLUMN = 2  # no device takes more, so the axes are then in doubt
_MANY_BSCANS = 100  # with more, one look ahead costs nothing beside a run in vain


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
        An earlier result for this scan, whose corrections and fovea are kept.

    Raises
    ------
    InputError
        If the model does not fit the scan, the retina is upside down or on its side, or
        the "cuda" back end fails.
    """
    if not isinstance(scan, Scan):
        raise InputError("segment takes a Scan: use octlayers.read(path) or octlayers.Scan(array).")
    if prior not in PRIORS:
        raise InputError(f"The prior must be bscan or joint, not {prior!r}.")
    count = len(scan.data)
    chosen = list(range(count)) if bscans is None else sorted({int(index) for index in bscans})
    if not chosen or chosen[0] < 0 or chosen[-1] >= count:
        raise InputError(f"Choose B-scans from 0 to {count - 1}.")
    loaded = load_model(model)

    def work(device: Backend, report: Progress) -> Segmentation:
        return _segment_on(scan, loaded, device, chosen, prior, report)

    with single_threaded_blas():
        result, device_note = run_on(backend, work, part(progress))
    device_note = device_note or network_note(result.settings["devices"])
    if device_note and backend == "cuda":
        warnings.warn(device_note, stacklevel=2)
    result = with_circle_scores(result, loaded)
    if previous is not None:
        result = carry_over(scan, result, previous, loaded)
    return result.replace(notes=(*notes(scan, loaded, result), *filter(None, [device_note])))


def warm_up(model: ModelLike = None, backend: str = "auto") -> None:
    """Load a model and compile its kernels, so that the first real scan does not wait."""
    loaded = load_model(model)
    image = np.random.default_rng(0).integers(0, 255, (160, 96), np.uint8)
    pattern = "line" if loaded.priors_for(circle=False) else "circle"
    scan = Scan(image, (None, TYPICAL_AXIAL_UM, TYPICAL_LATERAL_UM), pattern=pattern)
    with single_threaded_blas():
        run_on(backend, lambda device, _: list(infer_scan(scan, loaded, [0], device)), part(None))


def _segment_on(
    scan: Scan, model: Model, device: Backend, bscans: list[int], prior: str, progress: Progress
) -> Segmentation:
    """Segment a scan through the view that suits it, without a search if it needs none."""
    if prior == JOINT:
        check_joint(scan, model, bscans)
    progress(0.0)
    report = part(progress, 0, 0.5) if prior == JOINT else progress
    looks_first = math.isnan(scan.spacing_um[1]) or len(bscans) > _MANY_BSCANS
    view = _view_of(scan, model) if looks_first else AS_IT_IS
    run = _run(scan, model, view, device, bscans, prior, report)
    if not looks_first and _is_suspect(run) and (view := _view_of(scan, model)) != AS_IT_IS:
        run = _run(scan, model, view, device, bscans, prior, lambda _: report(1.0))
    check_orientation(scan, model, bscans, run.fitness)
    if prior == JOINT:
        held = model.following(run.result.settings["os_rpe"])
        rest = part(progress, 0.5)
        for index, values in infer_jointly(scan, held, view, run.result, run.alone, device, rest):
            _store(run.result, index, values)
    return run.result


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
    model = held_to_one_edge(scan, model, view)
    result, fitness, alone = None, [], []
    for index, inference, values in infer_scan(scan, model, bscans, device, view):
        if result is None:
            held = model.following(inference.posterior.os_rpe)
            result = _through(view, _blank(scan, held, inference.band.nodes, device, prior))
        _store(result, index, values)
        fitness.append(fitness_of(model, inference))
        if prior == JOINT:
            alone.append(Alone.of(index, inference))
        progress(len(fitness) / len(bscans))
    assert result is not None
    return _Run(result, fitness, alone)


def _is_suspect(run: _Run) -> bool:
    """Whether a result suggests that the scan should be looked at in another way."""
    shown = run.result.has_retina[run.result.segmented].mean()
    return shown < CLEAR or is_doubtful(run.fitness) or has_odd_thickness(run.result)


def _view_of(scan: Scan, model: Model) -> View:
    """Raises ``InputError`` at once if the retina shows only when the axes are changed."""
    if not can_be_judged(model):
        return AS_IT_IS
    bscans, _, columns = scan.data.shape
    if bscans > _LIKELY_BSCANS_PER_COLUMN * columns:
        check_axes(scan)
    sighting = find_view(scan)
    if sighting.retina < CLEAR:
        check_orientation(scan, load_model(), [bscans // 2], [sighting.retina])
        check_axes(scan)
    return sighting.view


def _through(view: View, result: Segmentation) -> Segmentation:
    """Record the view. A spacing that the retina contradicts is dropped, so nothing is measured."""
    if view == AS_IT_IS:
        return result
    settings, spacing = {**result.settings, "view": asdict(view)}, result.spacing_um
    if view.axial_um is not None:
        spacing = (spacing[0], math.nan, math.nan)
    axial, lateral = working_spacing(view.shape_within(result.scan_shape), spacing)
    settings["spacing_um"] = [None, view.axial_um or axial, lateral]
    return result.replace(settings=settings, spacing_um=spacing)


def _blank(
    scan: Scan, model: Model, nodes: np.ndarray, device: Backend, prior: str
) -> Segmentation:
    calibration, circle = model.calibration_or_raw, model.sees_circle(scan)
    return Segmentation.blank(
        model.names,
        scan.data.shape,
        nodes,
        spacing_um=scan.spacing_um,
        laterality=scan.laterality,
        pattern="circle" if circle else scan.pattern,
        positions_um=scan.positions_um,
        first_bscan=scan.first_bscan,
        geometry=scan.geometry,
        fibre_norm=model.fibre_norm if circle else None,
        error_model={
            name: getattr(calibration, name).tolist()
            for name in ("correlation", "lengths_um", "shared")
        },
        scan_fingerprint=scan.fingerprint(),
        model_name=model.name,
        model_checksum=model.checksum,
        settings={
            **asdict(model.settings),
            "prior": prior,
            "backend": device.name,
            "devices": stage_devices(model, device),
            "spacing_um": [None, *working_spacing(scan.data.shape, scan.spacing_um)],
        },
        version=__version__,
    )


def _store(result: Segmentation, index: int, values: Values) -> None:
    for name, value in values.items():
        getattr(result, name)[index] = value
