"""Fit the calibration to errors on eyes that the model had not seen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from octlayers.core.segmentation import STDS_FOR_95
from octlayers.model.calibration import FEATURES, Calibration
from octlayers.training.trials import Kind, Trial

_LEAST_ERRORS = 200  # fewer points support no fit
_GRADE_SHARES = (0.6, 0.9)  # of the held-out points have high confidence, and high or medium
_SLOPE_RIDGE, _OFFSET_RIDGE = 0.02, 0.15
_BOUND_RIDGE = 3.0
_MOST_WIDENING = 2.0
# Outlines fix only a few points of a B-scan, and made-up faults are many and less real.
_WEIGHTS = {Kind.DRAWN: 1.0, Kind.OUTLINED: 3.0, Kind.GRAFTED: 0.2, Kind.DEGRADED: 0.1}

Loss = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def fit_calibration(trials: Sequence[Trial]) -> Calibration | None:
    """None if there are too few errors to fit anything."""
    known = [np.isfinite(trial.errors) for trial in trials]
    if sum(mask.sum() for mask in known) < _LEAST_ERRORS:
        return None
    count = trials[0].errors.shape[1]
    features = np.vstack([t.features[mask] for t, mask in zip(trials, known, strict=True)])
    errors = np.concatenate(
        [np.abs(trial.errors[mask]) for trial, mask in zip(trials, known, strict=True)]
    )
    boundary = np.concatenate([np.nonzero(mask)[1] for mask in known])
    counts = [mask.sum() for mask in known]
    drawn = np.repeat([trial.kind is Kind.DRAWN for trial in trials], counts)
    if drawn.sum() < _LEAST_ERRORS:
        return None
    weight = np.repeat([_WEIGHTS[trial.kind] for trial in trials], counts)
    centre, scale = features.mean(axis=0), features.std(axis=0) + 0.1
    design = np.hstack(
        [(features - centre) / scale, np.eye(count)[boundary], np.ones((len(errors), 1))]
    )
    log_errors = np.log(errors + 0.02)
    # Few eyes support few free numbers: the boundaries' own offsets are drawn towards zero, and
    # the 95% bound towards a power of the expected error.
    ridge = np.repeat([_SLOPE_RIDGE, _OFFSET_RIDGE, 0], [FEATURES, count, 1])
    mean_fit = _fit(design, log_errors, weight, _laplace, ridge)
    with_mean = np.column_stack([design @ mean_fit, design])
    bound = _fit(with_mean, log_errors, weight, _upper_end, _BOUND_RIDGE * np.r_[0, ridge])
    fits = np.stack([np.clip(bound[0], 0.7, 1.4) * mean_fit + bound[1:], mean_fit])
    # The level is set on the graders' own labels of unchanged scans.
    spread, expected = np.exp(fits @ design[drawn].T)
    factor = np.quantile(errors[drawn] / spread, 0.95) / STDS_FOR_95
    slopes = fits[:, :FEATURES] / scale
    intercepts = fits[:, FEATURES:-1] + fits[:, -1:] - (slopes @ centre)[:, None]
    intercepts += np.log(np.maximum([[factor], [np.mean(errors[drawn] / expected)]], 1e-3))
    grades = np.quantile(spread * factor, _GRADE_SHARES)
    calibration = replace(
        Calibration.raw(count), slopes=slopes, intercepts=intercepts, grades=grades
    )
    return _with_correlations(calibration, [trial for trial in trials if trial.kind is Kind.DRAWN])


def refit_for_final_model(
    calibration: Calibration, held_out: Sequence[Trial], final: Sequence[Trial]
) -> Calibration:
    """Refit a calibration so that the final model gives the error bars that the folds' gave.

    The final model trains longer, and on its own labels too. That narrows its posterior by more
    than it reduces its error. The two lists are the same B-scans under each kind of model.
    """
    count = held_out[0].errors.shape[1]
    known = [np.isfinite(one.errors + two.errors) for one, two in zip(held_out, final, strict=True)]
    pairs = list(zip(held_out, final, known, strict=True))
    targets = np.hstack(
        [np.log(calibration.apply(one.features))[:, mask] for one, _, mask in pairs]
    )
    features = np.vstack([two.features[mask] for _, two, mask in pairs])
    design = np.hstack([features, np.eye(count)[np.concatenate([m.nonzero()[1] for m in known])]])
    if len(design) < _LEAST_ERRORS:
        return calibration
    # Least squares would narrow the range of the error bars, so it is stretched back.
    fit = np.linalg.lstsq(design, targets.T, rcond=1e-6)[0].T
    fitted = fit @ design.T
    fit *= (targets.std(axis=1) / (fitted.std(axis=1) + 1e-9))[:, None]
    fit[:, FEATURES:] += (targets - fit @ design.T).mean(axis=1, keepdims=True)
    return replace(calibration, slopes=fit[:, :FEATURES], intercepts=fit[:, FEATURES:])


def fit_widening(calibration: Calibration, trials: Sequence[Trial]) -> float:
    """The factor by which other devices' errors outgrow their error bars more than our own do.

    Only outlines label their boundaries, so those are compared with the outlines on our own.
    """
    ends = []
    for is_other in (True, False):
        chosen = (t for t in trials if t.kind is Kind.OUTLINED and t.other_device == is_other)
        scores = [np.abs(t.errors / calibration.apply(t.features)[0]).ravel() for t in chosen]
        known = np.concatenate([np.zeros(0), *(one[np.isfinite(one)] for one in scores)])
        if len(known) < _LEAST_ERRORS:
            return 1.0
        ends.append(np.quantile(known, 0.95))
    return float(np.clip(ends[0] / ends[1], 1, _MOST_WIDENING))


def _upper_end(log_errors: np.ndarray, log_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smoothed quantile loss at 95%, and its derivative."""
    excess = (log_errors - log_scale) / 0.1
    return 0.4 * (np.logaddexp(0, excess) - 0.05 * excess), -4 * (expit(excess) - 0.05)


