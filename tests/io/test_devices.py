"""What is peculiar to each device's files."""

import zipfile

import builders
import numpy as np
import pydicom
import pytest
from builders.common import FIELD_UM, FUNDUS, encoded
from pydicom import uid
from pydicom.dataset import Dataset

import octlayers
from octlayers import InputError
from octlayers.analysis.sectors import circle_degrees, has_grid
from octlayers.io.arrays import eye
from octlayers.io.reader import list_series
from octlayers.io.vendors import e2e

VOLUME = np.random.default_rng(0).integers(1, 255, (8, 32, 40), np.uint8)
MIXED = np.concatenate([builders.star(6, 4400), builders.circles(3500, 4100)])


def greys(scan):
    return (scan.data**0.25 * 255).round() if scan.data.dtype.kind == "f" else scan.data


def write(path, volume, ends, circles_from=None):
    if path.suffix == ".vol":
        builders.vol(path, volume, 3 if circles_from is None else 6, ends)
    elif path.suffix == ".e2e":
        builders.e2e_file(path, builders.e2e_series(1, volume, ends, circles_from=circles_from))
    elif path.suffix == ".xml":
        builders.heyex_xml(path, volume, ends, "", circles_from)
    else:
        builders.dicom(path, volume, ends=ends, by="traces", circles_from=circles_from)
        builders.fundus_dicom(path.with_name("fundus"))
    return path


@pytest.mark.parametrize("name", ["a.vol", "a.e2e", "a.xml", "a.dcm"])
def test_lines_and_each_size_of_circle_are_series_of_their_own(tmp_path, name):
    path = write(tmp_path / name, VOLUME, MIXED, 6)
    assert list_series(path) == [
        "OS radial, 6 B-scans",
        "OS circle of 3.5 mm, 1 B-scan",
        "OS circle of 4.1 mm, 1 B-scan",
    ]
    with pytest.raises(InputError, match=r"--series \(0: OS radial"):
        octlayers.read(path)
    scans = [octlayers.read(path, series=number) for number in range(3)]
    assert [scan.pattern for scan in scans] == ["line", "circle", "circle"]
    lengths = [scan.spacing_um[2] * 40 for scan in scans]
    assert lengths == pytest.approx([4400, 3500 * np.pi, 4100 * np.pi], rel=1e-3)
    np.testing.assert_array_equal(np.concatenate([greys(scan) for scan in scans]), VOLUME)
    degrees = circle_degrees(scans[1].geometry, "OS", np.array([0, 10]))
    np.testing.assert_allclose(degrees, [0, 90], atol=0.1)


@pytest.mark.parametrize("name", ["a.vol", "a.e2e", "a.xml", "a.dcm"])
def test_the_scan_lies_on_its_fundus_picture(tmp_path, name):
    ends = builders.raster(8, 3000, 200, 20) + np.array([500, -900])
    scan = octlayers.read(write(tmp_path / name, VOLUME, ends))
    expected = ends[:, 0, ::-1] / FIELD_UM * len(scan.localizer) - 0.5
    for one in (scan, scan.replace(spacing_um=(250, 3.87, 80), first_bscan="superior")):
        found = one.geometry.on_localizer(one.geometry.starts_um)
        np.testing.assert_allclose(found, expected, atol=0.01)


def test_a_vol_without_places_keeps_its_headers_spacing(tmp_path):
    path = builders.build("eye.vol", tmp_path, VOLUME)
    content = bytearray(path.read_bytes())
    for index in range(8):
        start = 2048 + 16 + index * (256 + 8 * 40 + 4 * 32 * 40) + 16
        content[start : start + 32] = bytes(32)
    path.write_bytes(content)
    scan = octlayers.read(path)
    assert scan.spacing_um == pytest.approx(builders.SPACING)
    assert (scan.pattern, scan.geometry.certainty) == ("raster", "scale stated, sides assumed")


def test_a_real_circle_runs_from_temporal_through_superior(data):
    scan = octlayers.read(data / "spectralis" / "circle.vol")
    rows, columns = scan.geometry.on_localizer(scan.geometry.points_um()[0, [0, 192]]).T
    assert columns[0] < columns[1] and rows[1] < rows[0]
    assert "inferred" in scan.geometry.side_notes()[0] and scan.notes == ()


