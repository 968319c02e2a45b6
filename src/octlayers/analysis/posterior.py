"""Pictures and samples of one B-scan's calibrated posterior."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from octlayers.core.segmentation import QUANTILE_LEVELS, Segmentation


def quantile_rows(result: Segmentation, bscan: int) -> np.ndarray:
    """(boundaries, columns, levels): the quantiles of q_c, stretched to the calibrated std."""
    form = result.at_columns(result.quantiles[bscan].astype(np.float32).swapaxes(1, 2))
    return np.asarray(
        result.boundaries[bscan, ..., None] + result.std[bscan, ..., None] * form.swapaxes(1, 2)
    )


def probability(result: Segmentation, bscan: int) -> np.ndarray:
    """(rows, columns) float32: the probability that a boundary passes through each pixel."""
    return np.minimum(_densities(quantile_rows(result, bscan), result.rows), 1)


def ascan_posteriors(result: Segmentation, bscan: int, column: int) -> np.ndarray:
    """(rows, boundaries): each boundary's posterior down one A-scan."""
    return _densities(quantile_rows(result, bscan)[None, :, column], result.rows)


def painted(
    result: Segmentation, bscan: int, values: np.ndarray, reach: np.ndarray | float
) -> np.ndarray:
    """(rows, columns) float32: each boundary's ``values`` within ``reach`` rows of it, else NaN."""
    curves = result.boundaries[bscan]
    image = np.full((result.rows, curves.shape[1]), np.nan, np.float32)
    tops, bottoms = curves - reach, curves + reach
    for top, bottom, value in zip(
        tops, bottoms, np.broadcast_to(values, curves.shape), strict=True
    ):
        if np.isfinite(top).any():
            rows = np.arange(
                max(int(np.nanmin(top)), 0), min(int(np.nanmax(bottom)) + 1, result.rows)
            )
            inside = (rows[:, None] >= top) & (rows[:, None] <= bottom)
            image[rows] = np.where(inside, np.fmax(image[rows], value), image[rows])
    return image


def samples(result: Segmentation, bscan: int, count: int, seed: int = 0) -> np.ndarray:
    """Draw ordered (count, boundaries, columns) curves.

    Each point follows its calibrated posterior, and points go together as held-out errors do.
    """
    rng, model = np.random.default_rng(seed), result.error_model
    lateral = result.column_um
    memory = np.exp(-(result.nodes[1] - result.nodes[0]) * lateral / model["lengths_um"][0])
    noise = rng.standard_normal((count, len(result.names), len(result.nodes)))
    for node in range(1, len(result.nodes)):
        noise[..., node] = memory * noise[..., node - 1] + np.sqrt(1 - memory**2) * noise[..., node]
    shared = sum(model["shared"])
    scores = np.sqrt(1 - shared) * noise
    scores += np.sqrt(shared) * rng.standard_normal((*noise.shape[:2], 1))
    mixing = np.linalg.cholesky(model["correlation"] + 1e-9 * np.eye(len(result.names)))
    levels = ndtr(result.at_columns(mixing @ scores))
    places = np.interp(levels, QUANTILE_LEVELS, np.arange(len(QUANTILE_LEVELS)))[..., None]
    below = np.minimum(places.astype(int), len(QUANTILE_LEVELS) - 2)
    low, high = (
        np.take_along_axis(quantile_rows(result, bscan)[None], below + step, 3) for step in (0, 1)
    )
    return np.sort((low + (places - below) * (high - low))[..., 0], axis=1)


def _densities(quantiles: np.ndarray, rows: int) -> np.ndarray:
    """Sum the distributions (any, columns, levels) over their first axis, as (rows, columns).

    Between quantiles the density is even, so it is the running sum of its steps.
    """
    columns = quantiles.shape[1]
    known = np.isfinite(quantiles[..., 0])
    places = np.clip(quantiles[known].astype(float) + 0.5, 0, rows)
    density = np.diff(QUANTILE_LEVELS) / np.maximum(np.diff(places), 1e-6)
    steps = np.diff(density, prepend=0, append=0)
    index = places.astype(int) * columns + np.nonzero(known)[1][:, None]
    late, size = places % 1 * steps, (rows + 2) * columns
    image = np.bincount(index.ravel(), (steps - late).ravel(), size)
    image = image + np.bincount(index.ravel() + columns, late.ravel(), size)
    return np.maximum(np.cumsum(image.reshape(-1, columns)[:rows], axis=0), 0).astype(np.float32)
