"""What the user chose to see of a scan, and the layers that this takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

# The roles of a scan's layers, which also end their names.
SCAN, BOUNDARIES, CORRECTIONS = "scan", "boundaries", "corrections"
BANDS, PROBABILITY, UNCERTAINTY = "95% bands", "probability", "uncertainty (± µm)"
TISSUE, CONFIDENCE = "tissue layers", "confidence"
SAMPLES, SHAPE_MODE, DEVICE = "samples", "shape mode", "device boundaries"
FLUID, FLUID_UNCERTAINTY = "fluid", "fluid uncertainty (%)"
SURFACES, CURTAIN = "surfaces", "B-scan"

STRETCH = 3.5  # of depth against width; devices show 3 to 4


@dataclass(frozen=True)
class Style:
    """A way to show a result: its name in the panel, and the layers that it turns on."""

    title: str
    roles: tuple[str, ...]

    @property
    def needs_fluid(self) -> bool:
        return FLUID in self.roles or FLUID_UNCERTAINTY in self.roles


FLAT_STYLES = {
    "bands": Style("Lines with 95% bands", (BANDS, BOUNDARIES)),
    "lines": Style("Lines alone", (BOUNDARIES,)),
    "uncertainty": Style("Lines by uncertainty", (UNCERTAINTY,)),
    "confidence": Style("Lines by confidence", (CONFIDENCE,)),
    "probability": Style("Probability", (PROBABILITY,)),
    "fluid uncertainty": Style("Fluid's uncertainty", (FLUID_UNCERTAINTY, BOUNDARIES)),
}
SOLID_STYLES = {
    "uncertainty": Style("Surfaces by uncertainty", (CURTAIN, SURFACES)),
    "confidence": Style("Surfaces by confidence", (CURTAIN, SURFACES)),
    "boundary": Style("Surfaces by boundary", (CURTAIN, SURFACES)),
    "volume": Style("Uncertainty as a volume", (CURTAIN, UNCERTAINTY)),
    "probability": Style("Probability as a volume", (CURTAIN, PROBABILITY)),
    "fluid": Style("Fluid", (CURTAIN, FLUID)),
    "fluid uncertainty": Style("Fluid's uncertainty", (CURTAIN, FLUID_UNCERTAINTY)),
}


@dataclass(frozen=True)
class View:
    """``flat`` is one of ``FLAT_STYLES``, for 2-D, and ``solid`` one of ``SOLID_STYLES``."""

    flat: str = "bands"
    solid: str = "uncertainty"
    stretched: bool = True
    apart: float = 0.9
    hidden: frozenset[str] = frozenset()
    picked: str | None = None
    tissue: bool = False
    device: bool = False
    samples: int = 0
    mode: int = 1
    mode_size: float = 0.0

    def shown(self, names: Sequence[str]) -> list[int]:
        """The boundaries that are not hidden."""
        return [index for index, name in enumerate(names) if name not in self.hidden]

    def in_focus(self, names: Sequence[str]) -> list[int]:
        """The boundaries whose uncertainty is shown: the picked one, or all that are not hidden."""
        return [names.index(self.picked)] if self.picked in names else self.shown(names)
