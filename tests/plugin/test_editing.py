"""Every way to edit, and every gesture that must not, with real mouse events."""

import mouse
import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest


class Desk:
    """B-scan 2 on the Correct tab, with Edit down."""

    def __init__(self, panel, display):
        self.workspace, self.tab, self.session = panel.workspace, panel.correct_tab, display.session
        self.canvas, self.first = self.workspace.canvas.widget, display.session.result
        display.go_to(2)
        mouse.open_tab(panel, self.tab)
        mouse.press(self.tab.edit_button)

    def at(self, boundary, column, offset=0):
        row = self.first.boundaries[2, boundary, column] + offset
        return mouse.on_canvas(self.workspace, row, column)

    def click(self, *place):
        mouse.click(self.canvas, self.at(*place))
        self.settle()

    def settle(self):
        while self.tab.pen.is_waiting:
            QTest.qWait(20)

    def key(self, key, modifiers=mouse.NO_KEY):
        QTest.keyClick(self.canvas, key, modifiers)

    @property
    def edited(self):
        """The boundary of each correction."""
        return self.session.result.corrections[:, 1].tolist()


@pytest.fixture
def desk(panel, segmented):
    return Desk(panel, segmented)


def test_zooming_and_panning_never_edit(viewer, panel, desk):
    camera = viewer.scene.camera
    zoom = camera.zoom
    mouse.double_click(desk.canvas, desk.at(0, 90, -5))
    desk.settle()
    assert camera.zoom == pytest.approx(2 * zoom)
    start, centre = desk.at(0, 90, -5), camera.center
    mouse.drag(desk.canvas, start, start + QPoint(40, 20))
    assert camera.center != centre
    mouse.drag(desk.canvas, start, start + QPoint(40, 20), start)
    QTest.mouseClick(desk.canvas, mouse.LEFT, mouse.CONTROL, desk.at(0, 90, -5))
    desk.settle()

    for stop in (
        lambda: mouse.open_tab(panel, panel.measure_tab),
        lambda: mouse.open_tab(panel, desk.tab),
    ):
        stop()
        desk.click(0, 90, -5)
        mouse.drag(desk.canvas, desk.at(0, 80, -5), desk.at(0, 100, -5), key=mouse.SHIFT)
    assert desk.session.result is desk.first


def test_a_click_takes_the_nearest_boundary_unless_one_is_picked(panel, desk, notices):
    last = len(desk.first.names) - 1
    desk.click(0, 40, -5)
    desk.click(last, 150, 4)
    assert desk.edited == [0, last]
    wanted = desk.first.boundaries[2, 0, 40] - 5
    assert desk.session.result.corrections[0] == pytest.approx((2, 0, 40, wanted), abs=1)

    desk.click(last, 96, 50)
    assert desk.edited == [0, last] and "No boundary is near" in notices[0]
    mouse.press(panel.legend.swatches["ILM"])
    desk.click(0, 100, -1)
    mouse.press(panel.legend.buttons["IS-OS"])
    desk.click(last, 20, 1)
    assert desk.edited[2:] == [1, desk.first.names.index("IS-OS")]


def test_a_stroke_redraws_a_stretch_and_is_undone_at_once(viewer, desk):
    desk.click(0, 47, -12)
    clicked, centre = desk.session.result.boundaries, viewer.scene.camera.center
    stroke = [desk.at(0, column, -6) for column in range(30, 61, 6)]
    mouse.drag(desk.canvas, *stroke, key=mouse.SHIFT)
    drawn = desk.session.result.boundaries
    moved = (drawn - desk.first.boundaries)[2, 0]
    assert moved[31:60] == pytest.approx(-6, abs=3) and abs(moved[150]) < 0.1
    assert moved[31:60].mean() == pytest.approx(-6, abs=1)
    assert viewer.scene.camera.center == pytest.approx(centre)

    desk.workspace.go_to(4)
    desk.key(Qt.Key.Key_Z, mouse.CONTROL)
    np.testing.assert_array_equal(desk.session.result.boundaries, clicked)
    assert desk.workspace.current.bscan == 2
    desk.key(Qt.Key.Key_Z, mouse.CONTROL | mouse.SHIFT)
    np.testing.assert_array_equal(desk.session.result.boundaries, drawn)
    mouse.press(desk.tab.reset_button)
    np.testing.assert_array_equal(desk.session.result.boundaries, desk.first.boundaries)


