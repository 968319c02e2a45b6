import numpy as np
import pytest
from visits import AXIAL, ROWS, inner_nasal_thinning, line, only, raster, ring, star, visit

import octlayers
from octlayers import InputError, compare
from octlayers.analysis.change.partners import counterpart, matching_bscan
from octlayers.core.fluid import Fluid, Patch
from octlayers.core.geometry import ASSUMED
from octlayers.core.notes import Code, has

SHIFT, DEGREES = (430, -380), 4


@pytest.fixture(scope="module")
def first():
    return visit(raster(49))


@pytest.fixture(scope="module")
def thinned(first):
    return compare(first, visit(raster(49), SHIFT, DEGREES, inner_nasal_thinning))


def codes(change):
    return [note.code for note in change.warnings]


def test_the_arrays_follow_measure_and_are_after_less_before(first, thinned):
    measured = octlayers.measure(first)
    assert (thinned.layers, thinned.sectors) == (measured.layers, measured.sectors)
    assert thinned.fovea_um == measured.fovea_um and thinned.profile_um is None
    np.testing.assert_allclose(thinned.before_um[:, :5], measured.thickness_um[:, :5], atol=0.01)
    expected = np.zeros(measured.thickness_um.shape)
    rows = [thinned.layers.index(layer) for layer in ("GCL+IPL", "GCC", "total")]
    expected[rows, thinned.sectors.index("inner nasal")] = -8
    np.testing.assert_allclose(thinned.change_um, expected, atol=0.9)
    assert (thinned.beyond_noise[:, :-1] == (expected[:, :-1] < 0)).all()
    assert not thinned.warnings


def test_the_shift_is_where_a_place_lies_later_less_where_it_lay(thinned):
    np.testing.assert_allclose(thinned.shift_um, SHIFT, atol=10)
    assert thinned.rotation_deg == pytest.approx(DEGREES, abs=0.2)


def test_the_map_is_on_the_first_visit_and_blank_outside_the_overlap(first, thinned):
    assert thinned.map_um.shape == thinned.map_interval_um.shape == (7, 49, 96)
    assert thinned.map_um[-1, 24, 62] == pytest.approx(-8, abs=1)
    assert thinned.map_um[-1, 24, 33] == pytest.approx(0, abs=1)
    assert np.isnan(thinned.map_um[:, :, -3:]).all() and np.isnan(thinned.map_um[:, 0]).all()
    assert (np.isnan(thinned.map_um) == np.isnan(thinned.map_interval_um)).all()
    assert matching_bscan(thinned, 24) == 21 and not counterpart(thinned, 24).is_inside[-1]


@pytest.mark.parametrize(
    "geometry",
    [
        raster(25, 64),
        raster(49, vertical=True),
        raster(49).select(range(49)[::-1]),
        raster(49).select(np.random.default_rng(0).permutation(49)),
        raster(41, 64, size=4000),
        star(),
    ],
    ids=["sparser", "vertical", "reversed", "shuffled", "smaller", "radial"],
)
def test_another_pattern_of_the_same_eye_shows_no_change(first, geometry):
    later = visit(geometry, (200, -150), 2)
    forth, back = compare(first, later), compare(later, first)
    np.testing.assert_allclose(forth.shift_um, (200, -150), atol=25)
    np.testing.assert_allclose(back.shift_um, (-195, 157), atol=25)
    for change in (forth, back):
        assert np.abs(change.change_um).max() < 1 and not change.beyond_noise.any()
        assert codes(change) == [Code.VISITS_OTHER_PATTERN] * (geometry.layout == "radial")


def test_it_holds_when_oedema_has_come(first):
    def oedema(x, y):
        return {2: 250 * np.exp(-((np.hypot(x - 600, y - 300) / 1100) ** 2))}

    change = compare(first, visit(raster(49), SHIFT, -3, oedema))
    np.testing.assert_allclose(change.shift_um, SHIFT, atol=15)
    assert change.change_um[-1, 0] > 140 and not change.warnings


def test_the_shadows_align_eyes_whose_layers_are_smooth():
    def with_shadows(shift):
        result = visit(raster(49), shift)
        ripples = (result.boundaries[:, 5] - result.boundaries[:, 4])[:, None]
        scan = octlayers.Scan(np.repeat(ripples, ROWS, axis=1))
        flat = np.zeros_like(result.boundaries) + np.arange(100, 160, 10)[:, None]
        return result.replace(boundaries=flat, scan_fingerprint=scan.fingerprint()), scan

    results, scans = zip(with_shadows((0, 0)), with_shadows(SHIFT), strict=True)
    np.testing.assert_allclose(compare(*results, scans).shift_um, SHIFT, atol=15)
    assert Code.VISITS_UNLIKE in codes(compare(*results))
    with pytest.raises(InputError, match=r"first visit.*another scan"):
        compare(*results, scans[::-1])


