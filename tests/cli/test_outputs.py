"""An output is what its name says, and is replaced unasked only while its stamp fits."""

import shutil
from pathlib import Path

import builders
import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure
from PIL import Image
from studies import FIXTURES, MODEL, SPACING, pixels, summary

import octlayers
from octlayers.cli import main

PLOT = "evaluate --controls result.npz --cases result.npz --plot"
PLOT_STARTS = {
    "png": b"\x89PNG",
    "jpg": b"\xff\xd8",
    "webp": b"RIFF",
    "tif": b"II*",
    "svg": b"<?xml",
    "eps": b"%!PS",
    "pdf": b"%PDF",
}


def run(command):
    return main(command.split())


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    source = builders.build("eye.dcm", folder, pixels(0)).rename(folder / "eye.dcm")
    octlayers.segment(octlayers.read(source, SPACING), MODEL).save(folder / "result.npz")
    return folder


@pytest.fixture(autouse=True)
def folder(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "here"))


def is_kept(command, name):
    before = Path(name).read_bytes()
    return run(f"{command} {name}") == 2 and Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        *((PLOT, kind) for kind in PLOT_STARTS),
        *(
            ("export result.npz --scan eye.dcm -o", kind)
            for kind in ("csv", "tif", "nii", "ply", "dcm", "eye")
        ),
        ("measure result.npz -o", "csv"),
        ("evaluate --controls result.npz --cases result.npz -o", "csv"),
    ],
)
def test_an_output_is_made_again_until_one_byte_of_it_changes(command, kind):
    path = Path(f"a.{kind}")
    assert run(f"{command} {path}") == run(f"{command} {path}") == 0
    content = bytearray(path.read_bytes())
    if command == PLOT:
        assert content.startswith(PLOT_STARTS[kind])
        if kind in ("png", "jpg", "webp", "tif"):
            with Image.open(path) as picture:
                assert np.asarray(picture).shape[:2] == (600, 600)
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert is_kept(command, path)


@pytest.mark.parametrize("kind", ["png", "pdf", "svg", "eps"])
def test_a_users_own_matplotlib_figure_is_kept(kind):
    Figure((1, 1)).savefig(f"mine.{kind}", dpi=120)
    assert is_kept(PLOT, f"mine.{kind}")


def test_a_table_pooled_from_several_of_ours_is_kept():
    assert run("measure result.npz -o a.csv -o b.csv") == 0
    pooled = Path("a.csv").read_bytes() + Path("b.csv").read_bytes().split(b"\n", 1)[1]
    for name in ("all.csv", "a.csv"):
        Path(name).write_bytes(pooled)
        assert is_kept("measure result.npz -o", name)


def test_a_table_holds_nothing_but_its_rows():
    assert run("measure result.npz -o a.csv -o a.tsv") == 0
    rows = octlayers.measure(octlayers.load_segmentation("result.npz")).rows()
    assert [list(row) for row in summary(Path(), "a.csv")] == [list(row) for row in rows]
    assert Path("a.tsv").read_text("utf-8-sig").startswith("layer\tsector\tthickness_um\t")


@pytest.mark.parametrize("name", ["labels.tif", "labels.nii.gz", "page.pdf"])
def test_what_the_last_release_wrote_with_a_checksum_is_made_again(name):
    shutil.copyfile(FIXTURES / "exports_v2" / name, name)
    assert run(f"{PLOT if name == 'page.pdf' else 'export result.npz -o'} {name}") == 0


def test_what_the_last_release_wrote_is_kept_once_it_is_edited():
    with tifffile.TiffFile(FIXTURES / "exports_v2" / "labels.tif") as tiff:
        tifffile.imwrite("a.tif", tiff.asarray() // 2, software=tiff.pages.first.software)
    Path("a.pdf").write_bytes((FIXTURES / "exports_v2" / "page.pdf").read_bytes() + b"% seen\n")
    assert is_kept(PLOT, "a.tif") and is_kept(PLOT, "a.pdf")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("measure result.npz -o table.xlsx", "extension must be one of .csv"),
        ("measure result.npz -o table.png --force", "extension must be one of .csv"),
        ("measure eye.dcm -o a.csv -o table.npz", "extension must be one of .csv"),
        ("measure result.npz -o a.csv --plot a.xlsx", "extension must be one of .png"),
        ("evaluate --controls result.npz --cases result.npz -o roc.pdf", "extension must be"),
        ("evaluate eye.dcm -o errors.xlsx", "extension must be"),
        ("evaluate eye.dcm --plot errors.png", "need --controls and --cases"),
        ("segment eye.dcm -o a.npz -o a.xlsx", "extension must be"),
        ("segment eye.dcm -o a.npz -o mine.csv", "not an untouched output"),
        ("segment eye.npy -o a.npz -o a.dcm", "read from DICOM"),
        ("export result.npz -o a.csv -o a.png", "needs the scan"),
        ("batch . -o summary.xlsx", "names a folder"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused_before_any_work(
    command, cause, capsys, monkeypatch
):
    monkeypatch.setattr(octlayers, "segment", lambda *_, **__: pytest.fail("it segmented"))
    Path("mine.csv").write_text("a,b\n1,2\n")
    np.save("eye.npy", pixels(0))
    before = set(Path().iterdir())
    assert run(command) == 2 and set(Path().iterdir()) == before
    out, error = capsys.readouterr()
    assert cause in error and not out
