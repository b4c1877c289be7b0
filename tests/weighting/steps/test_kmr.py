import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import nrbias as nb
from nrbias.notes import Note
from nrbias.simulation import beyond_paper, engine
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.step import Block

from support.kmr import full_sample

FRAME = full_sample(groups=20, size=80)
BLOCK = Block("jackknife", np.arange(9), "replicate {}".format)


def sample(frame=FRAME, **options):
    return nb.Sample(frame, status="responded", **({"weight": "w", "strata": "state", "psu": "psu"} | options))


def run(frame=FRAME, formula="log(y)", variance="linearization", **options):
    return nb.bias_test(sample(frame), {"kmr": [nb.KMR(formula, "state", **options)]}, ["age"], variance=variance)


def test_nhis_agrees_with_r(shared):
    frame = pd.read_csv(shared / "data" / "nhis2003.csv")
    categories = ["sex", "hisp", "educ_r", "marital"]
    nhis = nb.Sample(frame, weight="svywt", strata="stratum", psu="psu", status="resp", categorical=categories)
    options = {"statistic": ["mean", "total"], "variance": ["linearization", "jackknife"]}
    table = nb.bias_test(nhis, {"kmr": [nb.KMR("age", "stratum")]}, ["age", *categories], **options).table
    expected = pd.read_csv(shared / "cases" / "nhis.expected.csv", dtype={"level": str}, keep_default_na=False)
    expected = expected[expected["weight_set"] == "kmr"]
    both = expected.merge(table, on=["weight_set", "variable", "level", "statistic", "variance"], suffixes=("_r", ""))
    assert len(both) == len(expected) > 0
    assert_allclose(both["estimate_adjusted"], both["estimate_adjusted_r"], rtol=1e-7)
    for name in ("bias", "se"):
        assert ((both[name] - both[f"{name}_r"]).abs() <= 1e-5 * both["se_r"]).all()
    assert both["note"].str.contains("attenuated").all()


@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("formula", ["log(y) + coast", "band", "log(y) - 1"])
@given(seed=st.integers(0, 10**6))
def test_derivative_equals_finite_differences(formula, debias, seed):
    chain, random = Chain(sample(), [nb.KMR(formula, "state", debias=debias)]), np.random.default_rng(seed)
    totals = np.bincount(chain.cells.index, FRAME["w"])
    gradient, direction = random.normal(size=len(chain.factors)), totals * random.normal(size=len(totals))
    up, down = chain.refit(np.array([totals + 1e-5 * direction, totals - 1e-5 * direction]), BLOCK) @ gradient
    assert chain.pullback(gradient[None])[0] @ direction == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("debias", [False, True])
def test_a_replicate_minimizes_the_weighted_criterion(debias):
    chain, group = Chain(sample(), [nb.KMR("band", "state", debias=debias)]), FRAME["state"].to_numpy() - 1
    weights = (FRAME["w"] * np.where(group < 10, FRAME["psu"] % 2 * 2, 1)).to_numpy()
    counts = weights / FRAME.groupby("state")["w"].transform("mean").to_numpy()

    def inverse(beta):
        return FRAME["responded"].to_numpy() * (1 + np.exp(-beta[0] - beta[1] * (FRAME["band"].to_numpy() - 10)))

    def criterion(beta):
        own = counts * (inverse(beta) - 1)
        return ((np.bincount(group, own) ** 2 - debias * np.bincount(group, own**2)) / np.bincount(group, counts)).sum()

    beta = optimize.minimize(criterion, [1, -0.7], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).x
    factors = chain.refit(np.bincount(chain.cells.index, weights)[None], BLOCK)[0]
    assert_allclose(chain.cells.to_rows(factors), inverse(beta), rtol=1e-6)


def test_attenuation_does_not_depend_on_collapsing_rows_to_cells():
    collapsed, rows = (Chain(sample(), [nb.KMR("band", "state", debias=debias)]) for debias in (False, True))
    assert collapsed.cells.count < rows.cells.count
    assert collapsed.fits[0].estimate.attenuation.share == pytest.approx(rows.fits[0].estimate.attenuation.share)


