import numpy as np
import pytest
from scipy.linalg import block_diag

from octlayers.inference.stages.shape_update import ShapeUpdate
from octlayers.model.shape import Shape


@pytest.mark.parametrize(("nodes", "count", "rank"), [(12, 3, 4), (7, 1, 2), (4, 2, 10)])
def test_equals_a_dense_solve(nodes, count, rank):
    rng = np.random.default_rng(nodes)
    modes = rng.normal(size=(nodes, count, rank)) * np.geomspace(30, 0.3, rank)
    shape, size = Shape(np.zeros((nodes, count)), modes, 0.4), nodes * count
    flat = modes.reshape(size, rank)
    covariance = flat @ flat.T + 0.4 * np.eye(size)
    precision = np.linalg.inv(covariance)
    own = block_diag(
        *(np.linalg.inv(precision[j : j + count, j : j + count]) for j in range(0, size, count))
    )
    predictor, variance = own @ precision - np.eye(size), 10 * np.diag(own)
    posterior = np.linalg.inv(precision + predictor.T @ (predictor / variance[:, None]))
    target = rng.normal(0, 5, (size, 2))
    offset = -posterior @ predictor.T @ (target / variance[:, None])

    update = ShapeUpdate(shape, 10)
    found = update.solve(target.reshape(nodes, count, 2))
    np.testing.assert_allclose(found.reshape(size, 2), offset, atol=1e-6)
    np.testing.assert_allclose(
        update.predict(found).reshape(size, 2), -predictor @ offset, atol=1e-6
    )
    np.testing.assert_allclose(update.variance.ravel(), variance, rtol=1e-7)
    np.testing.assert_allclose(update.posterior_variance.ravel(), np.diag(posterior), rtol=1e-6)
    # KL(q_b || p), and what the spread of q_b adds to the shape term.
    divergence = np.trace(precision @ posterior) + offset[:, 0] @ precision @ offset[:, 0] - size
    divergence += np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(posterior)[1]
    spread = (np.diag(predictor @ posterior @ predictor.T) / variance).sum()
    assert update.energy(found)[..., 0].sum() == pytest.approx((divergence + spread) / 2, abs=1e-5)
