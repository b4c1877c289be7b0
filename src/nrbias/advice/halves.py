"""Half of a sample's PSUs, and weight sets fitted and tested on it alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nrbias.advice.terms import Candidates, residuals
from nrbias.arrays import Bools, Floats, effective_size, ratio
from nrbias.sample.columns import as_list
from nrbias.sample.response.status import OUTSIDE
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import make_estimator
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import satterthwaite
from nrbias.variance.quantity import Domains, Quantity, Sums, quantities
from nrbias.variance.replicates import FileReplicates
from nrbias.variance.score import ScoreTest
from nrbias.weighting.engine.chain import Chain, split_steps
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.totals.controls import is_blank, may_be_shares, read_cells, read_margins

_ROUND_OFF = 1e-8  # in standard deviations


def first_half(sample: Sample, seed: int) -> Bools:
    """Mark the rows of a random half of each stratum's PSUs. Without PSUs, rows that replicate alike count as one."""
    units = sample.design.levels(True)[0].units
    psu, stratum = units.psu, units.stratum
    if sample.only_replicates:
        marks = FileReplicates(sample, units).marks()
        order, psu = np.argsort(marks), np.empty_like(psu)
        psu[order] = np.cumsum(np.diff(marks[order], prepend=marks.min()) > 1e-2)
        stratum = np.zeros(psu.max() + 1, dtype=np.intp)
    chosen = np.zeros(len(stratum), dtype=bool)
    chosen[np.lexsort((np.random.default_rng(seed).random(len(stratum)), stratum))[::2]] = True
    return chosen[psu]


class Half:
    """A half-sample, made of the `rows` of some PSUs. The other PSUs stay in the design, with no cases."""

    def __init__(
        self, whole: Sample, rows: Bools, steps: Sequence[Step], variables: Sequence[str], outcomes: Sequence[str]
    ) -> None:
        self.sample = sample = whole.with_disposition(np.where(rows, whole.disposition, OUTSIDE))
        self.share = float(sample.weights @ sample.eligible / (whole.weights @ whole.eligible))
        n_respondents = int(sample.respondent.sum())
        self.counts = {"n_respondents": n_respondents, "n_nonrespondents": int(sample.eligible.sum()) - n_respondents}
        self.start, eligibility = self.fit(steps), split_steps(steps)[1]
        self.reference = Chain(sample, [eligibility] if eligibility else [], everyone=True)
        self.estimator = make_estimator(sample.with_options(response_variance=True), corrected=False)
        self.df = max(1.0, min(self.estimator.df, np.unique(sample.design.psu[sample.eligible]).size - 1))
        self.candidates = Candidates(sample, variables)
        self._tested = quantities(sample, variables, sample.eligible)
        self._full_sample = Sums(self.estimator, self.reference, self._tested)
        self._sd = np.concatenate([item.spread(self.candidates.shares)[0] for item in self._tested])
        self._everyone = Domains.of(sample, None, sample.eligible)
        self.outcomes = quantities(sample, outcomes, sample.respondent, missing_level=False) if outcomes else []
        self.outcome_names = [
            f"{item.variable}={level}" if level else item.variable for item in self.outcomes for level in item.level
        ]

    def fit(self, steps: Sequence[Step]) -> Chain:
        return Chain(self.sample, [self._for_half(step) for step in steps] or [Poststratify([])])

    def _for_half(self, step: Step) -> Step:
        """Adapt a step to the half-sample: scale its known counts down, and let it merge emptied cells."""
        if isinstance(step, Poststratify):
            step = replace(step, collapse=step.collapse or True)
        if not isinstance(step, Poststratify | Rake | Calibrate) or step.totals is None:
            return step
        if isinstance(step, Poststratify):
            controls = read_cells(step.totals, as_list(step.by))
            sums = np.full(len(controls.values), controls.values.sum())
        else:
            controls = read_margins(step.totals)
            sums = pd.Series(controls.values).groupby(np.array(controls.keys["variable"])).transform("sum").to_numpy()
            sums = np.where(list(map(is_blank, controls.keys["level"])), 0, sums)
        values = controls.values * np.where(may_be_shares(sums), 1, self.share)
        return replace(step, totals=replace(controls, values=values))

    def describe(self, chain: Chain) -> dict[str, float]:
        """A set's design effect, and the root mean square of its biases in standard deviations, less sampling noise."""
        gap = Sums(self.estimator, chain, self._tested).mean_minus(self._full_sample)
        importance = np.concatenate([np.full(item.count, 1 / item.count) for item in self._tested])
        varies, weights = (self._sd > 0) & np.isfinite(gap.se), chain.weights[chain.sample.respondent]
        squares = (gap.value**2 - gap.se**2)[varies] / self._sd[varies] ** 2
        bias = np.sqrt(max(0, np.average(squares, weights=importance[varies]))) if varies.any() else np.nan
        return {"bias": float(bias), "design_effect": len(weights) / effective_size(weights)}

    def answers(self, item: Quantity) -> tuple[Floats, Bools]:
        """An outcome's values or level indicators as (columns, rows), and which rows answered it."""
        answered = self.sample.respondent if item.missing is None else self.sample.respondent & ~item.missing
        return item.numerator.columns(np.arange(item.count), len(answered)) * answered, answered

    def remaining_bias(self, test: ScoreTest, columns: Floats) -> tuple[float, float]:
        """The p-value of the bias that a set leaves in some standardized columns, and the largest of those biases."""
        if not len(columns):
            return 1.0, 0.0
        items = self._quantities(columns)
        gap = Sums(self.estimator, test.weighting, items).mean_minus(Sums(self.estimator, self.reference, items))
        se = np.where(gap.se > _ROUND_OFF, gap.se, 0)
        z = np.concatenate([test.of(item, gap.value[[at]], se[[at]]).z for at, item in enumerate(items)])
        return self._p_value(gap, z), float(np.abs(gap.value).max())

    def predicts_outcomes(self, columns: Floats, known: Sequence[Floats]) -> float:
        """The p-value of the test that `columns` predict no outcome among respondents, given the `known` columns."""
        respondents, p_values = Chain(self.sample, []), []
        for values, answered in map(self.answers, self.outcomes):
            weights = self.candidates.shares * answered
            x = residuals(columns, known, weights) * answered
            for y in residuals(values[1:12] if len(values) > 1 else values, known, weights) if len(x) else ():
                products = Sums(self.estimator, respondents, self._quantities(x * y)).mean
                p_values.append(self._p_value(products, ratio(products.value, products.se)))
        return min(1.0, min(p_values) * len(p_values)) if p_values else 1.0

    def _quantities(self, columns: Floats) -> list[Quantity]:
        return [Quantity.of_numbers("", column, self.sample.eligible, self._everyone) for column in columns]

    def _p_value(self, means: Estimate, z: Floats) -> float:
        """Test that several means are all zero by Σz², which avoids inverting a covariance from few PSUs."""
        if not (varies := means.se > _ROUND_OFF).any():
            return 1.0
        correlation = means[varies].covariance / np.outer(means.se[varies], means.se[varies])
        return satterthwaite("", float(z[varies] @ z[varies]), np.linalg.eigvalsh(correlation), self.df).p_value
