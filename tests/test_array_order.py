"""What each position in a public array means. Programs index by these, so none may ever change."""

import re
from pathlib import Path

import numpy as np
import pytest
from circles import circle

import octlayers
from octlayers.analysis import posterior
from octlayers.core.segmentation import QUANTILE_LEVELS, TERMS
from octlayers.io.export import label_volume

NAMES = ("ILM", "RNFL-GCL", "IPL-INL", "INL-OPL", "OPL-ONL", "IS-OS", "OS-RPE", "BM")
LAYERS = ("RNFL", "GCL+IPL", "INL", "OPL", "ONL+IS", "OS", "RPE", "GCC", "total")
SIDES = ("superior", "nasal", "inferior", "temporal")


@pytest.fixture(scope="module")
def measured(result):
    return octlayers.measure(result, laterality="OD")


def test_a_results_axes(small, result):
    bscans, _, columns = small.scan.data.shape
    nodes = len(result.nodes)
    assert result.names == NAMES and (np.diff(result.boundaries, axis=1) >= 0).all()
    for array in (result.boundaries, result.std, result.confidence):
        assert array.shape == (bscans, 8, columns)
    assert result.thickness_z.shape == (bscans, 7, nodes)
    assert result.terms.shape == (bscans, 5, 8, nodes)
    assert result.quantiles.shape == (bscans, 8, nodes, 11)
    assert TERMS == ("data", "shape", "prior", "entropy", "mutual_information")
    assert QUANTILE_LEVELS == (0.002, 0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98, 0.998)
    assert posterior.samples(result, 0, count=3).shape == (3, 8, columns)
    by_grade = [result.std[result.confidence == grade].mean() for grade in (0, 1)]
    assert by_grade == sorted(by_grade)


def test_a_correction_is_bscan_boundary_column_row(small, result):
    row = round(float(result.boundaries[3, 1, 70])) + 2
    fixed = octlayers.correct(small.scan, result, [(3, 1, 70, row)])
    assert fixed.corrections.tolist() == [[3, 1, 70, row]] and fixed.boundaries[3, 1, 70] == row


def test_the_layers_come_from_the_top_and_then_the_gcc_and_the_total(measured):
    thickness = measured.thickness_um
    assert measured.layers == LAYERS
    np.testing.assert_allclose(thickness[-1], thickness[:-2].sum(axis=0))
    np.testing.assert_allclose(thickness[-2], thickness[:2].sum(axis=0))
    assert thickness.shape == measured.interval_um.shape == measured.volume_mm3.shape == (9, 10)


def test_the_sectors_of_the_grid(measured):
    rings = [f"{ring} {side}" for ring in ("inner", "outer") for side in SIDES]
    assert measured.sectors == ("centre", *rings, "all")
    cells = [(row["layer"], row["sector"]) for row in measured.rows()]
    assert cells == [(layer, sector) for layer in LAYERS for sector in measured.sectors]


def test_the_sectors_and_the_profile_of_a_circle():
    measured = octlayers.measure(circle(wedge=(45, 90))[1])
    assert measured.sectors == (
        *("temporal", "superior", "nasal", "inferior"),
        *("temporal superior", "nasal superior", "nasal inferior", "temporal inferior", "all"),
    )
    assert measured.thickness_um[0].argmin() == measured.norm.percentiles.argmin() == 4
    assert np.flatnonzero(measured.profile_um[0] < 50).tolist() == list(range(45, 90))
    assert (np.diff(measured.norm.band_um, axis=0) > 0).all() and len(measured.norm.band_um) == 4


def test_a_label_volume_numbers_the_single_layers_from_the_top(result):
    labels = label_volume(result)[0, :, 10]
    middles = (result.boundaries[0, :-1, 10] + result.boundaries[0, 1:, 10]) / 2
    assert labels[middles.round().astype(int)].tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_the_upgrade_notes_way_to_sum_the_layers_gives_the_total(result, tmp_path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs" / "upgrading.md").read_text("utf-8")
    (example,) = (one for one in re.findall(r"```python\n(.*?)```", page, re.S) if "GCC" in one)
    monkeypatch.chdir(tmp_path)
    result.with_geometry(laterality="OD").save("eye.npz")
    exec(example, names := {})
    np.testing.assert_allclose(names["summed_um"], names["measured"].thickness_um[-1])
