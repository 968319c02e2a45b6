import builders
import numpy as np
import pytest

import octlayers
from octlayers.cli import main
from octlayers.training.phantom import save_labelled


@pytest.fixture
def folder(small, tmp_path, monkeypatch):
    save_labelled(small, tmp_path / "eye.npz")
    np.save(tmp_path / "bare.npy", small.scan.data)
    (tmp_path / "empty.vol").touch()
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("segment gone.vol -o a.npz", "no such file"),
        ("segment empty.vol -o a.npz", "empty"),
        ("segment eye.npz", "required"),
        ("segment eye.npz -o a.doc", "extension"),
        ("segment eye.npz -o eye.npz", "scan itself"),
        ("segment eye.npz -o empty.vol/a.npz", "cannot be written"),
        ("segment eye.npz -o a.npz --model bare.npy", "not a model"),
        ("segment eye.npz -o a.npz --spacing 1 2 x", "invalid"),
        ("measure empty.vol", "empty"),
        ("measure bare.npy", "the axial spacing"),
        ("measure eye.npz --scan eye.npz", "a scan already"),
        ("export eye.npz -o a.csv", "need its result"),
        ("train bare.npy -o m.npz", "no labels"),
        ("train eye.npz -o eye.npz", "one of the inputs"),
        ("evaluate", "one or more"),
        ("evaluate --cases eye.npz", "both"),
        ("batch gone -o out", "no such folder"),
        ("info empty.vol", "empty"),
        ("view gone.vol", "no such file"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(folder, capsys, command, cause):
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_view_without_a_display_writes_files(folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert main(["view", "eye.npz"]) == 0
    assert str(folder / "output" / "overlay.png") in capsys.readouterr().out
    assert (folder / "output" / "overlay.png").read_bytes().startswith(b"\x89PNG")
    assert octlayers.load_segmentation("output/result.npz").segmented.all()


def test_segmenting_again_keeps_corrections(folder, small, result):
    octlayers.correct(small.scan, result, [(0, 0, 9, 20)]).save("out.npz")
    assert main(["segment", "eye.npz", "-o", "out.npz", "--model", "gaussian"]) == 0
    again = octlayers.load_segmentation("out.npz")
    assert again.model_name == "gaussian" and again.boundaries[0, 0, 9] == 20
    np.save("other.npy", small.scan.data[::-1])
    assert main(["segment", "other.npy", "-o", "out.npz"]) == 2


def test_cross_validation_and_graders(folder, small, capsys):
    with np.load("eye.npz") as arrays:
        np.savez("two.npz", **arrays, boundaries_second=small.boundaries + 1)
    assert (
        main(
            ["evaluate", "two.npz", "--folds", "2", "--boundaries", "ILM", "BM", "-o", "errors.csv"]
        )
        == 0
    )
    output = capsys.readouterr().out
    assert "Cross-validated by B-scan" in output and "+3.87" in output.split("Second grader")[1]
    assert len((folder / "errors.csv").read_text("utf-8").splitlines()) == 4


def test_two_groups_of_circles(folder, small, capsys):
    pixels = small.scan.data[:1].repeat(3, axis=2)
    builders.vol(folder / "circle.vol", pixels, pattern=2, ends=builders.circles(3500))
    control = octlayers.segment(octlayers.read("circle.vol"))
    control.save("control.npz")
    rows = control.boundaries.copy()
    rows[:, 0] = (rows[:, 0] + rows[:, 1]) / 2
    control.replace(boundaries=rows, abnormality=control.abnormality - 0.1).save("case.npz")
    assert (
        main(
            [
                "evaluate",
                "--controls",
                "control.npz",
                "circle.vol",
                "--cases",
                "case.npz",
                "-o",
                "roc.csv",
                "--plot",
                "roc.png",
            ]
        )
        == 0
    )
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()[1:]]
    assert lines[0] == "abnormality 0.00 0% 0%"
    assert lines[6] == "shape term 0.50 0% 0%"  # the case is a copy of the controls
    assert lines[1:6] == [
        f"RNFL {part} 1.00 100% 100%"
        for part in ("mean", "superior", "nasal", "inferior", "temporal")
    ]
    control.replace(abnormality=control.abnormality * np.nan).save("unscored.npz")
    groups = ["--controls", "control.npz", "unscored.npz", "--cases", "case.npz"]
    assert main(["evaluate", *groups]) == 0
    assert "1 of the scans have no abnormality" in capsys.readouterr().err
    assert (folder / "roc.png").exists() and main(
        ["measure", "control.npz", "--plot", "tsnit.png"]
    ) == 0
