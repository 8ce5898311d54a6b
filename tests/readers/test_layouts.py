"""The same table, saved in many ways, and the rows around it."""

import gzip
import io
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

import vitalglm as vg

HEAD = "Region,Year,Deaths,Rate\n"
ROWS = "Québec,2019,1204,9.5\nNew York,2020,87,11.25\nOhio,2021,1987,0.5\n"
CLEAN = HEAD + ROWS
TABLE = pd.DataFrame(
    {
        "region": ["Québec", "New York", "Ohio"],
        "year": [2019, 2020, 2021],
        "deaths": [1204, 87, 1987],
        "rate": [9.5, 11.25, 0.5],
    }
)


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-le"),
    "utf32": CLEAN.encode("utf-32"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").replace("1204", "1.204"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("New York", '"New York"').replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "thousands": CLEAN.replace("1204", '"1,204"').replace("1987", "1\u202f987"),
    "sep line": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "capitals": HEAD.upper() + ROWS,
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the data": HEAD + ROWS.replace("\n", ",\n"),
    "margin": "".join(f",{line}\n" for line in ["", *CLEAN.splitlines()]),
    "empty rows": CLEAN.replace("\nOhio", "\n\n,,,\n  \nOhio") + ",,,\n" * 30_000,
    "title": "Deaths by region, 2019 to 2021\n\n" + CLEAN,
    "title with as many commas": "Deaths, all causes, both sexes, Canada\n\n" + CLEAN,
    "details": "Exported,2024-01-31\nRows,3\n" + CLEAN,
    "comments": "# simulated, for tests, only, 2020\n" + CLEAN,
    "group names": "Place,,Values,\n" + CLEAN,
    "units": HEAD + ",,number,per 1000\n" + ROWS,
    "dashes for units": HEAD + ",,-,%\n" + ROWS,
    "source": CLEAN + "Source: Ministry of Health, 2022\n",
    "updated": CLEAN + "\nLast updated,2022,,\n",
    "footnotes": CLEAN + '\nFootnotes:\n1,"Counts by "usual" residence, 2019, all ages"\n2,Late\n',
    "many footnotes": CLEAN + "Note: a line of the footnotes\n" * 700,
    "total": CLEAN + "Total,,3278,7.1\n\nSource: simulated\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(a=CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TABLE)


def test_what_is_left_out_is_kept_in_the_notes(read):
    table = read(f"A title\n\n{CLEAN}Total,,3278,\nSource: simulated\n")
    assert table.attrs["notes"] == ["A title", "Total, 3278", "Source: simulated"]


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        ("deaths\n1\n2\n", ["deaths"], 2),
        ("Deaths by week\n\ndeaths\n1\n2\n", ["deaths"], 2),
        ("name\nOhio\nNew York\n", ["name"], 2),
        ("name,kind\nOhio,state\nYork,city\n", ["name", "kind"], 2),
        ("year,deaths\n2020,1987\n", ["year", "deaths"], 1),
        ("x,lx\n0,1000\n1,990\n", ["x", "lx"], 2),
        ("Deaths, Canada\nyear,deaths\n1950,1987\n1951,2001\n", ["year", "deaths"], 2),
        ("age,2019,2020\n0,5,6\n1,7,8\n", ["age", "x2019", "x2020"], 2),
        ("Region,2019,2020\nOhio,1950,2001\nUtah,1900,1999\n", ["region", "x2019", "x2020"], 2),
        ("year,0,1,5\n2019,5,6,2\n2020,7,8,1\n", ["year", "x0", "x1", "x5"], 2),
        ("area,1/22/20,1/23/20\nOhio,5,6\nUtah,7,8\n", ["area", "x1_22_20", "x1_23_20"], 2),
        ('"","deaths"\n"1",5\n"2",6\n', ["column_1", "deaths"], 2),
        ('"age" "deaths"\n"1" 0 5\n"2" 1 6\n', ["column_1", "age", "deaths"], 2),
        ("area,deaths\nOhio,\nUtah,5\nIowa,6\nNew Mexico,\n", ["area", "deaths"], 4),
        ("area,deaths\nOhio,NA\nUtah,NA\nIowa,6\nMaine,..\n", ["area", "deaths"], 4),
        ("age,population\n0,\n1,\n2,\n70+,\n", ["age", "population"], 4),
        (
            "area,what,n\nUtah,all causes of death,5\nIowa,all causes of death,\n",
            ["area", "what", "n"],
            2,
        ),
        ("source,deaths\ncensus,5\nsurvey,6\n", ["source", "deaths"], 2),
        ("area,cause\nOhio,C34\nUtah,162\nIowa,162\nMaine,C34\n", ["area", "cause"], 4),
        ("Sex,Both\nAge group,2021\n,Persons\n0-4,51\n5-9,62\n", ["age_group", "x2021"], 2),
        (
            "Age,Male,,Female,\n,Deaths,Pop,Deaths,Pop\n0,1,20,3,40\n1,5,60,7,80\n",
            ["age", "male_deaths", "male_pop", "female_deaths", "female_pop"],
            2,
        ),
        (
            "Place,Ohio,,Utah,\nAge,2019,2020,2019,2020\n0-4,1,2,3,4\n5-9,5,6,7,8\n",
            ["place_age", "ohio_2019", "ohio_2020", "utah_2019", "utah_2020"],
            2,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Column 'cause' was left as text")
def test_the_header_and_every_row_are_found(read, text, columns, rows):
    table = read(text)
    assert (list(table), len(table)) == (columns, rows)


def test_header_names_the_line(read):
    text = "Ohio,all\narea,kind\nUtah,5\nIowa,6\n"
    with pytest.raises(ValueError, match="Line 1 or line 2 could hold.*header="):
        read(text.replace("area", "place"))
    assert read(text, header=2).to_dict("list") == {"area": ["Utah", "Iowa"], "kind": [5, 6]}


def test_clean_names_can_be_turned_off(read):
    assert list(read(CLEAN, clean_names=False)) == ["Region", "Year", "Deaths", "Rate"]


@pytest.mark.parametrize(
    ("text", "message", "rows"),
    [
        (CLEAN + CLEAN, "Headings inside the table", 6),
        ("year,deaths\n2019,1\n2020,2\nFemales,\n2019,3\n2020,4\n", "'Females'", 4),
        ("sex,deaths\nMale,1\nTotal,1\nMale,2\nTotal,2\n", "'Total' in row 1, 3", 4),
        (CLEAN + "Canada,,3278,7\n", "row 3 are the sums", 4),
        (CLEAN + "Utah,2022,5\n", "fewer cells than column names on line 5", 4),
        ("sex,deaths\nMale,1\nmale,2\n", "both 'Male' and 'male'", 2),
        ("deaths,deaths\n1,2\n", "Several columns are named 'deaths'", 1),
        ("Deaths,deaths \n1,2\n", "Several columns are named", 1),
    ],
)
def test_doubtful_rows_are_pointed_out(read, text, message, rows):
    with pytest.warns(UserWarning, match=message):
        assert len(read(text)) == rows


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Québec", "Côte-Nord"]),
        ("cp1251", ["Московская область", "Республика Татарстан"]),
        ("cp932", ["ほっかいどう", "とうきょうと"]),
    ],
)
def test_a_code_page_is_named_until_it_is_given(read, encoding, words):
    data = f"region,deaths\n{words[0]},1\n{words[1]},2\n".encode(encoding)
    with pytest.warns(UserWarning, match=f"read as {encoding}.*encoding="):
        assert list(read(data)["region"]) == words
    assert list(read(data, encoding=encoding)["region"]) == words


