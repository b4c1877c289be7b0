"""Stages' own files, `where`, reference surveys and follow-ups in the analysis file give what Python is given."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.analysis.load import Loaded

RANDOM = np.random.default_rng(3)
SCHOOLS = pd.DataFrame({"school": np.arange(40), "prob": 0.2, "roll": RANDOM.integers(50, 400, 40), "age": 60})
SCHOOLS["ok"] = (SCHOOLS["school"] % 4 > 0) * 1
PUPILS = pd.DataFrame({"school": SCHOOLS["school"][SCHOOLS["ok"] == 1].repeat(8).to_numpy(), "pupil": np.arange(240)})
PUPILS["age"] = RANDOM.integers(9, 13, 240)
TESTS = PUPILS.sample(190, random_state=2).assign(score=RANDOM.normal(size=190).round(2))[["pupil", "score"]]
STAGES = """
[sample]
data = "schools.csv"
weight = "w"
psu = "school"
size = "roll"
[[stages]]
name = "school"
status = "ok"
[[stages]]
name = "pupil"
data = "pupils.csv"
key = "school"
weight = "within"
status = "sat"
variables = ["age", "older"]
missing = { age = [9] }
labels = { older = "Eleven or more" }
columns = { older = "age >= 11" }
[[join]]
stage = "pupil"
data = "tests.csv"
on = "pupil"
indicator = "sat"
[columns]
w = "1 / prob"
within = "roll / 8"
[test]
variables = "roll"
outcomes = "score"
"""
ALONE = '[sample]\ndata = "pupils.csv"\n[columns]\nolder = "age >= 11"\n[test]\noutcomes = ["older", "pupil"]\n'


@pytest.fixture
def load(tmp_path):
    def loaded(text, **files):
        for name, frame in ({"schools": SCHOOLS, "pupils": PUPILS, "tests": TESTS} | files).items():
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "analysis.toml").write_text(text)
        return Loaded(tmp_path / "analysis.toml")

    return loaded


def test_a_stage_s_file_is_joined_and_derived_from_like_the_first(load):
    loaded = load(STAGES + '[weights]\nset = { step = "poststratify", stage = "pupil", by = "older" }')
    pupils = PUPILS.merge(TESTS, how="left").merge(SCHOOLS[["school", "roll"]])
    age = pupils["age"].mask(pupils["age"] == 9)
    pupils = pupils.assign(age=age, older=(age >= 11).where(age.notna()).astype(float), within=pupils["roll"] / 8)
    pupils = pupils.assign(sat=pupils["score"].notna()).drop(columns="roll")
    second = nb.Stage("pupil", status="sat", data=pupils, key="school", weight="within", variables=["age", "older"])
    stages = [nb.Stage("school", status="ok"), second]
    sample = nb.Sample(SCHOOLS.drop(columns="age").assign(w=5), weight="w", psu="school", size="roll", stages=stages)
    for own, other in ((loaded.sample, sample), (loaded.sample.stages["pupil"], sample.stages["pupil"])):
        assert_allclose(own.weights, other.weights)
        assert own.counts == other.counts
    columns = ["age", "older", "score"]
    assert_allclose(loaded.sample.frame[columns], sample.frame[columns])
    assert loaded.sample.columns.labels == {"older": "Eleven or more"}
    assert loaded.weights["set"][0].stage == "pupil"


def test_a_name_in_two_stages_files_can_be_had_from_both(load):
    frame = load(STAGES.replace('"age", "older"', '"older"') + 'by = ["age", "age_pupil"]').sample.frame
    assert (frame["age"].min(), frame["age_pupil"].max()) == (60, 12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"roll / 8"', '"rol / 8"', "In the column 'within': The column 'rol'"),
        ('outcomes = "score"', 'outcomes = "scor"', "not in schools.csv or pupils.csv. Did you mean 'score'"),
        ('status = "sat"', 'status = "sit"', "Stage 'pupil': The column 'sit' is not in pupils.csv or tests.csv"),
        ('key = "school"', "", "needs `key`"),
        ('status = "ok"', "", "'status' is required"),
        ('name = "school"', 'name = "pupil"', "a name of its own"),
        ('stage = "pupil"', 'stage = "school"', "a stage that has its own `data`"),
    ],
)
def test_mistakes_in_stages(load, old, new, message):
    with pytest.raises(nb.NrbiasError, match=message):
        load(STAGES.replace(old, new))


def test_rows_outside_where_stay_in_the_design(load):
    text = '[sample]\ndata = "schools.csv"\nstatus = "ok"\nwhere = "big"\n[test]\nvariables = "roll"\n'
    sample = load(text + '[columns]\nbig = "roll > 200"').sample
    assert (sample.design.n_psu, sum(sample.counts.values())) == (40, (SCHOOLS["roll"] > 200).sum())


def test_where_cannot_drop_all_the_nonrespondents(load):
    join = '[[join]]\ndata = "tests.csv"\non = "pupil"\nindicator = "sat"\n[test]\nvariables = "age"'
    with pytest.raises(nb.NrbiasError, match="unknown for 50 cases and leaves no nonrespondent"):
        load(f'[sample]\ndata = "pupils.csv"\nstatus = "sat"\nwhere = "score > 0"\n{join}')


def test_respondents_alone_and_a_reference_survey_with_its_own_design(load):
    census = pd.DataFrame({"years": RANDOM.integers(9, 13, 90), "p": 0.1, "area": np.arange(90) // 9})
    section = '[benchmarks]\ndata = "census.csv"\nweight = "w"\npsu = "area"\n'
    loaded = load(ALONE + section + '[benchmarks.columns]\nw = "1 / p"\nolder = "years >= 11"', census=census)
    reference = loaded.spec.benchmarks.data
    assert loaded.sample.respondents_only
    assert (reference.design.n_psu, reference.weights.sum()) == (10, 900)
    assert reference.frame["older"].sum() == (census["years"] >= 11).sum()
    same_names = load(f'{ALONE}[benchmarks]\ndata = "census.csv"\nreference = true', census=census.assign(age=12))
    assert same_names.spec.benchmarks.data.frame["older"].all()
    with pytest.raises(nb.NrbiasError, match="has none of the analysis's variables"):
        load(f'{ALONE}[benchmarks]\ndata = "census.csv"\nreference = true', census=census)
