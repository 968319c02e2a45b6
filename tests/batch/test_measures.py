import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from studies import MODEL, OTHER_MODEL, Site

import octlayers
from octlayers import InputError
from octlayers.analysis import quality
from octlayers.analysis.thickness import thickness_map
from octlayers.batch.report import page, previews
from octlayers.cli import main
from octlayers.training.phantom import phantom


def map_file(site, name):
    return site.output / "thickness-maps" / f"{name}.npz.npz"


def assert_current_maps(site, name):
    result = octlayers.load_segmentation(site.result(name))
    with np.load(map_file(site, name)) as maps:
        assert maps["layers"][-1] == "total" and maps["eye"] == result.laterality
        np.testing.assert_allclose(maps["thickness_um"][-1], thickness_map(result, "total"))
        np.testing.assert_allclose(maps["fovea"], octlayers.measure(result).fovea)


def reported(site):
    page = (site.output / "report.html").read_text("utf-8")
    return json.loads(re.search(r'application/json">(.*?)</script>', page, re.S)[1])


def test_maps_are_added_to_a_finished_study_and_follow_its_results(site):
    assert not (site.output / "thickness-maps").exists()
    command = ["batch", str(site.source), "-o", str(site.output), "--model", str(MODEL)]
    saved = site.result("a").stat().st_mtime_ns
    assert main([*command, "--thickness-maps"]) == 0
    assert site.result("a").stat().st_mtime_ns == saved
    assert_current_maps(site, "a")

    untouched = map_file(site, "b").stat().st_mtime_ns
    site.correct("a")
    site.run()
    assert_current_maps(site, "a")
    assert map_file(site, "b").stat().st_mtime_ns == untouched

    site.scan("a").rename(site.scan("c"))
    site.scan("b").write_bytes(b"damaged")
    site.run()
    assert [path.name for path in map_file(site, "c").parent.iterdir()] == ["c.npz.npz"]

    shutil.rmtree(map_file(site, "c").parent)
    site.run()
    assert not map_file(site, "c").exists()


def test_a_review_never_leaves_the_maps_of_the_uncorrected_result(site):
    site.run(thickness_maps=True)
    key, seen = site.rows()["a"]["key"], octlayers.load_segmentation(site.result("a"))
    site.study.save_result(key, seen.replace(fovea=(1, 20)), seen)
    assert not map_file(site, "a").exists()
    site.study.refresh(key)
    assert_current_maps(site, "a")
    site.run()
    assert all(scan[-1] for scan in reported(site))


def test_a_folder_of_the_users_is_not_taken_for_the_maps(site):
    map_file(site, "a").parent.mkdir()
    map_file(site, "a").write_text("mine")
    site.run(OTHER_MODEL)
    with pytest.raises(InputError, match="Move it away"):
        site.run(thickness_maps=True)
    assert map_file(site, "a").read_text() == "mine"


def test_the_papers_index_is_among_the_scans_of_one_model(tmp_path):
    site = Site(tmp_path, "abc")
    site.run()
    results = [octlayers.load_segmentation(site.result(name)) for name in "abc"]

    def column(title):
        return [float(row[title] or "nan") for row in site.rows().values()]

    expected = quality.quality_index(results)
    assert column("paper_shape_term") == pytest.approx(list(map(quality.shape_term, results)), 1e-4)
    assert column("paper_quality_index") == pytest.approx(expected, abs=0.02)
    site.decide("a")
    assert column("paper_quality_index") == pytest.approx(expected, abs=0.02)
    site.run(OTHER_MODEL)
    kept, *others = column("paper_quality_index")
    assert np.isnan(kept) and sum(others) == 2


def test_the_summary_has_the_ganglion_cell_complex_and_the_elevation(small, tmp_path):
    site = Site(tmp_path, "")
    site.source.mkdir()
    np.savez(site.scan("a"), volume=small.scan.data, spacing_um=small.scan.spacing_um)
    site.run("gaussian", laterality="OD", thickness_maps=True)
    row, result = site.rows()["a"], octlayers.load_segmentation(site.result("a"))
    parts = float(row["RNFL all um"]) + float(row["GCL+IPL all um"])
    assert float(row["GCC all um"]) == pytest.approx(parts, abs=0.002)
    elevation = octlayers.measure(result).elevation
    assert float(row["elevation_area_mm2"]) == pytest.approx(elevation.area_mm2, abs=1e-5)
    with np.load(map_file(site, "a")) as maps:
        np.testing.assert_array_equal(maps["elevation_um"], elevation.map_um)


