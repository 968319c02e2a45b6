import mouse
import numpy as np
import pytest
from studies import Site

import octlayers
from octlayers.plugin.contributions.writer import write_layer

PLUGIN = "napari-oct-layers"


def test_saving_asks_before_it_replaces(
    viewer, panel, segmented, qtbot, scan_file, choose_file, questions
):
    tab, scan = panel.correct_tab, scan_file.read_bytes()
    mouse.open_tab(panel, tab)
    for typed in (scan_file.with_suffix(""), scan_file):
        choose_file(typed)
        mouse.press(tab.save_button)
    with pytest.raises(octlayers.InputError, match="not replaced"):
        write_layer(str(scan_file), *segmented.layers["boundaries"].as_layer_data_tuple()[:2])
    assert scan_file.read_bytes() == scan and not tab.task.running
    assert ["eye.npz" in text and "scan" in text for text in questions] == [True] * 3

    questions.clear()
    questions.answer = "Replace it"
    for typed in ("mine.npz", "mine.npz", "mine"):
        choose_file(scan_file.with_name(typed))
        mouse.run(qtbot, tab.save_button, tab.task)
    assert questions == ["mine.npz exists already."]


def test_a_point_is_removed_and_a_bscan_reset_after_reopening(
    viewer, panel, small, result, tmp_path, notices
):
    points = [(1, 0, 60, 20), (1, 0, 120, 20), (3, 0, 60, 20)]
    octlayers.correct(small.scan, result, points).save(tmp_path / "saved.npz", small.scan)
    viewer.open(tmp_path / "saved.npz", plugin=PLUGIN)
    tab, display = panel.correct_tab, panel.workspace.current
    mouse.open_tab(panel, tab)
    mouse.click_row(tab.points, 2)
    assert display.bscan == 3
    mouse.press(tab.remove_button)
    display.go_to(1)
    mouse.press(tab.reset_button)
    np.testing.assert_array_equal(display.session.result.boundaries, result.boundaries)
    assert tab.points.count() == 0 and "saved corrections" not in viewer.layers

    display.session.adjust(spacing_um=(None, 2 * 3.87, None), laterality="OS")
    mouse.press(tab.undo_button)
    assert tab.points.count() == 2 and display.session.result.boundaries[1, 0, 60] == 20
    mouse.press(tab.redo_button)
    assert display.session.result.volume_error_um == pytest.approx(2 * result.volume_error_um)
    assert "the eye is OD, but OS" in panel.notes.toPlainText() and notices == []
    with pytest.raises(octlayers.InputError, match="impossible"):
        display.session.adjust(spacing_um=(None, None, 1e-9))


def test_deleting_a_scan_with_unsaved_work_asks(
    viewer, workspace, segmented, qtbot, questions, choose_file, tmp_path
):
    session, questions.answer = segmented.session, "Keep open"
    session.correct([(2, 0, 50, 30)])
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    qtbot.waitUntil(lambda: "eye corrections" in viewer.layers)
    assert workspace.current.session is session and session.can_undo and "eye" in questions[0]

    questions.answer = "Save…"
    choose_file(tmp_path / "kept.npz")
    viewer.layers.remove("eye")
    qtbot.waitUntil(lambda: len(questions) == 2)
    assert len(octlayers.load_segmentation(tmp_path / "kept.npz").corrections) == 1
    assert len(viewer.layers) == 0 and not session.unsaved


def test_closing_the_window_with_unsaved_work_asks(viewer, segmented, questions, choose_file):
    window = viewer.window._qt_window
    segmented.session.move_fovea((2, 60))
    choose_file("")  # the dialog is cancelled
    for questions.answer in ("Keep open", "Save…"):
        assert not window.close() and window.isVisible()
    segmented.session.undo()
    assert len(questions) == 2 and not segmented.session.unsaved


def test_a_review_shows_typed_decisions_and_overwrites_no_colleague(viewer, tmp_path, notices):
    site = Site(tmp_path, "abc")
    site.run()
    site.type_in({("c", "review"): "reject"})
    review = viewer.window.add_plugin_dock_widget(PLUGIN, "Review")[1]
    review.open(site.output)
    places = {row["file"][0]: place for place, row in enumerate(review.rows)}
    assert review.rows[places["c"]]["review"] == "reject"
    review.listing.setCurrentRow(places["a"])
    review.session.correct([(0, 0, 40, 30)])
    review.listing.setCurrentRow(places["b"])
    assert site.rows()["a"]["corrections"] == "1"
    theirs = site.correct("b")
    review.session.correct([(0, 0, 40, 30)])
    assert octlayers.load_segmentation(site.result("b")).corrections.tolist() == [theirs]
    assert "Your version is saved as set-aside/" in notices[-1]
