"""A circle's abnormality: how thin its nerve fibres are, whichever way round it was scanned."""

from __future__ import annotations

import numpy as np

from octlayers.analysis.circle_norm import norm_for
from octlayers.analysis.sectors import circle_degrees
from octlayers.core.boundaries import nerve_fibre_span
from octlayers.core.fibre_norm import on_points
from octlayers.core.segmentation import Segmentation
from octlayers.inference.stages.calibrated import Values
from octlayers.model.abnormality import on_edge
from octlayers.model.model import Model
from octlayers.model.shape import Placement


def with_circle_scores(result: Segmentation, model: Model) -> Segmentation:
    """The result with every circle scored, if it carries a norm for the nerve fibres."""
    if result.fibre_norm is None:
        return result
    bscans = np.flatnonzero(result.segmented).tolist()
    return result.with_bscans(
        {bscan: circle_scores(result, bscan, result.boundaries[bscan], model) for bscan in bscans}
    )


def circle_scores(
    result: Segmentation, bscan: int, curves: np.ndarray, model: Model | None
) -> Values:
    """The scores of one circle with these ``curves``. Only ``thickness_z`` needs the model."""
    values: Values = {"abnormality": np.nan, "abnormality_percentile": np.nan}
    norm, _ = norm_for(result)
    if norm is None or result.estimated_row_um:
        return values | {"thickness_z": np.nan}
    geometry, columns = result.fitted_geometry.select([bscan]), np.arange(curves.shape[1])
    degrees = circle_degrees(geometry, result.laterality, columns + 0.5)
    top, bottom = nerve_fibre_span(result.names)
    score = norm.thinning(on_points((curves[bottom] - curves[top]) * result.row_um, degrees))
    values = {"abnormality": score, "abnormality_percentile": norm.percentile(score)}
    if model is None or not model.norms_for(circle=True):
        return values

    rows = np.array([np.interp(result.nodes, columns, curve) for curve in curves]).T
    edges = result.settings.get("os_rpe", ""), model.settings.os_rpe_of_norms
    heights = on_edge(rows * result.row_um / model.frame.axial_um, result.names, *edges)
    turns = np.interp(result.nodes, columns, degrees) / 360 % 1
    layers = model.norms_for(circle=True)[0]
    placed = layers.place(turns, layers.width_um, Placement())
    return values | {"thickness_z": placed.z_scores(np.diff(heights, axis=1)).T}
