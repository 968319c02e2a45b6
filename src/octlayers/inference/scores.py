"""A stored result's abnormality, worked out from its boundaries and its facts as they are now.

A line is compared with the model's healthy layers. A circle is scored by how thin its nerve fibres
are, against the norm that the result carries.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from octlayers.analysis.circle_norm import norm_for
from octlayers.analysis.sectors import circle_degrees
from octlayers.core.boundaries import nerve_fibre_span
from octlayers.core.fibre_norm import on_points
from octlayers.core.notes import Code, Note, has, without
from octlayers.core.segmentation import Segmentation
from octlayers.inference.stages.calibrated import Values
from octlayers.model.abnormality import abnormality, on_edge, percentile, why_unscored
from octlayers.model.loading import model_at_hand
from octlayers.model.model import Model
from octlayers.model.shape import Placement
from octlayers.model.view import View

_UNSCORED = {"abnormality": np.nan, "abnormality_percentile": np.nan, "thickness_z": np.nan}
_ON_SCORES = (
    Code.ABNORMALITY_LAPSED,
    Code.ABNORMALITY_WITHOUT_SCALE,
    Code.ABNORMALITY_OF_OTHER_DEVICE,
    Code.ABNORMALITY_OF_PROPORTIONS,
)


def rescored(result: Segmentation, bscans: Iterable[int], was_circle: bool) -> Segmentation:
    """The result with new scores for some B-scans, whose facts have changed.

    Only the model that segmented it can give a line's. Without that model, the scores stay while
    the spacing is about the one that they were made for, and otherwise become NaN.
    """
    model, is_circle = model_at_hand(result.model_name, result.model_checksum), _is_circle(result)
    if is_circle != was_circle:
        result = result.replace(fibre_norm=model.fibre_norm if model and is_circle else None)
    notes = (*without(result.notes, *_ON_SCORES), *score_notes(result, model))
    if model is None and result.fibre_norm is None:
        if is_circle == was_circle and not has(notes, Code.SPACING_CHANGED):
            return result
        notes += (Note(Code.ABNORMALITY_LAPSED),)

    def scored(bscan: int, values: Values) -> Values:
        new = scores(result, bscan, values["boundaries"], model)
        return values | {name: np.full_like(values[name], new[name]) for name in new}

    now = {bscan: scored(bscan, result.bscan_values(bscan)) for bscan in bscans}
    uncorrected = {
        bscan: scored(bscan, dict(values)) if bscan in now else values
        for bscan, values in result.uncorrected.items()
    }
    return result.with_bscans(now).replace(uncorrected=uncorrected, notes=notes)


def scores(result: Segmentation, bscan: int, curves: np.ndarray, model: Model | None) -> Values:
    """The scores of one B-scan if it had these (boundaries, columns) ``curves``, or NaN."""
    if not np.isfinite(curves).any():
        return _UNSCORED
    if result.fibre_norm:
        return _fibre_scores(result, bscan, curves, model)
    if model is None:
        return _UNSCORED
    # A line's layers mean nothing if they were found under a circle's prior, or the reverse.
    others = [prior.name for prior in model.priors_for(circle=not _is_circle(result))]
    return _UNSCORED if result.priors[bscan] in others else _layer_scores(result, curves, model)


def score_notes(result: Segmentation, model: Model | None) -> list[Note]:
    """Why a result has no abnormality, or what its abnormality cannot see."""
    circle = _is_circle(result)
    if model is None or not model.norms_for(circle) or not result.has_retina.any():
        return []
    model = _for_result(model, result)
    if reason := why_unscored(model, circle):
        return [Note(reason)]
    is_rescaled = model.settings.depth_unknown and model.settings.scores_lesions
    return [Note(Code.ABNORMALITY_OF_PROPORTIONS)] if is_rescaled else []


def _for_result(model: Model, result: Segmentation) -> Model:
    rows = View.of_result(result.settings).shape_within(result.scan_shape)[0]
    return model.for_scan(rows, result.spacing_um)


def _layer_scores(result: Segmentation, curves: np.ndarray, model: Model) -> Values:
    model = _for_result(model, result)
    heights, circle = _heights(result, curves, model), _is_circle(result)
    shown = np.isfinite(heights).all(axis=1)
    width_um = View.of_result(result.settings).shape_within(curves.shape)[1] * result.column_um
    score, z_scores = abnormality(model, np.nan_to_num(heights), shown, width_um, circle)
    return {
        "abnormality": score,
        "abnormality_percentile": np.nan if circle else percentile(model, score),
        "thickness_z": np.where(shown, z_scores.T, np.nan),
    }


def _fibre_scores(
    result: Segmentation, bscan: int, curves: np.ndarray, model: Model | None
) -> Values:
    """Only ``thickness_z`` needs the model. A scale that the retina told cannot judge it."""
    norm, _ = norm_for(result)
    if norm is None or (result.estimated_row_um and not result.has_scale):
        return _UNSCORED
    if model and why_unscored(_for_result(model, result), circle=True):
        return _UNSCORED
    geometry, columns = result.fitted_geometry.select([bscan]), np.arange(curves.shape[1])
    degrees = circle_degrees(geometry, result.laterality, columns + 0.5)
    top, bottom = nerve_fibre_span(result.names)
    score = norm.thinning(on_points((curves[bottom] - curves[top]) * result.row_um, degrees))
    values = _UNSCORED | {"abnormality": score, "abnormality_percentile": norm.percentile(score)}
    if model is None or not model.norms_for(circle=True):
        return values
    turns = np.interp(result.nodes, columns, degrees) / 360 % 1
    layers = model.norms_for(circle=True)[0]
    placed = layers.place(turns, layers.width_um, Placement())
    thickness = np.diff(_heights(result, curves, model), axis=1)
    return values | {"thickness_z": placed.z_scores(thickness).T}


def _heights(result: Segmentation, curves: np.ndarray, model: Model) -> np.ndarray:
    """The curves as the model's norms take them: at the nodes, in its rows, on its edge."""
    columns = np.arange(curves.shape[1])
    rows = np.array([np.interp(result.nodes, columns, curve) for curve in curves]).T
    edges = result.settings.get("os_rpe", ""), model.settings.os_rpe_of_norms
    return on_edge(rows * result.row_um / model.frame.axial_um, result.names, *edges)


def _is_circle(result: Segmentation) -> bool:
    return result.pattern == "circle"
