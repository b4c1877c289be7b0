"""A stage's table is linked by the same forms of key as a join, and no key loses digits on the way."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

HOUSEHOLDS = pd.DataFrame({"_index": [1, 2, 3, 4], "age": [20, 30, 40, 50], "resp": [1, 0, 1, 1]})
PERSONS = pd.DataFrame({"_index": [1, 2, 3, 4, 5], "_parent_index": [4, 4, 1, 3, 3], "done": [1, 0, 1, 1, 1]})
FIRST = nb.Stage("household", status="resp")


def test_a_key_may_have_another_name_in_the_stage_table():
    person = nb.Stage("person", status="done", data=PERSONS, key={"_index": "_parent_index"}, id="_index")
    sample = nb.Sample(HOUSEHOLDS, stages=[FIRST, person])
    linked = sample.frame[sample.stages["person"].eligible]
    assert dict(zip(linked["_index_person"], linked["age"], strict=True)) == {1: 50, 2: 50, 3: 20, 4: 40, 5: 40}


def test_a_third_table_is_linked_to_the_second_where_the_first_has_the_same_column_name():
    trips = pd.DataFrame({"_parent_index": [1, 1, 3, 4, 5], "logged": [1, 0, 1, 1, 1], "trip": range(5)})
    later = [
        nb.Stage(name, status=status, data=table, key={"_index": "_parent_index"})
        for name, status, table in (("person", "done", PERSONS), ("trip", "logged", trips))
    ]
    frame = nb.Sample(HOUSEHOLDS, stages=[FIRST, *later]).frame.dropna(subset="trip")
    assert list(frame.sort_values("trip")["age"]) == [50, 50, 20, 40, 40]


def test_the_analysis_file_takes_the_same_key(tmp_path):
    HOUSEHOLDS.to_csv(tmp_path / "main.csv", index=False)
    PERSONS.to_csv(tmp_path / "roster.csv", index=False)
    (tmp_path / "analysis.toml").write_text(
        'sample.data = "main.csv"\ntest.variables = "age"\nstages = [{ name = "household", status = "resp" }, '
        '{ name = "person", status = "done", data = "roster.csv", key = { _index = "_parent_index" } }]'
    )
    persons = nb.run_analysis(tmp_path / "analysis.toml", diagnostics=False).result.sample.stages["person"]
    assert sorted(persons.frame["age"][persons.eligible]) == [20, 40, 40, 50, 50]


def test_long_identifiers_keep_their_digits_beside_cases_without_rows():
    persons = PERSONS.assign(number=2**60 + np.arange(5))
    person = nb.Stage("person", status="done", data=persons, key={"_index": "_parent_index"}, id="number")
    assert set(nb.Sample(HOUSEHOLDS, stages=[FIRST, person]).frame["number"].dropna()) == set(persons["number"])


@pytest.mark.parametrize("role", ["id", "psu", "strata"])
def test_a_rounded_identifier_is_refused(role):
    with pytest.raises(nb.NrbiasError, match="too many digits"):
        nb.Sample(HOUSEHOLDS.assign(code=2.0**60 + np.arange(4)), status="resp", **{role: "code"})


def test_a_status_word_is_a_label_before_it_is_a_spelling():
    frame = HOUSEHOLDS.assign(resp=[2, 1, 2, 2])
    labels = {"resp": {1: "No", 2: "Yes"}}
    sample = nb.Sample(frame, status="resp", respondent="Yes", nonrespondent="No", value_labels=labels)
    assert list(sample.respondent) == [True, False, True, True]
