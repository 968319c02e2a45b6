"""Fluid as evidence for the boundaries, and its way from the network into a result."""

import numpy as np
import pytest

import octlayers
from octlayers.core.notes import Code, has
from octlayers.inference.stages.fluid_patch import fluid_patch
from octlayers.inference.stages.round_fluid import add_fluid_terms
from octlayers.model.appearance import Evidence
from octlayers.model.band import Frame
from octlayers.model.view import View

NAMES = ("ILM", "INL-OPL", "IS-OS", "OS-RPE")
ROWS = np.arange(100, dtype=np.float32)


def peaks(*rows):
    """Log-weights with a peak at each row, of which the first is a little higher."""
    return np.max([-0.5 * (ROWS - row) ** 2 - place for place, row in enumerate(rows)], axis=0)


def test_is_os_rises_over_subretinal_fluid():
    column = np.stack([peaks(10), peaks(30), peaks(80, 60), peaks(85)])
    log_weights, fluid = np.repeat(column[:, None], 20, 1), np.zeros((2, 20, 100), np.float32)
    fluid[1, 5:15, 65:82] = 0.9
    add_fluid_terms(log_weights, fluid, NAMES)
    assert log_weights[2].argmax(axis=1).tolist() == [80] * 5 + [60] * 10 + [80] * 5


def test_an_inner_boundary_keeps_to_one_side_of_a_cyst():
    column = np.stack([peaks(10), peaks(30), peaks(80), peaks(85)])
    log_weights, fluid = np.repeat(column[:, None], 30, 1), np.zeros((2, 30, 100), np.float32)
    log_weights[1, 8:22], log_weights[1, 8:22:2] = peaks(28, 62), peaks(62, 28)
    fluid[0, 8:22, 30:60] = 0.9
    add_fluid_terms(log_weights, fluid, NAMES)
    assert set(log_weights[1].argmax(axis=1)) == {28, 30}


@pytest.mark.parametrize("view", [View(), View(panel=(0, 176, 40, 192)), View(axial_um=6.0)])
def test_a_patch_lies_where_the_band_was_cut(small, view):
    image = np.maximum(small.scan.data[2], 1)
    row = int(small.boundaries[2, 4, 120])
    image[row - 8 : row + 8, 100:140] = 0
    band = view.band(image, small.scan.spacing_um, Frame())
    inside = np.abs(np.arange(band.image.shape[1]) - band.zero_row) * band.row_step < 40
    black = ((band.image < 0.005) & inside).astype(np.float32)
    evidence = Evidence(None, np.ones(1), fluid=[np.stack([black, 0 * black])])
    found = fluid_patch(band, evidence, 0, len(image)).within(image.shape) > 127
    assert found[row - 6 : row + 6, 103:137].all() and not found[image > 0].any()


@pytest.fixture(scope="module")
def oedema(data):
    return octlayers.read(data / "duke" / "subject01.npz").select([28, 30, 32])


def test_subsets_corrections_and_the_joint_prior_carry_the_fluid(oedema):
    whole = octlayers.segment(oedema)
    mask = whole.fluid_mask()
    assert (mask == 1).sum(axis=(1, 2)).min() > 2000
    first = octlayers.segment(oedema, bscans=[0])
    assert np.isnan(first.fluid_probability(1)).all()
    point = (2, 0, 300, whole.boundaries[2, 0, 300])
    rest = octlayers.correct(oedema, octlayers.segment(oedema, bscans=[1], previous=first), [point])
    for result in (rest, octlayers.segment(oedema, prior="joint")):
        assert (result.fluid_mask() != mask).sum() < 0.05 * (mask > 0).sum()


def test_a_model_without_fluid_gives_a_result_without(small):
    assert octlayers.segment(small.scan, "gaussian", bscans=[2]).fluid is None


def test_the_abnormality_allows_for_an_unknown_scale(data):
    picture = octlayers.read(data / "cirrus_healthy" / "train" / "NORMAL1.jpeg")
    spacing = (None, 2000 / picture.data.shape[1], 6000 / picture.data.shape[2])
    bare = octlayers.segment(picture)
    assert bare.abnormality_percentile[0] < 95 and has(bare.notes, Code.ABNORMALITY_OF_PROPORTIONS)
    sized, swollen = bare.restate(spacing), bare.restate((None, 1.3 * spacing[1], spacing[2]))
    assert sized.abnormality_percentile[0] < 95 < swollen.abnormality_percentile[0]
    assert not has(sized.notes, Code.ABNORMALITY_OF_PROPORTIONS)


def test_a_circle_without_a_scale_has_no_abnormality(data):
    circle = octlayers.read(data / "spectralis" / "circle.vol")
    result = octlayers.segment(octlayers.Scan(circle.data[0, :-30], pattern="circle"))
    assert np.isnan(result.abnormality[0]) and has(result.notes, Code.ABNORMALITY_WITHOUT_SCALE)
    scaled = result.restate(circle.spacing_um)
    assert np.isfinite(scaled.abnormality[0])
    assert not has(scaled.notes, Code.ABNORMALITY_WITHOUT_SCALE)
