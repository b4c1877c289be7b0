"""Joins, derived columns and counts in the analysis file give the sample that pandas would have prepared."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.analysis.load import Loaded

RANDOM, N = np.random.default_rng(8), 120
CASES = pd.DataFrame(
    {
        "id": np.arange(1, N + 1),
        "sampling prob": RANDOM.uniform(0.05, 0.5, N).round(3),
        "age": RANDOM.integers(18, 80, N),
        "region": RANDOM.choice(["north", "south"], N),
        "unused": ["7"] * (N - 1) + ["oops"],
    }
)
DONE = CASES.sample(70, random_state=1).assign(y=RANDOM.normal(50, 10, 70).round(1), result="complete")
SAMPLE = '[sample]\ndata = "cases.csv"\nstatus = "found"\n'
JOIN = '[[join]]\ndata = "done.csv"\non = "id"\nindicator = "found"\n'
TEST = '[test]\nvariables = ["age"]\noutcomes = ["y"]\n'


@pytest.fixture
def load(tmp_path):
    def loaded(text, **files):
        for name, frame in ({"cases": CASES, "done": DONE[["id", "y", "result"]]} | files).items():
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "analysis.toml").write_text(text)
        return Loaded(tmp_path / "analysis.toml")

    return loaded


def test_a_join_and_derived_columns_equal_the_work_in_pandas(load):
    loaded = load(
        f"""{SAMPLE}weight = "w"\nstrata = "band"\n{JOIN}
        [columns]
        w = "1 / sampling_prob"
        band = "bands(age, [50])"
        high = "y > 50"
        score = "coalesce(high * 2, -1)"
        [test]
        variables = ["age", "region"]
        outcomes = ["high", "score"]
        [weights]
        cells = {{ step = "poststratify", by = "band" }}"""
    )
    frame = CASES.merge(DONE[["id", "y"]], how="left")
    frame = frame.assign(w=1 / frame["sampling prob"], band=frame["age"] >= 50, found=frame["y"].notna())
    sample = nb.Sample(frame, status="found", weight="w", strata="band")
    expected = nb.bias_test(sample, {"cells": nb.Poststratify("band")}, ["age", "region"]).table
    table = nb.bias_test(loaded.sample, loaded.weights, ["age", "region"]).table
    assert_allclose(table[["bias", "se"]], expected[["bias", "se"]])
    assert_allclose(loaded.sample.frame["high"], (frame["y"] > 50).astype(float).where(frame["found"]))
    assert_allclose(loaded.sample.frame["score"], np.where(frame["found"], 2 * (frame["y"] > 50), -1))
    assert set(loaded.sample.frame) == {"found", "band", "w", "age", "region", "high", "score"}
    assert loaded.decisions == ["done.csv: 70 cases had a row here by id, and 50 cases had none."]
    assert {path.name for path in loaded.checksums} == {"analysis.toml", "cases.csv", "done.csv"}


def test_keys_of_other_names_and_types_and_a_status_that_is_missing_after_the_join(load):
    done = DONE.assign(case=DONE["id"].map("{:05d}".format))[["case", "region", "y", "result"]]
    loaded = load(
        f"""[sample]
        data = "cases.csv"
        status = "result"
        respondent = "complete"
        nonrespondent = "(missing)"
        missing = {{ y = [{DONE["y"].iloc[0]}] }}
        [join]
        data = "done.csv"
        on = {{ id = "case", region = "region" }}
        {TEST}""",
        done=done,
    )
    assert set(CASES["id"][loaded.sample.respondent]) == set(DONE["id"])
    assert loaded.sample.frame["y"].count() == (DONE["y"] != DONE["y"].iloc[0]).sum()


def test_a_derived_key_and_a_key_from_an_earlier_join(load):
    loaded = load(
        f"""{SAMPLE}[[join]]\ndata = "walk.csv"\non = "code"
        {JOIN.replace('"id"', '{ serial = "id" }')}{TEST}[columns]\ncode = "region + '-' + text(id)"\n""",
        walk=pd.DataFrame({"code": CASES["region"] + "-" + CASES["id"].astype(str), "serial": CASES["id"]})[::-1],
    )
    assert_allclose(loaded.sample.frame["y"], CASES.merge(DONE[["id", "y"]], how="left")["y"])


def test_unmatched_repeated_and_missing_keys_are_reported(load):
    done = pd.concat([DONE, DONE[:2], DONE[:1].assign(id=999), DONE[:1].assign(id=None)])[["id", "y"]]
    absent = CASES["id"][~CASES["id"].isin(DONE["id"])].index
    cases = CASES.astype({"id": "Int64"})
    cases.loc[absent[:2], "id"] = [None, DONE["id"].iloc[5]]
    loaded = load(SAMPLE + JOIN + TEST, done=done, cases=cases)
    assert (len(loaded.sample.frame), loaded.sample.respondent.sum()) == (N, 71)
    said = " ".join(loaded.decisions)
    for part in ("2 rows matched no case", "id=999", "2 rows repeated", "missing for 1 case", "2 cases share"):
        assert part in said


def test_keys_that_differ_in_case_stay_apart_where_the_file_has_both(load):
    cases = CASES.assign(id=[f"a{number}" for number in CASES["id"]])
    done = pd.DataFrame({"id": ["A1", "a1", "A2"], "y": [1, 2, 3]})
    loaded = load(SAMPLE + JOIN + TEST, cases=cases, done=done)
    assert loaded.sample.frame["y"].dropna().tolist() == [2, 3]
    assert "the key of 1 row matched in another spelling" in loaded.decisions[-1]


def test_a_column_in_both_files_must_agree_or_be_renamed(load):
    assert load(SAMPLE + JOIN + TEST, done=DONE).sample.frame["age"].tolist() == CASES["age"].tolist()
    older = DONE.assign(age=DONE["age"] + 1)
    with pytest.raises(nb.NrbiasError, match="have a column 'age', and they differ for 70 cases"):
        load(SAMPLE + JOIN + TEST, done=older)
    for way, name in (('rename = { age = "said" }', "said"), ('prefix = "p_"\nrename = { y = "y" }', "p_age")):
        loaded = load(f'{SAMPLE}{JOIN}{way}\n[columns]\ngap = "{name} - age"\n{TEST}by = "gap"', done=older)
        assert loaded.sample.frame["gap"].sum() == 70


def test_a_column_can_replace_the_file_s_and_valid_skips_are_not_amounts(load):
    loaded = load(
        f"""{SAMPLE}valid_skips = {{ y = -1 }}\n{JOIN}[columns]\nage = "age // 10"\nlow = "y < 30"
        [test]\nvariables = "age"\noutcomes = "low"\n""",
        done=DONE[["id"]].assign(y=[-1] * 10 + [20] * 60),
    )
    assert loaded.sample.frame["age"].tolist() == (CASES["age"] // 10).tolist()
    assert loaded.sample.frame["low"].count() == 60


def test_division_by_zero_reaches_the_notes(load):
    loaded = load(f'{SAMPLE}{JOIN}[columns]\nage = "1 / (id - 3)"\n{TEST}')
    assert "Column 'age': 1 / (id - 3) divides by zero in 1 row, where it is taken as missing." in loaded.decisions


def test_columns_that_differ_only_in_an_underscore_stay_two(load):
    cases = CASES.assign(**{"a b": 1.5, "a_b": 2.5})
    frame = load(f'{SAMPLE}{JOIN}[test]\nvariables = ["a b", "a_b", "AGE", "age"]', cases=cases).sample.frame
    assert frame.iloc[0].to_dict() == {"found": frame["found"].iloc[0], "a b": 1.5, "a_b": 2.5, "AGE": CASES["age"][0]}


RESPONDENTS = DONE.assign(area=DONE["id"] % 6)[["area", "y"]]
AREAS = RESPONDENTS.groupby("area").size().rename("got").reset_index().assign(asked=25, rent=[3, 1, 4, 1, 5, 9])
COUNTED = '[sample]\ndata = "done.csv"\ngroups = "area"\ninterview = "got"\nnonresponse = "lost"\nweight = "w"\n'
AFTER = '[columns]\nlost = "asked - got"\nw = "rent + 1"\n[test]\nvariables = "rent"\noutcomes = "y"\n'


@pytest.mark.parametrize("apart", [False, True])
def test_respondents_with_counts_equal_from_counts(load, apart):
    merged = RESPONDENTS.merge(AREAS)
    text = COUNTED + ('counts = "areas.csv"\n' if apart else "") + AFTER
    loaded = load(text, done=RESPONDENTS if apart else merged, areas=AREAS)
    merged = merged.assign(lost=25 - merged["got"], w=merged["rent"] + 1)
    expected = nb.Sample.from_counts(merged, groups="area", interview="got", nonresponse="lost", weight="w")
    tables = [nb.bias_test(sample, {}, ["rent"]).table[["bias", "se"]] for sample in (loaded.sample, expected)]
    assert_allclose(*tables)
    assert len(loaded.sample.frame) == 150
    assert not loaded.decisions


def test_a_group_without_respondents_is_not_lost(load):
    with pytest.raises(nb.NrbiasError, match=r"no respondents in the data \(area=2\)"):
        load(f'{COUNTED}counts = "areas.csv"\n{AFTER}', done=RESPONDENTS.query("area != 2"), areas=AREAS)


@pytest.mark.parametrize("codes", [range(6), "abcdef"])
def test_a_group_in_which_nobody_responded_is_in_the_full_sample(load, codes):
    areas = AREAS.assign(got=AREAS["got"].where(AREAS["area"] != 5, 0), area=list(codes))
    done = RESPONDENTS.query("area != 5").assign(area=lambda rows: np.array(list(codes))[rows["area"]])
    loaded = load(f'{COUNTED}counts = "areas.csv"\n{AFTER}', done=done, areas=areas)
    rows = [(area, rent, int(at < got)) for area, got, _, rent in areas.itertuples(index=False) for at in range(25)]
    whole = pd.DataFrame(rows, columns=["area", "rent", "r"]).assign(w=lambda rows: rows["rent"] + 1)
    expected = nb.Sample(whole, status="r", weight="w", strata="area")
    assert_allclose(*(nb.bias_test(sample, {}, ["rent"]).table[["bias", "se"]] for sample in (loaded.sample, expected)))
    assert any("Nobody responded in 1 group" in note for note in loaded.decisions)


def test_a_group_in_which_nobody_responded_needs_a_weight():
    areas = AREAS.assign(got=AREAS["got"].where(AREAS["area"] != 5, 0), lost=9)
    done = RESPONDENTS.query("area != 5").assign(w=2.0)
    with pytest.raises(nb.NrbiasError, match=r"\(area=5\), so no respondent gives the weight 'w'"):
        nb.Sample.from_counts(done, groups="area", interview="got", nonresponse="lost", counts=areas, weight="w")


def test_a_benchmark_s_variable_is_read_although_nothing_else_names_it(load):
    figures = pd.DataFrame({"variable": ["region"], "level": ["north"], "value": [0.5]})
    assert "region" in load(f'{SAMPLE}{JOIN}{TEST}[benchmarks]\ndata = "known.csv"', known=figures).sample.frame


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLE + JOIN.replace("done", "twice") + TEST, "several rows for 70 keys .* different values of 'y'"),
        (SAMPLE + JOIN.replace('"id"', '{ region = "id" }') + TEST, "No row of done.csv matches a case"),
        (SAMPLE + JOIN.replace('"id"', '"age"') + TEST, "key of done.csv 'age' is not in"),
        (SAMPLE + JOIN.replace('"id"', '{ y = "id" }') + TEST, "done.csv, which is not joined yet"),
        (SAMPLE + JOIN.replace('"found"', '"region"') + TEST, "'region' is already a column"),
        (SAMPLE + JOIN + TEST + 'by = "regoin"', "not in cases.csv or done.csv. Did you mean 'region'"),
        (SAMPLE + TEST + '[columns]\nfound = "y > 0"\ny = "age"', "'y' is not defined yet"),
        (SAMPLE + JOIN + TEST + '[columns]\nage = "agge"', "In the column 'age': The column 'agge'"),
        (SAMPLE + JOIN + TEST + '[columns]\nidle = "agge"', "In the column 'idle': The column 'agge'"),
        (SAMPLE + TEST + "[columns]\nfound = \"open('x')\"", "In the column 'found'.*not a known function"),
        ('[sample]\ndata = "cases.csv"\n' + TEST, "'status' is required"),
        (SAMPLE + 'groups = "region"\n' + TEST, "also need 'interview', 'nonresponse'"),
        (SAMPLE + TEST + '[[stages]]\nname = "a"\nstatus = "age"', r"\[\[stages\]\] replaces 'status'"),
        (SAMPLE + 'weight = "TO DO: one of a, b"\n' + TEST, "1 thing left to do: sample.weight is 'TO DO: one of"),
    ],
    ids=lambda value: value[-25:],
)
def test_refusals(load, text, message):
    with pytest.raises(nb.NrbiasError, match=message):
        load(text, twice=pd.concat([DONE, DONE.assign(y=0)])[["id", "y"]])


def test_columns_that_differ_only_in_letter_case_stay_two(load):
    frame = load(f'{SAMPLE}{JOIN}[test]\nvariables = ["age", "AGE"]', cases=CASES.assign(AGE=1.5)).sample.frame
    assert (frame["age"].iloc[0], frame["AGE"].iloc[0]) == (CASES["age"][0], 1.5)


def test_the_sample_s_numeric_can_name_a_joined_column(load):
    done = DONE[["id"]].assign(y=[f"{number:03d}" for number in range(70)])
    assert load(f'{SAMPLE}numeric = ["y"]\n{JOIN}{TEST}', done=done).sample.frame["y"].max() == 69


def test_the_columns_in_use_find_their_sheet_although_one_is_spelt_in_two_ways(load, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CASES[["id", "age"]].assign(found=1).to_excel(book, sheet_name="earlier", index=False)
        CASES.assign(found=CASES["id"] % 2, AGE=1.5).to_excel(book, sheet_name="cases", index=False)
    sample = SAMPLE.replace("cases.csv", "book.xlsx")
    frame = load(f'{sample}weight = "ID"\n[test]\nvariables = ["id", "age", "AGE", "region"]').sample.frame
    assert {"ID", "age", "AGE"} <= set(frame) and "id" not in frame and frame["AGE"].iloc[0] == 1.5
