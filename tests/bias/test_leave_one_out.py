"""Each set refitted without a variable, against the same set written out without it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

N = 3_000
RNG = np.random.default_rng(5)
FRAME = pd.DataFrame(
    {"age": RNG.integers(18, 90, N), "sex": RNG.choice(["f", "m"], N), "psu": RNG.integers(30, size=N)}
)
FRAME["group"] = np.where(FRAME["age"] < 45, "young", "old")
FRAME["owns"] = np.where(RNG.random(N) < expit((FRAME["age"] - 50) / 8), "yes", "no")
FRAME["r"] = RNG.random(N) < expit((FRAME["age"] - 40) / 25)
FRAME["w"] = RNG.uniform(5, 15, N)
FRAME["final"] = 2 * FRAME["w"] * FRAME["r"]
SAMPLE = nb.Sample(FRAME, status="r", weight="w", psu="psu")
CELLS = (FRAME.groupby(["group", "sex"])["w"].sum() * [1.1, 1, 0.95, 1.05]).rename("total").reset_index()
BY_SEX = CELLS.groupby("sex", as_index=False)["total"].sum()
MARGINS = {name: CELLS.groupby(name)["total"].sum().to_dict() for name in ("group", "sex")}
FIGURES = ["estimate_sample", "estimate_adjusted", "bias", "se", "p_value", "tolerance", "n_respondents"]


@pytest.mark.parametrize(
    ("whole", "reduced"),
    [
        (
            [nb.Propensity("log(age) * sex + owns"), nb.Rake(["group", "sex"])],
            [nb.Propensity("sex + owns"), nb.Rake("sex")],
        ),
        ([nb.Poststratify(["group", "sex"], CELLS)], [nb.Poststratify("sex", BY_SEX)]),
        ([nb.Rake(["group", "sex"], MARGINS)], [nb.Poststratify("sex", BY_SEX)]),
        ([nb.Poststratify("group")], [nb.Poststratify([])]),
    ],
)
@pytest.mark.parametrize("compare_to", ["sample", "poststratified"])
def test_a_variable_goes_in_all_its_codings(whole, reduced, compare_to):
    options = {"statistic": ["mean", "total"], "variance": ["linearization", "jackknife"], "compare_to": compare_to}
    result = nb.bias_test(SAMPLE, whole, "age", by="sex", **options)
    expected = nb.bias_test(SAMPLE, reduced, "age", by="sex", **options).table.query("weight_set == 'adjusted'")
    found = result.leave_one_out()
    assert list(found.columns) == list(result.table.columns)
    assert_allclose(found[[*FIGURES, "p_adjusted"]], expected[[*FIGURES, "p_adjusted"]], rtol=1e-6, atol=1e-12)
    assert list(found["verdict"]) == list(expected["verdict"])


def test_a_group_goes_with_the_number_that_it_was_cut_from_and_with_its_other_bands():
    frame = FRAME.assign(decade=FRAME["age"] // 10)
    sample = nb.Sample(frame, status="r", weight="w", psu="psu")
    found = nb.bias_test(sample, [nb.Propensity("age + owns"), nb.Poststratify("decade")], "group").leave_one_out()
    expected = nb.bias_test(sample, [nb.Propensity("owns"), nb.Poststratify([])], "group").table[2:]
    assert_allclose(found[FIGURES], expected[FIGURES], rtol=1e-6)


def test_one_family_of_tests_for_each_set():
    found = nb.bias_test(SAMPLE, nb.Rake(["group", "sex", "owns"]), ["age", "sex"], adjust="bonferroni").leave_one_out()
    assert list(found["note"]) == ["refitted without group", "refitted without sex", "refitted without sex"]
    assert_allclose(found["p_adjusted"], np.minimum(3 * found["p_score"], 1))
    assert "how well the other variables stand in" in found.attrs["notes"][0]


def test_the_scorecard_and_conclusion_use_it_only_when_nothing_is_held_out():
    sets = {"thin": nb.Rake(["sex"]), "full": nb.Rake(["group", "sex", "owns"])}
    result = nb.bias_test(SAMPLE, sets, ["group", "sex", "owns"])
    card, left_out = result.scorecard().set_index("weight_set"), result.leave_one_out().query("weight_set == 'full'")
    by_variable = left_out["standardized_bias"].abs().groupby(left_out["variable"]).mean()
    assert card.loc["full", "mean_abs_standardized_bias"] == pytest.approx(by_variable.mean())
    assert (result.conclusion.best, card.loc["full", "scored_by"]) == ("full", "leave one out")
    assert result.conclusion["full"].state == "not tested"
    assert "group" in {finding.variable for finding in result.conclusion["full"].left_out}
    assert set(nb.bias_test(SAMPLE, sets, ["group", "w"]).scorecard()["scored_by"]) == {"held out"}


class Custom(nb.Step):
    variables = ("group",)

    def adjust(self, sample, weights, base):
        return weights * base.sum() / weights.sum()


@pytest.mark.parametrize("step", [nb.Supplied("final", fitted_on="group"), Custom()])
def test_a_set_that_cannot_be_refitted_says_so_and_is_still_ranked(step):
    sets = {"outside": step, "raked": nb.Rake(["group", "owns"])}
    result = nb.bias_test(SAMPLE, sets, ["age", "owns"], variance="jackknife")
    row = result.leave_one_out().iloc[0]
    assert list(row[["weight_set", "verdict", "reason"]]) == ["outside", "inconclusive", "not refitted"]
    assert row[["bias", "se", "p_adjusted"]].isna().all()
    assert list(result.scorecard()["rank"]) == [2, 2, 1]
    assert result.conclusion["outside"].not_refitted == ("age",)
    assert list(result.scorecard()["scored_by"]) == ["leave one out", "", "leave one out"]


def test_variables_can_be_named():
    result = nb.bias_test(SAMPLE, nb.Rake(["group", "sex"]), "owns")
    assert result.leave_one_out().empty
    assert list(result.leave_one_out("Sex")["level"]) == ["f", "m"]
    with pytest.raises(nb.NrbiasError, match="No weight set was fitted on owns"):
        result.leave_one_out("owns")
