import zipfile

import numpy as np
import pytest
from studies import MODEL, SPACING, Site, pixels

from octlayers import InputError
from octlayers.batch.discovery import Entry
from octlayers.batch.manifest import read_manifest
from octlayers.cli import main


@pytest.fixture
def read(tmp_path):
    """Reads a manifest's text against a few scans, and gives their rows by name."""
    names = ("P1/eye.vol", "P2/eye.vol", "Zoë.vol", "ID9_Macular Cube 512x128_OD_z.img")
    entries = [Entry(type(tmp_path)(name)) for name in names]
    entries += [Entry(type(tmp_path)("two.e2e"), series) for series in (0, 1)]

    def read(text, encoding="utf-8"):
        (tmp_path / "study.csv").write_bytes(text.encode(encoding))
        rows, warnings = read_manifest(tmp_path / "study.csv", tmp_path / "scans", entries)
        return {entry.name: row for entry, row in rows.items()}, warnings

    return read


def test_each_scan_gets_its_own_options_and_columns(tmp_path, caplog):
    site = Site(tmp_path, "ab")
    np.save(site.source / "c.npy", pixels(0)[:, ::-1])
    (tmp_path / "study.csv").write_text(
        "File;Eye;Spacing (µm);Orientation;Subject;Status\n"
        "a.npz;left;;superior;007;new\n"
        "c.npy;R;1000 3,87 112,5;flip;008;\n"
        "gone.vol;OD;;;009;\n",
        "utf-8",
    )
    command = ["batch", site.source, "-o", site.output, "--model", MODEL]
    assert main([*map(str, command), "--manifest", str(tmp_path / "study.csv")]) == 0
    a, b, c = site.rows().values()
    assert (a["eye"], a["Subject"], a["manifest Status"], a["status"]) == ("OS", "007", "new", "ok")
    assert a["total inner superior um"] == c["total inner inferior um"] and c["eye"] == "OD"
    assert "the eye is OD, but OS was given" in a["message"] and "no row" in b["message"]
    for text in ("a.npz: Conflict", "line 4 (gone.vol) matches no scan", "b.npz: The manifest has"):
        assert text in caplog.text
    assert "had a manifest" in site.run().warnings[0]


def test_a_conflict_is_named_on_every_run_and_only_where_there_is_one(site):
    site.put("b", 1, "OS")
    for _ in range(2):
        (warning,) = site.run(laterality="OD", spacing_um=SPACING).warnings
        assert warning.startswith("b.npz: Conflict") and "is OS, but OD" in warning
        assert ["Conflict" in row["message"] for row in site.rows().values()] == [False, True]
    assert "axial spacing is 3.87 µm" in site.run(spacing_um=(None, 3, None)).warnings[0]


def test_the_first_bscan_can_be_given(site):
    before = site.rows()["a"]
    command = ["batch", site.source, "-o", site.output, "--model", MODEL]
    assert main([*map(str, command), "--first-bscan", "superior"]) == 0
    assert site.rows()["a"]["total inner superior um"] == before["total inner inferior um"]


def test_a_manifests_column_overwrites_nothing_that_was_typed(site, tmp_path):
    site.type_in({("a", "group"): "case"})
    (tmp_path / "study.csv").write_text("file,group\na,control\nb,control\n")
    site.run(manifest=tmp_path / "study.csv")
    site.type_in({("b", "group"): "unsure"})
    site.run(manifest=tmp_path / "study.csv")
    assert [(row["group"], row["group (typed)"]) for row in site.rows().values()] == [
        ("control", "case"),
        ("control", "unsure"),
    ]


@pytest.mark.parametrize(
    "name", ["P1/eye.vol", r"p1\EYE.VOL", "./P1/eye", "scans/P1/eye.vol", r"D:\scans\P1\eye.vol"]
)
def test_a_scan_is_found_as_people_name_it(read, name):
    assert list(read(f"file\n{name}\n")[0]) == ["P1/eye.vol"]


@pytest.mark.parametrize(
    "text",
    [
        "file,spacing\nZoë,120 x 3.87 x 11.3 µm",
        'file,spacing_um\nZoë,"120, 3.87, 11.3"',
        "file;B-scan spacing;Axial spacing (um);lateral_spacing_um\nZoe\u0308;120;3,870;11,3 µm",
    ],
)
def test_a_spacing_is_read_as_people_write_it(read, text):
    assert read(text)[0]["Zoë.vol"].options == {"spacing_um": [120, 3.87, 11.3]}


