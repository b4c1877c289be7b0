"""The KMR estimator on arrays. `fit_kmr` and the `KMR` weighting step both come here."""

from dataclasses import replace

import numpy as np
from scipy import special

from nrbias.arrays import Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError, counted
from nrbias.kmr.criterion import Criterion, GroupedRows
from nrbias.kmr.newton import Minima, minimize
from nrbias.kmr.reliability import attenuation, curvature_warnings, rival_note, weight_warnings
from nrbias.kmr.techniques import Technique
from nrbias.notes import Note, Variables
from nrbias.sample.formulas.basis import orthonormal_basis
from nrbias.sample.formulas.formula import ModelMatrix

REMEDY = "Try fewer terms, a tamer covariate such as log(y) for y, or groups that differ more in the covariates."


class NotIdentified(NrbiasError):
    """The input is sound, but this model cannot be estimated from it."""


class Model:
    """A model matrix on orthonormal columns, with the groups' counts.

    `missing` holds each group's nonrespondents. `counts` says how many units each row stands for, and `purity` is
    Σa²/(Σa)² over those units.
    """

    def __init__(
        self,
        formula: str,
        matrix: ModelMatrix,
        group: Ints,
        missing: Floats,
        counts: Floats | None = None,
        purity: Floats | None = None,
    ) -> None:
        self.formula, self._has_indicators = formula, any(column.indicator for column in matrix.columns)
        basis = orthonormal_basis(matrix.values)
        kept = [at for at in range(len(matrix.names)) if at not in basis.redundant]
        self.names = [matrix.names[at] for at in kept]
        self.redundant = [matrix.names[at] for at in basis.redundant]
        self.transform = basis.transform[kept]  # to the coefficients of the formula's own columns
        if not kept:
            raise self.not_identified("its columns are zero for every respondent", "Add a constant or another term.")
        if (present := len(np.unique(group))) <= len(kept):
            raise self.not_identified(
                f"it has {counted(len(kept), 'coefficient')} and only {counted(present, 'group')} with respondents",
                "Each group gives one equation, so there must be more groups than coefficients. Use finer groups or "
                "fewer terms.",
            )
        self.rows = rows = GroupedRows(basis.apply(matrix.values).T, group, len(missing))
        self.responding = sum_by(group, np.ones(len(group)) if counts is None else counts, len(missing))
        self.sampled, self.n_respondents = self.responding + missing, round(self.responding.sum())
        self.criterion = Criterion(
            rows,
            missing[:, None],
            ratio(np.ones(1), self.sampled)[:, None],
            None if counts is None else rows.pad(counts[None]),
            None if purity is None else rows.pad(purity[None]),
        )

    def factors(self, beta: Floats) -> Floats:
        """1/P for each row, at one β or a block of them."""
        factors = -beta @ self.rows.x.T
        np.exp(factors, out=factors)
        factors += 1
        return factors

    def not_identified(self, reason: str, remedy: str = REMEDY) -> NotIdentified:
        if self._has_indicators:
            remedy += " Its indicator of missing values is a term too; impute those values to do without it."
        return NotIdentified(f"The KMR model {self.formula!r} is not identified: {reason}. {remedy}")


