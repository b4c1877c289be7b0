"""The tail of a sum of independent yes-or-no events and a normal variable, by the saddlepoint approximation.

The sum is Σ c_k (r_k − p_k) + N(0, g), where r_k is one with probability p_k. Its cumulant generating function is

    K(t) = Σ_k [log(1 − p_k + p_k exp(t c_k)) − t c_k p_k] + g t²/2.

Genetic association studies use the same approximation for rare variants.
"""

import numpy as np
from scipy import special

from nrbias.arrays import Floats, Ints, ratio, sum_by

SMALL_EFFECT = 0.05  # standard deviations of the sum; smaller effects are counted with the normal part
_LEAST_NORMAL = 1e-4  # the normal part's least share of the variance, so that even extreme values have a saddlepoint
_MOST_CORRECTION = 1.05


def saddlepoint_z(
    values: Floats,
    effects: Floats,
    probabilities: Floats,
    normal_variance: Floats,
    rows: Ints | None = None,
    counts: Floats | float = 1.0,
) -> Floats:
    """For each sum, the standard normal deviate that has the same tail probability as its value.

    With K′(t) = value, v = √(2(t·value − K(t))) and u = t √K″(t), it is z = v + log(u/v)/v, with the value's sign.
    That correction to v fails where a few events decide the sum. So z is at most 1.05 v, and its tail is at most
    exp(−v²/2)/2, which is the mid-p of the most extreme outcome.

    Each sum has its observed value and its g. Each event has its c and p, and the sum that it belongs to in `rows`; by
    default there is one sum. An event stands for `counts` like it, which need not be whole numbers. z is NaN for a sum
    that cannot vary.

    All of twelve cases responded, each with a chance of 0.9. That happens in 28% of samples, so the mid-p is 14%:

    >>> z = saddlepoint_z(np.array([12 * 0.1]), np.ones(12), np.full(12, 0.9), np.zeros(1))
    >>> special.ndtr(-z).round(2).tolist()
    [0.14]
    """
    count = len(values)
    rows = np.zeros(len(effects), dtype=np.intp) if rows is None else rows
    variances = counts * effects**2 * probabilities * (1 - probabilities)
    sd = np.sqrt(sum_by(rows, variances, count) + normal_variance)

    # From here on each sum has a variance of one and a value that is not negative.
    sign, size = np.where(values < 0, -1.0, 1.0), np.nan_to_num(ratio(np.abs(values), sd))
    is_large = (np.abs(effects) > SMALL_EFFECT * sd[rows]) & (variances > 0)
    rows, p, n = rows[is_large], probabilities[is_large], np.broadcast_to(counts, len(effects))[is_large]
    c, logit = effects[is_large] * ratio(sign, sd)[rows], special.logit(p)
    mean = sum_by(rows, n * c * p, count)
    normal = np.maximum(1 - sum_by(rows, n * c**2 * p * (1 - p), count), _LEAST_NORMAL)

    t, curvature = _solve(size + mean, n, c, logit, normal, rows, np.minimum(size, 1.0))
    of_events = n * (np.logaddexp(0, logit + t[rows] * c) + np.log1p(-p))
    generating = sum_by(rows, of_events, count) - t * mean + normal * t**2 / 2
    v = np.sqrt(2 * np.maximum(t * size - generating, 0))
    corrected = v + ratio(np.log(np.maximum(ratio(t * np.sqrt(curvature), v, 1.0), 1e-300)), v)
    z = np.clip(corrected, -special.ndtri_exp(-(v**2) / 2 - np.log(2)), _MOST_CORRECTION * v)
    return np.where((sd > 0) & np.isfinite(values), sign * z, np.nan)


def _solve(
    target: Floats, n: Floats, c: Floats, logit: Floats, normal: Floats, rows: Ints, t: Floats
) -> tuple[Floats, Floats]:
    """The t ≥ 0 at which Σ n c expit(logit + t c) + `normal` t = `target`, with the slope there, which is K″(t).

    Newton's method, which bisects instead wherever a step would leave the interval known to hold the root.
    """
    count = len(target)
    low, high = np.zeros(count), np.maximum(target - sum_by(rows, n * c * special.expit(logit), count), 0) / normal
    for _ in range(200):
        moved = c * special.expit(logit + t[rows] * c)
        miss = sum_by(rows, n * moved, count) + normal * t - target
        slope = sum_by(rows, n * moved * (c - moved), count) + normal
        is_solved = miss**2 <= 1e-12 * slope * (1 + target**2)
        if is_solved.all():
            break
        low, high = np.where(miss < 0, t, low), np.where(miss > 0, t, high)
        newton = t - miss / slope
        t = np.where(is_solved, t, np.where((newton > low) & (newton <= high), newton, (low + high) / 2))
    return t, slope