def test_nonrespondents_covariates_and_the_weights_scale_play_no_part():
    other = FRAME.assign(y=FRAME["y"].where(FRAME["responded"]), w=FRAME["w"] * 1e4).iloc[::-1]
    one, two = (run(frame, variance=["linearization", "jackknife"]).table for frame in (FRAME, other))
    assert_allclose(one[["bias", "se"]], two[["bias", "se"]], rtol=1e-8)


def test_full_response_leaves_the_weights_alone():
    assert_allclose(Chain(sample(FRAME.assign(responded=True)), [nb.KMR("log(y)", "state")]).weights, FRAME["w"])


def test_a_group_without_respondents_is_named():
    frame = FRAME.assign(responded=FRAME["responded"] & (FRAME["state"] != 7))
    chain = Chain(sample(frame), [nb.KMR("log(y)", "state")])
    assert any("No respondents in 1 KMR group (state=7)" in note for note in chain.notes)
    without = Chain(sample(frame[frame["state"] != 7]), [nb.KMR("log(y)", "state")])
    assert_allclose(chain.weights[frame["state"] != 7], without.weights, rtol=1e-9)


def test_a_covariate_missing_for_respondents_gets_an_indicator_and_a_note():
    unknown = (np.arange(len(FRAME)) % 20 < FRAME["state"] / 3).to_numpy()
    frame = FRAME.assign(
        band=FRAME["band"].mask(unknown), filled=FRAME["band"].mask(unknown, 10), unknown=unknown * 1.0
    )
    ours, by_hand = (Chain(sample(frame), [nb.KMR(formula, "state")]) for formula in ("band", "filled + unknown"))
    assert_allclose(ours.weights, by_hand.weights, rtol=1e-7)
    count = (unknown & FRAME["responded"]).sum()
    assert any("band" in note and f"{count} " in note for note in ours.notes)


@pytest.mark.parametrize(("count", "groups"), [(1, 20), (3, 20), (40, 3)])
def test_missing_values_whose_effect_cannot_be_estimated_get_the_median(count, groups):
    frame = FRAME[FRAME["state"] <= groups]
    unknown = frame.index.isin(frame[frame["responded"]].sample(count, random_state=0).index)
    median = frame.loc[frame["responded"] & ~unknown, "band"].median()
    ours, by_hand = (
        Chain(sample(frame.assign(band=frame["band"].mask(unknown, value))), [nb.KMR("band", "state")])
        for value in (np.nan, median)
    )
    assert_allclose(ours.weights, by_hand.weights, rtol=1e-7)
    assert any(f"missing for {count} case" in note and "median" in note for note in ours.notes)


@pytest.mark.parametrize("debias", [False, True])
def test_notes_can_be_worded_again_by_a_report(debias):
    frame = FRAME.assign(responded=FRAME["responded"] & (FRAME["state"] != 7))
    notes = Chain(sample(frame), [nb.KMR("band + I(2 * band)", "state", debias=debias)]).notes
    assert {note.kind for note in notes} >= {"kmr_attenuation", "kmr_redundant", "kmr_empty_groups"}
    assert [Note.from_data(note.to_data()) for note in notes] == notes
    assert not any(character.isdigit() for note in notes[:-1] for character in note.word(lambda part: ""))


def test_models_that_are_not_identified():
    with pytest.raises(nb.NrbiasError, match=r"not identified.*more groups than coefficients"):
        run(FRAME[FRAME["state"] <= 2])
    lone = FRAME.assign(responded=FRAME["responded"] | ((FRAME["state"] == 1) & (FRAME["psu"] > 0)))
    with pytest.raises(nb.NrbiasError, match=r"not identified.*infinity in .*PSU 0 of stratum 1"):
        run(lone, "I(state == 1)", "jackknife")


@pytest.mark.usefixtures("no_score_test")
def test_debiasing_restores_the_size_of_the_test():
    table = engine.run([beyond_paper.kmr()[1]], 75, seed=0, jobs=1).set_index("weight_set")  # 200 groups of 25
    assert table.loc["published", "rejection_rate"].min() >= 0.2
    assert (table["rejection_rate"] + table["failed"] / 75)["debiased"].max() <= 0.08
    assert table.loc["published", "noted"].min() > 0.9


def test_debiased_jackknife_is_close_to_linearization():
    se = run(variance=["linearization", "jackknife"], debias=True).table.query("weight_set == 'kmr'")["se"]
    assert se.iloc[1] == pytest.approx(se.iloc[0], rel=0.1)
