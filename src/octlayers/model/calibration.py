"""Turn the posterior's overconfident spread into error bars that hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

if TYPE_CHECKING:
    from octlayers.inference.bands import Inference

FEATURES = 8


@dataclass(frozen=True, eq=False)
class Calibration:
    """Log-linear models of the error in working rows, fitted on out-of-fold errors.

    Attributes
    ----------
    slopes : (2, FEATURES) array
    intercepts : (2, boundaries) array
        Row 0 gives ``std``, of which 1.96 hold 95% of the errors. Row 1 gives the mean
        unsigned error.
    grades : (2,) array
        The ``std`` above which confidence is medium, and low.
    correlation : (boundaries, boundaries) array
        Between the errors in one column.
    lengths_um : (2,) array
        Errors decorrelate exponentially over the first along a B-scan, and the second across.
    shared : (2,) array
        The shares of the error's variance that are common to a B-scan, and to a whole eye.
    """

    slopes: np.ndarray
    intercepts: np.ndarray
    grades: np.ndarray
    correlation: np.ndarray
    lengths_um: np.ndarray
    shared: np.ndarray

    @classmethod
    def raw(cls, boundaries: int) -> Calibration:
        """The posterior's own spread, for a model that was never calibrated."""
        slopes = np.zeros((2, FEATURES))
        slopes[:, 0] = 1
        intercepts = np.log([[1.0], [np.sqrt(2 / np.pi)]]).repeat(boundaries, axis=1)
        grades, lengths_um = np.array([1.0, 2.0]), np.array([200.0, 200.0])
        return cls(slopes, intercepts, grades, np.eye(boundaries), lengths_um, np.full(2, 0.1))

    def apply(self, features: np.ndarray) -> np.ndarray:
        """(2, nodes, boundaries): the calibrated std and the expected unsigned error."""
        logs = np.moveaxis(features @ self.slopes.T, -1, 0) + self.intercepts[:, None]
        return np.asarray(np.exp(np.clip(logs, -4, 4.5)))


def error_features(inference: Inference, shown: np.ndarray) -> np.ndarray:
    """Predictors of the error, (nodes, boundaries, FEATURES). ``shown`` marks nodes with retina.

    They are the spread of q_c, here, nearby and before q_b acted; its distance from the prior's
    guide; the mutual information; the image's contrast; the thickness of the layer above; and
    last, the spread over the whole B-scan.
    """
    posterior = inference.posterior
    weight = shown[:, None] + 1e-6

    def nearby(values: np.ndarray, nodes: float) -> np.ndarray:
        blurred = gaussian_filter1d(np.hstack([values * weight, weight]), nodes, axis=0)
        return np.asarray(blurred[:, :-1] / blurred[:, -1:])

    band, spread = inference.band, 0.5 * np.log(posterior.variance + 0.05)
    image = gaussian_filter1d(band.image[band.patches[:, 0]], 1, axis=1)
    places = np.broadcast_arrays(np.arange(len(image))[:, None], posterior.mean + band.zero_row)
    upper, lower = (
        map_coordinates(image, (places[0], places[1] + step), order=1, mode="nearest")
        for step in (-2.5, 2.5)
    )
    above = np.maximum(np.diff(posterior.mean, axis=1, prepend=posterior.mean[:, :1] - 10), 0)
    columns = [
        spread,
        nearby(spread, 12),
        0.5 * np.log(inference.start_variance + 0.05),
        np.log(0.2 + nearby(np.abs(posterior.mean - posterior.guide), 2)),
        np.log(0.05 + nearby(np.maximum(posterior.terms["mutual_information"], 0), 2)),
        np.log(0.03 + np.abs(nearby(lower - upper, 1))),
        np.log(2 + above),
        np.full(spread.shape, np.average(spread.mean(axis=1), weights=weight[:, 0])),
    ]
    return np.stack(columns, axis=-1)
