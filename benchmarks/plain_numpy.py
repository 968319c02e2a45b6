"""The paper's equations in plain NumPy, with dense matrices: the baseline for speed."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import softmax

from octlayers.model.gaussian import GaussianAppearance, pad
from octlayers.model.model import Model


def segment_circle(linear: np.ndarray, model: Model, rounds: int = 3) -> np.ndarray:
    """The (nodes, boundaries) rows of one circle, under one of the authors' models."""
    appearance, shape = model.appearance, model.priors[0].shape
    assert isinstance(appearance, GaussianAppearance)
    (nodes, count), rows = shape.mean.shape, np.arange(len(linear))
    columns = np.rint(np.linspace(0, linear.shape[1] - 1, nodes)).astype(int)
    patches = sliding_window_view(pad(linear.T**0.25, 7), (15, 15))[columns].reshape(
        nodes, len(rows), -1
    )
    features = (
        patches - patches.mean(axis=2, keepdims=True) - appearance.patch_mean[0]
    ) @ appearance.projection[0]
    scores = [
        np.linalg.slogdet(precision)[1]
        - ((features - mean) @ precision * (features - mean)).sum(axis=2)
        for mean, precision in zip(
            appearance.class_means[0, :, 0], appearance.precisions[0, :, 0], strict=True
        )
    ]
    unary = softmax(0.5 * np.stack(scores, axis=1), axis=1)[:, count + 1 :]

    def gaussian(centre: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return np.asarray(
            np.exp(-np.minimum((rows - centre[..., None]) ** 2 / (2 * variance[..., None]), 200))
        )

    def chain_means(weights: np.ndarray) -> np.ndarray:
        means = np.empty((nodes, count))
        for node, own in enumerate(weights):
            links = [
                np.triu(gaussian(slope * rows + offset, variance))
                for slope, offset, variance in shape.links[node, 1:]
            ]
            forward, backward = [own[0]], np.ones(len(rows))
            for link, weight in zip(links, own[1:], strict=True):
                forward.append(forward[-1] / forward[-1].sum() @ link * weight)
            for k in reversed(range(count)):
                means[node, k] = np.average(rows, weights=forward[k] * backward)
                backward = links[k - 1] @ (own[k] * backward)
                backward /= backward.sum()
        return means

    modes, size = shape.modes.reshape(nodes * count, -1), nodes * count
    precision = np.linalg.inv(modes @ modes.T + shape.noise * np.eye(size))
    within = block_diag(
        *(np.linalg.inv(precision[j : j + count, j : j + count]) for j in range(0, size, count))
    )
    predictor, variance = within @ precision - np.eye(size), 10 * np.diag(within)
    factor = cho_factor(precision + predictor.T @ (predictor / variance[:, None]))

    first = unary.copy()
    first[:, 0] *= gaussian(shape.mean[:, 0], shape.links[:, 0, 2])
    means = chain_means(first)
    for _ in range(rounds):
        offset = cho_solve(factor, -predictor.T @ ((means - shape.mean).ravel() / variance))
        centre = shape.mean - (predictor @ offset).reshape(nodes, count)
        means = chain_means(unary * gaussian(centre, variance.reshape(nodes, count)))
    return means
