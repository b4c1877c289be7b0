"""The two-phase estimate, and its comparison with the first respondents' estimate and with each weight set's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, effective_size, ratio
from nrbias.bias.statistics.contrast import two_arm_df
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.bias.study import Study
from nrbias.diagnostics.follow_up.answers import Answers
from nrbias.diagnostics.follow_up.phases import Domain, PhaseMeans, Phases
from nrbias.diagnostics.notes import row_notes
from nrbias.diagnostics.outcomes.limits import PLAUSIBLE_SD
from nrbias.diagnostics.two_means import Side, are_shares, score_test
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import t_test
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Weighting

Predicted = tuple[Floats, Floats | None]


class PlainMeans:
    """An outcome's own mean or shares, with the same methods as `NamedEstimate` so that both are treated alike."""

    name, arm = "mean", ""

    def of_means(self, means: Sequence[Estimate]) -> Estimate:
        return means[0]

    def deviations(self, arm: int, means: Floats, values: Floats) -> Floats:
        return values - means[:, None]

    def extremes(self, least: Sequence[Floats], most: Sequence[Floats]) -> tuple[Floats, Floats]:
        return least[0], most[0]


@dataclass(frozen=True)
class Estimand:
    """A `function` of an outcome's means in one domain. Its `groups` are that domain, or a contrast's two arms."""

    function: PlainMeans | NamedEstimate
    outcome: Answers
    domain: Domain
    groups: list[Domain]


def predict_answers(study: Study, sample: Sample, outcome: Answers) -> Predicted:
    """An outcome's prediction from the first phase, and each row's chance of being asked. All domains share them."""
    first, predictor = outcome.first, study.predictor
    predicted = predictor.predict(np.where(first.answered, first.values, np.nan)).values[0]
    return predicted, predictor.asked(sample.respondent & ~first.asked)


