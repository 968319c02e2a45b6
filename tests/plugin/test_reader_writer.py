import builders
import numpy as np
import pytest
from PIL import Image

import octlayers
from octlayers.plugin.reader import get_reader

PLUGIN = "napari-oct-layers"


def test_the_sample_opens_at_physical_scale(viewer):
    (layer,) = viewer.open_sample(PLUGIN, "phantom")
    assert layer.data.shape == (25, 208, 384) and layer.scale[1] == 3.87


def test_only_scans_are_claimed(small, tmp_path):
    Image.fromarray(small.scan.data[0]).save(tmp_path / "scan.PNG")
    Image.effect_noise((200, 200), 60).save(tmp_path / "noise.png")
    assert (
        get_reader(str(tmp_path / "scan.PNG")) and get_reader(str(tmp_path / "noise.png")) is None
    )


def test_a_broken_scan_raises_the_librarys_error(viewer, tmp_path):
    (tmp_path / "cut.VOL").write_bytes(b"HSF-OCT")
    with pytest.raises(octlayers.InputError, match=r"cut\.VOL"):
        viewer.open(tmp_path / "cut.VOL", plugin=PLUGIN)


def test_device_boundaries_and_localizer_can_be_shown(viewer, panel, small, tmp_path):
    (layer,) = viewer.open(builders.build("eye.vol", tmp_path, small.scan.data), plugin=PLUGIN)
    panel.setCurrentWidget(panel.show_tab)
    panel.show_tab.controls.device.value = panel.show_tab.localizer_check.value = True
    viewer.dims.set_current_step(0, 4)
    assert layer.gamma == 0.25 and viewer.layers["eye device boundaries"].data[0, 0].tolist() == [
        4,
        14,
        0,
    ]
    assert panel.show_tab.localizer.figure.axes[0].images[0].get_array().shape == (4, 4)


def test_the_user_picks_a_series(viewer, small, tmp_path, monkeypatch):
    builders.e2e(tmp_path / "a.e2e", small.scan.data[:2], small.scan.data[2:])
    monkeypatch.setattr("qtpy.QtWidgets.QInputDialog.getItem", lambda *given: (given[3][1], True))
    (layer,) = viewer.open(tmp_path / "a.e2e", plugin=PLUGIN)
    assert (layer.name, len(layer.data)) == ("a series 1", 3)


@pytest.mark.parametrize("order", ["scan first", "result first", "beside"])
def test_a_result_finds_its_scan(viewer, panel, scan_file, result, order):
    path = scan_file.with_name("eye_layers.npz" if order == "beside" else "other.npz")
    result.save(path)
    for file in {
        "scan first": (scan_file, path),
        "result first": (path, scan_file),
        "beside": (path,),
    }[order]:
        viewer.open(file, plugin=PLUGIN)
    session = panel.workspace.current.session
    assert len(viewer.layers) == 4 and session.scan is not None
    np.testing.assert_array_equal(session.result.boundaries, result.boundaries)


def test_the_file_menu_saves(viewer, segmented, tmp_path):
    viewer.layers.selection.active = segmented.layers["boundaries"]
    viewer.layers.save(str(tmp_path / "a.nii.gz"), selected=True, plugin=PLUGIN)
    assert octlayers.read(tmp_path / "a.nii.gz").data.max() == 7
    viewer.layers.save(str(tmp_path / "all.npz"), plugin=PLUGIN)
    assert octlayers.load_segmentation(tmp_path / "all.npz").names == segmented.session.result.names
