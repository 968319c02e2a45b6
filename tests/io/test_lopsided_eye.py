"""One eye has the same sectors in every format, order and direction."""

from functools import cache, partial

import builders
import lopsided
import numpy as np
import pytest

import octlayers
from octlayers.analysis.sectors import etdrs_grid

COUNT, SIZE_UM = 40, 6000
ROWS = builders.raster(COUNT, SIZE_UM, SIZE_UM / COUNT)
COLUMNS = builders.raster(COUNT, SIZE_UM, SIZE_UM / COUNT, 90)
# By the sides of the first B-scan and the first A-scan.
RASTERS = {
    ("inferior", "left"): ROWS,
    ("superior", "left"): ROWS[::-1],
    ("inferior", "right"): ROWS[:, ::-1],
    ("superior", "right"): ROWS[::-1, ::-1],
    ("right", "inferior"): COLUMNS,
    ("left", "inferior"): COLUMNS[::-1],
    ("right", "superior"): COLUMNS[:, ::-1],
    ("left", "superior"): COLUMNS[::-1, ::-1],
}
EXACT = lopsided.exact()


def e2e(path, volume, ends):
    builders.e2e_file(path, builders.e2e_series(1, volume, ends))


WRITERS = {
    "a.vol": builders.vol,
    "a.e2e": e2e,
    "a.xml": builders.heyex_xml,
    "a.eye": builders.eyepy_volume,
    "planes.dcm": builders.dicom,
    "traces.dcm": partial(builders.dicom, by="traces"),
    "frames": partial(builders.dicom_folder, by="traces"),
}


def written(folder, name, ends):
    WRITERS[name](folder / name, lopsided.pixels(ends), ends=ends)
    return octlayers.read(folder / name)


@cache
def plainly():
    """The sectors of the eye as a plain array, around the fovea that is found in that."""
    return lopsided.sectors(octlayers.Scan(lopsided.pixels(ROWS), (150, 3.87, 40), "OS"))[0]


def check(scan, sides):
    means, fovea, grid = lopsided.sectors(scan)
    np.testing.assert_allclose(means, plainly(), atol=1)  # so any two agree within 2 µm
    assert (fovea.laterality, scan.geometry.sides) == ("OS", sides) and grid.coverage.min() > 0.85
    assert any("first" in note for note in grid.notes) == (sides != "stated")


def test_the_sectors_are_right_and_a_swap_of_any_two_would_show():
    np.testing.assert_allclose(plainly(), EXACT, atol=2)
    for ring in (EXACT[1:5], EXACT[5:9]):
        assert np.diff(np.sort(ring)).min() > 8


@pytest.mark.parametrize("sides", RASTERS, ids=" ".join)
@pytest.mark.parametrize("name", WRITERS)
def test_formats_that_place_their_bscans(tmp_path, name, sides):
    scan = written(tmp_path, name, RASTERS[sides])
    assert (scan.pattern, scan.first_bscan, scan.first_ascan) == ("raster", *sides)
    check(scan, "inferred" if name == "a.eye" else "stated")


@pytest.mark.parametrize("name", ["a.vol", "a.e2e", "planes.dcm"])
@pytest.mark.parametrize("kind", ["tilted", "shuffled", "to and fro", "staggered"])
def test_untidy_rasters(tmp_path, name, kind):
    odd = np.arange(COUNT)[:, None, None] % 2
    ends = {
        "tilted": builders.raster(44, 6600, 150, 35),
        "shuffled": np.random.default_rng(0).permutation(ROWS),
        "to and fro": np.where(odd, ROWS, ROWS[:, ::-1]),
        "staggered": ROWS + odd * [-150, 0],
    }[kind]
    check(written(tmp_path, name, ends), "stated")


