"""DICOM in parts, behind an index, as a captured screen, and as converters write it."""

import builders
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom.fileset import FileSet
from pydicom.sr.codedict import codes

import octlayers
from octlayers import InputError
from octlayers.batch.discovery import find_scans
from octlayers.core.notes import Code, has
from octlayers.io.outputs.height_map import build
from octlayers.io.reader import list_series

VOLUME = np.random.default_rng(0).integers(0, 255, (7, 32, 40), np.uint8)
ENDS = builders.raster(7, 40 * 11.3, 123)
CAPTURE = {"SOPClassUID": pydicom.uid.SecondaryCaptureImageStorage, "Modality": "OT"}


def found(folder):
    return [entry.name for entry in find_scans(folder, folder / "out")]


@given(st.permutations("abc"), st.sampled_from(["planes", "traces"]), st.sampled_from([1, -1]))
def test_a_volume_in_parts_is_one_raster(tmp_path, names, by, way):
    for name, part in zip(names, np.split(np.arange(7), [3, 6]), strict=True):
        builders.dicom(tmp_path / f"{name}.dcm", VOLUME[part], ends=ENDS[::way][part], by=by)
    scan = octlayers.read(tmp_path)
    assert np.array_equal(scan.data, VOLUME) and scan.spacing_um[0] == pytest.approx(123, 1e-3)
    assert len(found(tmp_path)) == 1
    assert "3 of a volume's 7" in octlayers.read(tmp_path / f"{names[0]}.dcm").notes[-1]


@pytest.mark.parametrize("shift_um", [(0, 0), (4000, -369), (0, -5000)])
def test_repeats_and_other_places_stay_apart(tmp_path, shift_um):
    builders.dicom(tmp_path / "a.dcm", VOLUME[:3], ends=ENDS[:3])
    builders.dicom(tmp_path / "b.dcm", VOLUME[3:6], ends=ENDS[:3] + shift_um)
    assert len(list_series(tmp_path)) == 2 and found(tmp_path) == ["a.dcm", "b.dcm"]


def test_a_dicomdir_leads_to_its_files(tmp_path):
    needed = {"StudyDate": "20200102", "StudyTime": "0900", "StudyID": "1", "SeriesNumber": 1}
    builders.dicom(tmp_path / "a.dcm", VOLUME, **needed)
    disc = FileSet()
    disc.add(tmp_path / "a.dcm")
    disc.write(tmp_path / "disc")
    index = tmp_path / "disc" / "DICOMDIR"
    for path in (index, index.parent):
        assert np.array_equal(octlayers.read(path).data, VOLUME)
    assert len(found(index.parent)) == 1
    next(index.parent.rglob("IM*")).unlink()
    with pytest.raises(InputError, match="1 of the 1 files"):
        octlayers.read(index)
    index.write_bytes(index.read_bytes()[:400])
    with pytest.raises(InputError):
        octlayers.read(index)


@pytest.mark.parametrize("samples", [1, 3])
def test_a_secondary_capture_is_a_picture(tmp_path, samples):
    colour = {"PhotometricInterpretation": "RGB", "PlanarConfiguration": 0} if samples > 1 else {}
    content = {"SamplesPerPixel": samples, "PixelData": VOLUME[0].repeat(samples).tobytes()}
    builders.dicom(tmp_path / "a.dcm", VOLUME[:1], **CAPTURE, **colour, **content)
    scan = octlayers.read(tmp_path / "a.dcm")
    assert np.array_equal(scan.data, VOLUME[:1]) and np.isnan(scan.spacing_um).all()
    assert has(scan.notes, Code.SECONDARY_CAPTURE) and found(tmp_path) == ["a.dcm"]
    builders.dicom(tmp_path / "b.dcm", VOLUME)
    assert found(tmp_path) == ["b.dcm"] and len(octlayers.read(tmp_path).data) == 7


@pytest.mark.parametrize(
    ("maker", "spacing_mm", "count", "expected"),
    [
        ("poct", [0.0058, 0.0071], 3, [np.nan] * 3),
        ("e2e", [0.01, 0.00387, 0.05], 3, [np.nan, 3.87, np.nan]),
        ("e2e", [0.01, 0.00387, 0.05], 1, [np.nan, 3.87, np.nan]),
        ("e2e", [0.0113, 0.00387, 0.05], 3, [np.nan, 3.87, 11.3]),
        ("e2e", [0.01, 0.00387, 0.123], 3, [123, 3.87, np.nan]),
    ],
)
def test_spacings_that_oct_converter_makes_up(tmp_path, maker, spacing_mm, count, expected):
    from oct_converter.dicom import dicom, e2e_meta, poct_meta
    from oct_converter.image_types import OCTVolumeWithMetaData

    volume = OCTVolumeWithMetaData(list(VOLUME[:count]), pixel_spacing=spacing_mm)
    meta = poct_meta.poct_dicom_metadata(volume)
    if maker == "e2e":
        meta.manufacturer_info = e2e_meta.e2e_manu_meta()
        meta.image_geometry = e2e_meta.e2e_image_geom(spacing_mm)
    dicom.write_opt_dicom(meta, volume.volume, tmp_path / "a.dcm")
    scan = octlayers.read(tmp_path / "a.dcm")
    np.testing.assert_allclose(scan.spacing_um, expected)
    assert has(scan.notes, Code.PLACEHOLDER_SPACING)


def test_the_line_pattern_and_text_that_is_padded_with_nul(tmp_path):
    code = pydicom.Dataset()
    code.CodeValue = f"{codes.cid4272.LineBScanPattern.value}XX"
    padded = {"Modality": "OPTX", "SOPClassUID": "1.2.3", "ImageLaterality": "RX"}
    path = tmp_path / "a.dcm"
    builders.dicom(path, VOLUME[:2], by=None, ScanPatternTypeCodeSequence=[code], **padded)
    content = path.read_bytes().replace(b"OPTX", b"OPT\0").replace(b"RX", b"R\0", 1)
    path.write_bytes(content.replace(b"81XX", b"81\0\0"))
    scan = octlayers.read(path)
    assert (scan.pattern, scan.laterality) == ("line", "OD")


@pytest.mark.parametrize(("edge", "code"), [("rpe", "128297"), ("iz", "128296")])
def test_a_height_map_of_radial_lines(tmp_path, small, result, edge, code):
    builders.dicom(tmp_path / "a.dcm", small.scan.data, ends=builders.star(5, 6000))
    scan = octlayers.read(tmp_path / "a.dcm")
    facts = {"pattern": "line", "geometry": scan.geometry, "spacing_um": scan.spacing_um}
    dataset = build(result.replace(**facts, settings={**result.settings, "os_rpe": edge}), scan)
    segment = dataset.SegmentSequence[result.names.index("OS-RPE")]
    assert segment.SegmentedPropertyTypeCodeSequence[0].CodeValue == code
    assert min(dataset.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].PixelSpacing) > 0
