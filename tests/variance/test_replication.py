"""Generated replicates, supplied weights, custom steps and exported replicate weights."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import nrbias as nb

from support.synthetic import rows, sample, survey

FRAME = survey()
STEPS = [nb.Propensity("x + sex"), nb.Rake(["sex", "region"])]
RESULT = nb.bias_test(sample(FRAME), STEPS, ["y", "grade"], variance="jackknife", outcomes="income")
EXPORTED = RESULT.replicate_weights("adjusted")


def se_of_total(data, variance, **options):
    return nb.bias_test(data, None, "y", statistic="total", variance=variance, **options).table["se_sample"][0]


@pytest.mark.parametrize("variance", ["brr", "fay", "jackknife"])
@pytest.mark.parametrize("fpc", [None, "population"])
def test_balanced_replicates_give_a_total_s_exact_variance(variance, fpc):
    data = sample(survey(psus=(2,) * 16), fpc=fpc)
    assert se_of_total(data, variance) == pytest.approx(se_of_total(data, "linearization"))


@pytest.mark.parametrize("fpc", [None, "population"])
def test_the_bootstrap_converges_to_it(fpc):
    data = sample(FRAME, fpc=fpc)
    found = se_of_total(data, "bootstrap", replicates=4000)
    assert found == pytest.approx(se_of_total(data, "linearization"), rel=0.04)
    assert (
        found
        == se_of_total(data, "bootstrap", replicates=4000)
        != se_of_total(data, "bootstrap", replicates=4000, seed=1)
    )


@pytest.mark.parametrize("psu", [None, "psu"])
def test_the_grouped_jackknife_averages_to_it(psu):
    data = sample(FRAME, psu=psu)
    variances = [se_of_total(data, "grouped-jackknife", replicates=12, seed=seed) ** 2 for seed in range(150)]
    assert np.mean(variances) == pytest.approx(se_of_total(data, "linearization") ** 2, rel=0.1)


def test_trimming_limits_scale_with_the_replicate_factor():
    exported = nb.bias_test(sample(FRAME), nb.Trim(upper=50), "y").replicate_weights("adjusted")
    base = exported.sample["rep4"] * (FRAME["status"] == "R")
    limits = 50 * base / FRAME["w"]
    raised = brentq(lambda t: np.minimum(t * base, limits).sum() - base.sum(), 1, 2, xtol=1e-14)
    assert_allclose(exported.adjusted["rep4"], np.minimum(raised * base, limits))


def test_exported_weights_give_the_table_s_standard_errors():
    means = [FRAME["y"] @ side / side.sum() for side in (EXPORTED.adjusted, EXPORTED.sample)]
    bias = (means[0] - means[1]).to_numpy()
    own = rows(RESULT.table).iloc[0]
    assert_allclose([bias[0], np.sqrt(EXPORTED.scales @ (bias[1:] - bias[0]) ** 2)], [own["bias"], own["se"]])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with survey")
def test_r_reads_the_exported_files(tmp_path):
    nb.analyze(RESULT, output={"replicate_weights": "adjusted", "reports": []}).write(tmp_path)
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    script = """
        d <- cbind(read.csv("data.csv"), read.csv("replicate_weights_adjusted.csv"))
        design <- survey::svrepdesign(data = d, weights = ~weight, repweights = "^rep[0-9]+", type = "other", scale = 1,
            rscales = read.csv("replicate_scales.csv")$scale, mse = TRUE, combined.weights = TRUE)
        cat(sprintf("%.12g", survey::SE(survey::svymean(~income, design, na.rm = TRUE))))
    """
    (tmp_path / "read.R").write_text(script)
    printed = subprocess.run(["Rscript", "read.R"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(rows(RESULT.estimates())["se"][0], rel=1e-9)


def with_replicates(**changes):
    final, base = EXPORTED.adjusted.add_prefix("final_"), EXPORTED.sample.iloc[:, 1:].add_prefix("base_")
    frame = FRAME.join(final[final.columns[::-1]]).join(base).assign(**changes).query("status != 'I'")
    return sample(frame, strata=None, psu=None, replicate_weights="^base_rep", replicate_method="jkn")


def test_a_supplied_weight_with_its_replicates_is_exact():
    own = rows(nb.bias_test(with_replicates(), nb.Supplied("final_weight", "^final_rep"), ["y", "grade"]).table)
    assert_allclose(own[["bias", "se"]], rows(RESULT.table)[["bias", "se"]])
    assert not own["note"].str.contains("approximate").any()


@pytest.mark.parametrize("variance", ["linearization", "jackknife"])
def test_without_them_its_factors_are_fixed_and_each_row_says_so(variance):
    frame = FRAME.assign(final=RESULT.weights["adjusted"].replace(0, np.nan))
    own = rows(nb.bias_test(sample(frame), nb.Supplied("final"), "y", statistic="total", variance=variance).table)
    difference = (
        frame["y"] * (frame["final"].fillna(0) / frame["w"] - (frame["status"] != "I")) * (frame["status"] != "I")
    )
    assert own["se"][0] == pytest.approx(se_of_total(sample(frame.assign(y=difference)), "linearization"))
    assert own["note"].str.contains("approximate standard error").all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"final_rep1": lambda f: f["final_rep2"]}, "'final_rep1' is not an adjustment of 'base_rep1'"),
        ({"final_rep31": 1.0}, "31 replicate columns and the base weight 30"),
        ({"final_weight": lambda f: f["w"]}, r"gives weight to \d+ nonrespondents"),
        ({"final_weight": np.nan}, r"missing or infinite for \d+ respondents"),
        ({f"final_rep{n}": 1.0 for n in range(1, 31)}, "look like factors"),
        ({f"base_rep{n}": lambda f, n=n: f[f"base_rep{n}"] / f["w"] for n in range(1, 31)}, "look like factors"),
        (
            {f"base_rep{n}": lambda f, n=n: f[f"final_rep{n}"] for n in range(1, 31)},
            "needs the base weight's replicates",
        ),
        ({f"final_rep{n}": lambda f, n=n: f[f"base_rep{n}"] for n in range(1, 31)}, "gives weight to nonrespondents"),
        ({"base_rep3": np.nan}, "'base_rep3' is missing or infinite"),
        ({"base_rep3": 0.0}, "'base_rep3' is zero in every row. Leave it out"),
    ],
)
def test_replicate_columns_that_do_not_fit(changes, message):
    with pytest.raises(nb.NrbiasError, match=message):
        nb.bias_test(with_replicates(**changes), nb.Supplied("final_weight", "^final_rep"), "y")


def test_a_method_that_the_columns_contradict_is_noted():
    frame = survey(psus=(2,) * 7).assign(status=lambda f: f["status"].replace("I", "N"))
    fay = nb.bias_test(sample(frame), None, "y").replicate_weights("unadjusted", "fay").sample.iloc[:, 1:]
    right, wrong = (
        " ".join(sample(frame, replicate_weights=fay, **options).notes)
        for options in ({"replicate_method": "fay", "fay_rho": 0.5}, {"replicate_method": "brr"})
    )
    assert "replicate" not in right
    assert "standard errors may be 0.50 times" in wrong


def test_ignoring_the_file_s_replicates_is_noted():
    table = nb.bias_test(with_replicates(), None, "y", variance="linearization").table
    assert "ignores the file's replicate weights" in table["note"][0]


class BySex(nb.Step):
    def adjust(self, sample, weights, base):
        male = (sample.frame["sex"] == "m").to_numpy()
        return sum(weights * own * (base @ own) / (weights @ own) for own in (male, ~male))


def test_a_step_without_a_derivative_works_under_replication_only():
    table = nb.bias_test(sample(), {"own": BySex(), "ours": nb.Poststratify("sex")}, "y", variance="jackknife").table
    assert_allclose(rows(table, "own")[["bias", "se"]], rows(table, "ours")[["bias", "se"]])
    with pytest.raises(nb.NrbiasError, match=r"BySex has no derivative.*jackknife"):
        nb.bias_test(sample(), BySex(), "y")


@pytest.mark.parametrize("convert", [polars.from_pandas, lambda f: polars.from_pandas(f).lazy(), pyarrow.table])
def test_polars_and_arrow_frames(convert):
    table = nb.bias_test(sample(convert(FRAME)), STEPS, ["y", "grade"], variance="jackknife").table
    assert_allclose(table["se"], RESULT.table["se"])


@pytest.mark.parametrize("last", [[], [nb.Trim(upper=1.5, unit="median")], [nb.Poststratify("sex")]])
def test_linearizing_by_row_and_on_two_cores_changes_nothing(monkeypatch, last):
    def standard_errors():
        steps = [nb.Propensity("x"), nb.Rake(["sex", "region"]), *last]
        table = nb.bias_test(sample(FRAME), steps, ["y", "grade"], by="sex", statistic=["mean", "total"]).table
        return np.concatenate([table["se"], nb.r_indicator(sample(FRAME), "x + sex + grade")["se"]])

    expected = standard_errors()
    monkeypatch.setattr("nrbias.cores.MANY_ROWS", 0)
    monkeypatch.setattr("nrbias.variance.linearization.BLOCK", 2000)
    monkeypatch.setattr("nrbias.cores.core_count", lambda: 2)
    assert_allclose(standard_errors(), expected, rtol=1e-9)


@pytest.mark.parametrize("lower", [None, 1.3])
@pytest.mark.parametrize("redistribute", ["proportional", "none"])
def test_trimming_under_negative_replicate_weights(lower, redistribute):
    """The limits are on the factor, which is positive whatever the sign of the replicate's weight."""
    rng, n = np.random.default_rng(0), 400
    frame = pd.DataFrame({"w": rng.uniform(1, 3, n), "x": rng.normal(size=n)})
    frame["r"] = rng.random(n) < 1 / (1 + np.exp(-0.5 - 0.7 * frame["x"]))
    names = [f"rep{number}" for number in range(8)]
    frame[names] = frame[["w"]].to_numpy() * rng.choice([-0.3, 0.9, 1.7], (n, 8), p=[0.1, 0.6, 0.3])
    sample = nb.Sample(frame, status="r", weight="w", replicate_weights=names, replicate_method="sdr")
    trim = nb.Trim(upper=2.2, lower=lower, unit="factor", redistribute=redistribute)
    result = nb.bias_test(sample, {"before": [nb.Propensity("x")], "after": [nb.Propensity("x"), trim]}, "x")
    before, after = (result.replicate_weights(name).adjusted.to_numpy()[frame["r"], 1:] for name in ("before", "after"))
    for base, old, new in zip(frame.loc[frame["r"], names].to_numpy().T, before.T, after.T, strict=True):
        shift = 1 if redistribute == "none" else np.median(new / old)
        assert new / base == pytest.approx(np.clip(shift * old / base, lower, 2.2))
        assert redistribute == "none" or new.sum() == pytest.approx(old.sum())
