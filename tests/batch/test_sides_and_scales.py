"""Sides and scales on their way through segmenting again, exports and batches."""

import shutil
from pathlib import Path
from unittest.mock import Mock

import builders
import numpy as np
import pytest
from studies import FIXTURES, MODEL, OTHER_MODEL, SPACING, pixels, summary

import octlayers
from octlayers import InputError
from octlayers.batch import Study, run_batch
from octlayers.batch.discovery import Entry
from octlayers.batch.records.record import Record
from octlayers.batch.report import previews
from octlayers.batch.rows.description import describe
from octlayers.cli import main
from octlayers.core.errors import InputWarning
from octlayers.training.phantom import phantom


def test_the_first_ascan_reaches_plain_and_kept_results(site, tmp_path):
    site.correct("b")
    site.run()
    before = site.rows()
    assert all("first A-scan was taken" in row["message"] for row in before.values())
    (tmp_path / "study.csv").write_text("file,first_ascan\na,nasal\nb,right\n")
    assert site.run(first_bscan="inferior", manifest=tmp_path / "study.csv").done == 1
    for name, row in site.rows().items():
        assert row["total inner nasal um"] == before[name]["total inner temporal um"]
        assert "was taken" not in row["message"] and "by hand" not in row["message"]
    site.run()
    assert site.rows() == before


def test_a_side_set_by_hand_outlasts_new_options_and_a_new_model(site):
    path = site.result("a")
    octlayers.load_segmentation(path).with_sides(first_ascan="right").save(path)
    site.run(first_bscan="superior")
    assert site.run("gaussian", first_bscan="superior", redo=True).done == 2
    result = octlayers.load_segmentation(path)
    assert (result.first_bscan, result.first_ascan) == ("superior", "right")
    assert "first A-scan was set by hand" in site.rows()["a"]["message"]


@pytest.mark.parametrize("redo", [False, True])
def test_a_new_option_overrules_what_was_set_by_hand_and_says_so(site, redo):
    path = site.result("a")
    octlayers.load_segmentation(path).restate((None, 4.2, None), "OS").save(path)
    warnings = site.run(OTHER_MODEL, laterality="OD", redo=redo).warnings
    assert "a.npz: The eye is now OD. It had been set to OS by hand." in warnings
    result = octlayers.load_segmentation(path)
    assert (result.laterality, result.edits.facts) == ("OD", {"axial_um": 4.2})
    assert "The spacing was set by hand" in site.rows()["a"]["message"]


@pytest.mark.filterwarnings("error::octlayers.core.errors.InputWarning")
def test_a_dropped_option_lapses_but_a_hand_set_spacing_stays(site):
    site.run(laterality="OS", spacing_um=(900, None, None))
    path = site.result("a")
    octlayers.load_segmentation(path).restate((None, 4.2, None)).save(path)
    for options in ({}, {"model": OTHER_MODEL, "redo": True}):
        assert site.run(**options).failures == []
        result = octlayers.load_segmentation(path)
        assert (result.laterality, result.spacing_um) == ("OD", (SPACING[0], 4.2, SPACING[2]))
        assert result.edits.facts == {"axial_um": 4.2}


def test_the_batchs_own_options_protect_nothing(site):
    site.decide("a")
    site.run(laterality="OS", spacing_um=(None, 4.2, None), first_bscan="superior")
    assert not any(octlayers.load_segmentation(site.result(name)).edits for name in "ab")
    site.type_in({("a", "review"): ""})
    assert site.run(OTHER_MODEL).done == 2 and site.set_aside() == []


def test_a_hand_set_eye_outlives_its_record(site):
    octlayers.load_segmentation(site.result("a")).replace(laterality="OS").save(site.result("a"))
    shutil.rmtree(site.output / "records")
    assert site.run(OTHER_MODEL).done == 1 and site.rows()["a"]["eye"] == "OS"


def test_options_of_a_run_that_was_killed_are_not_taken_for_edits(site, monkeypatch):
    site.decide("a")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(previews, "update", Mock(side_effect=KeyboardInterrupt))
        site.run(laterality="OS")
    assert octlayers.load_segmentation(site.result("a")).laterality == "OS"
    site.run()
    assert site.rows()["a"]["eye"] == "OD" and "by hand" not in site.rows()["a"]["message"]


