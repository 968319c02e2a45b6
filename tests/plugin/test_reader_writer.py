import warnings

import builders
import numpy as np
import pytest
from PIL import Image

import octlayers
from octlayers.core.errors import InputWarning
from octlayers.plugin.contributions.reader import get_reader, read_layers

PLUGIN = "napari-oct-layers"


def test_the_sample_opens_at_physical_scale_on_its_fundus(viewer, workspace):
    (layer,) = viewer.open_sample(PLUGIN, "phantom")
    assert layer.data.shape == (49, 240, 512) and layer.scale[1] == 3.87
    scan = workspace.current.session.scan
    middle = scan.geometry.on_localizer(scan.geometry.place_um(24, 255.5))
    assert middle == pytest.approx((np.array(scan.localizer.shape) - 1) / 2)
    assert scan.geometry.sides == "stated" and workspace.current.session.notes() == []


def test_what_a_reader_warns_of_reaches_the_user(viewer, panel, small, notices, monkeypatch):
    def read(path, **_):
        warnings.warn("Two pictures were left out.", InputWarning, stacklevel=1)
        return small.scan.replace(notes=["A B-scan is missing."])

    monkeypatch.setattr("octlayers.read", read)
    viewer.open_sample(PLUGIN, "phantom")
    assert notices == ["Two pictures were left out.", "A B-scan is missing."]
    assert all(notice in panel.notes.toPlainText() for notice in notices)


def test_a_conflict_is_told_for_as_long_as_it_holds(panel, workspace, scan_file, notices):
    workspace.add(read_layers(scan_file, laterality="OS", first_ascan="nasal", turn=None))
    assert "the eye is OD, but OS" in notices[0] and notices[0] in panel.notes.toPlainText()
    assert panel.segment_tab.facts.first_ascan.value == "left"
    panel.segment_tab.facts.laterality.value = "OD"
    assert panel.notes.toPlainText() == ""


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


def test_device_boundaries_can_be_shown(viewer, panel, small, tmp_path):
    (layer,) = viewer.open(builders.build("eye.vol", tmp_path, small.scan.data), plugin=PLUGIN)
    panel.tabs.setCurrentWidget(panel.details_tab)
    panel.details_tab.controls["device"].value = True
    viewer.dims.set_current_step(0, 4)
    assert layer.gamma == 0.25
    assert viewer.layers["eye device boundaries"].data[0, 0].tolist() == [4, 14, 0]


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
    assert len(viewer.layers) == 6 and session.scan is not None
    np.testing.assert_array_equal(session.result.boundaries, result.boundaries)


def test_the_file_menu_saves(viewer, segmented, tmp_path):
    viewer.layers.selection.active = segmented.layers["boundaries"]
    viewer.layers.save(str(tmp_path / "a.nii.gz"), selected=True, plugin=PLUGIN)
    assert octlayers.read(tmp_path / "a.nii.gz").data.max() == 7
    segmented.session.move_fovea((2, 60))
    viewer.layers.save(str(tmp_path / "all.npz"), plugin=PLUGIN)
    assert not segmented.session.unsaved
    assert octlayers.load_segmentation(tmp_path / "all.npz").names == segmented.session.result.names
