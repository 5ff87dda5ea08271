import holidays
import pandas as pd
import pytest

import tsbhb_pymc as tb
from tsbhb_pymc.reading.holidays import of_country, settled

LISTED = (("2024-03-31", "Easter"), ("2024-12-25", "Noël"))


def test_a_region_has_its_own_holidays():
    assert settled(" de_by") == "DE-BY"
    bavaria, germany = (set(of_country(code, range(2024, 2025))) for code in ("DE-BY", "DE"))
    assert ("2024-01-06", "Epiphany") in bavaria - germany


def test_a_table_may_come_in_any_form(tmp_path):
    path = tmp_path / "days.csv"
    path.write_text("Holiday;Date;Note\n Noël ;25.12.2024;x\nEaster;31.03.2024;\n", "cp1252")
    prophet = pd.DataFrame(
        {"ds": pd.to_datetime([x for x, _ in LISTED]), "holiday": ["Easter", "Noël"]}
    )
    for form in (path, str(path), prophet, dict(LISTED), LISTED):
        assert settled(form) == LISTED
    assert ("2024-07-04", "Independence Day") in settled(holidays.US(years=2024))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Atlantis", "no known country or file"),
        ("DE-XX", "DE has no region 'XX'. Its regions are 'BB'"),
        ("missing.csv", "missing.csv"),
        (5, "must be a country"),
        (["2024-01-01"], "must be a country"),
        (holidays.US(), "has no dates"),
        (pd.DataFrame({"date": ["2024-01-01"]}), "needs the columns 'date' and 'name'"),
        (pd.DataFrame({"date": ["2024-01-01", "2024-05-01"], "name": ["a", None]}), "no name"),
        (pd.DataFrame({"date": ["soon"], "name": "a"}), "soon"),
        (pd.DataFrame({"date": [1, 2], "name": "a"}), "date"),
        (
            pd.DataFrame({"date": pd.date_range("2024-01-01", periods=61), "name": range(61)}),
            "61 diff",
        ),
    ],
)
def test_what_cannot_be_holidays_is_refused(given, message):
    with pytest.raises(tb.InputError, match=message):
        tb.DynamicTSBHB(holidays=given)
