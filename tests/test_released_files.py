"""Files that release 0.1.0 wrote, from phantoms. Every later release must honour them."""

import csv
import shutil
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
    np.testing.assert_allclose(
        octlayers.segment(scan, model, previous=result).boundaries, result.boundaries, atol=0.2
    )
    network = octlayers.load_model(FIXTURES / "network_v1.npz")
    assert octlayers.segment(scan, network).boundaries.shape == result.boundaries.shape


@pytest.mark.parametrize("model", ["model_v1", "network_v1"])
def test_a_saved_model_gives_the_released_result(model):
    scan = octlayers.read(FIXTURES / "expected_v1.npz")
    result = octlayers.segment(scan, FIXTURES / f"{model}.npz", "cpu")
    with np.load(FIXTURES / "expected_v1.npz") as expected:
        np.testing.assert_allclose(result.boundaries, expected[f"{model}.boundaries"], atol=1e-3)
        np.testing.assert_allclose(result.std, expected[f"{model}.std"], atol=1e-3)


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


def test_a_released_batch_keeps_its_edits_under_another_model(batch):
    saved = results(batch)
    assert run_batch(batch / "scans", batch / "out", "gaussian").done == 1
    changed = [name for name, content in results(batch).items() if content != saved[name]]
    assert changed == ["accepted.npz.npz"]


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
