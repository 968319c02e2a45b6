"""Fit the paper's appearance model: patch PCA, then a graphical lasso per class."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.covariance import graphical_lasso
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from octlayers.model.gaussian import GaussianAppearance, pad
from octlayers.training.labelled_bands import LabelledBand

PATCH = 15
FEATURES = 20
PENALTY = 0.001  # the paper's 0.01, for intensities of lower contrast
COMPONENTS = 3
_PER_CLASS = 100
_OUTER_ROWS = 50
_CLEARANCE = 2.0  # rows between a layer's patches and its boundaries


def fit_gaussian(
    regions: Sequence[Sequence[LabelledBand]], rng: np.random.Generator
) -> GaussianAppearance:
    """Fit one set of terms to each group of bands."""
    sets = [_fit_set(bands, rng) for bands in regions]
    return GaussianAppearance(*(np.stack(arrays) for arrays in zip(*sets, strict=True)))


def _fit_set(bands: Sequence[LabelledBand], rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    per_class = max(_PER_CLASS, 2000 // len(bands))
    drawn = [_patches(labelled, per_class, rng) for labelled in bands]
    classes = [np.vstack(patches) for patches in zip(*drawn, strict=True)]
    pooled = np.vstack(classes)
    patch_mean = pooled.mean(axis=0, dtype=float)
    projection = np.linalg.eigh(np.cov(pooled[::3].T))[1][:, : -FEATURES - 1 : -1]
    mixtures = [_fit_class((patches - patch_mean) @ projection) for patches in classes]
    return projection, patch_mean, *(np.array(arrays) for arrays in zip(*mixtures, strict=True))


def _fit_class(features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means, sparse precisions and shares of the components."""
    # scikit-learn's lasso leaves the diagonal unpenalised; adding the penalty to it is the same.
    mixture = GaussianMixture(COMPONENTS, reg_covar=PENALTY, max_iter=20, tol=0.02, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        mixture.fit(features)
        precisions = [_sparse_precision(one) for one in mixture.covariances_]
    return mixture.means_, np.array(precisions), mixture.weights_


def _sparse_precision(covariance: np.ndarray) -> np.ndarray:
    try:
        return np.asarray(graphical_lasso(covariance, PENALTY, tol=1e-3, enet_tol=1e-7)[1])
    except FloatingPointError:  # too ill-conditioned for the solver
        return _sparse_precision(covariance + 0.01 * np.diag(covariance).max() * np.eye(FEATURES))


def _patches(labelled: LabelledBand, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Patches of each layer, then of each boundary. Half are mirrored, so either eye fits."""
    image = labelled.band.image
    windows = sliding_window_view(pad(image, PATCH // 2), (PATCH, PATCH))
    rows = labelled.heights[0] + labelled.band.zero_row
    filled = labelled.course + labelled.band.zero_row
    outer = rng.uniform(3, _OUTER_ROWS, (2, len(image)))
    thickness = np.diff(filled, axis=0)
    slack = np.maximum(thickness / 2 - _CLEARANCE, 0)
    inner = filled[:-1] + thickness / 2 + slack * rng.uniform(-1, 1, slack.shape)
    layers = np.vstack([rows[0] - outer[0], inner, rows[-1] + outer[1]])
    layers[1:-1][np.isnan(rows[:-1]) & np.isnan(rows[1:])] = np.nan
    classes = []
    for curve in (*layers, *rows):
        known = np.flatnonzero(np.isfinite(curve))
        columns = rng.choice(known, count) if known.size else known
        chosen = np.clip(np.rint(curve[columns]).astype(int), 0, image.shape[1] - 1)
        patches = windows[columns, chosen]
        patches[::2] = patches[::2, ::-1]
        patches = patches.reshape(len(columns), PATCH * PATCH)
        classes.append(patches - patches.mean(axis=1, keepdims=True))
    return classes