def test_a_stroke_is_one_entry_and_one_undo_with_its_neighbours(viewer, panel, show, dense):
    scan, right, wrong = dense
    desk, index = Desk(panel, show("eye", scan, wrong)), right.names.index("IS-OS")
    mouse.press(panel.legend.buttons["IS-OS"])
    rows = right.boundaries[2, index]
    stroke = [
        mouse.on_canvas(desk.workspace, rows[column], column) for column in range(58, 123, 16)
    ]
    mouse.drag(desk.canvas, *stroke, key=mouse.SHIFT)
    drawn, entries = desk.session.result, desk.tab.points
    titles = [entries.item(row).text() for row in range(entries.count())]
    assert (
        titles[0].startswith("IS-OS in B-scan 2, columns 5")
        and "1 stroke" in desk.tab.status.text()
    )
    assert 3 in drawn.unmoved and all("followed" in title for title in titles[1:])
    assert len(viewer.layers["eye corrections"].data) == 2
    mouse.click_row(entries, 1 + sorted(drawn.unmoved).index(3))
    assert desk.workspace.current.bscan == 3
    former, picture = desk.workspace.hud, desk.workspace.hud.grab().toImage()
    x, y = desk.workspace.canvas.on_screen(
        former.display.to_world(wrong.boundaries[3, index, 90], 90)
    )
    near = [
        picture.pixelColor(round(x) + dx, round(y) + dy) for dx in range(8) for dy in (-1, 0, 1)
    ]
    assert any(colour.blue() > 150 > colour.red() for colour in near)

    mouse.press_key(entries, Qt.Key.Key_Z, mouse.CONTROL)
    np.testing.assert_array_equal(desk.session.result.boundaries, wrong.boundaries)
    assert entries.count() == 0 and not desk.session.unsaved
    mouse.press(desk.tab.redo_button)
    np.testing.assert_array_equal(desk.session.result.boundaries, drawn.boundaries)
    desk.workspace.go_to(2)
    mouse.click(desk.canvas, stroke[2], mouse.RIGHT)
    np.testing.assert_array_equal(desk.session.result.boundaries, wrong.boundaries)
    mouse.click(desk.tab.neighbours, QPoint(8, 8))
    mouse.drag(desk.canvas, *stroke[1:3], key=mouse.SHIFT)
    assert entries.count() == 1 and not desk.session.result.unmoved


def test_a_far_click_leaves_the_sure_boundaries_alone(panel, desk):
    mouse.press(panel.legend.buttons["ILM"])
    desk.click(0, 40, -24)
    moved = np.abs(desk.session.result.boundaries - desk.first.boundaries)[2] * desk.first.row_um
    assert moved[0, 40] > 85 and moved[1:][desk.first.confidence[2, 1:] == 0].max() < 0.5


def test_a_rotated_layer_is_edited_where_it_lies(viewer, panel, workspace, small, qtbot):
    affine = np.diag([2.0, 1, 1, 1])
    affine[:3, 3] = (500, 300, -200)
    place = {"scale": (630, *small.scan.spacing_um[1:]), "rotate": 20, "affine": affine}
    image = viewer.add_image(small.scan.data, name="eye", units=("µm",) * 3, **place)
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    display = workspace.current
    assert display.session.spacing_um == pytest.approx(small.scan.spacing_um)
    desk = Desk(panel, display)
    desk.click(0, 90, -12)
    assert desk.session.result.corrections[0, :3] == pytest.approx((2, 0, 90), abs=1)
    viewer.dims.ndisplay = 3
    viewer.dims.ndisplay, image.rotate = 2, -10
    for layer in viewer.layers:
        assert layer.data_to_world((2, 50, 90)) == pytest.approx(image.data_to_world((2, 50, 90)))


