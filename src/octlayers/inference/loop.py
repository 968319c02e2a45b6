"""The variational loop, written once for every back end.

It alternates sum-product for q_c with the closed form for q_b. Between rounds only one
number per B-scan leaves the device.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from octlayers.inference import chain
from octlayers.inference.backend import Backend
from octlayers.inference.shape_update import ShapeUpdate
from octlayers.model.appearance import Settings
from octlayers.model.shape import Shape
from octlayers.segmentation import QUANTILE_LEVELS


@dataclass
class Posterior:
    """q_c and q_b of one B-scan. Arrays are (nodes, boundaries); positions are heights.

    Attributes
    ----------
    mean, variance, quantiles
        Of q_c. The quantiles have a last axis for ``QUANTILE_LEVELS``.
    guide
        Where the other columns of q_b expect each point.
    terms
        The objective is data + shape + prior − entropy + mutual_information, summed.
    objective
        Its value after each round.
    converged
        False if the rounds ran out first.
    """

    mean: np.ndarray
    variance: np.ndarray
    quantiles: np.ndarray
    guide: np.ndarray
    shape_mean: np.ndarray
    shape_variance: np.ndarray
    terms: dict[str, np.ndarray]
    objective: np.ndarray
    converged: bool


def start(
    backend: Backend, evidence: Any, shape: Shape, zero_rows: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """q_c before there is a q_b: mean heights and variances, (B-scans, nodes, boundaries).

    ``zero_rows`` (B-scans, 1 or nodes, 1) is the row of ``evidence`` at height 0.
    """
    xp = backend.xp
    links = _links([shape.links] * len(zero_rows), zero_rows, settings)
    guides = np.zeros((*links.shape[:3], 2))
    guides[:, :, 0] = links[:, :, 0, 1:]
    inputs = map(xp.asarray, (links, guides, _limits(settings), np.array([0.5])))
    statistics = backend.to_host(backend.sum_product(evidence, *inputs)[0])
    return statistics[..., chain.MEAN] - zero_rows, statistics[..., chain.VARIANCE]


def iterate(
    backend: Backend,
    evidence: Any,
    updates: Sequence[ShapeUpdate],
    zero_rows: np.ndarray,
    first: tuple[np.ndarray, np.ndarray],
    settings: Settings,
) -> list[Posterior]:
    """Alternate q_b and q_c from the ``first`` means and variances until each B-scan settles."""
    xp = backend.xp
    prior_means = np.stack([update.shape.mean for update in updates])
    links = xp.asarray(_links([update.shape.links for update in updates], zero_rows, settings))
    variances = np.stack([update.variance for update in updates])
    guides = xp.asarray(np.stack([prior_means, variances], axis=3))
    limits, levels = xp.asarray(_limits(settings)), xp.asarray(np.array(QUANTILE_LEVELS))
    origin = xp.asarray(prior_means + zero_rows)
    rows = xp.asarray(first[0] + zero_rows)
    target = rows - origin
    if settings.robust_start:
        fits = [u.shape.regress(*moments) for u, *moments in zip(updates, *first, strict=True)]
        target = xp.asarray(np.stack(fits) - prior_means)
    offsets, energy = xp.zeros(origin.shape), xp.zeros(origin.shape)

    moving = np.ones(len(updates), bool)
    rounds, objective = np.zeros(len(updates), int), []
    for round_number in range(max(settings.max_rounds, 1)):
        # A settled B-scan keeps its guides, so its result does not depend on its batch.
        for update in {own for own, moves in zip(updates, moving, strict=True) if moves}:
            members = xp.asarray(np.flatnonzero(moving & [own is update for own in updates]))
            offset = target[members].transpose(1, 2, 0)
            if round_number or not settings.robust_start:
                offset = update.solve(offset)
            offsets[members] = offset.transpose(2, 0, 1)
            energy[members] = update.energy(offset).transpose(2, 0, 1)
            guides[members, :, :, 0] = origin[members] + update.predict(offset).transpose(2, 0, 1)
        statistics, quantiles = backend.sum_product(evidence, links, guides, limits, levels)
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
        )
        for index, own in enumerate(statistics)
    ]


def _limits(settings: Settings) -> np.ndarray:
    # Layer terms favour rows whose cost shows only further down the chain, and likelihoods
    # range far wider than posteriors do.
    reach = 50 if settings.layer_terms else 1 if settings.discriminative else 3
    link_floor = settings.link_floor * min(reach, 3)
    return np.array([settings.guide_floor, link_floor, min(settings.depth * reach, 600)], float)


def _links(in_heights: list[np.ndarray], zero_rows: np.ndarray, settings: Settings) -> np.ndarray:
    links = np.stack(in_heights)
    links[..., 1] += zero_rows * (1 - links[..., 0])
    links[..., 2] *= settings.link_inflation
    return links
