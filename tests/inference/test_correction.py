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


@pytest.fixture(scope="module")
def foreign(small):
    """Results that the default model, one B-scan at a time, would not give."""
    gaussian = octlayers.segment(small.scan, "gaussian")
    return {
        "joint": octlayers.segment(small.scan, "gaussian", prior="joint"),
        "older model": gaussian.replace(model_name="macula", model_checksum="lost"),
        "no model": gaussian.replace(model_name="mine", model_checksum="lost"),
    }


@pytest.mark.parametrize("kind", ["joint", "older model", "no model"])
def test_a_correction_is_a_local_change_to_the_stored_result(small, foreign, kind):
    before = foreign[kind]
    row = before.boundaries[1, 2, 60] - 6
    after = octlayers.correct(small.scan, before, [(1, 2, 60, row)])
    moved = np.nan_to_num(before.boundaries - after.boundaries)
    assert moved[1, 2, 60] == pytest.approx(6, abs=1e-3) and moved[1, 2, 62] > 2
    assert not moved[..., 125:].any() and np.abs(moved).max() <= 11
    assert after.std[1, 2, 60] < 0.5 * before.std[1, 2, 60]
    assert after.expected_error_um[1] < before.expected_error_um[1]
    assert (after.abnormality[1] == before.abnormality[1]) == (kind == "no model")
    assert any("abnormality" in note for note in after.notes) == (kind == "no model")
    for result in (before, after):
        for bscan, boundary, column in ((0, 0, 96), (1, 0, 96), (1, 2, 70), (4, 7, 100)):
            point = (bscan, boundary, column, result.boundaries[bscan, boundary, column])
            again = octlayers.correct(small.scan, result, [point])
            np.testing.assert_allclose(again.boundaries, result.boundaries, atol=0.01)


def test_points_are_removed_and_bscans_reset_after_reopening(small, foreign, tmp_path):
    before = foreign["joint"]
    points = [(b, 0, j, before.boundaries[b, 0, j] - 5) for b, j in ((1, 60), (1, 80), (3, 60))]
    octlayers.correct(small.scan, before, points).save(tmp_path / "eye.npz")
    saved = octlayers.load_segmentation(tmp_path / "eye.npz")
    np.testing.assert_equal(
        vars(octlayers.remove_corrections(small.scan, saved, [0])),
        vars(octlayers.correct(small.scan, before, points[1:])),
    )
    reset = octlayers.reset_bscan(small.scan, saved, 1)
    assert reset.corrections.tolist() == [list(points[2])]
    np.testing.assert_equal(vars(octlayers.reset_bscan(small.scan, reset, 3)), vars(before))
    with pytest.raises(InputError, match="no correction 3"):
        octlayers.remove_corrections(small.scan, saved, [3])
    with pytest.raises(InputError, match="no B-scan 5"):
        octlayers.reset_bscan(small.scan, saved, 5)


@pytest.mark.parametrize("own_model", [True, False])
def test_the_note_on_blank_ascans_follows_corrections(small, result, own_model):
    values = {name: getattr(result, name)[1].copy() for name in ("boundaries", "std")}
    for array in values.values():
        array[:, 80:120] = np.nan
    holed = result.with_bscans({1: values}).with_current_notes()
    holed = holed if own_model else holed.replace(model_checksum="lost")
    fixed = octlayers.correct(small.scan, holed, [(1, 0, 100, result.boundaries[1, 0, 100])])
    assert fixed.has_retina[1, 95:105].all() and np.isfinite(fixed.std[1, :, 95:105]).all()
    assert f"in {(~holed.has_retina).sum()} of" in holed.notes[0]
    blank = (~fixed.has_retina).sum()
    assert [f"in {blank} of" in note for note in fixed.notes if "usable" in note] == [True] * bool(
        blank
    )
    assert octlayers.reset_bscan(small.scan, fixed, 1).notes == holed.notes


def test_notes_and_expected_error_follow_the_spacing(small):
    scan = octlayers.Scan(small.scan.data[1])
    before = octlayers.segment(scan, "gaussian")
    used, point = before.segmented_at_um, (0, 0, 90, before.boundaries[0, 0, 90] - 4)
    stated = before.with_geometry((None, *used))
    assert not any("spacing" in note for note in stated.notes) and "unknown" in before.notes[0]
    doubled = (None, 2 * used[0], None)
    assert "segment again" in stated.with_geometry(doubled).notes[0]
    first = octlayers.correct(scan, before, [point])
    for fixed in (
        first.with_geometry(doubled),
        octlayers.correct(scan, before.with_geometry(doubled), [point]),
    ):
        assert fixed.volume_error_um == pytest.approx(2 * first.volume_error_um)
        reset = octlayers.reset_bscan(scan, fixed, 0)
        assert reset.volume_error_um == pytest.approx(2 * before.volume_error_um)