def test_real_e2e_pixels_decode_to_a_smooth_spread(data):
    """Speckle's logarithm is even within an octave, as only the right order of bits makes it."""
    codes = np.load(data / "formats" / "real" / "e2e_pixels.npz")["codes"]
    values = e2e.decode(codes)
    assert (np.diff(e2e.decode(np.unique(codes))) > 0).all()
    octaves = np.log2(values[values > 1e-15]) % 1
    assert np.histogram(octaves, 4, (0, 1))[0] / len(octaves) == pytest.approx([0.25] * 4, abs=0.01)


def test_e2e_pixel_codes():
    codes = np.array([63 << 10, 63 << 10 | 512, 62 << 10 | 1, 0xFFFF], np.uint16)
    assert e2e.decode(codes).tolist() == [1, 1.5, 0.5 + 1 / 2048, 0]


@pytest.mark.parametrize("lost", [(1 << 30,), (10004,), (1 << 30, 10004, 10019)])
def test_an_e2e_that_misses_a_bscan_keeps_the_others_in_place(tmp_path, lost):
    records = builders.e2e_series(1, VOLUME)
    kept = [one for one in records if not (one[0][2] == 4 and one[1] in lost)]
    builders.e2e_file(tmp_path / "a.e2e", kept)
    scan, others = octlayers.read(tmp_path / "a.e2e"), np.delete(np.arange(8), 2)
    np.testing.assert_allclose(scan.positions_um, others * 123, atol=0.01)
    np.testing.assert_array_equal(greys(scan), VOLUME[others])
    np.testing.assert_array_equal(scan.device_boundaries["ILM"][:, 0], 10 + others)
    assert "7 of the 8" in scan.notes[0] and scan.geometry.scale == "inferred"


@pytest.mark.parametrize("form", ["JPEG2000", "PNG", None])
def test_an_e2e_with_a_compressed_fundus_picture(tmp_path, form):
    fundus = encoded(FUNDUS, form) if form else b"unknown"
    builders.e2e_file(tmp_path / "a.e2e", builders.e2e_series(1, VOLUME, fundus=fundus))
    scan = octlayers.read(tmp_path / "a.e2e")
    np.testing.assert_array_equal(greys(scan), VOLUME)
    np.testing.assert_array_equal(scan.localizer, FUNDUS if form else None)
    assert len(scan.notes) == (form is None)


def test_an_sdb_finds_the_eye_in_another_record(tmp_path):
    records = [one for one in builders.e2e_series(1, VOLUME) if one[1] != 11]
    builders.e2e_file(tmp_path / "1.sdb", records)
    assert octlayers.read(tmp_path / "1.sdb").laterality == "OS"


@pytest.mark.parametrize(
    ("mode", "count", "pattern", "layout"),
    [
        (0, 1, "line", "lines"),
        (1, 1, "circle", "circle"),
        (2, 8, "raster", "raster"),
        (3, 6, "line", "radial"),
        (6, 8, "raster", "raster"),
        (7, 7, "line", "lines"),
        (11, 8, "line", "lines"),
    ],
)
def test_topcon_scan_modes(tmp_path, mode, count, pattern, layout):
    builders.topcon(tmp_path / "a.fds", VOLUME[:count], mode, (3400, 3400))
    scan = octlayers.read(tmp_path / "a.fds")
    assert (scan.pattern, scan.geometry.layout) == (pattern, layout)
    assert scan.spacing_um[2] * 40 == pytest.approx(3400 * (np.pi if mode == 1 else 1))
    assert np.isfinite(scan.spacing_um[0]) == (pattern == "raster")


@pytest.mark.parametrize("name", ["RETINA_4", "MULTILAYERS_7"])
def test_a_topcon_files_only_contour_and_its_fundus_picture(tmp_path, name):
    rows = np.arange(8)[:, None] + np.full(40, 10)
    builders.topcon(tmp_path / "a.fda", VOLUME, contours={name: rows})
    scan = octlayers.read(tmp_path / "a.fda")
    np.testing.assert_array_equal(scan.device_boundaries["BM"], rows)
    np.testing.assert_array_equal(scan.localizer, FUNDUS)
    corners = scan.geometry.on_localizer([scan.geometry.starts_um[0], scan.geometry.ends_um[-1]])
    np.testing.assert_allclose(corners, [(0.5 + 3 / 16, 0.5), (3.5 - 3 / 16, 2.5)])


