"""Newton's method with a bounded step, on a block of KMR criteria or of starting values."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.kmr.criterion import Criterion

_NEAR = 1e-4  # nearer than this to a minimum, changes in the criterion are lost in round-off
_SINGULAR = 1e-11
_ITERATIONS = 100


@dataclass(frozen=True)
class Minima:
    """Where each search stopped. It converged only if that is a strict local minimum."""

    beta: Floats  # (block, K)
    value: Floats
    converged: Bools


def minimize(criterion: Criterion, starts: Floats, last_step: float = 1e-7) -> Minima:
    """Descend from each start. Lengths are root mean square changes in x′β, since the columns are orthonormal.

    Convergence is quadratic, so the error after a step of `last_step` is about its square.
    The debiased criterion is unbounded below. Its steps are kept short, so as not to leap the ridge that separates
    its local minimum from the slope beyond.
    """
    longest, farthest = (0.25, 10.0) if criterion.debias else (4.0, 200.0)
    current = criterion.at(starts, level=True)
    origin = current.beta.copy()
    radius = np.full(len(starts), min(longest, 1.0))
    converged = np.zeros(len(starts), dtype=bool)
    active = np.flatnonzero(_finite(current.value, current.hessian))
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        step, convex = _newton_step(current.gradient[active], current.hessian[active])
        length = np.linalg.norm(step, axis=1)
        done = convex & (length < last_step)
        current.beta[active[done]] += step[done]
        converged[active[done]] = True
        diverged = np.linalg.norm(current.beta[active] - origin[active], axis=1) > farthest
        going = ~done & ~diverged & (length >= last_step) & (radius[active] > 1e-10)
        active, step, length, convex = active[going], step[going], length[going], convex[going]
        if not len(active):
            break
        taken = np.minimum(length, radius[active])
        trial = criterion.at(current.beta[active] + step * (taken / length)[:, None], active, level=True)
        improves = (trial.value < current.value[active]) | (convex & (length < _NEAR))
        better = _finite(trial.value, trial.hessian) & improves
        current.update(active[better], trial, better)
        radius[active] = np.where(better, np.minimum(np.maximum(radius[active], 2 * taken), longest), taken / 4)
    return Minima(current.beta, current.value, converged)


def _finite(value: Floats, hessian: Floats) -> Bools:
    return np.isfinite(value) & (np.abs(hessian) < 1e150).all(axis=(1, 2))


def _newton_step(gradient: Floats, hessian: Floats) -> tuple[Floats, Bools]:
    """A Newton step with negative curvature reversed, so that it leads downhill, and whether f was convex there."""
    curvature, directions = np.linalg.eigh(hessian)
    floor = np.maximum(_SINGULAR * np.abs(curvature).max(axis=1, keepdims=True), 1e-100)
    along = np.einsum("bkd,bk->bd", directions, gradient) / np.maximum(np.abs(curvature), floor)
    return -np.einsum("bkd,bd->bk", directions, along), (curvature > floor).all(axis=1)
