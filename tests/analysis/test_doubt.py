import numpy as np
import pytest
from circles import circle

import octlayers
from octlayers.analysis import doubt, quality
from octlayers.analysis.elevation import Elevation
from octlayers.figures import fundus, overlays, plots, scan_plots, wording


def test_a_doubt_in_the_grid_outranks_a_greater_one_beyond_it(result):
    std = np.ones_like(result.std)
    std[0, 2, :12], std[2, 3, 90:102], std[2, 4, 150:162] = 25, 5, 8
    doubtful = result.replace(std=std, fovea=(2.0, 96.0))
    assert quality.doubtful_places(doubtful)[0].boundary == 2
    assert [spot.boundary for spot in doubt.spots(doubtful, range(8), 2)] == [3, 4]


def test_the_page_and_the_viewer_draw_the_same_bands(result):
    std = result.std.copy()
    std[2, 1] = 20
    wide, axes = result.replace(std=std), plots.new_figure(4, 2).subplots()
    scan_plots.draw_bscan(axes, wide, None, 2)
    on_page = axes.collections[1].get_paths()[0].vertices[:, 1]
    in_viewer = np.flatnonzero(overlays.bands(wide, 2, [1])[..., 3].any(axis=1))
    assert (on_page.min(), on_page.max()) == pytest.approx(tuple(in_viewer[[0, -1]]), abs=1)


def test_two_eyes_share_a_layers_scale(result):
    thicker = result.restate((None, 5.0, None))
    one, other = (fundus.chart(eye, "INL thickness", ()).scale for eye in (result, thicker))
    assert one == other != fundus.chart(result, "total thickness", ()).scale


def test_an_elevation_within_its_uncertainty_is_said_to_be_so():
    sure, unsure = (Elevation(np.zeros(1), 25, 28, interval_um=size) for size in (9, 63))
    assert "lie flat" in wording.elevation_in_words(unsure)
    assert "is elevated" in wording.elevation_in_words(sure)


@pytest.mark.parametrize("eye", ["OD", "OS"])
def test_a_circles_direction_moves_its_defect_and_is_an_edit(eye, tmp_path):
    _, result = circle((75, 105), laterality=eye)
    for direction, sector in {"TSNI": 1, "TINS": 3, "NITS": 3, "SNIT": 2, "STIN": 0}.items():
        result.restate(direction=direction).save(tmp_path / "eye.npz")
        stated = octlayers.load_segmentation(tmp_path / "eye.npz")
        measured = octlayers.measure(stated)
        assert measured.thickness_um[0, :4].argmin() == sector
        assert stated.edits.facts == {"direction": direction}
        assert not any("superior first" in note for note in measured.notes)
    with pytest.raises(octlayers.InputError, match="laterality"):
        circle(laterality=None)[1].restate(direction="TINS")


def test_a_circles_direction_survives_segmenting_again(small):
    scan = octlayers.Scan(small.scan.data[0], (None, 3.87, 57), "OD", "circle")
    stated = octlayers.segment(scan).restate(direction="TINS")
    again = octlayers.segment(scan, previous=stated)
    assert again.edits.facts == {"direction": "TINS"}
    assert again.abnormality == pytest.approx(stated.abnormality, nan_ok=True)
