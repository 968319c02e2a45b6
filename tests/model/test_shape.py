import numpy as np

from octlayers.model.shape import Shape


def test_samples_have_the_priors_moments():
    rng = np.random.default_rng(0)
    shape = Shape(rng.normal(size=(3, 2)), rng.normal(size=(3, 2, 2)), 0.5)
    drawn = shape.sample(40_000, rng, noise=True).reshape(-1, 6)
    flat = shape.modes.reshape(6, 2)
    np.testing.assert_allclose(drawn.mean(axis=0), shape.mean.ravel(), atol=0.05)
    np.testing.assert_allclose(np.cov(drawn.T), flat @ flat.T + 0.5 * np.eye(6), atol=0.1)
