"""Stage 5: turn a posterior into calibrated values of a result, in the scan's own pixels."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.ndimage import binary_propagation, find_objects, label
from scipy.sparse import csr_array

from octlayers.core.segmentation import MISSING_UM, TERMS
from octlayers.inference.stages.error_features import predicted_errors
from octlayers.inference.stages.posterior import Inference
from octlayers.model.abnormality import SCORED_UM, abnormality, on_edge, percentile
from octlayers.model.band import Band
from octlayers.model.model import Model
from octlayers.model.shape import interpolate, node_fractions
from octlayers.model.splines import spline_weights

Values = dict[str, Any]  # one B-scan's entry in each of ``Segmentation.bscan_arrays``

BRIDGED_UM = 700.0  # a gap up to this long, with retina on both sides, is bridged
_ISLAND_UM = 450.0  # and a shorter stretch of retina between longer gaps is dropped
# A longer gap is bridged if its mean probability of retina is this high. Discs have less.
_BRIDGED_LESION_UM, _MAY_BE_LESION = 2000.0, 0.15
_END_SHARE = 0.2  # of a B-scan's width
_OUTER_WEIGHT = 0.1  # of points beyond a line's central 6 mm, where few labels are
_WITHIN_ROW_VARIANCE = 1 / 12  # quantiles take a row's mass as spread evenly across it


def shown_nodes(model: Model, inference: Inference, rows: int) -> np.ndarray:
    """The nodes that get boundaries: retina within the image, and short gaps in it."""
    band, posterior = inference.band, inference.posterior
    if model.appearance.declines(posterior.usable, posterior.terms["data"], model.settings):
        return np.zeros(len(band.nodes), bool)
    centre = np.interp(band.nodes, np.arange(len(band.centre)), band.centre)
    top, bottom = (centre + posterior.mean[:, index] * band.row_step for index in (0, -1))
    overhang = 0.5 + model.settings.overhang * band.row_step
    inside = (top > -overhang) & (bottom < rows - 1 + overhang)
    node_um = band.width_um / len(band.nodes)
    usable = _shows_retina(posterior.usable, model.settings.sure_of_retina) & inside
    if usable.all():
        return usable
    shown, knows_lesions = usable.copy(), model.settings.sure_of_retina > 0.5
    for run in runs(~usable):
        if run.start > 0 and run.stop < len(shown):
            length_um = (run.stop - run.start) * node_um
            may_be_lesion = knows_lesions and posterior.usable[run].mean() > _MAY_BE_LESION
            shown[run] = length_um <= (_BRIDGED_LESION_UM if may_be_lesion else BRIDGED_UM)
    for run in runs(shown):
        enough = usable[run].sum() * node_um >= min(_ISLAND_UM, band.width_um / 2)
        shown[run] = enough and usable[run].mean() >= 0.5
    return shown & inside


def _shows_retina(probability: np.ndarray, sure: float) -> np.ndarray:
    """The likely nodes. Towards the ends, where the disc is, a gap takes in the doubtful ones."""
    at_ends = np.abs(node_fractions(len(probability)) - 0.5) > 0.5 - _END_SHARE
    gaps = probability <= 0.5
    if not gaps.any():
        return ~gaps
    return np.asarray(~binary_propagation(gaps, mask=gaps | (at_ends & (probability <= sure))))


def runs(mask: np.ndarray) -> list[slice]:
    """The stretches in which a 1-D mask is true."""
    return [run for (run,) in find_objects(label(mask)[0])]


def to_rows(band: Band, heights: np.ndarray) -> np.ndarray:
    """Spread (nodes, boundaries) heights to ordered (boundaries, columns) rows, by spline."""
    curves = (_spline(tuple(band.nodes.tolist()), len(band.centre)) @ heights).T
    return np.asarray(np.maximum.accumulate(band.to_rows(curves), axis=0))


@lru_cache(maxsize=4)
def _spline(nodes: tuple[float, ...], columns: int) -> csr_array:
    """(columns, nodes): each node's weight in the cubic spline, which soon fades to nothing."""
    weights = spline_weights(np.array(nodes), np.arange(columns))
    return csr_array(np.where(np.abs(weights) > 1e-12, weights, 0))


