"""The answer reassures only where no evidence objects, and alarms only where some does."""

import re

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

from support.households import SETS, households, one_stage, panel, staged
from support.reading import Reading
from support.towns import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore")


REASSURES, ALARMS = "negligible", re.compile("remains|biases|evidence of bias|finds bias|differ")


def differences(report):
    return report.table("Largest differences")["Verdict"].to_dict()


def test_it_reassures_where_the_weights_remove_the_cause():
    analysis = analysis_of(households(), SETS, ["home", "sex"])
    report = Reading(analysis)
    assert REASSURES in report.answer.lead and "“sizes”" in report.answer.text and "sexes" not in report.answer.text
    assert "before weighting, one showed bias" in report.answer.text
    for printed in (repr(analysis), repr(analysis.result)):
        assert f"{report.answer.lead} {report.answer.text}" in " ".join(printed.split())


@pytest.mark.parametrize(
    ("n", "weights", "variables", "alarms", "advice"),
    [
        (3000, None, ["home"], True, "Adjust the weights"),
        (3000, SETS["sexes"], ["home"], True, "Bring the variables"),
        (150, SETS["sizes"], ["sex"], False, "Seek direct evidence"),
        (9000, SETS["sizes"], ["rooms"], False, "Test a further variable"),
        (3000, SETS["sexes"], ["sex"], False, "Test a further variable"),
    ],
    ids=["unweighted", "wrong weights", "thin", "nothing held out", "nothing tested"],
)
def test_it_does_not_reassure_without_evidence(n, weights, variables, alarms, advice):
    report = Reading(analysis_of(households(n), weights, variables))
    assert REASSURES not in report.answer.lead and bool(ALARMS.search(report.answer.lead)) == alarms
    assert advice in report.text("Recommendations")


@pytest.mark.parametrize("source", ["benchmarks", "follow_up"])
def test_outside_evidence_objects_and_its_size_is_in_the_table(source):
    frame = households(hidden=0.8).assign(id=lambda own: own.index)
    truth = np.average(frame["true_income"], weights=frame["w"])
    given = {"data": pd.DataFrame({"variable": ["income"], "estimate": [truth]})}
    if source == "follow_up":
        given = {"data": frame.query("responded == 0")[["id"]].assign(income=frame["true_income"]), "key": "id"}
    analysis = analysis_of(frame, {"sizes": SETS["sizes"]}, ["home", "sex"], {source: given}, tolerance=0.1)
    report = Reading(analysis)
    assert analysis.record.conclusion["sizes"].state == "negligible" and ALARMS.search(report.answer.lead)
    row, estimate = report.table("Largest differences").iloc[0], report.table("Key outcomes").loc["income", "Estimate"]
    assert row.name.startswith("income (against") and row["Difference after"] == pytest.approx(estimate - truth)
    assert ALARMS.search(Reading(analysis, min_cell=50_000).answer.lead)
    assert ALARMS.search(repr(analysis).split(".")[0])


def test_a_follow_up_that_differs_raises_a_doubt_though_its_bias_is_unsure():
    rng, n = np.random.default_rng(3), 600
    frame = pd.DataFrame({"id": range(n), "age": rng.normal(45, 12, n), "w": 5.0, "first": rng.random(n) < 0.96})
    pay = rng.normal(100, 10, n) - 8 * frame["first"]
    later = pd.DataFrame({"id": frame.id, "pay": pay})[~frame["first"]]
    result = one_stage(frame.assign(pay=pay.where(frame["first"])), {}, ["age"], outcomes=["pay"], tolerance=0.2)
    answer = Reading(nb.analyze(result, follow_up={"data": later, "key": "id"})).answer
    assert REASSURES not in answer.lead and "differ significantly" in answer.text


def test_a_traced_bias_objects():
    tolerance = {"home": 1.0, "income": 0.01}
    analysis = analysis_of(households(4000), {"sexes": SETS["sexes"]}, ["home"], tolerance=tolerance)
    report = Reading(analysis)
    assert analysis.record.conclusion["sexes"].state == "negligible" and ALARMS.search(report.answer.lead)
    assert report.printed("Key outcomes").loc["income", "Bias traced to known variables"].endswith("*")


