import csv
import threading

import mouse
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QScrollArea

import octlayers

PLUGIN = "napari-oct-layers"


def test_the_whole_workflow_with_the_mouse(viewer, panel, qtbot, scan_file, choose_file, tmp_path):
    (image,) = viewer.open(scan_file, plugin=PLUGIN)
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    session, tab = panel.workspace.current.session, panel.correct_tab
    first = session.result

    mouse.open_tab(panel, tab)
    mouse.press(tab.next_button)
    from octlayers.analysis.quality import doubtful_places

    worst = doubtful_places(first)[0]
    assert (
        viewer.dims.current_step[0] == worst.bscan
        and tab.boundary.value == first.names[worst.boundary]
    )

    mouse.click(mouse.canvas(viewer), mouse.on_canvas(viewer, image, worst.row - 6, worst.column))
    ((bscan, boundary, column, row),) = session.result.corrections
    assert (bscan, boundary, column, row) == pytest.approx(
        (worst.bscan, worst.boundary, worst.column, worst.row - 6), abs=1
    )
    drawn = np.vstack(viewer.layers["eye boundaries"].data)
    assert np.abs(drawn - [bscan, row, column]).sum(axis=1).min() < 1e-3
    corrected = session.result.boundaries

    mouse.press(tab.undo_button)
    np.testing.assert_array_equal(session.result.boundaries, first.boundaries)
    assert "eye corrections" not in viewer.layers
    mouse.press(tab.redo_button)
    np.testing.assert_array_equal(session.result.boundaries, corrected)

    choose_file(tmp_path / "saved.npz")
    mouse.run(qtbot, tab.save_button, tab.task)
    viewer.layers.clear()
    viewer.open(tmp_path / "saved.npz", plugin=PLUGIN)
    assert [layer.name for layer in viewer.layers] == [
        f"saved{role}"
        for role in ("", " probability", " spread (µm)", " boundaries", " corrections")
    ]
    reopened = panel.workspace.current.session
    np.testing.assert_array_equal(reopened.result.boundaries, corrected)

    mouse.open_tab(panel, panel.segment_tab)
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    np.testing.assert_allclose(reopened.result.boundaries, corrected, atol=1e-3)

    mouse.open_tab(panel, panel.measure_tab)
    mouse.click_map(panel.measure_tab.map, 2, 60)
    assert reopened.result.fovea == (pytest.approx(2, abs=0.1), pytest.approx(60, abs=3))
    choose_file(tmp_path / "etdrs.csv")
    mouse.press(panel.measure_tab.export_button)
    with (tmp_path / "etdrs.csv").open(encoding="utf-8-sig") as file:
        rows = {(row["layer"], row["sector"]): row for row in csv.DictReader(file)}
    assert (
        len(rows) == 80
        and f"{float(rows['total', 'centre']['thickness_um']):.1f}"
        == panel.measure_tab.table.item(0, 0).text()
    )


def test_a_dragged_vertex_becomes_a_correction(viewer, segmented):
    shapes, result = segmented.layers["boundaries"], segmented.session.result
    row = result.boundaries[1, 0, 60]
    segmented.go_to(1, 60, row)
    viewer.layers.selection.active, shapes.mode = shapes, "direct"
    start, end = (mouse.on_canvas(viewer, shapes, height, 60) for height in (row, row - 8))
    mouse.click(mouse.canvas(viewer), start)
    mouse.drag(mouse.canvas(viewer), start, end)
    assert segmented.session.result.corrections[0] == pytest.approx((1, 0, 60, row - 8), abs=1)
    assert segmented.session.result.boundaries[1, 0, 62] < row - 4 and shapes.nshapes == len(
        shapes.features
    )


def test_layers_are_in_register_and_updated_in_place(viewer, panel, segmented, qtbot):
    layers, result = list(viewer.layers), segmented.session.result
    shapes = segmented.layers["boundaries"]
    assert all(
        tuple(layer.scale) == result.spacing_um and str(layer.units[1]) == "micrometer"
        for layer in layers
    )
    assert (
        tuple(shapes.features["boundary"][:8]) == result.names
        and len(np.unique(shapes.edge_color, axis=0)) == 8
    )
    row = round(result.boundaries[1, 0, 50])
    assert np.asarray(segmented.layers["probability"].data[1])[:, 50][: row + 3].argmax() in (
        row - 1,
        row,
        row + 1,
    )
    assert np.asarray(segmented.layers["spread (µm)"].data[1])[row, 50] == pytest.approx(
        result.std[1, 0, 50] * 3.87
    )
    panel.segment_tab.model.value = "gaussian"
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    assert list(viewer.layers) == layers and segmented.session.result.model_name == "gaussian"
    assert shapes.data[0][0, 1] == pytest.approx(segmented.session.result.boundaries[0, 0, 0])


