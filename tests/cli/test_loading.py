"""Each command loads only the libraries that its job needs."""

import subprocess
import sys

import builders
import pytest

SCRIPT = """
import sys
from octlayers.cli import main
assert main(sys.argv[1:]) == 0
print(*sys.modules)
"""
NEVER = {
    "dask", "matplotlib", "napari", "numba.np.arraymath", "octlayers.training", "pandas", "pydicom",
    "scipy.interpolate", "scipy.optimize", "scipy.signal", "scipy.stats", "sklearn", "torch",
}  # fmt: skip


@pytest.mark.parametrize(
    ("command", "unneeded"),
    [
        ("info eye.vol", {"numba", "onnxruntime", "scipy", "PIL", "octlayers.figures"}),
        ("segment eye.vol -o new.npz", {"PIL", "tqdm", "octlayers.batch"}),
        ("measure eye.npz", {"numba", "onnxruntime"}),
        ("export eye.npz -o eye.csv", {"numba", "onnxruntime"}),
    ],
)
def test_a_command_loads_only_what_it_needs(small, result, tmp_path, command, unneeded):
    builders.build("eye.vol", tmp_path, small.scan.data).rename(tmp_path / "eye.vol")
    result.save(tmp_path / "eye.npz")  # making it has compiled the kernels
    printed = subprocess.check_output(
        [sys.executable, "-c", SCRIPT, *command.split()], cwd=tmp_path, text=True
    )
    assert set(printed.splitlines()[-1].split()) & (NEVER | unneeded) == set()
