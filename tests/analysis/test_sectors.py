import builders
import lopsided
import numpy as np
import pytest

from octlayers import InputError, Scan
from octlayers.analysis.en_face import upright_map
from octlayers.analysis.fovea import find_fovea
from octlayers.analysis.sectors import circle_degrees, etdrs_grid
from octlayers.core.geometry import Geometry

ROWS = builders.raster(41, 7000, 170)
LAYOUTS = {
    "rows": ROWS,
    "columns": builders.raster(41, 7000, 170, 90),
    "diagonal": builders.raster(41, 7000, 170, 45),
    "repeats": ROWS.repeat(2, axis=0),
    "shuffled": np.random.default_rng(0).permutation(ROWS),
    "radial": builders.star(24, 7000),
    "half lines": builders.star(24, 7000).reshape(48, 1, 2).repeat(2, axis=1),
}
LAYOUTS["half lines"][:, 0] = builders.star(1, 1).mean(axis=1)
CENTRE = lopsided.FOVEA * [1, -1]
AREAS = np.pi * np.array([0.25, *[0.5] * 4, *[6.75 / 4] * 4, 9]) * 1e6


def placed(ends):
    return Geometry.of_lines(*(ends * [1, -1]).swapaxes(0, 1), 150)


@pytest.mark.parametrize("name", LAYOUTS)
def test_means_and_areas_are_the_exact_ones(name):
    geometry, values = placed(LAYOUTS[name]), lopsided.along(LAYOUTS[name])
    grid = etdrs_grid(geometry, "OS", CENTRE)
    np.testing.assert_allclose(grid.means(values), lopsided.exact(), atol=0.3)
    np.testing.assert_allclose(grid.areas_um2, AREAS, rtol=0.003)
    np.testing.assert_allclose(grid.coverage, 1)
    other_eye = etdrs_grid(geometry, "OD", CENTRE).means(values)
    np.testing.assert_allclose(other_eye[[2, 4]], grid.means(values)[[4, 2]])


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_gap_lowers_the_coverage_and_has_no_weight(name):
    geometry, edges = placed(LAYOUTS[name]), np.r_[0:150:4, 150]
    covered = geometry.points_um((edges[1:] + edges[:-1] - 1) / 2)[..., 1] < CENTRE[1]
    grid = etdrs_grid(geometry, "OS", CENTRE, edges, covered)
    np.testing.assert_allclose(grid.coverage, [0.5, *[0, 0.5, 1, 0.5] * 2, 0.5], atol=0.12)
    assert not grid.weights_um2[:, ~covered].any()
    means = grid.means(np.where(covered, 200.0, np.nan))
    np.testing.assert_allclose(means, np.where(grid.coverage > 0, 200, np.nan))
    assert np.isnan(means[5])


def test_short_radial_lines_cover_only_what_they_reach():
    grid = etdrs_grid(
        placed(builders.star(6, 4500)), "OD", builders.star(1, 1).mean((0, 1)) * [1, -1]
    )
    np.testing.assert_allclose(grid.coverage[:9], [1] * 5 + [2.8125 / 6.75] * 4, atol=0.005)


@pytest.mark.parametrize("name", ["radial", "shuffled", "to and fro"])
def test_errors_are_correlated_by_their_distance_on_the_fundus(name):
    odd = np.arange(41)[:, None, None] % 2
    geometry = placed(LAYOUTS.get(name, np.where(odd, ROWS, ROWS[:, ::-1])))
    grid = etdrs_grid(geometry, "OS", CENTRE, np.arange(0, 151, 5))
    points = geometry.points_um(np.arange(2, 150, 5)).reshape(-1, 2)
    distances = np.linalg.norm(points[:, None] - points, 2 if name == "radial" else 1, axis=2)
    loads = grid.weights_um2 / grid.areas_um2[:, None, None]
    expected = loads.reshape(10, -1) @ np.exp(-distances / 300)
    np.testing.assert_allclose(
        grid.correlated(loads, 300, 300).reshape(10, -1), expected, atol=1e-9
    )


def test_the_grid_is_not_laid_on_a_guess():
    data = np.zeros((5, 16, 20))
    with pytest.raises(InputError, match="B-scan spacing and the laterality"):
        etdrs_grid(Scan(data, (None, 4, 10)).geometry, None, (0, 0))
    with pytest.raises(InputError, match="four or more lines"):
        etdrs_grid(placed(builders.star(2, 6000)), "OD", (0, 0))


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_fovea_and_the_eye_are_found_in_any_layout(name):
    geometry = placed(LAYOUTS[name])
    scan = Scan(np.zeros((len(geometry), 16, 150), np.uint8), (None, 3.87, None), geometry=geometry)
    fovea = find_fovea(lopsided.layers(scan, lopsided.along(LAYOUTS[name])))
    assert np.linalg.norm(fovea.place_um - CENTRE) < 30 and fovea.laterality == "OS"
    assert np.linalg.norm(geometry.place_um(fovea.bscan, fovea.column) - CENTRE) < 100


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_map_is_upright(name):
    chart = upright_map(placed(LAYOUTS[name]), lopsided.along(LAYOUTS[name]), 100)
    expected = lopsided.thickness(CENTRE[0] - chart.x_um, chart.y_um[:, None] - CENTRE[1])
    assert np.nanmax(np.abs(chart.values - expected)) < 8 and chart.y_um[0] > chart.y_um[-1]
    assert np.isfinite(chart.values).mean() > 0.45


@pytest.mark.parametrize(
    ("start", "clockwise", "eye", "expected"),
    [
        ((-1, 0), True, "OD", [0, 90]),
        ((-1, 0), False, "OD", [0, -90]),
        ((0, 1), False, "OS", [90, 180]),
        ((0, 1), False, None, [0, 90]),
    ],
)
def test_a_circles_angles_count_from_temporal_through_superior(start, clockwise, eye, expected):
    circle = Geometry([start], [(0, 0)], 100, "circle", clockwise)
    assert circle_degrees(circle, eye, np.array([0, 25])) == pytest.approx(expected)