def test_3d_shows_surfaces_and_2d_comes_back(viewer, panel, segmented, qtbot):
    shapes, count = segmented.layers["boundaries"], segmented.layers["boundaries"].nshapes
    viewer.dims.ndisplay = 3
    surfaces, pictures = segmented.layers["surfaces"], []
    for colouring in ("uncertainty", "confidence", "boundary"):
        panel.show_tab.controls.colouring.value = colouring
        pictures.append(viewer.screenshot(flash=False)[..., :3].astype(int))
        assert (np.ptp(pictures[-1], axis=2) > 60).mean() > 0.05
    assert surfaces.visible and not shapes.visible and (pictures[0] != pictures[2]).mean() > 0.03
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    viewer.dims.ndisplay = 2
    assert shapes.visible and not surfaces.visible and shapes.nshapes == count


def test_slow_layers_are_put_away_before_napari_draws_in_3d(viewer, segmented):
    sliced = []
    for role in ("boundaries", "probability"):
        segmented.layers[role].events.set_data.connect(lambda event: sliced.append(event.source))
    viewer.dims.ndisplay = 3
    assert sliced == [] and segmented.layers["boundaries"].nshapes == 8


def test_deleting_any_layer_is_safe(viewer, panel, segmented, qtbot):
    segmented.choose(colouring="confidence", interval=True, tissue=True, samples=2, mode_size=1)
    segmented.session.correct([(2, 0, 50, 30)])
    viewer.dims.ndisplay = 3
    viewer.dims.ndisplay = 2
    assert len(viewer.layers) == 11
    for layer in list(viewer.layers)[1:]:
        viewer.layers.remove(layer)
        viewer.screenshot(flash=False)
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    assert "eye boundaries" in viewer.layers
    for layer in list(viewer.layers):
        viewer.layers.remove(layer)
        viewer.dims.ndisplay = 5 - viewer.dims.ndisplay
        viewer.screenshot(flash=False)
    assert panel.workspace.current is None


def test_the_map_the_list_and_the_key_move_the_viewer(viewer, panel, segmented, qtbot):
    tab, result = panel.inspect_tab, segmented.session.result
    mouse.open_tab(panel, tab)
    mouse.click_map(tab.map, 4, 150)
    assert segmented.bscan == 4 and viewer.scene.camera.center[-1] / result.spacing_um[
        2
    ] == pytest.approx(150, abs=2)
    mouse.click(tab.ranking.viewport(), tab.ranking.visualItemRect(tab.ranking.item(0)).center())
    assert segmented.bscan == result.expected_error_um.argmax()
    viewer.cursor.position = (0, 200, 77 * result.spacing_um[2])
    qtbot.waitUntil(
        lambda: bool(tab.ascan.figure.axes) and "column 77" in tab.ascan.figure.axes[0].get_xlabel()
    )
    assert len(tab.ascan.figure.axes[0].collections) == 8
    qtbot.keyClick(mouse.canvas(viewer), Qt.Key.Key_N)
    assert "B-scan" in panel.correct_tab.place.text()


def test_any_image_layer_and_this_bscan_only(viewer, panel, small, qtbot):
    tab = panel.segment_tab
    viewer.add_image(
        small.scan.data,
        name="mine",
        scale=np.array(small.scan.spacing_um) / 1000,
        units=("mm",) * 3,
        translate=(0, 1, 2),
    )
    viewer.dims.set_current_step(0, 3)
    mouse.run(qtbot, tab.bscan_button, tab.task)
    result = panel.workspace.current.session.result
    assert np.flatnonzero(result.segmented).tolist() == [3] and result.spacing_um == pytest.approx(
        small.scan.spacing_um
    )
    assert tuple(viewer.layers["mine boundaries"].translate) == (0, 1, 2)
    tab.scan.value = viewer.add_image(np.dstack([small.scan.data[0]] * 3), name="flat")
    mouse.run(qtbot, tab.segment_button, tab.task)
    assert viewer.layers["flat boundaries"].nshapes == 8 and "unknown" in tab.sources.text()


