"""Every way in which napari saves, with every selection."""

import csv

import mouse
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

import octlayers
from octlayers.io.export import EXPORT_FORMATS

PLUGIN = "napari-oct-layers"


@pytest.fixture
def save(viewer, monkeypatch, tmp_path):
    """Use the File menu's dialog, with the first filter that holds a text. Returns them all."""

    def save(name, *layers, choose="", by_key=False):
        def answer(*_, filter, **options):
            offered.extend(filter.split(";;"))
            return str(tmp_path / name), next(one for one in offered if choose in one)

        offered = []
        monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
        viewer.layers.selection = set(layers)
        if by_key:
            mouse.press_key(mouse.canvas(viewer), Qt.Key.Key_S, mouse.CONTROL)
        else:
            viewer.window._qt_viewer._save_layers_dialog(selected=bool(layers))
        return offered

    monkeypatch.setattr("napari._qt.qt_viewer.update_save_history", lambda _: None)
    return save


def test_a_result_is_saved_whichever_layer_or_filter_is_chosen(viewer, segmented, save, tmp_path):
    session, scan, path = segmented.session, segmented.layers["scan"], tmp_path / "a.npz"
    session.correct([(2, 0, 50, 30)])
    ways = [
        lambda: save("a.npz", scan, by_key=True),
        lambda: save("a.npz", scan, choose="lossless"),
        lambda: save("a", scan, segmented.layers["corrections"]),
        lambda: scan.save(str(path)),
        lambda: viewer.layers.save(str(path)),
        *(lambda layer=layer: save("a.npz", layer) for layer in viewer.layers),
    ]
    for way in ways:
        way()
        assert len(octlayers.load_segmentation(path).corrections) == 1 and not session.unsaved
        path.unlink()


def test_every_format_is_written_from_the_file_menu(segmented, save, small, tmp_path):
    scan = segmented.layers["scan"]
    for kind in EXPORT_FORMATS.keys() - {".dcm", ".eye", ".pdf"}:
        offered = save(f"a{kind}", *([scan] if kind in (".csv", ".png") else []))
        assert (tmp_path / f"a{kind}").stat().st_size
    assert all(any(f"(*{kind})" in one for one in offered) for kind in EXPORT_FORMATS)
    save("labels", scan, choose="(*.tif)")
    save("pixels.tif", scan)
    assert tifffile.imread(tmp_path / "labels.tif").max() == 7
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "pixels.tif"), small.scan.data)
    with pytest.raises(octlayers.InputError, match="DICOM"):
        save("a.dcm", scan)


def test_the_users_own_layers_are_saved_or_named(viewer, segmented, save, notices, tmp_path):
    mine = viewer.add_shapes([[(2, 5, 5), (2, 9, 30)]], shape_type="path", name="my/line")
    viewer.add_vectors(np.ones((1, 2, 3)), name="arrows")
    save("all.npz")
    assert (tmp_path / "all_my_line.csv").exists() and "arrows was not saved" in notices[-1]
    viewer.layers.remove("arrows")
    save("folder", choose="Folder")
    assert {one.name for one in (tmp_path / "folder").glob("[!.]*")} == {
        "eye_layers.npz",
        "my_line.csv",
    }
    assert not any("OCT" in one for one in save("mine.csv", mine))
    mine.save(str(tmp_path / "ours.csv"), plugin=PLUGIN)
    for name in ("mine.csv", "ours.csv"):
        with (tmp_path / name).open() as file:
            assert [row["shape-type"] for row in csv.DictReader(file)] == ["path"] * 2


def test_bare_pixels_replace_no_result_unasked(
    viewer, show, small, result, save, questions, tmp_path
):
    result.replace(fovea=(2, 60)).save(tmp_path / "a.npz")
    for layer in (show("eye", small.scan).layers["scan"], viewer.add_image(np.zeros((40, 40)))):
        with pytest.raises(octlayers.InputError, match="not replaced"):
            save("a.npz", layer)
    assert len(questions) == 2 and octlayers.load_segmentation(tmp_path / "a.npz").edited
