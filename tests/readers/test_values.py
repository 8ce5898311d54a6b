"""What the cells become: numbers, dates, codes, labels and names."""

import datetime
import keyword

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalglm._readers import clean_name

NAN = np.nan


@pytest.fixture(scope="session")
def column(read):
    def column(name, cells, sep=",", **options):
        lines = [f"row{sep}{name}", *(f'{i}{sep}"{cell}"' for i, cell in enumerate(cells))]
        return read("\n".join(lines), **options).iloc[:, 1]

    return column


@pytest.mark.parametrize(
    ("name", "cells", "options", "expected"),
    [
        ("deaths", ["1,234", "12"], {}, [1234, 12]),
        ("deaths", ["1,234", "12"], {"sep": "\t"}, [1234, 12]),
        ("deaths", ["12.0", "1e3"], {}, [12, 1000]),
        ("deaths", ["1.230", "87"], {"sep": ";"}, [1230, 87]),
        ("deaths", ["1.234", "87"], {"sep": ";", "decimal": ","}, [1234, 87]),
        ("deaths", ["1.234", "87"], {"sep": ";", "decimal": "."}, [1.234, 87]),
        ("deaths", ["-", "3"], {"dash": "zero"}, [0, 3]),
        ("deaths", ["-", "3"], {"dash": "missing"}, [NAN, 3]),
        ("deaths", ["-99", "k.A.", "3"], {"na_values": [-99, "k.A."]}, [NAN, NAN, 3]),
        ("deaths", ["Missing", "NOT APPLICABLE", "#DIV/0!", "3"], {}, [NAN, NAN, NAN, 3]),
        ("population", ["1.234.567", "1.234"], {"sep": ";"}, [1234567, 1234]),
        ("population", ["12,34,567", "1'234", "1 234"], {}, [1234567, 1234, 1234]),
        ("rate", ["0,125", "1,234"], {"sep": ";"}, [0.125, 1.234]),
        ("rate", ["1.234", "2.345"], {}, [1.234, 2.345]),
        ("rate", ["\u22121.5", "\uff11\uff12", "3%", "4.5 (Unreliable)"], {}, [-1.5, 12, 3, 4.5]),
        ("rate", ["Unreliable", "Unreliable"], {}, [NAN, NAN]),
        ("month", ["01", "12"], {}, [1, 12]),
        ("age", ["00", "05"], {}, [0, 5]),
        ("age", ["0.5", "1.25"], {}, [0.5, 1.25]),
        ("county_code", ["1", "88"], {}, [1, 88]),
        ("cases_to_date", ["43835", "43900"], {}, [43835, 43900]),
        ("flag", ["TRUE", "false"], {}, [True, False]),
    ],
)
def test_numbers(column, name, cells, options, expected):
    pd.testing.assert_series_equal(
        column(name, cells, **options), pd.Series(expected), check_names=False, check_exact=True
    )


@pytest.mark.parametrize("sep", ",;\t")
def test_a_decimal_comma_elsewhere_does_not_shrink_plain_thousands(read, sep):
    rows = ["score|population", '"12,5"|"1,230"', "3|87", '4|"2,456"']
    assert list(read("\n".join(rows).replace("|", sep))["population"]) == [1230, 87, 2456]


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("area", ["01001", "12345"], None),
        ("area", ['=""01001""', '=""12345""'], ["01001", "12345"]),
        ("County FIPS", ["1001", "45001"], ["01001", "45001"]),
        ("County Code", ["4027.0", "45001.0"], ["04027", "45001"]),
        ("fips", ["01001", "4027"], ["01001", "04027"]),
        ("state_fips", ["1", "56"], ["01", "56"]),
        ("zip", ["2139", "90210"], ["02139", "90210"]),
        ("icd9", ["162.0", "162.9"], None),
        ("id", ["12345678901234567890", "1"], None),
        ("age", ["0", "1-4", "5-Sep", "Oct-14", "85+"], None),
        ("age", ["40.59", "60.69"], None),
        ("age", ["2024-01-04", "2024-05-09"], None),
        ("period", ["2009-10", "2010-11"], None),
        ("period", ["1990-1994", "1995-1999"], None),
        ("country", ["NA", "ZA"], None),
        ("race", ["Missing", "White"], None),
        ("note", ["=1+1", "<b>x</b>"], None),
    ],
)
def test_codes_and_labels(column, name, cells, expected):
    assert list(column(name, cells)) == (expected or cells)


def test_text_keeps_a_column_as_it_is(column):
    assert list(column("Crude Rate", ["1.50", "2"], text="crude_rate")) == ["1.50", "2"]


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31", "2024-02-01"],
        ["2024/1/31", "2024/2/1"],
        ["31/01/2024", "01/02/2024"],
        ["1/31/24", "2/1/24"],
        ["31.01.2024", "1.2.2024"],
        ["31 Jan 2024", "1 FEBRUARY 2024"],
        ["31JAN2024", "01-Feb-24"],
        ["January 31, 2024", "Feb. 1st, 2024"],
        ["1/31/2024 12:00:00 AM", "2/1/2024 0:00"],
        ["2024-01-31T00:00:00+09:00", "2024-02-01T00:00:00Z"],
        ["2024-01-31", "1 Feb 2024"],
        ["45322", "45323"],
        ["20240131", "20240201"],
    ],
)
def test_dates(column, cells):
    dates = column("date", [*cells, ""])
    assert list(dates[:2]) == [pd.Timestamp(2024, 1, 31), pd.Timestamp(2024, 2, 1)]
    assert dates[2] is pd.NaT