class TwoPhase:
    """An estimand's estimates from the `first` phase, the `second` and `both`. `phases` has one item for each group.

    Its estimates and standard errors are those of the function itself. The score test takes the shape of its
    distribution from the linearized variable, which for a mean is the answers themselves.
    """

    def __init__(
        self, study: Study, estimand: Estimand, phases: Sequence[Phases], predict: Callable[[Answers], Predicted]
    ) -> None:
        self._predict = predict
        self.study, self.estimand, self.phases, self.df = study, estimand, phases[0], phases[0].df
        self.function = function = estimand.function
        if isinstance(function, NamedEstimate) and function.arm:
            self.df = two_arm_df(self.phases.estimator, Measure(None, function.arm_codes(self.phases.sample), 2))
        self.groups = groups = [PhaseMeans(of_group, estimand.outcome) for of_group in phases]
        self.first = function.of_means([group.first for group in groups])
        self.second = function.of_means([group.second for group in groups])
        self.both = function.of_means([group.both for group in groups])
        self.sizes = np.array([group.size for group in groups]) / sum(group.size for group in groups)
        self.share = float(self.sizes @ [group.share for group in groups])
        self.first_answers = self._pooled([(*group.first_answers, 1 - group.share) for group in groups])
        self.second_answers = self._pooled([(*group.second_answers, group.share) for group in groups])
        self._first, self._second = _unclustered(*self.first_answers), _unclustered(*self.second_answers)

    def _pooled(self, answers: list[tuple[Floats, Floats, float]]) -> tuple[Floats, Floats]:
        """Pool one phase's linearized variable and weights from each group's values, weights and share in it."""
        linearized, pooled_weights = [], []
        for arm, (values, weights, share) in enumerate(answers):
            deviations = self.function.deviations(arm, self.groups[arm].both.value, values)
            linearized.append(self.both.value[:, None] + deviations / self.sizes[arm])
            pooled_weights.append(weights * self.sizes[arm] * share / weights.sum())
        return np.hstack(linearized), np.hstack(pooled_weights)

    def difference(self) -> pd.DataFrame:
        """Test the difference between the follow-up's respondents and the first respondents."""
        difference = self.second - self.first
        columns = {
            "estimate_respondents": self.first.value,
            "se_respondents": self.first.se,
            "estimate_follow_up": self.second.value,
            "se_follow_up": self._se_and_df(self.second, 1.0)[0],
            "difference": difference.value,
            **self._test(difference, 1.0),
            "p_adjusted": np.nan,
        }
        return self._table(columns, [])

    def bias(self, chain: Weighting, observed: "TwoPhase") -> pd.DataFrame:
        """Test a set against the two-phase estimate. `observed` is that estimate before any weight is handed on."""
        estimate = self.function.of_means([group.under(chain) for group in self.groups])
        gap = estimate - self.both
        basis = self.both if self.study.settings.relative_to == "sample" else estimate
        # Unlinked cases are taken to share the first respondents' cluster effects, which no weighting removes.
        clustering = np.maximum(self.first.se**2 - self._first.variance, 0) * (self.phases.subsample.rows is None)
        variance = self._se_and_df(self.both, self.share)[0] ** 2 + clustering * (1 - (1 - self.share) ** 2)
        columns = {
            "estimate": estimate.value,
            "estimate_two_phase": self.both.value,
            "se_two_phase": np.sqrt(variance),
            "bias": gap.value,
            "relative_bias": ratio(gap.value, basis.value, np.nan),
            **self._test(gap, -self.share),
            "p_adjusted": np.nan,
            "tolerance": self._tolerance(),
            "verdict": "",
            **observed._open_range(self.both.value, estimate.value),
            "two_phase_bias": observed._traced_bias,
        }
        return self._table(columns, chain.caveats(self.phases.estimator.name))

    @cached_property
    def _traced_bias(self) -> Floats:
        """The two-phase estimate's own bias, as far as the outcome's prediction shows it. NaN if it is not linked.

        Those who answer a follow-up need not be like all nonrespondents, and the auxiliary variables show how.
        """
        subsample = self.phases.subsample
        if subsample.rows is None:
            return np.full(len(self.both.value), np.nan)
        predicted, asked = self._predict(self.estimand.outcome)
        corrected = []
        for group in self.groups:
            stood_for = group.phases.base.weights * (group.phases.missed & ~subsample.not_followed.rows)
            everyone = np.average(predicted, axis=1, weights=stood_for * (1 if asked is None else asked + 1e-12))
            answering = predicted[:, subsample.rows[group.answered_later]]
            gap = np.average(answering, axis=1, weights=group.second_answers[1]) - everyone
            corrected.append(group.both.shift(-group.share * gap))
        return self.both.value - self.function.of_means(corrected).value

    def _table(self, columns: dict[str, Any], caveats: list[str]) -> pd.DataFrame:
        outcome, domain, least = self.estimand.outcome, self.estimand.domain, self.study.settings.min_cases
        counts = self._counts()
        is_new_level = (counts["n_respondents"] == 0) & (not domain.by)
        flags = {
            f"fewer than {least} answers in the follow-up": len(self.second_answers[1]) < least,
            "no first respondent has this level: check that the codes agree": is_new_level,
        }
        notes = row_notes(flags | dict.fromkeys(caveats, True), len(outcome.levels))
        table = pd.DataFrame({"variable": outcome.name, "level": outcome.levels, **columns, **counts})
        return table.assign(note=notes, by=domain.by, domain=domain.label, statistic=self.function.name)

    def _counts(self) -> dict[str, Any]:
        """Count the answers behind each row. `n_nonrespondents` counts the follow-up's, in the arm that has fewer."""
        later = [group.second_answers[0] for group in self.groups]
        if isinstance(self.function, PlainMeans) and self.estimand.outcome.levels != [""]:
            first = self.groups[0].first_answers[0].sum(axis=1).astype(int)
            fewest = second = later[0].sum(axis=1).astype(int)
            unusual = 0
        else:
            first, second = len(self.first_answers[1]), len(self.second_answers[1])
            fewest = min(values.shape[1] for values in later)
            unusual = min(filter(None, (_count_unusual(column) for values in later for column in values)), default=0)
        return {
            "n_respondents": first,
            "n_nonrespondents": fewest,
            "n_follow_up": second,
            "n_follow_up_unusual": unusual,
        }

    def _tolerance(self) -> Floats:
        """Each level's tolerance, on the whole sample's standard deviation. NaN if only the follow-up has the level."""
        study, outcome = self.study, self.estimand.outcome
        (rows,) = study.table([outcome.name], (), outcomes=True).means_and_named()
        estimates = pd.Series(self.both.value, outcome.levels).reindex(rows.level).to_numpy()
        tolerances = rows.tolerance(estimates, rows.sd, study.settings)
        return pd.Series(tolerances, rows.level).reindex(outcome.levels).to_numpy()

    def _open_range(self, both: Floats, estimate: Floats) -> dict[str, Any]:
        """The columns that bound the bias of an `estimate` if the unobserved differ plausibly, or as far as they can.

        In two arms they may differ in opposite directions. The plausible range moves with the estimate from `both`.
        """
        margin, centres = np.zeros(len(both)), []
        for arm, group in enumerate(self.groups):
            first, second = (
                _unclustered(self.function.deviations(arm, group.both.value, values), weights)
                for values, weights in (group.first_answers, group.second_answers)
            )
            distance = np.maximum(PLAUSIBLE_SD * np.sqrt(first.unit_variance), np.abs(second.mean - first.mean))
            margin += group.unobserved * distance
            centres.append(group.both.moved_to(group.observed_part + group.unobserved * group.second.value))
        centre = self.function.of_means(centres).value + (both - self.both.value)
        bounds = self.function.extremes(*zip(*(group.bounds() for group in self.groups), strict=True))
        least, most = (np.where(np.isfinite(bound), bound, np.nan) for bound in bounds)
        return {
            "share_unobserved": self.sizes @ [group.unobserved for group in self.groups],
            "open_lower": estimate - np.clip(centre + margin, *bounds),
            "open_upper": estimate - np.clip(centre - margin, *bounds),
            "worst_lower": estimate - most,
            "worst_upper": estimate - least,
            "two_phase_lower": least,
            "two_phase_upper": most,
        }

    def _se_and_df(self, estimate: Estimate, share: float) -> tuple[Floats, Floats]:
        """The standard error and Satterthwaite's degrees of freedom of an estimate that has the term `share` × ȳ₂."""
        rows, is_of_both = self.phases.subsample.rows, abs(share) < 1
        of_second = np.zeros(len(estimate.value))  # what the follow-up's cases add, if they are independent
        for arm, group in enumerate(self.groups):
            values, weights = group.second_answers
            deviations = self.function.deviations(arm, (group.both if is_of_both else group.second).value, values)
            of_second += _unclustered(deviations, weights).variance * (group.share**2 if is_of_both else 1)
        variance = estimate.se**2 + of_second * (rows is None)
        units = np.flatnonzero(np.any([group.answered_later for group in self.groups], axis=0))
        second_df = max(1, len(units if rows is None else np.unique(self.phases.sample.design.psu[rows[units]])) - 1)
        second_share = np.minimum(ratio(of_second, variance), 1)
        df = 1 / (second_share**2 / second_df + (1 - second_share) ** 2 / self.df)
        se = np.where(np.sqrt(variance) < 1e-10 * np.abs(self.first.value), 0, np.sqrt(variance))
        return se, df if rows is None else np.minimum(df, self.df)

    def _test(self, gap: Estimate, share: float) -> dict[str, Floats]:
        """The t test and the score test of a `gap` that has the term `share` × ȳ₂.

        The gap is zero if the nonrespondents' mean is ȳ₂ − gap/share, which the first phase estimates. So the score
        test holds that against ȳ₂, and divides the gap's variance between them as independent cases would.
        """
        settings, first, second = self.study.settings, self._first, self._second
        se, df = self._se_and_df(gap, share)
        test = t_test(gap.value, se, settings.df(df), settings.alpha)
        variance = (se / share) ** 2
        of_second = variance * ratio(second.variance, first.variance + second.variance)
        implied = replace(first, mean=second.mean - gap.value / share, variance=variance - of_second)
        amounts = [(values[0], weights) for values, weights in (self.first_answers, self.second_answers)]
        amounts = [] if are_shares(*(values for values, _ in amounts)) else amounts
        observed = replace(second, variance=of_second)
        scored = score_test(implied, observed, amounts, settings.df(self.df), test["p_value"])
        return test | scored | {"se_score": scored["se_score"] * abs(share)}


def _count_unusual(values: Floats) -> int:
    """If half or more of the values are the same, count the others. Otherwise return zero."""
    most = int(np.unique(values, return_counts=True)[1].max())
    return len(values) - most if 2 * most >= len(values) else 0


def _unclustered(values: Floats, weights: Floats) -> Side:
    """The weighted means of `values` (means, cases), with variances that treat the cases as independent."""
    mean = np.average(values, axis=1, weights=weights)
    squares = (values - mean[:, None]) ** 2 * (np.ptp(values, axis=1, keepdims=True) > 0)
    variance = squares @ weights**2 / weights.sum() ** 2 * len(weights) / max(len(weights) - 1, 1)
    return Side(mean, variance, np.average(squares, axis=1, weights=weights), effective_size(weights))