@pytest.mark.parametrize("name", ["a.fda", "a.fds"])
def test_topcon_starts_superior(tmp_path, name):
    builders.topcon(tmp_path / name, lopsided.pixels(ROWS[::-1]), size_um=(SIZE_UM, SIZE_UM))
    check(octlayers.read(tmp_path / name), "inferred")


def test_a_vertical_topcon_raster_takes_its_sides_from_the_user(tmp_path):
    path = tmp_path / "a.fds"
    builders.topcon(path, lopsided.pixels(COLUMNS), 6, (SIZE_UM, SIZE_UM))
    assert octlayers.read(path).geometry.sides == "assumed"
    check(octlayers.read(path, first_bscan="temporal", first_ascan="inferior"), "stated")


def test_zeiss_starts_superior(tmp_path):
    volume = lopsided.pixels(ROWS[::-1], 1024, 2000 / 1024)
    scan = octlayers.read(builders.zeiss(tmp_path, volume, "Macular Cube 150x40"))
    check(scan, "inferred")
    assert scan.geometry.scale == "inferred"


@pytest.mark.parametrize("sides", RASTERS, ids=" ".join)
@pytest.mark.parametrize("name", ["eye.NPY", "eye.nii", "optovue.OCT", "bioptigen.OCT"])
def test_formats_whose_sides_the_user_states(tmp_path, name, sides):
    path = builders.build(name, tmp_path, lopsided.pixels(RASTERS[sides]))
    assert octlayers.read(path).geometry.sides == "assumed"
    scan = octlayers.read(path, (150, 3.87, 40), "OS", first_bscan=sides[0], first_ascan=sides[1])
    check(scan, "stated")


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_24_radial_lines(tmp_path, name, backwards):
    ends = builders.star(24, SIZE_UM)[::-1, ::-1] if backwards else builders.star(24, SIZE_UM)
    writer = {"a.vol": {"pattern": 5}, "a.xml": {"kind": "Star"}}.get(name, {})
    WRITERS[name](tmp_path / name, lopsided.pixels(ends), ends=ends, **writer)
    scan = octlayers.read(tmp_path / name)
    assert (scan.pattern, scan.geometry.layout) == ("line", "radial")
    means, fovea, grid = lopsided.sectors(scan)
    np.testing.assert_allclose(means, plainly(), atol=2)
    assert fovea.laterality == "OS" and "24 radial lines" in grid.notes[0]


def test_a_topcon_star_has_true_rings_and_says_that_its_sides_are_unknown(tmp_path):
    volume = lopsided.pixels(builders.star(12, SIZE_UM))
    builders.topcon(tmp_path / "a.fds", volume, 3, (SIZE_UM, SIZE_UM))
    means, _, grid = lopsided.sectors(octlayers.read(tmp_path / "a.fds"))
    rings = [[one[0], one[1:5].mean()] for one in (means, EXACT)]
    np.testing.assert_allclose(*rings, atol=2)
    assert "only assumed" in grid.notes[-1]


def test_a_real_export_gives_the_devices_own_grid(data):
    from xml.etree.ElementTree import parse

    scan = octlayers.read(data / "pigmentosa")
    zones = parse(data / "pigmentosa" / "export.xml").iter("Zone")
    theirs = {zone.findtext("Name"): float(zone.findtext("AvgThickness")) for zone in zones}
    lines = scan.device_boundaries
    thickness = (lines["BM"] - lines["ILM"]) * scan.spacing_um[1]
    centre = scan.geometry.place_um(15, 395)
    grid = etdrs_grid(scan.geometry, scan.laterality, centre, covered=np.isfinite(thickness))
    names = ("C0", "S1", "N1", "I1", "T1", "S2", "N2", "I2", "T2")
    np.testing.assert_allclose(grid.means(thickness)[:9], [theirs[n] * 1000 for n in names], atol=1)
    np.testing.assert_allclose(scan.geometry.on_localizer(centre), (384, 395), atol=1.5)
    assert grid.notes == scan.notes == () and scan.localizer.shape == (768, 768)
