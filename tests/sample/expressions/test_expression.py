"""Expressions give the values worked out by hand, keep missing values missing, and run no code."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.sample.columns import Columns, find_column
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.expressions.operands import Operand

FRAME = pd.DataFrame(
    {
        "x": [1.0, 2.0, 0.0, np.nan],
        "other x": [np.nan, 5.0, 6.0, 7.0],
        "sex": [1, 2, 2, 1],
        "town": ["Ayr", "a^b & c", None, "Bude"],
        "code": ["01", "R", "2", "1"],
        "done": pd.to_datetime(["2024-03-01 14:00", "2024-03-02 00:00", None, "2023-12-31 00:00"]),
        "id": [2**60, 2**60 + 1, 3, 4],
        "single": np.array([0.1, 0.2, 0.3, 0.4], dtype=np.float32),
    },
    index=[9, 7, 5, 3],
)
DATA = Columns(FRAME, value_labels={"sex": {1: "Male", 2: "Female", 3: "Other"}})


def values(text, notes=None):
    result = Expression(text).evaluate(DATA, notes)
    assert result.index.equals(FRAME.index)
    return [None if pd.isna(value) else value for value in result]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x^2 - 1", [1, 7, -1, None]),
        ("x ** 0", [1, 1, 1, None]),
        ("x + other_x", [None, 7, 6, None]),
        ("x != 1", [False, True, True, None]),
        ("0 < x <= 1", [True, False, False, None]),
        ("x > 0 or `other x` > 6", [True, True, False, True]),
        ("x > 1 & `other x` > 0", [False, True, False, None]),
        ("!(x in [1, 0])", [False, True, False, None]),
        ("missing(x, town)", [False, False, True, True]),
        ("town == 'a^b & c'", [False, True, None, False]),
        ("sex == 'female'", [False, True, True, False]),
        ("sex == 'Other'", [False] * 4),
        ("sex < 'Female'", [True, False, False, True]),
        ("code == 2", [False, False, True, False]),
        ("code == 1", [True, False, False, True]),
        ("code in ['R', '01']", [True, True, False, False]),
        ("id == 1152921504606846977", [False, True, False, False]),
        ("single <= 0.1", [True, False, False, False]),
        ("done <= '2024-03-01'", [True, False, None, True]),
        ("floor(done - '2024-03-01')", [0, 1, None, -61]),
        ("year(done + 1)", [2024, 2024, None, 2024]),
        ("coalesce(x, `other x`)", [1, 2, 0, 7]),
        ("coalesce(town, 'none')", ["Ayr", "a^b & c", "none", "Bude"]),
        ("coalesce(id, 0)", FRAME["id"].tolist()),
        ("1 / x if x != 0 else -1", [1, 0.5, -1, None]),
        ("if_else(sex == 1, None, x)", [None, 2, 0, None]),
        ("x != 0 and 1 / x < 1", [False, True, False, None]),
        ("bands(x, [1, 2])", ["1 to under 2", "2 and over", "under 1", None]),
        ("bands(x, [1], labels=['b', 'a']) > 'b'", [True, True, False, None]),
        ("bands(done, ['2024-01-01'])", ["2024-01-01 and later"] * 2 + [None, "before 2024-01-01"]),
        ("recode(x, {[0, 1]: 'low', 2: 'high'})", ["low", "high", "low", None]),
        ("recode(x, {2: 20}, default=x)", [1, 20, 0, None]),
        ("recode(sex, {'Male': 0}, default=None)", [0, None, None, 0]),
        ("text(sex) + '-' + code", ["1-01", "2-R", "2-2", "1-1"]),
        ("round(x / 4, 1)", [0.3, 0.5, 0, None]),
        ("maximum(x, 0.5, sex)", [1, 2, 2, None]),
        ("id + 1 - id", [1, 1, 1, 1]),
        ("id % 10", [6, 7, 3, 4]),
        ("id > 1152921504606846976", [False, True, False, False]),
        ("'1899-12-30' + 45351 + x == '2024-03-01'", [True, False, False, None]),
        ("_n", [1, 2, 3, 4]),
    ],
)
def test_values(text, expected):
    notes = []
    assert values(text, notes) == expected
    assert not notes


@pytest.mark.parametrize("step", ["({} in [0, 1])", "(0 <= {} <= 1)"])
def test_each_part_is_evaluated_once(step, monkeypatch):
    text, reads, read = "x", [], Operand.of_column
    for _ in range(12):
        text = step.format(text)
    monkeypatch.setattr(Operand, "of_column", lambda *column: reads.append(column) or read(*column))
    assert values(text) == [True, True, True, None]
    assert len(reads) == 1


def test_division_by_zero_is_missing_and_counted():
    notes = []
    assert values("1 / x", notes) == [1, 0.5, None, None]
    assert notes == ["1 / x divides by zero in 1 row, where it is taken as missing."]
    with pytest.warns(nb.NrbiasWarning, match=r"log\(x\) is infinite or undefined in 1 row"):
        values("log(x)")


def test_a_misspelt_value_is_pointed_out():
    with pytest.warns(nb.NrbiasWarning, match="never 'Bud'. Did you mean 'Bude'"):
        assert not Expression("town == 'Bud'").holds(DATA).any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recode(x, {1: 'a'})", r"does not list: '0' \(1 row\), '2' \(1 row\)"),
        ("recode(x, {1: 'a', [1, 2]: 'b'})", "twice"),
        ("bands(x, [2, 1])", "must rise"),
        ("bands(x, [1, 2], labels=['a', 'b'])", "needs 3 different labels"),
        ("bands(x)", "arguments of bands"),
        ("sex == 'Femal'", "Did you mean 'Female'"),
        ("town == 1", "text with a number"),
        ("town * 1000000000", "has text"),
        ("done > '01/02/2024'", "year first"),
        ("x <= '2024-03-10'", "'x' holds numbers, not dates"),
        ("x in ['2024-03-10']", "'x' holds numbers, not dates"),
        ("x - '2024-03-10'", "'x' holds numbers, not dates"),
        ("bands(x, ['2024-03-10'])", "'x' holds numbers, not dates"),
        ("year(x)", "'x' holds numbers, not dates"),
        ("town <= '2024-03-10'", "text that is not a date"),
        ("x in [1] == 1", "not part of the language"),
        ("done + 1e30", "too large"),
        ("x = 1", "equality is written =="),
        ("x == 1 | 2", "2 alone is no condition"),
        ("x != 1 and -9", "-9 alone is no condition"),
        ("!is.na(x)", r"Write it as missing\(x\)"),
        ("x != .", r"use missing\(x\)"),
        ("x == None", r"missing\(x\)"),
        ("open('MARK', 'w')", "not a known function"),
        ("(x).to_csv('MARK')", "stray"),
        ("x[0]", "not part of the language"),
        ("log(x)(x)", "not part of the language"),
        ("[x for x in x]", "cannot be parsed"),
        ("wx", "not in the data"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(nb.NrbiasError, match=message):
        values(text, [])


def test_names_match_across_spaces_and_underscores_and_the_closest_wins():
    assert find_column("base_weight", ["Base  Weight", "id"]) == "Base  Weight"
    assert find_column("A_B", ["a b", "a_b"]) == "a_b"
    assert find_column("state", ["_STATE", "STATE"]) == "STATE"


def test_codes_match_in_any_spelling():
    assert DATA.match("sex", ["02", 1.0, True, "female", "x", 7, None]).tolist() == [1, 0, 0, 1, -1, -1, -1]
    assert DATA.match("id", pd.Series([str(2**60 + 1), None, "3.0"], dtype="string")).tolist() == [3, -1, 0]
    assert DATA.match("x", pd.Series([2, 5, 0])).tolist() == [2, -1, 0]
