from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from octlayers import LabelledScan
from octlayers.core.lesions import Lesion
from octlayers.model.band import Frame
from octlayers.model.network import Prediction
from octlayers.training.self_labelling import model_labelled_bands, open_bands

NAMES = ("ILM", "BM")


def network(heights, spread=0.5):
    """Stands for a network that sees each boundary at a height, which may vary across."""

    def predict(band):
        rows = np.arange(band.image.shape[1]) - band.zero_row
        across = np.linspace(-1, 1, len(band.nodes))
        curves = np.array([one(across) if callable(one) else one + 0 * across for one in heights])
        return Prediction(-0.5 * ((rows - curves[..., None]) / spread) ** 2, np.ones(len(across)))

    return Mock(predict=predict)


def label(example, *arguments):
    bands = open_bands([example], Frame())
    return model_labelled_bands(bands, network(*arguments), np.random.default_rng(0))


@pytest.fixture(scope="module")
def bare(small):
    return LabelledScan.without_points(small.scan.select([1])).with_boundaries(NAMES, pad=True)


def test_only_open_bscans_are_labelled_and_only_where_the_network_is_sure(small):
    rows = small.with_boundaries(NAMES).boundaries
    rows[1::2] = np.nan
    example = replace(small, names=NAMES, boundaries=rows)
    bands = label(example, (-20, 30))
    assert [one.bscan for one in bands] == [1, 3]
    np.testing.assert_allclose(bands[0].heights[0].mean(axis=1), (-20, 30), atol=0.01)
    assert label(example, (-20, 30), 4) == []


def test_an_outline_overrules_the_network(bare):
    mask = np.zeros(bare.scan.data.shape, np.uint8)
    mask[0, 120:140, 60:120] = Lesion.DETACHMENT
    (one,) = label(replace(bare, lesions=mask), (-20, 10))
    middle = round(90 / 192 * len(one.usable))
    assert one.heights[0, 1, middle] + one.band.centre[90] == pytest.approx(139.5, abs=0.3)
    assert one.heights[0, 1, -20] == pytest.approx(10, abs=0.01)


def test_a_climbing_bm_is_not_taught_back(bare):
    (one,) = label(bare, (-50, lambda across: 30 - 30 * np.exp(-((across / 0.15) ** 2))))
    middle = len(one.usable) // 2
    assert np.isnan(one.heights[0, 1, middle]) and np.isfinite(one.heights[0, :, 30]).all()
