"""Stage 3: give each B-scan the shape prior, and its placement, that explains it best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from octlayers.compute.backend import Backend
from octlayers.inference.stages.evidence import weigh_evidence
from octlayers.inference.stages.loop import Moments, Problem, first_pass
from octlayers.inference.stages.membrane import carry_bm
from octlayers.inference.stages.shape_update import ShapeUpdate
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band
from octlayers.model.model import Model
from octlayers.model.selection import candidates
from octlayers.model.shape import Placement, Shape, ShapePrior, node_fractions


def choose_priors(
    model: Model,
    bands: Sequence[Band],
    evidence: Evidence,
    circle: bool,
    device: Backend,
    amend: Callable[[Evidence], Evidence] = lambda evidence: evidence,
) -> Problem:
    """Choose by a first pass under the broadest prior.

    If a chosen prior has appearance terms of its own, the evidence is weighed again with them.
    ``amend`` adds what the user knows to the evidence, both times.
    """
    priors, settings = model.priors_for(circle), model.settings
    nodes, width_um = len(bands[0].nodes), bands[0].width_um
    zero_rows = np.array([band.zero_row for band in bands], float)[:, None, None]
    broadest = _centred(priors[0], nodes, width_um)

    evidence = amend(evidence)
    start = first_pass(evidence, broadest, zero_rows, settings, device)
    placements = _best_placements(priors, width_um, evidence.usable, start)
    chosen = [priors[where.prior] for where in placements]
    regions = [prior.appearance for prior in chosen]
    if any(regions):
        evidence = amend(weigh_evidence(model, bands, device, regions))
        start = first_pass(evidence, broadest, zero_rows, settings, device)
    evidence, start = carry_bm(model, bands, evidence, start, device.xp)
    updates = [
        _factorised(prior, where, nodes, width_um, settings.inflation, device.xp)
        for prior, where in zip(chosen, placements, strict=True)
    ]
    return Problem(evidence, [prior.name for prior in chosen], updates, zero_rows, start)


def _best_placements(
    priors: tuple[ShapePrior, ...], width_um: float, usable: np.ndarray, start: Moments
) -> list[Placement]:
    """Points count by how sure the first pass is of them."""
    means, variances = start
    if len(priors) == 1 and priors[0].anchor != "fovea":
        return [Placement()] * len(means)
    options = candidates(priors, width_um)
    weights = usable[..., None] / (1 + variances)
    return [options.best(summary)[0] for summary in map(options.summarise, means, weights)]


@lru_cache(maxsize=4)
def _centred(prior: ShapePrior, nodes: int, width_um: float) -> Shape:
    return prior.place(node_fractions(nodes), width_um, Placement())


@lru_cache(maxsize=8)
def _factorised(
    prior: ShapePrior, where: Placement, nodes: int, width_um: float, inflation: float, xp: Any
) -> ShapeUpdate:
    return ShapeUpdate(prior.place(node_fractions(nodes), width_um, where), inflation, xp)
