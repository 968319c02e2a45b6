import json
import subprocess
import sys

import numpy as np
import pytest

import octlayers
from octlayers.core import archive
from octlayers.core.errors import NewerFormatError


def test_a_result_comes_back_whole_and_opens_in_numpy(small, result, tmp_path):
    saved = octlayers.correct(small.scan, result, [(0, 0, 9, 30)]).replace(fovea=(2.0, 90.0))
    saved.save(tmp_path / "eye.npz", small.scan)
    np.testing.assert_equal(vars(octlayers.load_segmentation(tmp_path / "eye.npz")), vars(saved))
    np.testing.assert_array_equal(octlayers.read(tmp_path / "eye.npz").data, small.scan.data)
    with np.load(tmp_path / "eye.npz") as arrays:
        assert (
            tuple(arrays["names"]) == result.names
            and arrays["std"].shape == arrays["boundaries"].shape
        )
        header = json.loads(str(arrays["header"]))
    assert (
        header["model_checksum"] == octlayers.load_model().checksum
        and header["version"] == octlayers.__version__
    )


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    for kind, load in (("result", octlayers.load_segmentation), ("model", octlayers.load_model)):
        (tmp_path / f"{kind}.npz").write_bytes(archive.pack(f"octlayers-{kind}", 99, {}, {}))
        with pytest.raises(NewerFormatError, match=rf"{kind}\.npz: .*newer release"):
            load(tmp_path / f"{kind}.npz")


def test_a_process_killed_while_saving_leaves_the_earlier_file(result, tmp_path):
    path = tmp_path / "eye.npz"
    result.save(path)
    before = path.read_bytes()
    code = """
import os, pathlib, sys, octlayers
def half(self, content):
    with self.open("wb") as file:
        file.write(content[: len(content) // 2])
    os._exit(9)
pathlib.Path.write_bytes = half
octlayers.load_segmentation(sys.argv[1]).replace(laterality="OS").save(sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 9
    assert path.read_bytes() == before


def test_corrections_and_a_moved_fovea_each_count_as_edits(result):
    assert not result.edited
    assert result.replace(corrections=np.array([[0, 0, 9, 30.0]])).edited
    assert result.replace(fovea=(0.0, 0.0)).edited
