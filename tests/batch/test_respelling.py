import pytest

from octlayers.batch.summary.respelling import is_respelt


@pytest.mark.parametrize(
    ("written", "saved"),
    [
        ("Ödem", "O\N{COMBINING DIAERESIS}dem"),
        ("007", "7"),
        ("+2.25", "2,25"),
        (".5", "0.5"),
        ("7", "7.0"),
        ("50%", "50.00%"),
        ("1e5", "1.00E+05"),
        ("123456789012", "1.23457E+11"),
        ("12345678901234567", "12345678901234500"),
        ("true", "WAHR"),
        ("2024-03-01", "01.03.2024"),
        ("2024-03-25", "3/25/24"),
        ("2024-03-01", "1-Mar-24"),
        ("March 1, 2024", "01. Mrz 24"),
        ("2024-03-01", "45352"),
        ("2024-03-01", "2024/3/1 0:00"),
        ("01/03/2024", "1/3/2024"),
        ("2024-03-25T14:30:15", "25/03/2024 14:30"),
        ("14:30", "2:30:00 PM"),
        ("2024-03", "Mar-24"),
        ("6/9", "09-Jun"),
    ],
)
def test_what_a_spreadsheet_does(written, saved):
    assert is_respelt(written, saved)


@pytest.mark.parametrize(
    ("written", "saved"),
    [
        ("7", "007"),
        ("+2.25", "-2.25"),
        ("2.251", "2.25"),
        ("50", "50%"),
        ("0", ""),
        ("0:00", ""),
        ("12345678901234567", "12345678901234568"),
        ("true", "FALSE"),
        ("mild", "Mild"),
        ("2024-03-01", "2024-01-03"),
        ("2024-03-01", "3/1/2025"),
        ("01/03/2024", "03/01/2024"),
        ("2024-03-01 14:30", "2024-03-01"),
        ("6/9", "12-Jun"),
        ("6/9", "9/6"),
        ("1.2.3", "1.2.03"),
    ],
)
@pytest.mark.parametrize("day_first", [True, False, None])
def test_what_only_a_person_does(written, saved, day_first):
    assert not is_respelt(written, saved, day_first)
