"""What every statistic offers, and that a new one needs nothing but its derived class."""

from dataclasses import replace

import numpy as np
import pytest

import nrbias as nb
from nrbias.bias.estimation import Estimation
from nrbias.bias.statistics import STATISTICS, names_with, primary_statistic, statistic_named
from nrbias.bias.statistics.base import Difference, Statistic, StatisticRows
from nrbias.bias.variables import VariableTable
from nrbias.variance.linearization import influence
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import Domains, Quantity

from support.synthetic import rows, sample, survey

STEPS = [nb.Propensity("x + sex")]


class Derived(Statistic):
    """A statistic of other columns than those tested."""

    plural = "others"

    def estimate(self, estimation, rows, chain):
        return estimation.with_intervals(rows, chain, *estimation.estimate(self, self.summands(rows), chain))

    def difference(self, estimation, rows, first, second):
        sides = estimation.compare(self, lambda _: self.summands(rows), first, second)
        return Difference(**vars(sides), spread=rows.table.sd)

    def summands(self, rows):
        return [self.summand(rows.table, item, None) for item in rows.table.items]

    def derived_rows(self, table, name, values, by):
        data = table.sample
        cases = data.respondent if table.outcomes else data.eligible
        items = [Quantity.of_numbers(name, values, cases, Domains.of(data, column, cases)) for column in by]
        derived = VariableTable(data, items, table.outcomes)
        return StatisticRows(self, derived, np.arange(len(derived)), derived.level)


class Ratio(Derived):
    """Σ a y / Σ a calls."""

    name = "ratio"

    def rows(self, table, settings):
        return self.derived_rows(table, "y per call", table.sample.data.numbers("y"), [None, *settings.by])

    def summand(self, table, item, weights):
        return replace(item, denominator=replace(item.denominator, values=table.sample.data.numbers("calls")))


class Contrast(Derived):
    """The mean of y among men, less that among women."""

    name = "contrast"

    def rows(self, table, settings):
        return self.derived_rows(table, "effect", table.sample.data.numbers("y"), [None])

    def summand(self, table, item, weights):
        cases = table.sample.eligible
        return Quantity.of_numbers(item.variable, item.column, cases, Domains.of(table.sample, "sex", cases))

    def from_sums(self, sums):
        return sums.centred_mean[1::2] - sums.centred_mean[::2]

    def centre(self, sums):
        return 0.0

    def linearized(self, rows, difference, row, weights):
        by_sex = self.summand(rows.table, rows.table.items[row], weights)
        return by_sex.linearized_mean(1, weights) - by_sex.linearized_mean(0, weights)


@pytest.fixture(autouse=True)
def new_statistics(monkeypatch):
    for statistic in (Ratio(), Contrast()):
        monkeypatch.setitem(STATISTICS, statistic.name, statistic)


def by_hand(name, frame, weights):
    if name == "ratio":
        return (weights.T @ frame["y"]) / (weights.T @ frame["calls"])
    men, women = (weights.mul(frame["sex"] == sex, axis=0) for sex in "mf")
    return men.T @ frame["y"] / men.sum() - women.T @ frame["y"] / women.sum()


@pytest.mark.parametrize("name", ["ratio", "contrast"])
def test_a_new_statistic_is_recomputed_in_every_refitted_replicate(name):
    frame = survey()
    result = nb.bias_test(sample(frame), STEPS, "x", statistic=["mean", name], variance="jackknife")
    exported = result.replicate_weights("adjusted")
    bias = (by_hand(name, frame, exported.adjusted) - by_hand(name, frame, exported.sample)).to_numpy()
    row = rows(result.table).iloc[-1]
    assert row["statistic"] == name
    assert row["bias"] == pytest.approx(bias[0], rel=1e-9)
    assert row["se"] == pytest.approx(np.sqrt(exported.scales @ (bias[1:] - bias[0]) ** 2), rel=1e-8)


def test_a_new_statistic_has_domains_outcomes_and_a_place_in_the_conclusion():
    frame = survey()
    result = nb.bias_test(sample(frame), STEPS, "x", statistic=["mean", "ratio"], by="region", outcomes="income")
    estimates = rows(result.estimates()).query("statistic == 'ratio'").set_index("domain")["estimate"]
    west = frame["region"] == "west"
    assert estimates["west"] == pytest.approx(by_hand("ratio", frame[west], result.weights[west])["adjusted"])
    assert list(rows(result.table).query("statistic == 'ratio'")["domain"]) == ["", "east", "north", "west"]
    assert "ratio" in set(result.by_step()["statistic"]) & set(result.compare()["statistic"])
    assert "y per call" in result.conclusion["adjusted"].tested


@pytest.mark.parametrize("name", ["mean", "total", "quantile", "gini", "ratio", "contrast"])
def test_each_rows_linearized_variables_give_its_standard_error(name):
    frame = survey().assign(far=lambda f: (1e4 + f["y"]).mask(f.index % 17 == 0))
    statistic, cases = STATISTICS[name], sample(frame)
    variables = ["y", "calls", "far"] if statistic.is_of_numbers else ["far", "grade"]
    study = nb.bias_test(cases, STEPS, variables, statistic=name, by="sex").study
    chain = study.chain("adjusted")
    reference, everyone = study.reference(chain.steps), np.arange(len(frame))
    ((layout, difference),) = Estimation(study).differences(study.tested, chain, reference)

    def effects(side, row):
        variable = Measure(statistic.linearized(layout, difference, row, side.weights))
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
