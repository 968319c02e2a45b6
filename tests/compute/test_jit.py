"""Kernels are compiled once, wherever a folder can be found to keep them in."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import octlayers

KERNEL = """
import sys
from octlayers.compute.jit import is_compiling, kernel, told_of_compiling

@kernel()
def double(value):
    return 2 * value

assert "numba" not in sys.modules
told = []
with told_of_compiling(lambda: told.append(is_compiling())):
    print(double(21), told, is_compiling(), "numba.np.arraymath" in sys.modules)
"""
COMPILED, LOADED = "42 [True] False True", "42 [] False False"
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows finds a cache without HOME")


def run_kernel(folder):
    if not (folder / "kernel.py").exists():
        (folder / "kernel.py").write_text(KERNEL)
    home = str(folder / "home")
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = {**kept, "HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(folder)}
    command = [sys.executable, "kernel.py"]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


@pytest.fixture
def read_only(tmp_path):
    for name in ("__pycache__", "home"):  # a file in a folder's place stops root as well
        (tmp_path / name).touch()
    return tmp_path


def test_a_kernel_is_compiled_once_and_then_loaded_without_the_compiler(tmp_path):
    assert [run_kernel(tmp_path), run_kernel(tmp_path)] == [COMPILED, LOADED]
    assert len(list(tmp_path.glob("__pycache__/kernel.double-*.nbc"))) == 1


@on_posix
def test_a_read_only_install_and_home_compile_once_too(read_only):
    assert [run_kernel(read_only), run_kernel(read_only)] == [COMPILED, LOADED]


@on_posix
def test_no_kernel_is_kept_where_others_can_write(read_only):
    (shared := read_only / f"octlayers-kernels-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert run_kernel(read_only) == COMPILED and not list(read_only.rglob("*.nbc"))


def test_every_kernel_goes_through_the_one_decorator():
    sources = Path(octlayers.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "njit" in path.read_text("utf-8")] == ["jit.py"]