def test_another_eye_gets_the_warning_and_a_wider_interval(first, thinned):
    change = compare(first, visit(raster(49), eye=1))
    assert change.notes[0].code is Code.VISITS_UNLIKE
    assert np.abs(change.shift_um).max() < 400
    assert change.interval_um[-1, 1] > 3 * thinned.interval_um[-1, 1]


@pytest.mark.parametrize(
    "order", [np.s_[::-1, :, :], np.s_[:, :, ::-1]], ids=["B-scans", "A-scans"]
)
def test_a_mirrored_visit_is_mended_only_if_its_sides_are_assumed(first, order):
    later = visit(raster(49), change=inner_nasal_thinning)
    stated = later.replace(boundaries=later.boundaries[order])
    assert Code.VISITS_UNLIKE in codes(compare(first, stated))
    unsure = stated.replace(
        geometry=stated.geometry.replace(ascan_side=ASSUMED, bscan_side=ASSUMED), first_bscan=None
    )
    for change, sign in ((compare(first, unsure), -1), (compare(unsure, first), 1)):
        assert codes(change) == [Code.VISITS_MIRRORED]
        assert change.change_um[-1, 2] == pytest.approx(8 * sign, abs=1)


def test_an_alignment_by_hand_is_used_as_given(first):
    later = visit(raster(49), SHIFT, DEGREES)
    right = compare(first, later, shift_um=SHIFT, rotation_deg=DEGREES)
    assert right.shift_um == SHIFT and np.abs(right.change_um).max() < 0.3
    assert has(right.notes, Code.VISITS_ALIGNED_BY_HAND) and not right.warnings
    assert codes(compare(first, later, shift_um=(0, 0))) == [Code.VISITS_UNLIKE]
    for wrong in ({"shift_um": 3}, {"shift_um": (np.nan, 0)}, {"rotation_deg": "left"}):
        with pytest.raises(InputError, match="must be"):
            compare(first, later, **wrong)


def test_a_fovea_placed_by_hand_centres_the_one_grid(first):
    later = visit(raster(49), (400, 0)).restate(fovea=(24, 56.5))
    change = compare(first, later)
    np.testing.assert_allclose(change.fovea_um, (200, 0), atol=10)
    assert has(change.notes, Code.VISITS_SECOND_FOVEA)
    change = compare(first.restate(fovea=(24, 44.5)), later)
    assert change.fovea_um == pytest.approx((-200, 0))
    assert codes(change) == [Code.VISITS_FOVEAS_APART]


def test_partly_segmented_results_compare_where_both_are(first):
    later = visit(raster(49))
    halves = compare(only(first, range(0, 49, 2)), only(later, range(1, 49, 2)))
    assert halves.coverage.min() > 0.97 and not halves.beyond_noise.any()
    assert np.isnan(halves.map_um[:, 1::2]).all()
    upper = compare(first, only(later, range(24, 49)))
    assert np.isnan(upper.change_um[:, upper.sectors.index("outer inferior")]).all()
    assert np.nanmax(np.abs(upper.change_um)) < 0.6 and has(upper.notes, Code.VISITS_LITTLE_OVERLAP)
    with pytest.raises(InputError, match="overlap in only"):
        compare(first, only(later, [24]))


def test_repeated_bscans_do_not_pass_for_a_denser_raster():
    twice = raster(25).select(np.arange(25).repeat(2))
    assert not compare(visit(twice), visit(twice, (100, 100))).beyond_noise.any()


def test_the_interval_grows_with_the_gaps_and_with_the_std(first):
    def half(count, std=1):
        pair = visit(raster(count)), visit(raster(count), (0, 3200 / (count - 1)))
        return compare(*(one.replace(std=one.std * std) for one in pair)).interval_um[-1]

    usual = half(25)
    assert (half(49) < usual).all() and (usual < half(25, std=5)).all()