@pytest.mark.parametrize("cell", ["2024-02", "2024/02", "Feb., 2024", "Feb-24", "2024M02"])
def test_a_month_is_its_first_day(column, cell):
    assert column("month", [cell])[0] == pd.Timestamp(2024, 2, 1)


@pytest.mark.parametrize(
    "cell",
    ["2023-02-29", "1900-02-29", "2024-04-31", "2024-13-01", "2024-00-10", "2024-01-31 24:00"],
)
def test_a_day_or_time_that_does_not_exist_is_pointed_out(column, cell):
    with pytest.warns(UserWarning, match=f"among its dates it has '{cell}' in row 2"):
        assert column("date", ["2024-02-29", "2000-02-29 23:59:59", cell])[2] == cell


def test_a_time_keeps_its_fraction_and_drops_its_zone(column):
    cells = ["2024-01-31T23:30:01.25-08:00", "2024-01-31 23:30:01.2500000", "1/31/2024 11:30 PM"]
    times = ["23:30:01.25", "23:30:01.25", "23:30"]
    assert list(column("date", cells)) == [pd.Timestamp(f"2024-01-31 {time}") for time in times]


def test_dayfirst_settles_the_order(column):
    assert column("date", ["01/02/2024"], dayfirst=True)[0] == pd.Timestamp(2024, 2, 1)
    assert column("date", ["01/02/2024"], dayfirst=False)[0] == pd.Timestamp(2024, 1, 2)


@pytest.mark.parametrize(
    ("name", "cells", "sep", "message"),
    [
        ("date", ["01/02/2024", "01/03/2024"], ",", "01/02/2024.*dayfirst="),
        ("date", ["13/02/2024", "02/13/2024"], ",", "day first.*month first"),
        ("population", ["351.191", "351.797"], ";", r"351\.191 \(row 0\).*decimal="),
        ("population", ["351.191", "351.797"], "\t", "decimal="),
        ("rate", ["1,234", "2,345"], ",", "decimal="),
        ("rate", ["1.5", "2,5"], ";", "mixes decimal points"),
        ("deaths", ["3", "-"], ",", "dash in row 1.*dash='zero'"),
    ],
)
def test_what_is_ambiguous_names_its_keyword(column, name, cells, sep, message):
    with pytest.raises(ValueError, match=message):
        column(name, cells, sep)


@pytest.mark.parametrize(
    ("name", "cells", "message", "first"),
    [
        ("deaths", ["about 5", "6", "7"], "left as text.*'about 5' in row 0", "about 5"),
        ("deaths", ["1,23,4", "6", "7"], "left as text", "1,23,4"),
        ("change", ["(1.5)", "(2.5)", "3"], "left as text.*'.1.5.'", "(1.5)"),
        ("change", ["1.5-", "2.5-", "3"], "left as text.*'1.5-'", "1.5-"),
        ("date", ["2023-02-30", "2023-03-01"], "among its dates", "2023-02-30"),
        ("born", ["31/01/55"], "two-digit years, read as 1955", pd.Timestamp(1955, 1, 31)),
        ("deaths", ["12", "<5", "x"], r"NaN \(2 in 'deaths'\).*biases rates upward", 12),
        ("rate", ["1.5", "-"], "dash in row 1.*read as missing", 1.5),
    ],
)
def test_doubtful_cells_are_pointed_out(column, name, cells, message, first):
    with pytest.warns(UserWarning, match=message) as caught:
        assert column(name, cells)[0] == first
    assert len(caught) == 1


@pytest.mark.parametrize("mark", ".,")
def test_the_mark_of_a_rate_does_not_make_fractions_of_counts(read, mark):
    text = "population;rate\n24.965;96.1\n25.007;88.5\n".replace(".", mark)
    with pytest.raises(ValueError, match="'population'.*decimal="):
        read(text)
    assert list(read(text, decimal=mark)["population"]) == [24.965, 25.007]


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
    st.sampled_from(",;\t"),
)
def test_any_style_of_number_comes_back(column, cents, marks, sep):
    style = str.maketrans({",": marks[0], ".": marks[1]})
    cells = [f"{value / 100:,.2f}".translate(style) for value in cents]
    assert list(column("value", cells, sep)) == [value / 100 for value in cents]


@given(
    st.lists(st.dates(datetime.date(1800, 1, 1), datetime.date(2100, 1, 1)), max_size=8),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]),
)
def test_any_style_of_date_comes_back(column, dates, style):
    dates = [*dates, datetime.date(2020, 1, 31)]
    assert list(column("seen", [date.strftime(style) for date in dates]).dt.date) == dates


@pytest.mark.parametrize(
    ("header", "name"),
    [
        (" Age-Adjusted  Rate ", "age_adjusted_rate"),
        ("ICD-10 113 Cause List", "icd_10_113_cause_list"),
        ("countyFIPS", "county_fips"),
        ("DALYs", "dalys"),
        ("Rate (per 100,000)", "rate_per_100_000"),
        ("85+", "x85_plus"),
        ("Class", "class_"),
        ("Число умерших", "число_умерших"),
    ],
)
def test_names(header, name):
    assert clean_name(header) == name


@given(st.text(max_size=12))
def test_a_clean_name_can_stand_in_a_formula_and_stays_as_it_is(header):
    name = clean_name(header)
    assert not name or (name.isidentifier() and not keyword.iskeyword(name))
    assert clean_name(name) == name


def test_a_spreadsheets_day_numbers_are_dates(read):
    data = read("Date,Deaths\n45322,3\n45351,4\n")
    assert list(data["date"]) == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-29")]
