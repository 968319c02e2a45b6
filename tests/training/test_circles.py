from dataclasses import replace

import numpy as np
import pytest

import octlayers
from octlayers import InputError, LabelledScan
from octlayers.training.fit_circles import fit_fibre_norm, with_circles_of

COLUMNS = 64


def labelled_circle(eye, fibres_um, diameter_um=3500, healthy=True):
    spacing = (None, 4, diameter_um * np.pi / COLUMNS)
    scan = octlayers.Scan(np.zeros((64, COLUMNS), np.uint8), spacing, "OD", "circle")
    rows = np.array([[[5.0] * COLUMNS, [5 + fibres_um / 4] * COLUMNS]], np.float32)
    return LabelledScan(scan, ("ILM", "RNFL-GCL"), rows, eye=str(eye), healthy=healthy)


def test_a_norm_comes_from_enough_healthy_eyes_of_one_diameter():
    thicknesses = np.linspace(80, 120, 20)
    eyes = [labelled_circle(*one) for one in enumerate(thicknesses)]
    others = [eyes[0], labelled_circle("ill", 30, healthy=False), labelled_circle("wide", 30, 4700)]
    norm = fit_fibre_norm(eyes + others)
    np.testing.assert_allclose(norm.mean_um, 100, rtol=1e-5)
    np.testing.assert_allclose(
        norm.std_um, np.hypot(thicknesses.std(ddof=1) * np.sqrt(21 / 20), 2.5), rtol=1e-4
    )
    assert norm.diameter_um == pytest.approx(3500) and norm.source.startswith("20 healthy eyes")
    assert fit_fibre_norm(eyes[:19] + others) is None


def test_the_authors_shapes_give_a_model_its_circles(data):
    source = octlayers.load_model(data / "reference" / "model2D.mat")
    plain = replace(octlayers.load_model("gaussian"), fibre_norm=None)
    model = with_circles_of(source, plain, np.random.default_rng(0))
    healthy = model.priors_for(circle=True)[-1].shape.mean
    assert (healthy[:, 1] - healthy[:, 0]).mean() * model.frame.axial_um == pytest.approx(95, abs=2)
    norm = model.fibre_norm
    assert norm.mean_um.mean() == pytest.approx(95, abs=1) and "Rathke" in norm.source
    assert np.linalg.norm(norm.modes_um.mean(axis=0)) == pytest.approx(8, abs=1)


def test_a_model_without_real_circles_is_no_source(small):
    source = replace(octlayers.load_model("gaussian"), fibre_norm=None)
    with pytest.raises(InputError, match="no shapes of real healthy circles"):
        octlayers.train([small], circle_shapes=source)
