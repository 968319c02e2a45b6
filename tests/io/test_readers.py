import builders
import numpy as np
import pytest
from builders import FORMATS, SPACING
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter

import octlayers
from octlayers import InputError
from octlayers.io.reader import list_series
from octlayers.io.recognise import is_scan


@pytest.fixture(scope="module", params=["phantom", "real"])
def clean(request, small):
    volume = (
        small.scan.data[:3].repeat(3, axis=2)
        if request.param == "phantom"
        else request.getfixturevalue("duke").data
    )
    return volume, octlayers.segment(octlayers.Scan(volume, SPACING)).boundaries


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_boundaries(name, clean, tmp_path):
    volume, expected = clean
    path = builders.build(name, tmp_path, volume)
    scan = octlayers.read(path)
    np.testing.assert_allclose(scan.spacing_um, SPACING if FORMATS[name][1] else np.nan, rtol=1e-4)
    assert scan.data.shape == volume.shape and is_scan(path)
    found = octlayers.segment(scan).boundaries
    assert np.nanmean(np.abs(found - expected), axis=(1, 2)).max() < (
        0.5 if name == "jpeg" else 0.1
    )
    assert np.mean(np.isnan(found) != np.isnan(expected)) < 0.01


@pytest.mark.parametrize(
    "name", ["eye.vol", "export.xml", "eye.dcm", "frames", "eye.fds", "eye.fda", "optovue.OCT"]
)
def test_the_eye_comes_from_the_file(name, small, tmp_path):
    scan = octlayers.read(builders.build(name, tmp_path, small.scan.data))
    assert (scan.laterality, scan.sources["laterality"]) == ("OS", "file")


@given(
    st.sampled_from(["eye.vol", "eye.dcm", "eye.nii", "eye.NPY", "v73.mat", "imagej.tif"]),
    st.tuples(st.integers(1, 5), st.integers(16, 30), st.integers(8, 30)),
)
def test_pixels_of_any_shape_come_back_in_place(tmp_path, name, shape):
    volume = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    data = octlayers.read(builders.build(name, tmp_path, volume)).data
    np.testing.assert_array_equal((data**0.25 * 255).round() if name == "eye.vol" else data, volume)


@pytest.mark.parametrize(
    ("code", "count", "pattern"),
    [(1, 1, "line"), (2, 1, "circle"), (3, 3, "raster"), (5, 3, "line")],
)
def test_vol_patterns_and_device_data(small, tmp_path, code, count, pattern):
    uneven = builders.raster(5, 192 * SPACING[2], 100)[[0, 1, 4]] if code == 3 else None
    builders.vol(tmp_path / "a.vol", small.scan.data[:count], code, uneven)
    scan = octlayers.read(tmp_path / "a.vol")
    assert scan.pattern == pattern and scan.localizer.shape == (4, 4)
    assert scan.device_boundaries["ILM"][:, 5].tolist() == [10, 11, 12][:count]
    assert np.isnan(scan.device_boundaries["BM"][:, 0]).all()
    if pattern == "raster":
        assert scan.positions_um == pytest.approx([0, 100, 400]) and scan.first_bscan == "inferior"


def test_e2e_makes_the_user_choose_a_series(small, tmp_path):
    path = tmp_path / "both.e2e"
    builders.e2e(path, small.scan.data[:2], small.scan.data[2:])
    assert list_series(path) == ["OD raster, 2 B-scans", "OS raster, 3 B-scans"]
    with pytest.raises(InputError, match=r"--series \(0: OD"):
        octlayers.read(path)
    scan = octlayers.read(path, series=1)
    assert (len(scan.data), scan.laterality) == (3, "OS") and "estimated" in scan.sources["spacing"]


def test_zeiss_cube(small, tmp_path):
    cube = np.zeros((2, 1024, 192), np.uint8)
    cube[:, 200:552] = small.scan.data[:2].repeat(2, axis=1)
    path = builders.zeiss(tmp_path, cube, "Macular Cube 192x2")
    scan = octlayers.read(path)
    np.testing.assert_array_equal(scan.data, cube)
    assert scan.laterality == "OS" and scan.spacing_um == pytest.approx(
        (3000, 1.953, 31.25), rel=1e-3
    )
    path.write_bytes(bytes(100))
    with pytest.raises(InputError, match="cut off") as caught:
        octlayers.read(path)
    assert "7654321" not in str(caught.value)


