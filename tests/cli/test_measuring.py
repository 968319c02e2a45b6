"""octlayers measure, and the printed page."""

import re
import shutil
import subprocess
from pathlib import Path

import builders
import numpy as np
import pytest
from circles import circle
from matplotlib import rc_context
from studies import MODEL, pixels

import octlayers
from octlayers.analysis.quality import volume_abnormality
from octlayers.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan, result = circle((278, 308))
    np.save("pixels.npy", scan.data)
    result.save("eye.npz")
    result.save("whole.npz", scan)
    return tmp_path


@pytest.fixture
def pages(monkeypatch):
    """The arguments with which each page would be written."""
    asked = []

    def write(result, scan, path, *choices):
        asked.append((result, scan, *choices))
        path.touch()

    monkeypatch.setattr("octlayers.io.outputs.pdf.write", write)
    return asked


def printed(path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext, of Poppler, is not installed")
    return subprocess.check_output(["pdftotext", path, "-"]).decode()


def test_a_circle_opens_on_the_rnfl_with_its_grades(folder, capsys):
    assert main(["measure", "eye.npz"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[0][0] == "RNFL" and lines[1][-2:] == ["50", "within"]
    assert lines[8][:3] == ["temporal", "inferior", "60.0"] and lines[8][-2:] == ["<1", "outside"]
    assert main(["measure", "eye.npz", "--layer", "total"]) == 0
    assert capsys.readouterr().out.splitlines()[0].split() == [
        "total",
        "µm",
        "±",
        "95%",
        "coverage",
    ]


def test_a_macula_gets_its_gcc_its_elevation_and_its_scores(folder, result, capsys):
    lifted = result.replace(boundaries=result.boundaries.copy(), fovea=(2, 90))
    lifted.boundaries[2, -1, 80:100] += 20
    lifted.save("raster.npz")
    for _ in range(2):  # the table can be made again
        assert main(["measure", "raster.npz", "--layer", "GCC", "-o", "a.csv"]) == 0
    text, measured = capsys.readouterr().out, octlayers.measure(lifted)
    gcc = measured.thickness_um[:2, 0].sum()
    assert text.split()[0] == "GCC" and text.splitlines()[1].split()[1] == f"{gcc:.1f}"
    areas = next(line for line in text.splitlines() if line.startswith("area"))
    assert areas.split()[-1] == f"{measured.elevation.area_mm2:.2f}" != "0.00"
    assert f"score: {volume_abnormality(lifted)[0]:.2f}. Shape term: " in text


def test_where_the_pages_images_come_from(folder, pages, capsys):
    def has_images(command):
        assert main([*command.split(), "-o", "page.pdf"]) == 0
        assert ("images are missing" in capsys.readouterr().err) == (pages[-1][1] is None)
        return pages[-1][1] is not None

    assert not has_images("measure eye.npz") and not has_images("export eye.npz")
    assert has_images("measure whole.npz") and has_images("measure eye.npz --scan pixels.npy")
    np.save("eye.npy", np.load("pixels.npy")[:, ::-1])
    assert not has_images("measure eye.npz")
    assert main(["measure", "eye.npz", "--scan", "eye.npy", "-o", "a.csv", "-o", "a.pdf"]) == 2
    assert "another scan" in capsys.readouterr().err and not Path("a.csv").exists()
    Path("pixels.npy").replace("eye.npy")
    assert has_images("measure eye.npz") and has_images("export eye.npz")


def test_the_options_reach_the_page(folder, pages, result):
    result.save("raster.npz")
    options = "--fovea 1 80 --layer INL --title A7 --laterality OS"
    assert main(["measure", "raster.npz", "-o", "a.pdf", *options.split()]) == 0
    ((shown, _, layer, title, (conflict,)),) = pages
    assert (shown.fovea, shown.laterality, layer, title) == ((1, 80), "OS", "INL", "A7")
    assert "the eye is OD, but OS was given" in conflict


def test_a_page_straight_from_a_scan_names_no_patient(folder):
    name = f"{builders.PATIENT} 19510203"
    builders.vol(folder / f"{name}.vol", pixels(0)[:1], pattern=1)
    command = ["measure", f"{name}.vol", "-o", f"{name}.pdf", "--model", str(MODEL)]
    assert main(command) == 0
    content = Path(f"{name}.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 595\.\d+ 841\.\d+ \]", content) and b"/Count 1" in content
    text = printed(f"{name}.pdf")
    assert "Single line" in text and "Fundus" in text
    for secret in name.split():
        assert secret not in text and secret.encode() not in content


def test_a_page_is_made_again_until_someone_comments_on_it(folder, capsys, monkeypatch):
    assert main(["measure", "eye.npz", "-o", "a.pdf", "-o", "a.csv"]) == 0
    assert main(["measure", "eye.npz", "-o", "a.csv", "--plot", "a.pdf"]) == 0
    octlayers.export(circle()[1], "a.pdf")
    commented = Path("a.pdf").read_bytes() + b"9 0 obj << /Subtype /Text /Contents (seen) >>\n"
    Path("a.pdf").write_bytes(commented)
    assert main(["measure", "eye.npz", "-o", "a.pdf"]) == 2
    assert "--force" in capsys.readouterr().err
    with pytest.raises(octlayers.InputError, match="no layer"):
        octlayers.export(circle()[1], "a.pdf", layer="none")
    assert Path("a.pdf").read_bytes() == commented and not list(folder.glob(".partial*"))


@pytest.mark.filterwarnings("error")
def test_a_users_text_is_printed_as_it_is(folder):
    names = ("$a^$ <b>", "Граница", "内\U0010fffd")
    result = circle()[1].replace(names=names, model_name="$5 or $6.npz")
    with rc_context({"text.usetex": True}):
        octlayers.export(result, "$é<.pdf", title="\\frac{$ 7")
    text = printed("$é<.pdf")
    for wanted in (*names[:2], "[U+10FFFD]", "$5 or $6.npz", "\\frac{$ 7"):
        assert wanted in text
