"""Turn one B-scan's posterior into the values of a result, in the scan's own pixels."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import find_objects, label

from octlayers.analysis.abnormality import SCORED_UM, abnormality, percentile
from octlayers.inference.bands import Inference
from octlayers.model.band import Band
from octlayers.model.calibration import Calibration, error_features
from octlayers.model.model import Model
from octlayers.model.shape import interpolate, node_fractions
from octlayers.segmentation import TERMS

BRIDGED_UM = 700.0  # a gap up to this long, with retina on both sides, is bridged
_ISLAND_UM = 450.0  # and a shorter stretch of retina between longer gaps is dropped


def shown_nodes(inference: Inference, rows: int) -> np.ndarray:
    """The nodes that get boundaries: retina within the image, and short gaps in it."""
    band, heights = inference.band, inference.posterior.mean
    centre = np.interp(band.nodes, np.arange(len(band.centre)), band.centre)
    top, bottom = (centre + heights[:, index] * band.row_step for index in (0, -1))
    inside = (top > -0.5) & (bottom < rows - 0.5)
    node_um = band.width_um / len(band.nodes)
    usable = (inference.usable > 0.5) & inside
    shown = usable.copy()
    for run in runs(~usable):
        if run.start > 0 and run.stop < len(shown):
            shown[run] = (run.stop - run.start) * node_um <= BRIDGED_UM
    for run in runs(shown):
        enough = usable[run].sum() * node_um >= min(_ISLAND_UM, band.width_um / 2)
        shown[run] = enough and usable[run].mean() >= 0.5
    return shown & inside


def runs(mask: np.ndarray) -> list[slice]:
    """The stretches in which a 1-D mask is true."""
    return [run for (run,) in find_objects(label(mask)[0])]


def to_rows(band: Band, heights: np.ndarray) -> np.ndarray:
    """Spread (nodes, boundaries) heights to ordered (boundaries, columns) rows, by spline."""
    curves = CubicSpline(band.nodes, heights.T, axis=1)(np.arange(len(band.centre)))
    return np.asarray(np.maximum.accumulate(band.to_rows(curves), axis=0))


def bscan_values(
    model: Model,
    inference: Inference,
    rows: int,
    circle: bool,
    shown: np.ndarray | None = None,
    errors: tuple[np.ndarray, np.ndarray] | None = None,
) -> dict[str, Any]:
    """One B-scan's entry in each of ``Segmentation.bscan_arrays``.

    A correction supplies its own ``shown`` nodes, and ``errors`` in place of the calibration's.
    """
    band, posterior = inference.band, inference.posterior
    shown = shown_nodes(inference, rows) if shown is None else shown
    calibration = model.calibration or Calibration.raw(len(model.names))
    spread, expected = errors or tuple(calibration.apply(error_features(inference, shown)))
    norms = tuple(norm for norm in model.norms if (norm.anchor == "circle") == circle)
    score, z_scores = abnormality(norms, posterior.mean, shown, band.width_um)

    columns = np.arange(len(band.centre))
    places = np.interp(columns, band.nodes, np.arange(len(band.nodes)))
    hidden = np.where(shown, 0, np.nan)
    hidden_columns = hidden[np.rint(places).astype(int)]
    spread = interpolate(spread, places).T + hidden_columns
    centre = np.interp(band.nodes, columns, band.centre)
    raw_spread = np.sqrt(posterior.variance + 1 / 12)[..., None]
    form = (posterior.quantiles - posterior.mean[..., None]) / raw_spread
    return {
        "boundaries": np.clip(to_rows(band, posterior.mean), 0, rows - 1) + hidden_columns,
        "std": spread * band.row_step,
        "confidence": np.digitize(spread, calibration.grades),  # NaN sorts last, as low
        "expected_error_um": _overall(expected, shown, band, circle) * model.frame.axial_um,
        "abnormality": score,
        "abnormality_percentile": np.nan if circle else percentile(score, model.healthy_scores),
        "segmented": True,
        "converged": posterior.converged,
        "priors": inference.prior,
        "terms": np.stack([posterior.terms[name].T for name in TERMS]) + hidden,
        "shape_mean": posterior.shape_mean.T * band.row_step + centre + hidden,
        "shape_std": np.sqrt(posterior.shape_variance.T) * band.row_step + hidden,
        "quantiles": form.swapaxes(0, 1),
        "thickness_z": z_scores.T + hidden,
    }


def _overall(expected: np.ndarray, shown: np.ndarray, band: Band, circle: bool) -> float:
    """The B-scan's mean. Beyond a line's central 6 mm, where few labels are, points count less."""
    central = np.abs(node_fractions(len(shown)) - 0.5) * band.width_um < SCORED_UM / 2
    weights = shown * np.where(central | circle, 1, 0.1)
    return float(np.average(expected.mean(axis=1), weights=weights)) if shown.any() else np.nan
