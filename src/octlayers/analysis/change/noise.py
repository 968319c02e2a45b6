"""The interval of a change: how large it may come out if nothing has changed.

Its variance is a sum of ``TERMS``, each with a factor that ``benchmarks/fit_change.py`` fits on
repeated scans of the training eyes and writes to ``noise.json``.
"""

from __future__ import annotations

import json
from functools import cache
from importlib import resources

import numpy as np

from octlayers.analysis.change.differences import Differences
from octlayers.analysis.sectors import decay
from octlayers.core.segmentation import STDS_FOR_95

# The segmentation's errors over a short stretch, over a whole B-scan and over a whole scan; the
# interpolation between B-scans; and the alignment. A grader's bias is in none, as it cancels.
TERMS = ("stretch", "bscan", "scan", "gap", "alignment")
FILE = "noise.json"
_STRETCH_UM = 200.0  # errors along a B-scan decorrelate over this


def sums(
    differences: Differences, weights: np.ndarray, edges: np.ndarray, column_um: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted sums of the first visit's values and of the change, and the change's ``TERMS``.

    ``weights`` is (regions, B-scans, bins), for bins of columns between ``edges``. Each sum is
    (quantities, regions), and the terms have a first axis of their own.
    """
    known = np.isfinite(differences.change)
    counts = np.maximum(np.add.reduceat(known, edges[:-1], axis=-1, dtype=np.float32), 1)
    along, weights = decay(edges[:-1] * column_um, _STRETCH_UM), weights.astype(np.float32)

    def binned(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(np.where(known, values, 0), edges[:-1], axis=-1) / counts)

    def total(values: np.ndarray) -> np.ndarray:
        return np.tensordot(binned(values), weights, ((-2, -1), (1, 2)))

    def over_stretches(loads: np.ndarray) -> np.ndarray:
        spread = loads.reshape(-1, len(along)) @ along.astype(np.float32)
        return np.asarray((spread.reshape(loads.shape) * loads).sum(axis=(2, 3)))

    loads, gaps = (binned(one)[:, None] * weights for one in (differences.std, differences.gap))
    terms = [
        over_stretches(loads),
        (loads.sum(axis=3) ** 2).sum(axis=2),
        loads.sum(axis=(2, 3)) ** 2,
        over_stretches(gaps),
        (total(differences.slips) ** 2).sum(axis=0),
    ]
    return total(differences.before), total(differences.change), np.array(terms, float)


def terms_of_ascans(differences: Differences) -> np.ndarray:
    """(terms, quantities, B-scans, columns): the ``TERMS`` of each single difference."""
    own, none = differences.std**2, np.zeros_like(differences.std)
    terms = np.array([own, none, none, differences.gap**2, (differences.slips**2).sum(axis=0)])
    return np.where(np.isfinite(differences.change), terms, np.nan)


def interval(terms: np.ndarray, of: str) -> np.ndarray:
    """The half-width at 95%, by the factors for "sectors", "ascans" or "fluid"."""
    own = np.array([factors()[of][term] for term in TERMS], terms.dtype)
    return np.asarray(STDS_FOR_95 * np.sqrt(np.tensordot(own, terms, 1)))


@cache
def factors() -> dict[str, dict[str, float]]:
    """What ``noise.json`` holds."""
    return json.loads((resources.files(__package__) / FILE).read_text("utf-8"))
