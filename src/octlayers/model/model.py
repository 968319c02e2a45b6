"""A trained model."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import cached_property

from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, replacing
from octlayers.core.scan import Scan
from octlayers.model.calibration import Calibration
from octlayers.model.gaussian import GaussianAppearance
from octlayers.model.network import NetworkAppearance
from octlayers.model.parts import ModelParts
from octlayers.model.shape import ShapePrior
from octlayers.model.store import to_bytes


class Model(ModelParts):
    """Everything that ``segment`` needs. Get one from ``load_model`` or ``train``."""

    def __repr__(self) -> str:
        return f"Model({self.name!r}, boundaries={self.names})"

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the file that it came from, or that ``save`` would write."""

        return hashlib.sha256(to_bytes(self)).hexdigest()

    def save(self, path: PathLike) -> None:
        """Write the model atomically, as an ``.npz`` file without pickle."""

        with replacing(path) as temporary:
            temporary.write_bytes(to_bytes(self))

    def priors_for(self, circle: bool) -> tuple[ShapePrior, ...]:
        """The priors for circles, or those for lines and rasters."""
        return tuple(prior for prior in self.priors if (prior.anchor == "circle") == circle)

    def norms_for(self, circle: bool) -> tuple[ShapePrior, ...]:
        """The healthy norms for circles, or those for lines and rasters."""
        return tuple(norm for norm in self.norms if (norm.anchor == "circle") == circle)

    @property
    def calibration_or_raw(self) -> Calibration:
        """The calibration, or else one that leaves the posterior's spread as it is."""
        return self.calibration or Calibration.raw(len(self.names))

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

    def following(self, edge: str) -> Model:
        """The same model with OS-RPE held to an edge, if it has learnt two and one is named."""
        network = self.appearance
        if not edge or not isinstance(network, NetworkAppearance) or network.os_rpe is None:
            return self
        held = replace(self, settings=replace(self.settings, os_rpe=edge))
        vars(held)["checksum"] = self.checksum
        return held

    def with_terms(
        self, *, discriminative: bool = True, boundary_terms: bool = True, layer_terms: bool = False
    ) -> Model:
        """A Gaussian model with the paper's switches set, and so without its calibration."""
        settings = self.settings.with_terms(
            gaussian=isinstance(self.appearance, GaussianAppearance),
            discriminative=discriminative,
            boundary_terms=boundary_terms,
            layer_terms=layer_terms,
        )
        if settings == self.settings:
            return self
        return replace(self, settings=settings, calibration=None, familiar_up_to=None)
