"""What keeps a diseased or odd scan from giving a wrong number without a warning."""

from dataclasses import replace

import numpy as np
import pytest
from disease import photograph
from scipy.ndimage import map_coordinates

import octlayers
from octlayers import Scan, load_model
from octlayers.core.segmentation import MISSING_UM
from octlayers.inference.stages.membrane import carry_bm
from octlayers.model.appearance import Evidence
from octlayers.model.band import extract
from octlayers.training.degrade import blacked_out
from octlayers.training.phantom import phantom


def test_bm_is_carried_straight_where_the_image_says_nothing(small):
    model = octlayers.load_model()
    model = replace(model, settings=replace(model.settings, bm_stiffness=100.0))
    band, index = extract(small.scan.data[2], small.scan.spacing_um, model.frame), 7
    nodes, rows = len(band.nodes), band.image.shape[1]
    centre = np.interp(band.nodes, np.arange(len(band.centre)), band.centre)
    straight = 120 + 0.05 * band.nodes - centre
    vague = np.abs(np.arange(nodes) - nodes / 2) < nodes / 4
    means, variances = np.zeros((2, 1, nodes, 8))
    means[0, :, index], variances[0, :, index] = straight - 30 * vague, np.where(vague, 900, 0.5)
    means[0, :, index - 1] = means[0, :, index] - np.where(vague, 20, 8)
    flat = Evidence(np.zeros((1, 8, nodes, rows), np.float32), np.ones((1, nodes)))
    evidence, start = carry_bm(model, [band], flat, (means, variances), np)
    pulled = evidence.log_weights[0, index].argmax(axis=1) - band.zero_row
    assert np.abs(pulled - straight).max() < 1.5
    assert np.abs(start[0][0, :, index] - straight).max() < 1.5
    assert not evidence.log_weights[0, :index].any() and not flat.log_weights.any()


def test_a_blank_in_the_macula_raises_the_expected_error(small, result):
    data = small.scan.data.copy()
    data[1], data[3] = blacked_out(data[1], 70, 48), 0
    spoiled = octlayers.segment(small.scan.replace(array=data))
    blank_share = 1 - spoiled.has_retina[1].mean()
    assert blank_share > 0.2 and spoiled.expected_error_um[1] > blank_share * MISSING_UM
    assert spoiled.volume_error_um > result.volume_error_um + MISSING_UM / 5


@pytest.mark.parametrize("model", ["macula", "gaussian"])
@pytest.mark.parametrize("name", ["astronaut", "camera", "coffee", "coins", "moon"])
def test_a_photograph_gets_no_layers(model, name):
    assert not octlayers.segment(photograph(name), model).has_retina.any()


def test_stray_markers_change_no_boundary(small, result):
    data = small.scan.data.astype(np.int16)
    data[:, 3, 7], data[:, 170, 100] = -9999, -32768
    marked = octlayers.segment(small.scan.replace(array=data))
    assert np.abs(marked.boundaries - result.boundaries).mean() < 0.02


def test_oedema_is_unfamiliar_to_a_model_of_healthy_eyes(data):
    def is_unfamiliar(name, bscan):
        scan = octlayers.read(data / name).select([bscan])
        return any("unlike anything" in note for note in octlayers.segment(scan, "gaussian").notes)

    assert is_unfamiliar("duke/subject05.npz", 30) and not is_unfamiliar("miami/subject02.npz", 4)


def test_a_retina_without_layers_is_unfamiliar(small, result):
    rows = np.arange(176)[:, None]
    top, bottom = small.with_boundaries(["ILM", "OS-RPE"]).boundaries[2]
    noise = np.random.default_rng(0).normal(110, 25, (176, 192))
    image = np.where((rows > top) & (rows < bottom), noise, small.scan.data[2])
    scan, wary = Scan(image, small.scan.spacing_um), replace(load_model(), familiar_up_to=2.0)
    assert octlayers.segment(scan).volume_error_um > 10 * result.volume_error_um
    assert any("unlike anything" in note for note in octlayers.segment(scan, wary).notes)
    assert not any("unlike anything" in one for one in octlayers.segment(small.scan, wary).notes)


def test_the_models_name_chooses_the_edge_of_os_rpe(duke):
    default = octlayers.segment(duke)
    held = {edge: octlayers.segment(duke, f"macula-{edge}") for edge in ("rpe", "iz")}
    np.testing.assert_array_equal(default.boundaries, held["rpe"].boundaries)
    assert [one.settings["os_rpe"] for one in held.values()] == ["rpe", "iz"]
    assert len({one.model_checksum for one in (default, *held.values())}) == 3
    apart = np.nanmedian(held["rpe"].boundaries - held["iz"].boundaries, axis=(0, 2))
    apart = dict(zip(default.names, apart, strict=True))
    assert 1.5 < apart.pop("OS-RPE") < 6 and np.abs(list(apart.values())).max() < 0.2


def test_the_edge_does_not_make_a_healthy_eye_abnormal(data):
    scan = octlayers.read(data / "miami" / "subject01.npz")
    on_rpe, on_iz = (octlayers.segment(scan, f"macula-{edge}") for edge in ("rpe", "iz"))
    np.testing.assert_allclose(on_rpe.abnormality, on_iz.abnormality, atol=0.45)
    assert abs(np.mean(on_rpe.abnormality - on_iz.abnormality)) < 0.1


def test_a_correction_keeps_the_edge(duke):
    before = octlayers.segment(duke, "macula-iz")
    point = (1, 0, 300, before.boundaries[1, 0, 300] - 3)
    after = octlayers.correct(duke, before, [point], model="macula")
    index = before.names.index("OS-RPE")
    assert np.nanmean(np.abs(after.boundaries - before.boundaries)[1, index]) < 0.2


@pytest.mark.parametrize("waves", [0.5, 1, 2])
def test_a_healthy_retina_that_winds_is_no_detachment(waves):
    scan = phantom(2, (3, 208, 512)).scan.select([1])
    drop = np.cumsum(2 * np.cos(np.linspace(0, 2 * np.pi * waves, 512)))
    drop -= drop.min()
    rows, columns = np.mgrid[: 208 + int(drop.max()), :512]
    bent = Scan(map_coordinates(scan.data[0], [rows - drop, columns], order=1), scan.spacing_um)
    found, straight = (octlayers.segment(one).boundaries for one in (bent, scan))
    assert np.abs(found - drop - straight).mean() < 0.5
