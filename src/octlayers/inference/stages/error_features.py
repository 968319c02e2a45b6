"""What predicts the error of a point. Saved calibrations depend on every number here."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from octlayers.inference.stages.posterior import Inference
from octlayers.model.calibration import FEATURES
from octlayers.model.model import Model

_CONTRAST_ROWS = 2.5  # the image is compared this far above and below a boundary
_VITREOUS_ROWS = 10  # stands for the thickness of the layer above the top boundary
_LEAST_VARIANCE = 0.05  # keeps the logarithm of a spread finite


def predicted_errors(model: Model, inference: Inference, shown: np.ndarray) -> np.ndarray:
    """As ``Calibration.apply``. A model without a calibration needs only the first predictor."""
    if model.calibration:
        widening = model.devices.widening if model.settings.other_device else 1.0
        return model.calibration.apply(error_features(inference, shown), widening)
    features = np.zeros((*inference.posterior.variance.shape, FEATURES))
    features[..., 0] = _log_spread(inference.posterior.variance)
    return model.calibration_or_raw.apply(features)


def error_features(inference: Inference, shown: np.ndarray) -> np.ndarray:
    """The predictors, (nodes, boundaries, FEATURES). ``shown`` marks the nodes with retina.

    Each is a logarithm. The number added inside it is the size below which it stops mattering.
    """
    posterior = inference.posterior
    weight = shown[:, None] + 1e-6

    def nearby(values: np.ndarray, nodes: float) -> np.ndarray:
        blurred = _blur(len(values), nodes) @ np.hstack([values * weight, weight])
        return np.asarray(blurred[:, :-1] / blurred[:, -1:])

    spread = _log_spread(posterior.variance)
    spread_nearby = nearby(spread, nodes=12)
    spread_at_start = _log_spread(posterior.start_variance)
    spread_of_bscan = np.average(spread.mean(axis=1), weights=weight[:, 0])
    conflict_with_prior = nearby(np.abs(posterior.mean - posterior.guide), nodes=2)
    information = nearby(np.maximum(posterior.terms["mutual_information"], 0), nodes=2)
    contrast = np.abs(nearby(_step_in_brightness(inference), nodes=1))
    top = posterior.mean[:, :1] - _VITREOUS_ROWS
    thickness_above = np.maximum(np.diff(posterior.mean, axis=1, prepend=top), 0)
    thickness_below = np.roll(thickness_above, -1, axis=1)
    spread_of_column = nearby(spread_at_start.mean(axis=1, keepdims=True), nodes=2)
    vanished_layers = nearby(np.exp(-thickness_above / 2).sum(axis=1, keepdims=True), nodes=2)
    unevenness = nearby(np.abs(posterior.mean - nearby(posterior.mean, nodes=3)), nodes=3)
    features = [
        spread,
        spread_nearby,
        spread_at_start,
        np.log(0.2 + conflict_with_prior),
        np.log(0.05 + information),
        np.log(0.03 + contrast),
        np.log(2 + thickness_above),
        spread_of_bscan,
        np.log(2 + thickness_below),
        spread_of_column,
        np.log(0.3 + vanished_layers),
        np.log(0.15 + unevenness),
        np.log(0.02 + _speckle(inference, shown)),
        np.log(4 + nearby(posterior.cyst_rows, nodes=2)),
    ]
    return np.stack(np.broadcast_arrays(*features), axis=-1)


def _log_spread(variance: np.ndarray) -> np.ndarray:
    return np.asarray(0.5 * np.log(variance + _LEAST_VARIANCE))


@lru_cache(maxsize=16)
def _blur(count: int, nodes: float) -> csr_array:
    """A Gaussian filter along ``count`` nodes, as a matrix."""
    return csr_array(gaussian_filter1d(np.eye(count), nodes, axis=0))


def _speckle(inference: Inference, shown: np.ndarray) -> float:
    """The mean difference between neighbouring pixels across the middle of the retina."""
    band = inference.band
    middle = round(float(np.median(inference.posterior.mean))) + band.zero_row
    rows = np.clip(middle + np.arange(-20, 20), 0, band.image.shape[1] - 1)
    columns = band.patches[shown, 0] if shown.any() else band.patches[:, 0]
    return float(np.abs(band.image[columns] - band.image[columns - 1]).take(rows, axis=1).mean())


def _step_in_brightness(inference: Inference) -> np.ndarray:
    """(nodes, boundaries): how much brighter the band is just below each point than above it."""
    band = inference.band
    image = band.image[band.patches[:, 0]] @ _blur_of_rows(band.image.shape[1])
    rows = inference.posterior.mean + band.zero_row
    places = np.clip([rows - _CONTRAST_ROWS, rows + _CONTRAST_ROWS], 0, image.shape[1] - 1.000001)
    first = places.astype(int) + image.shape[1] * np.arange(len(image))[:, None]
    upper, lower = image.take(first) + places % 1 * (image.take(first + 1) - image.take(first))
    return np.asarray(lower - upper)


@lru_cache(maxsize=16)
def _blur_of_rows(count: int) -> np.ndarray:
    return np.asarray(gaussian_filter1d(np.eye(count, dtype=np.float32), 1, axis=1))
