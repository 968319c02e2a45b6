from dataclasses import replace

import numpy as np
import pytest

import octlayers
from octlayers import InputError
from octlayers.model.calibration import FEATURES
from octlayers.training import fitter, trainer
from octlayers.training.fit_calibration import Trial, fit_calibration
from octlayers.training.fit_shape import fit_ppca
from octlayers.training.phantom import phantom


@pytest.fixture(scope="module")
def eyes():
    return [phantom(seed, (9, 176, 192), "OD" if seed % 2 else "OS") for seed in range(10, 13)]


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
        "not calibrated" in result.notes[0]
        and octlayers.train([example]).checksum == model.checksum
    )


def test_a_network_trains_exports_and_resumes(eyes, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="the train extra is not installed")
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
    assert (
        fitter.fit_appearance_network(examples, recipe, 120, lambda fraction: None).onnx
        == model.appearance.onnx
    )


def test_folds_keep_an_eye_together_and_spread_the_diseased(small):
    examples = [replace(small, eye=eye, healthy=eye < "d") for eye in "abcadef"]
    for seen, unseen in trainer.split(examples, 3):
        assert not {one.eye for one in seen} & {one.eye for one in unseen}
        assert {one.healthy for one in unseen} == {True, False}
    seen, unseen = trainer.split([small], 2)[0]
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
    trials = [
        Trial(own, rng.normal(0, size), np.zeros(0), 45, 0, "eye", True, False)
        for own, size in zip(features, spread, strict=True)
    ]
    std, expected = fit_calibration(trials).apply(features[0])
    assert (
        np.abs(np.log(std / spread[0])).mean() < 0.08
        and np.abs(np.log(expected / spread[0] / 0.8)).mean() < 0.08
    )


def test_bad_training_input_and_cancelling(eyes):
    with pytest.raises(InputError, match="different boundaries"):
        octlayers.train([eyes[0], eyes[1].with_boundaries(["ILM"])])
    with pytest.raises(InputError, match="at least one"):
        octlayers.train([])

    def cancel(fraction):
        raise octlayers.Cancelled

    with pytest.raises(octlayers.Cancelled):
        octlayers.train(eyes, progress=cancel)
