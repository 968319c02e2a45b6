from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from octlayers.compute import chain
from octlayers.compute.cpu import CPU


def log_gaussian(distance, variance, floor):
    return -np.minimum(distance**2 / (2 * variance), floor) - 0.5 * np.log(2 * np.pi * variance)


def entropy(*rows, weights):
    shares = np.bincount(
        np.unique(np.column_stack(rows), axis=0, return_inverse=True)[1].ravel(), weights
    )
    return -(shares * np.log(shares + 1e-300)).sum()


def run(evidence, links, guides, limits, levels=(0.5,)):
    statistics, quantiles = CPU.sum_product(
        evidence[None, :, None],
        links[None, None],
        guides[None, None],
        np.array(limits, float),
        np.array(levels),
    )
    return statistics[0, 0], quantiles[0, 0]


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([(1e4, 200.0), (2.0, 3.0)]))
def test_equals_enumeration_of_all_ordered_rows(seed, count, floors):
    rng, rows = np.random.default_rng(seed), 9
    evidence = rng.normal(0, 2, (count, rows)).astype(np.float32)
    links = rng.uniform([0.5, -1, 0.5], [1.3, 4, 6], (count, 3))
    guides = rng.uniform([0, 1], [rows, 20], (count, 2))
    states = np.array(list(combinations_with_replacement(range(rows), count)))
    data = evidence[np.arange(count), states].astype(float)
    shape = log_gaussian(states - guides[:, 0], guides[:, 1], floors[0])
    shape[:, 1:] += log_gaussian(
        states[:, 1:] - links[1:, 0] * states[:, :-1] - links[1:, 1], links[1:, 2], floors[1]
    )
    weights = np.exp((data + shape).sum(axis=1))
    total = weights.sum()
    weights /= total

    found, quantiles = run(evidence, links, guides, (*floors, 600))
    mean, distance = weights @ states, states - guides[:, 0]
    entropies = np.array([entropy(own, weights=weights) for own in states.T])
    joint = np.array(
        [entropy(*pair, weights=weights) for pair in zip(states.T, states.T[1:], strict=False)]
    )
    expected = {
        chain.MEAN: mean,
        chain.VARIANCE: weights @ (states - mean) ** 2,
        chain.PULL: weights @ (distance * (distance**2 / (2 * guides[:, 1]) < floors[0])),
        chain.DATA: -weights @ data,
        chain.SHAPE: -weights @ shape,
        chain.ENTROPY: entropies,
        chain.MUTUAL_INFORMATION: np.r_[0, entropies[1:] + entropies[:-1] - joint],
    }
    for statistic, values in expected.items():
        np.testing.assert_allclose(found[:, statistic], values, atol=1e-7)
    assert found[:, chain.LOG_NORMALISER].sum() == pytest.approx(np.log(total), abs=1e-8)
    np.testing.assert_allclose(
        weights @ np.clip(quantiles[:, 0] - states + 0.5, 0, 1), 0.5, atol=1e-5
    )


@pytest.mark.parametrize("link_floor", [10, 40])
def test_stays_finite_and_ordered_when_everything_disagrees(link_floor):
    evidence = np.full((3, 400), -1e5, np.float32)
    evidence[[0, 1, 2], [390, 200, 5]] = 0
    links, guides = np.tile([1.0, 5, 0.01], (3, 1)), np.tile([-900.0, 0.01], (3, 1))
    found, _ = run(evidence, links, guides, (1e4, link_floor, 25))
    assert np.isfinite(found).all()
    assert (np.diff(found[:, chain.MEAN]) >= 0).all()
