"""Distributions, quantiles and the Gini index in the report."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nrbias as nb

from support.reading import Reading


def page(tmp_path, frame, report=None, **options):
    result = nb.bias_test(nb.Sample(frame, status="r"), [nb.Poststratify(["g"])], ["x", "g"], **options)
    nb.analyze(result, report=report or {}, output={"reports": ["html"]}).write(tmp_path)
    return result, " ".join(re.sub("<[^>]+>", " ", (tmp_path / "report.html").read_text()).split())


def people(n):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    frame = pd.DataFrame({"x": np.round(50_000 + 10_000 * z), "g": rng.choice(list("ab"), n)})
    return frame.assign(r=rng.random(n) < expit(1.5 - z**2), y=np.round(np.exp(10 + z)))


@pytest.mark.parametrize("tails_are_wrong", [True, False])
def test_distributions_are_in_the_body_only_if_they_find_what_the_means_do_not(tails_are_wrong):
    frame = people(12_000)
    frame["r"] = frame["r"] if tails_are_wrong else frame.index % 3 > 0
    report = Reading(nb.analyze(nb.bias_test(nb.Sample(frame, status="r"), None, ["x"])))
    captions = {getattr(block, "caption", "") for block in report.document.without_supplement()}
    assert ({"Tests of whole distributions", "Bias along the distribution"} <= captions) == tails_are_wrong
    assert (report.table("Distributions")["Verdict"] == "bias remains").tolist() == [tails_are_wrong]
    verdicts = report.table("Verdicts").iloc[0]
    assert (verdicts["Bias remains"], verdicts["Bias remains in other tests"]) == (0, tails_are_wrong)


def test_no_quantile_gives_a_case_s_value(tmp_path):
    options = {"statistic": ["mean", "quantile", "gini"], "quantiles": [0.001, 0.1, 0.5], "outcomes": "y"}
    result, text = page(tmp_path, people(3_000), **options)
    estimates = result.estimates().query("statistic == 'quantile'")["estimate"]
    values = result.table.query("statistic == 'quantile'")[["estimate_sample", "estimate_adjusted"]].stack()
    assert not [value for value in {*estimates, *values} if value % 10 and f" {value:,.0f} " in text]
    assert "0.1th percentile ‡" in text
    assert re.search(r"10th percentile 3\d,\d00 ", text)
    assert "Outcome Gini indices" in text
