"""Opening scans of every kind, slabs, and the room that measurements get."""

import mouse
import numpy as np
import pytest
from circles import circle
from qtpy.QtWidgets import QDialog, QFileDialog

import octlayers
from octlayers.figures.scales import PROBABILITY
from octlayers.plugin.layers.painting import Painter


def test_open_segments_and_dialogs_start_beside_the_scan(panel, scan_file, qtbot, monkeypatch):
    starts = []

    def answer(parent, title, start, *_):
        starts.append(start)
        return "" if starts[1:] else str(scan_file), ""

    for dialog in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, dialog, answer)
    panel.open_button.menu().actions()[0].trigger()
    qtbot.waitUntil(lambda: panel.workspace.session.result is not None, timeout=120_000)
    panel.open_button.menu().actions()[0].trigger()
    mouse.open_tab(panel, panel.correct_tab)
    mouse.press(panel.correct_tab.save_button)
    assert starts[1:] == [str(scan_file.parent), str(scan_file.parent / "eye_layers")]


def test_a_tensor_with_a_channel_axis_is_segmented(viewer, panel, workspace, small, qtbot):
    step, axial, lateral = small.scan.spacing_um
    tensor = viewer.add_image(
        small.scan.data[:, None], scale=(step, 1, axial, lateral), units=("µm",) * 4
    )
    mouse.run(qtbot, panel.segment_tab.bscan_button, panel.segment_tab.task)
    display = workspace.current
    assert display.session.result.spacing_um == pytest.approx(small.scan.spacing_um)
    assert display.in_view and display.session.result.has_retina[display.bscan].any()
    assert tensor.data.shape == (5, 1, 176, 192) and not tensor.visible


def test_our_layers_never_disagree_on_units(viewer, workspace, show, segmented, small, notices):
    def units():
        viewer.screenshot(flash=False)
        return {str(unit) for layer in viewer.layers for unit in layer.units}

    show("picture", octlayers.Scan(small.scan.data[0]))
    assert units() == {"pixel"}
    workspace.look_at(segmented.layers["scan"])
    assert units() == {"micrometer"}
    mine = viewer.add_points([(2, 5, 5)])
    assert units() == {"pixel"} and workspace.hud.scale_bars()
    viewer.layers.remove(mine)
    assert units() == {"micrometer"} and not any("units" in notice for notice in notices)


def test_a_slab_of_another_layer_and_the_flattened_scan(viewer, panel, segmented, small, result):
    flow = np.zeros(result.scan_shape, np.float32)
    flow[4, :, :96] = 9  # superior, and on the left
    viewer.add_image(flow, name="flow", blending="additive", scale=small.scan.spacing_um)
    mouse.open_tab(panel, panel.explore_tab)
    mouse.press(panel.explore_tab.slab_button)
    (dialog,) = panel.explore_tab.findChildren(QDialog)
    dialog.source.value = viewer.layers["flow"]
    dialog.offsets[1].setValue(-10)
    mouse.press(dialog.slab_button)
    slab = viewer.layers["flow mean, ILM to BM -10 µm"]
    assert (slab.data[0, 40], slab.data[0, -40], slab.data[-1, 40]) == pytest.approx(
        (9, 0, 0), abs=0.3
    )
    assert slab.visible and not segmented.layers["scan"].visible
    dialog.source.value = segmented.layers["scan"]
    mouse.press(dialog.flat_button)
    flat = viewer.layers["eye flat on BM"].data
    np.testing.assert_array_equal(flat, octlayers.flatten(result, small.scan, "BM"))
    panel.scan.value = segmented.layers["scan"]
    assert segmented.in_view and not slab.visible


def test_probability_has_a_key(workspace, segmented, monkeypatch):
    drawn = []
    monkeypatch.setattr(Painter, "colour_bar", lambda _, scale, *place: drawn.append(scale))
    segmented.choose(flat="probability")
    workspace.hud.repaint()
    assert PROBABILITY in drawn


def test_a_circle_has_room_and_its_direction_can_be_stated(panel, show, qtbot):
    session, tab = show("circle", *circle((75, 105))).session, panel.measure_tab
    facts = panel.segment_tab.facts
    assert facts.direction.isVisible() and not facts.first_ascan.isVisible()
    facts.direction.value = "TINS"
    facts.laterality.value = "OS"
    assert session.result.edits.facts == {"direction": "TINS", "laterality": "OS"}
    mouse.open_tab(panel, tab)
    assert [tab.table.item(row, 0).text() == "100.0" for row in (1, 3)] == [True, False]
    tab.plot.draw()
    assert tab.plot.figure.axes[0].bbox.width > 280
    assert "within (≥5%)" in [text.get_text() for text in tab.plot.figure.legends[0].texts]
    mouse.press(tab.enlarge_button)
    assert tab.findChild(QDialog).width() > 1000
