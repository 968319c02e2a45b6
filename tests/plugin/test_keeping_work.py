import mouse
import numpy as np
import pytest
from qtpy.QtWidgets import QMessageBox
from studies import Site

import octlayers
from octlayers.plugin.writer import write_layer

PLUGIN = "napari-oct-layers"


@pytest.fixture
def questions(monkeypatch):
    """The text of each question. Its ``answer`` is the button to press."""

    class Asked(list):
        answer = "Keep it"

    def reply(box):
        asked.append(box.text())
        next(button for button in box.buttons() if button.text() == asked.answer).click()

    asked = Asked()
    monkeypatch.setattr(QMessageBox, "exec", reply)
    return asked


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
    mouse.click(tab.points.viewport(), tab.points.visualItemRect(tab.points.item(2)).center())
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
    mouse.open_tab(panel, panel.segment_tab)
    assert "the eye is OD, but OS" in panel.segment_tab.sources.text() and notices == []
    with pytest.raises(octlayers.InputError, match="impossible"):
        display.session.adjust(spacing_um=(None, None, 1e-9))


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