@pytest.mark.parametrize(
    ("later", "cause"),
    [
        (lambda: visit(laterality="OS"), "a left and a right eye"),
        (lambda: visit(ring()), "a raster and the second a circle"),
        (lambda: visit(line()), "a line scan"),
        (lambda: visit().with_spacing((200, np.nan, 66)), "second visit.*axial spacing"),
        (lambda: only(visit(), []), "second visit: No retina"),
        (lambda: visit().replace(names=tuple("abcdef")), "share no layer"),
        (lambda: "eye.npz", "two results"),
    ],
)
def test_what_cannot_be_compared_is_refused(first, later, cause):
    with pytest.raises(InputError, match=cause):
        compare(first, later())


def test_what_may_pass_for_change_is_warned_of(first):
    assert codes(compare(first, first)) == [Code.VISITS_SAME_SCAN]
    change = compare(first, visit(settings={"os_rpe": "iz"}, model_checksum="1", laterality=None))
    assert codes(change) == [Code.VISITS_OTHER_MODEL, Code.VISITS_OTHER_EDGE]
    assert has(change.notes, Code.VISITS_EYE_BORROWED)
    blank = [
        layer
        for layer, row in zip(change.layers, change.change_um, strict=True)
        if np.isnan(row).all()
    ]
    assert blank == ["OS", "RPE"]


@pytest.mark.parametrize("clockwise", [True, False])
def test_circles_are_turned_onto_each_other(clockwise):
    def wedge(x, y):
        return {0: -15.0 * (y < -np.abs(x))}

    change = compare(visit(ring()), visit(ring(clockwise=clockwise), degrees=5, change=wedge))
    assert change.rotation_deg == pytest.approx(5, abs=0.6) and change.shift_um == (0, 0)
    np.testing.assert_allclose(change.change_um[0, :4], (0, 0, 0, -15), atol=0.3)
    np.testing.assert_allclose(change.profile_um[0, [90, 270]], (0, -15), atol=0.5)
    assert change.beyond_noise[0, :4].tolist() == [False, False, False, True]
    assert not change.warnings and not change.elevation


def test_circles_of_other_sizes():
    assert Code.VISITS_OTHER_DIAMETER in codes(compare(visit(ring()), visit(ring(3700))))
    with pytest.raises(InputError, match=r"3\.5 and 4\.7 mm"):
        compare(visit(ring()), visit(ring(4700)))


@pytest.mark.parametrize("direction", [(1, 0), (-1, 0)])
def test_lines_are_shifted_onto_each_other(direction):
    later = visit(line(direction), (300, 0), change=inner_nasal_thinning)
    change = compare(visit(line()), later)
    np.testing.assert_allclose(change.shift_um, (300, 0), atol=15)
    np.testing.assert_allclose(change.profile_um[-1, [88, 168]], (0, -8), atol=1)
    assert change.sectors == ("all",) and np.isnan(change.profile_um[:, -10:]).all()
    assert Code.VISITS_UNLIKE in codes(compare(visit(line(), eye=1), later))
    with pytest.raises(InputError, match="different directions"):
        compare(visit(line((0, 1))), later)


def test_a_druse_and_a_cyst_give_their_volumes(first):
    def disc(x, y):
        return np.hypot(x - 300, y) < 900

    def with_fluid(result, rows):
        x, y = np.moveaxis(result.geometry.points_um() - SHIFT, -1, 0)
        levels = np.repeat(disc(x, y)[:, None] * np.uint8(255), rows, axis=1)
        return result.replace(
            fluid=Fluid({b: Patch.around(one, 140) for b, one in enumerate(levels)})
        )

    later = visit(raster(49), SHIFT, change=lambda x, y: {4: 50.0 * disc(x, y)})
    assert compare(first, with_fluid(later, 10)).fluid == ()
    change = compare(with_fluid(first, 0), with_fluid(later, 10))
    area_mm2 = np.pi * 0.9**2
    assert [one.region for one in change.elevation] == ["all", "3mm", "5mm"]
    assert change.elevation[1].change == pytest.approx(area_mm2 * 0.05, rel=0.06)
    assert [(one.name, one.region) for one in change.fluid] == [
        (f"{kind} fluid", region)
        for kind in ("intraretinal", "subretinal")
        for region in ("all", "1mm", "3mm", "6mm")
    ]
    cyst, dry = change.fluid[0], change.fluid[4]
    assert cyst.before == 0 and cyst.change == pytest.approx(area_mm2 * 10 * AXIAL, rel=0.04)
    assert 0 < dry.interval < cyst.interval < cyst.change / 3 and dry.change == 0
    assert [row["unit"] for row in change.rows()[69:74]] == ["um", "mm3", "mm3", "mm3", "nl"]
