"""Turn the posterior's overconfident spread into error bars that hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FEATURES = 14  # the predictors of the error, which inference/error_features.py computes
UNLIMITED = np.array(1e9)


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
    widest : () array
        Both predictions level off at this. A log-linear model would go on to error bars that
        are wider than the retina.
    """

    slopes: np.ndarray
    intercepts: np.ndarray
    grades: np.ndarray
    correlation: np.ndarray
    lengths_um: np.ndarray
    shared: np.ndarray
    widest: np.ndarray

    @classmethod
    def raw(cls, boundaries: int) -> Calibration:
        """The posterior's own spread, for a model that was never calibrated."""
        slopes = np.zeros((2, FEATURES))
        slopes[:, 0] = 1
        intercepts = np.log([[1.0], [np.sqrt(2 / np.pi)]]).repeat(boundaries, axis=1)
        grades, lengths_um = np.array([1.0, 2.0]), np.array([200.0, 200.0])
        return cls(
            slopes, intercepts, grades, np.eye(boundaries), lengths_um, np.full(2, 0.1), UNLIMITED
        )

    def apply(self, features: np.ndarray, widening: float = 1.0) -> np.ndarray:
        """(2, nodes, boundaries): the calibrated std and the expected unsigned error."""
        logs = np.moveaxis(features @ self.slopes.T, -1, 0) + self.intercepts[:, None]
        sizes = widening * np.exp(np.clip(logs, -4, 4.5))
        return np.asarray(sizes / np.sqrt(np.sqrt(1 + np.square(np.square(sizes / self.widest)))))
