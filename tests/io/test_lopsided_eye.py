"""One eye has the same sectors in every format, order and direction."""

import base64
import io
from functools import cache, partial

import builders
import lopsided
import numpy as np
import pytest
from builders.common import MIDDLE
from PIL import Image

import octlayers
from octlayers.batch.report.thumbnails import thumbnails
from octlayers.cli import main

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


def check(scan, sides, within=1):
    means, measured = lopsided.sectors(scan)
    np.testing.assert_allclose(means, plainly(), atol=within)  # so any two agree within 2 µm
    assert (measured.eye_warning, scan.geometry.sides) == (None, sides)
    assert measured.coverage.min() > 0.85
    assert any("first" in note for note in measured.notes) == (sides != "stated")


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
    means, measured = lopsided.sectors(scan)
    np.testing.assert_allclose(means, plainly(), atol=2)
    assert measured.eye_warning is None and "24 radial lines" in " ".join(measured.notes)


def test_a_topcon_star_has_true_rings_and_says_that_its_sides_are_unknown(tmp_path):
    volume = lopsided.pixels(builders.star(12, SIZE_UM))
    builders.topcon(tmp_path / "a.fds", volume, 3, (SIZE_UM, SIZE_UM))
    means, measured = lopsided.sectors(octlayers.read(tmp_path / "a.fds"))
    rings = [[one[0], one[1:5].mean()] for one in (means, EXACT)]
    np.testing.assert_allclose(*rings, atol=2)
    assert "only assumed" in measured.notes[-1]


def test_a_real_export_gives_the_devices_own_grid(data):
    from xml.etree.ElementTree import parse

    scan = octlayers.read(data / "pigmentosa")
    zones = parse(data / "pigmentosa" / "export.xml").iter("Zone")
    theirs = {zone.findtext("Name"): float(zone.findtext("AvgThickness")) for zone in zones}
    lines = scan.device_boundaries
    thickness = (lines["BM"] - lines["ILM"]) * scan.spacing_um[1]
    measured = octlayers.measure(lopsided.layers(scan, thickness), fovea=(15, 395))
    names = ("C0", "S1", "N1", "I1", "T1", "S2", "N2", "I2", "T2")
    expected = [theirs[name] * 1000 for name in names]
    np.testing.assert_allclose(measured.thickness_um[-1, :9], expected, atol=1)
    np.testing.assert_allclose(scan.geometry.on_localizer(measured.fovea_um), (384, 395), atol=1.5)
    assert measured.notes == scan.notes == () and scan.localizer.shape == (768, 768)


def test_sides_can_be_given_to_a_saved_result(tmp_path, capsys):
    scan = octlayers.Scan(lopsided.pixels(RASTERS["right", "superior"]), (150, 3.87, 40), "OS")
    lopsided.layers(scan).save(tmp_path / "a.npz")
    command = ["measure", str(tmp_path / "a.npz"), "-o", str(tmp_path / "a.csv")]
    assert main([*command, "--plot", str(tmp_path / "a.svg")]) == 0
    written = [(tmp_path / name).read_text("utf-8") for name in ("a.csv", "a.svg")]
    assert all("was taken to be" in text for text in (capsys.readouterr().err, *written))
    assert main([*command, "--first-bscan", "temporal", "--first-ascan", "superior"]) == 0
    printed, notes = capsys.readouterr()
    means = [float(line.split()[-3]) for line in printed.splitlines()[1:11]]
    np.testing.assert_allclose(means, plainly(), atol=1)
    assert "taken to be" not in notes


LAYOUTS = {
    "vertical": RASTERS["left", "superior"],
    "shuffled": np.random.default_rng(0).permutation(ROWS[:, ::-1]),
    "radial": np.random.default_rng(0).permutation(builders.star(24, SIZE_UM)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_files_meshes_and_maps_lie_as_on_the_fundus(tmp_path, layout):
    scan = written(tmp_path, "planes.dcm", LAYOUTS[layout])
    result = lopsided.layers(scan)
    for name in ("a.npz", "a.eye", "a.ply"):
        octlayers.export(result, tmp_path / name, scan)
    for name in ("a.npz", "a.eye"):
        check(octlayers.read(tmp_path / name), "stated", 2 if layout == "radial" else 1)
    assert octlayers.load_segmentation(tmp_path / "a.npz").geometry == scan.geometry

    header, body = (tmp_path / "a.ply").read_bytes().split(b"end_header\n", 1)
    vertices = np.frombuffer(body, "4<f4,u1", int(header.split(b"vertex ")[1].split()[0]))
    faces = np.frombuffer(body, "u1,3<i4", offset=vertices.nbytes)["f1"]
    x, y, z, _ = vertices["f0"][vertices["f1"] == 1].T
    right, down = lopsided.FOVEA - MIDDLE
    expected = lopsided.thickness(x.max() / 2 + right - x, y - y.max() / 2 + down)
    np.testing.assert_allclose(z, expected, atol=1)
    corners = vertices["f0"][faces][..., :2]
    area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 4  # of each surface
    whole = SIZE_UM**2 * (np.pi / 4 if layout == "radial" else 1)
    assert area == pytest.approx(whole, rel=0.05)

    shades = np.asarray(Image.open(io.BytesIO(base64.b64decode(thumbnails(result)[0]))))
    assert shades[8, 24] > shades[24, 8] > shades[24, 40] > shades[40, 24]  # S, N, T and I


@pytest.mark.parametrize("eye", ["OD", "OS"])
@pytest.mark.parametrize("clockwise", [False, True])
@pytest.mark.parametrize("start", [(1700, 0), (-1700, 0), (0, -1700)])
def test_a_circle_from_any_start_in_either_direction(eye, clockwise, start):
    geometry = octlayers.Geometry([start], [(0, 0)], 360, "circle", clockwise)
    x, y = geometry.points_um().T / 1700
    scan = octlayers.Scan(np.zeros((64, 360)), (None, 4, None), eye, geometry=geometry)
    nasal = x if eye == "OD" else -x
    result = lopsided.layers(scan, (100 + 30 * y + 20 * nasal).T)
    measured = octlayers.measure(result)
    quadrants = 100 + np.sqrt(8) / np.pi * np.array([-20, 30, 20, -30])
    np.testing.assert_allclose(measured.thickness_um[-1, :4], quadrants, atol=0.1)
    np.testing.assert_allclose(measured.profile_um[-1, ::90], [80, 130, 120, 70], atol=0.5)
    assert measured.notes == () and measured.coverage == pytest.approx(1)
    assert "taken to start temporal" in octlayers.measure(result.replace(laterality=None)).notes[0]
