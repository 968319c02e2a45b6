import json
import re
from pathlib import Path

import pytest
from studies import Site, summary

from octlayers.batch.discovery import Entry
from octlayers.batch.manifest import Row
from octlayers.batch.visits import pairs
from octlayers.batch.visits.schedule import schedule

MANIFEST = """file,subject,eye,visit
c.npz,=S1</script>,OD,baseline
b.npz,=S1</script>,OD,month 6
a.npz,=S1</script>,OD,month 12
d.npz,=S1</script>,OD,Month 12
e.npz,S2,OD,baseline
"""


def scheduled(title, *cells, visits="abc"):
    rows = {
        Entry(Path(f"{line}.npz"), None): Row(
            {}, {"Subject": "S", "visit": visit, title: cell}, line
        )
        for line, (visit, cell) in enumerate(zip(visits, cells, strict=True), 2)
    }
    appointments, warnings = schedule(rows)
    return (
        [one.visit for one in appointments],
        [one.day for one in appointments],
        " ".join(warnings),
    )


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-07-01", "2024-01-03", "2024-02-13"),
        ("2024/7/1 14:30", "2024-01-03T09:00:00Z", "20240213"),
        ("01.07.2024", "3.1.24", "13.02.2024"),
        ("01/07/2024", "03/01/2024", "13/02/2024"),
        ("7/1/24", "1/3/24 9:05 AM", "2/13/24"),
        ("1-Jul-24", "January 3, 2024", "13 Feb 2024"),
        ("45474", "45294.5", "45335"),
    ],
)
def test_dates_as_spreadsheets_spell_them(dates):
    visits, days, told = scheduled("Visit date", *dates)
    assert visits == ["b", "c", "a"] and not told
    assert [day - days[0] for day in days] == [0, 41, 180]


def test_an_ambiguous_date_is_never_guessed():
    visits, _, told = scheduled("date", "01/07/2024", "03/01/2024", "02/02/2024")
    assert visits == [] and "01/07/2024 in line 2" in told
    assert scheduled("date", "01/07/2025", "03/01/2024", "02/02/2026") == (
        list("bac"),
        [None] * 3,
        "",
    )


def test_days_and_missing_times():
    assert scheduled("day", "1,095", "Day 30", "−7")[:2] == (list("cba"), [-7, 30, 1095])
    assert scheduled("day", "0", "", "90") == (list("abc"), [0, None, 90], "")
    visits, _, told = scheduled("date", "2024-05-01", "March 2024", "2024-01-01")
    assert visits == ["c", "a"] and "Line 3 has an unreadable date" in told


def test_without_times_the_manifests_order_holds():
    visits = ("baseline", "month 6", "month 12")
    assert scheduled("note", "", "", "", visits=visits) == (list(visits), [None] * 3, "")
    assert "month 12 comes before month 6" in scheduled("note", "", "", "", visits=visits[::-1])[2]


def test_a_study_compares_each_visit_once_and_follows_its_reviews(tmp_path, monkeypatch):
    site = Site(tmp_path, "abcde")
    (tmp_path / "visits.csv").write_text(MANIFEST)

    def run():
        return site.run(manifest=tmp_path / "visits.csv")

    def shown():
        titles = ("visit", "order", "baseline", "file")
        rows = summary(site.output, "changes.csv")
        return list(dict.fromkeys(tuple(map(row.get, titles)) for row in rows))

    outcome = run()
    assert outcome.compared == 2 and "d.npz is left out, as a.npz" in " ".join(outcome.warnings)
    assert shown() == [
        ("month 6", "1", "baseline", "b.npz"),
        ("month 12", "2", "baseline", "a.npz"),
    ]
    assert summary(site.output, "changes.csv")[0]["subject"] == "'=S1</script>"
    page = (site.output / "report.html").read_text("utf-8")
    (eye,) = json.loads(re.search('id="course-data".*?>(.*?)</script>', page)[1])
    assert [name for name, *_ in eye["visits"]] == ["baseline", "month 6", "month 12"]
    assert [point[0] for point in eye["points"]["total (um)"]["centre"]] == [1, 2]

    table = (site.output / "changes.csv").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(pairs, "compare", None)
        assert run().compared == 0 and (site.output / "changes.csv").read_bytes() == table

    site.correct("b")
    (site.output / "changes.csv").write_text("my own sums")
    assert run().compared == 1 and (site.output / "changes.csv").read_bytes() != table
    assert "my own sums" in [path.read_text() for path in site.output.glob("set-aside/changes*")]

    site.decide("c", "reject")
    assert shown() == [("month 12", "1", "month 6", "a.npz")]
    (tmp_path / "visits.csv").write_text("file\na.npz\n")
    run()
    assert not (site.output / "changes.csv").exists()