def test_a_bias_that_only_a_distribution_shows_objects():
    frame = panel()
    frame["first"] = np.random.default_rng(1).random(len(frame)) < np.where(abs(frame.age - 45) < 9, 0.9, 0.5)
    report = Reading(nb.analyze(one_stage(frame, {"sides": [nb.Poststratify("side")]}, ["age"])))
    assert ALARMS.search(report.answer.lead)
    assert differences(report) == {"age: largest gap in the distribution": "Bias remains"}


def test_a_bias_that_only_a_stage_shows_objects():
    frame, rng = panel(), np.random.default_rng(2)
    frame["first"] = rng.random(len(frame)) < 0.8
    frame["score"] = pd.Series(rng.choice(["low", "high"], len(frame))).where(frame["first"])
    frame["second"] = frame["first"] & (rng.random(len(frame)) < np.where(frame.score == "low", 0.4, 0.9))
    frame["pay"] = np.where(frame["second"], rng.normal(size=len(frame)), np.nan)
    first, second = nb.Poststratify("side", stage="one"), nb.Poststratify("score", stage="two")
    early, both = (Reading(staged(frame, {"set": steps})) for steps in ([first], [first, second]))
    assert ALARMS.search(early.answer.lead) and not ALARMS.search(both.answer.lead)
    assert differences(early)["score: low (stage: two)"] == "Bias at a stage"
    assert differences(both)["score: low (stage: two)"] == "Used in weighting"


def test_biases_that_cancel_between_domains_object():
    rng, n = np.random.default_rng(6), 20_000
    frame = pd.DataFrame({"x": rng.normal(size=n), "side": rng.choice(["east", "west"], n), "w": 1.0})
    frame["first"] = rng.random(n) < 0.6 + 0.1 * np.sign(frame.x) * np.where(frame.side == "east", 1, -1)
    analysis = nb.analyze(one_stage(frame, {}, ["x"], by="side"))
    report = Reading(analysis)
    assert analysis.record.conclusion["unadjusted"].state == "negligible" and "subgroups" in report.answer.lead
    ((title, verdict),) = differences(report).items()
    assert title.startswith("x (side: ") and verdict == "Bias in a subgroup"


def test_a_domain_without_respondents_is_not_cleared():
    frame = households().assign(area=lambda own: np.where((own.index < 60) & (own.responded == 0), "isle", "main"))
    answer = Reading(analysis_of(frame, {"sizes": SETS["sizes"]}, ["home"], by="area")).answer
    assert REASSURES not in answer.lead and "no respondents in one subgroup" in answer.text


def test_with_no_best_set_the_report_follows_the_highest_ranked_and_not_the_last():
    sets = {"a": SETS["sizes"], "b": SETS["sizes"], "sexes": SETS["sexes"]}
    assert "“a”, which ties" in Reading(analysis_of(households(3000), sets, ["home"])).answer.text


def test_full_response_has_an_answer_and_no_advice_on_weights():
    frame = households(300).assign(responded=1, income=lambda own: own["true_income"])
    report = Reading(analysis_of(frame, None, ["home"]))
    assert report.answer.lead == "There was no unit nonresponse." and "weights" not in report.text("Recommendations")
    assert list(report.table("Key outcomes")) == ["Estimate", "Standard error"]


def test_a_census_whose_weights_add_to_a_bias_is_told_so():
    """The state with the large units loses its small ones, so weighting by state raises the large ones most."""
    rng = np.random.default_rng(3)
    state = np.repeat(["rich", "poor"], [1500, 4500])
    spending = rng.lognormal(np.where(state == "rich", 13, 11), 1.5)
    responded = (state == "poor") | (spending > 2e5) | (rng.random(6000) < 0.5)
    frame = pd.DataFrame({"state": state, "spending": spending, "responded": responded * 1, "all": 1.0})
    factor = 1 / frame.groupby("state")["responded"].transform("mean")
    overstated = (spending * responded * factor).sum() / spending.sum() - 1
    sample = nb.Sample(frame, status="responded", fpc="all")
    report = Reading(nb.analyze(nb.bias_test(sample, {"states": nb.Poststratify("state")}, ["spending"])))
    row = report.table("Largest differences").loc["spending"]
    assert row["Difference after"] / row["Full sample"] == pytest.approx(overstated)
    assert row["Difference after"] > row["Difference before weighting"] and "larger" in report.text("Conclusions")
    result = nb.bias_test(sample, {"states": nb.Poststratify("state")}, "spending", outcomes="spending")
    report = Reading(nb.analyze(result))
    assert "clearly more bias" in report.answer.text and "Review “states”" in report.text("Recommendations")
