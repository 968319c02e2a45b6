"""The global shape prior: probabilistic PCA over the heights of all boundaries."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

ANCHORS = ("fovea", "anywhere", "circle")


@dataclass(frozen=True, eq=False)
class Shape:
    """A Gaussian over the boundaries at a set of nodes, with covariance WWᵀ + σ²I.

    Attributes
    ----------
    mean : (nodes, boundaries) array
        The paper's μ.
    modes : (nodes, boundaries, modes) array
        The paper's W, strongest mode first.
    noise
        The paper's σ².
    """

    mean: np.ndarray
    modes: np.ndarray
    noise: float

    def sample(self, count: int, rng: np.random.Generator, *, noise: bool = False) -> np.ndarray:
        """Draw shapes (count, nodes, boundaries); smooth ones unless ``noise`` is set."""
        shapes = self.modes @ rng.standard_normal((self.modes.shape[2], count))
        shapes = self.mean + np.moveaxis(shapes, 2, 0)
        if noise:
            shapes += rng.normal(0, np.sqrt(self.noise), shapes.shape)
        return np.asarray(shapes)

    @cached_property
    def links(self) -> np.ndarray:
        """Each boundary given the one above, as (nodes, boundaries, 3): slope, offset, variance.

        The first boundary has slope 0, so its entry is its marginal.
        """
        variance = np.einsum("jkq,jkq->jk", self.modes, self.modes) + self.noise
        covariance = np.einsum("jkq,jkq->jk", self.modes[:, 1:], self.modes[:, :-1])
        slope, offset = np.zeros(self.mean.shape), self.mean.copy()
        slope[:, 1:] = covariance / variance[:, :-1]
        offset[:, 1:] -= slope[:, 1:] * self.mean[:, :-1]
        variance[:, 1:] -= slope[:, 1:] * covariance
        return np.stack([slope, offset, variance], axis=2)

    def z_scores(self, values: np.ndarray) -> np.ndarray:
        """How many of its own standard deviations each point lies above the mean."""
        return np.asarray((values - self.mean) / np.sqrt((self.modes**2).sum(axis=2) + self.noise))

    def bscans(self) -> Iterator[tuple[slice, Shape]]:
        """The nodes and the shape of each B-scan, as a ``RasterShape`` gives them. This is one."""
        yield slice(None), self

    def on_device(self, xp: Any) -> Shape:
        """The shape whose ``project`` and ``expand`` work on NumPy's or CuPy's arrays."""
        return replace(self, modes=xp.asarray(np.ascontiguousarray(self.modes)))

    def project(self, values: Any) -> Any:
        """Wᵀ values: (modes, n) scores from (nodes, boundaries, n) values."""
        return self.modes.reshape(self.mean.size, -1).T @ values.reshape(self.mean.size, -1)

    def expand(self, scores: Any) -> Any:
        """W scores: the other way round."""
        return (self.modes.reshape(self.mean.size, -1) @ scores).reshape(*self.mean.shape, -1)


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """A shape on an even grid along a B-scan, which can be laid on any scan's nodes.

    Attributes
    ----------
    anchor
        "fovea": the grid is centred on the fovea's column, with the nasal side last.
        "anywhere": any stretch of the grid describes any line. "circle": it is one whole turn.
    width_um
        From the first grid point to the last.
    appearance
        The set of appearance terms that belongs to this region.
    """

    name: str
    anchor: str
    shape: Shape
    width_um: float
    appearance: int = 0

    def grid_places(self, fractions: np.ndarray, width_um: float, where: Placement) -> np.ndarray:
        """Grid coordinates of the points at ``fractions`` (0 to 1) across a scan."""
        last = len(self.shape.mean) - 1
        if self.anchor == "circle":
            return np.asarray(np.clip(fractions * (last + 1) - 0.5, 0, last))
        across = ((fractions - 0.5) * width_um - where.fovea_um) * (-1 if where.mirrored else 1)
        reach = self.width_um if self.anchor == "fovea" else max(self.width_um, width_um)
        return np.asarray(np.clip((across / reach + 0.5) * last, 0, last))

    def place(self, fractions: np.ndarray, width_um: float, where: Placement) -> Shape:
        """The shape at ``fractions`` across a scan that is ``width_um`` wide."""
        places = self.grid_places(fractions, width_um, where)
        shape = self.shape
        return Shape(interpolate(shape.mean, places), interpolate(shape.modes, places), shape.noise)


@dataclass(frozen=True)
class Placement:
    """Which prior lies where: the fovea's distance from the scan's middle, and the direction."""

    prior: int = 0
    fovea_um: float = 0.0
    mirrored: bool = False


@dataclass(frozen=True, eq=False)
class VolumePrior:
    """A joint prior over a raster. ``shape`` holds ``lines`` B-scans, one after the other."""

    shape: Shape
    lines: int
    width_um: float
    height_um: float

    def place(self, across_um: np.ndarray, along_um: np.ndarray) -> Shape:
        """The shape at each node (``across_um``) of each B-scan, measured from the fovea."""

        def resampled(values: np.ndarray) -> np.ndarray:
            grid = values.reshape(self.lines, -1, *values.shape[1:]).swapaxes(0, 1)
            for distance, extent in ((across_um, self.width_um), (along_um, self.height_um)):
                places = np.clip(distance / extent + 0.5, 0, 1) * (len(grid) - 1)
                grid = interpolate(grid, places).swapaxes(0, 1)
            return grid.swapaxes(0, 1).reshape(-1, *values.shape[1:])

        return Shape(resampled(self.shape.mean), resampled(self.shape.modes), self.shape.noise)


def node_fractions(count: int) -> np.ndarray:
    """The centres of ``count`` equal parts of the range from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def interpolate(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate the first axis linearly at fractional indices within it."""
    left = np.minimum(places.astype(int), len(values) - 2)
    share = (places - left).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(values[left] * (1 - share) + values[left + 1] * share)
