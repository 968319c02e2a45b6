"""A summary that is put back, renamed in or respelt loses nothing and leaves nothing behind."""

import pytest
from studies import summary


def own_cells(site):
    """Each of the user's columns, as a list."""
    rows = list(site.rows().values())
    titles = list(rows[0])
    own = titles[titles.index("revision") + 1 : titles.index("paper_shape_term")]
    return {title: [row[title] for row in rows] for title in own}


def renamed(site, old, new):
    return {
        name: {new if title == old else title: cell for title, cell in row.items()}
        for name, row in site.rows().items()
    }


def run_with(site, manifest):
    (site.source.parent / "study.csv").write_text(manifest, "utf-8")
    return site.run(manifest=site.source.parent / "study.csv")


@pytest.mark.parametrize("has_revision", [True, False])
def test_an_older_copy_erases_no_column_and_no_cell(site, has_revision):
    site.type_in({("a", "note"): "first"})
    site.run()
    old = site.rows()
    site.type_in({("a", "note"): "second", ("b", "note"): "new", ("a", "grade"): "2"})
    site.run()
    for row in () if has_revision else old.values():
        del row["revision"]
    site.type_in({("b", "age"): "61"}, old)
    warnings = site.run().warnings
    assert own_cells(site) == {"note": ["second", "new"], "grade": ["2", ""], "age": ["", "61"]}
    assert any("older copy" in text and "'grade'" in text for text in warnings)
    assert site.run().warnings == []


def test_a_copy_made_just_after_typing_undoes_nothing(site):
    site.type_in({("a", "note"): "first", ("a", "review"): "accept"})
    copy = site.study.summary.read_bytes()
    site.run()
    site.type_in({("a", "note"): "second"})
    site.decide("a", "reject")
    site.study.summary.write_bytes(copy)
    site.run()
    assert (site.rows()["a"]["note"], site.rows()["a"]["review"]) == ("second", "reject")
    assert [path.read_bytes() for path in (site.output / "set-aside").iterdir()] == [copy]


def test_an_older_copy_brings_back_nothing_that_was_deleted(site):
    site.type_in({("a", "note"): "x", ("a", "grade"): "1"})
    site.run()
    old, rows = site.rows(), site.rows()
    for row in rows.values():
        del row["note"]
    site.type_in({("a", "grade"): ""}, rows)
    site.run()
    site.type_in({}, old)
    assert site.run().warnings == [] and own_cells(site) == {"grade": ["", ""]}


def test_a_cell_typed_in_two_copies_keeps_both_values(site):
    old = site.rows()
    site.type_in({("a", "note"): "mine"})
    site.run()
    site.type_in({("a", "note"): "theirs"}, old)
    (warning,) = site.run().warnings
    assert site.rows()["a"]["note"] == "theirs"
    assert summary(site.output, warning.split()[-1].rstrip(".")) == [
        {"file": "a.npz", "column": "note", "was": "mine", "is": "theirs"}
    ]


def test_a_file_saved_twice_counts_each_edit_once(site):
    site.type_in({("a", "review"): "accept"})
    still_open = site.rows()
    assert site.study.take_edits() == []
    record = site.study.record(still_open["a"]["key"])
    record["row"]["review"] = "reject"
    site.study.store(record)
    site.type_in({("b", "note"): "x"}, still_open)
    assert site.run().warnings == [] and site.rows()["a"]["review"] == "reject"


def test_an_older_copy_does_not_contradict_a_changed_manifest(site):
    run_with(site, "file,group\na,case\nb,case\n")
    old = site.rows()
    run_with(site, "file,group\na,control\nb,case\n")
    site.type_in({}, old)
    assert run_with(site, "file,group\na,control\nb,case\n").warnings == []
    assert own_cells(site) == {"group": ["control", "case"]}


def test_respelt_dates_numbers_and_truths_are_no_edits(site):
    manifest = "file,seen,sphere,treated\na,2024-03-01,+2.25,true\nb,2024-11-25,-0.50,false\n"
    site.type_in({("a", "acuity"): "6/12", ("b", "acuity"): "6/60"})
    run_with(site, manifest)
    before = own_cells(site)
    saved = {
        "seen": ["3/1/2024", "11/25/2024"],
        "sphere": ["2.25", "-0.5"],
        "treated": ["TRUE", "FALSE"],
        "acuity": ["12-Jun", "Jun-60"],
    }
    site.type_in(
        {(name, title): saved[title][place] for title in saved for place, name in enumerate("ab")}
    )
    assert run_with(site, manifest).warnings == [] and own_cells(site) == before


def test_a_date_whose_day_and_month_were_swapped_is_an_edit(site):
    site.type_in(
        {("a", "seen"): "2024-03-01", ("a", "due"): "2024-05-02", ("b", "due"): "2024-06-04"}
    )
    site.run()
    site.type_in({("a", "seen"): "1/3/2024", ("a", "due"): "5/2/2024", ("b", "due"): "6/4/2024"})
    site.run()
    assert own_cells(site) == {"seen": ["1/3/2024", ""], "due": ["2024-05-02", "2024-06-04"]}


@pytest.mark.parametrize("rows", ["a,1\nb,2\n", "a,1\n"])
def test_a_column_renamed_in_the_manifest_goes(site, rows):
    run_with(site, "file,subjcet\na,1\nb,2\n")
    run_with(site, f"file,subject\n{rows}")
    assert list(own_cells(site)) == ["subject"]


@pytest.mark.parametrize("title", ["remark", "Note"])
def test_a_typed_column_can_be_renamed_also_for_rows_that_were_filtered_out(site, title):
    site.type_in({("a", "note"): "x", ("b", "note"): "y"})
    site.run()
    site.type_in({}, {"a": renamed(site, "note", title)["a"]})
    assert site.run().warnings == [] and own_cells(site) == {title: ["x", "y"]}


@pytest.mark.parametrize("title", ["total centre um", "eye", "group"])
def test_a_column_that_the_batch_fills_leaves_no_stale_copy_under_another_title(site, title):
    manifest = "file,group\na,case\nb,control\n"
    run_with(site, manifest)
    before = site.rows()
    site.type_in({}, renamed(site, title, "mine"))
    (warning,) = run_with(site, manifest).warnings
    assert f"{title!r} cannot become 'mine'" in warning and site.rows() == before


def test_without_the_manifest_its_columns_can_be_renamed_and_deleted(site):
    run_with(site, "file,group,age\na,case,\nb,control,61\n")
    site.run()
    rows = renamed(site, "group", "arm")
    for row in rows.values():
        del row["age"]
    site.type_in({}, rows)
    site.run()
    assert own_cells(site) == {"arm": ["case", "control"]}
