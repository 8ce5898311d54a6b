"""A long file takes the quick way, which must notice whatever turns up far from its start."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalglm._readers import _body, _bytes, _pieces, _threads, _varied

HEAD = "area,label,deaths,rate\n"
USUAL = "45001,Ohio,12,1.5\n"


@pytest.fixture
def long(read, monkeypatch):
    """Reads a row among 800 usual ones, in pieces of 100, as if the file were long."""
    monkeypatch.setattr(_body, "LONG", 5000)
    monkeypatch.setattr(_body, "_BLOCK", 100)
    monkeypatch.setattr(_pieces, "_PIECE", 100 * len(USUAL) - 1)
    return lambda row, before=450: read(f"{HEAD}{USUAL * before}{row}\n{USUAL * (800 - before)}")


@pytest.mark.parametrize(
    ("row", "column", "value", "usual"),
    [
        ("01001,Ohio,12,1.5", "area", "01001", "45001"),
        ('"01001",Ohio,12,1.5', "area", "01001", "45001"),
        ("12345678901234567,Ohio,12,1.5", "area", "12345678901234567", "45001"),
        ("45001,Ward 07,12,1.5", "label", "Ward 07", "Ohio"),
        (f"45001,{'é' * 200},12,1.5", "label", "é" * 200, "Ohio"),
        ('45001,"a,\r\nb",12,1.5', "label", "a,\nb", "Ohio"),
        ('45001,Ohio,"1,204",1.5', "deaths", 1204, 12),
        ("45001,Ohio,12.5,1.5", "deaths", 12.5, 12),
        ("45001,Ohio,13,1.5,,", "deaths", 13, 12),
        ("45001,Ohio,12,2 (Unreliable)", "rate", 2, 1.5),
    ],
    ids=range(10),
)
def test_a_late_surprise_is_read_rightly(long, row, column, value, usual):
    assert list(long(row)[column]) == [usual] * 450 + [value] + [usual] * 350


@pytest.mark.parametrize("before", [399, 400, 401])
def test_rows_of_the_wrong_length_are_found_at_the_edge_of_a_block(long, before):
    with pytest.raises(ValueError, match=f"Line {before + 2} has 5 cells"):
        long("45001,Ohio,1,204,1.5", before)
    with pytest.warns(UserWarning, match=f"fewer cells.*line {before + 2}"):
        long("45001,Ohio,15", before)


def test_labels_that_share_a_hash_stay_apart(long, monkeypatch):
    monkeypatch.setattr(_bytes, "MIXER", np.uint64(0))
    labels = long("45001,Northern Ohio,12,1.5\n45001,Southern Ohio,12,1.5")["label"]
    assert labels.value_counts().to_dict() == {"Ohio": 800, "Northern Ohio": 1, "Southern Ohio": 1}


@pytest.mark.parametrize("before", [399, 400, 401])
def test_empty_cells_to_spare_shift_nothing_at_the_edge_of_a_piece(long, before):
    table = long("45002,Ohio,13,2.5,,", before)
    assert table.iloc[before].tolist() == [45002, "Ohio", 13, 2.5]
    assert len(table) == 801


@pytest.mark.parametrize("stray", ["", '45001,5" rain,12,1.5\n'])
def test_no_cut_falls_inside_a_cell_of_several_lines(long, stray):
    labels = long(stray + '45001,"a\nb\nc",12,1.5\n' * 300, 310)["label"]
    assert (labels == "a\nb\nc").sum() == 300
    assert len(labels) == 1100 + bool(stray)


def outcome(read, text, long, **options):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(_body, "LONG", long)
        patch.setattr(_pieces, "_PIECE", len(text) // 3)
        patch.setattr(_varied, "MANY", 100)
        patch.setattr(_threads, "ROWS", long // 12)
        try:
            table = read(text, **options)
        except ValueError as error:
            return str(error)
    return table.to_csv(), list(table.dtypes), table.attrs, [str(w.message) for w in caught]


CELLS = ["", "7", "007", "-3", "1.234", "1,234", "2,5", "2.5", "NA", "Suppressed", "1e3", "a", " 4"]
CELLS += ["nan", "-", "x", "Total", "1,234,567", "12,34", "0,123", "1234,567", "1 234", "1.000"]
CELLS += ["Jose\u0301", "\xa0Bob ", '="01"', "a\nb", "李明", "null", "name", "2020-02-30 10:00"]
TIMES = pd.date_range("1999-01-01", periods=700, freq="7919min")
KINDS = {
    "area": lambda i: "45001",
    "label": lambda i: "Ohio",
    "deaths": lambda i: str(i),
    "cases": lambda i: str(i) if i % 7 else "Suppressed",
    "rate": lambda i: "1.5",
    "score": lambda i: f"{i}.0078125" if i % 5 else "NA",
    "ratio": lambda i: f"{i}.0078125" if i % 5 else ["Unreliable", "Suppressed", ""][i % 3],
    "population": lambda i: f"{i * 997:,}",
    "births": lambda i: f"{i * 997:,}".replace(",", " ") if i % 9 else "..",
    "id": lambda i: f"{i:06}",
    "key": lambda i: f"P{i}" if i % 11 else "",
    "name": lambda i: f"Zoë{i}a, B " if i % 13 else "N/A",
    "time": lambda i: str(TIMES[i]),
    "death date": lambda i: TIMES[i].strftime("%d/%m/%y %I:%M %p") if i % 6 else "Unknown",
    "index": lambda i: f"{i}.{i:03}",
    "exposure": lambda i: f"{i}.{i:03}",
    "quota": lambda i: f"{i},25",
}


@given(
    st.dictionaries(st.sampled_from(list(KINDS)), st.sampled_from([None, *CELLS]), min_size=3),
    st.sampled_from(",;\t"),
    st.booleans(),
    st.sampled_from([{}, {"dash": "zero"}, {"na_values": ["7", "P5", "x"]}]),
)
def test_the_quick_way_agrees_with_the_plain_one(read, late, sep, quoted, options):
    rows = [[KINDS[name](i) for name in late] for i in range(1, 621)]
    rows[400] = [
        usual if cell is None else cell
        for usual, cell in zip(rows[400], late.values(), strict=True)
    ]
    rows = [[*row, "2001"] for row in rows]
    file = io.StringIO()
    quoting = csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL
    csv.writer(file, delimiter=sep, quoting=quoting).writerows([[*late, "year"], *rows])
    text = file.getvalue()
    assert outcome(read, text, 3000, **options) == outcome(read, text, 10**9, **options)


def test_the_totals_of_a_long_wonder_table_keep_their_text(read):
    rows = [
        f"{'' if i % 9 else 'Total'}\tP{i}\t{i if i % 4 else 'Suppressed'}\t{i}.5"
        for i in range(1, 800)
    ]
    text = "\n".join(["Notes\tPlace\tDeaths\tCrude Rate", *rows])
    quick = outcome(read, text, 3000)
    assert quick[2]["notes"][2:4] == ["Total, P27, 27, 27.5", "Total, P36, Suppressed, 36.5"]
    assert quick == outcome(read, text, 10**9)


def test_a_lone_thousand_among_gaps_is_not_read_as_one(read):
    rows = [f"Ohio;{'1.000' if i == 500 else i if i % 4 else ''}" for i in range(1, 800)]
    quick = outcome(read, "\n".join(["state;deaths", *rows]), 3000)
    assert quick[0].splitlines()[500] == "499,Ohio,1000.0"


def test_millions_in_one_column_settle_the_decimal_mark_of_another(read):
    rows = [f"{i * 2001:,}\t{i % 5 + 1},500" for i in range(1, 800)]
    quick = outcome(read, "\n".join(["population\tscore", *rows]), 3000)
    assert quick[0].splitlines()[1] == "0,2001,2500"


@given(st.lists(st.integers(0, 10**11), min_size=1), st.text("019,", max_size=9))
def test_only_sound_groups_of_thousands_are_numbers(numbers, other):
    cells = np.array([*(f"{number:,}" for number in numbers), other], dtype="S16")
    digits = other.replace(",", "")
    sound = digits and other in (f"{int(digits):,}", f"{int(digits)}")
    expected = [*numbers, int(digits) if sound else np.nan]
    np.testing.assert_array_equal(_bytes.grouped_integers(cells, ","), expected)


@pytest.mark.parametrize("storage", ["pyarrow", "python"])
def test_identifiers_are_text_with_or_without_pyarrow(read, monkeypatch, storage):
    monkeypatch.setattr(_body, "LONG", 3000)
    monkeypatch.setattr(_varied, "MANY", 100)
    monkeypatch.setattr(_threads, "ROWS", 300)
    ids = [f"{i:07}" if i != 500 else np.nan for i in range(800)]
    with pd.option_context("mode.string_storage", storage):
        table = pd.DataFrame({"id": ids, "weight": 3})
        pd.testing.assert_frame_equal(read(table.to_csv(index=False)), table)


def test_long_records_come_back_with_their_names_and_times(read):
    rng = np.random.default_rng(4)
    names = ["".join(letters) + ", Zoë" for letters in rng.choice(list("abcdé"), (20_000, 9))]
    times = pd.Timestamp("1890-01-01") + pd.to_timedelta(rng.integers(0, 2**32, 20_000), unit="s")
    table = pd.DataFrame({"name": names, "time": times, "weight": rng.integers(1, 99, 20_000) / 8})
    table.loc[15_000, ["name", "time"]] = np.nan
    text = table.to_csv(index=False, date_format="%m/%d/%Y %I:%M:%S %p", float_format="%.3f")
    found = read(text.replace("Zoë", "Zoe\u0308 ", 5000))
    pd.testing.assert_frame_equal(found, table.astype({"time": found["time"].dtype}))
    assert found["time"].dtype.kind == "M"


def test_a_late_decimal_comma_is_heard_by_the_other_columns(read):
    rows = [f"{i}.{i:03}\t{'2,5' if i == 500 else i}" for i in range(1, 800)]
    quick = outcome(read, "\n".join(["area\tscore", *rows]), 3000)
    assert quick[0].splitlines()[1] == "0,1001,1.0"


def test_a_late_decimal_point_is_heard_by_the_counts(read):
    rows = [f"{i}.{i:03}\t{i}.{i:03}" if i % 500 else "2.5\t7" for i in range(1, 800)]
    quick = outcome(read, "\n".join(["score\texposure", *rows]), 3000)
    assert quick[0].splitlines()[1] == "0,1.001,1.001"


def test_a_long_simulated_table_comes_back(read):
    rng = np.random.default_rng(3)
    table = pd.DataFrame(
        {
            "code": [f"{code:05}" for code in rng.integers(1, 60_000, 70_000)],
            "age": rng.choice(["0", "1-4", "85+"], 70_000),
            "deaths": rng.poisson(20, 70_000),
            "rate": rng.integers(0, 10**6, 70_000) / 1000,
        }
    )
    text = table.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    pd.testing.assert_frame_equal(read(f"Simulated\r\n{text}Source: none\r\n"), table)
