import json
from importlib import resources
from pathlib import Path
from zipfile import ZipFile, is_zipfile

import builders
import numpy as np
import pydicom
import pytest

import octlayers
from octlayers import InputError
from octlayers.cli import main
from octlayers.io.export import EXPORT_FORMATS, label_volume


@pytest.mark.parametrize(
    ("extension", "tolerance"),
    [(".npz", 0), (".csv", 1e-3), (".tif", 0.5), (".nii", 0.5), (".nii.gz", 0.5)],
)
def test_outputs_read_back_as_labels(small, result, tmp_path, extension, tolerance):
    np.save(tmp_path / "eye.npy", small.scan.data)
    path = tmp_path / f"eye_labels{extension}"
    octlayers.export(result, path)
    example = octlayers.read_labelled(tmp_path / "eye.npy")
    assert example.names == result.names
    np.testing.assert_allclose(example.boundaries, result.boundaries, atol=tolerance)
    if tolerance == 0.5:
        labels = octlayers.read(path)
        np.testing.assert_array_equal(labels.data, label_volume(result))
        np.testing.assert_allclose(labels.spacing_um, result.spacing_um, rtol=1e-5)


def test_ply_holds_each_boundary_in_micrometres(result, tmp_path):
    holed = result.with_bscans({0: {"boundaries": np.nan}})
    octlayers.export(holed, tmp_path / "a.ply")
    header, body = (tmp_path / "a.ply").read_bytes().split(b"end_header\n", 1)
    count, triangles = 4 * 8 * 192, 3 * 8 * 191 * 2
    assert f"vertex {count}\n".encode() in header and f"face {triangles}\n".encode() in header
    vertices = np.frombuffer(body, "4<f4,u1", count)
    faces = np.frombuffer(body, "u1,3<i4", offset=vertices.nbytes)["f1"]
    assert len(faces) == triangles and (np.ptp(vertices["f1"][faces], axis=1) == 0).all()
    step, axial, lateral = result.spacing_um
    assert vertices["f0"][-1, :3] == pytest.approx(
        (191 * lateral, 4 * step, result.boundaries[4, 7, 191] * axial)
    )


def test_eyepy_opens_the_volume(small, result, tmp_path):
    import eyepy

    octlayers.export(result, tmp_path / "a.eye", small.scan)
    volume = eyepy.EyeVolume.load(tmp_path / "a.eye")
    np.testing.assert_array_equal(volume[1].layers["IPL"].data, result.boundaries[1, 2])
    np.testing.assert_array_equal(volume[1].data, small.scan.data[1])
    assert (volume.scale_y, volume.laterality) == (pytest.approx(0.00387), "OD")


@pytest.mark.parametrize("name", ["eye.dcm", "frames"])
def test_height_map_meets_the_standards_module_tables(small, tmp_path, name):
    scan = octlayers.read(builders.build(name, tmp_path, small.scan.data))
    result = octlayers.segment(scan, bscans=[0, 1, 2, 3])
    octlayers.export(result, tmp_path / "map.dcm", scan)
    dataset = pydicom.dcmread(tmp_path / "map.dcm")
    iods, modules, classes = (
        json.loads((resources.files("highdicom") / "_standard" / f"{table}_map.json").read_text())
        for table in ("iod_module", "module_attribute", "sop_class_iod")
    )
    iod, checked = iods[classes[dataset.SOPClassUID]], 0
    groups = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")
    for attribute in (
        one for module in iod if module["usage"] == "M" for one in modules[module["key"]]
    ):
        keyword, path, items = attribute["keyword"], attribute["path"], [dataset]
        for step in path:
            items = [child for item in items for child in item.get(step, [])]
        if len(path) == 1 and path[0] in groups:  # a macro belongs in just one of the two
            assert (
                attribute["type"] != "1"
                or sum(keyword in dataset[group][0] for group in groups) == 1
            ), keyword
        elif attribute["type"] in ("1", "2"):
            for item in items:
                assert keyword in item and (
                    attribute["type"] == "2" or not item[keyword].is_empty
                ), keyword
                checked += 1
    allowed = {one["keyword"] for module in iod for one in modules[module["key"]]}
    assert checked > 150 and {element.keyword for element in dataset.iterall()} <= allowed
    assert (dataset.PatientID, dataset.StudyInstanceUID) == (builders.PATIENT, "1.2.3")
    assert dataset.SegmentSequence[0].SegmentedPropertyTypeCodeSequence[0].CodeValue == "280677004"
    np.testing.assert_array_equal(
        dataset.pixel_array, np.nan_to_num(result.boundaries + 0.5, nan=-1).swapaxes(0, 1)
    )


def test_height_map_needs_a_dicom_source(small, result, tmp_path):
    with pytest.raises(InputError, match="read from DICOM"):
        octlayers.export(result, tmp_path / "a.dcm", small.scan)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["eye.dcm", "EYE.E2E", "real"])
def test_no_output_names_the_patient(request, small, tmp_path, name, capfd):
    real = name == "real"
    source = (
        request.getfixturevalue("data") / "spectralis" / "line.vol"
        if real
        else builders.build(name, tmp_path, small.scan.data)
    )
    assert builders.PATIENT.encode() in source.read_bytes()
    outputs = [
        f"--output={tmp_path / 'out' / f'a{extension}'}"
        for extension in EXPORT_FORMATS
        if extension != ".dcm"
    ]
    assert (
        main(["segment", str(source), "--with-scan", *outputs]) == main(["info", str(source)]) == 0
    )
    assert main(["batch", str(source.parent), "-o", str(tmp_path / "out" / "batch")]) == 0
    contents = ["".join(capfd.readouterr()).encode()]
    for path in filter(Path.is_file, (tmp_path / "out").rglob("*")):
        contents.append(path.read_bytes())
        if is_zipfile(path):
            with ZipFile(path) as packed:
                contents += map(packed.read, packed.namelist())
    for secret in (builders.PATIENT, "19510203"):
        assert not any(
            secret.encode(code) in content
            for content in contents
            for code in ("ascii", "utf-32-le")
        )
