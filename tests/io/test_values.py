"""How text becomes numbers, dates, codes and categories."""

import numpy as np
import pandas as pd
import pytest

from nrbias import NrbiasError
from nrbias.io.options import ReadOptions
from nrbias.io.reader import read_table


@pytest.fixture
def column(read):
    """Read some values as the column x. Returns them, with None for missing, and the decisions as one text."""

    def read_column(values, separator=",", columns=("x",), **keywords):
        rows = "".join(f'{at}{separator}"{value}"\n' for at, value in enumerate(values))
        data = read(f"row{separator}x\n{rows}", columns, **keywords)
        return [None if pd.isna(value) else value for value in data.frame["x"]], " ".join(data.decisions)

    return read_column


@pytest.mark.parametrize(
    ("texts", "expected", "said"),
    [
        (["1,234.5", "12"], [1234.5, 12], "Thousands"),
        (["1.234,5", "1.500"], [1234.5, 1500], "Commas"),
        (["804,000", "2,186,000"], [804000, 2186000], "Thousands"),
        (["980", "1,520", "12,302"], [980, 1520, 12302], "Thousands"),
        (["1\xa0234,5", "7"], [1234.5, 7], "Thousands"),
        (["1'234.5", "7"], [1234.5, 7], "Thousands"),
        (["12,34,567", "7"], [1234567, 7], "Thousands"),
        (["0,125", "1,250"], [0.125, 1.25], "Commas"),
        (["12.3%", "7 %", "0"], [0.123, 0.07, 0], "fractions"),
        (["$1,200.50", "-$3", "($4.25)"], [1200.5, -3, -4.25], "Currency"),
        (["3,5 €", "4 €"], [3.5, 4], "Currency"),
        (["５１．５", "2"], [51.5, 2], ""),
        (["−1.5", "+2", "1E-3"], [-1.5, 2, 0.001], ""),
        (["1.5", "N/A", "NaN", ".a", "NA", ""], [1.5, None, None, None, None, None], "'N/A'"),
    ],
)
def test_numbers_as_people_write_them(column, texts, expected, said):
    values, decisions = column(texts)
    assert values == expected
    assert said in decisions


@pytest.mark.parametrize(
    ("texts", "separator", "thousands", "decimal"),
    [(["1,234", "5,678"], ",", ",", ","), (["1.234", "5.678"], ";", ".", "."), (["1,234", "5,678"], "\t", ",", ",")],
)
def test_a_mark_that_could_be_either_needs_a_setting(column, texts, separator, thousands, decimal):
    with pytest.raises(NrbiasError, match=r"1\.234 or 1234.*`decimal`.*`thousands`"):
        column(texts, separator)
    assert column(texts, separator, thousands=thousands)[0] == [1234, 5678]
    assert column(texts, separator, decimal=decimal)[0] == [1.234, 5.678]


def test_a_number_that_contradicts_the_setting_is_refused(column):
    with pytest.raises(NrbiasError, match=r"'1\.5', which does not fit `decimal`"):
        column(["1.5", "2.5"], decimal=",")


def test_other_columns_settle_the_decimal_mark(read):
    assert read('x,y\n"1,234",0.5\n"5,678",1.25\n', ["x"]).frame["x"].tolist() == [1234, 5678]
    assert read("x;y\n1.234;0,5\n5.678;1,25\n", ["x"]).frame["x"].tolist() == [1234, 5678]
    assert read("x;y\n1.234;0.5\n5.678;1.25\n", ["x"]).frame["x"].tolist() == [1.234, 5.678]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["1.5", "2,5", "3.5"], "mixes decimal marks"),
        ([f"{number}.125" for number in range(1, 40)] + ["51,36"], "mixes decimal marks"),
        (["12%", "13"], "percent sign on some"),
        (["$1", "€2"], "currencies"),
        (["1.5", "2.5", "inf"], "'inf'"),
    ],
)
def test_numbers_on_different_conventions_are_refused(column, texts, cause):
    with pytest.raises(NrbiasError, match=cause):
        column(texts)


@pytest.mark.parametrize("numbers", [np.arange(3000) / 7, np.arange(3000), np.arange(3000) % 4])
def test_one_stray_word_does_not_make_categories(column, numbers):
    texts = [*numbers[:2500], "refused", *numbers[2500:]]
    with pytest.raises(NrbiasError, match=r"'refused' in 1 row, first in row 2,501.*`missing`"):
        column(texts)
    assert column(texts, missing=["Refused"])[0] == [*numbers[:2500], None, *numbers[2500:]]
    assert column(texts, codes=["x"])[0][2500] == "refused"
    assert "words among the numbered codes" in column(texts, codes=["x"])[1]
    assert "mixed with words" in column(texts, columns=None)[1]


