"""Estimates from the first respondents and a followed-up subsample of the nonrespondents."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, effective_size, ratio
from nrbias.bias.settings import BiasSettings
from nrbias.diagnostics.base import split_sample
from nrbias.diagnostics.follow_up.answers import Outcome
from nrbias.diagnostics.follow_up.subsample import Subsample
from nrbias.diagnostics.outcomes.limits import PLAUSIBLE_SD
from nrbias.diagnostics.outcomes.population import Population
from nrbias.diagnostics.two_means import Side, are_shares, score_test
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.estimator import VarianceEstimator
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

    A linked follow-up's cases lie in their PSUs, so the scatter between PSUs holds the variance of both phases and
    their covariance. An unlinked one gives means that are constant to the variance method, and a variance of their own.
    """

    def __init__(
        self,
        population: Population,
        subsample: Subsample,
        estimator: VarianceEstimator,
        domain: Domain,
        base: Node | None = None,
    ) -> None:
        """`base` has the weights that stand in for the base weights, where the follow-up left a group out."""
        self.subsample, self.estimator, self.domain = subsample, estimator, domain
        self.sample = sample = population.fielded
        everyone, self.missed = np.ones(len(sample.weights), dtype=bool), sample.nonrespondent & domain.rows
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
        eligible = estimator.totals(population.weighting(everyone, base), groups)
        size, expected, unreached = self.total(reached), eligible[:1], eligible[1:]
        # The first phase's eligible share stands, as far as the follow-up's own findings allow it.
        eligible_share = min(not_ruled_out, max(expected / size, answering, key=_value), key=_value)
        self.second_size, self.second_rate = size * eligible_share + unreached, answering / eligible_share
        self.observed = size * answering / self.second_size  # the share of the nonrespondents that answers stand for
        self._revision = self.second_size / (expected + unreached)

    def total(self, rows: Bools) -> Estimate:
        return self.estimator.totals(self.base, [Measure(rows * 1.0)])

    def mean(self, chain: Weighting, values: Floats, factors: Floats) -> Estimate:
        """Means of some columns under a chain's weights times `factors`."""
        totals = self.estimator.totals(chain, [Measure(factors), *(Measure(column * factors) for column in values)])
        return totals[1:] / totals[[0] * len(values)]

    def second_mean(self, values: Floats, among: Bools) -> Estimate:
        """Means over some of the subsample's cases."""
        subsample = self.subsample
        if subsample.rows is None:
            means = np.average(values, axis=1, weights=subsample.weights * among)
            return self.total(self.missed)[[0] * len(values)].scale(0).shift(means)
        return self.mean(
            self.base, np.array([self._to_rows(column) for column in values]), self._to_rows(subsample.factors * among)
        )

    def _to_rows(self, values: Floats) -> Floats:
        out = np.zeros(len(self.missed))
        out[self.subsample.rows] = values
        return out

    def rates(self, first: Estimate) -> pd.DataFrame:
        """Each phase's response rate. In that of both, the follow-up's respondents count with their weights."""
        subsample, second = self.subsample, first.scale(-1).shift(1) * self._revision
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


