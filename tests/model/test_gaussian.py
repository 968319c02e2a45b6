import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import octlayers
from octlayers.compute.cpu import CPU
from octlayers.model.appearance import Settings
from octlayers.model.band import extract
from octlayers.model.gaussian import _terms, pad


@pytest.mark.parametrize("discriminative", [True, False])
def test_patch_scores_are_those_of_the_mixtures(small, discriminative):
    model = octlayers.load_model("gaussian").with_terms(discriminative=discriminative)
    own, band = model.appearance, extract(small.scan.data[0], small.scan.spacing_um, model.frame)
    found = own.evidence([band], [0], model.settings, CPU).log_weights[0]
    for node, row in ((0, 0), (30, 60), (50, 90)):
        column = band.patches[node, 0]
        patch = pad(band.image, 7)[column : column + 15, row : row + 15].ravel()
        features = (patch - patch.mean() - own.patch_mean[0]) @ own.projection[0]
        scores = np.array(
            [
                logsumexp(
                    [
                        multivariate_normal.logpdf(features, m, np.linalg.inv(p))
                        for m, p in zip(*parts, strict=True)
                    ],
                    b=shares,
                )
                for shares, *parts in zip(
                    own.shares[0], own.class_means[0], own.precisions[0], strict=True
                )
            ]
        )
        np.testing.assert_allclose(
            found[:, node, row], scores[9:] - discriminative * logsumexp(scores), atol=5e-3
        )


@pytest.mark.parametrize(
    "switches",
    [
        {"layer_terms": True},
        {"layer_terms": True, "discriminative": False},
        {"layer_terms": True, "boundary_terms": False},
    ],
)
def test_layer_terms_find_the_retina(small, switches):
    model = octlayers.load_model("gaussian")
    plain, switched = (
        octlayers.segment(small.scan, one, bscans=[1]).boundaries[1]
        for one in (model, model.with_terms(**switches))
    )
    assert 0 < np.nanmedian(np.abs(plain - switched)) < 1.5


@pytest.mark.parametrize("boundary_terms", [True, False])
def test_layer_terms_sum_each_pixels_class(boundary_terms):
    scores = np.random.default_rng(0).uniform(-3, 0, (5, 1, 12))
    weights = _terms(scores, Settings(layer_terms=True, boundary_terms=boundary_terms), np)[:, 0]
    scores = (scores - scores.max(axis=0))[:, 0]
    surplus = []
    for m, n in ((0, 1), (2, 9), (5, 11)):
        layers = scores[0, :m].sum() + scores[1, m + 1 : n].sum() + scores[2, n + 1 :].sum()
        paper = layers + boundary_terms * (scores[3, m] + scores[4, n])
        surplus.append(paper - weights[0, m] - weights[1, n])
    assert np.ptp(surplus) < 1e-9  # equal up to a constant