def test_a_real_topcon_file(data):
    scan = octlayers.read(data / "formats" / "real" / "topcon.fda")
    assert (scan.data.shape, scan.laterality, scan.pattern) == ((1, 650, 512), "OS", "line")
    np.testing.assert_allclose(scan.spacing_um, (np.nan, 3.5, 6000 / 512))
    # It was cut down to one B-scan, but kept the contours of all.
    assert scan.device_boundaries == {} and "boundaries" in scan.notes[0]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("eye.fda", "a.fds"),
        ("eye.fds", "a.fda"),
        ("eye.vol", "a.e2e"),
        ("EYE.E2E", "a.dat"),
        ("eye.dcm", "a.img"),
        ("bioptigen.OCT", "a.vol"),
    ],
)
def test_a_misnamed_file_is_known_by_its_content(tmp_path, name, other):
    path = builders.build(name, tmp_path, VOLUME)
    expected = octlayers.read(path).fingerprint()
    assert octlayers.read(path.rename(tmp_path / other)).fingerprint() == expected


@pytest.mark.parametrize("in_passes", [False, True])
def test_bioptigen_repeats_are_averaged(tmp_path, in_passes):
    repeats = np.stack([VOLUME[:3] - 1, VOLUME[:3] + 1], axis=0 if in_passes else 1)
    builders.bioptigen(tmp_path / "a.OCT", repeats.reshape(6, 32, 40), repeats=2)
    scan = octlayers.read(tmp_path / "a.OCT")
    np.testing.assert_array_equal(scan.data, VOLUME[:3])
    assert scan.pattern == "raster" and "2 frames" in scan.notes[0]


def test_the_frames_of_a_bioptigen_line_stay_apart(tmp_path):
    builders.bioptigen(tmp_path / "a.OCT", VOLUME, repeats=4, kind=0)
    scan = octlayers.read(tmp_path / "a.OCT")
    assert (len(scan.data), scan.pattern) == (8, "line")


@pytest.mark.parametrize(
    ("protocol", "count"), [("HD 5 Line Raster", 5), ("scan", 5), ("Macular Cube 512x128 hidef", 2)]
)
def test_zeiss_lines_have_no_known_length(tmp_path, protocol, count):
    volume = np.zeros((count, 1024, 1024), np.uint8)
    volume[:, :32, :40] = VOLUME[:count]
    scan = octlayers.read(builders.zeiss(tmp_path, volume, protocol))
    assert np.array_equal(scan.data, volume) and (scan.pattern, scan.laterality) == ("line", "OS")
    np.testing.assert_allclose(scan.spacing_um, (np.nan, 2000 / 1024, np.nan))


def test_a_zeiss_cube_of_the_cornea_is_refused(tmp_path):
    volume = np.zeros((2, 1024, 16), np.uint8)
    with pytest.raises(InputError, match="anterior segment"):
        octlayers.read(builders.zeiss(tmp_path, volume, "Anterior Segment Cube 16x2"))
    assert "6 mm of retina" in octlayers.read(builders.zeiss(tmp_path, volume, "16x2")).notes[0]


@pytest.mark.parametrize("first", ["inferior", "superior"])
def test_our_own_eye_file_is_read_back(small, result, tmp_path, first):
    octlayers.export(result.replace(first_bscan=first), tmp_path / "a.eye", small.scan)
    scan = octlayers.read(tmp_path / "a.eye")
    assert scan.fingerprint() == result.scan_fingerprint and scan.localizer is None
    assert (scan.laterality, scan.first_bscan) == (result.laterality, first)
    assert scan.spacing_um == pytest.approx(result.spacing_um)
    assert tuple(scan.device_boundaries) == result.names
    np.testing.assert_array_equal(scan.device_boundaries["IS-OS"], result.boundaries[:, 5])


def test_an_eye_file_invents_no_spacing(small, result, tmp_path):
    for spacing in ((np.nan, 3.87, 11.3), (np.nan,) * 3):
        octlayers.export(result.replace(spacing_um=spacing), tmp_path / "a.eye", small.scan)
        scan = octlayers.read(tmp_path / "a.eye")
        np.testing.assert_allclose(scan.spacing_um, spacing)
        assert scan.positions_um is None and scan.geometry.scale == "assumed"


