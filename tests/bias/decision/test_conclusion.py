"""The one conclusion, and the summary and quality rules that word it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nrbias as nb
from nrbias.bias.decision.against_full_sample import conclude
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.ranking import Ranking
from nrbias.notes import Figure, Note
from nrbias.record.version1 import with_reasons

N = 8_000
RNG = np.random.default_rng(11)
FRAME = pd.DataFrame(
    {
        "x": RNG.normal(100, 15, N),
        "noise": RNG.normal(10, 2, N),
        "sex": RNG.choice(["f", "m"], N),
        "area": RNG.choice(list("ABC"), N),
        "calls": RNG.integers(1, 5, N),
        "luck": RNG.random(N),
    }
)
FRAME["y"] = FRAME["x"] + RNG.normal(0, 5, N)
FAIR = FRAME.assign(r=FRAME["luck"] < 0.85)
BIASED = FRAME.assign(r=FRAME["luck"] < expit(1 + (FRAME["x"] - 100) / 20))
SETS = {"cells": nb.Poststratify("sex"), "model": nb.Propensity("x")}


def run(frame, variables, weights=SETS["cells"], sample=None, **options):
    return nb.bias_test(nb.Sample(frame, status="r", **sample or {}), weights, variables, **options)


def gate(result, rule="no_bias_remains"):
    return nb.check(result, **{rule: True}).iloc[0]


def kinds(notes):
    return [note.kind for note in notes]


def figures_in(note):
    """The text of every figure that a note quotes."""
    found = []
    note.word(lambda part: found.append(part.text) if isinstance(part, Figure) else None)
    return found


def test_what_was_found_and_the_one_best_set():
    result = run(BIASED, ["y", "noise", "sex"], SETS)
    cells, row = result.conclusion["cells"], result.table.query("weight_set == 'cells'").iloc[0]
    assert (cells.state, cells.tested, cells.fixed) == ("bias remains", ("y", "noise"), ("sex",))
    assert [(one.variable, one.bias, one.n_respondents) for one in cells.found] == [
        ("y", row["bias"], BIASED["r"].sum())
    ]
    assert f"y is overstated by {row['bias']:.2f} ({row['relative_bias']:.1%})" in cells.sentences[0]  # and its sign
    assert (result.conclusion.best, set(result.conclusion.ranked_on)) == ("model", {"x", "y", "noise", "sex"})
    assert list(nb.check(result, no_bias_remains=True)["passed"]) == [False, True]


def test_it_is_stored_whole_and_its_figures_can_be_withheld():
    frame = BIASED.assign(r=BIASED["r"] & (BIASED["area"] != "A"), noise=BIASED["noise"].mask(BIASED["calls"] == 1))
    conclusion = run(frame, ["y", "noise", "sex"], SETS, by="area", statistic=["mean", "total"]).conclusion
    stored = Conclusion.from_data(json.loads(json.dumps(conclusion.to_data(), allow_nan=False)))
    assert stored == conclusion
    assert type(conclusion.to_data()["sets"][0]["state"]) is str
    worded = stored["cells"].sentences[0].word(lambda part: "‡" if isinstance(part, Figure) else str(part))
    assert "‡" in worded and not any(character.isdigit() for character in worded.partition(":")[2])


def test_it_is_drawn_from_a_table_without_reasons_too():
    result = run(BIASED.assign(r=BIASED["r"] & (BIASED["area"] != "A")), ["y", "sex"], by="area")
    table, card = (
        with_reasons(result.table.loc[:, :"n_nonrespondents"]),
        Ranking(result.scorecard(), "held out", ("y",)),
    )
    drawn = conclude(table, card, result.fitted_on, tolerance=Note("", ""), alpha=0.05, min_cases=30)
    assert drawn["adjusted"].sentences == result.conclusion["adjusted"].sentences


@pytest.mark.parametrize(
    ("frame", "weights", "reason"),
    [
        (BIASED, None, "no_weighting"),
        (BIASED, {"idle": nb.Poststratify([])}, "no_better_than_base"),
        (BIASED, {"one": nb.Propensity("x"), "other": nb.Propensity("x")}, "tie"),
        (BIASED.assign(w=2.0 * BIASED["r"]), {"given": nb.Supplied("w", fitted_on="y")}, "no_better_than_base"),
    ],
)
def test_no_best_set_comes_with_its_reason(frame, weights, reason):
    conclusion = run(frame, "y", weights).conclusion
    assert (conclusion.best, conclusion.choice.kind) == (None, reason)


def test_a_set_that_fixes_every_variable_was_not_tested():
    for by in ((), "area"):
        result = run(BIASED, "sex", by=by)
        assert result.conclusion["adjusted"].state == "not tested"
        assert not gate(result)["passed"]
        assert not gate(result, "all_negligible")["passed"]
    assert kinds(result.conclusion["adjusted"].sentences)[0] == "not_tested"


def test_nor_was_one_whose_only_variable_is_mostly_unknown():
    result = run(BIASED.assign(y=BIASED["y"].where(BIASED["r"] | (BIASED.index < 5))), "y")
    assert kinds(gate(result)["detail"].parts.values()) == ["not_tested"]


def test_full_response_passes():
    result = run(FRAME.assign(r=1), ["y", "sex"], sample={"respondent": 1})
    assert result.conclusion["adjusted"].state == "full response"
    assert gate(result, "all_negligible")["passed"]


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_a_domain_without_respondents_fails(statistic):
    frame = FAIR.assign(area=FAIR["area"].mask(FAIR.index < 2, "D"), r=FAIR["r"] & (FAIR.index >= 2))
    assert gate(run(frame, ["y", "noise"], statistic=statistic))["passed"]
    result = run(frame, ["y", "noise"], statistic=statistic, by="area")
    assert result.conclusion["adjusted"].empty_domains == ({"area": "D"},)
    assert kinds(gate(result)["detail"].parts.values()) == ["no_respondents"]


def test_a_one_sided_test_cannot_hide_the_other_side():
    result = run(BIASED, "y", alternative="less")
    assert list(result.table.loc[1, ["verdict", "reason"]]) == ["inconclusive", "other side"]
    assert not gate(result)["passed"]
    assert [(found.kind, found.variable) for found in result.conclusion["adjusted"].found] == [("other side", "y")]
    assert gate(run(FAIR, "y", alternative="less"))["passed"]


def test_the_joint_test_has_no_part_in_the_state():
    # Response depends on the small gap between two measures of one thing, and hardly on either.
    frame = FRAME[:1500].assign(y=FRAME["x"] + FRAME["noise"] / 10, r=FRAME["luck"] < expit((FRAME["noise"] - 10) / 2))
    result = run(frame, ["x", "y"])
    assert (result.table["p_adjusted"] > 0.05).all()
    assert result.conclusion["adjusted"].joint_p_value < 1e-6
    assert result.conclusion["adjusted"].state == "inconclusive"
    assert gate(result)["passed"]


def test_a_significant_bias_within_the_tolerance_is_given_with_its_size():
    result = run(BIASED, "y", tolerance=1)
    size = f"{result.table['bias'][1]:.2f}"
    assert result.conclusion["adjusted"].state == "negligible"
    assert size in figures_in(result.conclusion["adjusted"].sentences[1])
    assert gate(result, "all_negligible")["passed"]
    assert size in figures_in(gate(result)["detail"])


def test_the_strict_rule_fails_what_is_inconclusive():
    small = run(FAIR[:200], "y")
    assert (gate(small)["passed"], gate(small, "all_negligible")["passed"]) == (True, False)
    assert gate(run(FAIR, ["y", "sex"]), "all_negligible")["passed"]


def test_a_bias_under_any_variance_method_counts_once():
    result = run(BIASED[:400], "y", variance=["linearization", "jackknife"], statistic=["mean", "total"])
    assert result.conclusion["adjusted"].verdicts == {"bias remains": 2}
    assert gate(result)["value"] == 1


def test_a_figure_that_equals_its_limit_passes():
    result = run(FAIR[:500], "y")
    limits = {"min_response_rate": 0.5, "max_relative_bias": 0.5, "max_design_effect": 2}
    rate, bias, effect = nb.check(result, **limits)["value"]
    for margin, passed in ((0, True), (1e-9, False)):
        limits = dict(zip(limits, (rate + margin, bias - margin, effect - margin), strict=True))
        assert list(nb.check(result, **limits)["passed"]) == [passed] * 3


def test_a_cut_off_set_is_held_to_its_own_response_rate():
    result = run(FAIR, "y", {"all": SETS["cells"], "early": [nb.Cutoff("calls", 2), SETS["cells"]]})
    early = (FAIR["r"] & (FAIR["calls"] <= 2)).mean()
    rules = nb.check(result, min_response_rate=0.8)
    assert list(rules["value"]) == pytest.approx([FAIR["r"].mean(), early])
    assert list(zip(rules["weight_set"], rules["passed"], strict=True)) == [("", True), ("early", False)]
    after_screener = nb.check(result, min_response_rate=0.1, weight_sets="early", response_rate=FAIR["r"].mean() / 2)
    assert list(after_screener["value"]) == pytest.approx([early / 2])


def test_the_summary_uses_labels():
    labels = {"labels": {"y": "Test score", "sex": "Sex"}, "value_labels": {"sex": {"f": "Female", "m": "Male"}}}
    printed = repr(run(BIASED, ["y", "sex"], sample=labels))
    assert "Test score" in printed and "Sex: Male" in printed


def test_the_response_rate_can_be_weighted_by_size():
    frame = FAIR.assign(revenue=np.where(FAIR["r"], 1, 4))
    result = run(frame, "y", sample={"size": "revenue"})
    rule = nb.check(result, min_response_rate=0.8, size_weighted=True).iloc[0]
    assert rule["value"] == pytest.approx(np.average(frame["r"], weights=frame["revenue"]))
    assert not rule["passed"]
    with pytest.raises(nb.NrbiasError, match="needs a measure of size"):
        nb.check(run(FAIR, "y"), min_response_rate=0.8, size_weighted=True)


def test_sets_are_ranked_against_one_full_sample():
    # Most of the bias is among the cases of unknown eligibility, which the first set's own test leaves out.
    status = np.where(BIASED["r"], np.where(FRAME.index % 20 == 0, "N", "R"), "U")
    codes = {"respondent": "R", "nonrespondent": "N", "unknown": "U"}
    sets = {"idle": [nb.Eligibility(keep_unknown=False), SETS["cells"]], "model": SETS["model"]}
    result = run(FRAME.assign(r=status), "y", sets, sample=codes)
    rows, card = result.table.set_index("weight_set"), result.scorecard().set_index("weight_set")
    assert list(rows["n_nonrespondents"]) == [(status != "R").sum(), (status == "N").sum(), (status != "R").sum()]
    gap = (rows.loc["idle", "estimate_adjusted"] - FRAME["y"].mean()) / FRAME["y"].std(ddof=0)
    assert card.loc["idle", "mean_abs_standardized_bias"] == pytest.approx(gap)
    assert result.conclusion.best == "model"


@pytest.fixture(scope="module")
def panel():
    """Response depends on sex at the first wave, and at the second on `noise`, which the first wave measured."""
    first = FRAME["luck"] < np.where(FRAME["sex"] == "f", 0.9, 0.6)
    second = first & (np.random.default_rng(3).random(N) < expit(1 + (FRAME["noise"] - 10) / 3))
    frame = FRAME.assign(first=first * 1, second=(second * 1.0).where(first), noise=FRAME["noise"].where(first))
    stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second", variables="noise")]
    sets = {
        "late": [nb.Propensity("noise", stage="two"), nb.Poststratify("sex")],
        "half": [nb.Poststratify("sex", stage="one")],
        "once": [nb.Poststratify("sex")],
        "early": [nb.Cutoff("calls", 2, stage="one"), nb.Poststratify("sex", stage="one")],
    }
    return nb.bias_test(nb.Sample(frame, stages=stages), sets, ["sex", "y"], tolerance={"noise": 0.1})


def at_stages(concluded):
    """The stage, kind and variables of what is said of each stage."""
    return [
        (note.parts["stage"], said.kind, said.parts["names"].names)
        for note in concluded.sentences
        if note.kind == "at_stage"
        for said in note.parts["said"].parts.values()
        if said.kind in ("came_in", "went_out")
    ]


def test_bias_at_a_stage_stands_unless_the_overall_rows_clear_it(panel):
    assert list(panel.table["stage"].unique()) == ["one", "two", ""]
    assert panel.stages["one"].conclusion["late"].state == "bias remains"
    rules = nb.check(panel, no_bias_remains=True, weight_sets=["late", "half"])
    assert rules.loc[~rules["passed"], ["weight_set", "stage", "detail"]].to_numpy().tolist() == [
        ["half", "two", "noise"]
    ]
    assert panel.conclusion["half"].state == "bias remains"
    assert ("one", "went_out", ["sex"]) in at_stages(panel.conclusion["late"])
    assert ("two", "came_in", ["noise"]) in at_stages(panel.conclusion["unadjusted"])
    assert Conclusion.from_data(json.loads(json.dumps(panel.conclusion.to_data()))) == panel.conclusion


def test_a_set_that_adjusts_once_is_not_cleared_of_a_stages_own_variable(panel):
    assert panel.conclusion["once"].state == "inconclusive"
    assert not nb.check(panel, all_negligible=True, weight_sets="once").set_index("stage").loc["two", "passed"]


def test_the_response_rate_is_that_over_all_stages(panel):
    frame = panel.sample.frame
    rules = nb.check(panel, min_response_rate=0.5, weight_sets=["half", "early"])
    in_time = (frame["first"] * (frame["calls"] <= 2)).mean()
    assert list(rules["value"]) == pytest.approx([frame["second"].sum() / N, in_time * frame["second"].mean()])


def test_substitutes_alone_are_no_weighting():
    refused = FAIR.index[~FAIR["r"]][:300]
    extra = FAIR.loc[refused].assign(r=True, instead=refused).set_axis(range(N, N + 300))
    frame = pd.concat([FAIR, extra]).reset_index(names="id")
    result = run(frame, "y", None, sample={"id": "id", "substitute_for": "instead"})
    assert result.conclusion.choice.kind == "no_weighting"
    assert gate(result)["weight_set"] == "with substitutes"


def test_a_stage_prints_its_own_rows_and_a_set_says_when_its_bias_is_at_a_stage():
    frame = pd.DataFrame({"reached": np.arange(2000) % 10 > 0, "town": np.arange(2000) % 3 == 0})
    age = np.random.default_rng(0).normal(50, 15, 2000)
    frame["age"] = pd.Series(age).where(frame["reached"])
    frame["replied"] = pd.Series((age > 40) * 1.0).where(frame["reached"])
    stages = [nb.Stage("contact", status="reached"), nb.Stage("reply", status="replied", variables="age")]
    result = nb.bias_test(nb.Sample(frame, stages=stages), None, "town")
    assert "bias remains at a stage" in str(result)
    (line,) = [line for line in str(result.stages["reply"]).splitlines() if line.startswith("  age")]
    assert line.endswith("Bias remains")
