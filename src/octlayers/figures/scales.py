"""Colour scales. Each quantity has one, which every picture of it shares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from octlayers.core import boundaries
from octlayers.core.segmentation import Segmentation


@dataclass(frozen=True)
class Scale:
    """A Matplotlib ``palette`` from ``low`` to ``high``. Values beyond take the end's colour."""

    label: str
    low: float
    high: float
    palette: str = "viridis"
    doubling: bool = False
    open_ended: bool = False

    @classmethod
    def spanning(cls, values: np.ndarray, label: str) -> Scale:
        """A scale for nearly all of the known ``values``."""
        known = values[np.isfinite(values)]
        low, high = map(float, np.quantile(known, (0.005, 0.995))) if known.size else (0.0, 1.0)
        return cls(label, low, high if high > low else low + 1)

    def position(self, values: ArrayLike) -> np.ndarray:
        """Where values lie on the scale, from 0 to 1. NaN stays NaN."""
        clipped = np.clip(np.asarray(values, np.float32), self.low, self.high)
        if self.doubling:
            return np.asarray(np.log(clipped / self.low) / np.log(self.high / self.low))
        return np.asarray((clipped - self.low) / (self.high - self.low))

    def ramp(self) -> np.ndarray:
        """(256, 4): the colours from one end to the other."""
        return _ramp(self.palette)

    def colours(self, values: ArrayLike) -> np.ndarray:
        """(..., 4) RGBA from 0 to 1. NaN is transparent."""
        position = self.position(values)
        colours = np.take(self.ramp(), np.rint(np.nan_to_num(position) * 255).astype(int), axis=0)
        colours[..., 3] = np.isfinite(position)
        return np.asarray(colours)

    def ticks(self) -> list[tuple[float, str]]:
        """The position and text of each mark."""
        if self.doubling:
            values = self.low * 2.0 ** np.arange(round(np.log2(self.high / self.low)) + 1)
            texts = [f"{value:g}" for value in values]
            texts[0], texts[-1] = f"≤{texts[0]}", f"≥{texts[-1]}"
        else:
            values = np.linspace(self.low, self.high, 3)
            digits = max(1 - int(np.floor(np.log10(self.high - self.low))), 0)
            texts = [f"{value:.{digits}f}" for value in values]
        if self.low == -self.high:
            texts = [f"≤−{texts[-1]}", "0", f"≥+{texts[-1]}"]
        elif self.open_ended:
            texts[0], texts[-1] = f"{'≤' if self.low else ''}{texts[0]}", f"≥{texts[-1]}"
        return list(zip(self.position(values).tolist(), texts, strict=True))


@cache
def _ramp(palette: str) -> np.ndarray:
    from matplotlib import colormaps

    return np.asarray(colormaps[palette](np.linspace(0, 1, 256)), np.float32)


# Fixed, so that a colour means the same in every view and every eye.
DOUBT = Scale("95% interval, ± µm", 5.0, 80.0, "plasma", doubling=True)
FLUID_DOUBT = Scale("chance that the fluid is wrong, %", 5.0, 50.0, "plasma")
FLUID_COLOURS = {"intraretinal": "#00b7ff", "subretinal": "#ff4fd8"}
CHANGE = Scale("change, µm", -40.0, 40.0, "RdBu_r")
PROBABILITY = Scale("chance of lying this far out", 0.0, 1.0, "autumn")
GRADES = {"high": "#00c864", "medium": "#ffd600", "low": "#ff1744"}
_THICKNESS_UM = {
    boundaries.TOTAL: (150, 550),
    boundaries.GCC: (0, 220),
    boundaries.RNFL: (0, 160),
    boundaries.GCL_AND_IPL: (0, 140),
    boundaries.INL: (0, 100),
    boundaries.OPL: (0, 80),
    boundaries.CC: (0, 60),
    boundaries.OS: (0, 80),
    boundaries.RPE: (0, 80),
}
_OTHER_LAYERS_UM = (0, 200)


def thickness_scale(layer: str) -> Scale:
    """A layer's one scale in µm, on which any two eyes compare by colour."""
    low, high = _THICKNESS_UM.get(layer, _OTHER_LAYERS_UM)
    return Scale(f"{layer} thickness, µm", low, high, open_ended=True)


def doubt_scale(result: Segmentation) -> Scale:
    """The one scale of uncertainty, with a label that tells if its µm are an estimate."""
    return DOUBT if result.has_scale else replace(DOUBT, label=f"{DOUBT.label} (estimated)")
