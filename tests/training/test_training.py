from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.signal import lfilter

import octlayers
from octlayers import InputError
from octlayers.model.calibration import FEATURES
from octlayers.model.network import NetworkAppearance
from octlayers.training import fitter, folds, trainer
from octlayers.training.fit_calibration import fit_calibration, refit_for_final_model
from octlayers.training.fit_shape import fit_ppca
from octlayers.training.phantom import phantom
from octlayers.training.self_labelling import model_labelled_bands
from octlayers.training.trials import Kind, Trial


@pytest.fixture(scope="module")
def eyes():
    return [phantom(seed, (9, 176, 192), "OD" if seed % 2 else "OS") for seed in range(10, 13)]


@pytest.fixture
def narrow_network(monkeypatch):
    """The real network with few channels at its finer levels, trained on few crops at a time."""
    pytest.importorskip("torch", reason="the train extra is not installed")
    monkeypatch.setattr("octlayers.training.unet._WIDTHS", (16, 16, 16, 96))
    monkeypatch.setattr("octlayers.training.fit_network._BATCHES", ((3, 112, 144), (1, 224, 224)))


def test_a_nine_boundary_model_with_terms_per_region(eyes, tmp_path, monkeypatch):
    monkeypatch.setattr(fitter, "_LEAST_FOR_OWN_TERMS", 6)
    monkeypatch.setattr("octlayers.training.fit_shape._LEAST_PER_REGION", 5)
    sparse = eyes[0].boundaries.copy()
    sparse[::2], sparse[:, :, :30] = np.nan, np.nan
    model = octlayers.train([replace(eyes[0], boundaries=sparse), eyes[1]], folds=2)
    assert model.appearance.regions > 1 and model.card["cross_validation"]["error_um"] < 2.5
    model.save(tmp_path / "nine.npz")
    loaded = octlayers.load_model(tmp_path / "nine.npz")
    accuracy = octlayers.evaluate(eyes[2:], loaded)
    assert loaded.checksum == model.checksum and len(loaded.names) == 9
    assert accuracy.error_um < 2.5 and 0.88 < accuracy.coverage < 0.995


def test_one_boundary_on_one_bscan_is_enough_and_repeatable(eyes):
    example = eyes[0].with_boundaries(["ILM"])
    example = replace(example, scan=example.scan.select([1]), boundaries=example.boundaries[[1]])
    model = octlayers.train([example])
    result = octlayers.segment(eyes[1].scan, model)
    assert np.nanmedian(np.abs(result.boundaries[:, 0] - eyes[1].boundaries[:, 0])) < 1
    assert (
        "not calibrated" in " ".join(result.notes)
        and octlayers.train([example]).checksum == model.checksum
    )


def test_a_network_trains_exports_and_resumes(eyes, narrow_network, tmp_path, monkeypatch):
    examples = [eye.with_boundaries(["ILM", "BM"]) for eye in eyes[:1]]
    recipe = fitter.Recipe(
        "net",
        "network",
        fitter.SETTINGS["network"],
        fitter.choose_frame(examples, "network"),
        0,
        tmp_path,
    )
    model = fitter.fit_model(examples, recipe, 120, lambda fraction: None)
    assert octlayers.evaluate(eyes[2:], model).error_um < 12
    monkeypatch.setattr("octlayers.training.fit_network.fit_network", None)
    kept = fitter.fit_appearance_network(examples, [], recipe, 120, lambda fraction: None)
    assert kept.onnx == model.appearance.onnx
    assert 0 < len(model.appearance.integer_onnx) < len(kept.onnx) / 3
    rounded, exact = (
        octlayers.segment(eyes[2].scan, replace(model, appearance=network)).boundaries
        for network in (model.appearance, kept)
    )
    assert np.nanmedian(np.abs(rounded - exact)) < 0.1


def test_a_tiny_network_goes_through_the_whole_training(
    eyes, narrow_network, tmp_path, monkeypatch
):
    # So few steps give a network that must not be made to doubt the retina.
    monkeypatch.setattr(trainer, "FOLD_STEPS", 1)
    monkeypatch.setattr("octlayers.training.losses._NO_RETINA_WEIGHT", 0)
    monkeypatch.setattr(NetworkAppearance, "declines", lambda *_: False)
    labelling, refit = Mock(wraps=model_labelled_bands), Mock(wraps=refit_for_final_model)
    monkeypatch.setattr(fitter, "model_labelled_bands", labelling)
    monkeypatch.setattr(trainer, "refit_for_final_model", refit)
    monkeypatch.setattr("octlayers.training.fit_network._LEAST_TO_RELABEL", 20)
    names = ("ILM", "OS-RPE", "BM")
    examples = [half_labelled(eye.with_boundaries(names)) for eye in eyes[:2]]
    examples[1] = replace(examples[1], os_rpe="iz")
    octlayers.train(examples, "network", folds=2, steps=40).save(tmp_path / "tiny.npz")
    assert (labelling.call_count, refit.call_count) == (6, 1)
    model = octlayers.load_model(tmp_path / "tiny.npz")
    assert isinstance(model.appearance, NetworkAppearance) and model.calibration is not None
    assert model.card["cross_validation"]["by"] == "eye"
    result = octlayers.segment(eyes[2].scan, model, bscans=[4])
    assert result.names == names and result.has_retina[4].mean() > 0.5
    assert result.settings["os_rpe"] == "rpe"


