import csv
import threading
from copy import deepcopy

import mouse
import numpy as np
import pytest
from napari.layers import Layer

import octlayers
from octlayers.analysis import doubt
from octlayers.plugin.state.foreign import scan_from_layer

PLUGIN = "napari-oct-layers"


def test_the_whole_workflow_with_the_mouse(
    viewer, panel, workspace, qtbot, scan_file, choose_file, tmp_path
):
    viewer.open(scan_file, plugin=PLUGIN)
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    session, tab = workspace.current.session, panel.correct_tab
    first = session.result
    assert panel.tabs.currentWidget() is panel.explore_tab

    mouse.open_tab(panel, tab)
    mouse.press(tab.next_button)
    worst = doubt.spots(first, range(len(first.names)), 1)[0]
    assert viewer.dims.current_step[0] == worst.bscan
    mouse.press(tab.edit_button)
    mouse.press(panel.legend.buttons[first.names[worst.boundary]])
    mouse.click(mouse.canvas(viewer), mouse.on_canvas(workspace, worst.row - 6, worst.column))
    qtbot.waitUntil(lambda: session.unsaved)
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
    choose_file(tmp_path / "saved.npz")
    mouse.run(qtbot, tab.save_button, tab.task)
    assert not session.unsaved
    viewer.layers.clear()
    viewer.open(tmp_path / "saved.npz", plugin=PLUGIN)
    reopened, layers = workspace.current.session, list(viewer.layers)
    np.testing.assert_array_equal(reopened.result.boundaries, corrected)

    mouse.open_tab(panel, panel.segment_tab)
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    np.testing.assert_allclose(reopened.result.boundaries, corrected, atol=1e-3)
    assert list(viewer.layers) == layers

    mouse.open_tab(panel, panel.measure_tab)
    choose_file(tmp_path / "etdrs.csv")
    mouse.press(panel.measure_tab.export_button)
    with (tmp_path / "etdrs.csv").open(encoding="utf-8-sig") as file:
        rows = {(row["layer"], row["sector"]): row for row in csv.DictReader(file)}
    centre = float(rows["total", "centre"]["thickness_um"])
    assert len(rows) == 90 and f"{centre:.1f}" == panel.measure_tab.table.item(0, 0).text()


def test_another_model_updates_the_layers_in_place(viewer, panel, segmented, qtbot):
    layers, shapes = list(viewer.layers), segmented.layers["boundaries"]
    layers.remove(segmented.layers["fluid"])  # which the other model does not find
    panel.segment_tab.model.value = "gaussian"
    viewer.dims.ndisplay = 3
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    viewer.dims.ndisplay = 2
    result = segmented.session.result
    assert list(viewer.layers) == layers and result.model_name == "gaussian"
    assert shapes.data[0][0, 1] == pytest.approx(result.boundaries[0, 0, 0])
    assert tuple(shapes.features["boundary"][: len(result.names)]) == result.names


def test_any_image_layer_and_this_bscan_only(viewer, panel, workspace, small, qtbot):
    tab, millimetres = panel.segment_tab, np.array(small.scan.spacing_um) / 1000
    mine = viewer.add_image(
        small.scan.data, name="mine", scale=millimetres, units=("mm",) * 3, translate=(0, 1, 2)
    )
    viewer.dims.set_current_step(0, 3)
    mouse.run(qtbot, tab.bscan_button, tab.task)
    result = workspace.current.session.result
    assert np.flatnonzero(result.segmented).tolist() == [3]
    assert result.spacing_um == pytest.approx(small.scan.spacing_um)
    assert tuple(viewer.layers["mine boundaries"].translate) == (0, 1, 2)
    viewer.layers.remove(mine)

    viewer.add_image(np.dstack([small.scan.data[0].repeat(3, 1)] * 3), name="flat", scale=(3, 1))
    mouse.open_tab(panel, tab)
    mouse.run(qtbot, tab.segment_button, tab.task)
    result, explore = workspace.current.session.result, panel.explore_tab
    assert result.has_retina.mean() > 0.9 and np.isnan(result.spacing_um).all()
    assert tuple(viewer.layers["flat boundaries"].scale[1:]) == (3, 1)
    assert workspace.hud.scale_bars() == [] and "about ±" in explore.places.item(0).text()
    assert explore.profile.isVisible() and not explore.fundus.isVisible()


def test_a_duplicate_keeps_an_unknown_step_unknown(viewer, show, small):
    display = show("eye", small.scan.replace(spacing_um=(None, 3.87, 30)))
    data, state, kind = display.layers["scan"].as_layer_data_tuple()
    spacing = scan_from_layer(Layer.create(data, deepcopy(state), kind)).spacing_um
    assert np.isnan(spacing[0]) and spacing[1:] == (3.87, 30)


