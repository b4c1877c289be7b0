"""Quality rules that a weighting must pass."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.result import BiasTest
from nrbias.bias.study import UNADJUSTED
from nrbias.bias.summary import row_name
from nrbias.bias.table import REMAINS
from nrbias.diagnostics.response_rates import headline, response_rates
from nrbias.errors import NrbiasError, choose, listing
from nrbias.sample.columns import Names, as_list
from nrbias.text import printable

COLUMNS = ["rule", "weight_set", "value", "limit", "passed", "detail"]


def check(
    result: BiasTest,
    *,
    min_response_rate: float | None = None,
    max_relative_bias: float | None = None,
    max_design_effect: float | None = None,
    no_bias_remains: bool = False,
    weight_sets: Names | None = None,
    response_rate: float | None = None,
) -> pd.DataFrame:
    """A row for each rule and weight set, with its figure and whether it `passed`.

    `min_response_rate` applies to the weighted RR4, or to `response_rate` if that is given. `max_relative_bias` is on
    the largest absolute relative bias and `no_bias_remains` on the verdicts, over every row of the table.
    `max_design_effect` is on Kish's. The rules cover `weight_sets`: by default all but `unadjusted`.
    """
    if not no_bias_remains and min_response_rate is None and max_relative_bias is None and max_design_effect is None:
        raise NrbiasError(
            "There is no rule to check. Set min_response_rate, max_relative_bias, max_design_effect or no_bias_remains."
        )
    card, rows = result.scorecard().set_index("weight_set"), []
    if min_response_rate is not None:
        if not 0 <= min_response_rate <= 1:
            raise NrbiasError(f"min_response_rate is a share, such as 0.8, not {min_response_rate}.")
        rate = headline(response_rates(result.sample))["overall"] if response_rate is None else response_rate
        rows.append(("min_response_rate", "", rate, min_response_rate, rate >= min_response_rate - 1e-12, ""))
    for name in as_list(weight_sets) or [name for name in card.index if name != UNADJUSTED] or [UNADJUSTED]:
        choose("weight_sets", name, list(card.index))
        own = result.table[result.table["weight_set"] == name]
        if max_relative_bias is not None:
            # A bias that is undefined, or relative to zero, cannot be shown to be within the limit.
            size = own["relative_bias"].abs().fillna(np.inf).where(own["bias"] != 0, 0)
            worst = row_name(own.loc[size.idxmax()])
            rows.append(
                ("max_relative_bias", name, size.max(), max_relative_bias, size.max() <= max_relative_bias, worst)
            )
        if max_design_effect is not None:
            effect = card.loc[name, "design_effect"]
            rows.append(("max_design_effect", name, effect, max_design_effect, effect <= max_design_effect + 1e-12, ""))
        if no_bias_remains:
            left = list(dict.fromkeys(map(row_name, own[own["verdict"] == REMAINS].itertuples())))
            rows.append(("no_bias_remains", name, len(left), 0, not left, listing(left, 5)))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"value": float, "limit": float, "passed": bool})


def assert_checks(result: BiasTest, **rules: Any) -> None:
    """Raise an AssertionError that lists the failed rules. The rules are those of `check`."""
    table = check(result, **rules)
    if not table["passed"].all():
        raise AssertionError("\n".join(describe(table[~table["passed"]])))


def describe(table: pd.DataFrame) -> list[str]:
    """A line for each rule."""
    return [
        printable(
            f"{'pass' if row.passed else 'FAIL'}  {row.rule}{f' [{row.weight_set}]' if row.weight_set else ''}: "
            f"{row.value:.4g}, limit {row.limit:g}{f' ({row.detail})' if row.detail else ''}"
        )
        for row in table.itertuples()
    ]
