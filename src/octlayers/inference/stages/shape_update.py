"""The closed-form update of q_b, without any matrix of the prior's size.

With the prior's precision K, let A predict each column's boundaries from all other columns
(prediction = μ − Ax) and let D hold the inflated variances of those predictions. Then q_b has
the precision K + AᵀD⁻¹A, which is block-diagonal plus a rank of twice the number of modes, and
does not depend on the image. One Woodbury factorisation serves every round and every B-scan.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from octlayers.model.shape import Shape


class ShapeUpdate:
    """The factorisation for one placed prior. All arithmetic is float64.

    ``xp`` is NumPy or CuPy. Methods take and return its arrays, shaped
    (nodes, boundaries, B-scans), as offsets from the prior's mean.
    """

    def __init__(self, shape: Shape, inflation: float, xp: Any = np) -> None:
        nodes, count, rank = shape.modes.shape
        modes, noise = shape.modes, shape.noise
        flat = modes.reshape(-1, rank)
        gram_inverse = np.linalg.inv(flat.T @ flat + noise * np.eye(rank))
        scaled = (flat @ gram_inverse).reshape(modes.shape)
        own = np.linalg.inv(np.eye(count) - scaled @ modes.swapaxes(1, 2))
        gain = own @ scaled  # −A = gain Wᵀ − blockdiag(leverage)
        leverage = own - np.eye(count)
        self.variance = inflation * noise * np.diagonal(own, axis1=1, axis2=2)

        weighted = leverage / self.variance[:, None, :]
        blocks = np.linalg.inv(np.eye(count) / noise + weighted @ leverage)
        outer = np.concatenate([modes, weighted @ gain], axis=2)
        solved = (blocks @ outer).reshape(-1, 2 * rank)
        whitened = (gain / np.sqrt(self.variance)[..., None]).reshape(-1, rank)
        middle = whitened.T @ whitened - gram_inverse / noise
        inner = -np.block([[np.zeros((rank, rank)), np.eye(rank)], [np.eye(rank), middle]])
        inner += outer.reshape(-1, 2 * rank).T @ solved
        inner_inverse = np.linalg.inv(inner)

        # Per point: half the expected quadratic forms, which sum to the dimension, and an equal
        # share of the prior's normaliser less the entropy of q_b.
        log_det = np.linalg.slogdet(inner)[1] - np.linalg.slogdet(blocks)[1].sum()
        log_det += (nodes * count - rank) * np.log(noise) - np.linalg.slogdet(gram_inverse)[1]
        self.constant = float(log_det / (2 * nodes * count))

        self.shape = shape
        self._host = (blocks, solved, inner_inverse)
        self._modes, self._gain = xp.asarray(flat), xp.asarray(gain.reshape(-1, rank))
        self._leverage, self._blocks = xp.asarray(leverage), xp.asarray(blocks)
        self._solved, self._inner_inverse = xp.asarray(solved), xp.asarray(inner_inverse)
        self._gram_inverse = xp.asarray(gram_inverse)
        self._variance = xp.asarray(self.variance[..., None].copy())

    def solve(self, target: Any) -> Any:
        """The mean of q_b when q_c pulls the predictions towards ``target``."""
        weighted = target / self._variance
        right = _through(self._modes, self._gain, weighted) - self._leverage @ weighted
        low_rank = self._inner_inverse @ (self._solved.T @ right.reshape(-1, right.shape[2]))
        return self._blocks @ right - (self._solved @ low_rank).reshape(right.shape)

    def predict(self, offset: Any) -> Any:
        """Each column's conditional mean given the other columns of ``offset``: −Ax."""
        return _through(self._gain, self._modes, offset) - self._leverage @ offset

    def energy(self, offset: Any) -> Any:
        """Each point's share of the objective's terms that depend on q_b alone."""
        scores = self._gram_inverse @ (self._modes.T @ offset.reshape(-1, offset.shape[2]))
        residual = offset - (self._modes @ scores).reshape(offset.shape)
        return offset * residual / (2 * self.shape.noise) + self.constant

    @cached_property
    def posterior_variance(self) -> np.ndarray:
        """The diagonal of q_b's covariance, (nodes, boundaries), on the host."""
        blocks, solved, inner_inverse = self._host
        low_rank = np.einsum("iq,iq->i", solved @ inner_inverse, solved)
        return np.asarray(
            np.diagonal(blocks, axis1=1, axis2=2) - low_rank.reshape(self.variance.shape)
        )


def _through(left: Any, right: Any, values: Any) -> Any:
    """left rightᵀ values, keeping the shape of ``values``."""
    return (left @ (right.T @ values.reshape(-1, values.shape[2]))).reshape(values.shape)
