"""Strokes, and the B-scans that follow them."""

import numpy as np
import pytest

import octlayers
from octlayers.io.outputs.guard import loss

COLUMNS = range(58, 123, 3)


def along(result, *bscans, offset=0):
    index = result.names.index("IS-OS")
    return [(b, index, j, result.boundaries[b, index, j] + offset) for b in bscans for j in COLUMNS]


@pytest.fixture(scope="module")
def mended(dense):
    scan, right, wrong = dense
    return octlayers.correct(scan, wrong, along(right, 2, 6), stroke=True, neighbours=True)


def test_the_bscans_between_two_strokes_follow_and_the_right_ones_stay(dense, mended):
    scan, right, wrong = dense
    before, after = (np.abs(one.boundaries - right.boundaries) for one in (wrong, mended))
    assert after[3:6].sum() < 0.3 * before[3:6].sum()
    assert after[[0, 1, 7, 8], :, 58:123].mean(axis=(0, 2)).max() * right.row_um < 0.5
    assert {3, 4, 5} <= mended.unmoved.keys() and len(mended.marks) == 2
    alone = octlayers.correct(scan, wrong, along(right, 2, 6), stroke=True)
    np.testing.assert_array_equal(alone.boundaries[3:6], wrong.boundaries[3:6])


def test_nothing_follows_into_the_vitreous_or_to_another_picture(dense):
    scan, right, wrong = dense
    far = [(4, 0, column, 1) for column in COLUMNS]
    fixed = octlayers.correct(scan, right, far, stroke=True, neighbours=True)
    assert np.nanmax(np.abs(np.delete(fixed.boundaries - right.boundaries, 4, 0))) < 1
    pixels = scan.data.copy()
    pixels[3] = 90
    other = wrong.replace(scan_fingerprint="")
    fixed = octlayers.correct(
        scan.replace(array=pixels), other, along(right, 2, 6), stroke=True, neighbours=True
    )
    assert 3 not in fixed.unmoved and 4 in fixed.unmoved


def test_the_order_does_not_matter_and_taking_back_leaves_no_trace(dense, mended, tmp_path):
    scan, right, wrong = dense
    result = wrong
    for bscan in (6, 2):
        result = octlayers.correct(scan, result, along(right, bscan), stroke=True, neighbours=True)
    np.testing.assert_array_equal(result.boundaries, mended.boundaries)
    point = (4, 0, 30, right.boundaries[4, 0, 30] - 3)
    octlayers.correct(scan, result, [point]).save(tmp_path / "eye.npz")
    result = octlayers.load_segmentation(tmp_path / "eye.npz")
    assert result.edits.strokes == mended.edits.strokes[::-1] and 4 in result.unmoved
    np.testing.assert_allclose(result.boundaries[4, 5], mended.boundaries[4, 5], atol=0.3)
    for bscan in (2, 4, 6):
        result = octlayers.reset_bscan(scan, result, bscan)
    np.testing.assert_equal(result.bscan_arrays(), wrong.bscan_arrays())
    assert not (result.edits or result.unmoved or result.uncorrected)


@pytest.mark.parametrize("options", [{}, {"bscans": [3]}])
def test_strokes_and_what_followed_survive_segmenting_again(dense, options):
    scan, right, _ = dense
    drawn = along(right, 2, 6, offset=-4)
    before = octlayers.correct(scan, right, drawn, stroke=True, neighbours=True)
    again = octlayers.segment(scan, previous=before, **options)
    assert set(again.edits.strokes) == set(before.edits.strokes) and 3 in again.unmoved
    np.testing.assert_allclose(again.boundaries, before.boundaries, atol=0.01)


def test_the_guard_keeps_what_followed(dense, mended, tmp_path):
    mended.save(tmp_path / "eye.npz")
    assert loss(tmp_path / "eye.npz", mended) is None
    assert "corrections" in loss(tmp_path / "eye.npz", mended.replace(strokes=()))


def test_a_stroke_is_followed_all_the_way_and_a_click_cuts_it(dense):
    scan, right, _ = dense
    top = right.boundaries[0, 0, 20:101].min() - 6
    line = octlayers.correct(scan, right, [(0, 0, 100, top), (0, 0, 20, top - 8)], stroke=True)
    np.testing.assert_allclose(line.boundaries[0, 0, 20:101], np.linspace(top - 8, top, 81), 1e-5)
    cut = octlayers.correct(scan, line, [(0, 0, 60, top + 2)])
    assert [(one.first, one.last) for one in cut.edits.strokes] == [(20, 56), (65, 100)]
    assert cut.boundaries[0, 0, 60] == pytest.approx(top + 2)
    fewer = octlayers.remove_corrections(scan, cut, cut.marks[0].indices)
    assert [len(mark.rows) > 1 for mark in fewer.marks] == [True, False]
