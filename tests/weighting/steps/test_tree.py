"""Trees of response rates, and merging neighbouring cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.diagnostics.response.tree import response_tree
from nrbias.plots.tree import tree_figure
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.steps.tree import Tree

BY = ["a", "b", "x", "area"]
DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu", "status": "r"}


def survey(seed, effect, clustering=0.3, n=3000):
    rng, psu = np.random.default_rng(seed), np.arange(n) % 60
    frame = pd.DataFrame({"psu": psu, "stratum": psu // 2, "w": rng.uniform(1, 4, n), "x": rng.normal(size=n)})
    frame = frame.assign(a=rng.choice(["no", "yes"], n), b=rng.choice(["no", "yes"], n))
    frame["area"] = rng.choice(list("pqrs"), 60)[psu]
    frame["y"] = effect(frame) + rng.normal(0, 0.5, n)
    return frame.assign(r=rng.random(n) < expit(1 - effect(frame) + rng.normal(0, clustering, 60)[psu]))


def corner(frame):
    return 2.0 * ((frame["a"] == "yes") & (frame["x"] > 0.3))


@pytest.mark.parametrize("effect", [corner, lambda frame: 1.5 * (frame["a"] == frame["b"])])
def test_a_tree_removes_the_bias_of_an_interaction(effect):
    table = nb.bias_test(nb.Sample(survey(1, effect, n=6000), **DESIGN), Tree(BY), "y").table
    before, after = table["bias"]
    assert abs(after) < 0.2 * abs(before)


def test_clustered_noise_grows_a_tree_only_if_the_design_is_ignored():
    frames = [survey(seed, lambda frame: 0 * frame["x"], clustering=0.8) for seed in range(10)]
    assert sum(len(response_tree(nb.Sample(frame, **DESIGN), BY)) > 1 for frame in frames) <= 1
    assert sum(len(response_tree(nb.Sample(frame, status="r"), "area")) > 1 for frame in frames) >= 7


def test_the_table_s_leaves_are_the_weighting_classes():
    frame = survey(2, corner)
    frame["x"] = frame["x"].mask(frame["x"] > 1.5)
    sample, step = nb.Sample(frame, **DESIGN), Tree(BY, min_respondents=60, max_depth=2)
    table = response_tree(sample, step)
    leaves, factors = table[table["is_leaf"]], (Chain(sample, [step]).weights / frame["w"])[frame["r"]]
    assert_allclose(np.unique(factors.round(9)), np.sort(1 / leaves["response_rate"]))
    assert leaves["n_cases"].sum() == len(frame)
    assert leaves["n_respondents"].min() >= 60
    assert table["depth"].max() == 2
    assert leaves[leaves["rule"].str.contains("missing")]["response_rate"].min() < 0.45
    assert any("x: over" in text.get_text() for text in tree_figure(table).axes[0].texts)


def test_only_neighbours_of_an_ordered_predictor_are_merged():
    frame = survey(3, lambda frame: 1.5 * frame["area"].isin(["p", "s"]), clustering=0)
    sample = nb.Sample(frame, **DESIGN)
    assert sorted(map(sorted, response_tree(sample, "area")["levels"][1:])) == [["p", "s"], ["q", "r"]]
    ordered = response_tree(sample, "area", ordered={"area": list("pqrs")})
    assert list(ordered["levels"][1:]) == [["p"], ["q", "r"], ["s"]]
    with pytest.raises(nb.NrbiasError, match="do not show their order"):
        response_tree(sample, "area", ordered="area")


def test_a_tree_from_replicate_weights_alone():
    frame = survey(4, corner)
    replicates = {f"rep{psu}": frame["w"] * (frame["psu"] != psu) * 60 / 59 for psu in range(60)}
    options = {"weight": "w", "status": "r", "replicate_weights": "^rep", "replicate_method": "jk1"}
    table = response_tree(nb.Sample(frame.assign(**replicates), **options), BY)
    assert set(table["variable"]) == {"", "a", "x"}


def cells(rows):
    """From (state, region, age, respondents, nonrespondents)."""
    cases = [(*row[:3], status) for row in rows for status in [1] * row[3] + [0] * row[4]]
    return nb.Sample(pd.DataFrame(cases, columns=["state", "region", "age", "r"]), status="r")


def merges(sample, step):
    return [note.removeprefix("Cells were merged: ") for note in Chain(sample, [step]).notes]


def test_no_merge_crosses_the_grouping():
    sample = cells(
        [("AS", "Pacific", 1, 1, 1), ("HI", "Pacific", 1, 40, 9), ("DC", "East", 1, 3, 1), ("MD", "East", 1, 50, 9)]
    )
    assert merges(sample, nb.Poststratify("state", collapse=True)) == ["[state=AS] + [state=DC]."]
    assert merges(sample, nb.Poststratify("state", within="region")) == ["[state=AS] + [state=HI]."]


def test_neighbours_are_merged_until_the_factor_is_under_the_cap():
    ages = [("5-9", 30, 5), ("10-14", 4, 16), ("15-19", 30, 20), ("20-24", 10, 1)]
    sample = cells([("A", "x", *age) for age in ages])
    step = nb.Poststratify("age", ordered="age", max_factor=2)
    assert merges(sample, step) == ["[age=5-9] + [age=10-14]."]
    assert Chain(sample, [step]).weights.max() == pytest.approx(50 / 30)
    assert (
        merges(sample, nb.Poststratify("age", ordered="age", collapse=11))[0]
        == "[age=10-14] + [age=15-19] + [age=20-24]."
    )
    assert "still too small or above max_factor" in merges(sample, nb.Poststratify("age", max_factor=1.2))[-1]


def test_a_cell_that_only_the_totals_have_joins_its_neighbour():
    sample = cells([("A", "x", 1, 30, 5), ("A", "x", 2, 5, 5), ("A", "x", 3, 30, 5)])
    step = nb.Poststratify("age", {1: 30, 2: 10, 3: 30, 4: 10}, ordered="age")
    assert merges(sample, step) == ["[age=3] + [age=4]."]
