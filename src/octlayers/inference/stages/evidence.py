"""Stage 2: what the image says of each boundary at each row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.compute.backend import Backend
from octlayers.inference.stages.round_fluid import add_fluid_terms, cyst_rows
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band
from octlayers.model.model import Model


def weigh_evidence(
    model: Model, bands: Sequence[Band], device: Backend, regions: Sequence[int] | None = None
) -> Evidence:
    """Score equally wide bands, with the terms of their ``regions`` or those for anywhere."""
    regions = [0] * len(bands) if regions is None else regions
    evidence = model.appearance.evidence(bands, regions, model.settings, device)
    for number, fluid in enumerate(evidence.fluid):
        at_nodes = (fluid[:, ::2] + fluid[:, 1::2]) / 2
        add_fluid_terms(evidence.log_weights[number], at_nodes, model.names)
        evidence.cyst_rows = (*evidence.cyst_rows, cyst_rows(at_nodes, model.names))
    if isinstance(evidence.log_weights, np.ndarray):
        evidence.log_weights = device.xp.asarray(evidence.log_weights)
    return evidence
