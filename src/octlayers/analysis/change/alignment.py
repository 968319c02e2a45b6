"""How the second visit lies on the first: a shift and a small turn on the fundus."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Alignment:
    """Takes a place in the first visit's geometry to the same bit of retina in the second's.

    Attributes
    ----------
    pivot_um : (x, y)
        The first visit's middle, about which the turn is taken.
    shift_um : (x, y)
        How far the pivot moves.
    rotation_deg
        Anticlockwise on the fundus picture.
    doubts : (count, 3) array
        Independent errors of one standard deviation each, as x and y in µm and degrees.
    agreement
        How well the two visits' fine detail correlates when they are aligned so, up to 1.
    least_agreement
        With less, the two may be different eyes.
    """

    pivot_um: np.ndarray
    shift_um: np.ndarray
    rotation_deg: float = 0.0
    doubts: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    agreement: float = np.nan
    least_agreement: float = np.nan

    def forth(self, places_um: np.ndarray) -> np.ndarray:
        """Where (..., 2) places of the first visit lie in the second."""
        turned = (places_um - self.pivot_um) @ turn(self.rotation_deg).T
        return np.asarray(turned + self.pivot_um + self.shift_um)

    def back(self, places_um: np.ndarray) -> np.ndarray:
        """Where (..., 2) places of the second visit lie in the first."""
        offsets = places_um - self.pivot_um - self.shift_um
        return np.asarray(offsets @ turn(self.rotation_deg) + self.pivot_um)

    def nudged(self, step: np.ndarray) -> Alignment:
        """Moved on by x and y in µm, and turned on by degrees."""
        turned = self.rotation_deg + float(step[2])
        return replace(self, shift_um=self.shift_um + step[:2], rotation_deg=turned)


def turn(degrees: float) -> np.ndarray:
    """The (2, 2) matrix that turns anticlockwise."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, -sine], [sine, cosine]])
