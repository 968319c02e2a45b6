import numpy as np
import pytest

import octlayers
from octlayers.analysis import groups, posterior, quality
from octlayers.analysis.roc import Roc
from octlayers.core.segmentation import TERMS
from octlayers.figures.modes import along_mode


def test_posterior_pictures_have_the_results_moments(result):
    density, rows = posterior.ascan_posteriors(result, 1, 50), np.arange(result.rows)
    np.testing.assert_allclose(density.sum(axis=0), 0.996, atol=1e-3)
    np.testing.assert_allclose(rows @ density / 0.996, result.boundaries[1, :, 50], atol=0.1)
    np.testing.assert_allclose(
        posterior.probability(result, 1)[:, 50], np.minimum(density.sum(axis=1), 1), atol=1e-5
    )


def test_samples_are_ordered_smooth_and_as_wide_as_the_error_bars(result):
    drawn = posterior.samples(result, 1, 300)
    assert (np.diff(drawn, axis=1) >= 0).all()
    assert np.median(drawn.std(axis=0) / result.std[1]) == pytest.approx(1, abs=0.15)
    assert np.corrcoef(drawn[:, 2, 50], drawn[:, 2, 52])[0, 1] > 0.6


def test_the_worst_place_leads_and_places_are_apart(result):
    std = result.std.copy()
    std[3, 4, 100:110] = 30
    doubtful = result.replace(std=std, expected_error_um=np.array([1, 5, np.nan, 9, 2]))
    first, second = quality.doubtful_places(doubtful, 2)
    assert (first.bscan, first.boundary) == (3, 4) and 100 <= first.column < 110
    assert second.bscan != 3 or abs(second.column - first.column) > 10
    assert quality.ranked_bscans(doubtful).tolist() == [2, 3, 1, 4, 0]


def test_every_map_covers_the_scan(result):
    for name in quality.map_names(result):
        values, _ = quality.en_face(result, name)
        assert values.shape == (5, 192) and np.isfinite(values).mean() > 0.85, name
    assert 230 < np.nanmean(quality.en_face(result, "total thickness")[0]) < 350


def test_the_ganglion_cell_complex_is_its_two_layers(result):
    measured = octlayers.measure(result)
    assert measured.layers[:2] + measured.layers[-2:] == ("RNFL", "GCL+IPL", "GCC", "total")
    np.testing.assert_allclose(measured.thickness_um[-2], measured.thickness_um[:2].sum(axis=0))
    assert "GCC thickness" in quality.map_names(result)


def with_terms(result, information, shape):
    terms = result.terms.copy()
    terms[:, TERMS.index("mutual_information")], terms[:, TERMS.index("shape")] = information, shape
    terms[0] = np.nan
    return result.replace(terms=terms)


def test_the_papers_index_is_relative_to_its_set(result):
    results = [with_terms(result, *terms) for terms in ((1, 30), (2, 10), (5, 50), (np.nan,) * 2)]
    np.testing.assert_allclose(quality.quality_index(results), [0.5, 0.25, 2, np.nan])
    np.testing.assert_allclose(quality.quality_index(results[:2]), [1, 1])
    assert np.isnan(quality.quality_index(results[:1])).all()
    assert quality.quality_index([]).shape == (0,)
    assert quality.shape_term(results[0]) == 30
    curves = groups.compare_groups(results[1:2], results[:1])
    assert (curves["shape term"].auc, curves["quality index"].auc) == (1, 0.5)


def test_a_mode_moves_the_boundaries_in_proportion(result):
    once, twice = (along_mode(result, 1, 2, size) - result.boundaries[1] for size in (1, -2))
    assert np.abs(once).max() > 0.5
    np.testing.assert_allclose(twice, -2 * once, atol=1e-3)


def test_roc_of_a_textbook_case():
    roc = Roc.of(np.arange(10), [6.5, 7.5, 8.5, 20, np.nan])
    assert (roc.auc, roc.sensitivity(0.7), roc.sensitivity(0.9)) == (pytest.approx(0.85), 1, 0.5)
