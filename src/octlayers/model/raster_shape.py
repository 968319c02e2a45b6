"""The joint prior laid on a raster, without a matrix of the raster's size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from octlayers.model.shape import Shape, VolumePrior, interpolate


@dataclass(frozen=True, eq=False)
class RasterShape:
    """A ``Shape`` over B-scans laid end to end, each of which is a blend of a few lines.

    Attributes
    ----------
    lines : (lines, nodes, boundaries, modes) array
        The modes on the prior's own lines, at one B-scan's nodes.
    blend : (B-scans, lines) array
    mean : (B-scans * nodes, boundaries) array
    """

    lines: np.ndarray
    blend: np.ndarray
    mean: np.ndarray
    noise: float

    @classmethod
    def place(cls, prior: VolumePrior, across_um: np.ndarray, along_um: np.ndarray) -> RasterShape:
        """The shape that ``prior.place`` gives."""
        own = prior.place(across_um, np.linspace(-0.5, 0.5, prior.lines) * prior.height_um)
        places = np.clip(along_um / prior.height_um + 0.5, 0, 1) * (prior.lines - 1)
        blend = interpolate(np.eye(prior.lines), places)
        mean = (blend @ own.mean.reshape(prior.lines, -1)).reshape(-1, own.mean.shape[1])
        lines = own.modes.reshape(prior.lines, len(across_um), *own.modes.shape[1:])
        return cls(lines, blend, mean, own.noise)

    def bscans(self) -> Iterator[tuple[slice, Shape]]:
        """Each B-scan's nodes among all, and its own shape."""
        nodes = self.lines.shape[1]
        for index, shares in enumerate(self.blend):
            used, own = np.flatnonzero(shares), slice(index * nodes, (index + 1) * nodes)
            modes = np.tensordot(shares[used], self.lines[used], 1)
            yield own, Shape(self.mean[own], modes, self.noise)

    def on_device(self, xp: Any) -> RasterShape:
        """It stays on the host, where the joint prior's loop runs."""
        return self

    def project(self, values: np.ndarray) -> np.ndarray:
        """As ``Shape.project``, for one set of values."""
        on_lines = self.blend.T @ values.reshape(len(self.blend), -1)
        return np.asarray(self.lines.reshape(on_lines.size, -1).T @ on_lines.reshape(-1, 1))

    def expand(self, scores: np.ndarray) -> np.ndarray:
        """As ``Shape.expand``, for one set of scores."""
        on_lines = (self.lines @ scores[:, 0]).reshape(len(self.lines), -1)
        return np.asarray((self.blend @ on_lines).reshape(*self.mean.shape, 1))

    @cached_property
    def links(self) -> np.ndarray:
        """As ``Shape.links``."""
        return np.concatenate([shape.links for _, shape in self.bscans()])
