"""The closed-form update of q_b, without any matrix of the prior's size.

With the prior's precision K, let A predict each column's boundaries from all other columns
(prediction = μ − Ax) and let D hold the inflated variances of those predictions. Then q_b has
the precision K + AᵀD⁻¹A, which is block-diagonal plus a rank of twice the number of modes, and
does not depend on the image. One Woodbury factorisation serves every round and every B-scan.

Every tall matrix in it is the modes W times a small block per node. Only those blocks are kept,
and the shape applies W, so a whole raster's modes never have to be in memory.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from octlayers.model.raster_shape import RasterShape
from octlayers.model.shape import Shape


class ShapeUpdate:
    """The factorisation for one placed prior. All arithmetic is float64.

    ``xp`` is NumPy or CuPy. ``solve``, ``predict`` and ``energy`` take and return its arrays,
    shaped (nodes, boundaries, B-scans), as offsets from the prior's mean.
    """

    def __init__(self, shape: Shape | RasterShape, inflation: float, xp: Any = np) -> None:
        (nodes, count), noise = shape.mean.shape, shape.noise
        gram = sum(_flat(part.modes).T @ _flat(part.modes) for _, part in shape.bscans())
        rank = len(np.asarray(gram))
        gram_inverse = np.linalg.inv(gram + noise * np.eye(rank))

        # −A = gain Wᵀ − blockdiag(leverage), where gain = (I + leverage) W gram⁻¹.
        self.shape, self.variance = shape, np.empty((nodes, count))
        leverage, blocks = np.empty((2, nodes, count, count))
        self._host = gram_inverse, leverage, blocks
        inner, middle = np.zeros((2 * rank, 2 * rank)), -gram_inverse / noise
        for span, part in shape.bscans():
            scaled = (_flat(part.modes) @ gram_inverse).reshape(part.modes.shape)
            own = np.linalg.inv(np.eye(count) - scaled @ part.modes.swapaxes(1, 2))
            leverage[span] = own - np.eye(count)
            self.variance[span] = variance = inflation * noise * np.diagonal(own, axis1=1, axis2=2)
            weighted = leverage[span] / variance[:, None, :]
            blocks[span] = np.linalg.inv(np.eye(count) / noise + weighted @ leverage[span])
            outer = self._outer(span, part.modes)
            inner += _flat(outer).T @ _flat(blocks[span] @ outer)
            whitened = _flat(own @ scaled / np.sqrt(variance)[..., None])
            middle += whitened.T @ whitened
        inner -= np.block([[np.zeros((rank, rank)), np.eye(rank)], [np.eye(rank), middle]])
        self._host_inner_inverse = np.linalg.inv(inner)

        # Per point: half the expected quadratic forms, which sum to the dimension, and an equal
        # share of the prior's normaliser less the entropy of q_b.
        log_det = np.linalg.slogdet(inner)[1] - np.linalg.slogdet(blocks)[1].sum()
        log_det += (nodes * count - rank) * np.log(noise) - np.linalg.slogdet(gram_inverse)[1]
        self.constant = float(log_det / (2 * nodes * count))

        self._xp, self._modes = xp, shape.on_device(xp)
        self._gram_inverse, self._leverage, self._blocks = map(xp.asarray, self._host)
        self._inner_inverse = xp.asarray(self._host_inner_inverse)
        self._variance = xp.asarray(self.variance[..., None].copy())

    def solve(self, target: Any) -> Any:
        """The mean of q_b when q_c pulls the predictions towards ``target``."""
        modes, weighted = self._modes, target / self._variance
        right = modes.expand(self._through_gain(weighted)) - self._leverage @ weighted
        direct = self._blocks @ right
        halves = modes.project(direct), self._through_gain(self._leverage @ direct / self._variance)
        scores = self._inner_inverse @ self._xp.concatenate(halves)
        first, second = scores[: len(halves[0])], scores[len(halves[0]) :]
        low_rank = modes.expand(first) + self._leverage @ (self._gain(second) / self._variance)
        return direct - self._blocks @ low_rank

    def predict(self, offset: Any) -> Any:
        """Each column's conditional mean given the other columns of ``offset``: −Ax."""
        return self._gain(self._modes.project(offset)) - self._leverage @ offset

    def energy(self, offset: Any) -> Any:
        """Each point's share of the objective's terms that depend on q_b alone."""
        residual = offset - self._modes.expand(self._gram_inverse @ self._modes.project(offset))
        return offset * residual / (2 * self.shape.noise) + self.constant

    def regress(self, values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The smooth shape most likely to have given ``values`` with that much added noise.

        All three are (nodes, boundaries) heights, on the host.
        """
        shape, normal = self.shape, np.eye(len(self._host[0]))
        precision = 1 / (variance + shape.noise)[..., None]
        for span, part in shape.bscans():
            design = _flat(part.modes * np.sqrt(precision[span]))
            normal += design.T @ design
        pull = shape.project((values - shape.mean)[..., None] * precision)
        return np.asarray(shape.mean + shape.expand(np.linalg.solve(normal, pull))[..., 0])

    @cached_property
    def posterior_variance(self) -> np.ndarray:
        """The diagonal of q_b's covariance, (nodes, boundaries), on the host."""
        blocks = self._host[2]
        variance = np.diagonal(blocks, axis1=1, axis2=2).copy()
        for span, part in self.shape.bscans():
            solved = _flat(blocks[span] @ self._outer(span, part.modes))
            low_rank = np.einsum("iq,iq->i", solved @ self._host_inner_inverse, solved)
            variance[span] -= low_rank.reshape(part.mean.shape)
        return variance

    def _outer(self, span: slice, modes: np.ndarray) -> np.ndarray:
        """One B-scan's rows of the low-rank factor of q_b's precision, on the host."""
        gram_inverse, leverage = self._host[0], self._host[1][span]
        scaled = (_flat(modes) @ gram_inverse).reshape(modes.shape)
        weighted_gain = (scaled + leverage @ scaled) / self.variance[span, :, None]
        return np.concatenate([modes, leverage @ weighted_gain], axis=2)

    def _gain(self, scores: Any) -> Any:
        """gain scores"""
        spread = self._modes.expand(self._gram_inverse @ scores)
        return spread + self._leverage @ spread

    def _through_gain(self, values: Any) -> Any:
        """gainᵀ values"""
        return self._gram_inverse @ self._modes.project(values + self._leverage @ values)


def _flat(per_node: np.ndarray) -> np.ndarray:
    """(nodes, boundaries, n) as a matrix with a row for each point."""
    return per_node.reshape(-1, per_node.shape[2])
