"""What people type into summary.csv, and how spreadsheets save it."""

from pathlib import Path

import pytest
from studies import MODEL, OTHER_MODEL, summary

from octlayers.cli import main

SAVED_AS = {
    "as it was": {},
    "semicolons": {"separator": ";"},
    "code page": {"encoding": "cp1252"},
    "capitals": {"spell": str.upper},
    "Unicode text": {"encoding": "utf-16", "separator": "\t"},
}


@pytest.mark.parametrize("next_step", ["run", "review"])
@pytest.mark.parametrize("how", SAVED_AS)
def test_typed_columns_and_reviews_survive(site, how, next_step):
    before = site.rows()
    typed = {("a", "review"): "Rejected", ("a", "NOTE"): "Ödem; 5 µm", ("b", "NOTE"): "-3,5"}
    site.type_in(typed, **SAVED_AS[how])
    said = (
        site.run().warnings
        if next_step == "run"
        else site.study.decide(before["b"]["key"], "accept")
    )
    assert ["cp1252" in text for text in said] == [True] * (how == "code page")
    site.run(OTHER_MODEL)
    a, b = site.rows().values()
    assert (a["review"], a["NOTE"], b["NOTE"]) == ("reject", "Ödem; 5 µm", "-3,5")
    assert a["total centre um"] == before["a"]["total centre um"]
    assert a.keys() - before["a"].keys() <= {"NOTE", *(t for t in a if t.endswith(("um", "mm3")))}
    assert not any(title.isupper() for title in a.keys() - {"NOTE"})


def test_what_a_spreadsheet_changes_unasked_is_no_edit(site):
    site.type_in({("a", "subject"): "007", ("b", "subject"): "Ωμέγα"})
    site.run()
    site.type_in({("a", "subject"): "7"}, encoding="cp1252")
    site.run()
    assert [row["subject"] for row in site.rows().values()] == ["007", "Ωμέγα"]


def test_an_old_copy_saved_later_undoes_no_review(site):
    old = site.rows()
    site.decide("a")
    site.type_in({("b", "review"): "reject"}, old)
    site.run()
    assert [row["review"] for row in site.rows().values()] == ["accept", "reject"]


def test_a_review_and_a_column_can_be_cleared(site):
    site.type_in({("a", "review"): "accept", ("a", "note"): "x", ("a", "empty"): ""})
    site.run()
    rows = site.rows()
    for row in rows.values():
        del row["note"]
    site.type_in({("a", "review"): ""}, rows)
    site.run()
    row = site.rows()["a"]
    assert (row["review"], row["empty"]) == ("", "") and "note" not in row


@pytest.mark.parametrize("change", ["model", "scan"])
def test_a_review_typed_for_an_earlier_result_is_set_aside(site, change):
    old = site.rows()
    if change == "scan":
        site.put("a", 2)
    model = OTHER_MODEL if change == "model" else MODEL
    site.run(model)
    site.type_in({("a", "review"): "accept"}, old)
    typed = (site.output / "summary.csv").read_bytes()
    (warning,) = site.run(model).warnings
    assert site.rows()["a"]["review"] == ""
    assert (site.output / warning.split()[-1].rstrip(".")).read_bytes() == typed


def test_an_unknown_review_moves_to_a_column_of_its_own(site):
    site.type_in({("a", "review"): "ask Kim"})
    assert "review (typed)" in site.run().warnings[0]
    assert (site.rows()["a"]["review"], site.rows()["a"]["review (typed)"]) == ("", "ask Kim")


def test_a_summary_that_is_held_open_is_named(site, monkeypatch, caplog):
    replace = Path.replace

    def held(source, target):
        if Path(target).name == "summary.csv":
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    site.type_in({("a", "note"): "x"})
    site.put("c", 2)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", held)
        assert main(["batch", str(site.source), "-o", str(site.output), "--model", str(MODEL)]) == 1
        assert "OUT OF DATE" in site.decide("a")[0]
    assert caplog.text.count("summary.csv is OUT OF DATE") == 1
    assert len(summary(site.output, "summary.new.csv")) == 3
    assert "c.npz" in (site.output / "report.html").read_text("utf-8")
    assert site.run().warnings == [] and not (site.output / "summary.new.csv").exists()
    assert (site.rows()["a"]["note"], site.rows()["a"]["review"]) == ("x", "accept")
