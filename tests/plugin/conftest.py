import gc
import os
import sys

import numpy as np
import pytest

from octlayers.training.phantom import save_labelled


@pytest.fixture(scope="session")
def shared_window(request):
    """A real window of 1366 x 768. Opening one takes longer than most tests."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("napari needs a display: use make test, or xvfb-run")
    request.getfixturevalue("qapp").setDoubleClickInterval(150)
    import napari
    from qtpy.QtTest import QTest

    viewer = napari.Viewer()
    window = viewer.window._qt_window
    window.setGeometry(0, 0, 1366, 740)
    QTest.qWaitForWindowExposed(window)
    yield viewer
    gc.unfreeze()
    viewer.close()
    QTest.qWait(20)
    gc.collect()


@pytest.fixture
def viewer(shared_window, qtbot):
    """That window, which each test leaves empty."""
    from octlayers.plugin.workspace import Workspace

    viewer, workspace = shared_window, Workspace.of(shared_window)
    gc.collect()
    gc.freeze()  # napari collects garbage for each layer that it removes
    yield viewer
    for session in workspace.displays:
        session.result = None  # so that no question on unsaved work is left open
        session.mark_saved(None)
    with viewer.layers.batched_update():
        viewer.layers.clear()
    workspace.neighbours, workspace.folder = True, None
    viewer.dims.ndisplay, viewer.theme, workspace.model = 2, "dark", None
    for widget in list(viewer.window.dock_widgets.values()):
        viewer.window.remove_dock_widget(widget)
        widget.deleteLater()
    qtbot.wait(20)


@pytest.fixture
def panel(viewer, qtbot):
    panel = viewer.window.add_plugin_dock_widget("napari-oct-layers", "Segment")[1]
    qtbot.wait(20)
    return panel


@pytest.fixture
def workspace(panel):
    return panel.workspace


@pytest.fixture
def questions(monkeypatch):
    """The text of each question. Its ``answer`` is the button to press."""
    from qtpy.QtWidgets import QMessageBox

    class Asked(list):
        answer = "Keep it"

    def reply(box):
        asked.append(box.text())
        next(button for button in box.buttons() if button.text() == asked.answer).click()

    asked = Asked()
    for way in ("exec", "open"):
        monkeypatch.setattr(QMessageBox, way, reply)
    return asked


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
def show(workspace, qtbot):
    """Open a scan with any result, and return its display."""
    from octlayers.plugin.contributions.reader import open_session

    def show(name, scan, result=None):
        workspace.add(open_session(name, scan, result))
        qtbot.wait(20)
        return workspace.current

    return show


@pytest.fixture
def segmented(show, small, result):
    """The display of a scan that has a result."""
    return show("eye", small.scan, result)


@pytest.fixture(scope="session")
def doubtful(result):
    """The result, sure everywhere but for IS-OS in B-scan 2, around column 130."""
    std = np.where(np.isnan(result.std), np.nan, 0.6).astype(np.float32)
    std[2, result.names.index("IS-OS"), 120:141] = 12
    return result.replace(std=std, confidence=np.where(std < 1, 0, 2).astype(np.uint8))
