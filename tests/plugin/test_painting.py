import mouse
import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from octlayers.plugin.state.view import FLUID, FLUID_UNCERTAINTY


def test_the_brush_corrects_the_fluid_and_undo_takes_it_back(viewer, panel, segmented, qtbot):
    tab, session, before = panel.correct_tab, segmented.session, segmented.session.result
    mouse.open_tab(panel, tab)
    mouse.press(tab.paint_button)
    layer, row = segmented.layers[FLUID], int(before.boundaries[2, 3, 60])
    points = (mouse.on_canvas(panel.workspace, row, column) for column in (50, 60, 70))
    mouse.drag(mouse.canvas(viewer), *points)
    qtbot.waitUntil(lambda: session.unsaved)
    assert session.result.fluid_mask()[2, row, 60] == 1 and "painted" in tab.status.text()
    np.testing.assert_array_equal(layer.data, session.result.fluid_mask())

    QTest.keyClick(mouse.canvas(viewer), Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert not session.result.edited
    np.testing.assert_array_equal(layer.data, before.fluid_mask())


def test_a_label_that_is_no_fluid_is_refused(segmented, notices, qtbot):
    layer = segmented.layers[FLUID]
    layer.paint((2, 80, 60), 7)
    qtbot.waitUntil(lambda: bool(notices))
    assert "2 subretinal" in notices[0] and layer.data.max() < 7 and not segmented.session.unsaved


def test_the_fluid_and_its_uncertainty_show_in_both_dimensions(viewer, segmented, result):
    def visible():
        return {role for role in (FLUID, FLUID_UNCERTAINTY) if segmented.layers[role].visible}

    segmented.choose(flat="fluid uncertainty", solid="fluid")
    assert visible() == {FLUID_UNCERTAINTY}
    viewer.dims.ndisplay = 3
    assert visible() == {FLUID}
    voxel = (2, 80, 60)
    np.testing.assert_allclose(
        segmented.layers[FLUID].data_to_world(voxel), segmented.scene.place(*voxel), atol=1
    )
    viewer.dims.ndisplay = 2
    segmented.session.show(result.replace(fluid=None))
    assert FLUID not in segmented.layers and segmented.layers["95% bands"].visible