def test_an_eye_file_may_carry_its_whole_geometry(tmp_path):
    import eyepy

    geometry = octlayers.read(write(tmp_path / "a.e2e", VOLUME, MIXED, 6), series=1).geometry
    builders.eyepy_volume(tmp_path / "a.eye", VOLUME[:2])
    meta = eyepy.EyeVolume.load(tmp_path / "a.eye").meta
    meta.update({eye.GEOMETRY_KEY: geometry.as_dict(), "scale_x": geometry.lateral_um / 1000})
    identity = eyepy.EyeVolume.load(tmp_path / "a.eye").localizer_transform
    eyepy.EyeVolume(VOLUME[:1], meta, transformation=identity).save(tmp_path / "b.eye")
    scan = octlayers.read(tmp_path / "b.eye")
    assert (scan.pattern, scan.geometry.certainty) == ("circle", geometry.certainty)


def test_a_pickle_in_an_eye_file_is_not_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    with (
        zipfile.ZipFile(tmp_path / "a.eye", "w") as file,
        file.open("raw_volume.npy", "w") as array,
    ):
        np.save(array, np.array([Trap()]))
    with pytest.raises(InputError, match="pickled"):
        octlayers.read(tmp_path / "a.eye")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "syntax",
    [
        uid.JPEGLosslessSV1,
        uid.JPEGLSLossless,
        uid.JPEG2000Lossless,
        uid.RLELossless,
        uid.DeflatedExplicitVRLittleEndian,
    ],
    ids=lambda syntax: syntax.keyword,
)
def test_compressed_dicom(tmp_path, syntax):
    if not pydicom.pixels.get_decoder(syntax).is_available:
        pytest.skip(f"no decoder of {syntax.name} is installed")
    # A deflated file is larger within than without, and large values are read late.
    volume = np.tile(VOLUME[:2], (1, 24, 24)) if syntax.is_deflated else VOLUME[:2]
    builders.dicom(tmp_path / "a.dcm", volume)
    builders.compress(tmp_path / "a.dcm", syntax)
    np.testing.assert_array_equal(octlayers.read(tmp_path / "a.dcm").data, volume)


def test_a_missing_decoder_is_named(tmp_path, monkeypatch):
    builders.dicom(tmp_path / "a.dcm", VOLUME[:2], Manufacturer="Carl Zeiss Meditec")
    builders.compress(tmp_path / "a.dcm", uid.JPEGLosslessSV1)
    decoder = pydicom.pixels.get_decoder(uid.JPEGLosslessSV1)
    monkeypatch.setattr(type(decoder), "available_plugins", ())
    with pytest.raises(InputError, match=r"JPEG Lossless.*pip install python-gdcm"):
        octlayers.read(tmp_path / "a.dcm")
    dataset = pydicom.dcmread(tmp_path / "a.dcm")
    dataset.file_meta.TransferSyntaxUID = uid.MPEG2MPML
    dataset.save_as(tmp_path / "b.dcm")
    with pytest.raises(InputError, match=r"MPEG2.*no decoder"):
        octlayers.read(tmp_path / "b.dcm")


@pytest.mark.parametrize("by", ["planes", "traces"])
@pytest.mark.parametrize(("count", "layout"), [(6, "radial"), (2, "lines")])
def test_dicom_lines_that_cross_are_no_raster(tmp_path, by, count, layout):
    builders.dicom(tmp_path / "a.dcm", VOLUME[:count], ends=builders.star(count, 6000), by=by)
    scan = octlayers.read(tmp_path / "a.dcm")
    assert (scan.pattern, scan.geometry.layout, scan.positions_um) == ("line", layout, None)
    assert has_grid(scan.geometry) == (layout == "radial") and np.isnan(scan.spacing_um[0])


@pytest.mark.parametrize(
    ("code", "pattern"),
    [
        ("128279", "raster"),
        ("128282", "line"),
        ("128283", "line"),
        ("128284", "circle"),
        ("128287", "line"),
        ("128288", "line"),
    ],
)
def test_a_dicom_pattern_code_outweighs_a_stack_of_planes(tmp_path, code, pattern):
    item = Dataset()
    item.CodeValue, item.CodeMeaning = code, "Abtastmuster"
    builders.dicom(tmp_path / "a.dcm", VOLUME, ScanPatternTypeCodeSequence=[item])
    scan = octlayers.read(tmp_path / "a.dcm")
    assert scan.pattern == pattern and len(scan.notes) == (code == "128287")


