"""The update of q_b for a whole raster, in memory that does not grow with the number of modes.

It is that of ``shape_update.py``, with the same names. Its tall matrices are W times a block per
node, so only those blocks are kept, and W is applied by the ``RasterShape``.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from octlayers.model.raster_shape import RasterShape


class RasterUpdate:
    """What the loop uses of a ``ShapeUpdate``, on the host, for (nodes, boundaries, 1) arrays."""

    def __init__(self, shape: RasterShape, inflation: float) -> None:
        (nodes, count), rank, noise = shape.mean.shape, shape.lines.shape[3], shape.noise
        self.shape = shape
        gram = noise * np.eye(rank)
        for _, part in shape.bscans():
            flat = part.modes.reshape(-1, rank)
            gram += flat.T @ flat
        self._gram_inverse = np.linalg.inv(gram)

        self.variance = np.empty((nodes, count))
        self._leverage, self._blocks = np.empty((2, nodes, count, count))
        inner, middle = np.zeros((2 * rank, 2 * rank)), -self._gram_inverse / noise
        log_det = (nodes * count - rank) * np.log(noise) + np.linalg.slogdet(gram)[1]
        for span, part in shape.bscans():
            scaled = part.modes @ self._gram_inverse
            own = np.linalg.inv(np.eye(count) - scaled @ part.modes.swapaxes(1, 2))
            self._leverage[span] = leverage = own - np.eye(count)
            self.variance[span] = variance = inflation * noise * np.diagonal(own, axis1=1, axis2=2)
            weighted = leverage / variance[:, None, :]
            self._blocks[span] = blocks = np.linalg.inv(np.eye(count) / noise + weighted @ leverage)
            outer = self._outer(span, part.modes)
            inner += outer.reshape(-1, 2 * rank).T @ (blocks @ outer).reshape(-1, 2 * rank)
            whitened = (own @ scaled / np.sqrt(variance)[..., None]).reshape(-1, rank)
            middle += whitened.T @ whitened
            log_det -= np.linalg.slogdet(blocks)[1].sum()
        inner -= np.block([[np.zeros((rank, rank)), np.eye(rank)], [np.eye(rank), middle]])
        self._inner_inverse = np.linalg.inv(inner)
        self.constant = float((log_det + np.linalg.slogdet(inner)[1]) / (2 * nodes * count))

    def solve(self, target: np.ndarray) -> np.ndarray:
        """The mean of q_b when q_c pulls the predictions towards ``target``."""
        variance = self.variance[..., None]
        weighted = target / variance
        right = self._spread(self._through_gain(weighted)) - self._leverage @ weighted
        direct = self._blocks @ right
        halves = self.shape.project(direct), self._through_gain(self._leverage @ direct / variance)
        first, second = np.split(self._inner_inverse @ np.concatenate(halves), 2)
        low_rank = self._spread(first) + self._leverage @ (self._gain(second) / variance)
        return np.asarray(direct - self._blocks @ low_rank)

    def predict(self, offset: np.ndarray) -> np.ndarray:
        """Each column's conditional mean given the other columns of ``offset``."""
        return np.asarray(self._gain(self.shape.project(offset)) - self._leverage @ offset)

    def energy(self, offset: np.ndarray) -> np.ndarray:
        """Each point's share of the objective's terms that depend on q_b alone."""
        residual = offset - self._spread(self._gram_inverse @ self.shape.project(offset))
        return np.asarray(offset * residual / (2 * self.shape.noise) + self.constant)

    @cached_property
    def posterior_variance(self) -> np.ndarray:
        """The diagonal of q_b's covariance, (nodes, boundaries)."""
        variance = np.diagonal(self._blocks, axis1=1, axis2=2).copy()
        for span, part in self.shape.bscans():
            solved = self._blocks[span] @ self._outer(span, part.modes)
            variance[span] -= np.einsum("jkq,jkq->jk", solved @ self._inner_inverse, solved)
        return variance

    def _outer(self, span: slice, modes: np.ndarray) -> np.ndarray:
        """One B-scan's rows of the low-rank factor of q_b's precision."""
        leverage, scaled = self._leverage[span], modes @ self._gram_inverse
        weighted_gain = (scaled + leverage @ scaled) / self.variance[span, :, None]
        return np.concatenate([modes, leverage @ weighted_gain], axis=2)

    def _spread(self, scores: np.ndarray) -> np.ndarray:
        return self.shape.expand(scores)[..., None]

    def _gain(self, scores: np.ndarray) -> np.ndarray:
        """gain scores"""
        spread = self._spread(self._gram_inverse @ scores)
        return np.asarray(spread + self._leverage @ spread)

    def _through_gain(self, values: np.ndarray) -> np.ndarray:
        """gainᵀ values"""
        return np.asarray(self._gram_inverse @ self.shape.project(values + self._leverage @ values))
