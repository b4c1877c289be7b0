"""Checks on a KMR fit: attenuation, rival minima and extreme weights."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nrbias.arrays import Floats
from nrbias.errors import counted
from nrbias.kmr.criterion import Criterion
from nrbias.notes import Figure, Note

MATERIAL_SHARE = 0.10
SEVERE_SHARE = 0.30  # beyond this the debiased fit often diverges, and those that converge are a biased selection
MATERIAL_SHIFT = 1.0
LEAST_SHIFT = 0.1  # a share of slopes that are next to zero means nothing
LARGE_FACTOR = 20
SHARP_BEND = 3
FEW_DF = 10


@dataclass(frozen=True)
class Attenuation:
    """How far the published estimator falls short of the debiased one."""

    share: float  # the share of the debiased slopes that is lost; if `diverged`, a first-order figure or NaN
    shift: float  # in standard errors
    diverged: bool

    @property
    def material(self) -> bool:
        large = abs(self.share) >= MATERIAL_SHARE and self.shift >= LEAST_SHIFT
        return self.diverged or large or self.shift >= MATERIAL_SHIFT

    def warning(self, cases: int) -> Note:
        """The warning for a user of the published estimator. `cases` is the number of respondents."""
        share, shift = Figure(f"{abs(self.share):.0%}", cases), Figure(f"{self.shift:.1f}", cases)
        if self.diverged:
            rough = Note("kmr_first_order", " ({share} at first order)", share=share) if self.share >= 0.01 else ""
            return Note(
                "kmr_attenuation",
                "Attenuation: the KMR slopes are probably too flat{rough}, and the debiased fit diverged. The groups "
                "are too small or too alike to trust this correction. Use larger or more varied groups, or fewer "
                "terms.",
                rough=rough,
            )
        if self.share < 0:
            template = (
                "Attenuation: the debiased KMR slopes differ from these by {share} ({shift} standard errors), though "
                "not by being steeper. The model is weakly identified. Compare debias=True."
            )
        else:
            template = (
                "Attenuation: the KMR slopes are too flat by an estimated {share} ({shift} standard errors), because "
                "groups are small or alike, so the weights under-correct. debias=True removes this."
            )
        return Note("kmr_attenuation", template, share=share, shift=shift)


def attenuation(published: Criterion, debiased: Criterion, beta: Floats, target: Floats | None) -> Attenuation:
    """Compare the published β̂ with the debiased `target`, which is None if that fit diverged.

    With η and η* their linear predictors less their means over respondents, the share is 1 − ‖η‖/‖η*‖: for one slope,
    1 − β̂/β*. Without a target, one Newton step towards it on the published curvature stands in; it tends to fall
    short, and the share is NaN if it does not steepen the slopes. The shift is how many standard errors of β̂ lie
    between the two, in the direction in which η changes.
    """
    rows, point = published.rows, published.at(beta[None])
    diverged = target is None
    if target is None:
        target = beta - np.linalg.solve(point.hessian[0], debiased.at(beta[None]).gradient[0])
    mean = rows.x.mean(axis=0)
    spread = np.eye(rows.width) - np.outer(mean, mean)  # the covariance of orthonormal columns
    attenuated, full = (float(np.sqrt(np.abs(b @ spread @ b))) for b in (beta, target))
    if np.trace(spread) < 1e-9 or min(attenuated, full) < 1e-9:
        return Attenuation(0.0, 0.0, diverged)
    direction = spread @ (target - beta)
    noise = point.value[0] / (rows.n_groups - rows.width) * (direction @ np.linalg.solve(point.outer[0], direction))
    shift = float(direction @ (target - beta) / np.sqrt(noise)) if point.value[0] > 1e-12 and noise > 0 else 0.0
    return Attenuation(np.nan if diverged and attenuated > full else 1 - attenuated / full, shift, diverged)


def curvature_warnings(criterion: Criterion, beta: Floats) -> list[Note]:
    """A warning if the criterion bends far more sharply than its Gauss-Newton part.

    The two agree in a well identified model. When they do not, a few extreme rows are holding some coefficient in
    place, and no standard error that rests on derivatives at β̂ describes what happens without them.
    """
    point = criterion.at(beta[None])
    if np.linalg.eigvals(np.linalg.solve(point.outer[0], point.hessian[0])).real.max() <= SHARP_BEND:
        return []
    template = (
        "The KMR model is weakly identified: a few extreme rows, not the differences between groups, settle some "
        "coefficient. Standard errors from a formula may be far too small. Drop a term, or check by resampling."
    )
    return [Note("kmr_weak", template)]


def rival_note(value: float, rivals: Floats, df: int, cases: int) -> tuple[Note, bool]:
    """A sentence on other local minima, and whether one fits about as well: within four residual variances."""
    serious = bool(rivals.min() - value < 4 * value / df)
    if rivals.min() < value:
        template = "The KMR criterion has {rivals}, and one is lower ({figures}). Leave out `start` to get it."
    elif serious:
        template = (
            "The KMR criterion has {rivals}, and one fits about as well ({figures}). The standard errors do not allow "
            "for it."
        )
    else:
        template = "The KMR criterion has {rivals}, clearly worse ({figures})."
    count = counted(len(rivals), "rival minimum", "rival minima")
    figures = Figure(f"{rivals.min():.5g} against this fit's {value:.5g}", cases)
    return Note("kmr_rivals", template, rivals=count, figures=figures), serious


def scatter_warnings(z: Floats, df: int) -> list[str]:
    """A warning if the groups' residuals, which give the standard errors, are too few or vary too little."""
    if special.chdtr(df, z @ z) < 0.001:
        return [
            "The groups fit the model better than chance allows, so the standard errors are too small. Check that the "
            "counts are each group's own, and were not worked out from a common response rate."
        ]
    if df < FEW_DF:
        return [
            f"The standard errors come from the scatter of {len(z)} groups, which is few, and are likely to be too "
            "small. Use finer groups if you can."
        ]
    return []


def weight_warnings(factors: Floats, cases: int) -> list[Note]:
    """A warning if some respondent's 1/P is very large."""
    if factors.max() <= LARGE_FACTOR:
        return []
    template = (
        "The largest KMR factor 1/P is {largest}, so a few respondents carry much of the correction and standard "
        "errors may be unreliable. Check the largest weights, and try another form of the covariate."
    )
    return [Note("kmr_large_factor", template, largest=Figure(f"{factors.max():,.0f}", cases))]
