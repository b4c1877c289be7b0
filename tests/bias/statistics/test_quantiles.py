"""Quantiles and the Gini index as statistics."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias import display
from nrbias.bias.differences import summary_rows
from nrbias.bias.summary import every_row

DESIGN = {"weight": "w", "strata": "h", "psu": "psu", "status": "r"}
CELLS = [nb.Poststratify(["g"])]


def people(seed=0, n=1200, slope=0.5):
    rng = np.random.default_rng(seed)
    z, psu = rng.normal(size=n), np.arange(n) % 24
    frame = pd.DataFrame(
        {"h": psu // 2, "psu": psu, "w": rng.uniform(1, 3, n), "g": rng.choice(list("abc"), n), "z": z}
    )
    frame = frame.assign(y=np.exp(3 + z), zeros=np.where(z < -0.3, 0, np.exp(z)), whole=np.round(2 * z), big=100)
    return frame.assign(r=rng.random(n) < expit(0.5 + slope * z + 0.4 * (frame["g"] == "a")))


def rows(frame, steps, variables, design=DESIGN, **options):
    table = nb.bias_test(nb.Sample(frame, **design), steps, variables, **options).table
    return table[table["weight_set"] == "adjusted"].reset_index(drop=True)


def gini(y, w):
    y, w = np.asarray(y), np.asarray(w)
    return w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


@pytest.mark.parametrize("variance", ["linearization", "jackknife", "fay", "bootstrap", "grouped-jackknife"])
@pytest.mark.parametrize("fpc", [None, "big"])
def test_a_quantile_is_tested_through_its_indicator(variance, fpc):
    frame, steps, design = people().assign(big=4), [nb.Propensity("z"), nb.Rake(["g"])], DESIGN | {"fpc": fpc}
    options = {"variance": variance} | ({"replicates": 12} if variance.startswith(("boot", "group")) else {})
    row = rows(frame, steps, "y", design, statistic="quantile", quantiles=0.25, **options).iloc[0]
    share = rows(frame.assign(low=1.0 * (frame["y"] <= row["estimate_sample"])), steps, "low", design, **options).iloc[
        0
    ]
    assert row["level"] == "0.25"
    assert_allclose([row["t"], row["p_value"]], [-share["t"], share["p_value"]])
    assert row["ci_lower"] <= row["bias"] <= row["ci_upper"]


@pytest.mark.parametrize("variance", ["second-order", "higher-order"])
def test_second_order_variances(variance):
    frame, design = people(), {"status": "r"}
    steps = [nb.Poststratify(["g"], totals={"a": 400, "b": 400, "c": 400})]
    table = rows(frame, steps, "y", design, statistic=["quantile", "gini"], quantiles=0.5, variance=variance)
    low = 1.0 * (frame["y"] <= table["estimate_sample"][0])
    assert table["t"][0] == pytest.approx(-rows(frame.assign(low=low), steps, "low", design, variance=variance)["t"][0])
    assert table["se"][1] > 0


def test_one_sided_tests_look_at_the_quantile():
    greater, less = (
        rows(people(), CELLS, "y", statistic="quantile", quantiles=0.5, alternative=side).iloc[0]
        for side in ("greater", "less")
    )
    assert greater["bias"] > greater["ci_lower"] > 0
    assert (greater["verdict"], greater["ci_upper"]) == ("bias remains", np.inf)
    assert less["p_value"] > 0.99
    assert less["reason"] == "other side"


def test_a_heap_is_tested_and_not_fixed():
    result = nb.bias_test(nb.Sample(people(), **DESIGN), CELLS, "zeros", statistic="quantile", quantiles=0.1)
    row = result.table.iloc[-1]
    assert (row["bias"], row["se"], row["verdict"]) == (0, 0, "negligible")
    assert row["p_value"] < 0.001  # the share of zeros is biased, and the quantile is not
    assert not result.conclusion["adjusted"].fixed
    assert not result.fitted_on["adjusted"]


def test_a_heap_at_the_top_is_tested_from_below():
    frame = people().assign(capped=lambda own: np.minimum(own["z"], 0.5))
    row = rows(frame, CELLS, "capped", statistic="quantile", quantiles=0.9).iloc[0]
    share = rows(frame.assign(below=1.0 * (frame["capped"] < 0.5)), CELLS, "below").iloc[0]
    assert row["t"] == pytest.approx(-share["t"])


def test_the_largest_value_is_not_fixed_by_weighting():
    row = rows(people(n=48), [nb.Poststratify([])], "y", statistic="quantile", quantiles=0.999).iloc[0]
    assert row["verdict"] == "inconclusive"
    assert "runs past the last respondent's value" in row["note"]


def test_bias_across_the_lower_edge_of_a_heap_is_found():
    rng, n = np.random.default_rng(0), 20_000
    frame = pd.DataFrame({"y": rng.choice([1.0, 2.0, 3.0], n, p=[0.4, 0.4, 0.2]), "g": rng.choice(list("ab"), n)})
    frame["r"] = rng.random(n) < frame["y"].map({1: 0.9, 2: 0.3, 3: 0.6})  # the share up to 2 stays right
    row = rows(frame, CELLS, "y", {"status": "r"}, statistic="quantile", quantiles=0.5).iloc[0]
    assert (row["bias"], row["verdict"]) == (-1, "bias remains")


def test_weighting_on_the_number_itself_fixes_it():
    frame = people().assign(whole=lambda own: own["whole"].clip(-2, 2))
    table = rows(frame, [nb.Poststratify(["whole"])], "whole", statistic=["quantile", "gini"])
    assert set(table.loc[table["statistic"] == "quantile", "verdict"]) == {"fixed by weighting"}


def test_gini_against_brute_force_and_finite_differences():
    frame = people(n=360)

    def adjusted(weights):
        own = weights * frame["r"]
        return own * weights.groupby(frame["g"]).transform("sum") / own.groupby(frame["g"]).transform("sum")

    def bias(weights):
        return gini(frame["zeros"], adjusted(weights)) - gini(frame["zeros"], weights)

    steps = [1e-5 * frame["w"] * (frame["psu"] == psu) for psu in range(24)]
    slopes = np.array([(bias(frame["w"] + step) - bias(frame["w"] - step)) / 2e-5 for step in steps])
    row = rows(frame, CELLS, "zeros", statistic="gini").iloc[0]
    assert row["estimate_sample"] == pytest.approx(gini(frame["zeros"], frame["w"]))
    assert row["bias"] == pytest.approx(bias(frame["w"]))
    assert row["se"] == pytest.approx(np.linalg.norm(slopes[::2] - slopes[1::2]), rel=1e-6)
    assert row["tolerance"] == 0.01


def test_gini_by_domain_leaves_out_missing_values():
    frame = people().assign(y=lambda own: own["y"].mask(own.index % 50 == 0))
    table = rows(frame, CELLS, "y", statistic="gini", by="g").set_index("domain")
    for domain, own in frame.dropna().groupby("g"):
        assert table.loc[domain, "estimate_sample"] == pytest.approx(gini(own["y"], own["w"]))


def test_gini_of_negative_values():
    frame = people().assign(debts=lambda own: own["y"] - 10, losses=lambda own: -own["y"])
    debts, losses = rows(frame, CELLS, ["debts", "losses"], statistic="gini").itertuples()
    assert debts.estimate_sample == pytest.approx(gini(frame["debts"], frame["w"]))
    assert "negative values are kept" in debts.note
    assert (losses.note, losses.reason) == ("no Gini index: the mean is not positive", "no standard error")


def test_a_tolerance_in_money_does_not_clear_the_gini_index():
    table = rows(people(), CELLS, "y", statistic=["mean", "gini"], tolerance=5, tolerance_unit="absolute")
    assert list(table["tolerance"]) == [5, 0.01]


def test_kmr_restores_inequality():
    rng, n = np.random.default_rng(1), 20_000
    state = rng.integers(40, size=n)
    log = rng.normal(np.linspace(-1, 1, 40)[state], 0.6)
    frame = pd.DataFrame({"state": state, "income": np.exp(log), "r": rng.random(n) < expit(0.5 - 1.2 * log**2 / 2)})
    sample = nb.Sample(frame.assign(square=log**2), status="r")
    before, after = nb.bias_test(sample, [nb.KMR("square", "state", debias=True)], "income", statistic="gini").table[
        "t"
    ]
    assert before < -10
    assert abs(after) < 2.5


def test_every_question_has_the_statistics():
    frame = people()
    frame.loc[frame["psu"] == 0, "g"] = "d"
    frame = frame.assign(area=np.where(~frame["r"] & (frame.index < 20), "none", "some"))
    sets = {"fitted": [nb.Propensity("z"), nb.Trim(upper=3, unit="median")]}
    options = {"statistic": ["mean", "quantile", "gini"], "quantiles": [0.9, 0.1], "outcomes": ["y", "g"], "by": "area"}
    result = nb.bias_test(nb.Sample(frame, **DESIGN), sets, ["z", "g"], **options)
    for table in (result.table, result.estimates(), result.compare(), result.by_step(), result.leave_one_out()):
        quantiles = table[table["statistic"] == "quantile"]
        assert list(quantiles["level"].unique()) == ["0.1", "0.9"]
        assert "g" not in set(quantiles["variable"])
        assert "gini" in set(table["statistic"])
    assert set(result.table.loc[result.table["domain"] == "none", "reason"]) == {"no respondents"}
    assert "z: 10th percentile" in display.as_text(every_row(summary_rows(result.table), result.study.labels))


def test_stages():
    frame = people().assign(again=lambda own: own["r"] & (own.index % 4 > 0))
    stages = [nb.Stage("first", status="r"), nb.Stage("second", status="again")]
    sample = nb.Sample(frame, weight="w", strata="h", psu="psu", stages=stages)
    steps = [nb.Poststratify(["g"], stage="first"), nb.Poststratify(["g"], stage="second")]
    options = {"statistic": ["quantile", "gini"], "quantiles": [0.2, 0.8]}
    table = nb.bias_test(sample, steps, "y", **options).table.query("weight_set == 'adjusted' and stage == 'first'")
    columns = ["bias", "se", "p_value"]
    assert_allclose(table[columns], rows(frame, CELLS, "y", **options)[columns])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "g", "statistic": "quantile"}, "these are categorical: g"),
        ({"variables": "y", "outcomes": "g", "statistic": "gini"}, "these are categorical: g"),
        ({"variables": "y", "quantiles": [0.5]}, "Add 'quantile'"),
        ({"variables": "y", "statistic": "quantile", "quantiles": [10, 90]}, "between 0 and 1"),
        ({"variables": "y", "statistic": "quantile", "quantiles": []}, "between 0 and 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nb.NrbiasError, match=message):
        nb.bias_test(nb.Sample(people(), **DESIGN), CELLS, **options)


def test_size_on_skewed_heaped_and_zero_inflated_numbers():
    rejected = []
    for seed in range(25):
        sample = nb.Sample(people(seed, 600, slope=0).assign(whole=lambda own: own["whole"] + 10), **DESIGN)
        result = nb.bias_test(
            sample, None, ["y", "whole", "zeros"], statistic=["quantile", "gini"], quantiles=[0.2, 0.8]
        )
        rejected += [*(result.table["p_value"] < 0.05), *(result.distribution_tests()["p_value"] < 0.05)]
    assert 0.015 < np.mean(rejected) < 0.09
