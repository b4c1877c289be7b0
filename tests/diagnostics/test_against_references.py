"""The diagnostics that R's survey has no function for: against statsmodels, finite differences and Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.api import families

import nrbias as nb

from support.synthetic import rows, sample, survey

FRAME = survey(psus=(2,) * 6, size=50).assign(rich=lambda f: (f["income"] > 50).where(f["income"].notna()))
SAMPLE = sample(FRAME)
ELIGIBLE = FRAME[FRAME["status"] != "I"].assign(r=lambda f: (f["status"] == "R") * 1)
OFFICIAL = "rate == 'RR4' and weighting == 'weighted'"
RESPONDENTS = ELIGIBLE[ELIGIBLE["r"] == 1]


def mean(values, frame):
    return np.average(values, weights=frame["w"])


def at_eligible_share(formula):
    """The eligible sample, with the unknown cases counted at their share."""
    known = FRAME[FRAME["status"] != "U"].assign(kept=lambda f: (f["status"] != "I") * 1)
    share = smf.wls(f"kept ~ {formula}", known, weights=known["w"]).fit().predict(ELIGIBLE).clip(upper=1)
    return ELIGIBLE.assign(w=ELIGIBLE["w"] * share.where(ELIGIBLE["status"] == "U", 1))


def se_by_differences(estimate):
    """With two PSUs a stratum, the variance is the sum of the squared differences between their derivatives."""
    variance = 0
    for stratum in range(1, 7):
        change = 1e-5 * (FRAME["stratum"] == stratum) * (3 - 2 * FRAME["psu"])
        up, down = (estimate(sample(FRAME.assign(w=FRAME["w"] * (1 + sign * change)))) for sign in (1, -1))
        variance += ((up - down) / 2e-5) ** 2
    return np.sqrt(variance)


@pytest.mark.parametrize(
    ("analysis", "estimate", "se"),
    [
        (lambda s: nb.r_indicator(s, "x + sex + region").query("indicator != 'R, bias-adjusted'"), "estimate", "se"),
        (lambda s: nb.bias_range(s, ["income", "rich"], "sex", multiples=[0.9, 2.5], percentiles=[]), "bias", "se"),
        (lambda s: nb.bias_range(s, "income", "sex", percentiles=[]), "assumed", "assumed_se"),
        (lambda s: nb.pattern_mixture(s, ["income", "rich"], "x + sex"), "estimate", "se"),
        (lambda s: nb.pattern_mixture(s, "income", "x + sex"), "bias", "bias_se"),
        (lambda s: nb.outcome_model(s, ["income", "rich"], "x + sex"), "r_squared", "r_squared_se"),
        (lambda s: nb.level_of_effort(s, "calls", ["income", "sex"]), "difference", "difference_se"),
        (lambda s: nb.response_rates(s, "region", e=0.5).query("weighting == 'weighted'"), "estimate", "se"),
    ],
)
def test_standard_errors_are_those_of_finite_differences(analysis, estimate, se):
    assert_allclose(analysis(SAMPLE)[se], se_by_differences(lambda s: analysis(s)[estimate]), rtol=1e-5, atol=1e-9)


def test_aapor_rates_from_counts():
    counts = {"I": 50, "P": 10, "R": 20, "U": 15, "X": 5}
    frame = pd.DataFrame({"s": np.repeat(list(counts), list(counts.values()))})
    data = nb.Sample(frame, status="s", respondent="I", partial="P", nonrespondent="R", unknown="U", ineligible="X")
    for e, given in ((80 / 85, None), (0.4, 0.4)):
        expected = [top / (80 + share * 15) for share in (1, e, 0) for top in (50, 60)]
        assert_allclose(nb.response_rates(data, e=given)["estimate"], expected * 2)


def test_stages_multiply_and_the_standards_flag_differently():
    data = nb.Sample(pd.DataFrame({"r": [1] * 87 + [0] * 13}), status="r")
    omb, nces = (nb.response_rates(data, earlier_stages={"screener": 0.9}, standard=s).iloc[0] for s in ("omb", "nces"))
    assert omb["overall"] == pytest.approx(0.783)
    assert (omb["below_threshold"], nces["below_threshold"]) == (True, False)
    twice = nb.response_rates(data, earlier_stages={"screener": data}).iloc[0]
    assert twice["overall_se"] == pytest.approx(np.sqrt(2) * 0.87 * twice["se"])


def test_r_indicators_from_their_definitions():
    p = smf.glm("r ~ region + sex", ELIGIBLE, family=families.Binomial(), var_weights=ELIGIBLE["w"]).fit().fittedvalues

    def by(name):
        return (p * ELIGIBLE["w"]).groupby(ELIGIBLE[name]).transform("sum") / ELIGIBLE.groupby(name)["w"].transform(
            "sum"
        )

    def root_mean_square(values):
        return np.sqrt(mean(values**2, ELIGIBLE))

    overall, east = mean(p, ELIGIBLE), ELIGIBLE["region"] == "east"
    expected = {
        ("R", "", ""): 1 - 2 * root_mean_square(p - overall),
        ("CV", "", ""): root_mean_square(p - overall) / overall,
        ("unconditional", "region", ""): root_mean_square(by("region") - overall),
        ("conditional", "region", ""): root_mean_square(p - by("sex")),
        ("unconditional", "region", "east"): np.sqrt(mean(east, ELIGIBLE)) * (by("region")[east].iloc[0] - overall),
    }
    table = nb.r_indicator(SAMPLE, "region + sex").set_index(["indicator", "variable", "level"])
    assert_allclose(table.loc[list(expected), "estimate"], list(expected.values()), rtol=1e-6)


def test_the_adjusted_r_indicator_removes_the_small_sample_bias():
    rng, squares = np.random.default_rng(0), []
    for _ in range(60):
        frame = pd.DataFrame(rng.normal(size=(400, 6)), columns=list("abcdef"))
        frame["r"] = rng.random(400) < expit(0.4 * frame["a"])
        squares.append(((1 - nb.r_indicator(nb.Sample(frame, status="r"), "a+b+c+d+e+f")["estimate"][:2]) / 2) ** 2)
    plain, adjusted = np.mean(squares, axis=0) / expit(0.4 * rng.normal(size=10**6)).var()
    assert plain > 1.25
    assert adjusted == pytest.approx(1, abs=0.15)


def test_the_range_of_bias_fills_in_the_nonrespondents():
    table = nb.bias_range(SAMPLE, "income", "sex", multiples=[0.8], percentiles=[40])
    cells = RESPONDENTS.groupby("sex")[["income", "w"]]
    means = cells.apply(lambda own: mean(own["income"], own))
    ordered = RESPONDENTS.sort_values("income")
    reached = ordered.groupby("sex")["w"].cumsum() / ordered.groupby("sex")["w"].transform("sum")
    fills = (means, 0.8 * means, ordered[reached >= 0.4].groupby("sex")["income"].first())
    whole = at_eligible_share("sex")
    same, *assumed = (mean(whole["income"].fillna(whole["sex"].map(fill)), whole) for fill in fills)
    assert_allclose(table["bias"], same - np.array(assumed))
    worst = nb.bias_range(SAMPLE, "rich", multiples=[]).query("level == 'True'")["assumed"]
    assert worst.diff().iloc[1] == pytest.approx(1 - nb.response_rates(SAMPLE).query(OFFICIAL)["estimate"].iloc[0])


def test_a_percentile_s_standard_error_by_monte_carlo():
    rng, tables = np.random.default_rng(0), []
    for _ in range(200):
        frame = pd.DataFrame({"y": rng.gamma(3, size=600), "r": rng.random(600) < 0.6})
        tables.append(nb.bias_range(nb.Sample(frame, status="r"), "y", multiples=[], percentiles=[40]))
    table = pd.concat(tables)
    assert_allclose(table[["assumed_se", "se"]].mean(), table[["assumed", "bias"]].std(), rtol=0.15)


def test_the_pattern_mixture_at_phi_zero_is_the_regression_estimator():
    fit = smf.wls("income ~ x + sex", RESPONDENTS, weights=RESPONDENTS["w"]).fit()
    row = nb.pattern_mixture(SAMPLE, "income", "x + sex", phi=[0]).iloc[0]
    whole = at_eligible_share("x + sex")
    assert_allclose([row["estimate"], row["correlation"] ** 2], [mean(fit.predict(whole), whole), fit.rsquared])
    assert nb.outcome_model(SAMPLE, "income", "x + sex")["r_squared"][0] == pytest.approx(fit.rsquared)


@pytest.mark.parametrize("phi", [0.5, 1])
def test_the_pattern_mixture_recovers_the_mean_at_the_true_phi(phi):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 100_000))
    y = 0.6 * x + 0.8 * noise
    responded = rng.random(len(y)) < expit(0.5 + 0.6 * ((1 - phi) * x + phi * y))
    data = nb.Sample(pd.DataFrame({"x": x, "y": y, "r": responded}), status="r")
    errors = (nb.pattern_mixture(data, "y", "x", phi=[0, phi])["estimate"] - y.mean()).abs()
    assert errors[1] < 0.015 < errors[0] / 4


@pytest.mark.parametrize("phi", [0, 0.5, 1])
def test_and_a_proportion_through_its_latent_normal(phi):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 200_000))
    latent = 0.6 * x + 0.8 * noise
    responded = rng.random(len(x)) < expit(0.5 + 0.6 * ((1 - phi) * x + phi * latent))
    data = nb.Sample(pd.DataFrame({"x": x, "y": latent > 0.8, "r": responded}), status="r")
    table = nb.pattern_mixture(data, "y", "x", phi=[phi])
    expected = pytest.approx((latent > 0.8).mean(), abs=0.004)
    if phi == 0:  # it is the linear regression estimate, which misses this curved relation by 0.005
        expected = pytest.approx(np.polyval(np.polyfit(x[responded], 1.0 * (latent > 0.8)[responded], 1), x.mean()))
    assert table["estimate"][1] == expected
    assert table["bias"][1] > 0.02
    assert table["estimate"].sum() == pytest.approx(1)


def test_stepwise_selection_keeps_what_predicts_response():
    assert set(nb.response_model(sample(), "calls + x + region", stepwise=0.01)["term"]) == {"Intercept", "x"}


def test_a_benchmark_s_own_standard_error_counts():
    result = nb.bias_test(SAMPLE, nb.Propensity("x"), "y", outcomes="income")
    given = pd.DataFrame({"variable": ["income"], "level": [None], "estimate": [51.0], "se": [0.7]})
    row, own = rows(nb.compare_benchmarks(result, given)).iloc[0], rows(result.estimates()).iloc[0]
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(own["estimate"] - 51) / np.hypot(own["se"], 0.7), 6))


def test_items_with_valid_skips():
    item = FRAME["income"].mask(FRAME["x"] > 0.2).mask(FRAME["sex"] == "m", -1)
    data = sample(FRAME.assign(item=item), valid_skips={"item": -1})
    asked = RESPONDENTS[RESPONDENTS["sex"] == "f"]
    answered = asked[asked["x"] <= 0.2]
    rates = nb.item_response_rates(data, ["item", "income"])
    assert list(rates.loc[0, ["n_answered", "n_skipped"]]) == [len(answered), len(RESPONDENTS) - len(asked)]
    assert_allclose(rates["estimate"], [answered["w"].sum() / asked["w"].sum(), 1])
    assert list(rates["below_threshold"]) == [True, False]
    tests = nb.item_bias_test(data, ["item", "income"], "y")
    assert list(tests["item"]) == ["item"]
    assert tests["bias"][0] == pytest.approx(mean(answered["y"], answered) - mean(asked["y"], asked))


def test_sensitivity_covers_only_those_an_item_applies_to():
    skips = FRAME["sex"] == "m"
    known = FRAME.assign(status=FRAME["status"].replace("U", "N"))
    marked = sample(known.assign(income=FRAME["income"].mask(skips, -1)), valid_skips={"income": -1})
    women = sample(known.assign(status=known["status"].mask(skips, "I")))
    assert_allclose(*(nb.bias_range(data, "income", "sex")[["bias", "se"]] for data in (marked, women)))
    # Only a respondent can show that an item did not apply, so the nonrespondents' codes make no difference.
    unmarked = known.assign(income=FRAME["income"].mask(skips & (FRAME["status"] == "R"), -1))
    unmarked = sample(unmarked, valid_skips={"income": -1})
    assert_allclose(*(nb.bias_range(data, "income")[["bias", "se"]] for data in (marked, unmarked)))


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (lambda s: nb.pattern_mixture(s, "income", "reached"), "a level that no respondent has"),
        (lambda s: nb.outcome_model(s, "constant", "x"), "All respondents have the same"),
        (lambda s: nb.level_of_effort(s, "month", "y"), "no order in time"),
        (lambda s: nb.level_of_effort(s, "calls", "reason"), "No respondent has a value"),
        (lambda s: nb.compare_respondents(s, []), "is empty"),
    ],
)
def test_what_cannot_be_estimated_is_refused(analysis, message):
    lost = FRAME["status"] == "U"
    frame = FRAME.assign(reached=FRAME["sex"].mask(lost, "?"), reason=FRAME["sex"].where(lost), constant=0.1)
    with pytest.raises(nb.NrbiasError, match=message):
        analysis(sample(frame.assign(month=pd.Categorical(FRAME["region"]))))


def test_a_level_that_a_group_lacks_costs_only_its_own_model():
    frame = FRAME.assign(grade=FRAME["grade"].mask((FRAME["sex"] == "f") & (FRAME["grade"] == "a"), "b"))
    table = nb.outcome_model(sample(frame), ["grade", "income"], "sex")
    assert table["r_squared"].isna().equals(table["level"] == "a")
    assert table["note"][0] == "not estimable: separation"


def test_a_useless_proxy_still_has_a_jackknife_standard_error():
    linear, jackknife = (nb.pattern_mixture(SAMPLE, "income", "calls", phi=0, variance=v) for v in (None, "jackknife"))
    assert_allclose(jackknife["se"], linear["se"])


def test_rules_pass_and_fail_on_their_figures():
    result = nb.bias_test(sample(), {"poor": nb.Poststratify("region"), "good": nb.Calibrate("x")}, "x")
    between = result.scorecard()["design_effect"][1:].mean()
    table = nb.check(
        result, min_response_rate=0.6, max_relative_bias=0.1, max_design_effect=between, no_bias_remains=True
    )
    assert table.loc[~table["passed"], ["rule", "weight_set"]].to_numpy().tolist() == [
        ["max_relative_bias", "poor"],
        ["no_bias_remains", "poor"],
        ["max_design_effect", "good"],
        ["no_bias_remains", "good"],  # its only variable is one that it was fitted on
    ]
    nb.assert_checks(result, max_relative_bias=0.1, weight_sets="good")
    with pytest.raises(AssertionError, match=r"FAIL  no_bias_remains \[poor\]: 1, limit 0 \(x\)"):
        nb.assert_checks(result, no_bias_remains=True)
    with pytest.raises(nb.NrbiasError, match="no rule"):
        nb.check(result)
