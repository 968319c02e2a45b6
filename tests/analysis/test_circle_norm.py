import numpy as np
import pytest
from circles import NORM, circle
from scipy.special import ndtr

import octlayers
from octlayers.analysis.circle_norm import compare
from octlayers.analysis.thickness import CIRCLE_SECTORS
from octlayers.core.fibre_norm import DEGREES, POINTS, FibreNorm

SPREAD_UM = np.hypot(8, 2.5)  # of healthy eyes, and of measuring


def graded(result):
    measured = octlayers.measure(result)
    return dict(zip(measured.sectors, measured.norm.grades, strict=True))


@pytest.mark.parametrize(
    ("thickness_um", "grade"),
    [(160, "within"), (90, "within"), (84, "borderline"), (78, "outside")],
)
def test_only_thinning_counts(thickness_um, grade):
    measured = octlayers.measure(circle(thickness_um=thickness_um)[1])
    assert set(measured.norm.grades) == {grade}
    expected = 100 * ndtr((thickness_um - 100) / SPREAD_UM)
    np.testing.assert_allclose(measured.norm.percentiles, expected, rtol=1e-4)
    assert (NORM.thinning(np.full(POINTS, thickness_um)) == 0) == (thickness_um > 100)
    assert any("no account of age" in note for note in measured.notes)


def test_a_wedge_marks_its_own_sector_and_no_other():
    grades = graded(circle(wedge=(165, 195))[1])
    assert grades.pop("nasal") == "outside" and set(grades.values()) == {"within"}


def test_a_defect_is_found_across_the_circles_start():
    norm = octlayers.measure(circle(wedge=(-15, 15))[1]).norm
    assert norm.defects
    for first, last in norm.defects:
        assert abs(((first + last) / 2 + 180) % 360 - 180) <= 2


def test_swollen_fibres_do_not_make_their_neighbours_a_defect():
    profile = np.where(np.abs(DEGREES - 180) < 15, 100.0, 250.0)
    assert set(compare(NORM, profile, CIRCLE_SECTORS).grades) == {"within"}


def test_a_sector_without_boundaries_gets_no_grade():
    result = circle()[1]
    result.boundaries[..., 135:225] = result.std[..., 135:225] = np.nan
    grades = graded(result)
    assert grades["nasal"] == "" and grades["temporal"] == "within"


def test_another_diameter_is_not_compared():
    result = circle()[1]
    wider = result.with_geometry((None, None, result.spacing_um[2] * 4.7 / 3.5))
    measured = octlayers.measure(wider)
    assert measured.norm is None
    assert any("4.7 mm across and the norm is for 3.5 mm" in note for note in measured.notes)


def test_healthy_eyes_pass_each_percentile_as_often_as_it_says():
    norm = octlayers.load_model("gaussian").fibre_norm
    rng = np.random.default_rng(1)
    eyes = norm.mean_um + rng.standard_normal((400, norm.modes_um.shape[1])) @ norm.modes_um.T
    eyes += rng.normal(0, 2.5, (400, 1))
    ranks = np.array([norm.percentile(norm.thinning(eye)) for eye in eyes])
    assert 0.025 < np.mean(ranks > 95) < 0.08 and 0.42 < np.mean(ranks > 50) < 0.58
    grades = np.array([compare(norm, eye, CIRCLE_SECTORS).grades for eye in eyes])
    assert np.mean(grades != "within") < 0.08 and np.mean(grades == "outside") < 0.025


def test_the_norm_is_saved_with_a_result(tmp_path):
    circle(wedge=(165, 195))[1].save(tmp_path / "circle.npz")
    assert graded(octlayers.load_segmentation(tmp_path / "circle.npz"))["nasal"] == "outside"


def test_a_damaged_norm_is_refused():
    with pytest.raises(ValueError, match="damaged"):
        FibreNorm(np.full(POINTS, np.nan), NORM.modes_um, 3500, "")
