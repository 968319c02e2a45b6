import json

import numpy as np
import pytest

from octlayers import InputError, Scan, Segmentation
from octlayers.core.geometry import Geometry
from octlayers.core.placement import even_raster, even_star, geometry_of

DATA = np.zeros((10, 16, 20), np.uint8)
SPACING = (100.0, 4.0, 10.0)


def inferred():
    geometry = even_raster(10, 20, SPACING, "superior", "left", scale="inferred", sides="inferred")
    return Scan(DATA, (None, 4, None), "OD", geometry=geometry)


def steps(scan):
    """From the first A-scan to that of the next B-scan, and to the next A-scan."""
    points = scan.geometry.points_um()
    return (np.array([points[1, 0], points[0, 1]]) - points[0, 0]).round(6).tolist()


@pytest.mark.parametrize(
    ("sides", "expected", "certainty"),
    [
        ({}, [[0, 100], [10, 0]], "assumed"),
        ({"first_bscan": "superior"}, [[0, -100], [10, 0]], "assumed"),
        ({"first_bscan": "inferior", "first_ascan": "right"}, [[0, 100], [-10, 0]], "stated"),
        ({"first_bscan": "nasal", "first_ascan": "superior"}, [[-100, 0], [0, -10]], "stated"),
        ({"first_ascan": "inferior"}, [[100, 0], [0, 10]], "assumed"),
    ],
)
def test_the_arguments_imply_a_geometry(sides, expected, certainty):
    scan = Scan(DATA, SPACING, "OD", **sides)
    assert steps(scan) == expected and scan.geometry.certainty == f"scale stated, sides {certainty}"
    assert scan.positions_um is None and len(scan.geometry.side_notes()) == 2 - len(sides)
    assert steps(scan.replace(laterality="OS").reoriented("flip")) == expected


def test_what_is_not_given_is_only_assumed():
    assert Scan(DATA).geometry.certainty == "scale assumed, sides assumed"
    uneven = Scan(DATA, (None, 4, 10), positions_um=-(np.arange(10.0) ** 2))
    np.testing.assert_allclose(uneven.geometry.positions_um, np.arange(10) ** 2)
    assert uneven.geometry.scale == "stated" and np.isnan(uneven.replace().spacing_um[0])
    assert uneven.replace(positions_um=None).geometry.scale == "assumed"
    assert Scan(DATA, SPACING, pattern="line").geometry.layout == "lines"


@pytest.mark.parametrize(
    ("sides", "cause"),
    [
        ({"first_bscan": "up"}, "inferior or superior"),
        ({"first_bscan": "nasal"}, "laterality"),
        ({"first_bscan": "left", "first_ascan": "right"}, "only one"),
        ({"geometry": even_star(9, 20, 10)}, "9 B-scans"),
    ],
)
def test_impossible_orientations_are_refused(sides, cause):
    with pytest.raises(InputError, match=cause):
        Scan(DATA, **sides)


def test_a_geometry_fills_in_the_arguments_and_stays_as_certain_as_it_was():
    scan = inferred()
    assert scan.spacing_um == pytest.approx(SPACING)
    assert (scan.pattern, scan.first_bscan, scan.first_ascan) == ("raster", "superior", "left")
    for same in (
        scan.replace(laterality="OS"),
        scan.replace(array=DATA + 1),
        scan.replace(array=DATA[:, :, :12]),
        scan.replace(spacing_um=(scan.spacing_um[0], 2, scan.spacing_um[2])),
        scan.reoriented("flip"),
        scan.select([0, 1, 5]),
    ):
        assert same.geometry.certainty == "scale inferred, sides inferred"
        assert steps(same) == steps(scan)


