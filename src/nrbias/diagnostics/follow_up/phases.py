"""Response rates and means from the first respondents and a followed-up subsample of the nonrespondents."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, effective_size
from nrbias.diagnostics.base import split_sample, to_rows
from nrbias.diagnostics.follow_up.answers import Answers
from nrbias.diagnostics.follow_up.subsample import Subsample
from nrbias.diagnostics.outcomes.population import Population
from nrbias.diagnostics.response.aapor import rates_base, rr4
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.inference import t_test
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.engine.graph import GraphWeighting, Node


@dataclass(frozen=True, eq=False)
class Domain:
    """The `rows` of the sample and the `cases` of the follow-up that are in a level of `by`, or else all of them."""

    by: str
    label: str
    rows: Bools
    cases: Bools


class Phases:
    """Base-weighted means in either phase, within one domain.

    A linked follow-up's cases lie in their PSUs, so the variation between PSUs covers both phases and their covariance.
    The variance method treats an unlinked follow-up's means as constants, and their variance is added separately.
    """

    def __init__(self, population: Population, subsample: Subsample, domain: Domain, base: Node | None = None) -> None:
        """If the follow-up left a group out, `base` has the weights to use in place of the base weights."""
        self.subsample, self.domain = subsample, domain
        self.estimator = estimator = population.estimator
        self.sample = sample = population.fielded
        everyone = np.ones(len(sample.weights), dtype=bool)
        self.missed = sample.nonrespondent & domain.rows
        self.base = (
            Chain(split_sample(sample, everyone, everyone), []) if base is None else GraphWeighting(sample, base, [])
        )
        self.df = estimator.domain_df(Measure(None, np.where(domain.rows, 0, 1)))[0] if domain.by else estimator.df
        reached, listed = self.missed & ~subsample.not_followed.rows, domain.cases
        # Those who are counted but not listed are nonrespondents, and nothing shows what domain they are in.
        self.listed_share = len(listed) / (subsample.n_selected or np.nan)
        if domain.by and self.listed_share < 1:
            self.listed_share = np.nan
        answering = self.second_mean(subsample.responded[None] * 1.0, listed).scale(self.listed_share)
        not_ruled_out = self.second_mean(~subsample.ineligible[None] * 1.0, listed)
        if not np.isnan(self.listed_share):
            not_ruled_out = not_ruled_out.scale(self.listed_share).shift(1 - self.listed_share)
        groups = Measure(reached * 1.0), Measure((self.missed & ~reached) * 1.0)
        eligible = estimator.totals(population.among(everyone, base), groups)
        size, expected, unreached = self.total(reached), eligible[:1], eligible[1:]
        # Keep the first phase's eligible share, but between the shares who answered and who were not found ineligible.
        eligible_share = min(not_ruled_out, max(expected / size, answering, key=_value), key=_value)
        self.second_size, self.second_rate = size * eligible_share + unreached, answering / eligible_share
        self.observed = size * answering / self.second_size  # the share of the nonrespondents that answers stand for
        self._revision = self.second_size / (expected + unreached)

    def total(self, rows: Bools) -> Estimate:
        return self.estimator.totals(self.base, [Measure(rows * 1.0)])

    def mean(self, chain: Weighting, values: Floats, factors: Floats) -> Estimate:
        """Means of some columns under a chain's weights times `factors`."""
        totals = self.estimator.totals(chain, [Measure(factors), *(Measure(column * factors) for column in values)])
        return totals[1:] / totals[:1]

    def second_mean(self, values: Floats, among: Bools) -> Estimate:
        """The weighted means of some columns over the follow-up's cases `among`."""
        subsample = self.subsample
        if subsample.rows is None:
            means = np.average(values, axis=1, weights=subsample.weights * among)
            return self.total(self.missed)[[0] * len(values)].scale(0).shift(means)
        factors = to_rows(subsample.factors * among, subsample.rows, self.sample)
        return self.mean(self.base, to_rows(values, subsample.rows, self.sample), factors)

    def rates(self, whole: Sample) -> pd.DataFrame:
        """The response rates of each phase and of both. In the last, follow-up respondents count with their weights."""
        base = rates_base(whole, self.estimator)
        first = reduce(mul, (rr4(base, stage, Measure()) for stage in whole.each_stage.values()))
        subsample = self.subsample
        second = first.scale(-1).shift(1) * self._revision  # the nonrespondents' share of the eligible sample
        rates = stack([first, self.second_rate, (first + second * self.observed) / (first + second)])
        n_first, n_missed = int(self.sample.respondent.sum()), int(self.missed.sum())
        n_second, n_ineligible = subsample.responded.sum(), int(subsample.ineligible.sum())
        n_ineligible_at_first = int(self.sample.counts["ineligible"])
        n_tried = subsample.n_selected - n_ineligible if subsample.n_selected else np.nan
        variance = rates.se**2
        if subsample.rows is None or self.listed_share < 1:  # the cases that did not answer are in no PSU
            rate = self.second_rate.value[0]
            share = (second * self.observed / (first + second)).value[0] / rate
            cases = n_tried * effective_size(subsample.weights) / len(subsample.weights)
            variance[1:] += rate * (1 - rate) / (cases - 1) * np.array([1, share**2])
        test = t_test(rates.value, np.sqrt(variance), self.estimator.df)
        respondents = np.array([n_first, n_second, n_first + n_second])
        others = np.array([n_missed, n_tried - n_second, n_missed - n_ineligible - n_second])
        columns = {
            "phase": ["first", "follow-up", "both"],
            "estimate": rates.value,
            "se": test["se"],
            **{end: test[end].clip(0, 1) for end in ("ci_lower", "ci_upper")},
            "unweighted": respondents / (respondents + others),
            "n_respondents": respondents,
            "n_nonrespondents": others,
            "n_ineligible": [n_ineligible_at_first, n_ineligible, n_ineligible_at_first + n_ineligible],
        }
        return pd.DataFrame(columns)


