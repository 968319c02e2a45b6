import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from octlayers.model.splines import spline_weights


@pytest.mark.parametrize("count", [2, 3, 4, 5, 40])
def test_the_weights_are_scipys(count):
    nodes = np.cumsum(np.random.default_rng(count).uniform(1, 4, count))
    margin, degree = (2, 3) if count > 3 else (0, 1)
    places = np.linspace(nodes[0] - margin, nodes[-1] + margin, 97)
    expected = make_interp_spline(nodes, np.eye(count), degree)(places)
    np.testing.assert_allclose(spline_weights(nodes, places), expected, atol=1e-12)
