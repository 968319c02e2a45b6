import mouse
import numpy as np
import pytest
from qtpy.QtCore import QPoint
from studies import summary
from visits import inner_nasal_thinning, visit


@pytest.fixture
def comparing(viewer, show, qtbot):
    show("first", None, visit())
    show("second", None, visit(shift=(300, 267), change=inner_nasal_thinning))
    panel = viewer.window.add_plugin_dock_widget("napari-oct-layers", "Compare")[1]
    qtbot.waitUntil(panel.pair.isVisible, timeout=60_000)
    return panel


def test_two_open_scans_are_compared_and_follow_the_users_work(
    comparing, workspace, qtbot, choose_file, tmp_path
):
    def compared_again():
        qtbot.waitUntil(lambda: comparing.change is not None, timeout=60_000)
        return comparing.change

    assert workspace.session.name == "first"
    assert comparing.change.change_um[-1, 2] == pytest.approx(-8, abs=1.5)
    mouse.click_map(comparing.map, 9, 40)
    assert workspace.current.bscan == 9

    mouse.type_in(comparing.aligner.right, "-400")
    assert compared_again().shift_um[0] == -400 and "two different eyes" in comparing.message.text()
    mouse.press(comparing.aligner.find_button)
    assert compared_again().shift_um[0] == pytest.approx(300, abs=15)

    later = comparing.after.value
    later.show(later.result.replace(boundaries=later.result.boundaries - np.eye(6, 1)))
    assert comparing.change is None
    assert compared_again().change_um[-1, 0] == pytest.approx(4, abs=0.5)

    choose_file(tmp_path / "change.csv")
    mouse.run(qtbot, comparing.save_button, comparing.task)
    assert float(summary(tmp_path, "change.csv")[0]["change"]) == pytest.approx(4, abs=0.5)

    middle = comparing.pair.boxes()[1].center()
    mouse.double_click(comparing.pair, QPoint(int(middle.x()), int(middle.y())))
    assert (workspace.session, workspace.current.bscan) == (later, 10)
    assert not comparing.pair.isVisible()


def test_what_cannot_be_compared_says_why(comparing, workspace, qtbot):
    comparing.after.value.adjust(laterality="OS")
    qtbot.waitUntil(lambda: "left and a right" in comparing.message.text(), timeout=60_000)
    assert not comparing.pair.isVisible() and not comparing.plot.isVisible()
    comparing.after.value.mark_saved(comparing.after.value.result)
    workspace.close(comparing.after.value)
    qtbot.waitUntil(lambda: "Open two scans" in comparing.message.text())
