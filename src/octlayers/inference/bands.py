"""From bands to posteriors: appearance, the choice of prior, and the loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from octlayers.inference import loop
from octlayers.inference.backend import Backend
from octlayers.inference.shape_update import ShapeUpdate
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band
from octlayers.model.model import Model
from octlayers.model.selection import candidates
from octlayers.model.shape import Placement, Shape, ShapePrior, node_fractions


@dataclass
class Inference:
    """All that is known of one B-scan, in its band's coordinates."""

    band: Band
    prior: str
    usable: np.ndarray
    start_mean: np.ndarray
    start_variance: np.ndarray
    posterior: loop.Posterior


def infer(
    model: Model,
    bands: Sequence[Band],
    circle: bool,
    backend: Backend,
    amend: Callable[[Evidence], Evidence] = lambda evidence: evidence,
) -> list[Inference]:
    """Infer a batch of equally wide bands, each under the prior that explains it best.

    ``amend`` may add what the user knows to the evidence.
    """
    priors, settings = model.priors_for(circle), model.settings
    nodes, width_um = len(bands[0].nodes), bands[0].width_um
    zero_rows = np.array([band.zero_row for band in bands], float)[:, None, None]
    broadest = _placed(priors[0], Placement(), nodes, width_um)

    def begin(regions: list[int]) -> tuple[Evidence, tuple[np.ndarray, np.ndarray]]:
        evidence = amend(model.appearance.evidence(bands, regions, settings, backend))
        return evidence, loop.start(backend, evidence.log_weights, broadest, zero_rows, settings)

    evidence, first = begin([0] * len(bands))
    places = [Placement()] * len(bands)
    if len(priors) > 1 or priors[0].anchor == "fovea":
        options = candidates(priors, width_um)
        weights = evidence.usable[..., None] / (1 + first[1])
        summaries = map(options.summarise, first[0], weights)
        places = [options.best(summary)[0] for summary in summaries]
    regions = [priors[where.prior].appearance for where in places]
    if any(regions):
        evidence, first = begin(regions)
    updates = [
        _update(priors[where.prior], where, nodes, width_um, settings.inflation, backend.xp)
        for where in places
    ]
    posteriors = loop.iterate(backend, evidence.log_weights, updates, zero_rows, first, settings)
    return [
        Inference(band, priors[where.prior].name, *rest)
        for band, where, *rest in zip(
            bands, places, evidence.usable, *first, posteriors, strict=True
        )
    ]


def infer_jointly(
    model: Model, alone: Sequence[Inference], shape: Shape, backend: Backend
) -> list[Inference]:
    """Infer a whole volume as one long B-scan under ``shape``, starting from ``alone``."""
    bands = [one.band for one in alone]
    nodes, settings = len(bands[0].nodes), model.settings
    weights = model.appearance.evidence(bands, [0] * len(bands), settings, backend).log_weights
    _, count, _, rows = weights.shape
    weights = backend.xp.ascontiguousarray(weights.transpose(1, 0, 2, 3)).reshape(
        1, count, -1, rows
    )
    zero_rows = np.repeat([float(band.zero_row) for band in bands], nodes)[None, :, None]
    means = np.vstack([one.posterior.mean for one in alone])[None]
    variances = np.vstack([one.posterior.variance for one in alone])[None]
    update = ShapeUpdate(shape, settings.inflation, backend.xp)
    (whole,) = loop.iterate(backend, weights, [update], zero_rows, (means, variances), settings)

    def piece(index: int) -> loop.Posterior:
        own = slice(index * nodes, (index + 1) * nodes)
        arrays = ("mean", "variance", "quantiles", "guide", "shape_mean", "shape_variance")
        terms = {name: values[own] for name, values in whole.terms.items()}
        return replace(whole, terms=terms, **{name: getattr(whole, name)[own] for name in arrays})

    return [replace(one, prior="joint", posterior=piece(index)) for index, one in enumerate(alone)]


@lru_cache(maxsize=4)
def _placed(prior: ShapePrior, where: Placement, nodes: int, width_um: float) -> Shape:
    return prior.place(node_fractions(nodes), width_um, where)


@lru_cache(maxsize=8)
def _update(
    prior: ShapePrior, where: Placement, nodes: int, width_um: float, inflation: float, xp: Any
) -> ShapeUpdate:
    return ShapeUpdate(prior.place(node_fractions(nodes), width_um, where), inflation, xp)