class PhaseMeans:
    """An outcome's mean, or each level's proportion, in the `first` phase, in the `second` and in `both`.

    These are estimates with their draws, so a function of several, such as a ratio or a contrast, keeps their
    covariance. `share` is the nonrespondents' part of those whom the outcome applies to, and `unobserved` the part that
    no answer stands for: those who responded in neither phase, and those in either who left the item blank.
    """

    def __init__(self, phases: Phases, outcome: Answers) -> None:
        self.phases, self.outcome = phases, outcome
        domain, subsample, first, second = phases.domain, phases.subsample, outcome.first, outcome.second
        asked, asked_later = first.asked & domain.rows, second.asked & domain.cases
        answered, self.answered_later = asked & first.answered, asked_later & second.answered
        self.first_answers = first.values[:, answered], phases.base.weights[answered]
        self.second_answers = second.values[:, self.answered_later], subsample.weights[self.answered_later]

        self.first, self.second = self.under(phases.base), phases.second_mean(second.values, self.answered_later)
        applies = phases.second_mean(asked_later[None] * 1.0, subsample.responded & domain.cases)
        size = phases.second_size * applies
        everyone = size + phases.total(asked)
        share = size / everyone
        self.size, self.share = _value(everyone), _value(share)
        self.both = self.first + share * (self.second - self.first)

        answering = self.second_answers[1].sum() / (subsample.weights @ asked_later) * _value(phases.observed)
        seen = (1 - self.share) * self.first_answers[1].sum() / phases.base.weights[asked].sum(), self.share * answering
        self.unobserved = float(np.round(1 - sum(seen), 14))
        self.observed_part = seen[0] * self.first.value + seen[1] * self.second.value  # their part of `both`

    def under(self, chain: Weighting) -> Estimate:
        """The first respondents' estimate under a chain's weights."""
        first = self.outcome.first
        return self.phases.mean(chain, first.values, (first.answered & self.phases.domain.rows) * 1.0)

    def bounds(self) -> tuple[Floats, Floats]:
        """The two-phase estimate if all unobserved cases were at the outcome's lower limit, and at its upper."""
        limits = np.array([(limit.least, limit.most) for limit in self.outcome.limits]).T
        least, most = self.observed_part + self.unobserved * (limits if self.unobserved else np.zeros_like(limits))
        return least, most


def _value(estimate: Estimate) -> float:
    return float(estimate.value[0])
