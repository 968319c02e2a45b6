"""A result's fluid: its mask, its file, and its amounts against shapes of known size."""

import numpy as np
import pytest

import octlayers
from octlayers import InputError, Segmentation
from octlayers.analysis.fluid import COLUMNS
from octlayers.core.fluid import Fluid, Patch
from octlayers.core.notes import Code, has

SPACING = (100.0, 4.0, 25.0)
ROWS = {"ILM": 20, "IS-OS": 70, "OS-RPE": 90, "BM": 98}


def flat(levels, spacing=SPACING, margins=(1.0, 2.0)):
    """A flat retina in which the network saw these (B-scans, rows, columns) levels."""
    result = Segmentation.blank(
        list(ROWS),
        levels.shape,
        np.arange(2.0, levels.shape[2], 4),
        spacing_um=spacing,
        laterality="OD",
        pattern="raster" if len(levels) > 1 else "line",
        fovea=(len(levels) // 2, levels.shape[2] // 2),
        error_model={"correlation": np.eye(4).tolist(), "lengths_um": [99, 99], "shared": [0, 0]},
        fluid=Fluid(dict(enumerate(map(Patch.around, levels))), margins),
    )
    result.boundaries[:] = np.array(list(ROWS.values()))[:, None]
    result.std[:], result.segmented[:], result.expected_error_um[:] = 1, True, 3
    return result


@pytest.fixture(scope="module")
def discs():
    """A cyst 2 mm across and 80 µm deep, over subretinal fluid 4 mm across and 40 µm deep."""
    levels = np.zeros((65, 110, 257), np.uint8)
    bscans, columns = np.ogrid[-32:33, -128:129]
    away = np.hypot(bscans * SPACING[0], columns * SPACING[2])[:, None]
    levels[:, 40:60], levels[:, 75:85] = 255 * (away < 1000), 255 * (away < 2000)
    return flat(levels)


@pytest.fixture
def column():
    """One line with fluid from above the ILM to below BM, sure in 10 columns and not in 10 more."""
    levels = np.zeros((1, 110, 64), np.uint8)
    levels[0, 10:105, 20:30], levels[0, 10:105, 30:40] = 255, 102
    return flat(levels)


def test_volumes_are_those_of_the_discs(discs):
    fluid = octlayers.measure(discs).fluid
    radii_mm = np.minimum([[1], [2]], [np.inf, 0.5, 1.5, 3])
    np.testing.assert_allclose(fluid.volume_nl, np.pi * radii_mm**2 * [[80], [40]], rtol=0.02)
    assert (fluid.volume_low_nl < fluid.volume_nl).all() and np.isnan(fluid.area_mm2).all()
    widths = fluid.volume_high_nl - fluid.volume_nl, fluid.volume_nl - fluid.volume_low_nl
    np.testing.assert_allclose(widths[0], 2 * widths[1])
    numbers = fluid.numbers()
    assert tuple(numbers) == COLUMNS and fluid.map_um[:, 32, 128].tolist() == [80, 40]
    assert numbers["subretinal_fluid_3mm_high_nl"] == fluid.volume_high_nl[1, 2]


def test_fluid_takes_its_kind_from_the_present_boundaries(column):
    mask = column.fluid_mask()
    assert mask.dtype == np.uint8 and mask.shape == (1, 110, 64) and not mask[..., 30:].any()
    assert mask[0, :, 25].tolist() == [0] * 20 + [1] * 50 + [2] * 20 + [0] * 20
    column.boundaries[0, 1] = 50
    assert np.bincount(column.fluid_mask(0)[:, 25]).tolist() == [40, 30, 40]
    column.boundaries[0, :, 22] = np.nan
    probability = column.fluid_probability(0)
    assert np.isnan(probability[..., 22]).all() and not column.fluid_mask(0)[:, 22].any()
    assert probability[:, 60, 35].tolist() == pytest.approx([0, 0.4])
    np.testing.assert_array_equal(column.fluid_probability()[:, 0], probability)


def test_a_line_has_an_area_only_with_its_width(column):
    fluid = octlayers.measure(column).fluid
    np.testing.assert_allclose(fluid.area_mm2, np.array([50, 20]) * 10 * 4 * 25e-6)
    assert np.isnan(fluid.volume_nl).all()
    narrow = column.replace(spacing_um=(np.nan, 4.0, np.nan), geometry=None)
    measured = octlayers.measure(narrow)
    assert np.isnan(measured.fluid.area_mm2).all() and has(measured.notes, Code.FLUID_WITHOUT_WIDTH)


def test_a_dry_scan_may_still_hide_a_small_cyst():
    fluid = octlayers.measure(flat(np.zeros((1, 110, 64), np.uint8))).fluid
    assert not fluid.area_mm2.any() and not fluid.area_low_mm2.any() and fluid.area_high_mm2.all()


def test_without_margins_the_error_is_unknown():
    measured = octlayers.measure(flat(np.full((1, 110, 64), 200, np.uint8), margins=None))
    assert np.isnan(measured.fluid.area_high_mm2).all() and measured.fluid.area_mm2.all()
    assert has(measured.notes, Code.FLUID_ERROR_UNKNOWN)


def test_a_result_without_fluid_says_so(column):
    old = column.replace(fluid=None)
    assert octlayers.measure(old).fluid is None
    for read in (old.fluid_mask, old.fluid_probability):
        with pytest.raises(InputError, match="has no fluid"):
            read()


def test_bscans_that_were_left_out_are_unknown_and_not_dry(discs):
    lacking = discs.replace(fluid=discs.fluid.with_patches(dict.fromkeys(range(32))))
    measured = octlayers.measure(lacking)
    assert np.isnan(lacking.fluid_probability(5)).all()
    assert has(measured.notes, Code.FLUID_PARTLY_KNOWN)
    whole = lacking.with_part(discs.part(range(32)))
    np.testing.assert_array_equal(whole.fluid_mask(), discs.fluid_mask())


def test_fluid_is_saved_and_a_damaged_file_is_refused(discs, tmp_path):
    discs.save(tmp_path / "eye.npz")
    loaded = octlayers.load_segmentation(tmp_path / "eye.npz")
    np.testing.assert_array_equal(loaded.fluid_mask(), discs.fluid_mask())
    assert loaded.fluid.margins == (1, 2)
    arrays = dict(np.load(tmp_path / "eye.npz"))
    for damage in ([0, 100, 0, 0, 0], [0, 0, 0, 1, 0]):
        np.savez(tmp_path / "bad.npz", **arrays | {"fluid_boxes": arrays["fluid_boxes"] + damage})
        with pytest.raises(InputError, match="fluid"):
            octlayers.load_segmentation(tmp_path / "bad.npz")
