"""How well a score tells two groups apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from octlayers.core.errors import InputError


@dataclass(frozen=True)
class Roc:
    """A receiver operating characteristic for a score that is higher in cases."""

    false_positive: np.ndarray
    true_positive: np.ndarray
    auc: float

    @classmethod
    def of(cls, controls: Sequence[float] | np.ndarray, cases: Sequence[float] | np.ndarray) -> Roc:
        """Compare two groups' scores. NaN scores are left out."""
        from sklearn.metrics import auc, roc_curve

        scores = np.r_[controls, cases]
        truth, known = np.arange(len(scores)) >= len(controls), np.isfinite(scores)
        if len(set(truth[known])) < 2:
            raise InputError("Each group needs at least one scan with a score.")
        false_positive, true_positive, _ = roc_curve(
            truth[known], scores[known], drop_intermediate=False
        )
        return cls(false_positive, true_positive, float(auc(false_positive, true_positive)))

    def sensitivity(self, specificity: float) -> float:
        """The best sensitivity among the thresholds that reach ``specificity``."""
        return float(self.true_positive[self.false_positive <= 1 - specificity + 1e-9].max())