def _laplace(log_errors: np.ndarray, log_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ratio = np.exp(np.minimum(log_errors - log_scale, 30))
    return log_scale + ratio, 1 - ratio


def _fit(
    design: np.ndarray, log_errors: np.ndarray, weight: np.ndarray, loss: Loss, ridge: np.ndarray
) -> np.ndarray:
    share = weight / weight.sum()

    def objective(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = loss(log_errors, design @ coefficients)
        gradient = (share * slope) @ design + 2 * ridge * coefficients
        return float(share @ value + ridge @ coefficients**2), gradient

    return np.asarray(minimize(objective, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B").x)


def _with_correlations(calibration: Calibration, trials: Sequence[Trial]) -> Calibration:
    """Measure how the standardised errors go together: by column, along a B-scan and by eye."""
    scores = [np.clip(t.errors / calibration.apply(t.features)[0], -3, 3) for t in trials]
    stacked = np.nan_to_num(np.vstack(scores))
    products = stacked.T @ stacked + 1e-6 * np.eye(stacked.shape[1])
    correlation = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    variance = np.nanmean(np.vstack(scores) ** 2) + 1e-9

    def at_lag(lag: int) -> float:
        pairs = np.concatenate([(score[lag:] * score[:-lag]).ravel() for score in scores])
        return float(np.nanmean(pairs) / variance) if np.isfinite(pairs).any() else 0.0

    node_um = float(np.mean([trial.node_um for trial in trials]))
    far = float(np.clip(np.mean([at_lag(lag) for lag in (20, 30, 40)]), 0, 0.8))
    near = np.clip((np.mean([at_lag(lag) for lag in (2, 3, 4)]) - far) / (1 - far), 0.05, 0.95)
    length = -3 * node_um / np.log(near)

    by_eye: dict[str, list[np.ndarray]] = {}
    for trial, score in zip(trials, scores, strict=True):
        by_eye.setdefault(trial.eye, []).append(np.ma.masked_invalid(score).mean(axis=0).filled(0))
    across = [
        (np.sum(means, axis=0) ** 2 - np.sum(np.square(means), axis=0)).mean()
        / (len(means) * (len(means) - 1))
        for means in by_eye.values()
        if len(means) > 1
    ]
    whole_eye = float(np.clip(np.mean(across) / variance, 0, far)) if across else far
    # Labelled B-scans lie too far apart to show the length across them: take that along them.
    lengths_um, shared = np.full(2, length), np.array([far - whole_eye, whole_eye])
    return replace(calibration, correlation=correlation, lengths_um=lengths_um, shared=shared)
