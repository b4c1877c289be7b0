"""Half of a sample's PSUs, and weight sets fitted and tested on it alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nrbias.advice.terms import Covariates, Term, residuals
from nrbias.arrays import Bools, Floats, effective_size
from nrbias.sample.columns import as_list
from nrbias.sample.response.status import OUTSIDE
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import make_estimator
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import satterthwaite
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import Domains, Quantity, Sums, quantities
from nrbias.variance.replicates import FileReplicates
from nrbias.variance.score import ScoreTest
from nrbias.weighting.engine.chain import Chain, split
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.totals.controls import is_blank, may_be_shares, read_cells, read_margins


def first_half(sample: Sample, seed: int) -> Bools:
    """Every other PSU, after shuffling those of each stratum. Rows with the same replicate factors are one PSU."""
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


@dataclass(frozen=True)
class Score:
    """A weight set on one half."""

    chain: Chain
    bias: float  # the root mean square over the variables, in standard deviations, less its sampling noise
    design_effect: float
    outcomes: Sums | None


class Half:
    """The other PSUs stay in the design, with no cases."""

    def __init__(self, whole: Sample, rows: Bools, variables: Sequence[str], outcomes: Sequence[str]) -> None:
        self.sample = sample = whole.with_disposition(np.where(rows, whole.disposition, OUTSIDE))
        self.variables = variables
        self.share = float(sample.weights @ sample.eligible / (whole.weights @ whole.eligible))
        self.estimator = make_estimator(sample.with_options(response_variance=True), corrected=False)
        self.df = max(1.0, min(self.estimator.df, np.unique(sample.design.psu[sample.eligible]).size - 1))
        self.covariates, self.tested = Covariates(sample), quantities(sample, variables, sample.eligible)
        self.outcomes = quantities(sample, outcomes, sample.respondent, missing_level=False) if outcomes else []
        self.sd = np.concatenate([item.spread(sample.weights * sample.eligible)[0] for item in self.tested])
        self.outcome_sd = [sd for item in self.outcomes for sd in item.spread(sample.weights * sample.respondent)[0]]
        self._importance = np.concatenate([np.full(item.count, 1 / item.count) for item in self.tested])
        self._references: dict[bool, tuple[Chain, Sums]] = {}

    def _reference(self, steps: Sequence[Step]) -> tuple[Chain, Sums]:
        eligibility = split(steps)[1]
        if bool(eligibility) not in self._references:
            chain = Chain(self.sample, [eligibility] if eligibility else [], everyone=True)
            self._references[bool(eligibility)] = chain, Sums(self.estimator, chain, self.tested)
        return self._references[bool(eligibility)]

    def score(self, steps: Sequence[Step]) -> Score:
        chain = Chain(self.sample, [self._for_half(step) for step in steps] or [Poststratify([])])
        change = Sums(self.estimator, chain, self.tested).mean_minus(self._reference(steps)[1])
        varies = (self.sd > 0) & np.isfinite(change.se)
        squares = (change.value**2 - change.se**2)[varies] / self.sd[varies] ** 2
        bias = np.sqrt(max(0, np.average(squares, weights=self._importance[varies]))) if varies.any() else np.nan
        weights = chain.weights[chain.sample.respondent]
        outcomes = Sums(self.estimator, chain, self.outcomes) if self.outcomes else None
        return Score(chain, float(bias), len(weights) / effective_size(weights), outcomes)

    def _for_half(self, step: Step) -> Step:
        """Known counts shrink with the sample, so that weights keep their size, and emptied cells are merged."""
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

    def _means(self, chain: Chain, columns: Floats) -> Estimate:
        values = np.zeros((len(columns), len(self.sample.weights)))
        values[:, self.covariates.rows] = columns
        totals = self.estimator.totals(chain, [*map(Measure, values), Measure()])
        return totals[:-1] / totals[np.full(len(columns), -1)]

    def _p_value(self, estimate: Estimate, z: Floats | None = None) -> float:
        """That several means are all zero, by Σt², which needs no inverse of a covariance from few PSUs.

        The score test's `z`, where it is given, takes the place of t.
        """
        se = estimate.se
        if not (varies := se > 1e-8).any():
            return 1.0
        correlation = estimate[varies].covariance / np.outer(se[varies], se[varies])
        t = estimate.value[varies] / se[varies] if z is None else z[varies]
        return satterthwaite("", float(t @ t), np.linalg.eigvalsh(correlation), self.df).p_value

    def remaining_bias(self, score: Score, columns: Floats) -> tuple[float, float]:
        """The p-value of the bias that a set leaves in some columns, and the largest in standard deviations."""
        if not len(columns):
            return 1.0, 0.0
        weights = self.covariates.weights
        columns = columns - (columns @ weights)[:, None]
        columns /= np.sqrt(columns**2 @ weights)[:, None]
        reference, rows = self._reference(score.chain.steps)[0], self.covariates.rows
        change = self._means(score.chain, columns) - self._means(reference, columns)
        test, z = ScoreTest(score.chain, reference), np.zeros(len(columns))
        values, everyone = np.zeros(len(self.sample.weights)), Domains.of(self.sample, None, self.sample.eligible)
        for at in np.flatnonzero(change.se > 1e-8):
            values[rows] = columns[at]
            item = Quantity.of_numbers("", values, self.sample.eligible, everyone)
            z[at] = test.of(item, change.value[[at]], change.se[[at]]).z[0]
        return self._p_value(change, z), float(np.abs(change.value).max())

    def predicts_outcomes(self, term: Term, known: Floats) -> float:
        """The p-value that, given the `known` columns, a term goes with no outcome among respondents."""
        covariates, own, p_values = self.covariates, self.covariates.own(term), []
        responding = Chain(self.sample, [])
        for item in self.outcomes:
            answered = self.sample.respondent if item.missing is None else self.sample.respondent & ~item.missing
            weights = covariates.weights * answered[covariates.rows]
            x = residuals(own, known, weights)
            if item.is_categorical and item.numerator.codes is not None:
                values = item.numerator.codes[covariates.rows] == np.arange(1, min(item.count, 12))[:, None]
            else:
                values = item.numerator.weighted(np.ones(len(answered)))[None, covariates.rows]
            for y in residuals(values * 1.0, known, weights) if len(x) else ():
                scores = x * (y * (weights > 0) / np.sqrt(y**2 @ weights))
                p_values.append(self._p_value(self._means(responding, scores)))
        return min(1.0, min(p_values) * len(p_values)) if p_values else 1.0

    def shift(self, score: Score, start: Score) -> Estimate | None:
        """How each outcome's mean moves from one set to another."""
        return score.outcomes.mean_minus(start.outcomes) if score.outcomes and start.outcomes else None

    @property
    def outcome_names(self) -> list[str]:
        names = []
        for item in self.outcomes:
            names += [f"{item.variable}={level}" if level else item.variable for level in item.level]
        return names
