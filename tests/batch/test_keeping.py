"""A user's work outlives whatever happens to a study, and no row shows numbers that are not its."""

import json
import os
import re
import shutil
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from studies import MODEL, OTHER_MODEL, SPACING, Site

import octlayers
from octlayers import Cancelled, InputError
from octlayers.batch import worker
from octlayers.cli import main

CENTRE = "total centre um"


def test_a_replaced_source_gets_new_numbers_and_its_work_is_set_aside(site):
    site.correct("a")
    corrected, status = site.result("a").read_bytes(), site.scan("a").stat()
    site.put("a", 1)
    os.utime(site.scan("a"), ns=(status.st_atime_ns, status.st_mtime_ns))
    outcome, rows = site.run(), site.rows()
    assert (rows["a"][CENTRE], rows["a"]["review"]) == (rows["b"][CENTRE], "")
    (item,) = site.set_aside()
    assert (site.output / item["kept_as"]).read_bytes() == corrected
    assert item["kept_as"] in rows["a"]["message"] and item["kept_as"] in outcome.warnings[0]
    site.put("a", 0)
    assert site.run().done == 0 and site.result("a").read_bytes() == corrected
    assert site.rows()["a"]["review"] == "corrected" and site.set_aside() == []


def test_a_kept_result_is_measured_with_the_new_options(site):
    point = site.correct("a")
    result = octlayers.load_segmentation(site.result("a"))  # whose model does not know its error
    result.replace(expected_error_um=np.full(3, 5, np.float32)).save(site.result("a"))
    site.run()
    before = site.rows()["a"]
    site.run(laterality="OS", spacing_um=(None, 2 * SPACING[1], None))
    after = site.rows()["a"]
    assert (after["eye"], after["review"]) == ("OS", "corrected") and "--redo" in after["message"]
    for old, new in (("total all um",) * 2, ("expected_error_um",) * 2):
        assert float(after[new]) == pytest.approx(2 * float(before[old]), rel=0.02)
    site.run()
    assert [site.rows()["a"][name] for name in ("eye", CENTRE)] == ["OD", before[CENTRE]]
    assert octlayers.load_segmentation(site.result("a")).corrections.tolist() == [point]


def test_a_review_is_made_again_only_on_request(site):
    site.decide("a")
    saved = site.result("a").read_bytes()
    assert site.run(OTHER_MODEL).done == 1 and site.result("a").read_bytes() == saved
    assert site.rows()["a"]["review"] == "accept" and "another model" in site.rows()["a"]["message"]
    assert site.run(OTHER_MODEL, redo=True).done == 1
    a, b = site.rows().values()
    assert (a["review"], a["model_checksum"]) == ("", b["model_checksum"])
    assert [item["review"] for item in site.set_aside()] == ["accept"]


def test_an_eye_set_during_the_review_is_kept(site):
    octlayers.load_segmentation(site.result("a")).replace(laterality="OS").save(site.result("a"))
    assert site.run(OTHER_MODEL).done == 1
    assert site.run(OTHER_MODEL, redo=True).done == 1
    assert site.rows()["a"]["eye"] == "OS" and "set by hand" in site.rows()["a"]["message"]


def test_renamed_and_swapped_scans_keep_their_work(site):
    site.decide("a", "reject")
    site.correct("b")
    site.type_in({("a", "subject"): "first", ("b", "subject"): "second"})
    site.scan("a").rename(site.scan("c"))
    site.scan("b").rename(site.scan("a"))
    outcome = site.run()
    assert (outcome.done, outcome.warnings, site.set_aside()) == (0, [], [])
    assert {name: (row["review"], row["subject"]) for name, row in site.rows().items()} == {
        "a": ("corrected", "second"),
        "c": ("reject", "first"),
    }
    assert "set aside" not in site.rows()["a"]["message"] and not site.result("b").exists()


def test_a_removed_scan_is_set_aside_and_named(site):
    site.decide("a")
    site.scan("a").unlink()
    (warning,) = site.run().warnings
    assert list(site.rows()) == ["b"] and "a.npz: Your work is set aside" in warning


