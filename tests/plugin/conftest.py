import gc
import os
import sys

import pytest

import octlayers
from octlayers.training.phantom import save_labelled


@pytest.fixture
def viewer(request):
    """A real window of 1366 x 768."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("napari needs a display: use make test, or xvfb-run")
    qtbot = request.getfixturevalue("qtbot")
    import napari

    viewer = napari.Viewer()
    window = viewer.window._qt_window
    window.setGeometry(0, 0, 1366, 740)
    qtbot.waitExposed(window)
    yield viewer
    viewer.close()
    qtbot.wait(20)
    gc.collect()


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("napari-oct-layers", "Segment")[1]


@pytest.fixture
def notices(monkeypatch):
    """The text of each notification."""
    from napari.utils.notifications import notification_manager

    seen = []
    monkeypatch.setattr(
        notification_manager, "dispatch", lambda notice: seen.append(notice.message)
    )
    return seen


@pytest.fixture
def choose_file(monkeypatch):
    """Answer the next file dialogs with a path."""
    from qtpy.QtWidgets import QFileDialog

    def choose(path):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return choose


@pytest.fixture
def scan_file(small, tmp_path):
    save_labelled(small, tmp_path / "eye.npz")
    return tmp_path / "eye.npz"


@pytest.fixture
def segmented(viewer, panel, scan_file):
    """The display of a scan that has a result."""
    viewer.open(scan_file, plugin="napari-oct-layers")
    display = panel.workspace.current
    display.session.show(octlayers.segment(display.session.scan))
    return display
