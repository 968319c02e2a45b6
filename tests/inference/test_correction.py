import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import octlayers
from octlayers import InputError


@pytest.mark.parametrize("model", ["macula", "gaussian"])
def test_the_boundary_follows_the_click_and_grows_surer(small, model):
    before = octlayers.segment(small.scan, model)
    untouched = before.boundaries.copy()
    row = before.boundaries[1, 2, 60] - 6
    after = octlayers.correct(small.scan, before, [(1, 2, 60, row)])
    moved = untouched[1, 2] - after.boundaries[1, 2]
    assert moved[60] == pytest.approx(6, abs=1e-3)
    assert moved[57] > 2 and moved[63] > 2 and np.abs(moved[130:]).max() < 0.3
    assert after.std[1, 2, 60] < 0.5 * before.std[1, 2, 60]
    assert after.expected_error_um[1] < before.expected_error_um[1]
    np.testing.assert_array_equal(after.boundaries[[0, 2, 3, 4]], untouched[[0, 2, 3, 4]])
    np.testing.assert_array_equal(before.boundaries, untouched)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.just(2), st.integers(0, 7), st.integers(90, 104), st.floats(0, 175)),
        min_size=1,
        max_size=5,
    )
)
def test_any_points_are_met_in_order(small, result, points):
    fixed = octlayers.correct(small.scan, result, points)
    assert tuple(fixed.corrections[-1]) == points[-1]
    for bscan, boundary, column, row in fixed.corrections:
        assert fixed.boundaries[int(bscan), int(boundary), int(column)] == pytest.approx(
            row, abs=1e-3
        )
    assert not (np.diff(fixed.boundaries, axis=1) < 0).any()


def test_corrections_survive_saving_and_running_again(small, result, tmp_path):
    row = result.boundaries[0, 0, 30] - 5
    octlayers.correct(small.scan, result, [(0, 0, 30, row)]).save(tmp_path / "eye.npz")
    saved = octlayers.load_segmentation(tmp_path / "eye.npz")
    for options in ({}, {"model": "gaussian"}, {"bscans": [3]}):
        again = octlayers.segment(small.scan, previous=saved, **options)
        assert again.boundaries[0, 0, 30] == pytest.approx(row) and len(again.corrections) == 1
    assert len(octlayers.correct(small.scan, saved, [(0, 1, 90, 50)]).corrections) == 2


def test_a_moved_fovea_survives_running_again(small, result):
    moved = result.replace(fovea=(1.0, 60.0))
    assert octlayers.segment(small.scan, "gaussian", previous=moved).fovea == (1, 60)


def test_a_click_shows_boundaries_where_none_were_found(small):
    scan = octlayers.Scan(np.zeros((176, 192)), small.scan.spacing_um)
    fixed = octlayers.correct(scan, octlayers.segment(scan), [(0, 0, 100, 40)])
    assert fixed.boundaries[0, 0, 100] == 40 and np.isnan(fixed.boundaries[0, :, :50]).all()


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ((5, 0, 0, 0), "no B-scan 5"),
        ((0, -1, 0, 0), "no boundary -1"),
        ((0, 0, 192, 0), "no column"),
        ((0, 0, 0, np.nan), "no row"),
        ((0, 0.5, 0, 0), "no boundary"),
        ((0, 0, 0), "list of points"),
    ],
)
def test_bad_points_are_refused(small, result, point, cause):
    with pytest.raises(InputError, match=cause):
        octlayers.correct(small.scan, result, [point])


def test_another_scan_is_refused(small, result):
    with pytest.raises(InputError, match="another scan"):
        octlayers.correct(small.scan.replace(array=small.scan.data[::-1]), result, [(0, 0, 0, 0)])
