"""Base-weighted estimation, which all diagnostics share."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nrbias.arrays import BLOCK, Bools, Floats, Ints
from nrbias.errors import NrbiasError, unanswered
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, RESPONDENT
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import make_estimator
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.inference import t_test
from nrbias.variance.measure import Measure, tabulate
from nrbias.variance.quantity import Quantity, present_levels
from nrbias.weighting.engine.chain import Chain, Weighting


class BaseWeighted:
    """A sample under its base weights and one variance method.

    These analyses are about who responds, which is random even in a census. So the fpc is not applied to them, unless
    the sample follows R's convention.
    """

    notes: Sequence[str] = ()  # on how its cases are counted

    def __init__(self, sample: Sample, variance: str | VarianceEstimator | None) -> None:
        self.sample = sample
        self.estimator = (
            variance if isinstance(variance, VarianceEstimator) else make_estimator(sample, variance, corrected=False)
        )
        self._all = self.among(np.ones(len(sample.weights), dtype=bool))

    def among(self, rows: Bools) -> Weighting:
        """The chain that gives these rows their base weight and all others none."""
        return Chain(split_sample(self.sample, rows, rows), [])

    def totals(self, *measures: Measure) -> Estimate:
        """Totals over every row, ineligible ones too."""
        return self.estimator.totals(self._all, measures)

    def linearized(self, values: Sequence[float] | Floats, influence: Sequence[Floats] | Floats) -> Estimate:
        """Estimates from their derivatives ∂θ/∂w_k by row. Replication is then applied to the linearized form."""
        return self.totals(*(Measure(row) for row in influence)).moved_to(values)

    def scores(self, rows: Ints, x: Floats, errors: Floats) -> Estimate:
        """A fit's Σ w·error·x over some rows, which is zero, for each row of `x` (columns, cases)."""
        estimator, zeros = self.estimator, np.zeros(len(x))
        if estimator.rests_on_psu_totals and self._all.is_constant:
            amounts, psu = self._all.weights[rows] * errors, estimator.method.units.psu[rows]
            return Estimate(
                zeros, tabulate([Measure(column) for column in x], amounts, psu, estimator.count), estimator
            )
        width, found = max(4, 2 * BLOCK // len(self.sample.weights)), []
        for start in range(0, len(x), width):  # a few at a time, so that rows × columns is not held again
            influence = np.zeros((len(x[start : start + width]), len(self.sample.weights)))
            influence[:, rows] = x[start : start + width] * errors
            found.append(self.linearized(zeros[start : start + width], influence))
        return stack(found)

    def test(self, estimate: Estimate) -> dict[str, Floats]:
        """The columns of a two-sided t test at 5%, with round-off in the standard error set to zero."""
        se = estimate.se
        return t_test(
            estimate.value, np.where(se < 1e-13 * np.maximum(np.abs(estimate.value), 1e-2), 0, se), self.estimator.df
        )

    def interval(self, estimate: Estimate) -> dict[str, Floats]:
        test = self.test(estimate)
        return {"estimate": estimate.value} | {name: test[name] for name in ("se", "ci_lower", "ci_upper")}


def split_sample(sample: Sample, respondents: Bools, eligible: Bools) -> Sample:
    """The same design, with other rows as the respondents and as the eligible sample."""
    return sample.with_disposition(np.where(respondents, RESPONDENT, np.where(eligible, NONRESPONDENT, INELIGIBLE)))


def outcome_values(sample: Sample, name: str) -> Iterator[tuple[str, Floats, Bools]]:
    """An outcome as numbers: its level (empty for a number), its values or 0/1 indicator, and who answered."""
    name = sample.data.find(name, "outcome")
    answered = sample.respondent & sample.frame[name].notna().to_numpy()
    if not answered.any():
        raise unanswered(name)
    if not sample.data.is_categorical(name):
        values = sample.data.numbers(name)
        if (np.isinf(values) & answered).any():
            raise NrbiasError(f"{name!r} has infinite values. Correct them, or make them missing.")
        yield "", np.where(answered, values, 0.0), answered
        return
    codes, labels = present_levels(sample, name, answered, "outcome")
    for code, level in enumerate(labels):
        yield level, (codes == code) * 1.0, answered


def labels(item: Quantity) -> dict[str, object]:
    return {"variable": item.variable, "level": item.level}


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
