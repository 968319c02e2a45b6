"""Segment a scan."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import octlayers
from octlayers.analysis.fovea import bscan_positions, find_fovea
from octlayers.errors import InputError
from octlayers.inference.backend import CPU, Backend, select_backend
from octlayers.inference.bands import Inference, infer, infer_jointly
from octlayers.inference.report import bscan_values
from octlayers.inference.threads import single_threaded_blas
from octlayers.model.band import extract, working_spacing
from octlayers.model.calibration import Calibration
from octlayers.model.loading import ModelLike, load_model
from octlayers.model.model import Model
from octlayers.model.shape import node_fractions
from octlayers.orientation import check_orientation
from octlayers.progress import Progress, part
from octlayers.scan import Scan
from octlayers.segmentation import Segmentation

PRIORS = ("bscan", "joint")
NO_RETINA = "No usable retina"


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
        If the model does not fit the scan, or the retina is upside down or on its side.
    """
    if not isinstance(scan, Scan):
        raise InputError("segment takes a Scan: use octlayers.read(path) or octlayers.Scan(array).")
    if prior not in PRIORS:
        raise InputError(f"The prior must be bscan or joint, not {prior!r}.")
    count = len(scan.data)
    chosen = list(range(count)) if bscans is None else sorted({int(index) for index in bscans})
    if not chosen or chosen[0] < 0 or chosen[-1] >= count:
        raise InputError(f"Choose B-scans from 0 to {count - 1}.")
    loaded, device = load_model(model), select_backend(backend)
    with single_threaded_blas():
        try:
            result = _run(scan, loaded, device, chosen, prior, part(progress))
        except MemoryError:
            if device is CPU:
                raise
            if backend == "cuda":
                raise InputError("The GPU is out of memory. Use the cpu back end.") from None
            warnings.warn("The GPU ran out of memory, so the CPU takes over.", stacklevel=2)
            result = _run(scan, loaded, CPU, chosen, prior, part(progress))
    if previous is not None:
        from octlayers.correction import carry_over

        result = carry_over(scan, result, previous, loaded)
    return result.replace(notes=notes(scan, loaded, result))


def infer_scan(
    scan: Scan, model: Model, bscans: Sequence[int], device: Backend = CPU
) -> Iterator[tuple[int, Inference, dict[str, Any]]]:
    """Yield each B-scan's index, inference and result values, holding few at a time."""
    circle, (_, rows, columns) = model.sees_circle(scan), scan.data.shape

    def work(batch: range) -> list[tuple[int, Inference, dict[str, Any]]]:
        indices = [bscans[place] for place in batch]
        bands = [extract(scan.data[index], scan.spacing_um, model.frame) for index in indices]
        return [
            (index, one, bscan_values(model, one, rows, circle))
            for index, one in zip(indices, infer(model, bands, circle, device), strict=True)
        ]

    bytes_each = 32 * (len(model.names) + 2) * 400 * max(columns // model.frame.stride, 64)
    for batch in device.run_batches(work, len(bscans), bytes_each):
        yield from batch


def warm_up(model: ModelLike = None) -> None:
    """Load a model and compile its kernels, so that the first real scan does not wait."""
    loaded = load_model(model)
    image = np.random.default_rng(0).integers(0, 255, (160, 96), np.uint8)
    scan = Scan(image, (None, 3.87, 11.3), pattern="line" if loaded.priors_for(False) else "circle")
    with single_threaded_blas():
        list(infer_scan(scan, loaded, [0], select_backend("auto")))


def _run(
    scan: Scan, model: Model, device: Backend, bscans: list[int], prior: str, progress: Progress
) -> Segmentation:
    joint = prior == "joint"
    if joint and (model.volume_prior is None or scan.pattern != "raster" or len(bscans) < 3):
        raise InputError(
            "The joint prior needs a raster of three or more B-scans, and a model trained on "
            "macular rasters."
        )
    progress(0.0)
    result, kept, fitness = None, [], []
    for index, inference, values in infer_scan(scan, model, bscans, device):
        if result is None:
            result = _blank(scan, model, inference.band.nodes, device, prior)
        _store(result, index, values)
        fitness.append(model.appearance.fitness(inference))
        kept += [inference] * joint
        progress(len(fitness) / len(bscans) * (0.5 if joint else 1))
    assert result is not None
    check_orientation(scan, model, bscans, fitness)
    if joint:
        for index, inference in zip(bscans, _jointly(result, model, kept, device), strict=True):
            _store(result, index, bscan_values(model, inference, result.rows, False))
        progress(1.0)
    return result


def _jointly(
    result: Segmentation, model: Model, alone: list[Inference], device: Backend
) -> list[Inference]:
    """Lay the joint prior on the fovea that the separate B-scans show, and infer again."""
    fovea, band = find_fovea(result), alone[0].band
    if fovea is None or model.volume_prior is None:
        raise InputError("The joint prior needs the fovea, but none was found in this scan.")
    along = bscan_positions(result)
    along = along[result.segmented] - np.interp(fovea.bscan, np.arange(len(along)), along)
    across = node_fractions(len(band.nodes)) - (fovea.column + 0.5) / len(band.centre)
    shape = model.volume_prior.place(across * band.width_um * fovea.nasal_side, along)
    return infer_jointly(model, alone, shape, device)


def _blank(
    scan: Scan, model: Model, nodes: np.ndarray, device: Backend, prior: str
) -> Segmentation:
    calibration = model.calibration or Calibration.raw(len(model.names))
    return Segmentation.blank(
        model.names,
        scan.data.shape,
        nodes,
        spacing_um=scan.spacing_um,
        laterality=scan.laterality,
        pattern="circle" if model.sees_circle(scan) else scan.pattern,
        positions_um=scan.positions_um,
        first_bscan=scan.first_bscan,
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
            "spacing_um": [None, *working_spacing(scan.data.shape, scan.spacing_um)],
        },
        version=octlayers.__version__,
    )


def _store(result: Segmentation, index: int, values: dict[str, Any]) -> None:
    for name, value in values.items():
        getattr(result, name)[index] = value


def notes(scan: Scan, model: Model, result: Segmentation) -> tuple[str, ...]:
    """What was assumed, and where there are no boundaries."""
    found = scan.spacing_warnings()
    assumed = working_spacing(scan.data.shape, scan.spacing_um)
    for axis, given, used in zip(("axial", "lateral"), scan.spacing_um[1:], assumed, strict=True):
        if math.isnan(given):
            found.append(f"The {axis} spacing is unknown; {used:.3g} µm was assumed.")
    if model.calibration is None:
        found.append("This model is not calibrated, so its error bars are too narrow.")
    missing = np.isnan(result.boundaries[:, 0])[result.segmented]
    if missing.any():
        found.append(
            f"{NO_RETINA} in {missing.sum():,} of {missing.size:,} A-scans, on "
            f"{missing.any(axis=1).sum()} of {len(missing)} B-scans (optic disc, cut off, "
            "mirrored or blank): the boundaries are NaN there."
        )
    return tuple(found)
