"""The budget of alpha: how p-values are adjusted, so that more tests bring few more false alarms."""

from collections.abc import Sequence

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.variance.inference import adjust

# Families of tests. Means and totals are one family, and any other statistic is a family under its own name.
MEANS, DISTRIBUTIONS, JOINT = "mean", "distribution", "joint"

ADJUSTMENT_NAMES = {
    "holm": "Holm",
    "bonferroni": "Bonferroni",
    "benjamini-hochberg": "Benjamini-Hochberg",
    "none": "No",
}


def p_multiplier(
    family: str, asked: Sequence[str] = (MEANS,), *, n_stages: int = 0, at_stage: bool = False, method: str = "holm"
) -> int:
    """What a family's adjusted p-values are multiplied by. The family's share of alpha is one over this.

    The overall means and totals have all of alpha, or else the first of the families that were `asked` for does. The
    other families, and those at each of the `n_stages`, share half as much again, unless the `method` of adjustment is
    'none'. The tests of whole distributions have a fifth, and so has the joint test.
    """
    if family in (DISTRIBUTIONS, JOINT):
        return 5
    families = list(dict.fromkeys(asked))
    primary = MEANS if MEANS in families else families[0]
    if method == "none" or (family == primary and not at_stage):
        return 1
    return 2 * (len(families) * (n_stages + 1) - 1)


def adjust_family(p_values: Floats, whole_sample: Bools, method: str, multiplier: int = 1) -> Floats:
    """Whole-sample tests are adjusted among themselves, so domains cannot change them. A domain's, among all tests."""
    adjusted = adjust(p_values, method)
    if not whole_sample.all():
        adjusted[whole_sample] = adjust(p_values[whole_sample], method)
    return np.minimum(adjusted * multiplier, 1)
