"""Arrays with axes of length 1, and folders in which not every picture is a B-scan."""

import builders
import nibabel
import numpy as np
import pytest
import tifffile
from matplotlib.image import imsave
from PIL import Image
from scipy.io import savemat
from studies import MODEL, pixels, summary

import octlayers
from octlayers import InputError, Scan
from octlayers.batch.discovery import find_scans
from octlayers.cli import main
from octlayers.io.recognise import is_scan

VOLUME = np.random.default_rng(0).integers(0, 255, (2, 20, 30), np.uint8)


def save(folder, pictures):
    folder.mkdir(parents=True, exist_ok=True)
    for name, picture in pictures.items():
        Image.fromarray(picture).save(folder / f"{name}.png")
    return folder


def found(folder):
    return [entry.name for entry in find_scans(folder, folder / "out")]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("axis", range(4))
def test_an_axis_of_length_1_is_dropped_wherever_it_is(tmp_path, axis, count):
    volume = VOLUME[:count]
    np.save(tmp_path / "a.npy", padded := np.expand_dims(volume, axis))
    tifffile.imwrite(tmp_path / "a.tif", padded)
    savemat(tmp_path / "a.mat", {"x": np.expand_dims(volume.transpose(1, 2, 0), axis)})
    zooms = np.insert([0.011, 0.004, 0.1], axis, 1)
    image = nibabel.Nifti1Image(np.expand_dims(volume.T, axis), np.diag([*zooms[:3], 1]))
    image.to_filename(tmp_path / "a.nii")
    for scan in (Scan(padded), *map(octlayers.read, tmp_path.iterdir())):
        np.testing.assert_array_equal(scan.data, volume)
    assert octlayers.read(tmp_path / "a.nii").spacing_um[1:] == pytest.approx((4, 11))


def test_channels_and_axis_orders_are_not_taken_for_bscans(tmp_path):
    np.save(tmp_path / "a.npy", VOLUME[:, None].repeat(3, axis=1))
    np.testing.assert_array_equal(octlayers.read(tmp_path / "a.npy").data, VOLUME)
    with pytest.raises(InputError, match="order of the axes"):
        Scan(VOLUME[0, :, :, None]).transposed((2, 0, 1))
    with pytest.raises(InputError, match="dimensions"):
        Scan(np.stack([VOLUME, VOLUME]))


def test_no_picture_is_dropped_or_joined_without_a_message(tmp_path):
    image = np.tile(VOLUME[0], (1, 4))
    save(
        tmp_path, {"0": image, "1": image[:, :-2], "2": image, "2_mask": image, "ir": image[:, :20]}
    )
    scan = octlayers.read(tmp_path)
    assert scan.data.shape == (3, 20, 118) and scan.localizer.shape == (20, 20)
    assert (
        "cut to 20 rows and 118 columns" in scan.notes[0] and "--single-pictures" in scan.notes[1]
    )
    save(tmp_path, {"3": image[:, :90]})
    assert "1 of the folder's 4 pictures (number 4)" in octlayers.read(tmp_path).notes[-1]
    save(tmp_path, {"4": image[:, :70], "5": image[:, :50]})
    with pytest.raises(InputError, match=r"differ in size.*--single-pictures"):
        octlayers.read(tmp_path)


@pytest.mark.parametrize(
    ("names", "eye"),
    [("OD_0 OD_1 OS_0 OS_1", "OS"), ("a-right b-right c-left d-left", "OS"), ("a0 a1 b0 b1", None)],
)
def test_names_tell_the_scans_in_a_folder_apart(tmp_path, names, eye):
    folder = save(tmp_path / "visit", dict(zip(names.split(), [*VOLUME, *~VOLUME], strict=True)))
    with pytest.raises(InputError, match="2 series"):
        octlayers.read(folder)
    scan = octlayers.read(folder, series=1)
    assert scan.laterality == eye and np.array_equal(scan.data, ~VOLUME)
    assert found(tmp_path) == ["visit (series 0)", "visit (series 1)"]


def test_a_word_that_only_looks_like_an_eye_sets_none(tmp_path):
    names = ["first_0", "first_1", "re-scan_0", "re-scan_1"]
    save(tmp_path, dict(zip(names, [*VOLUME, *VOLUME], strict=True)))
    assert octlayers.read(tmp_path, series=1).laterality is None


def test_pictures_that_are_left_out_by_their_names_are_counted(tmp_path):
    save(tmp_path, dict.fromkeys(["0", "1", "1_mask", "fundus", "ir"], VOLUME[0]))
    assert "2 of the folder's pictures were left out" in octlayers.read(tmp_path).notes[-1]


def test_a_bscan_that_matplotlib_saved_is_part_of_its_volume(tmp_path):
    save(tmp_path, {"0": VOLUME[0], "1": VOLUME[1]})
    imsave(tmp_path / "2.png", VOLUME[0], cmap="gray", dpi=120)
    assert octlayers.read(tmp_path).data.shape == (3, 20, 30)


def test_a_batch_names_the_option_for_unrelated_pictures(tmp_path, caplog):
    save(tmp_path / "in" / "DME", {f"p{eye}": pixels(eye)[1] for eye in range(2)})
    command = list(map(str, ["batch", tmp_path / "in", "-o", tmp_path / "out", "--model", MODEL]))
    assert main(command) == 0
    (row,) = summary(tmp_path / "out")
    assert "--single-pictures" in row["message"] and "--single-pictures" in caplog.text
    assert main([*command, "--single-pictures"]) == 0
    assert [row["file"] for row in summary(tmp_path / "out")] == ["DME/p0.png", "DME/p1.png"]


def test_labels_and_our_exports_are_no_scans(tmp_path):
    np.save(tmp_path / "eye.npy", pixels(0))
    scan = octlayers.read(tmp_path / "eye.npy")
    result = octlayers.segment(scan, MODEL)
    for name in ("a.npz", "b.tif", "c.nii.gz", "d.png", "e.eye", "eye_mask.npz"):
        octlayers.export(result, tmp_path / name, scan)
    np.save(tmp_path / "eye_mask.npy", pixels(0) * 0)
    save(tmp_path / "eye_labels", {"0": VOLUME[0], "1": VOLUME[1]})
    octlayers.export(result, tmp_path / "alone" / "e.eye", scan)
    assert found(tmp_path) == ["eye.npy", "alone/e.eye"] and is_scan(tmp_path / "e.eye")


def test_a_batch_lists_the_lines_and_circles_of_one_file(tmp_path):
    ends = np.concatenate([builders.star(4, 4000), builders.circles(3500)])
    builders.vol(tmp_path / "disc.vol", VOLUME[[0, 1, 0, 1, 0]], 6, ends)
    assert found(tmp_path) == ["disc.vol (series 0)", "disc.vol (series 1)"]
