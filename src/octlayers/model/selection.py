"""Choose a prior, the fovea's column and the scan's direction by their evidence."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from octlayers.model.shape import Placement, ShapePrior, node_fractions

_POINT_UM = 250.0
_FOVEA_STEP_UM = 200.0
_FOVEA_REACH_UM = 3000.0


class Candidates:
    """Every placement of some priors on scans of one width, ready to score a shape.

    Shapes are compared at a few points only, since neighbouring nodes say much the same. A
    mirrored placement is scored by turning the shape round, which halves what must be read.
    """

    def __init__(self, priors: tuple[ShapePrior, ...], width_um: float) -> None:
        self.fractions = node_fractions(int(np.clip(round(width_um / _POINT_UM), 4, 48)))
        self.placements: list[Placement] = []
        self._groups = []
        log_priors: list[float] = []
        for index, prior in enumerate(priors):
            placements = _placements(index, prior, width_um)
            shapes = [prior.place(self.fractions, width_um, where) for where in placements]
            if prior.anchor == "fovea":
                placements += [Placement(index, -where.fovea_um, True) for where in placements]
            means = np.stack([shape.mean.ravel() for shape in shapes])
            modes = np.stack([shape.modes.reshape(means.shape[1], -1) for shape in shapes])
            modes = modes.swapaxes(1, 2) / np.sqrt(prior.shape.noise)
            root = np.linalg.cholesky(modes @ modes.swapaxes(1, 2) + np.eye(modes.shape[1]))
            log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
            log_det += means.shape[1] * np.log(prior.shape.noise)
            directions = len(placements) // len(shapes)
            log_priors.extend(np.tile(-0.5 * log_det, directions) - np.log(len(placements)))
            projectors = (np.linalg.inv(root) @ modes).astype(np.float32)
            self._groups.append(
                (means.astype(np.float32)[:, None], projectors, prior.shape.noise, directions)
            )
            self.placements += placements
        self._log_priors = np.array(log_priors)

    def summarise(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Weighted local means of (nodes, boundaries) values at the points compared."""
        kernel, weight = _averaging(len(self.fractions), len(values)), weight + 1e-12
        return np.asarray((kernel @ (weight * values)) / (kernel @ weight))

    def best(self, summary: np.ndarray) -> tuple[Placement, float]:
        """The placement with the highest evidence, and the squared distance per value under it."""
        either_way = np.array([summary, summary[::-1]], np.float32).reshape(2, -1)
        distances = []
        for means, projectors, noise, directions in self._groups:
            residual = either_way[:directions] - means
            # One vector at a time, since BLAS would first copy the matrices for two.
            explained = (projectors[:, None] @ residual[..., None])[..., 0]
            squares = (residual**2).sum(axis=2) - (explained**2).sum(axis=2)
            distances.append(squares.T.ravel() / noise)
        distance = np.concatenate(distances)
        winner = int(np.argmax(self._log_priors - 0.5 * distance))
        return self.placements[winner], float(distance[winner]) / summary.size


@lru_cache(maxsize=8)
def candidates(priors: tuple[ShapePrior, ...], width_um: float) -> Candidates:
    """A cached ``Candidates``."""
    return Candidates(priors, width_um)


@lru_cache(maxsize=8)
def _averaging(points: int, nodes: int) -> np.ndarray:
    distance = 4 * points * np.subtract.outer(node_fractions(points), node_fractions(nodes))
    return np.exp(-0.5 * distance**2) + 1e-3 / (1 + distance**4)  # the tail bridges gaps


def _placements(index: int, prior: ShapePrior, width_um: float) -> list[Placement]:
    if prior.anchor != "fovea":
        return [Placement(index)]
    steps = int(min(width_um / 2, _FOVEA_REACH_UM) / _FOVEA_STEP_UM)
    return [Placement(index, step * _FOVEA_STEP_UM) for step in range(-steps, steps + 1)]