def test_one_stray_byte_does_not_spoil_the_rest(read):
    with pytest.warns(UserWarning, match="not UTF-8"):
        table = read("area,n\nQuébec,1\n".encode() + "Montréal,2\n".encode("cp1252"))
    assert list(table["area"]) == ["Québec", "Montréal"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEAD, {}, "no rows of data"),
        (ROWS, {}, "No row of column names.*header="),
        (CLEAN.replace("1987", "1,987"), {}, "Line 4 has 5 cells, but the header has 4"),
        ("deaths,population\n12,351,191\n14,352,007\n", {}, "Line 2 has 3 cells"),
        (CLEAN.replace("New", '"New'), {}, "quotation mark"),
        (CLEAN.replace("Qué", '"Qué').replace("Ohio", 'Ohio"'), {}, "quotation mark"),
        ("year age deaths\n2020 1 5\n2021 6\n", {}, "fewer cells.*line 3"),
        ("<!DOCTYPE html><p>Log in</p>", {}, "not a table"),
        (bytes(range(256)) * 4, {}, "not a table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "damaged"),
        (zipped(a=CLEAN, b=CLEAN), {}, r"2 files \(a, b\)"),
        (gzip.compress(CLEAN.encode() * 1000, mtime=0), {"max_mb": 0.01}, "max_mb="),
        (zipped(a=CLEAN * 1000), {"max_mb": 0.01}, "max_mb="),
        (CLEAN, {"encoding": "ascii"}, "cannot be read as ascii"),
        (CLEAN, {"encoding": "nonesuch"}, "cannot be read as nonesuch"),
        (CLEAN, {"header": 0}, "counted from 1"),
        (CLEAN, {"header": 9}, "header=9"),
        (CLEAN, {"sep": ";;"}, "one character"),
        (CLEAN, {"decimal": "comma"}, "decimal must be"),
        (CLEAN, {"sheet": 1}, "for workbooks"),
        (CLEAN, {"text": "regoin"}, "Did you mean 'region'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_are_refused_with_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_file_past_the_limit_is_refused(tmp_path):
    path = tmp_path / "large.csv"
    with path.open("wb") as file:
        file.truncate(1_000_000_001)
    with pytest.raises(ValueError, match="more than 1,000 MB"):
        vg.read_table(path)


def test_a_plain_file_needs_no_extras(tmp_path):
    path = tmp_path / "a b.CSV"
    path.write_text(CLEAN, encoding="utf-8-sig")
    code = (
        "import sys\n"
        "sys.modules.update(pyarrow=None, python_calamine=None, charset_normalizer=None)"
        "\nimport vitalglm; print(vitalglm.read_table(sys.argv[1])['deaths'].sum())"
    )
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert done.stdout.strip() == "3278", done.stderr