def test_what_the_user_gives_is_stated_and_what_is_withdrawn_is_assumed():
    scan = inferred()
    confirmed = scan.replace(first_bscan="superior", first_ascan="left", spacing_um=(50, 4, 20))
    assert confirmed.geometry.certainty == "scale stated, sides stated"
    assert steps(confirmed) == [[0, -50], [20, 0]]
    assert steps(scan.replace(first_bscan="inferior")) == [[0, 100], [10, 0]]
    withdrawn = scan.replace(first_bscan=None, first_ascan=None, spacing_um=None)
    assert withdrawn.geometry.certainty == "scale assumed, sides assumed"
    assert withdrawn.first_bscan is None and steps(withdrawn)[0][1] > 0
    assert np.isnan(withdrawn.spacing_um).all() and withdrawn.positions_um is None


@pytest.mark.parametrize("index", [[9, 4, 0], [2, 7, 3], [4], [4, 4]])
def test_selected_bscans_stay_where_they_were(index):
    for scan in (inferred(), Scan(DATA, SPACING), Scan(DATA, geometry=even_star(10, 20, 10))):
        selected = scan.select(index).replace(laterality="OS")
        np.testing.assert_allclose(selected.geometry.points_um(), scan.geometry.points_um()[index])
        assert selected.pattern == scan.pattern and selected.sources["spacing"] != "unknown"
    assert inferred().select(index).first_bscan == ("inferior" if index[0] == 9 else "superior")


def test_columns_taken_as_bscans_make_a_vertical_raster():
    scan = inferred()
    resliced = scan.transposed((2, 1, 0))
    expected = scan.geometry.points_um().swapaxes(0, 1)
    np.testing.assert_allclose(resliced.geometry.points_um(), expected, atol=1e-9)
    assert (resliced.first_bscan, resliced.first_ascan) == ("left", "superior")
    assert resliced.geometry.certainty == scan.geometry.certainty


def test_a_scan_on_its_side_keeps_its_order():
    scan = Scan(DATA, (100, 10, 4), first_bscan="superior").reoriented("right")
    assert steps(scan) == [[0, -100], [10, 0]] and scan.geometry.columns == 16


@pytest.mark.parametrize(
    ("count", "shift", "layout"),
    [(24, 0, "radial"), (4, 0, "radial"), (3, 0, "lines"), (2, 0, "lines"), (24, 900, "lines")],
)
def test_the_pattern_follows_from_the_places(count, shift, layout):
    star = even_star(count, 20, 300)
    shifts = np.outer(np.arange(count) % 2, [shift, 0])
    lines = Geometry.of_lines(star.starts_um + shifts, star.ends_um + shifts, 20)
    assert (lines.pattern, lines.layout) == ("line", layout)


def test_another_pattern_gives_up_the_places():
    radial = Scan(DATA, geometry=even_star(10, 20, 10))
    assert radial.replace(pattern="raster").geometry.certainty == "scale assumed, sides assumed"
    assert radial.replace(pattern="circle").geometry.lengths_um == pytest.approx([200] * 10)
    assert radial.replace(array=DATA[:, :, :12]).geometry.layout == "lines"
    assert (
        radial.replace(array=DATA[:, :, ::2], spacing_um=(None, 4, 20)).geometry.layout == "radial"
    )


def test_the_plain_form_survives_json():
    geometry = inferred().geometry.replace(localizer=[[0, 5, 1], [-5, 0, 2]])
    plain = json.loads(json.dumps(geometry.as_dict()))
    assert Geometry.from_dict(plain).as_dict() == geometry.as_dict()
    for damage in ({"ends_um": plain["starts_um"]}, {"ascan_side": "sure"}, {"columns": None}):
        with pytest.raises(InputError, match="damaged"):
            Geometry.from_dict(plain | damage)


def test_a_result_has_the_geometry_that_its_attributes_imply():
    details = {"spacing_um": SPACING, "first_bscan": "superior"}
    result = Segmentation.blank(("ILM", "BM"), DATA.shape, np.arange(20), **details)
    expected = Scan(DATA, **details).geometry
    assert geometry_of(result, 10, 20).as_dict() == expected.as_dict()
