"""NIfTI, MetaImage and NRRD against ITK, and other arrays: videos and MATLAB's structs."""

import builders
import h5py
import nibabel
import numpy as np
import pytest
import SimpleITK
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import octlayers
from octlayers import InputError
from octlayers.batch.discovery import find_scans
from octlayers.batch.records.stamps import files_of
from octlayers.cli import main
from octlayers.core.errors import InputWarning
from octlayers.io.export import label_volume
from octlayers.io.labels.label_images import read_label_image

VOLUME = np.random.default_rng(0).integers(0, 255, (3, 32, 40), np.uint8)
OBLIQUE = Rotation.from_euler("xyz", (20, -35, 110), degrees=True).as_matrix() * [-1, 1, 1]
ORIGIN = (12.5, -3.0, 40.0)
READ = (".nii.gz", ".mha", ".mhd", ".nrrd", ".nhdr")
WRITTEN = (".nii.gz", ".mha", ".nrrd")


def corners(path):
    image = SimpleITK.ReadImage(path)
    steps = np.vstack([np.zeros(3, int), np.diag(image.GetSize()) - np.eye(3, dtype=int)])
    return np.array([image.TransformIndexToPhysicalPoint(one) for one in steps.tolist()])


def test_exported_labels_lie_on_their_scan_and_come_back(tmp_path, small, result):
    for kind in READ:
        source = tmp_path / f"scan{kind}"
        builders.itk(source, small.scan.data, OBLIQUE, ORIGIN)
        scan = octlayers.read(source)
        result.replace(affine=scan.affine, spacing_um=scan.spacing_um).save(tmp_path / "a.npz")
        for output in (tmp_path / f"labels{other}" for other in WRITTEN):
            assert main(["export", str(tmp_path / "a.npz"), "-o", str(output)]) == 0
            np.testing.assert_allclose(corners(output), corners(source), atol=1e-4)
            theirs = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(output))
            assert np.array_equal(theirs, label_volume(result))
            assert np.array_equal(read_label_image(output, scan), theirs)


def test_labels_of_a_turned_scan_lie_on_its_file(tmp_path, small):
    builders.itk(tmp_path / "scan.nrrd", small.scan.data[:2].swapaxes(1, 2)[..., ::-1], OBLIQUE)
    scan = octlayers.read(tmp_path / "scan.nrrd", (123, 3.87, 11.3), turn="right")
    result = octlayers.segment(scan, bscans=[0])
    with pytest.warns(InputWarning, match="that file's spacing"):
        octlayers.export(result, tmp_path / "labels.nii")
    images = [SimpleITK.ReadImage(tmp_path / name) for name in ("labels.nii", "scan.nrrd")]
    laid = SimpleITK.Resample(*images, interpolator=SimpleITK.sitkNearestNeighbor)
    expected = label_volume(result).swapaxes(1, 2)[..., ::-1]
    assert np.array_equal(SimpleITK.GetArrayFromImage(laid), expected)


@pytest.mark.parametrize(("sform", "qform"), [(0, 0), (2, 0), (0, 1), (1, 1), (2, 1)])
@pytest.mark.parametrize("unit", ["mm", "micron", "unknown"])
def test_a_nifti_file_lies_where_itk_puts_it(tmp_path, sform, qform, unit):
    affine = np.diag([11.3, 3.87, 123, 1000]) / (1000 if unit == "mm" else [1, 1, 1, 1000])
    affine[:3] = np.column_stack([OBLIQUE @ affine[:3, :3], ORIGIN])
    image = nibabel.Nifti1Image(VOLUME.T, None)
    image.header.set_qform(affine + np.diag([5.0], 3), qform)
    image.header.set_sform(affine, sform)
    image.header.set_xyzt_units(unit)
    image.to_filename(tmp_path / "a.nii")
    octlayers.export_scan(octlayers.read(tmp_path / "a.nii"), tmp_path / "b.nii")
    np.testing.assert_allclose(corners(tmp_path / "b.nii"), corners(tmp_path / "a.nii"), atol=1e-3)
    assert octlayers.read(tmp_path / "b.nii").spacing_um == pytest.approx(builders.SPACING, 1e-5)


@given(
    st.sampled_from(READ),
    st.permutations(range(3)),
    st.tuples(*[st.booleans()] * 3),
    st.sampled_from(["u1", "i2", "f4"]),
    st.integers(1, 3),
)
def test_labels_are_laid_on_the_scan_by_their_place(tmp_path, kind, order, flips, dtype, count):
    builders.itk(tmp_path / f"scan{kind}", VOLUME[:count].astype(dtype), OBLIQUE, ORIGIN, flips[0])
    scan = octlayers.read(tmp_path / f"scan{kind}")
    assert np.array_equal(scan.data, VOLUME[:count]) and scan.data.dtype == dtype
    assert scan.spacing_um == pytest.approx(builders.SPACING, 1e-5)
    cropped = SimpleITK.ReadImage(tmp_path / f"scan{kind}")[4:, :20]
    moved = SimpleITK.PermuteAxes(SimpleITK.Flip(cropped, flips), order)
    SimpleITK.WriteImage(moved, tmp_path / f"labels{kind}")
    expected = np.pad(VOLUME[:count, :20, 4:], ((0, 0), (0, 12), (4, 0)))
    assert np.array_equal(read_label_image(tmp_path / f"labels{kind}", scan), expected)


