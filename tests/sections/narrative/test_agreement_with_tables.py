"""The report's sentences agree with its tables and with the data."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nrbias as nb
from nrbias.report.document import Table
from nrbias.report.markdown import from_markdown
from nrbias.sections.analyses.full_tests import Footnotes

from support.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore")


def panel(n=3000):
    """Wave 2 depends on `score`, which only wave 1 measured and which decides `pay`. It loses both tails of age."""
    rng = np.random.default_rng(8)
    frame = pd.DataFrame({"age": rng.normal(45, 12, n), "side": rng.choice(["east", "west"], n), "w": 5.0})
    score = rng.normal(size=n)
    frame["first"] = rng.random(n) < expit(1.5 + (frame.age - 45) / 20)
    middle = abs(frame.age - frame.age[frame["first"]].mean()) < 9
    frame["second"] = frame["first"] & (rng.random(n) < expit(score + 2 * middle - 0.5))
    frame["score"] = np.where(frame["first"], score, np.nan)
    frame["pay"] = np.where(frame["second"], 20 + 4 * score + rng.normal(size=n), np.nan)
    return frame


def staged(frame, sets, **sections):
    stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second", variables=["score"])]
    result = nb.bias_test(nb.Sample(frame, weight="w", stages=stages), sets, ["age", "side"], outcomes=["pay"])
    return nb.analyze(result, **sections)


def whole(analysis):
    reading = Reading(analysis)
    return " ".join(map(reading.text, reading.parts))


@pytest.fixture(scope="module")
def by_wave():
    steps = [nb.Propensity("age", stage="one"), nb.Propensity("score", stage="two"), nb.Poststratify("side")]
    return staged(panel(), {"waves": steps})


def test_outcome_models_take_a_later_stages_variables(by_wave):
    assert by_wave.record.tables["outcome_model"]["r_squared"].iloc[0] == pytest.approx(16 / 17, abs=0.02)
    words = whole(by_wave)
    assert "explain under" not in words
    assert "and at a later stage in score" in words


def test_a_weak_model_names_the_tested_variables_that_it_leaves_out():
    words = whole(staged(panel(), {}, outcome_model={"formula": "age"}))
    assert "Without side and score, the auxiliary variables explain under 10%" in words
    assert "at hand" not in words
    assert "tests say little" not in words


def test_each_step_is_described_with_its_stage_and_its_weights(by_wave):
    first, second, last = by_wave.record.weight_sets["waves"]
    assert first.startswith("at stage “one”") and "base-weighted" in first
    assert second.startswith("at stage “two”") and "base-weighted" not in second
    assert last.startswith("after all stages")


def test_a_stages_bias_in_a_distribution_is_called_that(by_wave):
    words = whole(by_wave)
    assert "Stage “two”: Bias comes in for score and the distribution of age." in words
    assert "By tests that are not in the table, bias remains in the distribution of age." in words


def test_the_variables_that_the_outcome_models_use_are_all_named(by_wave):
    words = Reading(by_wave).text("The auxiliary variables")
    assert "Stage “two” adds score" in words and "that these variables, with score, explain" in words


def test_the_first_page_says_when_only_a_distribution_was_biased():
    frame = panel()
    frame["first"] = np.random.default_rng(1).random(len(frame)) < np.where(abs(frame.age - 45) < 9, 0.9, 0.5)
    report = Reading(nb.analyze(one_stage(frame, {"sides": [nb.Poststratify("side")]}, ["age"])))
    assert report.table("Verdicts").loc["Base weights", "Bias remains"] == 0
    assert "1 of 1 auxiliary variable (for age, only in the distribution)" in report.text("Summary")


def test_the_table_of_stages_says_when_it_counts_substitutes():
    frame = panel(1000).assign(id=np.arange(1000), instead=np.nan)
    spare = frame.index[frame["second"]][:40]
    frame.loc[spare, "instead"] = frame.id[~frame["first"]].to_numpy()[:40]
    for keys in ({}, {"substitute_for": "instead", "id": "id"}):
        stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second")]
        sets = {"model": [nb.Propensity("age", stage="one")]}
        analysis = nb.analyze(nb.bias_test(nb.Sample(frame, weight="w", stages=stages, **keys), sets, ["age"]))
        tables = [block for block in Reading(analysis).document.blocks if isinstance(block, Table)]
        table = next(table for table in tables if table.sheet == "model by stage")
        assert any("counts the substitutes" in note for note in table.notes) == bool(keys)
    report = Reading(analysis)
    sizes = report.table("Scorecard").loc["Effective sample size"]
    assert f"size from {sizes['With substitutes']:,.0f} to {sizes['model']:,.0f}" in report.text("Results")


def one_stage(frame, sets, variables, **options):
    return nb.bias_test(nb.Sample(frame, weight="w", status="first"), sets, variables, **options)


def test_a_stage_s_bias_is_told_of_the_best_set_though_it_does_not_touch_the_outcome():
    frame, rng = panel(), np.random.default_rng(2)
    frame["first"] = rng.random(len(frame)) < 0.8
    frame["score"] = pd.Series(rng.choice(["low", "high"], len(frame))).where(frame["first"])
    frame["second"] = frame["first"] & (rng.random(len(frame)) < np.where(frame.score == "low", 0.4, 0.9))
    frame["pay"] = np.where(frame["second"], rng.normal(size=len(frame)), np.nan)
    first = nb.Poststratify("side", stage="one")
    both = [first, nb.Poststratify("score", stage="two")]
    analysis = staged(frame, {"early": [first], "both": both})
    ranks = analysis.result.scorecard().set_index("weight_set")["rank"]
    assert analysis.result.conclusion.best == ranks.idxmin() == "early" and "both" in analysis.result.conclusion.alike
    assert "Bias remains at a stage even under it" in whole(analysis)


def test_thin_evidence_neither_reassures_nor_alarms():
    frame = panel(300).assign(first=lambda own: own.age.rank() > 12)
    frame["noise"] = np.random.default_rng(0).normal(size=300)
    words = Reading(nb.analyze(one_stage(frame, {}, ["age", "noise"]))).text("Results")
    assert "significantly in age. That rests on under 30 respondents or nonrespondents" in words
    assert "remains in none" not in words and "the verdict is “" in words


def test_the_nces_table_adds_up_when_a_set_adjusts_the_full_sample():
    frame, rng = panel(), np.random.default_rng(4)
    lost = np.where(frame.side == "east", rng.choice(["out", "unknown"], len(frame)), "no")
    frame["code"] = np.where(frame["first"], "yes", lost)
    frame["age"] += 20 * (frame.side == "east")
    codes = {"respondent": "yes", "nonrespondent": "no", "unknown": "unknown", "ineligible": "out"}
    sample = nb.Sample(frame, weight="w", status="code", **codes)
    analysis = nb.analyze(nb.bias_test(sample, {"final": [nb.Eligibility("side")]}, ["age"]))
    row = Reading(analysis, table_style="nces").table("final before and after").loc["age"]
    assert row["Respondents after"] - row["Full sample after"] == pytest.approx(row["Bias after"])
    assert row["Full sample after"] != pytest.approx(row["Full sample"])


def test_a_row_s_footnotes_are_in_order():
    footnotes = Footnotes()
    assert [footnotes.marks(note) for note in ("a; b", "c; a", "")] == [" [1] [2]", " [1] [3]", ""]
    assert footnotes.listed() == ["[1] A.", "[2] B.", "[3] C."]


def test_a_mostly_missing_variable_that_the_weights_do_not_use_is_not_denied():
    frame = panel()
    frame["age"] = frame.age.where(frame["first"] | (frame.index % 10 == 0))
    words = whole(nb.analyze(one_stage(frame, {"sides": [nb.Poststratify("side")]}, ["age"])))
    assert "The weights do not use age, but too many values are missing" in words
    assert "Test a variable that the weights do not use" not in words


def test_a_round_of_totals_or_of_suppressed_figures_leaves_the_others_their_average(tmp_path):
    frame = panel(800)
    rounds = {"a": (frame, "total"), "b": (frame[:500], "mean"), "c": (frame[300:], "mean")}
    rounds["d"] = frame.assign(first=frame.index > 2), "mean"
    for name, (own, statistic) in rounds.items():
        nb.analyze(one_stage(own, {}, ["age"], statistic=statistic), output={"reports": []}).write(tmp_path / name)
    compared = nb.compare_rounds({name: tmp_path / name for name in rounds})
    alone = nb.compare_rounds({name: tmp_path / name for name in "bc"}).summary["mean_abs_standardized_bias"]
    averages = compared.summary.set_index("round")["mean_abs_standardized_bias"]
    assert averages[["b", "c"]].tolist() == alone.tolist() and np.isnan(averages["a"])
    compared.write(tmp_path / "out", reports=["html"])
    page = (tmp_path / "out" / "comparison.html").read_text()
    assert "(1 variable)" in page and f"from {alone[0]:.3f}" not in page
    assert f"{alone[0]:.3f}" in page


@pytest.mark.parametrize(
    "typed",
    [
        r"\(\hat{p}_i - \hat{p}_{j}\)",
        r"\[ \sum_{i} w_i * y_i * 2 \]",
        r"\begin{align} a_{1} &= b \\ c_{2} &= d \end{align}",
        r"\hat{p}_i less \hat{p}_{j}",
    ],
)
def test_a_formula_stays_as_typed(typed):
    (paragraph,) = from_markdown(rf"So {typed} is _small_ \[1\].")
    assert "".join(span.text for span in paragraph.text) == f"So {typed} is small [1]."


def test_the_answer_names_the_outcome_and_the_size_that_a_follow_up_finds():
    rng, n = np.random.default_rng(3), 4000
    frame = pd.DataFrame({"id": range(n), "age": rng.normal(45, 12, n), "w": 5.0, "first": rng.random(n) < 0.6})
    pay = rng.normal(100, 10, n) - 10 * frame["first"]
    later = pd.DataFrame({"id": frame.id, "pay": pay})[~frame["first"]]
    result = one_stage(frame.assign(pay=pay.where(frame["first"])), {}, ["age"], outcomes=["pay"])
    lead = Reading(nb.analyze(result, follow_up={"data": later, "key": "id"})).answer.lead
    size = float(lead.partition("the follow-up finds pay understated by ")[2].rstrip("."))
    assert size == pytest.approx(pay.mean() - pay[frame["first"]].mean(), abs=0.01)


def test_the_first_page_tells_of_a_follow_up_that_differs_though_its_bias_is_unsure():
    rng, n = np.random.default_rng(3), 600
    frame = pd.DataFrame({"id": range(n), "age": rng.normal(45, 12, n), "w": 5.0, "first": rng.random(n) < 0.96})
    pay = rng.normal(100, 10, n) - 8 * frame["first"]
    later = pd.DataFrame({"id": frame.id, "pay": pay})[~frame["first"]]
    result = one_stage(frame.assign(pay=pay.where(frame["first"])), {}, ["age"], outcomes=["pay"], tolerance=0.2)
    words = Reading(nb.analyze(result, follow_up={"data": later, "key": "id"})).text("Summary")
    assert "But its answers differ significantly from the first respondents' in pay." in words


def test_the_range_of_a_rounded_quantile_has_no_spare_zero():
    frame = panel()
    frame["years"] = frame.age.where(frame["first"])
    result = one_stage(frame, {"model": [nb.Propensity("age")]}, ["age"], outcomes=["years"], statistic="quantile")
    assert re.search(r"ranges from \d+(\.\d)? to \d+(\.\d)?(\. | over)", whole(nb.analyze(result)))
