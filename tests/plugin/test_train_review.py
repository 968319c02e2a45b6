import csv

import mouse
import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication
from studies import Site

import octlayers
from octlayers.batch import run_batch
from octlayers.plugin.launch import open_window
from octlayers.training.degrade import faded

PLUGIN = "napari-oct-layers"


def test_a_boundary_drawn_by_hand_is_learnt(
    viewer, panel, segmented, small, qtbot, choose_file, tmp_path
):
    trainer = viewer.window.add_plugin_dock_widget(PLUGIN, "Train")[1]
    columns, truth = np.arange(0, 192, 6), small.boundaries[:, 5] - 6
    lines = [
        np.column_stack([np.full(32, bscan), truth[bscan, columns], columns]) for bscan in (0, 2, 4)
    ]
    viewer.add_shapes(
        lines, shape_type="path", name="ELM", scale=small.scan.spacing_um, units=("µm",) * 3
    )
    qtbot.wait(50)
    mouse.press(trainer.add_button)
    assert not trainer.examples[0].healthy
    choose_file(tmp_path / "mine.npz")
    trainer.folds.value = 2
    mouse.run(qtbot, trainer.train_button, trainer.task)
    assert (
        "Cross-validated by B-scan" in trainer.report.toPlainText()
        and "ELM" in trainer.report.toPlainText()
    )
    panel.parentWidget().raise_()
    mouse.run(qtbot, panel.segment_tab.segment_button, panel.segment_tab.task)
    result = segmented.session.result
    assert result.names[4:7] == ("OPL-ONL", "ELM", "IS-OS")
    assert np.nanmean(np.abs(result.boundaries[1, 5] - truth[1])) < 1


def test_review_goes_worst_first_and_records(
    viewer, panel, show, small, qtbot, choose_file, tmp_path, notices
):
    (tmp_path / "in").mkdir()
    for name, signal in (("fair", 0.5), ("good", 1), ("poor", 0.25)):
        np.save(
            tmp_path / "in" / f"{name}.npy",
            faded(small.scan.data[0], np.random.default_rng(0), signal),
        )
    (tmp_path / "in" / "broken.vol").write_bytes(b"x")
    run_batch(tmp_path / "in", tmp_path / "out", spacing_um=small.scan.spacing_um)
    review = viewer.window.add_plugin_dock_widget(PLUGIN, "Review")[1]
    qtbot.wait(50)
    choose_file(tmp_path / "out")
    mouse.press(review.open_button)
    assert viewer.layers[0].name == "poor.npy"
    mouse.open_tab(panel, panel.correct_tab)
    mouse.press(panel.correct_tab.edit_button)
    mouse.double_click(mouse.canvas(viewer), mouse.on_canvas(panel.workspace, 60, 90))
    qtbot.wait(250)
    qtbot.waitUntil(review.reject_button.isEnabled)
    other = show("other", small.scan)
    mouse.press(review.reject_button)
    assert "not the one in view" in notices[-1] and not review.session.result.edited
    mouse.click_row(review.listing, review.listing.currentRow())
    panel.workspace.close(other.session)
    mouse.press(review.reject_button)
    assert not panel.correct_tab.edit_button.isChecked()
    review.session.correct([(0, 0, 50, 20)])
    qtbot.waitUntil(review.corrected_button.isEnabled)
    mouse.press(review.corrected_button)
    assert [layer.name for layer in viewer.layers][::5] == ["good.npy", "good.npy boundaries"]
    qtbot.waitUntil(review.accept_button.isEnabled)
    mouse.press(review.accept_button)
    for _ in range(2):  # and it survives another run
        with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig") as file:
            rows = {
                row["file"]: (row["review"], row["corrections"]) for row in csv.DictReader(file)
            }
        assert rows == {
            "broken.vol": ("", ""),
            "poor.npy": ("reject", "0"),
            "fair.npy": ("corrected", "1"),
            "good.npy": ("accept", "0"),
        }
        run_batch(tmp_path / "in", tmp_path / "out", spacing_um=small.scan.spacing_um)
    assert (
        octlayers.load_segmentation(tmp_path / "out" / "results" / "fair.npy.npz").boundaries[
            0, 0, 50
        ]
        == 20
    )