class TwoPhase:
    """An outcome's mean, or each level's proportion, in the `first` phase, in the `second` and in `both`.

    These are estimates with their draws, so a function of several, such as a ratio or a contrast, keeps their
    covariance. `share` is the nonrespondents' part of those whom the outcome applies to, and `unobserved` the part that
    no answer stands for: those who responded in neither phase, and those in either who left the item blank.
    """

    statistic = "mean"

    def __init__(self, phases: Phases, outcome: Outcome) -> None:
        self.phases, self.outcome, domain, subsample = phases, outcome, phases.domain, phases.subsample
        self.domain, self.df, first, second = domain, phases.df, outcome.first, outcome.second
        asked, asked_later = first.asked & domain.rows, second.asked & domain.cases
        answered, self.answered_later = asked & first.answered, asked_later & second.answered
        self.first_answers = first.values[:, answered], phases.base.weights[answered]
        self.second_answers = second.values[:, self.answered_later], subsample.weights[self.answered_later]

        self.first, self.second = self.under(phases.base), phases.second_mean(second.values, self.answered_later)
        applies = phases.second_mean(asked_later[None] * 1.0, subsample.responded & domain.cases)
        size = phases.second_size * applies
        everyone = size + phases.total(asked)
        self.size, share = _value(everyone), (size / everyone)[[0] * len(outcome.levels)]
        self.both, self.share = self.first + share * (self.second - self.first), float(share.value[0])

        answering = self.second_answers[1].sum() / (subsample.weights @ asked_later) * _value(phases.observed)
        seen = (1 - self.share) * self.first_answers[1].sum() / phases.base.weights[asked].sum(), self.share * answering
        self.unobserved = float(np.round(1 - sum(seen), 14))
        self.observed_part = seen[0] * self.first.value + seen[1] * self.second.value  # of `both`

        # Each phase's variance as if its cases were independent.
        self._first, self._second = unclustered(*self.first_answers), unclustered(*self.second_answers)

    def under(self, chain: Weighting) -> Estimate:
        """The first respondents' estimate under a chain's weights."""
        first = self.outcome.first
        return self.phases.mean(chain, first.values, (first.answered & self.phases.domain.rows) * 1.0)

    def counts(self) -> dict[str, np.ndarray]:
        """The answers behind each row. The follow-up's are the only nonrespondents that a figure rests on."""
        is_share, answers = self.outcome.is_categorical, (self.first_answers[0], self.second_answers[0])
        first, second = ((values if is_share else np.ones_like(values)).sum(axis=1).astype(int) for values in answers)
        unusual = np.full(len(first), 0 if is_share else self.unusual(answers[1][0]))
        return {
            "n_respondents": first,
            "n_nonrespondents": second,
            "n_follow_up": second,
            "n_follow_up_unusual": unusual,
        }

    @staticmethod
    def unusual(values: Floats) -> int:
        """How many differ from a value that half or more share. Zero if there is none."""
        most = int(np.unique(values, return_counts=True)[1].max())
        return len(values) - most if 2 * most >= len(values) else 0

    def bounds(self) -> tuple[Floats, Floats]:
        """The estimate with all whom no answer stands for at the lower limit, and at the upper."""
        limits = np.array([(one.least, one.most) for one in self.outcome.limits]).T
        least, most = self.observed_part + self.unobserved * (limits if self.unobserved else np.zeros_like(limits))
        return least, most

    def open_range(self, moved: Floats) -> tuple[Floats, Floats]:
        """The estimate if they differ plausibly from the follow-up's answers, about a centre that is `moved`."""
        sd, apart = np.sqrt(self._first.unit_variance), np.abs(self.second.value - self.first.value)
        centre, bounds = self.observed_part + self.unobserved * self.second.value + moved, self.bounds()
        margin = self.unobserved * np.maximum(PLAUSIBLE_SD * sd, apart)
        return np.clip(centre - margin, *bounds), np.clip(centre + margin, *bounds)

    def second_variance(self, share: float) -> Floats:
        """What the follow-up's cases add, if they are independent, to something that holds `share` × ȳ₂."""
        return share**2 * self._second.variance

    @property
    def both_se(self) -> Floats:
        """Unlinked cases are taken to share the first respondents' cluster effects, which no weighting removes."""
        clustering = np.maximum(self.first.se**2 - self._first.variance, 0) * (self.phases.subsample.rows is None)
        return np.sqrt(self.error(self.both, self.share)[0] ** 2 + clustering * (1 - (1 - self.share) ** 2))

    def error(self, estimate: Estimate, share: float) -> tuple[Floats, Floats]:
        """The standard error and Satterthwaite's degrees of freedom of something that holds `share` × ȳ₂."""
        phases, rows, of_second = self.phases, self.phases.subsample.rows, self.second_variance(share)
        variance = estimate.se**2 + of_second * (rows is None)
        units = np.flatnonzero(self.answered_later)
        second_df = max(1, len(units if rows is None else np.unique(phases.sample.design.psu[rows[units]])) - 1)
        part = np.minimum(ratio(of_second, variance), 1)
        df = 1 / (part**2 / second_df + (1 - part) ** 2 / self.df)
        se = np.where(np.sqrt(variance) < 1e-10 * np.abs(self.first.value), 0, np.sqrt(variance))
        return se, df if rows is None else np.minimum(df, self.df)

    def test(self, gap: Estimate, share: float, settings: BiasSettings) -> dict[str, Floats]:
        """The t test and the score test of a `gap` that holds `share` × ȳ₂.

        The gap is zero if the nonrespondents' mean is ȳ₂ − gap/share, which the first phase estimates. So the score
        test holds that against ȳ₂, and divides the gap's variance between them as independent cases would.
        """
        se, df = self.error(gap, share)
        test, first, second = t_test(gap.value, se, settings.df(df), settings.alpha), self._first, self._second
        variance = (se / share) ** 2
        of_second = variance * ratio(second.variance, first.variance + second.variance)
        implied = replace(first, mean=second.mean - gap.value / share, variance=variance - of_second)
        amounts = [(values[0], weights) for values, weights in (self.first_answers, self.second_answers)]
        amounts = [] if are_shares(*(values for values, _ in amounts)) else amounts
        scored = score_test(
            implied, replace(second, variance=of_second), amounts, settings.df(self.df), test["p_value"]
        )
        return test | scored | {"se_score": scored["se_score"] * abs(share)}


def _value(estimate: Estimate) -> float:
    return float(estimate.value[0])


def unclustered(values: Floats, weights: Floats) -> Side:
    """The weighted means of independent cases, whose `values` are (means, cases)."""
    mean = np.average(values, axis=1, weights=weights)
    squares = (values - mean[:, None]) ** 2 * (np.ptp(values, axis=1, keepdims=True) > 0)
    variance = squares @ weights**2 / weights.sum() ** 2 * len(weights) / max(len(weights) - 1, 1)
    return Side(mean, variance, np.average(squares, axis=1, weights=weights), effective_size(weights))