@pytest.mark.parametrize("extension", [".png", ".JPEG", ".bmp", ".tif"])
def test_one_picture_is_a_line(small, tmp_path, extension):
    Image.fromarray(small.scan.data[0]).save(tmp_path / f"a{extension}")
    scan = octlayers.read(tmp_path / f"a{extension}")
    assert (scan.data.shape, scan.pattern, scan.sources["spacing"]) == (
        (1, 176, 192),
        "line",
        "unknown",
    )


def test_the_users_settings_override_the_files(small, tmp_path):
    path = builders.build("eye.dcm", tmp_path, small.scan.data)
    scan = octlayers.read(path, (None, 2, np.nan), "right", pattern="line")
    assert scan.spacing_um == pytest.approx((123, 2, 11.3)) and (scan.laterality, scan.pattern) == (
        "OD",
        "line",
    )
    assert {scan.sources[name] for name in ("spacing", "laterality", "pattern")} == {"given"}
    assert (scan.source_of("axial_um"), scan.source_of("lateral_um")) == ("given", "file")
    assert "implausible" in octlayers.read(path, (None, 3870, None)).spacing_warnings()[0]
    np.save(tmp_path / "b.npy", np.tile(small.scan.data, (4, 1, 1)).transpose(1, 2, 0)[::-1])
    np.testing.assert_array_equal(
        octlayers.read(tmp_path / "b.npy", axes=(2, 0, 1), turn="flip").data[:5], small.scan.data
    )


@pytest.mark.parametrize(
    ("name", "pattern", "spacing"),
    [
        ("spectralis/line.vol", "line", (np.nan, 3.872, 11.82)),
        ("spectralis/circle.vol", "circle", (np.nan, 3.872, 14.72)),
        ("formats/heyex/heyex_vol/test_volume.vol", "raster", (31.44, 3.872, 11.82)),
        ("formats/heyex/heyex_xml/test_volume", "raster", (31.44, 3.872, 11.82)),
        ("reference/circularScan.mat", "circle", (np.nan, 3.872, 14.24)),
    ],
)
def test_real_exports(data, name, pattern, spacing):
    scan = octlayers.read(data / name)
    assert (scan.pattern, scan.laterality) == (pattern, "OD") and scan.localizer is not None
    np.testing.assert_allclose(scan.spacing_um, spacing, rtol=1e-3)


def test_vol_agrees_with_eyepy(data):
    from eyepy.io.he.vol_reader import HeVolReader

    path = data / "spectralis" / "circle.vol"
    theirs, ours = HeVolReader(path), octlayers.read(path)
    np.testing.assert_array_equal(ours.data[0], theirs.parsed_file.bscans[0].data)
    np.testing.assert_array_equal(ours.device_boundaries["BM"], theirs.layers[1])


def test_other_pictures_are_not_claimed(tmp_path, small):
    from skimage import data as samples

    rng = np.random.default_rng(0)
    blobs = gaussian_filter(rng.random((300, 300)), 8)
    others = [
        samples.camera(),
        samples.astronaut(),
        samples.coins(),
        samples.text(),
        samples.page(),
        samples.moon(),
    ]
    others += [
        rng.integers(0, 255, (200, 200), np.uint8),
        ((blobs - blobs.min()) / np.ptp(blobs) * 255).astype(np.uint8),
    ]
    others += [
        np.tile(np.arange(256, dtype=np.uint8), (256, 1)),
        (small.scan.data[0] > 90).astype(np.uint8),
    ]
    for index, image in enumerate(others):
        for extension in (".png", ".tif"):
            Image.fromarray(image).save(tmp_path / f"{index}{extension}")
        np.save(tmp_path / f"{index}.npy", image)
    (tmp_path / "other.xml").write_text("<svg/>")
    builders.dicom(
        tmp_path / "ct.dcm", small.scan.data, Modality="CT", SOPClassUID="1.2.840.10008.5.1.4.1.1.2"
    )
    assert [path.name for path in (tmp_path, *tmp_path.iterdir()) if is_scan(path)] == []