def test_a_stray_byte_spoils_no_other_letter(read):
    text = "file,group\nZoë,Müller\nP1/eye,".encode().decode("latin-1") + "é"
    assert [row.columns["group"] for row in read(text, "latin-1")[0].values()] == ["Müller", "é"]


def test_series_doubtful_names_and_code_pages(read):
    rows, warnings = read(
        "file,series,eye,axes\ntwo.e2e,1,OS,2 0 1\neye.vol,,OD,\nZoë.vol,,n/a,\n"
        "ID8_Macular Cube 512x128_OS_z.img,,OS,\n",
        "cp1252",
    )
    assert {name: row.options for name, row in rows.items()} == {
        "two.e2e (series 1)": {"laterality": "OS", "axes": [2, 0, 1]},
        "Zoë.vol": {},
    }
    assert "cp1252" in warnings[0] and "matches 2 scans" in warnings[1]
    assert "matches no scan" in warnings[2] and "ID8" not in warnings[2]


@pytest.mark.parametrize("title", ["Eye", "Side", "OD/OS", "Eye (R/L)", "RE/LE", "Scanned eye"])
def test_the_eye_is_read_under_its_usual_titles_and_spellings(read, title):
    rows, warnings = read(f"file,{title}\nP1/eye,RE\nP2/eye,le\nZoë,\n")
    assert [row.options.get("laterality") for row in rows.values()] == ["OD", "OS", None]
    if title != "Eye":
        assert rows["P1/eye.vol"].columns == {title: "RE"}
        assert warnings == [f"study.csv: its column {title!r} is taken as each scan's eye."]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Study eye", "OS"),
        ("Study eye", "yes"),
        ("Fellow", "left"),
        ("Side", "nasal"),
        ("Side,OD/OS", "R,OS"),
    ],
)
def test_a_column_that_may_not_be_the_scans_eye_sets_none_and_is_told(read, titles, cells):
    rows, warnings = read(f"file,{titles}\nZoë,{cells}\n")
    assert rows["Zoë.vol"].options == {}
    for title, warning in zip(titles.split(","), warnings, strict=True):
        assert f"{title!r} is copied, but does not set the eye. If it names" in warning


def test_the_column_eye_wins_and_may_be_repeated_in_another_spelling(read):
    rows, (warning,) = read("file,Side,eye,laterality\nZoë,L,OD,right\n")
    assert rows["Zoë.vol"].options == {"laterality": "OD"} and "'Side' is copied" in warning


def test_a_workbook_is_named_as_one(tmp_path, capsys):
    site = Site(tmp_path, "a")
    with zipfile.ZipFile(tmp_path / "study.xlsx", "w") as book:  # as every .xlsx is
        book.writestr("xl/workbook.xml", "<workbook/>")
    command = ["batch", site.source, "-o", site.output, "--manifest", tmp_path / "study.xlsx"]
    assert main([*map(str, command), "--model", str(MODEL)]) == 2
    assert "workbook, not a CSV file. Save its sheet as CSV UTF-8" in capsys.readouterr().err


def test_signed_numbers_come_out_as_they_went_in_and_formulas_stay_text(tmp_path):
    site = Site(tmp_path, "a")
    numbers, formulas = ["+2.25", "-0,50", "+.5", "+1e-3", "+5%"], ["+2+3", "-A1", "=1", "+1|x"]
    cells = [*numbers, *formulas]
    titles = [f"c{place}" for place in range(len(cells))]
    (tmp_path / "study.csv").write_text(f"file;{';'.join(titles)}\na;{';'.join(cells)}\n")
    site.run(manifest=tmp_path / "study.csv")
    assert list(map(site.rows()["a"].get, titles)) == [*numbers, *(f"'{f}" for f in formulas)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("subject\n1", "no header row"),
        ("file\nnone.vol", "none of its rows"),
        ("file,eye\nZoë,both", "line 2: The laterality"),
        ("file,eye\nZoë,OD\nZoë.vol,OS", "lines 2 and 3"),
        ("file,eye,laterality\nZoë,OD,OS", "disagree"),
        ("file,axial spacing\nZoë,0.00387", "give 3.87"),
        ('file,bscan spacing\nZoë,"1,260"', "ambiguous"),
        ("file,orientation\nZoë,up", "orientation 'up'"),
        ("file,orientation,first_bscan\nZoë,superior,inferior", "two different"),
    ],
)
def test_a_bad_manifest_is_refused(read, text, cause):
    with pytest.raises(InputError, match=rf"study\.csv: .*{cause}"):
        read(text)
