"""Kernels run with or without a folder for numba's cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import octlayers

KERNEL = """
from octlayers.compute.jit import jit

@jit(nogil=True)
def double(value):
    return 2 * value

print(double(21), double.targetoptions["nogil"])
"""


def run_kernel(folder):
    (folder / "kernel.py").write_text(KERNEL)
    home = str(folder / "home")
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = {**kept, "HOME": home, "XDG_CACHE_HOME": home}
    command = [sys.executable, "kernel.py"]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


def test_a_kernel_is_cached_where_it_can_be(tmp_path):
    assert run_kernel(tmp_path) == "42 True"
    assert len(list(tmp_path.glob("__pycache__/kernel.double-*.nbc"))) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows finds its cache without HOME")
def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    for name in ("__pycache__", "home"):  # a file in a folder's place stops root as well
        (tmp_path / name).touch()
    assert run_kernel(tmp_path) == "42 True"
    assert not list(tmp_path.rglob("*.nbc"))


def test_every_kernel_goes_through_the_one_decorator():
    sources = Path(octlayers.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "njit" in path.read_text("utf-8")] == ["jit.py"]
