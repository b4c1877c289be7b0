"""The quantity response rate, on a few made-up firms."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

FIRMS = pd.DataFrame(
    {
        "class": ["large"] * 2 + ["small"] * 6,
        "w": [1, 1, 10, 10, 10, 10, 10, 10],
        "r": [1, 1, 1, 1, 1, 0, 0, 0],
        "payroll": [500, 300, 1, 2, 3, 4, 5, 5],
        "profit": [900, -100, 5, -15, np.nan, np.nan, np.nan, np.nan],
    }
)
RESULT = nb.bias_test(nb.Sample(FIRMS, status="r", weight="w"), nb.Poststratify("class"), "payroll", outcomes="profit")


def test_a_known_amount_is_held_to_the_full_samples_total():
    table = nb.quantity_response_rates(RESULT, "payroll")
    assert table["estimate"].tolist() == pytest.approx([0.86, 0.86]) and set(table["total_from"]) == {"full sample"}


def test_an_outcomes_total_is_the_sets_own_with_losses_and_blank_items_counted():
    row = nb.quantity_response_rates(RESULT).iloc[1]
    assert (row["variable"], row["reported"], row["total"]) == ("profit", 1200, pytest.approx(1400 / 42 * 62))


def test_the_gate_takes_the_lowest_amount():
    def rule(least, **options):
        return nb.check(RESULT, min_quantity_response_rate=least, **options).iloc[0]

    assert rule(0.86, amounts="payroll")["passed"] and not rule(0.87, amounts="payroll")["passed"]
    both = rule(0.7, amounts=["payroll", "profit"])
    assert (both["passed"], both["detail"]) == (False, "profit")
    with pytest.raises(nb.NrbiasError, match="is a share"):
        rule(70)
    with pytest.raises(nb.NrbiasError, match="categorical"):
        rule(0.7, amounts="class")
