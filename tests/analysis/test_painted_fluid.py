"""Paint on the fluid is an edit: it changes the amounts, and nothing loses it."""

import csv

import numpy as np
import pytest

import octlayers
from octlayers.analysis import quality
from octlayers.cli import main
from octlayers.figures import wording
from octlayers.io.outputs.guard import loss

BOX = np.s_[2, 70:80, 60:100]


@pytest.fixture(scope="module")
def painted(result):
    mask = result.fluid_mask()
    mask[BOX] = 2
    return result.with_fluid_mask(mask)


def test_paint_adds_its_own_volume(result, painted):
    before, after = (octlayers.measure(one).fluid.volume_nl[1, 0] for one in (result, painted))
    added = (result.fluid_mask()[BOX] != 2).sum() * np.prod(result.spacing_um) * 1e-6
    assert after - before == pytest.approx(added, rel=0.05)
    assert (painted.fluid_probability(2)[1][BOX[1:]] == 1).all()
    assert list(painted.edits.painted) == [2] and not result.edited
    assert (quality.en_face(painted, "subretinal fluid")[0][2, 60:100] >= 10 * result.row_um).all()


def test_putting_the_networks_mask_back_leaves_no_edit(small, result, painted):
    assert not painted.with_fluid_mask(result.fluid_mask(2), 2).edited
    assert not octlayers.reset_bscan(small.scan, painted, 2).edited


def test_paint_survives_saving_correcting_and_segmenting(small, painted, tmp_path):
    painted.save(tmp_path / "eye.npz")
    kept = octlayers.load_segmentation(tmp_path / "eye.npz")
    kept = octlayers.correct(small.scan, kept, [(2, 0, 80, float(kept.boundaries[2, 0, 80]) + 3)])
    kept = octlayers.remove_corrections(small.scan, kept, [0])
    for bscans in (None, [2], [0]):
        again = octlayers.segment(small.scan, bscans=bscans, previous=kept)
        assert again.edits == painted.edits and (again.fluid_mask()[BOX] == 2).all()


def test_nothing_drops_paint_unasked(small, result, painted, tmp_path):
    painted.save(tmp_path / "eye.npz")
    assert "painted fluid" in loss(tmp_path / "eye.npz", result)
    assert loss(tmp_path / "eye.npz", painted) is None
    with pytest.raises(octlayers.InputError, match="painted fluid"):
        octlayers.segment(small.scan, "gaussian", previous=painted)


def test_bad_paint_is_refused_or_told_of(result):
    mask = result.fluid_mask(1)
    with pytest.raises(octlayers.InputError, match="shape"):
        result.with_fluid_mask(mask)
    with pytest.raises(octlayers.InputError, match="2 subretinal"):
        result.with_fluid_mask(mask + 3, 1)
    gap = result.bscan_values(1)["boundaries"]
    gap[:, :20], mask[90, :40] = np.nan, 1
    with pytest.warns(UserWarning, match="left out"):
        partly = result.with_bscans({1: {"boundaries": gap}}).with_fluid_mask(mask, 1)
    assert partly.fluid_mask(1)[90, :40].tolist() == [0] * 20 + [1] * 20


def test_the_table_and_the_terminal_have_the_fluid(painted, tmp_path, capsys):
    painted.save(path := tmp_path / "eye.npz")
    assert main(["measure", str(path), "-o", str(tmp_path / "a.csv")]) == 0
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        *others, last = csv.DictReader(file)
    volume = octlayers.measure(painted).fluid.volume_nl[1, 0]
    assert float(last["subretinal_fluid_nl"]) == pytest.approx(volume, rel=1e-3)
    assert {row["subretinal_fluid_nl"] for row in others} == {""}
    assert "1 mm circle" in capsys.readouterr().out


def test_a_result_without_fluid_says_so_and_gives_no_zero(result):
    measured = octlayers.measure(bare := result.replace(fluid=None))
    assert "does not look for fluid" in wording.findings(measured)[0]
    assert np.isnan(measured.rows()[-1]["intraretinal_fluid_nl"])
    assert not set(quality.FLUID_MAPS) & set(quality.map_names(bare))
