"""What the user sees, in 2-D, in 3-D and on the fundus."""

import mouse
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton

from octlayers.figures.plots import boundary_colours
from octlayers.figures.scales import DOUBT
from octlayers.plugin.state.view import BANDS, PROBABILITY, UNCERTAINTY

PLUGIN = "napari-oct-layers"


def colour_at(viewer, point):
    return viewer.screenshot(flash=False)[point.y(), point.x(), :3] / 255


def test_depth_is_stretched_by_the_camera_and_the_bars_follow(viewer, panel, workspace, segmented):
    spacing = segmented.session.result.spacing_um
    assert all(tuple(layer.scale) == spacing for layer in viewer.layers)
    mouse.open_tab(panel, panel.explore_tab)
    for stretch in (3.5, 1):
        origin, corner = workspace.canvas.on_screen([(0, 0), (1000, 1000)])
        wide, tall = corner - origin
        assert tall / wide == pytest.approx(stretch)
        assert wide * 6.3 == pytest.approx(workspace.canvas.size[0], rel=0.03)
        per_mm = [1000 * pixels / length for length, pixels in workspace.hud.scale_bars()]
        assert per_mm == pytest.approx([wide, tall], rel=1e-3)
        rows = segmented.layers["boundaries"].edge_width[0]
        assert rows * spacing[1] * tall / 1000 > 1  # thinner lines break into dashes
        viewer.canvas.overlays.scale_bar.visible = True
    mouse.click(panel.explore_tab.true_scale, panel.explore_tab.true_scale.rect().center())
    assert workspace.canvas.stretch == 3.5 and not viewer.canvas.overlays.scale_bar.visible


def test_a_doubtful_stretch_stands_out_in_2d(viewer, panel, workspace, show, small, doubtful):
    display, index = show("eye", small.scan, doubtful), doubtful.names.index("IS-OS")
    display.go_to(2)
    spot = workspace.hud.named_spots()[0]
    assert spot.text == "IS-OS ± 91 µm" and abs(spot.column - 130) <= 10
    row = round(doubtful.boundaries[2, index, 130])
    bands = display.layers[BANDS].data[2]
    assert bands[row - 9, 130, :3] == pytest.approx(255 * boundary_colours([index])[0, :3], abs=1)
    assert bands[row - 9, 130, 3] > 3 * bands[:, 40, 3].max() > 0
    glow = display.layers[PROBABILITY].data[2]
    assert glow[:, 130].max() > 0.95 and (glow[:, 130] > 0.05).sum() > (glow[:, 40] > 0.05).sum()

    mouse.open_tab(panel, panel.explore_tab)
    panel.explore_tab.style_choice.value = "uncertainty"
    assert display.layers[UNCERTAINTY].data[2, row, 130] == pytest.approx(91, abs=0.1)
    shown = colour_at(viewer, mouse.on_canvas(workspace, row, 130))
    assert shown == pytest.approx(DOUBT.colours([91])[0, :3], abs=0.05)
    assert panel.explore_tab.fundus.chart.scale == DOUBT

    panel.explore_tab.style_choice.value = "bands"
    mouse.press(panel.legend.swatches["IS-OS"])
    shapes = display.layers["boundaries"]
    hidden = shapes.features["boundary"] == "IS-OS"
    np.testing.assert_array_equal(shapes.edge_color[:, 3] == 0, hidden)
    assert workspace.hud.named_spots()[0].interval_um < 5
    assert np.nanmax(panel.explore_tab.fundus.chart.values) < 5


def test_3d_shows_the_doubt_of_a_deep_boundary(viewer, panel, workspace, show, small, doubtful):
    display, tab = show("eye", small.scan, doubtful), panel.explore_tab
    shapes, sliced = display.layers["boundaries"], []
    count = shapes.nshapes
    for role in ("scan", "boundaries", BANDS):
        display.layers[role].events.set_data.connect(lambda event: sliced.append(event.source))
    mouse.open_tab(panel, tab)
    mouse.press(tab.solid_button)
    assert sliced == [] and shapes.nshapes == 0  # hundreds of paths take a minute in 3-D

    def yellow():
        red, green, blue = np.moveaxis(viewer.screenshot(flash=False)[..., :3].astype(int), 2, 0)
        return ((red > 130) & (green > 130) & (blue < 90)).sum()

    assert yellow() > 100 and workspace.hud.named_spots()[0].text.startswith("IS-OS")
    depth = np.ptp(display.layers["surfaces"].vertices[:, 1])
    tab.apart_slider.setValue(0)
    assert np.ptp(display.layers["surfaces"].vertices[:, 1]) < depth / 3 and yellow() > 100

    heights = []
    for bscan in (0, 4):  # inferior, then superior
        mouse.click_map(tab.fundus, bscan, 96)
        assert viewer.dims.ndisplay == 3 and display.bscan == tab.bscan_slider.value() == bscan
        x, _, z = display.layers["B-scan"].vertices.mean(axis=0)
        heights.append(workspace.canvas.on_screen((x, 0, z))[1])
    assert heights[1] < heights[0]

    tab.style_choice.value = "volume"
    voxel = display.layers[UNCERTAINTY].data_to_world((3, 50, 130))
    assert voxel == pytest.approx(display.scene.place(3, 50, 130)) and yellow() > 100
    mouse.press(tab.solid_button)
    assert shapes.visible and shapes.nshapes == count and "eye surfaces" not in viewer.layers
    assert display.in_view and display.bscan == 4
    assert display.layers[UNCERTAINTY].data_to_world((1, 1, 1)) == doubtful.spacing_um


