from itertools import product

import numpy as np
import pytest

from octlayers.compute.band_kernels import brightest_path


@pytest.mark.parametrize("seed", range(5))
def test_the_brightest_path_is_the_best_of_all(seed):
    score = np.random.default_rng(seed).normal(size=(4, 6)).astype(np.float32)
    paths = np.array(list(product(range(6), repeat=4)))
    steps = np.abs(np.diff(paths))
    totals = score[np.arange(4), paths].sum(axis=1) - 0.3 * (steps**2).sum(axis=1)
    best = paths[np.where(steps.max(axis=1) <= 2, totals, -np.inf).argmax()]
    np.testing.assert_array_equal(brightest_path(score, 2, 0.3), best)