def calibrated_values(
    model: Model,
    inference: Inference,
    rows: int,
    circle: bool,
    shown: np.ndarray | None = None,
    errors: tuple[np.ndarray, np.ndarray] | None = None,
) -> Values:
    """The values of one B-scan, in a scan of that many ``rows``.

    A correction supplies its own ``shown`` nodes, and ``errors`` in place of the calibration's.
    """
    band, posterior = inference.band, inference.posterior
    shown = shown_nodes(model, inference, rows) if shown is None else shown
    calibration = model.calibration_or_raw
    spread, expected = errors or tuple(predicted_errors(model, inference, shown))
    score, z_scores = _abnormality(model, inference, shown, circle)
    error = _mean_error(expected * model.frame.axial_um, shown, band, circle)

    columns = np.arange(len(band.centre))
    places = np.interp(columns, band.nodes, np.arange(len(band.nodes)))
    hidden = np.where(shown, 0, np.nan)  # adding this blanks the nodes without retina
    hidden_columns = hidden[np.rint(places).astype(int)]
    if band.span is not None:
        hidden_columns[: band.span.start] = hidden_columns[band.span.stop :] = np.nan
    spread = interpolate(spread, places).T + hidden_columns
    centre = np.interp(band.nodes, columns, band.centre)
    raw_spread = np.sqrt(posterior.variance + _WITHIN_ROW_VARIANCE)[..., None]
    form = (posterior.quantiles - posterior.mean[..., None]) / raw_spread
    return {
        "boundaries": np.clip(to_rows(band, posterior.mean), 0, rows - 1) + hidden_columns,
        "std": spread * band.row_step,
        "confidence": np.digitize(spread, calibration.grades),  # NaN sorts last, as low
        "expected_error_um": error if model.knows_its_error else np.nan,
        "abnormality": score,
        "abnormality_percentile": np.nan if circle else percentile(model, score),
        "segmented": True,
        "converged": posterior.converged,
        "priors": posterior.prior,
        "terms": np.stack([posterior.terms[name].T for name in TERMS]) + hidden,
        "shape_mean": posterior.shape_mean.T * band.row_step + centre + hidden,
        "shape_std": np.sqrt(posterior.shape_variance.T) * band.row_step + hidden,
        "quantiles": form.swapaxes(0, 1),
        "thickness_z": z_scores.T + hidden,
    }


def _abnormality(
    model: Model, inference: Inference, shown: np.ndarray, circle: bool
) -> tuple[float, np.ndarray]:
    posterior = inference.posterior
    if circle and model.fibre_norm:  # ``scores.py`` follows, which knows the circle's sides
        return np.nan, np.diff(posterior.mean, axis=1) * np.nan
    heights = on_edge(posterior.mean, model.names, posterior.os_rpe, model.settings.os_rpe_of_norms)
    return abnormality(model, heights, shown, inference.band.width_um, circle)


def _mean_error(expected_um: np.ndarray, shown: np.ndarray, band: Band, circle: bool) -> float:
    """A B-scan's expected error, or NaN if it shows no retina at all.

    A blank in a circle or in a line's central 6 mm counts as missing, so that it raises the scan
    in a review. Further out, where the optic disc is, blanks do not count and other points little.
    """
    if not shown.any():
        return np.nan
    central = np.abs(node_fractions(len(shown)) - 0.5) * band.width_um < SCORED_UM / 2
    weights = np.where(central | circle, 1, _OUTER_WEIGHT * shown)
    return float(np.average(np.where(shown, expected_um.mean(axis=1), MISSING_UM), weights=weights))
