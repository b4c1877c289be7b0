"""What every statistic offers."""

import numpy as np
import pytest

import nrbias as nb
from nrbias.bias.estimation import Estimation
from nrbias.bias.statistics import names_with, primary_statistic, statistic_named
from nrbias.variance.linearization import influence
from nrbias.variance.measure import Measure

from support.synthetic import sample, survey

STEPS = [nb.Propensity("x + sex")]


NAMED = {
    "ratio": {"ratios": {"per call": ["far", "calls"]}},
    "contrast": {"contrasts": {"effect": {"variable": "grade", "by": "region", "levels": ["west", "east"]}}},
}


@pytest.mark.parametrize("name", ["mean", "total", "quantile", "gini", "ratio", "contrast"])
def test_each_rows_linearized_variables_give_its_standard_error(name):
    frame = survey().assign(far=lambda f: (1e4 + f["y"]).mask(f.index % 17 == 0))
    statistic, cases = statistic_named(name), sample(frame)
    variables = ["y", "calls", "far"] if statistic.is_of_numbers else ["far", "grade"]
    study = nb.bias_test(cases, STEPS, by="sex", **NAMED.get(name, {"variables": variables, "statistic": name})).study
    chain = study.chain("adjusted")
    reference, everyone = study.reference(chain.steps), np.arange(len(frame))
    ((layout, difference),) = Estimation(study).differences(study.tested, chain, reference)

    def effects(side, row):
        variable = Measure(layout.statistic.linearized(layout, difference, row, side.weights))
        return influence(side, [variable], cases.weights, everyone, len(frame), np.ones(len(frame)), False)[0]

    def se(row):
        psus = frame.assign(b=effects(chain, row) - effects(reference, row)).groupby(["stratum", "psu"])["b"].sum()
        return np.sqrt((psus.groupby("stratum").var() * psus.groupby("stratum").size()).sum())

    expected = getattr(difference, "share_se", difference.se)
    assert [se(row) for row in range(len(expected))] == pytest.approx(expected, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "level", "part", "opening"),
    [
        ("mean", "f", "", ""),
        ("quantile", "0.5", "median", "the median of "),
        ("quantile", "0.025", "2.5th percentile", "the 2.5th percentile of "),
        ("quantile", "0.11", "11th percentile", "the 11th percentile of "),
        ("quantile", "0.21", "21st percentile", "the 21st percentile of "),
        ("gini", "", "Gini index", "the Gini index of "),
        ("distribution", "40", "", "the distribution of "),
    ],
)
def test_a_statistic_labels_its_rows(name, level, part, opening):
    assert (statistic_named(name).part(level), statistic_named(name).opening(level)) == (part, opening)


def test_a_new_statistic_is_taken_for_no_other():
    assert names_with("is_of_numbers") == ["quantile", "gini"]
    assert names_with("adds_up") == ["mean", "total", "proportion"]
    assert primary_statistic(["ratio", "gini", "total"]) == "total"