@pytest.fixture
def circle(tmp_path):
    """A study with one circle, 3.5 mm across."""
    site = Site(tmp_path, "")
    site.source.mkdir()
    np.savez(site.scan("a"), volume=phantom(1, (5, 176, 192)).scan.data[0], laterality="OD")

    def run(model, pattern="circle", lateral=57.0):
        site.run(model, pattern=pattern, spacing_um=(None, 3.87, lateral))
        return site.rows()["a"], octlayers.load_segmentation(site.result("a"))

    return site, run


def test_a_kept_circle_is_scored_only_by_a_norm_that_holds(circle):
    site, run = circle
    first, result = run("gaussian")
    norm = octlayers.measure(result).norm
    assert first["RNFL circle all grade"] == norm.grades[-1] == "outside"
    assert float(first["RNFL circle nasal percentile"]) == round(norm.percentiles[2], 3)
    site.decide("a")

    row, result = run("gaussian", lateral=80.0)
    assert not row["abnormality"] and "RNFL circle all grade" not in row
    row, result = run("gaussian", pattern="line")
    assert result.fibre_norm is None and not row["abnormality"]
    row, result = run("gaussian")
    assert float(row["abnormality"]) == pytest.approx(float(first["abnormality"]), abs=0.002)

    row, result = run(MODEL)
    assert not row["abnormality"] and "RNFL circle all grade" not in row
    assert "lacks this run's norm" in row["message"] and "The norm is" not in row["message"]
    assert row["RNFL circle all um"] == first["RNFL circle all um"]


def test_a_kept_circle_without_a_norm_is_not_ranked_among_those_with_one(circle):
    site, run = circle
    _, result = run("gaussian")
    result.replace(fibre_norm=None, model_checksum="earlier").save(site.result("a"))
    site.study.refresh(site.rows()["a"]["key"])
    site.decide("a")
    row, result = run("gaussian")
    assert result.fibre_norm is None and not row["abnormality"]
    assert "lacks this run's norm" in row["message"]


def test_the_report_holds_the_worst_pictures_and_points_to_the_rest(site, monkeypatch):
    monkeypatch.setattr(page, "EMBEDDED", 1)
    site.run()
    (name, *_, (bscan, inside)), (*_, (_, beside)) = reported(site)
    result = octlayers.load_segmentation(site.result(name.removesuffix(".npz")))
    assert bscan == quality.ranked_bscans(result)[0]
    for content in (base64.b64decode(inside.split(",")[1]), (site.output / beside).read_bytes()):
        assert Image.open(io.BytesIO(content)).size == previews.SIZE


def test_a_scan_whose_error_is_unknown_has_its_numbers_and_is_reviewed_first(site):
    for name, error in (("a", 50), ("b", np.nan)):
        result = octlayers.load_segmentation(site.result(name))
        result.replace(expected_error_um=np.full(3, error, np.float32)).save(site.result(name))
    assert site.run().failures == [] and float(site.rows()["b"]["total centre um"]) > 100
    assert [(row["file"], row["status"]) for row in site.study.worst_first()] == [
        ("b.npz", "ok"),
        ("a.npz", "ok"),
    ]


def test_a_picture_shows_nothing_far_from_the_retina(small, result):
    pixels = np.pad(small.scan.data, ((0, 0), (150, 150), (0, 0)))
    slope = np.linspace(-100, 100, pixels.shape[2], dtype=np.float32)
    tilted = result.replace(boundaries=result.boundaries + 150 + slope, rows=pixels.shape[1])
    tilted.boundaries[1] = np.nan
    named = pixels.copy()
    named[:, 60:90, -40:] = 200
    for bscan in (0, 1):
        one, other = (previews.picture(octlayers.Scan(x), tilted, bscan) for x in (pixels, named))
        assert one == other and np.asarray(one).max() > 200
