"""Base-weighted estimation, which all diagnostics share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.bias.study import Study
from nrbias.errors import NrbiasError, unanswered
from nrbias.sample.columns import Names, as_list
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, RESPONDENT
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import make_estimator
from nrbias.variance.estimate import Estimate
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.inference import t_test
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import present_levels
from nrbias.weighting.engine.chain import Chain, Weighting


class BaseWeighted:
    """A sample under its base weights and one variance method.

    These analyses are about who responds, which is random even in a census. So the fpc is not applied to them, unless
    the sample follows R's convention.
    """

    notes: Sequence[str] = ()  # notes on how the cases are counted, for the table of results

    def __init__(self, sample: Sample, variance: str | VarianceEstimator | None) -> None:
        self.sample = sample
        self.estimator = (
            variance if isinstance(variance, VarianceEstimator) else make_estimator(sample, variance, corrected=False)
        )
        self.everyone = self.among(np.ones(len(sample.weights), dtype=bool))

    def among(self, rows: Bools) -> Weighting:
        """The chain that gives these rows their base weight and all others none."""
        return Chain(split_sample(self.sample, rows, rows), [])

    def totals(self, *measures: Measure) -> Estimate:
        """Estimate base-weighted totals over every row, including the ineligible ones."""
        return self.estimator.totals(self.everyone, measures)

    def linearized(self, values: Sequence[float] | Floats, influence: Sequence[Floats] | Floats) -> Estimate:
        """Make estimates from their values and their derivatives ∂θ/∂w_k by row. Replicates use that linear form."""
        return self.totals(*(Measure(row) for row in influence)).moved_to(values)

    def test(self, estimate: Estimate) -> dict[str, Floats]:
        """The columns of a two-sided t test at 5%, with round-off in the standard error set to zero."""
        se = estimate.se
        return t_test(
            estimate.value, np.where(se < 1e-13 * np.maximum(np.abs(estimate.value), 1e-2), 0, se), self.estimator.df
        )

    def interval(self, estimate: Estimate) -> dict[str, Floats]:
        test = self.test(estimate)
        return {"estimate": estimate.value} | {name: test[name] for name in ("se", "ci_lower", "ci_upper")}


def uncorrected_estimator(study: Study, variance: str | None) -> VarianceEstimator:
    """A test's variance method without the fpc. Who responds varies even in a census, so the fpc does not apply."""
    settings, name = study.settings, study.estimator(variance).name
    return make_estimator(study.sample, name, settings.replicates, settings.fay_rho, settings.seed, corrected=False)


def split_sample(sample: Sample, respondents: Bools, eligible: Bools) -> Sample:
    """A sample with the same design, in which these rows are the respondents and these the eligible cases."""
    return sample.with_disposition(np.where(respondents, RESPONDENT, np.where(eligible, NONRESPONDENT, INELIGIBLE)))


def to_rows(values: Floats, rows: Ints, sample: Sample) -> Floats:
    """Spread values (..., cases) for some `rows` over all the sample's rows, with zero for the others."""
    out = np.zeros((*values.shape[:-1], len(sample.weights)))
    for by_row, by_case in zip(np.atleast_2d(out), np.atleast_2d(values), strict=True):
        by_row[rows] = by_case
    return out


@dataclass(frozen=True)
class Outcome:
    """A number's values, or the 0/1 indicator of one `level` of a category. They are zero where it is not answered."""

    name: str
    level: str
    values: Floats
    answered: Bools

    @property
    def n_respondents(self) -> int:
        return int(self.values.sum() if self.level else self.answered.sum())


def outcome_values(sample: Sample, name: str) -> Iterator[Outcome]:
    """Yield the respondents' values of a numeric outcome, or a 0/1 indicator for each level of a categorical one."""
    name = sample.data.find(name, "outcome")
    answered = sample.respondent & sample.frame[name].notna().to_numpy()
    if not answered.any():
        raise unanswered(name)
    if not sample.data.is_categorical(name):
        values = sample.data.numbers(name)
        if (np.isinf(values) & answered).any():
            raise NrbiasError(f"{name!r} has infinite values. Correct them, or make them missing.")
        yield Outcome(name, "", np.where(answered, values, 0.0), answered)
        return
    codes, labels = present_levels(sample, name, answered, "outcome")
    for code, level in enumerate(labels):
        yield Outcome(name, level, (codes == code) * 1.0, answered)


def at_least_one(argument: str, names: Names) -> list[str]:
    if not as_list(names):
        raise NrbiasError(f"`{argument}` is empty. Give at least one.")
    return as_list(names)


def require_known(sample: Sample, covariates: Iterable[str]) -> None:
    """Refuse a covariate that the first stage's nonrespondents cannot have."""
    for name in covariates:
        if stage := sample.response.not_yet_known.get(sample.data.find(name, "variable")):
            raise NrbiasError(
                f"{name!r} is known only for those who entered the stage {stage!r}, so it cannot describe earlier "
                f"nonrespondents. Leave it out, or analyse that stage alone: sample.stages[{stage!r}]."
            )


def require_nonrespondents(sample: Sample, what: str) -> None:
    if sample.respondents_only:
        raise NrbiasError(f"The sample has no status and so holds respondents alone, which cannot show {what}.")
