import numba
import numpy as np

from octlayers.compute import lanes
from octlayers.compute.lanes import LANES, load, store


@numba.njit(fastmath=True)  # which must not reach into exp and log
def exp_and_log(values):
    out = np.empty((2, len(values)))
    for start in range(0, len(values), LANES):
        store(out[0], start, lanes.exp(load(values, start)))
        store(out[1], start, lanes.log(load(out[0], start)))
    return out


def test_exp_and_log_hold_ten_digits_over_their_whole_range():
    values = np.random.default_rng(0).uniform(-690, 690, 512 * LANES)
    powers, logarithms = exp_and_log(values)
    np.testing.assert_allclose(powers, np.exp(values), rtol=1e-10)
    np.testing.assert_allclose(logarithms, values, rtol=0, atol=1e-9)
    assert 0 < exp_and_log(np.full(LANES, -1e30))[0, 0] < 1e-300
