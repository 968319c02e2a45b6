"""The plan of a crop's layers, and its variation between eyes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from octlayers.core.boundaries import ILM, IPL_INL, IS_OS, RNFL_GCL
from octlayers.training.augment.painting import Canvas
from octlayers.training.curves import smooth_noise

# Draws on the warped image, given the rows (boundaries, columns) at which the boundaries ended up.
Painter = Callable[[Canvas, np.ndarray], None]


@dataclass
class Anatomy:
    """How a labelled retina is to be stretched, split and painted. Arrays end in columns.

    Attributes
    ----------
    thickness : (boundaries - 1, columns) array
    gaps : (boundaries, columns) array
        Rows of new space directly above each boundary, which a painter fills.
    gain : (boundaries + 1, columns) array
        A factor on the brightness of the vitreous, each layer and the choroid.
    """

    names: tuple[str, ...]
    thickness: np.ndarray
    gaps: np.ndarray
    gain: np.ndarray
    painters: list[Painter] = field(default_factory=list)

    @classmethod
    def of(cls, names: tuple[str, ...], thickness: np.ndarray) -> Anatomy:
        """Layers of that thickness, unsplit and as bright as they were."""
        count, columns = len(names), thickness.shape[1]
        return cls(names, thickness, np.zeros((count, columns)), np.ones((count + 1, columns)))

    @property
    def columns(self) -> int:
        return int(self.gaps.shape[1])

    def has(self, *names: str) -> bool:
        """Whether all these boundaries are labelled."""
        return set(names) <= set(self.names)

    def index(self, name: str) -> int:
        """A boundary's place, which is also that of the layer beneath it."""
        return self.names.index(name)

    def layers(self, top: str, bottom: str) -> np.ndarray:
        """A view of the thickness of the layers between two boundaries."""
        return self.thickness[self.index(top) : self.index(bottom)]

    def gains(self, top: str, bottom: str) -> np.ndarray:
        """A view of the gain of the layers between two boundaries."""
        return self.gain[self.index(top) + 1 : self.index(bottom) + 1]

    def rows(self) -> np.ndarray:
        """Each boundary's row, counted from the last boundary."""
        steps = np.vstack([np.zeros(self.columns), self.thickness + self.gaps[1:]])
        rows = np.cumsum(steps, axis=0)
        return np.asarray(rows - rows[-1])


def vary_layers(anatomy: Anatomy, rng: Generator) -> None:
    """Make the layers a little thicker or thinner, and sometimes the nerve fibres a lot."""
    layers, columns = anatomy.thickness.shape
    if layers and rng.random() < 0.6:
        change = rng.normal(0, 0.12, (layers, 1)) + 0.1 * smooth_noise(rng, layers, columns, 25)
        anatomy.thickness *= np.exp(change)
    if rng.random() < 0.3:
        anatomy.gain[1:] *= np.exp(rng.normal(0, 0.08, (layers + 1, 1)))
    chance, inner = rng.random(), anatomy.has(ILM, RNFL_GCL, IPL_INL, IS_OS)
    if inner and chance < 0.15:  # round the disc: thick nerve fibres on thin inner layers
        growth = rng.uniform(0.4, 1.5) + 0.3 * smooth_noise(rng, 1, columns, 20)
        anatomy.layers(ILM, RNFL_GCL)[:] *= np.exp(growth)
        anatomy.layers(RNFL_GCL, IPL_INL)[:] *= rng.uniform(0.5, 0.9)
        anatomy.layers(IPL_INL, IS_OS)[:] *= rng.uniform(0.75, 1)
    elif inner and chance < 0.25:  # glaucoma
        anatomy.layers(ILM, RNFL_GCL)[:] *= rng.uniform(0.2, 0.9)
        anatomy.layers(RNFL_GCL, IPL_INL)[:] *= rng.uniform(0.45, 0.9)
    elif layers and chance < 0.31:  # any layer, in one place
        distance = (np.arange(columns) - rng.uniform(0, columns)) / rng.uniform(4, 20)
        bump = rng.uniform(-1, 1.1) * np.exp(-0.5 * distance**2)
        anatomy.thickness[rng.integers(layers)] *= np.exp(bump)