def test_grades_with_a_letter_are_categories(column):
    assert column(["K", "1", "2", "3"] * 30)[0][:4] == ["K", "1", "2", "3"]
    with pytest.raises(NrbiasError, match=r"must hold numbers.*'K'"):
        column(["K", "1", "2", "3"], numeric=["x"])


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1", "2.0", "1e+05"], [1, 2, 100000]),
        (["007", "12"], ["007", "12"]),
        (['=""007""', "12"], ["007", "12"]),
        (["9007199254740993", "9007199254740992", ""], ["9007199254740993", "9007199254740992", None]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1E2", "100"], ["1E2", "100"]),
        (["0x1F", "31"], ["0x1F", "31"]),
        (["01-02-03", "04-05-06"], ["01-02-03", "04-05-06"]),
    ],
)
def test_codes_lose_nothing(column, texts, expected):
    assert column(texts, codes=["X"])[0] == expected


def test_ids_that_a_spreadsheet_rounded_are_refused(column):
    with pytest.raises(NrbiasError, match="rounded"):
        column(["1.23457E+15", "1.23457E+15"], codes=["x"])


def test_leading_zeros_mean_codes_unless_the_column_is_numeric(column, tmp_path):
    values, decisions = column(["07", "12"])
    assert values == ["07", "12"]
    assert "`numeric`" in decisions
    assert read_table(tmp_path / "data.csv", options=ReadOptions(numeric=["x"])).frame["x"].tolist() == [7, 12]


def test_yes_and_no_are_numbers_only_where_numbers_are_needed(column):
    assert column(["Yes", "No"])[0] == ["Yes", "No"]
    assert column(["Yes", "FALSE"], numeric=["x"])[0] == [1, 0]


def test_na_and_none_can_be_categories(column):
    values, decisions = column(["EU", "NA", "None", ""])
    assert values == ["EU", "NA", "None", None]
    assert "kept as a category" in decisions
    assert column(["EU", "NA"], missing={"x": "NA"})[0] == ["EU", None]


def test_na_is_missing_where_the_file_shows_it(read):
    assert read('"id","x"\n1,"EU"\n2,NA\n').frame["x"].isna().tolist() == [False, True]
    text = "took_part,x\n" + "1,agree\n0,NA\n" * 12
    assert read(text, status="took_part").frame["x"].isna().sum() == 12
    assert read(text.replace("took_part", "resp")).frame["x"].isna().sum() == 12
    assert read(text).frame["x"].isna().sum() == 0


def test_one_category_in_several_spellings_is_one(column):
    values, decisions = column(["Male", "Male", " male", "Female", "FEMALE", "Female ", "Female"] * 2)
    assert values == (["Male"] * 3 + ["Female"] * 4) * 2
    assert "letter case" in decisions
    assert column(["abcD", "abcd"], codes=["x"])[0] == ["abcD", "abcd"]


def test_missing_codes_for_all_columns_spare_ids(read):
    text = "id,age,income,area\n99,99,-9.0,99\n100,40,5.5,north\n101,40,-9,north\n"
    data = read(text, missing=[99, "-9"], codes=["id"])
    assert data.frame.isna().sum().to_dict() == {"id": 0, "age": 1, "income": 2, "area": 1}
    assert "2 values of 'income' matched `missing`." in data.decisions
    assert read(text, missing={"AGE": [99]}).frame.isna().sum().tolist() == [0, 1, 0, 0]
    with pytest.raises(NrbiasError, match="Did you mean 'income'"):
        read(text, missing={"incom": [-9]})


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%Y年%m月%d日"],
)
def test_dates_in_other_spellings(column, form):
    dates = [pd.Timestamp("2024-01-05"), pd.Timestamp("2024-02-17")]
    assert column([date.strftime(form) for date in dates] + [""])[0] == [*dates, None]


def test_times_and_zones(column):
    values, decisions = column(["2024-01-05T12:30:00+02:00", "1/17/2024 12:05 AM", "05JAN2024:13:00:30"])
    assert list(map(str, values)) == ["2024-01-05 12:30:00", "2024-01-17 00:05:00", "2024-01-05 13:00:30"]
    assert "own clock" in decisions


def test_the_order_of_day_and_month_is_never_assumed(column):
    texts = ["01/02/2024", "03/04/2024"]
    with pytest.raises(NrbiasError, match="`date_format`"):
        column(texts)
    assert column(texts, columns=None)[0] == texts
    assert column(texts, date_format="%d/%m/%Y")[0][0] == pd.Timestamp("2024-02-01")
    assert column(["20240105"], date_format={"x": "%Y%m%d"})[0] == [pd.Timestamp("2024-01-05")]
    with pytest.raises(NrbiasError, match="day first"):
        column(["13/02/2024", "02/13/2024"])
    with pytest.raises(NrbiasError, match="'2024-02-30'"):
        column(["2024-02-28", "2024-02-29", "2024-02-30"])
    with pytest.raises(NrbiasError, match="not a format"):
        column(texts, date_format="%Q")


def test_codes_that_differ_in_their_zeros_are_pointed_out(column):
    values, decisions = column(["1", "01", "2"], codes=["x"])
    assert values == ["1", "01", "2"]
    assert "kept apart" in decisions


@pytest.mark.parametrize(("last", "expected"), [("0099999", "0099999"), (" 0099999 ", "0099999"), ("", None)])
def test_a_long_column_of_ids(column, last, expected):
    ids = [f"{number:07}" for number in range(10_000)]
    assert column([*ids, last], codes=["x"])[0] == [*ids, expected]