def test_a_review_decides_only_on_what_was_seen_and_can_take_that_back(viewer, qtbot, tmp_path):
    site = Site(tmp_path, "abc")
    site.run()
    review = viewer.window.add_plugin_dock_widget(PLUGIN, "Review")[1]
    review.open(site.output)
    order = [row["file"][0] for row in review.rows]

    def decisions():
        qtbot.waitUntil(review.accept_button.isEnabled)
        return [site.rows()[name]["review"] for name in order]

    def key(key, modifiers=Qt.KeyboardModifier.AltModifier):
        mouse.press_key(mouse.canvas(viewer), key, modifiers)

    assert decisions() == ["", "", ""] and review.count.text() == "3 of 3 left"
    for kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonRelease):  # while it loads
        click = QMouseEvent(
            kind, QPointF(5, 5), QPointF(5, 5), mouse.LEFT, mouse.LEFT, mouse.NO_KEY
        )
        QApplication.postEvent(review.reject_button, click)
    mouse.double_click(review.accept_button, review.accept_button.rect().center())
    assert decisions() == ["accept", "", ""] and review.count.text() == "2 of 3 left"
    key(Qt.Key.Key_R)
    key(Qt.Key.Key_R)
    assert decisions() == ["accept", "reject", ""]
    key(Qt.Key.Key_Z)
    assert decisions() == ["accept", "", ""] and review.listing.currentRow() == 1
    key(Qt.Key.Key_PageUp, mouse.NO_KEY)
    mouse.press(review.clear_button)
    assert decisions() == ["", "", ""] and review.count.text() == "3 of 3 left"
    mouse.press(review.undo_button)
    site.run()
    assert decisions() == ["accept", "", ""]
    site.correct("b")
    site.run()
    assert [len(result.corrections) for _, result in site.study.corrected()] == [1]


def test_learning_from_corrections_can_be_cancelled_and_tells_its_error(
    viewer, panel, segmented, qtbot, choose_file, tmp_path, notices, monkeypatch
):
    pytest.importorskip("torch")
    monkeypatch.setitem(octlayers.fine_tune.__kwdefaults__, "steps", 1)
    mouse.open_tab(panel, panel.correct_tab)
    mouse.press(panel.correct_tab.learn_button)
    assert "Correct two or more" in notices[-1]
    curves = segmented.session.result.boundaries
    segmented.session.correct([(bscan, 0, 60, curves[bscan, 0, 60] - 3) for bscan in (1, 3)])
    trainer = viewer.window.add_plugin_dock_widget(PLUGIN, "Train")[1]
    choose_file(tmp_path / "mine.npz")
    qtbot.waitUntil(trainer.learn_button.isVisible)
    mouse.press(trainer.learn_button)
    mouse.run(qtbot, trainer.task.cancel_button, trainer.task)
    assert notices[-1] == "Cancelled." and not (tmp_path / "mine.npz").exists()
    mouse.run(qtbot, trainer.learn_button, trainer.task)
    report, model = trainer.report.toPlainText(), octlayers.load_model(tmp_path / "mine.npz")
    assert f"{model.card['fine_tuned']['after_um']['ILM']:.1f}" in report and "before" in report
    assert (panel.workspace.model is None) == ("no better" in report)


def test_view_opens_a_window_with_the_scan_segmented(viewer, scan_file, qtbot):
    opened = open_window(scan_file, {}, "gaussian", "cpu")
    qtbot.waitUntil(lambda: "eye boundaries" in opened.layers, timeout=120_000)
    assert opened.layers["eye boundaries"].nshapes >= 40
    window = opened.window._qt_window
    assert window.width() >= 0.9 * window.screen().availableGeometry().width()
    opened.close()