def converted(path, spacing, step):
    """As OCT-Converter writes it: frames counted up from the origin."""
    builders.dicom(path, VOLUME)
    dataset = pydicom.dcmread(path)
    for index, groups in enumerate(dataset.PerFrameFunctionalGroupsSequence):
        groups.PixelMeasuresSequence[0].PixelSpacing = spacing
        groups.PlanePositionSequence[0].ImagePositionPatient = [0, 0, round(index * step, 6)]
    dataset.save_as(path)
    return octlayers.read(path)


@pytest.mark.parametrize(
    ("spacing", "step", "expected"),
    [
        ([0.0035, 0.0117], 0.047, (47, 3.5, 11.7)),
        ([0.002, 0.002], 0.004, (np.nan,) * 3),
        ([0.02, 0.02], 0.2, (np.nan,) * 3),
        ([1, 1], 1, (np.nan,) * 3),
        ([0.0039, 0.01], 0.05, (np.nan, 3.9, np.nan)),
    ],
)
def test_a_converters_placeholders_are_not_believed(tmp_path, spacing, step, expected):
    scan = converted(tmp_path / "a.dcm", spacing, step)
    np.testing.assert_allclose(scan.spacing_um, expected)
    assert (scan.first_bscan, scan.geometry.sides) == (None, "assumed")
    assert len(scan.notes) == np.isnan(expected).any() == (scan.positions_um is None)


@pytest.mark.parametrize(
    ("by", "fields", "step", "scale"),
    [
        (None, {"SpacingBetweenSlices": 0.1}, 100, "stated"),
        (None, {"SliceThickness": 0.1}, 100, "inferred"),
        (None, {}, np.nan, "assumed"),
        ("traces", {}, 123, "inferred"),
        ("traces", {"SliceThickness": 0.014}, 123, "inferred"),
        ("traces", {"SliceThickness": 0.123}, 123, "stated"),
        ("traces", {"SpacingBetweenSlices": 0.2}, 200, "stated"),
    ],
)
def test_where_a_dicom_rasters_spacing_comes_from(tmp_path, by, fields, step, scale):
    builders.dicom(tmp_path / "a.dcm", VOLUME, by=by, **fields)
    scan = octlayers.read(tmp_path / "a.dcm")
    np.testing.assert_allclose(scan.spacing_um[0], step, rtol=1e-4)
    assert (scan.pattern, scan.geometry.scale, len(scan.notes)) == ("raster", scale, step == 200)


def test_a_height_map_refers_to_its_own_frames_only(small, result, tmp_path):
    ends = [*builders.circles(3500), *builders.raster(4, 192 * 11.3, 123)]
    builders.dicom(
        tmp_path / "a.dcm", small.scan.data, ends=ends[::-1], by="traces", circles_from=4
    )
    scan = octlayers.read(tmp_path / "a.dcm", series=0)
    arrays = {name: array[:4] for name, array in result.bscan_arrays().items()} | {"fluid": None}
    part = result.replace(scan_fingerprint=scan.fingerprint(), geometry=scan.geometry, **arrays)
    octlayers.export(part, tmp_path / "map.dcm", scan)
    (groups,) = pydicom.dcmread(tmp_path / "map.dcm").SharedFunctionalGroupsSequence
    (source,) = groups.DerivationImageSequence[0].SourceImageSequence
    assert source.ReferencedFrameNumber == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("name", "content", "maker"),
    [
        ("a.opt", b"anything", "Optopol"),
        ("a.oct", b"PK\x03\x04 and so on", "Thorlabs"),
        ("ax.xml", b"<?xml version='1.0'?><NAVIS-EX><RS/></NAVIS-EX>", "Nidek"),
        ("1.pdb", b"CMDb and so on", "HEYEX"),
    ],
)
def test_an_unsupported_maker_is_named(tmp_path, name, content, maker):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=maker) as caught:
        octlayers.read(tmp_path / name)
    assert "damaged" not in str(caught.value)