def test_a_stroke_ends_where_shift_is_let_go(desk):
    start, middle = desk.at(0, 30, -6), desk.at(0, 45, -6)
    QTest.mousePress(desk.canvas, mouse.LEFT, mouse.SHIFT, start)
    mouse.move(desk.canvas, middle, mouse.SHIFT)
    mouse.move(desk.canvas, middle + QPoint(90, -60))
    QTest.mouseRelease(desk.canvas, mouse.LEFT, pos=middle + QPoint(120, -60))
    columns = desk.session.result.corrections[:, 2]
    assert (columns.min(), columns.max()) == pytest.approx((30, 45), abs=1)


def test_deleting_a_point_takes_it_back(viewer, desk, qtbot):
    for column in (40, 150):
        desk.click(0, column, -6)
    mouse.click(desk.canvas, desk.at(0, 100, -6), mouse.RIGHT)
    assert len(desk.edited) == 2
    mouse.click(desk.canvas, desk.at(0, 40, -6), mouse.RIGHT)
    assert desk.session.result.corrections[:, 2] == pytest.approx([150], abs=1)

    points = viewer.layers.selection.active = viewer.layers["eye corrections"]
    points.mode = "select"
    mouse.click(desk.canvas, desk.at(0, 150, -6))
    desk.key(Qt.Key.Key_Delete)
    qtbot.waitUntil(lambda: desk.edited == [])
    np.testing.assert_array_equal(desk.session.result.boundaries, desk.first.boundaries)


def test_a_dragged_vertex_becomes_a_correction(viewer, desk, segmented, qtbot):
    shapes, row = segmented.layers["boundaries"], desk.first.boundaries[2, 0, 60]
    viewer.layers.selection.active, shapes.mode = shapes, "direct"
    desk.click(0, 60)
    mouse.drag(desk.canvas, desk.at(0, 60), desk.at(0, 60, -4), desk.at(0, 60, -8))
    (point,) = desk.session.result.corrections
    assert point == pytest.approx((2, 0, 60, row - 8), abs=1)
    count = shapes.nshapes
    shapes.remove([0])
    qtbot.waitUntil(lambda: shapes.nshapes == len(shapes.features) == count)


def test_only_a_deliberate_click_moves_the_fovea(panel, segmented):
    tab, session = panel.measure_tab, segmented.session
    mouse.open_tab(panel, tab)
    mouse.click_map(tab.map, 1, 60)
    assert session.result.fovea is None and segmented.bscan == 1
    mouse.press(tab.move_button)
    mouse.click_map(tab.map, 3, 60)
    mouse.click_map(tab.map, 2, 120)
    assert session.result.fovea == (pytest.approx(3, abs=0.1), pytest.approx(60, abs=3))
    QTest.keyClick(tab.table, Qt.Key.Key_Z, mouse.CONTROL)
    assert session.result.fovea is None


def test_of_two_scans_only_the_one_in_view_is_edited(viewer, panel, desk, show, small, result):
    first, spacing = desk.workspace.current, (300, *result.spacing_um[1:])
    second = show("other", small.scan, result.with_spacing(spacing))
    assert not desk.tab.edit_button.isChecked() and panel.scan.currentText() == "other"
    assert not any(layer.visible for layer in first.layers.values())
    viewer.dims.set_current_step(0, 4)
    assert viewer.dims.nsteps[0] == 5 and (first.bscan, second.bscan) == (2, 4)

    viewer.layers.selection.active = first.layers["boundaries"]
    assert panel.scan.currentText() == "eye" and first.in_view and first.bscan == 2
    assert not any(layer.visible for layer in second.layers.values())
    mouse.press(desk.tab.edit_button)
    desk.click(0, 40, -5)
    first.layers["scan"].visible = False
    desk.click(0, 140, -5)
    assert desk.edited == [0] and not second.session.result.marks

    picture = viewer.add_image(small.scan.data[0], name="picture")
    assert desk.workspace.current is None and panel.scan.currentText() == "picture"
    panel.scan.value = second.layers["scan"]
    assert second.in_view and second.bscan == 4 and not picture.visible
