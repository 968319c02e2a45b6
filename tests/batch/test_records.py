"""Records as other programs see them, and as each format stored them."""

import json
import shutil

import pytest
from studies import FIXTURES, OTHER_MODEL, summary

from octlayers.batch import Study, run_batch
from octlayers.batch.records import layout, shelf
from octlayers.core.notes import Code


def test_a_program_can_change_a_record_and_store_it(site):
    site.run(thickness_maps=True)
    study, key = site.study, site.rows()["a"]["key"]
    record = json.loads(json.dumps(study.record(key)))
    assert record["row"]["total centre um"] == float(site.rows()["a"]["total centre um"])
    assert study.shown_row(record)["message"] == site.rows()["a"]["message"]
    record["row"] |= {"review": "reject", "message": "Blinked."}
    record["own"]["note"] = "x"
    study.store(record | {"mine": [1]})
    study.write_summary(study.keys())
    row = site.rows()["a"]
    assert (row["review"], row["message"], row["note"]) == ("reject", "Blinked.", "x")
    assert [one.get("mine") for one in study.records(study.keys())] == [[1], None]
    assert study.map_path(record).exists()
    study.remove_derived(record)
    assert not study.map_path(record).exists() and not study.preview_path(key).exists()


def test_a_stored_record_keeps_the_codes_of_its_notes(site):
    site.decide("a")
    site.run(OTHER_MODEL)
    key = site.rows()["a"]["key"]
    record = site.study.load(key)
    assert record.kept[0].code is Code.KEPT_OTHER_MODEL
    assert Code.SIDE_UNSTATED in [note.code for note in record.row.notes]
    site.study.store(site.study.record(key))
    assert layout.as_stored(site.study.load(key)) == layout.as_stored(record)


@pytest.mark.parametrize("version", [1, 2])
def test_every_cell_of_an_earlier_formats_record_is_still_there(tmp_path, version):
    study = Study(shutil.copytree(FIXTURES / f"batch_v{version}" / "out", tmp_path / "out"))
    for key in study.stored_keys():
        stored = json.loads(study.record_path(key).read_text("utf-8"))
        study.store(study.record(key))
        now = study.record(key)
        assert now["row"].items() >= stored.pop("row").items()
        stored.pop("checked", None)
        assert {name: now[name] for name in stored} == stored
    assert study.details()["format_version"] == layout.VERSION


def test_a_study_of_format_version_3_resumes(tmp_path):
    """One scan has a hand-set eye and a typed cell. A reviewed one has left the folder."""
    batch = shutil.copytree(FIXTURES / "batch_v3", tmp_path / "batch")
    shutil.copytree(FIXTURES / "batch_v1" / "scans", batch / "scans")
    (batch / "scans" / "fovea.npz").unlink()
    study = Study(batch / "out")
    (item,) = shelf.contents(study)
    assert item.record.row.review == "accept"
    study.summary.write_text(study.summary.read_text("utf-8").replace("blinked", ""), "utf-8")
    assert run_batch(batch / "scans", study.folder, "gaussian").done == 0
    assert [(row["review"], row["eye"], row["note"]) for row in summary(study.folder)] == [
        ("accept", "OD", ""),
        ("", "OS", ""),
    ]
