"""No command destroys a scan, labels or an edit."""

import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import builders
import nibabel
import numpy as np
import pytest
import tifffile
from matplotlib.image import imsave
from studies import MODEL, SPACING, pixels

import octlayers
from octlayers.cli import main
from octlayers.core.errors import InputWarning
from octlayers.training.phantom import phantom, save_labelled


def run(command):
    words = shlex.split(command)
    needs_model = words[0] in ("segment", "evaluate", "view") and "--model" not in words
    return main([*words, *(["--model", str(MODEL)] if needs_model else [])])


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for eye, name in enumerate(("eye", "other")):
        np.savez(f"{name}.npz", volume=pixels(eye), spacing_um=SPACING, laterality="OD")
    save_labelled(phantom(2, (3, 144, 56)), "labelled.npz")
    scan = octlayers.read("eye.npz")
    result = octlayers.segment(scan, MODEL)
    for name in ("plain", "locked"):
        result.save(f"{name}.npz")
    Path("locked.npz").chmod(0o444)
    result.save("whole.npz", scan)
    result.replace(fovea=(1.0, 9.0)).save("fovea.npz")
    octlayers.correct(scan, result, [(0, 0, 9, 20)]).save("corrected.npz")
    Path("damaged.npz").write_bytes(Path("corrected.npz").read_bytes()[:-30])
    Path("model.npz").write_bytes(MODEL.read_bytes())
    builders.vol(tmp_path / "line.vol", pixels(0))
    imsave("picture.png", pixels(0)[0], cmap="gray")
    tifffile.imwrite("stack.tif", pixels(0), photometric="minisblack")
    Path("drawn.csv").write_text("bscan,column,ILM\n0,1,30\n", "utf-8-sig")
    return tmp_path


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("measure plain.npz -o line.vol", "may be a scan"),
        ("measure plain.npz -o drawn.csv", "labels"),
        ("measure plain.npz -o corrected.npz", "holds corrections"),
        ("measure plain.npz -o new.csv --plot picture.png", "may be a scan"),
        ("export plain.npz -o corrected.npz", "holds corrections"),
        ("export plain.npz -o fovea.npz", "moved fovea"),
        ("export plain.npz -o whole.npz", "pixels of its scan"),
        ("export plain.npz -o locked.npz", "read-only"),
        ("export plain.npz -o new.csv -o stack.tif", "may be a scan"),
        ("segment eye.npz -o other.npz", "may be a scan"),
        ("segment eye.npz -o picture.png", "may be a scan"),
        ("segment eye.npz -o damaged.npz", "cannot be read"),
        ("segment eye.npz -o model.npz", "trained model"),
        ("segment other.npz -o whole.npz", "pixels of another scan"),
        ("segment other.npz -o corrected.npz", "corrections of another scan"),
        ("segment eye.npz -o plain.npz --bscan 1 --model gaussian", "2 other segmented B-scans"),
        ("train labelled.npz -o other.npz", "may be a scan"),
        ("train labelled.npz -o whole.npz", "pixels"),
        ("evaluate labelled.npz -o line.vol", "may be a scan"),
        ("evaluate --controls plain.npz --cases plain.npz --plot picture.png", "may be a scan"),
    ],
)
def test_what_cannot_be_made_again_is_not_replaced(folder, capsys, command, cause):
    before = files()
    assert run(command) == 2 and files() == before
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and "--force" in line


def test_force_replaces_anything_but_an_input(folder):
    assert run("export plain.npz -o corrected.npz -o locked.npz --force") == 0
    assert not octlayers.load_segmentation("corrected.npz").edited
    before = files()
    assert run("measure plain.npz -o plain.npz --force") == 2
    assert run("segment eye.npz -o eye.npz --force") == 2 and files() == before


def test_an_ordinary_output_is_made_again_without_a_flag(folder):
    kinds = ("npz", "csv", "tif", "nii", "nii.gz", "ply", "png")
    outputs = " ".join(f"-o out.{kind}" for kind in kinds)
    for scan in ("eye.npz", "other.npz"):
        assert run(f"segment {scan} {outputs}") == 0
        assert run("measure out.npz -o thickness.txt --plot out.png") == 0
        assert run("evaluate labelled.npz -o errors.csv") == 0


@pytest.mark.parametrize("name", ["a.eye", "a.dcm"])
def test_an_export_with_its_scan_is_made_again(folder, name):
    source = builders.build("eye.dcm", folder, phantom(1, (5, 144, 192)).scan.data)
    assert [run(f"segment '{source}' -o {name}") for _ in range(2)] == [0, 0]


def test_exported_labels_are_kept_once_they_are_edited(folder):
    assert run("export plain.npz -o a.nii -o eye_labels.csv") == 0
    image = nibabel.load("a.nii", mmap=False)
    painted = np.asarray(image.dataobj).copy()
    painted[0, 0, 0] = 1
    nibabel.Nifti1Image(painted, image.affine, image.header).to_filename("a.nii")
    with Path("eye_labels.csv").open("a") as table:
        table.write("0,1,30\n")
    assert run("export plain.npz -o a.nii") == run("export plain.npz -o eye_labels.csv") == 2


def test_segmenting_again_keeps_the_other_bscans_and_the_scan(folder):
    assert run("segment eye.npz -o whole.npz --bscan 1 --first-bscan superior") == 0
    again, plain = map(octlayers.load_segmentation, ("whole.npz", "plain.npz"))
    np.testing.assert_allclose(again.boundaries, plain.boundaries, atol=1e-3)
    np.testing.assert_array_equal(octlayers.read("whole.npz").data, pixels(0))
    assert again.first_bscan == "superior"


def test_python_writes_where_it_is_told(folder):
    plain = octlayers.load_segmentation("plain.npz")
    plain.save("corrected.npz")
    octlayers.export(plain, "other.npz")
    assert (
        files()[Path("corrected.npz")] == files()[Path("other.npz")] == files()[Path("plain.npz")]
    )


@pytest.mark.parametrize(
    "command", ["segment eye.npz -o a.npz", "measure plain.npz", "export plain.npz -o a.npz"]
)
def test_another_eye_than_the_files_is_named(folder, capsys, command):
    assert run(f"{command} --laterality OD") == 0 and "Conflict" not in capsys.readouterr().err
    assert run(f"{command} --laterality OS") == 0
    assert "the eye is OD, but OS was given" in capsys.readouterr().err


def test_an_input_warning_is_a_one_line_note(folder, capsys, monkeypatch):
    def warning():
        warnings.warn("Two\nlines.", InputWarning, stacklevel=1)

    monkeypatch.setattr("octlayers.cli.describe._installation", warning)
    assert run("info") == 0 and capsys.readouterr().err == "Note: Two lines.\n"


def test_a_closed_pipe_stops_no_output(folder):
    command = [sys.executable, "-u", "-m", "octlayers", "export", "plain.npz"]
    with subprocess.Popen(
        [*command, "-o", "a.csv", "-o", "b.csv"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert b"Error" not in process.stderr.read() and process.wait() == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
