"""A reassuring verdict needs evidence: the default tolerance, missing values, domains and recodings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

N = 12_000
RNG = np.random.default_rng(7)
PEOPLE = pd.DataFrame(
    {
        "age": RNG.integers(18, 90, N),
        "score": RNG.normal(0, 1, N),
        "sales": RNG.lognormal(0, 1.8, N),
        "flag": (RNG.random(N) < 0.02) * 1,
        "sex": RNG.choice(["f", "m"], N),
        "area": RNG.choice(list("NESW"), N),
        "r": RNG.random(N) < 0.8,
        "luck": RNG.random(N),
    }
)


def result(frame, variables, weights=None, sample=None, **options):
    return nb.bias_test(nb.Sample(frame, status="r", **sample or {}), weights, variables, **options)


def table(*arguments, **options):
    return result(*arguments, **options).table


def test_the_default_tolerance_is_capped_for_amounts_and_levels_only():
    frame = PEOPLE.assign(level=PEOPLE["flag"].astype(str), common=1 - PEOPLE["flag"], profit=PEOPLE["sales"] - 1)
    found = table(frame, ["age", "score", "profit", "sales", "level", "flag", "common"], statistic=["mean", "total"])
    sd, rare = frame[["age", "score", "profit", "flag"]].std(ddof=0), frame["flag"].mean()
    uncapped = 0.05 * sd
    means = [*uncapped[:3], 0.05 * frame["sales"].mean(), uncapped["flag"], 0.1 * rare, 0.1 * rare, 0.1 * rare]
    assert_allclose(found["tolerance"][:8], means)
    assert_allclose(found["tolerance"][8:], N * np.array([*means[:7], uncapped["flag"]]))


def test_a_tolerance_that_is_set_has_no_cap():
    sd, mean = PEOPLE["sales"].std(ddof=0), PEOPLE["sales"].mean()
    assert table(PEOPLE, "sales", tolerance=0.05)["tolerance"][0] == pytest.approx(0.05 * sd)
    assert table(PEOPLE, "age", tolerance_unit="relative")["tolerance"][0] == pytest.approx(0.05 * PEOPLE["age"].mean())
    some = table(PEOPLE.assign(copy=PEOPLE["sales"]), ["sales", "copy"], tolerance={"COPY": 0.05})
    assert_allclose(some["tolerance"], [0.05 * mean, 0.05 * sd])
    with pytest.raises(nb.NrbiasError, match="tolerance is a number"):
        table(PEOPLE, "sales", tolerance="5%")


def test_an_ineligible_case_with_a_negative_code_does_not_lift_the_cap():
    frame = PEOPLE.assign(r=PEOPLE["r"] * 1)
    frame.loc[0, ["r", "sales"]] = 9, -9
    found = table(frame, "sales", sample={"respondent": 1, "nonrespondent": 0, "ineligible": 9})
    assert found["tolerance"][0] == pytest.approx(0.05 * frame["sales"][1:].mean())


def test_a_level_where_nobody_responded_is_not_negligible():
    frame = PEOPLE.assign(home=np.where(PEOPLE.index < 12, "boat", "house"), r=PEOPLE["r"] & (PEOPLE.index >= 12))
    assert table(frame, "home")["verdict"][0] == "bias remains"
    assert table(frame, "home", tolerance=0.05)["verdict"][0] == "negligible"


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize("variable", ["age", "sex", "flag"])
def test_a_variable_known_for_few_nonrespondents_is_never_cleared(variable, statistic):
    known = PEOPLE["r"] | ((PEOPLE["luck"] < 0.04) & (PEOPLE["area"] != "N"))
    frame = PEOPLE.assign(**{variable: PEOPLE[variable].where(known)})
    found = table(frame, variable, nb.Poststratify("area"), statistic=statistic, by="area").query(
        "level != '(missing)'"
    )
    assert not found["verdict"].isin(["negligible", "fixed by weighting"]).any()
    assert set(found["reason"]) == {"missing values"}
    share = known[~PEOPLE["r"]].mean()
    assert found["known_nonrespondents"].iloc[0] == pytest.approx(share)
    assert f"known for 100% of respondents and {share:.0%} of nonrespondents" in found["note"].iloc[0]
    assert found.query("domain == 'N'")["note"].str.contains("and 0% of nonrespondents").all()


def test_weighting_on_a_partly_missing_category_does_not_fix_its_levels():
    frame = PEOPLE.assign(sex=PEOPLE["sex"].mask(PEOPLE["luck"] < 0.3))
    found = table(frame, "sex", nb.Poststratify("sex")).query("weight_set == 'adjusted'")
    assert list(found["verdict"]) == ["inconclusive", "inconclusive", "fixed by weighting"]


def test_a_handful_of_missing_values_changes_no_verdict():
    variables, weights = ["age", "score", "sex", "area"], nb.Poststratify("area")
    frame = PEOPLE.assign(**{name: PEOPLE[name].mask(PEOPLE.index < 15) for name in variables[:3]})
    partly = table(frame, variables, weights).query("level != '(missing)'")
    assert list(partly["verdict"]) == list(table(PEOPLE, variables, weights)["verdict"])
    assert set(partly["verdict"]) == {"negligible", "fixed by weighting"}
    assert set(partly["note"]) == {""}


def test_a_few_missing_values_with_much_of_the_weight_do():
    heavy = ~PEOPLE["r"] & (PEOPLE.index < 60)
    frame = PEOPLE.assign(w=np.where(heavy, 100, 1), age=PEOPLE["age"].mask(heavy))
    assert table(frame, "age", sample={"weight": "w"})["reason"][0] == "missing values"


def test_a_valid_skip_is_not_a_missing_value():
    frame = PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE["luck"] < 0.3, -1))
    assert table(frame, "age", sample={"valid_skips": {"age": [-1]}})["verdict"][0] == "negligible"
    assert table(frame.assign(age=frame["age"].mask(frame["age"] < 0)), "age")["verdict"][0] == "inconclusive"


@pytest.mark.parametrize("adjust", ["holm", "bonferroni", "benjamini-hochberg"])
def test_domains_change_nothing_about_the_whole_sample(adjust):
    frame = PEOPLE[:900].assign(r=PEOPLE["luck"] < expit(1 + 0.25 * PEOPLE["score"]))
    sets = {"a": nb.Poststratify("sex"), "b": nb.Propensity("age")}
    plain, split = (result(frame, ["score", "age", "sales"], sets, adjust=adjust, by=by) for by in ((), "area"))
    pd.testing.assert_frame_equal(split.table.query("by == ''").reset_index(drop=True), plain.table)
    pd.testing.assert_frame_equal(split.scorecard(), plain.scorecard())
    assert [one.state for one in split.conclusion.sets] == [one.state for one in plain.conclusion.sets]
    if adjust == "bonferroni":
        domains = split.table.query("by != ''")
        assert_allclose(domains["p_adjusted"], np.minimum(15 * domains["p_score"], 1))


def test_an_empty_domain_has_no_test_of_its_total_either():
    frame = PEOPLE.assign(r=PEOPLE["r"] & (PEOPLE["area"] != "N"))
    found = table(frame, "score", statistic="total", by="area", tolerance=1).set_index("domain")
    assert list(found.loc["N", ["verdict", "reason"]]) == ["inconclusive", "no respondents"]
    assert found.loc["S", "verdict"] == "negligible"


SCHOOL = RNG.integers(40, size=N)
CODINGS = PEOPLE.assign(
    band=pd.cut(PEOPLE["sales"], [0, 1, 5, np.inf], labels=["small", "medium", "large"]).astype(str),
    log_sales=np.log(PEOPLE["sales"]),
    square=PEOPLE["score"] ** 2,
    working_age=PEOPLE["age"].between(25, 64),
    coast=PEOPLE["area"].isin(["E", "W"]),
    decade=PEOPLE["age"] // 10,
    generation=pd.cut(PEOPLE["age"], [0, 27, 43, 62, 99]).astype(str),
    twin=(PEOPLE.index % 997 == 0) & (PEOPLE["flag"] == 0),
    imputed=PEOPLE["score"],
    partly=PEOPLE["score"].mask(PEOPLE["luck"] < 0.1),
    rounded=PEOPLE["luck"].round(5),
    payroll=PEOPLE["sales"] * (PEOPLE["age"] > 85),
    exports=PEOPLE["luck"] * (PEOPLE["age"] > 85),
    enrolment=RNG.permutation(2000)[SCHOOL],
    poverty=RNG.random(40)[SCHOOL],
)


@pytest.mark.parametrize(
    ("used", "tested", "same"),
    [
        ("band", "sales", True),
        ("log_sales", "sales", True),
        ("log_sales", "band", True),
        ("square", "score", True),
        ("working_age", "age", True),
        ("area", "coast", True),
        ("imputed", "partly", True),
        ("decade", "generation", True),
        ("twin", "flag", False),
        ("score", "sales", False),
        ("rounded", "score", False),
        ("score", "flag", False),
        ("payroll", "exports", False),
        ("enrolment", "poverty", False),
    ],
)
def test_recodings(used, tested, same):
    assert result(CODINGS, tested, nb.Propensity(used)).fitted_on["adjusted"] == ([tested] if same else [])
