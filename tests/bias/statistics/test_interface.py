"""What every statistic offers."""

import numpy as np
import pytest

import nrbias as nb
from nrbias.bias.estimation import Estimation
from nrbias.bias.statistics import names_with, primary_statistic, statistic_named
from nrbias.variance.linearization import case_effects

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
    reference, estimation = study.reference(chain.steps), Estimation(study)

    def effects(rows, difference, row, side):
        if name != "quantile":
            return case_effects(side, rows.linearized(row, side)[None])[0][0]
        indicator = rows.number.indicator(np.full(len(rows.places), difference.limit[row]))
        return case_effects(side, indicator.linearized(rows.at[row] - rows.at[0], side.weights)[None])[0][0]

    def se(*tested):
        by_case = effects(*tested, chain) - effects(*tested, reference)
        psus = frame.assign(b=by_case).groupby(["stratum", "psu"])["b"].sum()
        return np.sqrt((psus.groupby("stratum").var() * psus.groupby("stratum").size()).sum())

    groups = list(estimation.rows(study.tested))
    assert groups
    for rows in groups:
        difference = rows.difference(estimation, chain, reference)
        expected = getattr(difference, "share_se", difference.se)
        found = [se(rows, difference, row) for row in range(len(expected))]
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-12)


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