class Solution:
    """The fitted `beta` on the orthonormal columns, with the `criterion` that it minimizes and reasons to doubt it.

    `weaknesses` are signs of attenuation or of weak identification, and `doubts` are those and any extreme weights.
    `rivals` are the other local minima of the first criterion that was minimized.
    """

    def __init__(
        self,
        model: Model,
        *,
        debias: bool = False,
        two_step: bool = False,
        technique: Technique | None = None,
        start: Floats | None = None,
        difficult: bool = False,
    ) -> None:
        """Minimize from several starts, then reweight or debias if asked, and estimate the attenuation."""
        self.model, self.two_step, self.iterations = model, two_step, 0
        self.weaknesses: list[Note] = []
        self.notes: list[Note] = []
        if model.redundant:
            template = "Left out as combinations of the terms before them: {terms}."
            self.notes.append(Note("kmr_redundant", template, terms=Variables(model.redundant)))
        # The two-step estimator first divides by each group's respondents (the paper's section 2).
        criterion = replace(model.criterion, precision=1 / model.responding[:, None]) if two_step else model.criterion
        self.first_criterion, starts = criterion, _starts(model, difficult)
        if start is not None:
            starts = np.vstack([start, starts])
        if technique is not None:
            starts[0], self.iterations = technique.descend(criterion, starts[0])
        minima = minimize(criterion, starts)
        best = self._choose(minima, keep_first=start is not None)
        beta, self.rivals = minima.beta[best], _rivals(minima, best)
        if len(self.rivals.value):
            df = model.rows.n_groups - model.rows.width
            note, serious = rival_note(minima.value[best], self.rivals.value, df, model.n_respondents)
            (self.weaknesses if serious else self.notes).append(note)
        if two_step:
            criterion = replace(criterion, precision=1 / criterion.variances(beta[None]))
            second = minimize(criterion, beta[None])
            if not second.converged[0]:
                raise model.not_identified("the second step runs off to infinity", "Drop two_step, or use fewer terms.")
            beta = second.beta[0]
        curvature = np.linalg.eigvalsh(criterion.at(beta[None]).outer[0])
        if curvature[0] <= 1e-12 * curvature[-1]:
            raise model.not_identified("the groups do not differ in some combination of its terms")

        debiased = replace(model.criterion, debias=True)
        unbiased = minimize(debiased, beta[None])
        self.attenuation = attenuation(criterion, debiased, beta, unbiased.beta[0] if unbiased.converged[0] else None)
        if debias and self.attenuation.diverged:
            raise model.not_identified(
                "the debiased fit diverged, as it does when groups are too small or too alike to tell the slopes from "
                "noise",
                f"{REMEDY} Without debias there is an estimate, but expect it to under-correct badly.",
            )
        if self.attenuation.material and not debias:
            self.weaknesses.insert(0, self.attenuation.warning(model.n_respondents))
        self.criterion, self.beta = (debiased, unbiased.beta[0]) if debias else (criterion, beta)
        self.weaknesses += curvature_warnings(self.criterion, self.beta)
        self.factors = model.factors(self.beta)
        self.doubts = self.weaknesses + weight_warnings(self.factors, model.n_respondents)

    def _choose(self, minima: Minima, keep_first: bool) -> int:
        """The lowest minimum, or the one that the user's own start leads to."""
        values = np.where(minima.converged, minima.value, np.inf)
        best = int(np.argmin(values))
        lower_beyond = bool((minima.value[~minima.converged] < values[best] * (1 - 1e-6) - 1e-12).any())
        if not minima.converged.any() or (lower_beyond and not minima.converged[: 1 + keep_first].any()):
            raise self.model.not_identified("the fit runs off to infinity, or the criterion is flat in some direction")
        if minima.converged[0] and (keep_first or values[0] <= values[best] * (1 + 1e-9) + 1e-12):
            best = 0
        elif keep_first:
            template = (
                "The search from `start` did not converge, so the estimate comes from the built-in starts. Values are "
                "read in the order {terms}."
            )
            self.weaknesses.append(Note("kmr_start", template, terms=Variables(self.model.names)))
        if lower_beyond:
            template = (
                "The estimate is only a local minimum: the criterion falls lower as some coefficients run off to "
                "infinity. The model is weakly identified, and its standard errors do not show that."
            )
            self.weaknesses.append(Note("kmr_local_minimum", template))
        return best

    def covariance(self) -> Floats:
        """The covariance of β̂. For the published estimator it is σ̂² (G′ diag(1/m) G)⁻¹, with σ̂² = Σψ_j²/Σm_j.

        Those are the paper's equations 9 and 11, and the second step puts its variances in place of m. They leave out
        the noise in G, so the debiased estimator has the sandwich H⁻¹ [Σ_j s_j s_j′/(1 − h_j)²] H⁻¹, with s_j a group's
        part of the gradient, h_j its leverage and H the full Hessian.
        """
        psi, jacobian, scores = self.criterion.by_group(self.beta)
        precision, point = self.criterion.precision[:, 0], self.criterion.at(self.beta[None])
        bread = np.linalg.inv(point.outer[0])
        if not self.criterion.debias:
            return psi @ psi / (1 / precision).sum() * bread
        leverage = precision * ((jacobian @ bread) * jacobian).sum(axis=1)
        shifts = np.linalg.solve(point.hessian[0], (scores / np.maximum(1 - leverage, 0.05)[:, None]).T)
        return shifts @ shifts.T

    def band(self, cov: Floats, alpha: float) -> tuple[Floats, Floats]:
        """The lower and upper limits of each row's P."""
        x = self.model.rows.x
        half = critical_value(alpha) * np.sqrt(np.maximum(((x @ cov) * x).sum(axis=1), 0))
        return special.expit(x @ self.beta - half), special.expit(x @ self.beta + half)


def critical_value(alpha: float) -> float:
    """The normal quantile for a two-sided interval."""
    if not 0 < alpha < 1:
        raise NrbiasError(f"alpha must lie between 0 and 1, as 0.05 does for 95% intervals, not {alpha}.")
    return special.ndtri(1 - alpha / 2)


def _starts(model: Model, difficult: bool) -> Floats:
    """The starting values: equal probabilities first, then slopes of both signs and several sizes."""
    rows = model.rows
    flat = rows.x.mean(axis=0) * np.log(model.responding.sum() / model.criterion.missing.sum())
    directions = np.eye(rows.width)
    if rows.constant is not None:
        directions = directions[np.abs(rows.constant) < 1 - 1e-9]
    if len(directions) > 1 and (difficult or len(directions) > 6):
        mixed = np.random.default_rng(0).normal(size=(12 if difficult else 6, len(directions))) @ directions
        mixed /= np.linalg.norm(mixed, axis=1, keepdims=True)
        directions = mixed if len(directions) > 6 else np.vstack([directions, mixed])
    sizes = (0.3, 1, 2, 5) if difficult else (0.7, 2)
    steps = np.outer(sizes, (-1, 1)).ravel()
    return np.vstack([flat, *(flat + step * directions for step in steps)])


def _rivals(minima: Minima, best: int) -> Minima:
    distinct = [best]
    for at in np.argsort(minima.value):
        if minima.converged[at] and np.linalg.norm(minima.beta[distinct] - minima.beta[at], axis=1).min() > 1e-3:
            distinct.append(int(at))
    others = distinct[1:]
    return Minima(minima.beta[others], minima.value[others], minima.converged[others])
