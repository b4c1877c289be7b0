"""An expression sees a column as its file declares it, in `where` and in derived columns, joined or not."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nrbias as nb
from nrbias.analysis.load import Loaded
from nrbias.sample.columns import Columns
from nrbias.sample.expressions.expression import Expression

LEVELS = ["None", "Primary", "Secondary", "Higher"]
LOCAL = ["2023-12-31T23:30", "2024-01-01T00:00", "2024-03-31T20:15", "2024-04-01T00:10"]
FRAME = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "ed": pd.Categorical(LEVELS, LEVELS, ordered=True),
        "parent": pd.Categorical(["Higher", "None", "Secondary", None], LEVELS, ordered=True),
        "rank": pd.Categorical([1, 2, 3, 3], [3, 2, 1], ordered=True),
        "unordered": pd.Categorical(LEVELS, LEVELS),
        "single": np.array([0.7, 1.1, 1.15, 2.1], dtype=np.float32),
        "full": [0.7, 1.1, 1.2, 2.0],
        "flag": pd.array([True, False, None, True], dtype="boolean"),
        "end": pd.to_datetime(LOCAL).tz_localize("America/Chicago"),
        "code": [1.0, 2.0, 3.0, 4.0],
    }
)
LABELS = {"code": {1: "No", 2: "Yes", 3: "Other", 4: "Other"}}
ORDERED = {
    "ed >= 'Secondary'": [0, 0, 1, 1],
    "'Primary' < ed": [0, 0, 1, 1],
    "ed > parent": [0, 1, 0, None],
    "coalesce(parent, ed) >= 'Secondary'": [1, 0, 1, 1],
    "if_else(id == 1, 'Higher', ed) > 'Primary'": [1, 0, 1, 1],
}
SINGLE = {
    "single == 1.1": [0, 1, 0, 0],
    "single >= 0.7": [1, 1, 1, 1],
    "single in [0.7, 2.1]": [1, 0, 0, 1],
    "single == full": [1, 1, 0, 0],
    "single * 10 == 11": [0, 1, 0, 0],
    "round(single, 1) == 1.2": [0, 0, 1, 0],
    "text(single) == '1.1'": [0, 1, 0, 0],
    "bands(single, [0.7, 2.1], [0, 1, 2]) == 1": [1, 1, 1, 0],
    "recode(single, {1.1: 1}, default=0)": [0, 1, 0, 0],
}
LOGICAL = {
    "flag": [1, 0, None, 1],
    "not flag": [0, 1, None, 0],
    "flag + 1": [2, 1, None, 2],
    "flag == 'TRUE'": [1, 0, None, 1],
    "flag == (id < 3)": [1, 0, None, 0],
    "coalesce(flag, False)": [1, 0, 0, 1],
}
DATED = {"year(end) == 2024": [0, 1, 1, 1], "end <= '2024-03-31'": [1, 1, 1, 0], "end in ['2024-01-01']": [0, 1, 0, 0]}
LABELLED = {
    "code == 'Yes'": [0, 1, 0, 0],
    "code == 0": [0, 0, 0, 0],
    "code == 'Other'": [0, 0, 1, 1],
    "code <= 'Other'": [1, 1, 1, 1],
    "code >= 'Other'": [0, 0, 1, 1],
    "recode(code, {'No': 0, ['Yes', 'Other']: 1})": [0, 1, 1, 1],
}
CODED = {  # 1, 2, then two missing codes of which the first is labelled Refused
    "s >= 2": [0, 1, None, None],
    "s != 1": [0, 1, None, None],
    "s + 1": [2, 3, None, None],
    "missing(s)": [0, 0, 1, 1],
    "coalesce(s, 0)": [1, 2, 0, 0],
    "s == 'Refused'": [0, 0, 1, 0],
    "s in [1, 'Refused']": [1, 0, 1, 0],
    "recode(s, {'Refused': 1}, default=0)": [0, 0, 1, 0],
}


def cells(column):
    return [None if pd.isna(value) else value for value in column]


def write(folder, suffix):
    """A file of that format, and the expressions that it can declare enough for."""
    path = folder / f"data.{suffix}"
    if suffix == "parquet":
        FRAME.to_parquet(path)
        return ORDERED | SINGLE | LOGICAL | DATED
    if suffix == "dta":
        frame = FRAME[["id", "single", "full", "code"]].assign(s=np.array([1, 2, 55, 66], dtype=np.int8))
        frame.to_stata(path, write_index=False, value_labels=LABELS | {"s": {55555: "Refused"}}, version=114)
        raw = path.read_bytes().replace((55555).to_bytes(4, "little"), (2147483622).to_bytes(4, "little"))  # .a
        for row, code, special in ((3.0, 55, 102), (4.0, 66, 103)):
            raw = raw.replace(np.float64(row).tobytes() + bytes([code]), np.float64(row).tobytes() + bytes([special]))
        path.write_bytes(raw)
        return SINGLE | LABELLED | CODED
    if suffix == "sav":
        frame, labels = FRAME[["id", "code"]].assign(s=[1, 2, 8, 9]), LABELS | {"s": {8: "Refused"}}
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges={"s": [8, 9]})
        return LABELLED | CODED
    frame = FRAME[["id", "flag"]].assign(end=[moment.isoformat() for moment in FRAME["end"]])
    frame.to_csv(path, index=False) if suffix == "csv" else frame.to_excel(path, index=False)
    return LOGICAL | DATED


def load(folder, sample, rest=""):
    pd.DataFrame({"id": [1, 2, 3, 4], "r": [1, 0, 1, 1]}).to_csv(folder / "cases.csv", index=False)
    (folder / "analysis.toml").write_text(f'[sample]\ndata = "cases.csv"\n{sample}\n{rest}')
    return Loaded(folder / "analysis.toml").sample


@pytest.mark.parametrize("suffix", ["parquet", "dta", "sav", "csv", "xlsx"])
def test_derived_columns_of_a_joined_file(tmp_path, suffix):
    expected = {text: values for text, values in write(tmp_path, suffix).items() if text != "flag"}
    names = {f"v{at}": text for at, text in enumerate(expected)}
    columns = "\n".join(f'{name} = "{text}"' for name, text in names.items())
    rest = f'[[join]]\ndata = "data.{suffix}"\non = "id"\n[columns]\n{columns}\n[test]\nvariables = {list(names)}'
    frame = load(tmp_path, 'status = "r"\n' + ('categorical = ["s"]' if "s >= 2" in expected else ""), rest).frame
    assert {text: cells(frame[name]) for name, text in names.items()} == expected


@pytest.mark.parametrize(("text", "expected"), (ORDERED | SINGLE | LOGICAL | DATED | LABELLED).items())
def test_a_frame_given_directly(text, expected):
    assert cells(Expression(text).evaluate(Columns(FRAME, value_labels=LABELS), [])) == expected


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_where_leaves_out_missing_codes_but_not_those_of_the_status(tmp_path, suffix):
    write(tmp_path, suffix)
    rest = f'[[join]]\ndata = "data.{suffix}"\non = "id"\n[columns]\ncopy = "s"\n[test]\nvariables = ["id"]'
    for name in ("s", "copy"):
        sample = load(tmp_path, f'status = "r"\ncategorical = ["s"]\nwhere = "{name} >= 1"', rest)
        assert sample.eligible.tolist() == [True, True, False, False]
    codes = "respondent = 2\nnonrespondent = ['Refused', 9, '.b']"
    assert load(tmp_path, f'status = "s"\n{codes}\nwhere = "s != 1"', rest).eligible.sum() == 3
    data = nb.read_table(tmp_path / f"data.{suffix}", codes="s")
    codes = {"respondent": 2, "nonrespondent": [8, 9, ".a", ".b"]}
    assert nb.Sample(data.frame, status="s", **codes, where="s != 1").eligible.sum() == 3
    assert nb.Sample(data.frame, where="s >= 2").eligible.sum() == 1


def test_an_order_is_the_declared_one_or_none():
    data = Columns(FRAME)
    assert Expression("rank >= 2").holds(data).tolist() == [True, True, False, False]
    for text in ("unordered >= 'Primary'", "coalesce(parent, 'Unknown') > 'None'", "ed > 'Primry'", "ed > rank"):
        with pytest.raises(nb.NrbiasError, match="level"):
            Expression(text).holds(data)


def test_times_in_two_zones_are_compared_as_instants():
    data = Columns(FRAME.assign(utc=FRAME["end"].dt.tz_convert("UTC")))
    assert Expression("end == utc and utc - end == 0").holds(data).all()
