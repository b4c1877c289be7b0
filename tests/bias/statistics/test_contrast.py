"""Contrasts of two arms, tested and as key outcomes, on synthetic data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

from support.synthetic import rows


def trial(n=20_000, tilt=1.0, seed=0):
    """High scorers leave one arm and low scorers the other, so that the two arms together look unbiased."""
    rng = np.random.default_rng(seed)
    arm, before = rng.choice(["new", "old"], n), rng.normal(size=n)
    stays = rng.random(n) < expit(1.5 + tilt * np.where(arm == "new", before, -before))
    score = 0.3 * (arm == "new") + before + rng.normal(0, 0.5, n)
    return pd.DataFrame({"arm": arm, "before": before, "score": score, "r": stays, "id": range(n)})


def effect(variable="score", levels=("new", "old"), by="arm"):
    return {"effect": {"variable": variable, "by": by, "levels": levels}}


def run(frame, weights=None, variables=(), contrasts=None, sample=None, **options):
    cases = nb.Sample(frame, status="r", **sample or {})
    return nb.bias_test(cases, weights, variables, contrasts=contrasts or effect(), **options)


def difference(frame, column="score"):
    return frame.query("arm == 'new'")[column].mean() - frame.query("arm == 'old'")[column].mean()


def test_two_negligible_arms_can_hide_a_biased_effect():
    frame = trial(100_000, tilt=0.22)
    table = run(frame, None, "score", by="arm").table
    assert table["verdict"].tolist() == ["negligible"] * 3 + ["bias remains"]
    row = table.iloc[-1]
    assert row["bias"] == pytest.approx(difference(frame[frame["r"]]) - difference(frame))
    within = (frame["score"] - frame.groupby("arm")["score"].transform("mean")).std(ddof=0)
    assert (row["tolerance"], row["n_respondents"]) == pytest.approx((0.05 * within, frame["r"].sum()))


def test_weights_that_fix_the_variable_and_the_arm_do_not_fix_their_contrast():
    sets = {"apart": nb.Calibrate("arm + score"), "crossed": nb.Calibrate("arm * score")}
    result = run(trial(4000), sets)
    verdicts = result.table.query("statistic == 'contrast'")["verdict"].tolist()
    assert verdicts == ["bias remains", "bias remains", "fixed by weighting"]
    assert [one.state for one in result.conclusion.sets] == ["bias remains", "bias remains", "not tested"]
    assert result.scorecard()["rank"].tolist()[-1] == 1 and result.scorecard()["score"][1] > 0.1


def test_arms_that_nonrespondents_lack_make_it_an_outcome_and_never_a_fixed_test():
    frame = trial(2000)
    result = run(frame.assign(arm=frame["arm"].where(frame["r"])), None, "before")
    assert set(result.table["variable"]) == {"before"} and set(result.traced_bias()["variable"]) == {"effect"}
    assert result.estimates()["estimate"][0] == pytest.approx(difference(frame[frame["r"]]))


@pytest.mark.parametrize("column", ["arm", "score"])
def test_missing_values_keep_it_from_being_cleared(column):
    frame = trial(tilt=0)
    assert run(frame).table["verdict"][0] == "negligible"
    lacking = ~frame["r"] & (frame.index % 3 == 0)
    row = run(frame.assign(**{column: frame[column].mask(lacking)})).table.iloc[0]
    assert (row["verdict"], row["reason"], row["n_missing"]) == ("inconclusive", "missing values", lacking.sum())


def test_a_third_arm_is_left_out_and_levels_may_be_labels():
    frame = trial(900)
    coded = frame.assign(arm=np.where(frame.index % 3 == 0, 3, (frame["arm"] == "old") + 1))
    labelled = run(coded, sample={"value_labels": {"arm": {1: "New", 2: "Old"}}}, contrasts=effect(levels=["new", 2]))
    figures = ["estimate_sample", "bias", "tolerance", "n_respondents", "n_nonrespondents", "n_missing"]
    assert_allclose(labelled.table[figures], run(frame[frame.index % 3 > 0]).table[figures])
    assert labelled.study.settings.contrasts["effect"]["levels"] == ["1", "2"]


def test_a_category_has_the_contrast_of_each_levels_share():
    frame = trial(900).assign(band=lambda f: pd.cut(f["score"], [-9, 0, 1, 9], labels=list("abc")).mask(f.index < 9))
    frame["top"] = ((frame["band"] == "c") * 1.0).mask(frame["band"].isna())
    levels, flag = (run(frame, contrasts=effect(name)).table for name in ("band", "top"))
    assert levels["level"].tolist() == ["a", "b", "c"] and levels["bias"].sum() == pytest.approx(0, abs=1e-12)
    figures = ["estimate_sample", "bias", "se", "p_score", "tolerance"]
    assert_allclose(levels[figures][2:], flag[figures])


def test_against_an_arm_that_cannot_vary_it_has_the_other_arms_score_test():
    frame = trial(600).assign(amount=lambda f: np.exp(2 * f["score"]) * (f["arm"] == "new"))
    table = run(frame, None, "amount", effect("amount", ["old", "new"]), by="arm", distribution="normal").table
    arm, contrast = table.iloc[1], table.iloc[-1]
    assert (contrast["bias"], contrast["p_score"]) == pytest.approx((-arm["bias"], arm["p_score"]), rel=0.03)
    assert abs(np.log(contrast["p_score"] / contrast["p_value"])) > 0.5


@pytest.mark.parametrize(("clusters", "df"), [((20, 20), 38), ((3, 37), 2)])
def test_a_cluster_trial_has_welchs_degrees_of_freedom(clusters, df):
    frame = trial(800).assign(psu=lambda f: f.index % 40)
    frame["arm"] = np.where(frame["psu"] < clusters[0], "new", "old")
    assert run(frame, sample={"psu": "psu"}).table["df"][0] == df


@pytest.mark.parametrize(
    ("contrasts", "words"),
    [
        (effect(levels=["new", "gone"]), "no respondent with arm = gone"),
        (effect(levels=["new", "none"]), "not one level of 'arm': gone, new, old"),
        (effect(levels=["new", "NEW"]), "with itself"),
        (effect(levels=["new"]), "two of its `levels`"),
        (effect(levels=["new", ["old", "gone"]]), "To pool"),
        (effect("arm"), "both its"),
        ({"effect": {"variable": "score", "by": "arm"}}, "two of its `levels`"),
    ],
)
def test_a_wrong_definition_or_an_arm_without_respondents_is_refused(contrasts, words):
    frame = trial(200)
    with pytest.raises(nb.NrbiasError, match=words):
        run(frame.assign(arm=frame["arm"].mask(~frame["r"] & (frame.index < 99), "gone")), contrasts=contrasts)


def test_an_arm_that_a_cutoff_empties_fails_the_gate():
    frame = trial(400).assign(calls=lambda f: 1 + (f["arm"] == "old"))
    result = run(frame, [nb.Cutoff("calls", 1), nb.Poststratify([])])
    assert rows(result.table)["reason"][0] == "no respondents"
    assert not nb.check(result, no_bias_remains=True)["passed"].any()


def test_an_outcomes_bias_is_traced_within_each_arm():
    frame = trial()
    sets = {"apart": nb.Propensity("arm + before"), "crossed": nb.Propensity("arm * before")}
    truth = run(frame, sets).table["bias"].to_numpy()
    result = run(frame, sets, "before", outcomes="score")
    traced = result.traced_bias().query("statistic == 'contrast'")
    assert_allclose(traced["bias"], truth, atol=0.015)
    assert traced["verdict"].tolist() == ["bias remains", "bias remains", "negligible"]
    evidence = nb.outcome_evidence(result).query("statistic == 'contrast'")
    assert (evidence["bias_lower"] < truth).all() and (truth < evidence["bias_upper"]).all()
    assert_allclose(evidence["share_unobserved"], 1 - frame["r"].mean())
    assert result.conclusion.best == "crossed"


def test_an_outcome_that_is_predicted_exactly_has_the_tests_own_figures():
    frame = trial(500).assign(score=lambda f: f["before"] * np.where(f["arm"] == "new", 2, -1))
    tested = run(frame, nb.Rake("arm"), variance="jackknife").table
    hidden = frame.assign(score=frame["score"].where(frame["r"]))
    traced = run(hidden, nb.Rake("arm"), "before", variance="jackknife").traced_bias()
    assert_allclose(traced[["bias", "se", "df", "p_score"]], tested[["bias", "se", "df", "p_score"]], rtol=1e-6)


def test_with_nothing_else_to_test_the_arm_is_tested():
    frame = trial(500)
    assert set(run(frame.assign(score=frame["score"].where(frame["r"]))).table["variable"]) == {"arm"}


def test_a_stage_tests_what_is_known_by_then():
    frame = trial(4000).assign(first=lambda f: f.index % 5 > 0)
    frame = frame.assign(score=frame["score"].where(frame["first"]), r=frame["r"].where(frame["first"]))
    stages = [nb.Stage("pretest", status="first"), nb.Stage("posttest", status="r", variables="score")]
    result = nb.bias_test(nb.Sample(frame, stages=stages), None, "before", contrasts=effect())
    (row,) = result.table.query("statistic == 'contrast'").itertuples()
    alone = run(frame[frame["first"]].astype({"r": bool})).table.iloc[0]
    assert (row.stage, row.verdict, row.bias) == ("posttest", "bias remains", pytest.approx(alone["bias"]))
    assert result.conclusion["unadjusted"].state == "bias remains"
    assert result.traced_bias()["bias"].iloc[-1] == pytest.approx(row.bias, abs=0.03)


def test_a_contrast_of_shares_is_printed_in_points(tmp_path):
    at = np.arange(1000)
    frame = pd.DataFrame({"arm": at % 2, "passed": np.where(at % 100 < 50 + 20 * (at % 2), "yes", "no")})
    contrasts = {"effect": {"variable": "passed", "by": "arm", "levels": [1, 0]}}
    result = nb.bias_test(nb.Sample(frame.assign(r=at % 7 > 0), status="r"), None, contrasts=contrasts)
    nb.analyze(result, output={"reports": ["html"]}).write(tmp_path)
    for said in (str(result), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "20.0 points" in said and "20.0%" not in said
