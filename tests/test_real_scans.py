"""Guards on the shipped models. ``benchmarks/accuracy.py`` gives the full figures."""

import accuracy
import disease
import numpy as np
import perturb
import pictures
import pytest
from plain_numpy import segment_circle

import octlayers
from octlayers.core.lesions import Lesion
from octlayers.training.lesion_scores import BM_UNDER_DETACHMENTS, IN_PLACE, LEFT_BLANK


@pytest.fixture(scope="module")
def circle(data):
    return octlayers.read_labelled(data / "reference" / "circularScan.mat")


def test_the_authors_program_is_reproduced(data, circle):
    expected = np.load(data / "reference" / "expected_model2D.npz")
    result = octlayers.segment(circle.scan, data / "reference" / "model2D.mat")
    assert np.abs(result.boundaries[0] - expected["boundaries"]).mean() < 0.1
    assert np.abs(result.shape_mean[0] - expected["shape_mean"]).mean() < 0.1
    assert octlayers.evaluate([circle], data / "reference" / "circularScanModel.mat").error_um < 4


def test_the_plain_baseline_computes_the_same(data, circle):
    model = octlayers.load_model(data / "reference" / "model2D.mat")
    rows = segment_circle(circle.scan.data[0], model)
    assert (
        np.abs(rows.T - np.load(data / "reference" / "expected_model2D.npz")["final"]).mean() < 0.01
    )


def test_a_circle_model_refuses_a_raster(data, duke):
    with pytest.raises(octlayers.InputError, match="is for circular scans"):
        octlayers.segment(duke, data / "reference" / "model2D.mat")


def test_gaussian_on_healthy_eyes_either_way_round(data):
    plain, mirrored = (
        accuracy.score(accuracy.eyes(data, "Miami"), "gaussian", change)
        for change in (None, perturb.mirrored)
    )
    assert (
        plain.error_um <= 3.6
        and abs(mirrored.error_um - plain.error_um) <= 0.1
        and plain.missed == 0
    )


@pytest.mark.parametrize(("group", "limit"), [("Miami", 2.9), ("Duke", 4.8)])
def test_the_default_model(data, group, limit):
    scored = accuracy.score(accuracy.eyes(data, group), "macula")
    assert scored.error_um <= limit and scored.per_bscan_um.max() <= 10 and scored.missed == 0


def test_lesions_are_enclosed_and_not_left_blank(data):
    figures = disease.lesion_figures(data, None)
    assert figures[BM_UNDER_DETACHMENTS] <= 8 and figures[LEFT_BLANK] <= 0.025
    least = {Lesion.DETACHMENT: 0.96, Lesion.CYST: 0.93, Lesion.SUBRETINAL_FLUID: 0.8}
    assert all(figures[IN_PLACE[lesion]] >= share for lesion, share in least.items())


def test_no_outer_nuclear_layer_is_invented_in_pigmentosa(data):
    error_um, silent = disease.pigmentosa_figures(data, None).values()
    assert error_um <= 9 and silent <= 0.03


def test_os_rpe_does_not_jump_between_bscans(data):
    assert max(disease.edge_figures(data, None).values()) < 4


def test_circles_and_the_devices_boundaries(data):
    for name, distance in accuracy.other_scans(data).items():
        assert distance <= (0.1 if "share" in name else 6 if "device" in name else 5), name


def test_clicks_remove_a_third_of_the_large_errors(data):
    before, after = accuracy.clicks(accuracy.eyes(data, "Duke")[:1])
    assert after <= before * 2 / 3


def test_the_optic_disc_gets_no_boundaries(data):
    rows = octlayers.segment(
        octlayers.read(data / "duke" / "subject02.npz").select([36, 38])
    ).boundaries
    assert np.isnan(rows[..., 715:]).all() and np.isfinite(rows[..., 20:640]).all()


@pytest.mark.parametrize(("eye", "share"), [("subject06", 0.3), ("subject03", 0.35)])
def test_a_tiny_retina_passes_neither_for_a_negative_nor_for_a_usual_one(data, eye, share):
    example = octlayers.read_labelled(data / "miami" / f"{eye}.npz")
    assert pictures.error_um([example], pictures.resized(share, 1))[0] < 5
