"""What a model consists of, and so what its file holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from octlayers.core.fibre_norm import FibreNorm
from octlayers.model.appearance import Appearance, Settings
from octlayers.model.band import Frame
from octlayers.model.calibration import Calibration
from octlayers.model.devices import Devices
from octlayers.model.shape import ShapePrior, VolumePrior


@dataclass(frozen=True, eq=False)
class ModelParts:
    """The attributes of a ``Model``: appearance, shape priors and calibration.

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
    familiar_up_to
        The ``strangeness`` beyond which a B-scan is unlike those of the training.
    fibre_norm
        The RNFL of real healthy circles, which defines their abnormality.
    fluid_margins
        As ``Fluid.margins``.
    devices
        Which scans are of its own device, and how it treats the others.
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
    familiar_up_to: float | None = None
    fibre_norm: FibreNorm | None = None
    fluid_margins: tuple[float, float] | None = None
    devices: Devices = field(default_factory=Devices)
