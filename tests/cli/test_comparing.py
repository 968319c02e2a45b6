import pytest
from studies import summary
from visits import inner_nasal_thinning, line, ring, visit

from octlayers.cli import main


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    visit().save("Doe_a.npz")
    visit(shift=(300, 0)).save("Doe_b.npz")
    visit(shift=(0, 267), change=inner_nasal_thinning).save("Doe_c.npz")
    return ["compare", "Doe_a.npz", "Doe_b.npz", "Doe_c.npz"]


def test_each_visit_is_compared_with_the_first(files, tmp_path, capsys):
    names = ["--visits", "start", "=6 $months$", "year"]
    assert main([*files, *names, "-o", "change.csv", "-o", "change.pdf"]) == 0
    assert "year less start" in capsys.readouterr().out
    rows = [row for row in summary(tmp_path, "change.csv") if row["sector"] == "inner nasal"]
    totals = [row for row in rows if row["layer"] == "total"]
    assert [(row["visit"], row["beyond_noise"]) for row in totals] == [
        ("'=6 $months$", "0"),
        ("year", "1"),
    ]
    assert float(totals[1]["change"]) == pytest.approx(-8, abs=1.5)
    assert list(rows[0])[:11] == [
        "visit", "baseline", "layer", "sector", "unit", "before", "after", "change", "interval",
        "beyond_noise", "coverage",
    ]  # fmt: skip
    assert b"/Count 3" in (tmp_path / "change.pdf").read_bytes()
    assert "Doe" not in (tmp_path / "change.csv").read_text("utf-8")


@pytest.mark.parametrize(("pattern", "name"), [(ring, "change.png"), (line, "change.pdf")])
def test_circles_and_lines_are_drawn_and_an_untouched_output_is_replaced(pattern, name, tmp_path):
    for number in "12":
        visit(pattern()).save(tmp_path / f"{number}.npz")
    command = ["compare", *(str(tmp_path / one) for one in ("1.npz", "2.npz")), "-o"]
    for _ in range(2):
        assert main([*command, str(tmp_path / name)]) == 0


def test_the_shift_can_be_given(files, capsys):
    assert main([*files[:3], "--shift", "-600", "0", "--rotation", "1,5"]) == 0
    told = capsys.readouterr()
    assert "−600 µm in x" in told.out and "+1.5°" in told.out and "Warning: These may" in told.out


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["-o", "own.csv"], "--force"),
        (["-o", "Doe_a.npz", "--force"], "one of the inputs"),
        (["-o", "change.docx"], "extension"),
        (["--visits", "a", "a", "b"], "3 different names"),
        (["--shift", "1", "2"], "two visits"),
        (["left.npz"], "Doe_a.npz and left.npz: The first visit is of an OD"),
    ],
)
def test_bad_input_gets_one_line(files, tmp_path, capsys, more, cause):
    (tmp_path / "own.csv").write_text("mine")
    visit(laterality="OS").save("left.npz")
    assert main([*files, *more]) == 2
    assert cause in capsys.readouterr().err and (tmp_path / "own.csv").read_text() == "mine"
