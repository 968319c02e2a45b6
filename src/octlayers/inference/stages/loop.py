"""Stage 4: the variational loop, written once for every back end.

It alternates sum-product for q_c with the closed form for q_b. Between rounds only one
number per B-scan leaves the device.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from octlayers.compute import chain
from octlayers.compute.backend import Backend
from octlayers.core.segmentation import QUANTILE_LEVELS
from octlayers.inference.stages.posterior import Posterior
from octlayers.inference.stages.shape_update import ShapeUpdate
from octlayers.model.appearance import Evidence, Settings
from octlayers.model.shape import Shape

Moments = tuple[np.ndarray, np.ndarray]  # means and variances, each (B-scans, nodes, boundaries)

# Likelihoods range far wider than posteriors do, so rows are followed this many times deeper.
_GENERATIVE_REACH = 3
# Layer terms favour rows whose cost shows only further down the chain, so these need more yet.
_LAYER_TERMS_REACH = 50
_GREATEST_DEPTH = 600  # nats: much deeper, and a row's weight would underflow in float64


@dataclass(frozen=True)
class Problem:
    """What the loop solves for a batch of B-scans.

    Attributes
    ----------
    priors, updates
        The name and the factorisation of each B-scan's shape prior.
    zero_rows : (B-scans, 1 or nodes, 1) array
        The row of the evidence that lies at height 0.
    start
        The heights of q_c from which the loop starts.
    """

    evidence: Evidence
    priors: Sequence[str]
    updates: Sequence[ShapeUpdate]
    zero_rows: np.ndarray
    start: Moments


def first_pass(
    evidence: Evidence, shape: Shape, zero_rows: np.ndarray, settings: Settings, backend: Backend
) -> Moments:
    """The heights of q_c before there is a q_b: each column on its own, under ``shape``."""
    xp = backend.xp
    links = _links([shape.links] * len(zero_rows), zero_rows, settings)
    guides = np.zeros((*links.shape[:3], 2))
    guides[:, :, 0] = links[:, :, 0, 1:]
    inputs = map(xp.asarray, (links, guides, _limits(settings), np.array([0.5])))
    statistics = backend.to_host(backend.sum_product(evidence.log_weights, *inputs)[0])
    return statistics[..., chain.MEAN] - zero_rows, statistics[..., chain.VARIANCE]


def run_loop(problem: Problem, settings: Settings, backend: Backend) -> list[Posterior]:
    """Alternate q_b and q_c until each B-scan settles."""
    xp, log_weights = backend.xp, problem.evidence.log_weights
    updates, zero_rows = problem.updates, problem.zero_rows
    start_means, start_variances = problem.start
    prior_means = np.stack([update.shape.mean for update in updates])
    links = xp.asarray(_links([update.shape.links for update in updates], zero_rows, settings))
    variances = np.stack([update.variance for update in updates])
    guides = xp.asarray(np.stack([prior_means, variances], axis=3))
    limits, levels = xp.asarray(_limits(settings)), xp.asarray(np.array(QUANTILE_LEVELS))
    origin = xp.asarray(prior_means + zero_rows)
    rows = xp.asarray(start_means + zero_rows)
    target = rows - origin
    if settings.robust_start:
        fits = [
            update.regress(mean, variance)
            for update, mean, variance in zip(updates, start_means, start_variances, strict=True)
        ]
        target = xp.asarray(np.stack(fits) - prior_means)
    offsets, energy = xp.zeros(origin.shape), xp.zeros(origin.shape)

    moving = np.ones(len(updates), bool)
    rounds, objective = np.zeros(len(updates), int), []
    for round_number in range(max(settings.max_rounds, 1)):
        # A settled B-scan keeps its guides, so its result does not depend on its batch.
        for update in {own for own, moves in zip(updates, moving, strict=True) if moves}:
            members = xp.asarray(np.flatnonzero(moving & [own is update for own in updates]))
            offset = target[members].transpose(1, 2, 0)
            if round_number > 0 or not settings.robust_start:
                offset = update.solve(offset)
            offsets[members] = offset.transpose(2, 0, 1)
            energy[members] = update.energy(offset).transpose(2, 0, 1)
            guides[members, :, :, 0] = origin[members] + update.predict(offset).transpose(2, 0, 1)
        statistics, quantiles = backend.sum_product(log_weights, links, guides, limits, levels)
        objective.append((energy - statistics[..., chain.LOG_NORMALISER]).sum(axis=(1, 2)))
        # With light tails this is E[c] − μ. With heavy ones it minimises a bound that touches
        # the objective here, so the objective still cannot rise.
        target = guides[..., 0] + statistics[..., chain.PULL] - origin
        movement = xp.abs(statistics[..., chain.MEAN] - rows).mean(axis=(1, 2))
        rows = statistics[..., chain.MEAN]
        rounds += moving
        moving &= backend.to_host(movement) >= settings.tolerance
        if not moving.any():
            break

    history = backend.to_host(xp.stack(objective))
    statistics, quantiles, guides, offsets, energy = map(
        backend.to_host, (statistics, quantiles, guides, offsets, energy)
    )
    cyst_rows = problem.evidence.cyst_rows or list(np.zeros(start_means.shape))
    return [
        Posterior(
            mean=own[..., chain.MEAN] - zero_rows[index],
            variance=own[..., chain.VARIANCE],
            quantiles=quantiles[index] - zero_rows[index, ..., None],
            guide=guides[index, ..., 0] - zero_rows[index],
            shape_mean=prior_means[index] + offsets[index],
            shape_variance=updates[index].posterior_variance,
            terms={
                "data": own[..., chain.DATA],
                "shape": own[..., chain.SHAPE],
                "prior": energy[index],
                "entropy": own[..., chain.ENTROPY],
                "mutual_information": own[..., chain.MUTUAL_INFORMATION],
            },
            objective=history[: rounds[index], index],
            converged=not moving[index],
            prior=problem.priors[index],
            usable=problem.evidence.usable[index],
            os_rpe=problem.evidence.os_rpe,
            start_variance=start_variances[index],
            cyst_rows=cyst_rows[index],
        )
        for index, own in enumerate(statistics)
    ]


def _limits(settings: Settings) -> np.ndarray:
    """The guide's floor, the link's floor and the depth, as ``sum_product`` takes them."""
    reach = 1 if settings.discriminative else _GENERATIVE_REACH
    if settings.layer_terms:
        reach = _LAYER_TERMS_REACH
    link_floor = settings.link_floor * min(reach, _GENERATIVE_REACH)
    depth = min(settings.depth * reach, _GREATEST_DEPTH)
    return np.array([settings.guide_floor, link_floor, depth], float)


def _links(in_heights: list[np.ndarray], zero_rows: np.ndarray, settings: Settings) -> np.ndarray:
    links = np.stack(in_heights)
    links[..., 1] += zero_rows * (1 - links[..., 0])
    links[..., 2] *= settings.link_inflation
    return links
