"""Files that releases wrote, from phantoms. Every later release must honour them."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import octlayers
from octlayers.batch import Study, run_batch

FIXTURES = Path(__file__).parent / "fixtures"


def test_files_of_format_version_1_open():
    result = octlayers.load_segmentation(FIXTURES / "result_v1.npz")
    scan = octlayers.read(FIXTURES / "result_v1.npz")
    assert result.names == ("ILM", "IPL-INL", "BM") and result.corrections.tolist() == [
        [0, 1, 20, 70]
    ]
    assert result.boundaries[0, 1, 20] == 70 and octlayers.measure(result).kind == "line"
    model = octlayers.load_model(FIXTURES / "model_v1.npz")
    again = octlayers.segment(scan, model, previous=result).boundaries
    np.testing.assert_allclose(again[:, 1], result.boundaries[:, 1], atol=0.2)
    # The correction used to drag the sure boundaries along, by up to a row.
    np.testing.assert_allclose(again, result.boundaries, atol=1.1)
    network = octlayers.load_model(FIXTURES / "network_v1.npz")
    assert octlayers.segment(scan, network).boundaries.shape == result.boundaries.shape


@pytest.mark.parametrize("model", ["model_v1", "network_v1"])
def test_a_saved_model_gives_the_released_result(model):
    scan = octlayers.read(FIXTURES / "expected_v1.npz")
    result = octlayers.segment(scan, FIXTURES / f"{model}.npz", "cpu")
    with np.load(FIXTURES / "expected_v1.npz") as expected:
        np.testing.assert_allclose(result.boundaries, expected[f"{model}.boundaries"], atol=1e-3)
        np.testing.assert_allclose(result.std, expected[f"{model}.std"], atol=1e-3)


def test_a_model_of_format_version_2_gives_its_result():
    scan = octlayers.read(FIXTURES / "expected_v1.npz")
    model = octlayers.load_model(FIXTURES / "model_v2.npz")
    in_floats = replace(model, appearance=model.appearance.with_integers(b""))
    result, rounded = (octlayers.segment(scan, one, "cpu") for one in (in_floats, model))
    assert result.settings["os_rpe"] == "rpe" and result.has_retina.any()
    assert 0 < np.nanmean(np.abs(rounded.boundaries - result.boundaries)) < 0.1
    assert (model.fibre_norm.diameter_um, model.fibre_norm.mean_um.mean()) == (3500, 100)
    with np.load(FIXTURES / "expected_v2.npz") as expected:
        np.testing.assert_allclose(result.boundaries, expected["boundaries"], atol=1e-3)
        np.testing.assert_allclose(result.std, expected["std"], atol=1e-3)


def test_a_model_of_format_version_3_gives_its_result():
    model = octlayers.load_model(FIXTURES / "model_v3.npz")
    in_floats = replace(model, appearance=model.appearance.with_integers(b""))
    result = octlayers.segment(octlayers.read(FIXTURES / "expected_v3.npz"), in_floats, "cpu")
    with np.load(FIXTURES / "expected_v3.npz") as expected:
        np.testing.assert_allclose(result.boundaries, expected["boundaries"], atol=1e-3)
        np.testing.assert_allclose(result.std, expected["std"], atol=1e-3)
        assert (result.fluid_mask() != expected["fluid_mask"]).sum() <= 2
        assert expected["fluid_mask"].sum() > 100


def test_a_result_of_format_version_3_opens_with_every_edit():
    result = octlayers.load_segmentation(FIXTURES / "result_v3.npz")
    edits = result.edits
    assert (edits.facts, edits.fovea, list(edits.painted)) == ({"laterality": "OS"}, (1, 48), [0])
    assert list(edits.strokes) == [(0, "ILM", 10, 40, True), (2, "ILM", 10, 40, True)]
    assert list(result.unmoved) == [1] and result.boundaries[1, 0, 25] == pytest.approx(28.0757)
    assert result.fluid_mask().sum() == 1843 and result.affine[0, 0] == -0.0328125
    assert octlayers.measure(result).thickness_um[-1, 0] == pytest.approx(339.65, abs=0.01)


@pytest.fixture
def batch(tmp_path):
    """Three scans: one accepted, one corrected, and one with a moved fovea and no review yet."""
    return Path(shutil.copytree(FIXTURES / "batch_v1", tmp_path / "batch"))


def summary(batch):
    with (batch / "out" / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def results(batch):
    return {path.name: path.read_bytes() for path in (batch / "out" / "results").iterdir()}


def test_a_released_batch_resumes_with_its_reviews(batch):
    saved = results(batch)
    outcome = run_batch(batch / "scans", batch / "out", FIXTURES / "model_v1.npz")
    assert (outcome.done, outcome.skipped, outcome.failures) == (0, 3, [])
    assert results(batch) == saved
    assert [(row["review"], row["corrections"]) for row in summary(batch).values()] == [
        ("accept", "0"),
        ("corrected", "1"),
        ("", "0"),
    ]


@pytest.mark.parametrize("model", [None, "gaussian"])
def test_a_released_batch_keeps_its_reviews_and_edits_under_another_model(batch, model):
    saved, before = results(batch), summary(batch)
    outcome = run_batch(batch / "scans", batch / "out", model)
    assert (outcome.done, outcome.skipped, results(batch)) == (0, 3, saved)
    assert any("3 reviewed or corrected scans keep" in text for text in outcome.warnings)
    for name, row in summary(batch).items():
        assert "by another model" in row["message"]
        for title, cell in before[name].items() - row.items():
            if title != "message":  # that release rounded the lateral spacing for the intervals
                assert "interval" in title and float(row[title]) == pytest.approx(float(cell), 0.01)


def test_a_released_batch_is_made_again_on_request(batch):
    assert run_batch(batch / "scans", batch / "out", "gaussian", redo=True).done == 3
    assert {(row["model"], row["review"]) for row in summary(batch).values()} == {("gaussian", "")}
    fovea, corrected = (
        octlayers.load_segmentation(batch / "out" / "results" / f"{name}.npz.npz")
        for name in ("fovea", "corrected")
    )
    assert fovea.fovea == (1, 28) and len(corrected.corrections) == 1
    assert len(list((batch / "out" / "set-aside").glob("*/*.npz"))) == 3
    assert run_batch(batch / "scans", batch / "out", "gaussian", redo=True).skipped == 3


def test_a_released_batch_follows_a_renamed_scan_and_new_options(batch):
    (batch / "scans" / "accepted.npz").rename(batch / "scans" / "renamed.npz")
    before = summary(batch)["fovea.npz"]
    assert run_batch(batch / "scans", batch / "out", "gaussian", laterality="OS").done == 0
    rows = summary(batch)
    assert rows["renamed.npz"]["review"] == "accept" and rows["fovea.npz"]["eye"] == "OS"
    assert rows["fovea.npz"]["total inner nasal um"] == before["total inner temporal um"]


@pytest.mark.parametrize("name", ["macula", "gaussian", "gone"])
@pytest.mark.parametrize("file", ["result_v1.npz", "batch_v1/out/results/fovea.npz.npz"])
def test_a_click_on_a_released_results_curve_moves_nothing(file, name):
    scan = octlayers.read(FIXTURES / (file if "/" not in file else "batch_v1/scans/fovea.npz"))
    stored = octlayers.load_segmentation(FIXTURES / file)
    octlayers.load_model(FIXTURES / "model_v1.npz")
    for result in (stored, stored.replace(model_name=name, model_checksum="of a lost file")):
        for boundary, column in ((0, 10), (1, 22), (2, 40)):
            row = result.boundaries[0, boundary, column]
            for clicked, most in ((row, 1e-3), (row.round(), 0.5)):
                fixed = octlayers.correct(scan, result, [(0, boundary, column, clicked)])
                assert np.abs(fixed.boundaries - result.boundaries).max() <= most


def test_a_released_results_correction_can_be_taken_back():
    result = octlayers.load_segmentation(FIXTURES / "result_v1.npz")
    scan, model = octlayers.read(FIXTURES / "result_v1.npz"), FIXTURES / "model_v1.npz"
    reset = octlayers.reset_bscan(scan, result, 0, model=model)
    np.testing.assert_allclose(reset.boundaries, octlayers.segment(scan, model).boundaries)
    assert not reset.edited and reset.notes == result.notes
    older = octlayers.reset_bscan(scan, result.replace(model_checksum="lost"), 0, model=model)
    assert "segmented again" in older.notes[-1]
    with pytest.raises(octlayers.InputError, match="needs the model"):
        octlayers.reset_bscan(scan, result.replace(model_checksum="lost"), 0)


def test_a_result_of_format_version_2_can_be_reset_without_its_model():
    path = FIXTURES / "result_v2.npz"
    result = octlayers.load_segmentation(path).replace(model_checksum="lost")
    assert result.corrections.tolist() == [[0, 1, 20, 70]] and result.boundaries[0, 1, 20] == 70
    reset = octlayers.reset_bscan(octlayers.read(path), result, 0)
    with np.load(path) as arrays:
        np.testing.assert_array_equal(reset.boundaries, arrays["uncorrected_boundaries"])
    assert abs(reset.boundaries[0, 1, 20] - 70) > 1


def test_a_circle_of_format_version_2_keeps_its_norm():
    measured = octlayers.measure(octlayers.load_segmentation(FIXTURES / "circle_v2.npz"))
    assert measured.norm.grades[:4] == ("within", "within", "outside", "within")


def test_a_batch_of_format_version_2_resumes_and_gives_back_what_it_set_aside(tmp_path):
    batch = Path(shutil.copytree(FIXTURES / "batch_v2", tmp_path / "batch"))
    shutil.copytree(FIXTURES / "batch_v1" / "scans", batch / "scans")
    (batch / "scans" / "fovea.npz").unlink()
    assert run_batch(batch / "scans", batch / "out", "gaussian").done == 0
    assert [(row["review"], row["subject"]) for row in summary(batch).values()] == [
        ("accept", "007"),
        ("corrected", "008"),
    ]


def test_a_released_batch_can_be_reviewed_further(batch):
    study, before = Study(batch / "out"), summary(batch)["fovea.npz"]
    worst = study.worst_first()[0]
    path, options = study.scan_source(worst["key"])
    result = octlayers.load_segmentation(study.folder / worst["result"])
    assert (worst["file"], result.fovea) == ("fovea.npz", (1, 28))
    assert octlayers.read(path, **options).fingerprint() == result.scan_fingerprint
    study.decide(worst["key"], "reject")
    after = summary(batch)["fovea.npz"]
    assert after["review"] == "reject"
    assert float(after["total centre um"]) == pytest.approx(
        float(before["total centre um"]), abs=0.01
    )
