"""Estimates from the first respondents and a followed-up subsample of the nonrespondents."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, effective_size, ratio
from nrbias.diagnostics.base import outcome_values, split_sample
from nrbias.diagnostics.follow_up.subsample import Subsample
from nrbias.diagnostics.outcomes.limits import Possible
from nrbias.diagnostics.outcomes.population import Population
from nrbias.errors import NrbiasError, listing
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.inference import t_test
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.engine.graph import GraphWeighting, Node

_FEW_EXPECTED = 10  # cases with a level or without it, below which the follow-up's own scatter says too little
_CASES_PER_SKEWNESS = 25  # Cochran's rule: a mean is near enough to normal with 25·G² cases
_OF_GROWTH = 2 / 3  # the part of a score test's change in the variance that takes out t's term in skewness × t²


class Phases:
    """Base-weighted means in either phase.

    A linked follow-up's cases lie in their PSUs, so the scatter between PSUs holds the variance of both phases and
    their covariance. An unlinked one gives means that are constant to the variance method, and a variance of their own.
    """

    def __init__(
        self, population: Population, subsample: Subsample, estimator: VarianceEstimator, base: Node | None = None
    ) -> None:
        """`base` has the weights that stand in for the base weights, where the follow-up left a group out."""
        self.population, self.subsample, self.estimator = population, subsample, estimator
        self.sample = sample = population.fielded
        everyone, self.missed = np.ones(len(sample.weights), dtype=bool), sample.nonrespondent
        self.base = (
            Chain(split_sample(sample, everyone, everyone), []) if base is None else GraphWeighting(sample, base, [])
        )
        reached = self.missed & ~subsample.unreached.rows
        listed, selected = np.ones(len(subsample.weights), dtype=bool), subsample.n_selected
        self.listed_share = len(listed) / selected if selected else np.nan
        answering = self.second_mean([subsample.responded * 1.0], listed).scale(self.listed_share)
        not_ruled_out = self.second_mean([~subsample.ineligible * 1.0], listed)
        if selected:  # those who are counted but not listed are nonrespondents
            not_ruled_out = not_ruled_out.scale(self.listed_share).shift(1 - self.listed_share)
        groups = Measure(reached * 1.0), Measure(subsample.unreached.rows * 1.0)
        eligible = estimator.totals(population.weighting(everyone, base), groups)
        size, expected, unreached = self.total(reached), eligible[:1], eligible[1:]
        # The first phase's eligible share stands, as far as the follow-up's own findings allow it.
        eligible_share = min(not_ruled_out, max(expected / size, answering, key=_value), key=_value)
        self.second_size, self.second_rate = size * eligible_share + unreached, answering / eligible_share
        self.observed = size * answering / self.second_size  # the share of the nonrespondents that answers stand for
        self._revision = self.second_size / (expected + unreached)

    def total(self, rows: Bools) -> Estimate:
        return self.estimator.totals(self.base, [Measure(rows * 1.0)])

    def mean(self, chain: Weighting, values: Sequence[Floats], factors: Floats) -> Estimate:
        """Means of some columns under a chain's weights times `factors`."""
        totals = self.estimator.totals(chain, [Measure(factors), *(Measure(column * factors) for column in values)])
        return totals[1:] / totals[[0] * len(values)]

    def second_mean(self, values: Sequence[Floats], among: Bools) -> Estimate:
        """Means over some of the subsample's cases."""
        subsample = self.subsample
        if subsample.rows is None:
            means = np.average(values, axis=1, weights=subsample.weights * among)
            return self.total(self.missed)[[0] * len(values)].scale(0).shift(means)
        return self.mean(
            self.base, [self._to_rows(column) for column in values], self._to_rows(subsample.factors * among)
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


class Outcome:
    """A number's mean, or each level's proportion, in either phase and in both."""

    def __init__(self, phases: Phases, name: str, column: str) -> None:
        sample, subsample = phases.sample, phases.subsample
        self.phases, self.name = phases, name
        found = list(outcome_values(sample.with_substitutes or sample, name))
        self.levels, self.values = [level for level, _, _ in found], [values for _, values, _ in found]
        self._with_substitutes = found[0][2]  # who answered, for the weight sets that count substitutes
        self.answered = self._with_substitutes & sample.respondent
        is_level = sample.data.is_categorical(name)
        later, answered = self._later_levels(column) if is_level else self._later_number(column)
        self.n_answers = int(answered.sum())
        if self.n_answers < 2:
            raise NrbiasError(
                f"Fewer than two of the follow-up's respondents have {column!r}. Leave it out of `outcomes`."
            )
        self.n_first = np.array(
            [y @ self.answered if is_level else self.answered.sum() for y in self.values], dtype=int
        )
        self.n_second = np.array([y.sum() if is_level else self.n_answers for y in later], dtype=int)
        self.n_unusual = 0 if is_level else _unusual(later[0][answered])
        self.possible = Possible.of(np.append(self.values[0][self.answered], later[0][answered]), is_level)

        self.first, self.second = self.under(phases.base), phases.second_mean(later, answered)
        asked = ~sample.skipped.get(name, np.False_) & sample.respondent
        later_asked = subsample.responded.copy()
        if subsample.data is sample.data and column in sample.skipped:
            later_asked &= ~sample.skipped[column][subsample.own_rows]
        size = phases.second_size * phases.second_mean([later_asked * 1.0], subsample.responded)
        share = (size / (size + phases.total(asked)))[[0] * len(self.levels)]
        self.both, self.share = self.first + share * (self.second - self.first), float(share.value[0])
        answering = (subsample.weights @ answered) / (subsample.weights @ later_asked)
        self.unobserved = self.share * (1 - phases.observed.value[0] * answering)
        self._measure_scatter(np.array(later)[:, answered], answered)

    def _later_number(self, column: str) -> tuple[list[Floats], Bools]:
        subsample = self.phases.subsample
        values = subsample.data.numbers(column, "follow-up outcome")[subsample.own_rows]
        answered = subsample.responded & ~np.isnan(values)
        if np.isinf(values[answered]).any():
            raise NrbiasError(f"{column!r} has infinite values in the follow-up. Correct them, or make them missing.")
        return [np.where(answered, values, 0.0)], answered

    def _later_levels(self, column: str) -> tuple[list[Floats], Bools]:
        """Levels that only the follow-up has are added after the first respondents'."""
        subsample, data = self.phases.subsample, self.phases.sample.data
        own = subsample.data.codes(column)
        codes = own.codes[subsample.own_rows]
        answered = subsample.responded & (codes < len(own.values))
        used = np.unique(codes[answered])
        texts, known = [own.labels[code] for code in used], data.codes(self.name).labels
        labels = [
            known[code] if code >= 0 else text for text, code in zip(texts, data.match(self.name, texts), strict=True)
        ]
        if labels and not set(labels) & set(self.levels):
            raise NrbiasError(
                f"The follow-up's levels of {column!r} ({listing(texts)}) match none of the first respondents' "
                f"({listing(self.levels)}). Use the same codes in both."
            )
        for label in dict.fromkeys(labels):
            if label not in self.levels:
                self.levels.append(label)
                self.values.append(np.zeros(len(self.answered)))
        return [np.isin(codes, used[np.array(labels) == level]) * answered * 1.0 for level in self.levels], answered

    def under(self, chain: Weighting) -> Estimate:
        """The first respondents' estimate under a chain's weights."""
        return self.phases.mean(chain, self.values, self._with_substitutes * 1.0)

    def _measure_scatter(self, later: Floats, answered: Bools) -> None:
        """The second phase's own variance of ȳ₂, and how much of it the variance method does not see."""
        phases, count = self.phases, self.n_answers
        rows, weights = phases.subsample.rows, phases.subsample.weights[answered]
        first_weights = phases.base.weights[self.answered]
        gaps = np.array([y[self.answered] for y in self.values]) - self.first.value[:, None]
        self.sd, cases = np.sqrt(np.average(gaps**2, axis=1, weights=first_weights)), effective_size(weights)
        self._own = _unclustered(later - self.second.value[:, None], weights)
        self._unseen = self._own.copy() if rows is None else np.zeros(len(later))
        self._df = count - 1 if rows is None else max(1, len(np.unique(phases.sample.design.psu[rows[answered]])) - 1)
        self.floored, self.too_skewed = np.zeros((2, len(later)), dtype=bool)
        self._growth = np.zeros(len(later))  # of that variance, as the nonrespondents' mean rises
        if self.possible.two_valued:
            share = (self.first.value - self.possible.least) / (self.possible.most - self.possible.least)
            shortfall = self.sd**2 / cases - self._own
            self.floored = (cases * np.minimum(share, 1 - share) < _FEW_EXPECTED) & (shortfall > 0)
            self._own, self._unseen = self._own + self.floored * shortfall, self._unseen + self.floored * shortfall
        else:
            skewness = ratio(np.average(gaps**3, axis=1, weights=first_weights), self.sd**3)
            self.too_skewed = cases < _CASES_PER_SKEWNESS * skewness**2
            self._growth = _OF_GROWTH * self.too_skewed * skewness * np.sqrt(self._own / cases)
        # Unlinked cases are taken to share the first respondents' cluster effects, which no weighting removes.
        clustering = np.maximum(self.first.se**2 - _unclustered(gaps, first_weights), 0) * (rows is None)
        shared = clustering * (1 - (1 - self.share) ** 2)
        self.both_se = np.sqrt(self.error(self.both, self.share)[0] ** 2 + shared)

    def error(self, estimate: Estimate, share: float, tested: bool = False) -> tuple[Floats, Floats]:
        """The standard error and Satterthwaite's degrees of freedom of something that holds `share` × ȳ₂.

        Answers that miss a skewed outcome's long tail understate its mean and its variance at once. So what is `tested`
        against zero gets the variance of a ȳ₂ that makes it zero, or moves it two standard errors, if that is more.
        """
        variance, design_df = estimate.se**2 + share**2 * self._unseen, self.phases.estimator.df
        if tested:
            reach = 2 * np.sqrt(variance)
            variance = variance + np.maximum(-share * self._growth * np.clip(estimate.value, -reach, reach), 0)
        second = np.minimum(ratio(share**2 * self._own, variance), 1)
        df = 1 / (second**2 / self._df + (1 - second) ** 2 / design_df)
        se = np.where(np.sqrt(variance) < 1e-10 * np.abs(self.first.value), 0, np.sqrt(variance))
        return se, df if self.phases.subsample.rows is None else np.minimum(df, design_df)


def _value(estimate: Estimate) -> float:
    return float(estimate.value[0])


def _unclustered(gaps: Floats, weights: Floats) -> Floats:
    """The variance of weighted means of independent cases, from their distances (means, cases) to those means."""
    return gaps**2 @ weights**2 / weights.sum() ** 2 * len(weights) / max(len(weights) - 1, 1)


def _unusual(values: Floats) -> int:
    """How many differ from a value that half or more share. Zero if there is none."""
    most = int(np.unique(values, return_counts=True)[1].max())
    return len(values) - most if 2 * most >= len(values) else 0
