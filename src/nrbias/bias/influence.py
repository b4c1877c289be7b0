"""How far each case moves a row's difference."""

from nrbias.arrays import Floats
from nrbias.bias.statistics.base import Difference, StatisticRows
from nrbias.variance.linearization import case_effects
from nrbias.weighting.engine.chain import Weighting


def case_influence(
    rows: StatisticRows, difference: Difference | None, row: int, chain: Weighting, reference: Weighting
) -> Floats:
    """Each case's b_k = w_k ∂θ̂/∂w_k, through every weighting step, for what one row tests.

    For a nonrespondent, it is about how much smaller the difference would be if the case were not in the sample.
    """
    adjusted, full = (
        case_effects(side, rows.statistic.linearized(rows, difference, row, side.weights)[None])[0]
        for side in (chain, reference)
    )
    return adjusted - full
