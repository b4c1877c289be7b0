"""Agreement with R's survey on a synthetic sample. values.R beside this file computes values.csv."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.variance.inference import adjust

from support.synthetic import STORED, rows, sample

HERE = Path(__file__).parent
R = {name: own.to_numpy() for name, own in pd.read_csv(HERE / "values.csv", comment="#").groupby("name")["value"]}
FRAME = pd.read_csv(STORED)
SAMPLE = sample(FRAME, fpc="population").with_options(response_variance=False)
BOTH = ["linearization", "jackknife"]
REGION = {"east": 7000, "north": 9000, "west": 11000}
MARGINS = {"sex": {"f": 14000, "m": 13000}, "region": REGION}
SHARES = {name: {level: total / 27000 for level, total in own.items()} for name, own in MARGINS.items()}
SETS = {
    "classes": [nb.Poststratify(["sex", "region"])],
    "known": [nb.Poststratify("region", REGION)],
    "propensity": [nb.Propensity("x + sex")],
    "floor": [nb.Propensity("x + sex", floor=0.5)],
    "kmr": [nb.KMR("x", groups="stratum")],
    "rake": [nb.Rake(["sex", "region"])],
    "shares": [nb.Rake(["sex", "region"], SHARES)],
    "two_step": [nb.Propensity("x + sex"), nb.Rake(["sex", "region"], MARGINS)],
    "linear": [nb.Calibrate("x + region")],
    "linear_known": [nb.Calibrate("x + region", {"x": 500, "region": REGION})],
    "raking": [nb.Calibrate("x + region", method="raking")],
    "logit": [nb.Calibrate("x + region", method="logit", bounds=(0.5, 4))],
    "propensity_classes": [nb.PropensityClasses("x + sex")],
    "eligibility": [nb.Eligibility("region", keep_unknown=False), nb.Poststratify("sex")],
    "cutoff": [nb.Cutoff("calls", 2), nb.Poststratify("sex")],
}


def run(*names, data=SAMPLE, variables=("y", "grade"), **options):
    options = {"statistic": ["mean", "total"], "variance": BOTH, "response_variance": False} | options
    return nb.bias_test(data, {name: SETS[name] for name in names}, variables, **options)


def assert_agrees(value, se, name, variance, at=slice(None)):
    expected = R[f"{name} {variance}"][at]
    assert_allclose(se, expected, rtol=1e-6)
    assert_allclose(value / expected, R[f"{name} value"][at] / expected, atol=1e-7)


@pytest.mark.parametrize("name", ["unadjusted", *SETS])
def test_each_step(name):
    table = rows(run(*({name} & set(SETS))).table, name)
    for variance in BOTH:
        own = table[table["variance"] == variance]
        assert_agrees(own["bias"], own["se"], name, variance)


@pytest.mark.parametrize("variance", BOTH)
def test_theta2_comparisons_steps_and_domains(variance):
    own = rows(run("known", variance=variance, compare_to="poststratified").table, "known")
    assert_agrees(own["bias"], own["se"], "theta2", variance)

    result = run("propensity", "cutoff", "two_step", variance=variance, statistic="mean", outcomes="income")
    own = result.compare("propensity", "cutoff").query("variable == 'income'")
    assert_agrees(own["difference"], own["se"], "compare", variance, slice(1))
    steps = result.by_step("two_step")
    for number, name in enumerate(["unadjusted", "propensity", "two_step"]):
        own = steps[steps["step"] == number]
        assert_agrees(own["bias"], own["se"], name, variance, slice(5))
    assert_agrees(own["change"], own["change_se"], "step", variance)

    own = rows(run("propensity", variance=variance, statistic="mean", variables="y", by="region").table, "propensity")
    assert_agrees(own["bias"][1:], own["se"][1:], "domains", variance)
    if variance == "linearization":
        assert_allclose(own["se_sample"][1:], R["domain se"])


def test_outcome_estimates():
    own = rows(run("known", variance="jackknife", statistic="mean", outcomes="income").estimates(), "known")
    assert_allclose(own[["estimate", "se"]].iloc[0], R["outcome"])


def test_joint_tests():
    own = rows(run("classes", variance="jackknife").joint_tests(), "classes")
    assert list(own["variable"]) == ["grade", "(all)"]
    assert_allclose(own[["f", "df_numerator", "df_denominator", "p_value"]], [R["wald 3"], R["wald 4"]], rtol=1e-7)


def test_trimmed_weights():
    weights = nb.bias_test(SAMPLE, nb.Trim(upper=50, redistribute="equal"), "y").weights["adjusted"]
    assert_allclose(weights, R["trimmed"])


@pytest.mark.parametrize("policy", ["certainty", "adjust", "average"])
def test_lonely_psu(policy):
    lonely = sample(FRAME[(FRAME["stratum"] < 12) | (FRAME["psu"] == 1)], lonely_psu=policy)
    table = nb.bias_test(lonely, None, "y", statistic=["mean", "total"], variance=BOTH).table
    assert_allclose(table["se_sample"][0], R[f"lonely {policy}"])
    assert table["se_sample"][3] == pytest.approx(table["se_sample"][1])  # for a total the two methods are one


@pytest.mark.parametrize("method", ["jk1", "jk2", "jkn", "brr", "fay", "sdr", "bootstrap"])
@pytest.mark.parametrize("factors", [False, True])
def test_replicate_weights_in_the_file(method, factors):
    frame = FRAME.merge(pd.read_csv(HERE / "factors.csv"), how="left")
    if not factors:
        frame = frame.assign(**frame.filter(regex=r"_\d+$").mul(frame["w"], axis=0))
    options = {"replicate_method": method, "replicate_factors": factors, "fay_rho": 0.3 if method == "fay" else None}
    data = sample(frame[frame.columns[::-1]], strata=None, psu=None, replicate_weights=f"^{method}_", **options)
    own = rows(run("two_step", data=data, variance=None).table, "two_step")
    assert set(own["variance"]) == {"replicate"}
    assert_allclose(own["se"], R[f"file {method}"], rtol=1e-7)
    assert own["df"][0] == R[f"df {method}"][0]


def test_respondents_against_nonrespondents():
    table = nb.compare_respondents(SAMPLE, ["y", "grade"])
    assert_allclose(table.loc[0, ["difference", "se"]].astype(float), R["ttest"])
    assert_allclose(table.filter(like="rao_scott").iloc[1], R["chisq"], rtol=1e-7)


def test_regressions():
    table = nb.response_model(SAMPLE, "x + sex + region")
    assert_allclose(table[["coefficient", "se"]].to_numpy().T.ravel(), R["response model"], rtol=1e-6)
    df = SAMPLE.design.df
    assert_allclose(table["wald_f"].iloc[-1] * 2 * df / (df - 1), R["response wald"], rtol=1e-6)
    assert_allclose(table["odds_ratio"], np.exp(R["response model"][:5]), rtol=1e-6)
    table = nb.outcome_model(SAMPLE, "income", "x + sex")
    assert_allclose(table[["coefficient", "se"]].to_numpy().T.ravel(), R["outcome model"])


@pytest.mark.parametrize("rate", ["RR2", "RR4", "RR6"])
def test_response_rates(rate):
    own = nb.response_rates(SAMPLE).query("weighting == 'weighted' and rate == @rate")
    assert_allclose(own[["estimate", "se"]].iloc[0], R[rate])


def test_level_of_effort():
    own = nb.level_of_effort(SAMPLE, "calls", "income").query("through == '2'")
    assert_allclose(own[["estimate", "se"]].iloc[0], R["effort"])


def test_goodness_of_fit():
    benchmarks = pd.DataFrame({"variable": "grade", "level": list("abcd"), "estimate": [0.3, 0.25, 0.25, 0.2]})
    table = nb.compare_benchmarks(run(), benchmarks)
    assert_allclose(table[["fit_f", "fit_df_numerator"]].iloc[0], R["goodness of fit"])


@pytest.mark.parametrize(("ours", "theirs"), [("holm",) * 2, ("bonferroni",) * 2, ("benjamini-hochberg", "BH")])
def test_adjusted_p_values(ours, theirs):
    adjusted = adjust(np.array([np.nan, 0.01, 0.04, 0.03, 0.2, 0.004, 0.04]), ours)
    assert_allclose(adjusted, [np.nan, *R[f"adjust {theirs}"]])


def test_detectable_bias():
    table = run().table
    assert set(table["df"]) == {18}
    assert_allclose(table["detectable_bias"] / table["se"], R["detectable"][0], rtol=1e-6)