def test_the_map_follows_the_sides_that_the_user_states(viewer, panel, segmented, qtbot):
    tab, facts, session = panel.explore_tab, panel.segment_tab.facts, segmented.session

    def directions():
        mouse.open_tab(panel, tab)
        places = [session.geometry.place_um(*point) for point in ((0, 0), (4, 0), (0, 191))]
        origin, *others = tab.fundus.on_screen(np.array(places))
        lengths = np.linalg.norm(others - origin, axis=1)
        assert lengths[0] / lengths[1] == pytest.approx(0.8, abs=0.01)
        return np.rint((others - origin) / lengths[:, None]).tolist()

    assert directions() == [[0, -1], [1, 0]] and tab.fundus.labels["right"] == "N?"
    assert "first A-scan was taken" in panel.notes.toPlainText()
    facts.first_ascan.value = "right"
    assert directions() == [[0, -1], [-1, 0]] and tab.fundus.labels["right"] == "N"
    assert "A-scan" not in panel.notes.toPlainText()
    facts.first_bscan.value = "left"
    facts.first_ascan.value = "superior"
    assert directions() == [[1, 0], [0, 1]] and session.result.first_bscan == "left"
    mouse.click_map(tab.fundus, 4, 150)
    assert segmented.bscan == 4


def test_the_lists_and_the_key_move_the_viewer(viewer, panel, show, small, doubtful, qtbot):
    display, tab = show("eye", small.scan, doubtful), panel.details_tab
    mouse.open_tab(panel, tab)
    mouse.click_row(tab.ranking, 0)
    assert display.bscan == doubtful.expected_error_um.argmax()
    viewer.cursor.position = (0, 200, 77 * doubtful.spacing_um[2])
    figure = tab.plot.figure
    qtbot.waitUntil(lambda: bool(figure.axes) and "column 77" in figure.axes[0].get_xlabel())
    assert len(figure.axes[0].collections) == len(doubtful.names)
    mouse.open_tab(panel, panel.explore_tab)
    display.go_to(0)
    mouse.click_row(panel.explore_tab.places, 0)
    assert display.bscan == 2
    display.go_to(0)
    mouse.press_key(panel.explore_tab.places, Qt.Key.Key_N)
    column = viewer.scene.camera.center[-1] / doubtful.spacing_um[2]
    assert display.bscan == 2 and column == pytest.approx(130, abs=10)


def test_deleting_any_layer_is_safe(viewer, workspace, segmented, qtbot):
    segmented.choose(flat="confidence", tissue=True, samples=2, mode_size=1)
    viewer.dims.ndisplay = 3
    viewer.layers.remove("eye surfaces")
    segmented.go_to(1)
    viewer.dims.ndisplay = 2
    assert len(viewer.layers) == 10
    for layer in list(viewer.layers)[1:]:
        viewer.layers.remove(layer)
        viewer.screenshot(flash=False)
    segmented.choose(flat="bands")
    assert segmented.layers["boundaries"].visible
    viewer.dims.ndisplay = 3
    viewer.layers.remove("eye")
    viewer.screenshot(flash=False)
    qtbot.waitUntil(lambda: len(viewer.layers) == 0)
    assert workspace.current is None and workspace.canvas.stretch == 1


def test_no_control_is_clipped_on_a_small_screen(viewer, panel, segmented, qtbot):
    def check(page):
        for _ in range(4):  # Qt lays out one level at a time
            qtbot.wait(10)
        assert page.verticalScrollBar().maximum() == page.horizontalScrollBar().maximum() == 0
        for button in filter(QAbstractButton.isVisible, page.findChildren(QAbstractButton)):
            assert button.visibleRegion().boundingRect() == button.rect(), button.text()
            assert button.width() >= button.fontMetrics().horizontalAdvance(button.text())

    for name in ("Review", "Train"):
        check(viewer.window.add_plugin_dock_widget(PLUGIN, name)[1])
    panel.parentWidget().raise_()
    viewer.theme = "light"
    for index in range(panel.tabs.count()):
        mouse.open_tab(panel, panel.tabs.widget(index))
        check(panel.tabs.widget(index))
    window = viewer.window._qt_window
    assert window.width() <= 1366 and window.height() <= 768
    assert min(panel.measure_tab.plot.figure.get_facecolor()) > 0.8
