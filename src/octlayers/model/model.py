"""A trained model: appearance, shape priors and calibration."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from octlayers.errors import InputError
from octlayers.model.appearance import Appearance, Settings
from octlayers.model.band import Frame
from octlayers.model.calibration import Calibration
from octlayers.model.gaussian import GaussianAppearance
from octlayers.model.shape import ShapePrior, VolumePrior
from octlayers.scan import Scan


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that ``segment`` needs. Get one from ``load_model`` or ``train``.

    Attributes
    ----------
    names
        The boundaries, top to bottom.
    priors
        Each B-scan takes the one with the highest evidence. The first for each pattern is
        the broadest, and starts the inference.
    norms
        Priors over the layers' thicknesses in healthy eyes, which define abnormality.
    healthy_scores
        The sorted out-of-fold abnormality of the healthy training B-scans.
    card
        Credit, terms and cross-validated figures.
    """

    name: str
    names: tuple[str, ...]
    frame: Frame
    appearance: Appearance
    priors: tuple[ShapePrior, ...]
    settings: Settings = field(default_factory=Settings)
    norms: tuple[ShapePrior, ...] = ()
    volume_prior: VolumePrior | None = None
    calibration: Calibration | None = None
    healthy_scores: np.ndarray = field(default_factory=lambda: np.zeros(0))
    card: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Model({self.name!r}, boundaries={self.names})"

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the file that it came from, or that ``save`` would write."""
        from octlayers.model.store import to_bytes

        return hashlib.sha256(to_bytes(self)).hexdigest()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model atomically, as an ``.npz`` file without pickle."""
        from octlayers.io.files import replacing
        from octlayers.model.store import to_bytes

        with replacing(path) as temporary:
            temporary.write_bytes(to_bytes(self))

    def priors_for(self, circle: bool) -> tuple[ShapePrior, ...]:
        """The priors for circles, or those for lines and rasters."""
        return tuple(prior for prior in self.priors if (prior.anchor == "circle") == circle)

    def sees_circle(self, scan: Scan) -> bool:
        """Whether to treat the scan as a circle. Raises ``InputError`` if no prior fits it."""
        circle = scan.pattern == "circle"
        if self.priors_for(circle):
            return circle
        if scan.pattern == "line" and scan.sources["pattern"] == "assumed":
            return True
        made_for = "lines and rasters" if circle else "circular scans"
        raise InputError(
            f"The model {self.name} is for {made_for}, but this is a {scan.pattern} scan. "
            "Use the default model, or correct the scan's pattern."
        )

    def with_terms(
        self, *, discriminative: bool = True, boundary_terms: bool = True, layer_terms: bool = False
    ) -> Model:
        """A Gaussian model with the paper's switches set, and so without its calibration."""
        if not isinstance(self.appearance, GaussianAppearance):
            raise InputError("Only Gaussian appearance has generative and layer terms.")
        if not (boundary_terms or layer_terms):
            raise InputError("Turn on the boundary terms, the layer terms or both.")
        settings = replace(
            self.settings,
            discriminative=discriminative,
            boundary_terms=boundary_terms,
            layer_terms=layer_terms,
        )
        if settings == self.settings:
            return self
        return replace(self, settings=settings, calibration=None)
