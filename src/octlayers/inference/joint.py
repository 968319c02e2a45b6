"""The joint prior: infer a whole raster again, as one long B-scan under one shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from octlayers.analysis.fovea import bscan_positions, find_fovea, is_in_rows
from octlayers.compute.backend import Backend
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.calibrated import Values, calibrated_values
from octlayers.inference.evidence import weigh_evidence
from octlayers.inference.loop import Problem, run_loop
from octlayers.inference.membrane import carry_bm
from octlayers.inference.posterior import Inference, Posterior
from octlayers.inference.shape_update import ShapeUpdate
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band
from octlayers.model.model import Model
from octlayers.model.shape import Shape, node_fractions

JOINT = "joint"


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
    model: Model, result: Segmentation, alone: Sequence[Inference], device: Backend
) -> list[Values]:
    """Run the stages again, from the ``result`` and inferences that the B-scans gave ``alone``."""
    bands = [one.band for one in alone]
    evidence = weigh_evidence(model, bands, device)
    problem = _one_long_bscan(model, alone, evidence, _on_fovea(model, result, bands[0]), device)
    (whole,) = run_loop(problem, model.settings, device)
    return [calibrated_values(model, one, result.rows, False) for one in _split(whole, alone)]


def _on_fovea(model: Model, result: Segmentation, band: Band) -> Shape:
    """The joint prior at the segmented B-scans' nodes, centred on the fovea that they show."""
    fovea = find_fovea(result)
    if fovea is None or model.volume_prior is None:
        raise InputError("The joint prior needs the fovea, but none was found in this scan.")
    along = bscan_positions(result)
    along = along[result.segmented] - np.interp(fovea.bscan, np.arange(len(along)), along)
    across = node_fractions(len(band.nodes)) - (fovea.column + 0.5) / len(band.centre)
    return model.volume_prior.place(across * band.width_um * fovea.nasal_side, along)


def _one_long_bscan(
    model: Model, alone: Sequence[Inference], evidence: Evidence, shape: Shape, device: Backend
) -> Problem:
    """Lay the B-scans end to end, each starting from where it settled alone."""
    settled = np.stack([one.posterior.mean for one in alone])
    doubt = np.stack([one.posterior.start_variance for one in alone])
    evidence, _ = carry_bm(
        model, [one.band for one in alone], evidence, (settled, doubt), device.xp
    )
    _, boundaries, nodes, rows = evidence.log_weights.shape
    by_boundary = device.xp.ascontiguousarray(evidence.log_weights.transpose(1, 0, 2, 3))
    joined = Evidence(by_boundary.reshape(1, boundaries, -1, rows), evidence.usable.reshape(1, -1))
    zero_rows = np.repeat([float(one.band.zero_row) for one in alone], nodes)[None, :, None]
    means = np.vstack([one.posterior.mean for one in alone])[None]
    variances = np.vstack([one.posterior.variance for one in alone])[None]
    update = ShapeUpdate(shape, model.settings.inflation, device.xp)
    return Problem(joined, [JOINT], [update], zero_rows, (means, variances))


def _split(whole: Posterior, alone: Sequence[Inference]) -> list[Inference]:
    """Each B-scan's part. It keeps the spread of its first pass, which the calibration expects."""
    nodes, parts = len(alone[0].band.nodes), []
    for index, one in enumerate(alone):
        part = whole.at_nodes(slice(index * nodes, (index + 1) * nodes))
        part = replace(
            part, start_variance=one.posterior.start_variance, os_rpe=one.posterior.os_rpe
        )
        parts.append(Inference(one.band, part))
    return parts