def half_labelled(example):
    rows = example.boundaries.copy()
    rows[1::2] = np.nan
    return replace(example, boundaries=rows)


def test_folds_keep_an_eye_together_and_spread_the_diseased(small):
    examples = [replace(small, eye=eye, healthy=eye < "d") for eye in "abcadef"]
    for seen, unseen in folds.split(examples, 3):
        assert not {one.eye for one in seen} & {one.eye for one in unseen}
        assert {one.healthy for one in unseen} == {True, False}
    seen, unseen = folds.split([small], 2)[0]
    assert (seen[0].labelled.tolist(), unseen[0].labelled.tolist()) == ([1, 3], [0, 2, 4])


def test_ppca_recovers_modes_and_noise():
    rng = np.random.default_rng(0)
    modes = rng.normal(size=(20, 2))
    shape = fit_ppca(
        (rng.normal(size=(8000, 2)) @ modes.T + rng.normal(0, 0.5, (8000, 20))).reshape(-1, 10, 2),
        2,
    )
    flat = shape.modes.reshape(20, 2)
    assert shape.noise == pytest.approx(0.25, rel=0.05)
    np.testing.assert_allclose(flat @ flat.T, modes @ modes.T, atol=0.3)


def test_calibration_recovers_a_known_spread():
    rng = np.random.default_rng(0)
    features = rng.normal(0, 0.5, (20, 200, 2, FEATURES))
    spread = np.exp(0.8 * features[..., 0]) * 2
    trials = trials_of(features, rng.normal(0, spread))
    std, expected = fit_calibration(trials).apply(features[0])
    assert (
        np.abs(np.log(std / spread[0])).mean() < 0.08
        and np.abs(np.log(expected / spread[0] / 0.8)).mean() < 0.08
    )


def trials_of(features, errors):
    return [
        Trial(own, error, np.zeros(0), 45, 0, "eye", True, Kind.DRAWN)
        for own, error in zip(features, errors, strict=True)
    ]


def test_calibration_recovers_how_errors_go_together():
    rng, memory = np.random.default_rng(0), np.exp(-45 / 360)  # nodes 45 µm apart, a 360 µm length
    errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(40, 200, 2)), axis=1)
    errors[..., 1] = 0.6 * errors[..., 0] + 0.8 * errors[..., 1]
    calibration = fit_calibration(trials_of(np.zeros((40, 200, 2, FEATURES)), errors))
    assert calibration.correlation[0, 1] == pytest.approx(0.6, abs=0.06)
    assert calibration.lengths_um[0] == pytest.approx(360, rel=0.2)
    assert calibration.shared.sum() < 0.08


def test_a_sharper_final_model_keeps_the_folds_error_bars():
    rng = np.random.default_rng(0)
    features = rng.normal(0, 0.5, (10, 100, 2, FEATURES))
    errors, sharper = rng.normal(0, np.exp(features[..., 0])), 0.5 * features - 1
    held_out = trials_of(features, errors)
    calibration = fit_calibration(held_out)
    refitted = refit_for_final_model(calibration, held_out, trials_of(sharper, errors))
    expected = calibration.apply(features[0])
    assert np.median(calibration.apply(sharper[0]) / expected) < 0.6
    np.testing.assert_allclose(refitted.apply(sharper[0]), expected, rtol=1e-3)


def test_the_papers_switches_are_checked_alike_in_training_and_on_a_model(eyes):
    for switch in (
        lambda **terms: octlayers.train(eyes[:1], **terms),
        octlayers.load_model("gaussian").with_terms,
    ):
        with pytest.raises(InputError, match="Turn on"):
            switch(boundary_terms=False)
    with pytest.raises(InputError, match="Only Gaussian"):
        octlayers.load_model("macula").with_terms(layer_terms=True)


def test_bad_training_input_and_cancelling(eyes):
    with pytest.raises(InputError, match="No point is labelled"):
        octlayers.train([octlayers.LabelledScan.without_points(eyes[0].scan)])
    with pytest.raises(InputError, match="at least one"):
        octlayers.train([])

    def cancel(fraction):
        raise octlayers.Cancelled

    with pytest.raises(octlayers.Cancelled):
        octlayers.train(eyes, progress=cancel)
