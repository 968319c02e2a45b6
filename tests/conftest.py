import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import octlayers
from octlayers.training.phantom import phantom

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


# The windows take longest, so one process starts on them. The other starts on tests that need no
# kernel, and then finds in numba's cache what the first has compiled meanwhile.
FIRST = ("plugin", "core", "analysis", "io")


def pytest_configure(config):
    """Each process has one core, on which a library's idle threads would only spin."""
    if config.getoption("numprocesses", None):
        for library in ("OMP", "OPENBLAS", "MKL", "LP"):  # the last is Mesa's renderer
            os.environ.setdefault(f"{library}_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share their fixtures, and windows share the mouse, so each get one process."""
    for item in items:
        group = "windows" if item.path.parent.name == "plugin" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
    places = {folder: place for place, folder in enumerate(FIRST)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(FIRST)))


@pytest.fixture(scope="session")
def data():
    """The folder of real scans, which is not part of this repository."""
    folder = Path(os.environ.get("OCTLAYERS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real scans are not here: set OCTLAYERS_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def small():
    """A labelled phantom of five B-scans."""
    return phantom(1, (5, 176, 192))


@pytest.fixture(scope="session")
def result(small):
    return octlayers.segment(small.scan)


@pytest.fixture(scope="session")
def dense():
    """Nine B-scans 130 µm apart: the scan, its result, and that with IS-OS off in five."""
    scan = phantom(1, (49, 176, 192)).scan.select(range(8, 17))
    right = octlayers.segment(scan)
    curves, index = right.boundaries.copy(), right.names.index("IS-OS")
    curves[2:7, index, 60:120] -= 7 * np.hanning(60) ** 0.5
    return scan, right, right.replace(boundaries=curves)


@pytest.fixture(scope="session")
def duke(data):
    """Three B-scans of a Duke training eye, far enough apart to differ."""
    return (
        octlayers.read(data / "duke" / "subject02.npz")
        .select([10, 30, 45])
        .replace(positions_um=None)
    )
