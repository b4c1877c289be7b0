"""Suggestions for a weight set."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.advice.api import suggest
from nrbias.advice.halves import Half, first_half
from nrbias.advice.search import Search
from nrbias.cli.suggest import suggest as command

DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu", "status": "r"}
CANDIDATES = ["both things", "response_only", "outcome_only", "sex", "tenure"]


def survey(seed, strength=1.0, n=4000):
    rng, psu = np.random.default_rng(seed), np.arange(n) % 80
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=CANDIDATES[:3])
    frame = frame.assign(psu=psu, stratum=psu // 2, w=rng.uniform(1, 3, n))
    frame = frame.assign(sex=rng.choice(["f", "m"], n), tenure=rng.choice(["own", "rent"], n))
    alike = (frame["sex"] == "f") == (frame["tenure"] == "own")
    eta = 0.5 * frame["both things"] + 0.7 * frame["response_only"] + 1.2 * alike
    frame["r"] = 1 * (rng.random(n) < expit(strength * eta + rng.normal(0, 0.3, 80)[psu]))
    frame["truth"] = frame["both things"] + frame["outcome_only"] + alike + rng.normal(size=n)
    return frame.assign(y=frame["truth"].where(frame["r"] == 1))


FRAME = survey(0)
SAMPLE = nb.Sample(FRAME, **DESIGN)


def test_terms_that_predict_response_and_the_outcome_are_suggested():
    advice = suggest(SAMPLE, nb.Poststratify("sex"), CANDIDATES, outcomes="y")
    assert advice.terms == ["`both things`", "sex * tenure"]
    assert advice.candidates.set_index("term")["finding"]["response_only"] == "predicts response only"
    assert advice.confirmed
    before, after = nb.bias_test(SAMPLE, advice.steps, "truth").table["bias"]
    assert abs(after) < 0.2 * before
    assert advice.shifts["shift"][0] == pytest.approx(after - before, abs=3 * advice.shifts["se"][0])


def test_noise_gets_no_suggestion():
    for seed in range(4):
        advice = suggest(nb.Sample(survey(seed, strength=0, n=1500), **DESIGN), None, CANDIDATES)
        assert (advice.terms, advice.text) == ([], "")
    assert "Nothing to suggest" in repr(advice)


@pytest.mark.parametrize("outcomes", [[], ["y"], ["y", "grade"]])
def test_the_search_minimizes_the_score_that_ranks_weight_sets(outcomes):
    grade = pd.cut(FRAME["y"], [-99, 0, 1, 99], labels=list("abc")).where(FRAME.index % 11 > 0)
    sample, steps = nb.Sample(FRAME.assign(grade=grade), **DESIGN), [nb.Propensity("response_only")]
    everyone = Half(sample, np.ones(len(FRAME), dtype=bool), steps, CANDIDATES, outcomes)
    score = Search(everyone, steps, None, 0.01, interactions=False).scorer([])(everyone.start)
    scorecard = nb.bias_test(sample, steps, CANDIDATES, outcomes=outcomes).scorecard().set_index("weight_set")
    assert score == pytest.approx(scorecard.loc["adjusted", "score"])


def test_a_term_that_would_raise_the_outcomes_error_is_not_suggested():
    """Two biases cancel in the outcome, so taking either out alone leaves the other."""
    frame = survey(1, n=8000)
    y = (1.4 * frame["both things"] - frame["response_only"] + frame["outcome_only"]).where(frame["r"] == 1)
    advice = suggest(nb.Sample(frame.assign(y=y), **DESIGN), None, CANDIDATES[:2], outcomes="y", interactions=False)
    assert advice.terms == []
    assert set(advice.candidates["finding"][1:]) == {"predicts response and outcomes"}


def test_among_many_candidates_few_interactions_are_tested_and_the_true_one_is_found():
    rng, names = np.random.default_rng(3), [f"v{at}" for at in range(40)]
    frame = pd.DataFrame(rng.normal(size=(4000, 40)), columns=names)
    frame["r"] = rng.random(4000) < expit(0.5 + 0.5 * frame["v3"] + 0.5 * frame["v30"] * frame["v37"])
    advice = suggest(nb.Sample(frame, status="r"), None, names, max_terms=2)
    assert sorted(advice.terms) == ["v3", "v30 * v37"]
    assert advice.candidates["term"].str.contains(" * ", regex=False).sum() == 100
    assert "780 interactions" in advice.notes[0]


def test_the_psus_that_measure_take_no_part_in_the_choice():
    chooses = first_half(SAMPLE, 0)
    assert FRAME.assign(half=chooses).groupby("psu")["half"].nunique().max() == 1
    noise = survey(0, strength=0)
    changed = nb.Sample(FRAME.where(pd.Series(chooses), noise, axis=0), **DESIGN)
    advice, other = (suggest(sample, None, CANDIDATES, outcomes="y") for sample in (SAMPLE, changed))
    pd.testing.assert_frame_equal(advice.candidates, other.candidates)
    assert not other.confirmed
    assert abs(other.shifts["shift"][0]) < 3 * other.shifts["se"][0] < abs(advice.shifts["shift"][0])


def test_the_text_runs_as_pasted(tmp_path, capsys):
    FRAME.to_csv(tmp_path / "sample.csv", index=False)
    (tmp_path / "margins.csv").write_text("variable,level,total\nsex,f,4100\nsex,m,3900\n")
    design = "\n".join(f'{key} = "{value}"' for key, value in DESIGN.items())
    head = f'[sample]\ndata = "sample.csv"\n{design}\n[test]\nvariables = ["sex"]\noutcomes = ["y"]\n[weights]\n'
    own = 'raked = [{ step = "rake", by = ["sex"], totals = "margins.csv" }, { step = "trim", upper = 12 }]\n'
    path = tmp_path / "analysis.toml"
    path.write_text(head + own)
    command(path, candidates="both things,sex", table=tmp_path / "terms.csv")
    pasted = capsys.readouterr().out.split("To paste under [weights]:")[1]
    assert 'totals = "margins.csv"' in pasted
    assert "suggested" in set(pd.read_csv(tmp_path / "terms.csv")["finding"])
    cells = {("f", "own"): 2000, ("f", "rent"): 2100, ("m", "own"): 1900, ("m", "rent"): 2000}
    advice = suggest(SAMPLE, {"cells": nb.Poststratify(["sex", "tenure"], cells)}, CANDIDATES, max_terms=1)
    path.write_text(f"{head}{own}{pasted}\n{advice.text}")
    weights = nb.run_analysis(path, diagnostics=False).result.weights
    assert_allclose(weights["cells_improved"], nb.bias_test(SAMPLE, advice.steps, "sex").weights["adjusted"])
    known = FRAME["both things"]
    assert abs(np.average(known, weights=weights["raked_improved"])) < 0.3 * np.average(known, weights=weights["raked"])


def test_one_stage_is_improved_at_a_time():
    frame = FRAME.assign(screened=1 * (FRAME.index % 7 > 0))
    frame["r"] = frame["r"].where(frame["screened"] == 1)
    stages = [nb.Stage("screener", status="screened"), nb.Stage("interview", status="r")]
    sample = nb.Sample(frame.assign(y=frame["y"].where(frame["r"] == 1)), stages=stages, weight="w", psu="psu")
    steps = [nb.Poststratify("sex", stage="screener"), nb.Poststratify("tenure")]
    with pytest.raises(nb.NrbiasError, match="Choose the `stage`"):
        suggest(sample, steps, CANDIDATES)
    assert not suggest(sample, steps, CANDIDATES, stage="screener", interactions=False).terms
    advice = suggest(sample, steps, CANDIDATES, outcomes="y", stage="interview", interactions=False)
    assert [step.stage for step in advice.steps] == ["screener", "interview", None]
    assert advice.terms == ["`both things`"]


def test_a_skewed_amount_gets_a_word_on_its_logarithm_and_the_summary_fits_a_terminal():
    outcomes = {f"an outcome with a long name, {at}": FRAME["y"] + at for at in range(3)}
    sample = nb.Sample(FRAME.assign(amount=np.exp(FRAME["both things"]), **outcomes), **DESIGN)
    advice = suggest(sample, {}, ["amount"], outcomes=list(outcomes), interactions=False)
    assert advice.terms == ["amount"]
    assert any("as skewed as amount" in note for note in advice.notes)
    assert max(map(len, repr(advice).splitlines())) <= 110


@pytest.mark.parametrize("responds", [False, True])
def test_a_rare_level_whose_cases_all_do_as_most_do_is_no_finding(responds):
    """Nine in ten respond, or refuse. So in one sample of thirteen all of a half's two dozen cases do."""
    frame = FRAME.assign(kind=np.where(FRAME.index % 83 == 0, "rare", "usual"))
    usual = (np.random.default_rng(0).integers(10, size=len(frame)) > 0) | (frame["kind"] == "rare")
    advice = suggest(nb.Sample(frame.assign(r=usual == responds), **DESIGN), None, "kind")
    assert advice.candidates.set_index("term")["finding"]["kind"] == "not significant"