@pytest.mark.parametrize("known", [True, False])
def test_a_damaged_corrected_result_is_never_segmented_over(site, known):
    site.correct("a")
    if known:
        site.run()
    sound = site.result("a").read_bytes()
    damaged = sound[:3000] + bytes([sound[3000] ^ 1]) + sound[3001:]
    site.result("a").write_bytes(damaged)
    if known:
        ((_, cause),) = site.run().failures
        assert "holds your work" in cause and site.result("a").read_bytes() == damaged
        assert (site.rows()["a"]["review"], site.rows()["a"][CENTRE]) == ("corrected", "")
    assert site.run(redo=known).done == 1
    assert (site.output / site.set_aside()[0]["kept_as"]).read_bytes() == damaged


def test_a_result_that_cannot_be_opened_stays(site, monkeypatch):
    site.correct("a")
    saved, real = site.result("a").read_bytes(), type(site.output).open

    def refusing(path, *arguments, **options):
        if path == site.result("a"):
            raise PermissionError(13, "Permission denied")
        return real(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(type(site.output), "open", refusing)
        assert "Permission denied" in site.run(OTHER_MODEL).failures[0][1]
    assert site.run(OTHER_MODEL).done == 0 and site.result("a").read_bytes() == saved


@pytest.mark.parametrize("loss", ["one record", "all records"])
def test_a_review_outlives_its_record(site, loss):
    site.type_in({("a", "subject"): "first"})
    site.decide("a")
    titles = list(site.rows()["a"])
    if loss == "all records":
        shutil.rmtree(site.output / "records")
    else:
        site.study.record_path(site.rows()["a"]["key"]).write_text('{"row"')
    site.run()
    row = site.rows()["a"]
    assert (row["review"], row["subject"], list(row)) == ("accept", "first", titles)


def test_a_review_does_not_pass_to_a_result_put_in_its_place(site):
    site.decide("a")
    octlayers.segment(octlayers.read(site.scan("a")), OTHER_MODEL).save(site.result("a"))
    site.run(OTHER_MODEL)
    assert site.rows()["a"]["review"] == "" and site.set_aside()[0]["review"] == "accept"


def test_a_stopped_run_shows_no_old_numbers(site, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    site.put("a", 2)
    monkeypatch.setattr(worker, "segment", stop)
    with pytest.raises(KeyboardInterrupt):
        site.run()
    a, b = site.rows().values()
    assert (a["status"], a[CENTRE], b["status"]) == ("waiting", "", "ok")


def test_a_correction_made_while_its_scan_is_segmented_wins(site, monkeypatch):
    def segment_slowly(*arguments, **options):
        if not octlayers.load_segmentation(site.result("a")).edited:
            site.correct("a")
        return octlayers.segment(*arguments, **options)

    site.scan("b").unlink()
    monkeypatch.setattr(worker, "segment", segment_slowly)
    assert site.run(OTHER_MODEL).done == 0 and site.rows()["a"]["corrections"] == "1"


def test_two_reviewers_of_one_scan_both_keep_their_points(site):
    key, seen = site.rows()["a"]["key"], octlayers.load_segmentation(site.result("a"))
    mine = octlayers.correct(octlayers.read(site.scan("a")), seen, [(0, 0, 40, 30)])
    theirs = site.correct("a")
    with pytest.raises(InputError, match="changed since you opened"):
        site.study.decide(key, "accept", seen)
    with pytest.raises(InputError, match="Your version is saved as") as refusal:
        site.study.save_result(key, mine, seen)
    aside = site.output / str(refusal.value).split()[-1].rstrip(".")
    np.testing.assert_array_equal(octlayers.load_segmentation(aside).corrections, mine.corrections)
    assert octlayers.load_segmentation(site.result("a")).corrections.tolist() == [theirs]


def test_a_second_run_is_refused_while_the_first_goes_on(site):
    def try_another(_):
        with pytest.raises(InputError, match="another batch is running"):
            site.run()
        raise Cancelled

    with pytest.raises(Cancelled):
        site.run(OTHER_MODEL, progress=try_another)
    assert site.run().failures == []


def test_a_lock_that_a_killed_process_left_empty_is_taken_over(site):
    site.study.record_path(site.rows()["a"]["key"]).with_suffix(".lock").touch()
    site.decide("a")
    assert site.rows()["a"]["review"] == "accept"


def test_a_worker_of_an_earlier_run_writes_nothing(site, monkeypatch):
    def overtaken(*arguments, **options):
        site.study.begin_run(site.source, False)
        return octlayers.segment(*arguments, **options)

    saved = site.result("a").read_bytes()
    monkeypatch.setattr(worker, "segment", overtaken)
    with pytest.raises(InputError, match="taken over"):
        site.run(OTHER_MODEL)
    assert site.result("a").read_bytes() == saved


def test_two_processes_leave_all_forty_reviews(tmp_path):
    site = Site(tmp_path, "")
    for number in range(40):
        site.put(str(number), number % 2)
    site.run()
    code = """
import sys
from octlayers.batch import Study
study = Study(sys.argv[1])
print(flush=True)
sys.stdin.readline()
for key in study.keys()[int(sys.argv[2]) :: 2]:
    study.decide(key, sys.argv[3])
"""
    reviewers = [
        subprocess.Popen(
            [sys.executable, "-c", code, site.output, str(start), decision],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        for start, decision in enumerate(("accept", "reject"))
    ]
    for reviewer in reviewers:
        reviewer.stdout.readline()
    for reviewer in reviewers:
        reviewer.stdin.close()
        reviewer.stdout.close()
    assert [reviewer.wait(200) for reviewer in reviewers] == [0, 0]
    assert [row["review"] for row in site.rows().values()] == ["accept", "reject"] * 20


def test_a_mix_of_edges_is_named_once(site):
    for name, edge in zip("ab", ("rpe", "iz"), strict=True):
        result = octlayers.load_segmentation(site.result(name))
        result.replace(settings={**result.settings, "os_rpe": edge}).save(site.result(name))
    (warning,) = site.run().warnings
    assert "--model macula-rpe or --model macula-iz" in warning
    assert [row["os_rpe_edge"] for row in site.rows().values()] == ["rpe", "iz"]


@pytest.mark.parametrize("reviewed", ["a", "b", "ab"])
def test_the_advice_on_a_mix_of_edges_ends_it(small, tmp_path, reviewed):
    site = Site(tmp_path, "")
    site.source.mkdir()
    for bscan, (name, edge) in enumerate({"a": "rpe", "b": "iz"}.items()):
        np.savez(site.scan(name), volume=small.scan.data[bscan], spacing_um=small.scan.spacing_um)
        result = octlayers.segment(octlayers.read(site.scan(name)), f"macula-{edge}")
        if name in reviewed:
            result = result.replace(laterality="OS")
        result.replace(model_checksum="of an earlier release").save(site.result(name))
    warnings = " ".join(site.run("macula-iz" if reviewed == "a" else "macula-rpe").warnings)
    model, redo = re.search(r"again with --model (macula-\w+)( --redo)?", warnings).groups()
    assert bool(redo) == (reviewed == "ab")
    assert not any("two edges" in text for text in site.run(model, redo=bool(redo)).warnings)
    assert {row["os_rpe_edge"] for row in site.rows().values()} == {model.removeprefix("macula-")}


@pytest.mark.parametrize("where", ["in place", "on the shelf"])
def test_a_result_that_does_not_fit_in_memory_is_not_taken_for_damaged(site, monkeypatch, where):
    site.correct("a")
    saved = site.result("a").read_bytes()
    if where == "on the shelf":
        site.scan("a").rename(site.scan("a").with_suffix(".txt"))
        site.run()
        site.scan("a").with_suffix(".txt").rename(site.scan("a"))
    with monkeypatch.context() as patch:
        patch.setattr("octlayers.core.result_file.read", Mock(side_effect=MemoryError))
        ((_, cause),) = site.run(redo=True).failures
    assert "memory" in cause
    assert site.run().done == 0 and site.result("a").read_bytes() == saved


def test_a_newer_study_and_a_users_own_files_are_left(tmp_path, capsys):
    site = Site(tmp_path, "a")
    site.output.mkdir()
    for name in ("study.json", "report.html", "summary.csv"):
        (site.output / name).write_text(f"my {name}")
    assert len(site.run().warnings) == 3
    kept = {path.read_text() for path in (site.output / "set-aside").iterdir()}
    assert kept == {"my study.json", "my report.html", "my summary.csv"}
    (site.output / "study.json").write_text(json.dumps({"format_version": 99, "source": "."}))
    assert main(["batch", str(site.source), "-o", str(site.output), "--model", str(MODEL)]) == 2
    assert "newer release" in capsys.readouterr().err