def test_geometry_is_asked_for_and_a_turned_scan_mended(viewer, panel, small, qtbot, notices):
    tab = panel.segment_tab
    image = viewer.add_image(small.scan.data[:, ::-1].repeat(3, axis=2))
    mouse.run(qtbot, tab.segment_button, tab.task)
    assert "upside down" in notices[0] and tab.turn.value == "flip"
    np.testing.assert_array_equal(image.data[..., ::3], small.scan.data)
    mouse.open_tab(panel, panel.measure_tab)
    assert "laterality" in panel.measure_tab.message.text()
    mouse.open_tab(panel, tab)
    tab.spacing.native.clear()
    qtbot.keyClicks(tab.spacing.native, "1260, 3,87 10.9")
    qtbot.keyClick(tab.spacing.native, Qt.Key.Key_Return)
    tab.laterality.value = "OD"
    assert all(tuple(layer.scale) == (1260, 3.87, 10.9) for layer in viewer.layers)
    mouse.open_tab(panel, panel.measure_tab)
    assert panel.measure_tab.table.rowCount() == 10


def test_cancel_leaves_no_result(viewer, panel, scan_file, qtbot, monkeypatch):
    started = threading.Event()

    def endless(scan, model, backend, progress, **_):
        for _ in range(3000):
            started.set()
            progress(0.4)
            threading.Event().wait(0.01)

    monkeypatch.setattr(octlayers, "segment", endless)
    viewer.open(scan_file, plugin=PLUGIN)
    task = panel.segment_tab.task
    mouse.press(panel.segment_tab.segment_button)
    qtbot.waitUntil(lambda: started.is_set() and task.bar.value() == 40)
    mouse.run(qtbot, task.cancel_button, task)
    assert len(viewer.layers) == 1


def test_bad_input_is_a_notification(viewer, panel, qtbot, notices, choose_file, tmp_path):
    tab = panel.segment_tab
    mouse.press(tab.segment_button)
    viewer.add_image(np.zeros((2, 2, 40, 40)), name="<b>four</b>")
    mouse.press(tab.segment_button)
    choose_file(tmp_path / "gone.npz")
    mouse.press(tab.model_button)
    mouse.press(tab.open_button)
    assert len(notices) == 4 and "<b>" not in notices[1]
    for notice, cause in zip(
        notices, ("Open a scan", "dimensions", "no such model", "no such file"), strict=True
    ):
        assert cause in notice


def test_every_panel_fits_a_small_screen(viewer, panel, segmented, qtbot):
    window = viewer.window._qt_window
    for index in range(panel.count()):
        mouse.open_tab(panel, panel.widget(index))
        assert (
            panel.widget(index).verticalScrollBar().maximum()
            == panel.widget(index).horizontalScrollBar().maximum()
            == 0
        )
    for name in ("Train", "Review"):
        assert isinstance(viewer.window.add_plugin_dock_widget(PLUGIN, name)[1], QScrollArea)
    qtbot.wait(100)
    assert window.width() <= 1366 and window.height() <= 768


def test_closing_the_panel_leaves_the_viewer_working(viewer, panel, segmented, qtbot):
    callbacks = len(viewer.mouse_drag_callbacks)
    viewer.window.remove_dock_widget(panel)
    panel.deleteLater()
    qtbot.wait(100)
    segmented.session.correct([(2, 0, 50, 30)])
    viewer.dims.set_current_step(0, 1)
    assert len(viewer.mouse_drag_callbacks) == callbacks - 1 and "eye corrections" in viewer.layers


def test_a_real_volume(viewer, panel, data, qtbot):
    viewer.open(data / "duke" / "subject06.npz", plugin=PLUGIN)
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    assert set(viewer.layers["subject06 boundaries"].features["bscan"]) == set(range(61))
    viewer.dims.ndisplay = 3
    assert (np.ptp(viewer.screenshot(flash=False)[..., :3], axis=2) > 60).mean() > 0.05
