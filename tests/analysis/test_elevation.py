import numpy as np
import pytest

import octlayers
from octlayers import Geometry, InputError, Segmentation
from octlayers.analysis import quality
from octlayers.analysis.elevation import elevation_map
from octlayers.figures import fundus

SPACING = (60, 4, 20)
X, Y = np.meshgrid((np.arange(401) - 200) * 20.0, (np.arange(121) - 60) * 60.0)
FLAT_UM = {"rpe": 26, "iz": 41}


def result_of(lift_um, edge="rpe", spacing=SPACING, names=("ILM", "OS-RPE", "BM"), **details):
    bscans, columns = lift_um.shape
    result = Segmentation.blank(
        names,
        (bscans, 496, columns),
        np.arange(0.0, columns, 4),
        spacing_um=spacing,
        laterality="OD",
        error_model={"correlation": np.eye(3).tolist(), "lengths_um": [200] * 2, "shared": (0, 0)},
        **{"settings": {"os_rpe": edge, "bm_stiffness": 1}} | details,
    )
    result.boundaries[:, 0], result.boundaries[:, 2], result.std[:] = 100, 300, 1
    result.boundaries[:, 1] = 300 - (FLAT_UM[edge] + lift_um) / 4
    return result


def disc(at_um, radius_um, height_um):
    return height_um * (np.hypot(X - at_um, Y) < radius_um)


@pytest.mark.parametrize("edge", FLAT_UM)
def test_areas_and_volumes_are_the_exact_ones_on_either_edge(edge):
    lift = disc(0, 500, 100) + disc(2000, 400, 50) + disc(-3200, 600, 30)
    measured = octlayers.measure(result_of(lift, edge), fovea=(60, 200))
    found = measured.elevation
    areas = np.pi * np.array([0.5, 0.4, 0.6]) ** 2
    np.testing.assert_allclose(found.map_um, lift)
    np.testing.assert_allclose(
        [found.area_3mm_mm2, found.area_5mm_mm2, found.area_mm2], np.cumsum(areas), rtol=0.02
    )
    np.testing.assert_allclose(
        [found.volume_3mm_mm3, found.volume_5mm_mm3, found.volume_mm3],
        np.cumsum(areas * [0.1, 0.05, 0.03]),
        rtol=0.02,
    )
    assert (found.baseline_um, found.highest_um, found.notes) == (FLAT_UM[edge], 100, ())
    assert np.isnan(found.length_mm)
    *others, last = measured.rows()
    assert last["elevation_volume_mm3"] == found.volume_mm3
    assert np.isnan([row["elevation_volume_mm3"] for row in others]).all()


def test_a_radial_scan_weighs_its_lines_by_area():
    angles = np.arange(6) * np.pi / 6
    ends = 4010 * np.column_stack([np.cos(angles), np.sin(angles)])
    lift = np.tile(disc(0, 1000, 80)[60], (6, 1))
    result = result_of(lift, pattern="line", geometry=Geometry.of_lines(-ends, ends, 401))
    found = octlayers.measure(result, fovea=(0, 200)).elevation
    assert (found.area_mm2, found.volume_mm3) == pytest.approx((np.pi, np.pi * 0.08), rel=0.03)


def test_a_line_has_a_length_and_a_cross_section():
    lift = np.zeros((1, 300))
    lift[0, 40:240] = 60  # most of the line
    found = octlayers.measure(result_of(lift)).elevation
    assert (found.length_mm, found.cross_section_mm2) == pytest.approx((4, 0.24))
    assert np.isnan(found.area_mm2)
    unscaled = octlayers.measure(result_of(lift, spacing=(np.nan, 4, np.nan)))
    assert np.isnan(unscaled.elevation.length_mm) and unscaled.elevation.highest_um == 60
    assert "Without the lateral spacing" in unscaled.notes[-1]


@pytest.mark.parametrize("edge", FLAT_UM)
def test_neither_ripples_nor_the_rim_of_an_atrophy_are_elevated(edge):
    lift = 4 * np.sin(X / 300) - disc(0, 2700, 20)
    assert not elevation_map(result_of(lift, edge)).any()


def test_what_may_make_it_wrong_is_said():
    def notes(result):
        return " ".join(octlayers.measure(result, fovea=(60, 200)).notes)

    assert "from an assumed 28 µm" in notes(result_of(X * 0 + 90))
    assert "does not carry BM" in notes(result_of(X * 0, settings={}))
    unsure = result_of(disc(0, 500, 100))
    unsure.std[:, 1][disc(0, 500, 1) > 0] = 10
    assert "uncertain by about ±79 µm" in notes(unsure)
    holed = result_of(X * 0)
    holed.boundaries[:, :, 201:] = np.nan
    assert "of the 3 mm circle and 50% of the 5 mm circle" in notes(holed)


def test_an_rpe_that_is_a_mere_guess_is_left_out_with_a_note():
    result = result_of(disc(0, 500, 100) + disc(2000, 500, 300))
    result.std[:, 1][disc(2000, 500, 1) > 0] = 12
    found = octlayers.measure(result, fovea=(60, 200)).elevation
    assert found.highest_um == 100 and np.isnan(found.map_um[60, 300])
    assert found.volume_mm3 == pytest.approx(np.pi * 0.5**2 * 0.1, rel=0.02)
    assert "75% of the whole, is left out" in found.notes[0]


def test_it_is_offered_only_where_it_applies():
    lift = disc(0, 100, 80)
    assert fundus.chart(result_of(lift), quality.ELEVATION, ()).scale.high == 80
    assert quality.ELEVATION in quality.map_names(result_of(lift))
    for result in (
        result_of(lift[:1], pattern="circle"),
        result_of(lift, names=("ILM", "IS-OS", "BM")),
    ):
        assert octlayers.measure(result).elevation is None
        assert quality.ELEVATION not in quality.map_names(result)
        with pytest.raises(InputError, match="OS-RPE and BM"):
            elevation_map(result)


def test_a_real_healthy_eye_has_none_on_either_edge(data):
    scan = octlayers.read(data / "miami" / "subject02.npz").select([4])
    flat = [octlayers.measure(octlayers.segment(scan, f"macula-{e}")).elevation for e in FLAT_UM]
    assert [(one.length_mm, one.notes) for one in flat] == [(0, ())] * 2
    assert flat[1].baseline_um > flat[0].baseline_um + 8