def test_labels_that_lie_elsewhere_are_taken_with_a_warning(tmp_path):
    builders.itk(tmp_path / "scan.mha", VOLUME, OBLIQUE, ORIGIN)
    builders.itk(tmp_path / "labels.mha", VOLUME)
    with pytest.warns(InputWarning, match="pixel for pixel"):
        found = read_label_image(tmp_path / "labels.mha", octlayers.read(tmp_path / "scan.mha"))
    assert np.array_equal(found, VOLUME)


@pytest.mark.parametrize("kind", [".mhd", ".nhdr"])
def test_a_header_with_its_pixels_beside_it(tmp_path, kind):
    header, pixels = tmp_path / f"a{kind}", tmp_path / "a.raw"
    builders.itk(header, VOLUME)
    told = []
    assert len(list(find_scans(tmp_path, tmp_path / "out", tell=told.append))) == 1 and not told
    assert files_of(header) == [header, pixels]
    for content, cause in ((VOLUME[:2], "cut off"), (VOLUME.repeat(2), "more pixels")):
        content.tofile(pixels)
        with pytest.raises(InputError, match=cause):
            octlayers.read(header)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / header.name).write_text(header.read_text().replace("a.raw", "../a.raw"))
    with pytest.raises(InputError, match="not beside it"):
        octlayers.read(tmp_path / "in" / header.name)


@pytest.mark.parametrize("kind", [".tif", *WRITTEN])
def test_the_scan_itself_is_exported_without_identifiers(tmp_path, small, result, kind):
    source, scan, labels = (tmp_path / name for name in ("a.dcm", f"b{kind}", f"c{kind}"))
    builders.dicom(source, small.scan.data)
    assert main(["export", str(source), "-o", str(scan)]) == 0
    assert np.array_equal(octlayers.read(scan).data, small.scan.data)
    assert octlayers.read(scan).spacing_um == pytest.approx(builders.SPACING, 1e-4)
    assert builders.PATIENT.encode() not in scan.read_bytes()
    result.save(tmp_path / "a.npz")
    command = ["export", str(tmp_path / "a.npz"), "--scan", str(source), "-o"]
    assert main([*command, str(scan)]) == 2  # labels would replace the pixels
    assert main([*command, str(labels), "--scan-output", str(scan), "--force"]) == 0
    np.testing.assert_allclose(corners(labels), corners(scan))


@given(st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_a_videos_repeated_frames_count_once(tmp_path, repeats):
    builders.video(tmp_path / "a.avi", VOLUME.repeat(repeats, axis=0))
    scan = octlayers.read(tmp_path / "a.avi")
    assert np.array_equal(scan.data, VOLUME) and len(scan.notes) == 1 + (max(repeats) > 1)


def test_a_lossy_video(tmp_path, small):
    builders.video(tmp_path / "a.mp4", small.scan.data, "libx264", crf="10")
    assert np.abs(octlayers.read(tmp_path / "a.mp4").data - 1.0 * small.scan.data).mean() < 4
    (tmp_path / "a.mp4").write_bytes((tmp_path / "a.mp4").read_bytes()[:9000])
    with pytest.raises(InputError, match="cut off"):
        octlayers.read(tmp_path / "a.mp4")


@given(st.sampled_from(["struct", "nested", "cells", "structs", "v7.3"]), st.integers(2, 3))
def test_a_scan_inside_a_matlab_struct(tmp_path, layout, count):
    path, volume = tmp_path / "a.mat", VOLUME[:count]
    cells = np.empty(count, object)
    cells[:] = list(volume)
    contents = {
        "struct": {"volume": volume.transpose(1, 2, 0), "fundus": volume[0], "count": count},
        "nested": {"scan": {"pixels": volume.transpose(1, 2, 0)}, "name": builders.PATIENT},
        "cells": cells,
        "structs": np.array([(one, 1) for one in volume], [("bscan", object), ("n", object)]),
    }
    if layout == "v7.3":
        with h5py.File(path, "w") as file:
            file["data/pixels"] = volume.swapaxes(1, 2)
    else:
        savemat(path, {"data": contents[layout]})
    assert np.array_equal(octlayers.read(path).data, volume)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off"):
        octlayers.read(path)
