"""The weighting step of Korinek, Mistiaen and Ravallion."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nrbias.arrays import Classes, Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError, counted, listing
from nrbias.kmr.criterion import Criterion
from nrbias.kmr.estimator import REMEDY, Model, NotIdentified, Solution
from nrbias.kmr.newton import minimize
from nrbias.kmr.pairs import Pairs, Replicates
from nrbias.kmr.reliability import SEVERE_SHARE
from nrbias.notes import Figure, Note
from nrbias.sample.columns import Names, as_list
from nrbias.sample.design.units import Units
from nrbias.sample.formulas.formula import Support
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, column_keys
from nrbias.weighting.engine.covariates import cell_matrix
from nrbias.weighting.engine.step import Block, Fit, Overcount, all_but
from nrbias.weighting.steps.propensity import FormulaStep

FEWEST_MISSING = 30  # with fewer respondents, an indicator of missing values only absorbs some groups' residuals


@dataclass(frozen=True)
class KMR(FormulaStep):
    """Divide each respondent's weight by P = logistic(x′β), fitted to the response rates of `groups`.

    β̂ minimizes Σ_j ψ_j²/m_j, where m_j is group j's eligible sample and ψ_j = Σ_respondents 1/P − m_j. In both sums a
    case counts as c_j times its base weight, with c_j = (cases in j)/(their base weights), fixed at its full-sample
    value. Reference: Korinek, Mistiaen and Ravallion (2005), World Bank Policy Research Working Paper 3711, section 2.

    Parameters
    ----------
    formula, groups
        The covariates, which only respondents need, and the column or columns that define the groups.
    debias
        Take each case's product with itself out of ψ_j², which flattens the slopes in small or similar groups.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.KMR("log(income)", groups="state").variables
    ['income', 'state']
    """

    groups: Names
    _: KW_ONLY
    debias: bool = False
    _models_response = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not as_list(self.groups):
            raise NrbiasError("KMR needs `groups`: the column or columns, such as state, whose response rates it fits.")

    @property
    def variables(self) -> Sequence[str]:
        return as_list([*self._formula.variables, *as_list(self.groups)])

    def describe(self) -> str:
        return (
            f"the {'debiased ' if self.debias else ''}method of Korinek, Mistiaen and Ravallion (2005), with a "
            f"logistic model in {self.formula} fitted to the response rates by {' and '.join(as_list(self.groups))}"
        )

    def _without(self, used: list[str]) -> Self:
        if not (groups := all_but(self.groups, used)):
            raise NrbiasError(f"KMR cannot be fitted without {listing(used)}, whose groups give its response rates.")
        return replace(super()._without(used), groups=groups)

    def _keys(self, sample: Sample) -> list[Ints] | None:
        groups = [sample.data.key(name, "KMR group column").codes for name in as_list(self.groups)]
        # Debiasing needs each case's squared weight in a replicate, which a cell's total does not give.
        keys = None if self.debias else column_keys(sample, self._formula.variables)
        return None if keys is None else groups + keys

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        if cells.n_respondent < cells.n_eligible:
            return _KMRFit(self, sample, cells, base)
        fit = Fit()
        fit.factors = np.ones(cells.n_respondent)
        fit.notes = [Note("kmr_full_response", "Every eligible case responded, so KMR leaves the weights as they are.")]
        return fit


class _KMRFit(Fit):
    def __init__(self, step: KMR, sample: Sample, cells: Cells, base: Floats) -> None:
        names, self.split, self.debias = as_list(step.groups), cells.n_respondent, step.debias
        group, first = sample.data.classes(names, cells.eligible_rows, "KMR group column")
        self.groups, self.rows = Classes(group, len(first)), cells.eligible_rows
        self.respondents = Classes(group[: self.split], len(first))
        self.others = Classes(group[self.split :], len(first))
        self.scale = (cells.cases_by(group, len(first)) / self.groups.sum(base))[group]  # c_j
        self.counts = counts = self.scale * base
        shares = ratio(sample.weights, sum_by(cells.index, sample.weights, cells.count)[cells.index])
        purity = sum_by(cells.index, shares**2, cells.count)[: self.split]
        missing = self.others.sum(counts[self.split :])
        # A covariate's missing values get a term if there are enough of them, and the model is identified with it.
        for fewest in (FEWEST_MISSING, np.inf):
            support = Support(cells.index < self.split, fewest=fewest)
            matrix = cell_matrix(sample, cells, step._formula, self.split, support)
            try:
                self.model = Model(step.formula, matrix, self.respondents.codes, missing, counts[: self.split], purity)
                self.estimate = Solution(self.model, debias=step.debias)
                break
            except NotIdentified:
                if fewest == np.inf or not any(column.indicator for column in matrix.columns):
                    raise
        self.factors = self.estimate.factors
        self.propensities = 1 / self.factors
        self.notes = [*self.estimate.doubts, *matrix.notes, *self.estimate.notes]
        if step.debias or not self.estimate.attenuation.material:  # or else it is among the doubts
            share = Figure(f"{self.estimate.attenuation.share:z.0%}", self.model.n_respondents)
            verdict = "debiasing has removed it" if self.debias else "that is not material"
            template = "The KMR slopes' attenuation is estimated at {share}; {verdict}."
            self.notes.append(Note("kmr_attenuation", template, share=share, verdict=verdict))
        if len(empty := first[self.model.responding == 0]):
            template = (
                "No respondents in {count} ({groups}). Such a group has no say in the fit, and no weight stands for "
                "it. Consider merging it with a neighbour."
            )
            count, groups = counted(len(empty), "KMR group"), sample.data.classes_at(names, empty)
            self.notes.append(Note("kmr_empty_groups", template, count=count, groups=groups))

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        rows, counts = self.model.rows, base * self.scale
        missing = self.others.sum(counts[:, self.split :])
        precision = ratio(np.ones(1), missing + self.respondents.sum(counts[:, : self.split]))
        criterion = Criterion(rows, missing.T, precision.T, rows.pad(counts[:, : self.split]), debias=self.debias)
        minima = minimize(criterion, np.tile(self.estimate.beta, (len(base), 1)))
        complete = missing.sum(axis=1) == 0  # a replicate without nonrespondents has P = 1, at infinity
        if len(failed := np.flatnonzero(~minima.converged & ~complete)):
            raise self.model.not_identified(
                f"the {'debiased fit diverged' if self.debias else 'fit runs off to infinity'} in "
                f"{block.where(int(failed[0]))}",
                f"{REMEDY} Linearization needs no refits, but would hide how unstable this fit is.",
            )
        factors = self.model.factors(np.where(complete[:, None], self.estimate.beta, minima.beta))
        factors[complete] = 1
        return factors

    def pullback(self, gradient: Floats) -> tuple[None, Floats]:
        by_beta = (gradient * (1 - self.factors)) @ self.model.rows.x
        return None, by_beta @ self._influence

    @cached_property
    def _influence(self) -> Floats:
        """The derivative ∂β̂/∂base, with shape (coefficients, eligible cells)."""
        respondent, nonrespondent = self.estimate.criterion.influence(self.estimate.beta, self.counts[: self.split])
        return np.vstack([respondent, nonrespondent[self.others.codes]]).T * self.scale

    def overcount(self, variance: str, units: Units, replicates: Replicates) -> Overcount | None:
        """The overcounted variance from products of two cases' noise in the debiased score. Each cell is one case."""
        if not self.debias:
            return None
        slopes = (1 - self.factors) * self.model.rows.x.T
        n_nonrespondent = len(self.rows) - self.split
        residuals = np.append(self.factors - 1, np.full(n_nonrespondent, -1.0))
        pairs = Pairs(self.groups, self.counts, residuals, np.pad(slopes, ((0, 0), (0, n_nonrespondent))))
        if variance == "linearization":
            terms = pairs.by_linearization(units.psu[self.rows], units)
        elif variance == "jackknife":
            terms = pairs.by_jackknife(units.psu[self.rows], units)
        else:
            terms = pairs.by_replicates((scale, factors[self.rows]) for scale, factors in replicates)
        noise, excess = pairs.overcount(terms)
        inverse = np.linalg.inv(self.estimate.criterion.at(self.estimate.beta[None]).hessian[0])
        return Overcount(slopes, inverse @ noise @ inverse, excess)

    def caveat(self, variance: str) -> str:
        attenuation = self.estimate.attenuation
        if attenuation.material and not self.debias:
            return Note("kmr_attenuated", "KMR slopes are attenuated")
        if self.estimate.weaknesses:
            return Note("kmr_weak", "KMR fit is weakly identified")
        if attenuation.material and variance == "bootstrap":
            return Note("kmr_bootstrap", "with KMR groups this small or alike, the standard error may be too large")
        if attenuation.material and attenuation.share >= SEVERE_SHARE:
            return Note("kmr_severe", "with KMR groups this small or alike, the test may reject too often")
        return ""
