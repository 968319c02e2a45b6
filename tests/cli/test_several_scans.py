"""One ``segment`` command for several scans."""

from pathlib import Path

import numpy as np
import pytest

import octlayers
from octlayers.cli import main

SPACING = "--spacing nan 3.87 32.8"


@pytest.fixture
def folder(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, bscan in zip("abc", small.scan.data, strict=False):
        np.save(f"{name}.npy", bscan)
    return tmp_path


def test_each_gets_its_own_result_and_one_failure_stops_no_other(folder, capsys):
    Path("broken.vol").write_bytes(b"x")
    command = f"segment a.npy broken.vol b.npy c.npy {SPACING} -o out/ -o {{name}}_rows.csv"
    assert main(command.split()) == 2
    errors = capsys.readouterr().err
    assert "broken.vol" in errors and "1 of the 4 scans failed" in errors
    for name in "abc":
        alone = octlayers.segment(octlayers.read(f"{name}.npy", (None, 3.87, 32.8)))
        saved = octlayers.load_segmentation(f"out/{name}.npz")
        np.testing.assert_array_equal(saved.boundaries, alone.boundaries)
        assert Path(f"{name}_rows.csv").exists()


def test_corrections_survive_a_second_run(folder):
    command = f"segment a.npy b.npy {SPACING} -o out/".split()
    assert main(command) == 0
    scan, result = octlayers.read("b.npy"), octlayers.load_segmentation("out/b.npz")
    octlayers.correct(scan, result, [(0, 0, 50, 20)]).save("out/b.npz")
    assert main(command) == 0
    assert octlayers.load_segmentation("out/b.npz").boundaries[0, 0, 50] == 20


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.npy b.npy -o one.npz", "{name}"),
        ("a.npy other/A.png -o out/", "Segment them apart"),
        ("a.npy a.png -o {name}.png --force", "Segment them apart"),
    ],
)
def test_outputs_that_would_meet_are_refused_before_any_work(folder, capsys, arguments, cause):
    before = sorted(folder.iterdir())
    assert main(f"segment {arguments}".split()) == 2
    assert cause in capsys.readouterr().err and sorted(folder.iterdir()) == before
