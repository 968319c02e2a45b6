"""A trained model."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, replacing
from octlayers.core.scan import Scan, Spacing
from octlayers.model.calibration import Calibration
from octlayers.model.gaussian import GaussianAppearance
from octlayers.model.network import NetworkAppearance
from octlayers.model.parts import ModelParts
from octlayers.model.shape import ShapePrior
from octlayers.model.store import to_bytes

_OF_THE_SCAN = ("other_device", "width_unknown", "depth_unknown")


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

    @property
    def finds_fluid(self) -> bool:
        """Whether its results have fluid."""
        return isinstance(self.appearance, NetworkAppearance) and self.appearance.finds_fluid

    @property
    def knows_its_error(self) -> bool:
        """False for a model from ``train`` that was tried on no eye that it had not seen."""
        return "eyes" not in self.card or self.card.get("cross_validation", {}).get("by") == "eye"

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
        return self._set_to(os_rpe=edge)

    def for_scan(self, rows: int, spacing_um: Spacing) -> Model:
        """The same model, allowing for the device and the unknown scale of such B-scans."""
        other = self.devices.is_other(rows, spacing_um[1])
        return self._set_to(
            other_device=other,
            width_unknown=math.isnan(spacing_um[2]),
            depth_unknown=other and math.isnan(spacing_um[1]),
        )

    def as_for(self, settings: Mapping[str, Any]) -> Model:
        """The same model, with the edge and the device that a result's ``settings`` record."""
        scan = {name: settings.get(name, False) for name in _OF_THE_SCAN}
        return self.following(settings.get("os_rpe", ""))._set_to(**scan)

    def _set_to(self, **settings: Any) -> Model:
        """The same model, under the same checksum, with some ``Settings`` changed."""
        changed = replace(self.settings, **settings)
        if changed == self.settings:
            return self
        model = replace(self, settings=changed)
        vars(model)["checksum"] = self.checksum
        return model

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