def test_an_inferred_side_stays_inferred_and_a_given_one_wins(tmp_path):
    builders.topcon(tmp_path / "a.fds", pixels(0))
    scan = octlayers.read(tmp_path / "a.fds")
    first = octlayers.segment(scan, MODEL)
    assert octlayers.segment(scan, MODEL, previous=first).fitted_geometry.sides == "inferred"
    mirrored = first.with_sides(first_ascan="right")
    assert octlayers.segment(scan, MODEL, previous=mirrored).first_ascan == "right"
    with pytest.warns(InputWarning, match="stays right"):
        octlayers.segment(scan.replace(first_ascan="left"), MODEL, previous=mirrored)
    given = octlayers.read(tmp_path / "a.fds", first_ascan="left")
    assert octlayers.segment(given, MODEL, previous=mirrored).first_ascan == "left"


@pytest.mark.parametrize("layout", ["raster", "radial"])
def test_a_kept_result_without_a_geometry_gets_that_of_its_file(tmp_path, layout):
    (tmp_path / "in").mkdir()
    ends = builders.raster(4, 6000, 1000, 90) if layout == "raster" else builders.star(4, 6000)
    builders.dicom(tmp_path / "in" / "a.dcm", pixels(0)[[0, 1, 2, 1]], ends=ends)
    scan, path = octlayers.read(tmp_path / "in" / "a.dcm"), tmp_path / "out/results/a.dcm.npz"
    run_batch(tmp_path / "in", tmp_path / "out", MODEL)
    as_released = {"geometry": None, "first_bscan": None, "pattern": "raster", "fovea": (1.0, 20.0)}
    octlayers.load_segmentation(path).replace(**as_released).save(path)
    assert run_batch(tmp_path / "in", tmp_path / "out", MODEL).skipped == 1
    kept = octlayers.load_segmentation(path)
    assert kept.fitted_geometry == scan.geometry and kept.fovea == (1, 20)


def test_a_spacing_that_the_retina_contradicts_comes_back_only_from_the_user(tmp_path):
    (tmp_path / "in").mkdir()
    source, output = tmp_path / "in" / "a.npz", tmp_path / "out"
    volume = np.pad(phantom(2, (2, 208, 512)).scan.data, ((0, 0), (120, 168), (0, 0)), "edge")
    np.savez(source, volume=volume, spacing_um=(500, 12.3, 3.87), laterality="OD")
    scan, path = octlayers.read(source), output / "results" / "a.npz.npz"

    def row(**options):
        run_batch(source.parent, output, **options)
        return summary(output)[0]

    first = row()
    assert "does not fit" in first["message"] and "by hand" not in first["message"]
    result = octlayers.load_segmentation(path).replace(fovea=(0.5, 250.0))
    result.save(path)
    for name in ("b.npz", "b.eye"):
        octlayers.export(result, tmp_path / name, scan)
        assert np.isnan(octlayers.read(tmp_path / name).spacing_um[1:]).all()
    credulous = result.replace(spacing_um=scan.spacing_um, settings={})
    with pytest.raises(InputError, match="estimated"):
        octlayers.measure(octlayers.segment(scan, previous=credulous))
    assert "check it" in octlayers.measure(result, spacing_um=scan.spacing_um).notes[0]

    assert not row(spacing_um=(600, None, None)).get("total centre um")
    stated = row(spacing_um=(600, 3.87, 12.3))
    assert 150 < float(stated["total centre um"]) < 400 and "by hand" not in stated["message"]
    assert not row().get("total centre um")


def test_commands_name_a_conflict_and_print_no_nan(tmp_path, capsys):
    labelled = str(FIXTURES / "result_v1.npz")
    assert (
        main(["evaluate", labelled, "--model", str(MODEL), "--spacing", "nan", "4.2", "nan"]) == 0
    )
    assert "axial spacing is 3.87 µm, but 4.2 µm" in capsys.readouterr().err
    np.savez(tmp_path / "blank.npz", volume=pixels(0)[0] * 0, spacing_um=SPACING)
    result = str(tmp_path / "a.npz")
    assert (
        main(["segment", str(tmp_path / "blank.npz"), "-o", result]) == main(["info", result]) == 0
    )
    assert capsys.readouterr().out.count("none, as no retina was found") == 2


def test_a_circle_of_an_unknown_eye_is_not_taken_for_a_right_one(tmp_path):
    from_the_right = octlayers.Geometry([(1000, 0)], [(0, 0)], 56, "circle")
    result = octlayers.segment(octlayers.Scan(pixels(0)[1], SPACING), MODEL)
    result = result.replace(pattern="circle", geometry=from_the_right)
    record = Record.of(Entry(Path("a.npy")))
    result.save(tmp_path / record.result)
    describe(Study(tmp_path), record, result)
    temporal = octlayers.measure(result, laterality="OS").thickness_um[-1, 0]
    assert record.row.cells["total circle temporal um"] == pytest.approx(temporal, abs=1e-3)
    assert "taken to start temporal" in record.row.message