def test_geometry_is_asked_for_and_a_turned_scan_mended(viewer, panel, small, qtbot, notices):
    tab, measure = panel.segment_tab, panel.measure_tab
    image = viewer.add_image(small.scan.data[:, ::-1].repeat(3, axis=2))
    mouse.run(qtbot, tab.segment_button, tab.task)
    assert "upside down" in notices[0] and panel.workspace.current.session.adjustments["turn"]
    np.testing.assert_array_equal(image.data[..., ::3], small.scan.data)
    mouse.open_tab(panel, measure)
    assert "axial spacing" in measure.message.text() and "--" not in measure.message.text()
    for field, text in zip(measure.facts.spacings, ("1260", "3,87", "10.9"), strict=True):
        mouse.type_in(field, text)
    assert all(tuple(layer.scale) == (1260, 3.87, 10.9) for layer in viewer.layers)
    assert measure.message.text() == "To measure, enter which eye this is."
    measure.facts.laterality.value = "OD"
    assert measure.table.rowCount() == 10 and "is unknown" not in panel.notes.toPlainText()


def test_only_an_edited_spacing_counts_as_stated(panel, show, small):
    estimated = small.scan.geometry.replace(ascan_scale="inferred", bscan_scale="inferred")
    session = show("eye", small.scan.replace(geometry=estimated)).session
    step, axial, lateral = panel.segment_tab.facts.spacings
    mouse.type_in(lateral, lateral.text())
    mouse.type_in(axial, "3.5")
    mouse.type_in(step, "1000")
    assert session.spacing_um == pytest.approx((1000, 3.5, small.scan.spacing_um[2]))
    assert (session.geometry.ascan_scale, session.geometry.bscan_scale) == ("inferred", "stated")
    mouse.type_in(step, "")
    assert session.geometry.bscan_scale == "inferred" and step.text() == "1260"


def test_a_dropped_spacing_does_not_come_back(panel, show, small, result):
    dropped = result.with_spacing((1260, np.nan, np.nan))
    dropped = dropped.replace(settings={**result.settings, "view": {"axial_um": 3.9}})
    session, facts = show("eye", small.scan).session, panel.segment_tab.facts
    mouse.type_in(facts.spacings[1], "12")
    session.show(dropped)
    facts.laterality.value = "OS"
    mouse.type_in(facts.spacings[0], "1000")
    assert np.isnan(session.result.spacing_um[1:]).all() and facts.spacings[1].text() == ""
    mouse.type_in(facts.spacings[1], "3.9")
    assert session.scan.spacing_um[1] == 3.9 and np.isnan(session.result.spacing_um[2])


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
    panel.open_button.menu().actions()[0].trigger()
    assert len(notices) == 4 and "<b>" not in notices[1]
    for notice, cause in zip(
        notices, ("Open a scan", "dimensions", "no such model", "no such file"), strict=True
    ):
        assert cause in notice


def test_running_out_of_memory_is_a_notification(panel, qtbot, notices):
    task = panel.segment_tab.task
    task.run(lambda _: np.empty(2**62, np.uint8), print)
    qtbot.waitUntil(lambda: not task.running)
    (notice,) = notices
    assert "not enough memory" in notice


def test_closing_the_panel_leaves_the_viewer_working(viewer, panel, segmented, qtbot):
    callbacks = len(viewer.mouse_drag_callbacks)
    viewer.window.remove_dock_widget(panel)
    panel.deleteLater()
    qtbot.wait(100)
    segmented.session.correct([(2, 0, 50, 30)])
    viewer.dims.set_current_step(0, 1)
    assert len(viewer.mouse_drag_callbacks) == callbacks - 1 and "eye corrections" in viewer.layers


def test_a_real_retina_fills_the_canvas(viewer, panel, workspace, data, qtbot):
    viewer.open(data / "duke" / "subject07.npz", plugin=PLUGIN)
    mouse.run(qtbot, panel.segment_tab.bscan_button, panel.segment_tab.task)
    qtbot.wait(50)
    display = workspace.current
    rows = display.session.result.boundaries[display.bscan, [0, -1]]
    top, bottom = workspace.canvas.on_screen(display.to_world(rows, 0))[..., 1]
    assert np.nanmedian(bottom - top) >= 70
    assert np.nanmin(top) > 0 and np.nanmax(bottom) < workspace.canvas.size[1]
