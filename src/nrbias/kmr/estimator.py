"""The KMR estimator on arrays. `fit_kmr` and the `KMR` weighting step both come here."""

from dataclasses import dataclass, replace

import numpy as np

from nrbias.arrays import Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError, counted
from nrbias.kmr.criterion import Criterion, GroupedRows
from nrbias.kmr.newton import Minima, minimize
from nrbias.kmr.reliability import Attenuation, attenuation, curvature_warnings, rival_note, weight_warnings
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


@dataclass(frozen=True)
class Estimate:
    """A solution on the orthonormal columns, with the reasons to doubt it."""

    criterion: Criterion  # the one that `beta` minimizes
    beta: Floats
    factors: Floats  # 1/P
    rivals: Minima  # the other local minima of the first criterion that was minimized
    attenuation: Attenuation
    iterations: int
    weaknesses: list[Note]  # signs of attenuation or of weak identification
    doubts: list[Note]  # those, and any extreme weights
    notes: list[Note]


def estimate(
    model: Model,
    *,
    debias: bool = False,
    two_step: bool = False,
    technique: Technique | None = None,
    start: Floats | None = None,
    difficult: bool = False,
) -> Estimate:
    """Minimize the criterion from several starts, then reweight or debias if asked, and estimate the attenuation."""
    criterion = first_step(model) if two_step else model.criterion
    starts, iterations = _starts(model, difficult), 0
    if start is not None:
        starts = np.vstack([start, starts])
    if technique is not None:
        starts[0], iterations = technique.descend(criterion, starts[0])
    found = minimize(criterion, starts)
    best, warnings = _choose(model, found, keep_first=start is not None)
    beta, rivals = found.beta[best], _rivals(found, best)
    notes = []
    if model.redundant:
        template = "Left out as combinations of the terms before them: {terms}."
        notes.append(Note("kmr_redundant", template, terms=Variables(model.redundant)))
    if len(rivals.value):
        df = model.rows.n_groups - model.rows.width
        note, serious = rival_note(found.value[best], rivals.value, df, model.n_respondents)
        (warnings if serious else notes).append(note)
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
    other = minimize(debiased, beta[None])
    shrinkage = attenuation(criterion, debiased, beta, other.beta[0] if other.converged[0] else None)
    if debias:
        if shrinkage.diverged:
            raise model.not_identified(
                "the debiased fit diverged, as it does when groups are too small or too alike to tell the slopes from "
                "noise",
                f"{REMEDY} Without debias there is an estimate, but expect it to under-correct badly.",
            )
        criterion, beta = debiased, other.beta[0]
    elif shrinkage.material:
        warnings.insert(0, shrinkage.warning(model.n_respondents))
    warnings += curvature_warnings(criterion, beta)
    factors = model.factors(beta)
    doubts = warnings + weight_warnings(factors, model.n_respondents)
    return Estimate(criterion, beta, factors, rivals, shrinkage, iterations, warnings, doubts, notes)


def first_step(model: Model) -> Criterion:
    """The two-step estimator's first criterion, which divides by each group's respondents (the paper's section 2)."""
    return replace(model.criterion, precision=1 / model.responding[:, None])


def covariance(criterion: Criterion, beta: Floats) -> Floats:
    """The covariance of β̂ on the orthonormal columns.

    The published estimator has σ̂² (G′ diag(1/m) G)⁻¹ with σ̂² = Σψ_j²/Σm_j (the paper's equations 9 and 11); the second
    step puts its variances in place of m. That formula leaves out the noise in G, which matters wherever debiasing
    does. So the debiased estimator has the sandwich H⁻¹ [Σ_j s_j s_j′/(1 − h_j)²] H⁻¹, with s_j a group's part of the
    gradient, h_j its leverage and H the full Hessian.
    """
    psi, jacobian, scores = criterion.by_group(beta)
    precision, point = criterion.precision[:, 0], criterion.at(beta[None])
    bread = np.linalg.inv(point.outer[0])
    if not criterion.debias:
        return psi @ psi / (1 / precision).sum() * bread
    leverage = precision * ((jacobian @ bread) * jacobian).sum(axis=1)
    shifts = np.linalg.solve(point.hessian[0], (scores / np.maximum(1 - leverage, 0.05)[:, None]).T)
    return shifts @ shifts.T


def _starts(model: Model, difficult: bool) -> Floats:
    """Equal probabilities first, then slopes of both signs and several sizes."""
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


def _choose(model: Model, found: Minima, keep_first: bool) -> tuple[int, list[Note]]:
    """The lowest minimum, or the one that the user's own start leads to."""
    values = np.where(found.converged, found.value, np.inf)
    best = int(np.argmin(values))
    lower_beyond = bool((found.value[~found.converged] < values[best] * (1 - 1e-6) - 1e-12).any())
    if not found.converged.any() or (lower_beyond and not found.converged[: 1 + keep_first].any()):
        raise model.not_identified("the fit runs off to infinity, or the criterion is flat in some direction")
    warnings = []
    if found.converged[0] and (keep_first or values[0] <= values[best] * (1 + 1e-9) + 1e-12):
        best = 0
    elif keep_first:
        template = (
            "The search from `start` did not converge, so the estimate comes from the built-in starts. Values are read "
            "in the order {terms}."
        )
        warnings.append(Note("kmr_start", template, terms=Variables(model.names)))
    if lower_beyond:
        template = (
            "The estimate is only a local minimum: the criterion falls lower as some coefficients run off to infinity. "
            "The model is weakly identified, and its standard errors do not show that."
        )
        warnings.append(Note("kmr_local_minimum", template))
    return best, warnings


def _rivals(found: Minima, best: int) -> Minima:
    distinct = [best]
    for at in np.argsort(found.value):
        if found.converged[at] and np.linalg.norm(found.beta[distinct] - found.beta[at], axis=1).min() > 1e-3:
            distinct.append(int(at))
    others = distinct[1:]
    return Minima(found.beta[others], found.value[others], found.converged[others])
