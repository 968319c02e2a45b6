"""The joint prior: infer a whole raster again, as one long B-scan under one shape.

A raster may hold hundreds of B-scans, so little is kept of each: bands are cut again when they
are needed, the evidence waits in a file, and the prior's modes are never spread over all points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from octlayers.analysis.fovea import bscan_positions, find_fovea, is_in_rows
from octlayers.compute.backend import Backend
from octlayers.compute.threads import parallel_map
from octlayers.core.errors import InputError
from octlayers.core.progress import Progress, part
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.joint.spool import Feeder, Spool
from octlayers.inference.stages.bands import bytes_per_bscan, cut_bands
from octlayers.inference.stages.calibrated import Values, calibrated_values
from octlayers.inference.stages.evidence import weigh_evidence
from octlayers.inference.stages.loop import Problem, run_loop
from octlayers.inference.stages.membrane import carry_bm
from octlayers.inference.stages.posterior import Inference, Posterior
from octlayers.inference.stages.shape_update import ShapeUpdate
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band
from octlayers.model.model import Model
from octlayers.model.raster_shape import RasterShape
from octlayers.model.shape import node_fractions
from octlayers.model.view import View

JOINT = "joint"
_WEIGHED, _SETTLED = 0.5, 0.8  # the progress at the start and the end of the loop


class Alone(NamedTuple):
    """What the joint prior needs of a B-scan that was segmented alone."""

    bscan: int
    zero_row: int
    mean: np.ndarray
    variance: np.ndarray
    start_variance: np.ndarray
    os_rpe: str
    cyst_rows: np.ndarray

    @classmethod
    def of(cls, bscan: int, inference: Inference) -> Alone:
        posterior = inference.posterior
        # Copies, since a view would keep all of the loop's statistics.
        moments = posterior.mean.copy(), posterior.variance.copy(), posterior.start_variance.copy()
        return cls(bscan, inference.band.zero_row, *moments, posterior.os_rpe, posterior.cyst_rows)


def check_joint(scan: Scan, model: Model, bscans: Sequence[int]) -> None:
    """Raise ``InputError`` unless the joint prior can be laid on these B-scans."""
    if model.volume_prior is None or scan.pattern != "raster" or len(bscans) < 3:
        raise InputError(
            "The joint prior needs a raster of three or more B-scans, and a model trained on "
            "macular rasters."
        )
    if not is_in_rows(scan.geometry):
        raise InputError(
            "The joint prior needs horizontal B-scans that follow one another, and start and end "
            "in line. These are vertical, tilted or out of order: use --prior bscan."
        )


def infer_jointly(
    scan: Scan,
    model: Model,
    view: View,
    result: Segmentation,
    alone: Sequence[Alone],
    device: Backend,
    progress: Progress,
) -> Iterator[tuple[int, Values]]:
    """Run the stages again, from the ``result`` that the B-scans gave ``alone``."""

    def cut(some: Sequence[Alone]) -> list[Band]:
        return cut_bands(scan, model.frame, [one.bscan for one in some], view)

    shape = _on_fovea(model, result, *cut(alone[:1]))
    with closing(Spool()) as spool:
        usable = []
        for log_weights, own in _weighed(model, cut, alone, device, bytes_per_bscan(scan, model)):
            spool.append(log_weights)
            usable.append(own)
            progress(_WEIGHED * len(usable) / len(alone))
        evidence = Evidence(spool, np.concatenate(usable)[None])
        whole = _settle(model, shape, evidence, alone, Feeder(device, lambda: progress(_WEIGHED)))

    def finish(place: int) -> Values:
        one, nodes = alone[place], len(alone[place].mean)
        own = whole.at_nodes(slice(place * nodes, (place + 1) * nodes))
        # It keeps the spread of its first pass, which the calibration expects.
        own = replace(
            own, start_variance=one.start_variance, os_rpe=one.os_rpe, cyst_rows=one.cyst_rows
        )
        return calibrated_values(model, Inference(cut([one])[0], own), result.rows, False)

    for place, values in enumerate(parallel_map(finish, range(len(alone)))):
        yield alone[place].bscan, values
        part(progress, _SETTLED)((place + 1) / len(alone))


def _on_fovea(model: Model, result: Segmentation, band: Band) -> RasterShape:
    """The joint prior at the segmented B-scans' nodes, centred on the fovea that they show."""
    fovea = find_fovea(result)
    if fovea is None or model.volume_prior is None:
        raise InputError("The joint prior needs the fovea, but none was found in this scan.")
    along = bscan_positions(result)
    along = along[result.segmented] - np.interp(fovea.bscan, np.arange(len(along)), along)
    across = node_fractions(len(band.nodes)) - (fovea.column + 0.5) / len(band.centre)
    return RasterShape.place(model.volume_prior, across * band.width_um * fovea.nasal_side, along)


def _weighed(
    model: Model,
    cut: Callable[[Sequence[Alone]], list[Band]],
    alone: Sequence[Alone],
    device: Backend,
    bytes_each: int,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each B-scan's log-weights and usable nodes, on the host."""

    def work(batch: range) -> list[tuple[np.ndarray, np.ndarray]]:
        some = alone[batch.start : batch.stop]
        bands = cut(some)
        start = np.stack([one.mean for one in some]), np.stack([one.start_variance for one in some])
        found, _ = carry_bm(model, bands, weigh_evidence(model, bands, device), start, device.xp)
        return list(zip(device.to_host(found.log_weights), found.usable, strict=True))

    for batch in device.run_batches(work, len(alone), bytes_each):
        yield from batch


def _settle(
    model: Model, shape: RasterShape, evidence: Evidence, alone: Sequence[Alone], feeder: Feeder
) -> Posterior:
    """Run the loop on the B-scans laid end to end, each starting from where it settled alone."""
    zero_rows = np.repeat([float(one.zero_row) for one in alone], len(alone[0].mean))
    means = np.vstack([one.mean for one in alone])[None]
    variances = np.vstack([one.variance for one in alone])[None]
    update = ShapeUpdate(shape, model.settings.inflation)
    problem = Problem(evidence, [JOINT], [update], zero_rows[None, :, None], (means, variances))
    return run_loop(problem, model.settings, feeder)[0]
