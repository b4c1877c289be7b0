"""The figures printed in Korinek, Mistiaen and Ravallion (2005), from their data and with no starting values."""

import warnings
from decimal import Decimal

import pandas as pd
import pytest

from support.kmr import fit, script

TABLE_5 = {
    3: ("19.112 -1.613", "1.708 0.155"),
    5: ("10.108 -0.07165", "0.747 0.00611"),
    6: ("1.8091 -0.1519", "0.1165 0.0105"),
    7: ("-1.1568 2.017 -0.1611", "9.7906 1.766 0.0791"),
    9: ("2.900 -1.232e-5", "0.055 4.368e-7"),
    11: ("7.968 -0.5113 -8.704e-6", "3.878 0.3865 2.755e-6"),
    13: ("5.396 -0.02541 -8.221e-6", "1.896 0.01885 3.072e-6"),
    14: ("1.0752 -0.07891 -7.199e-6", "0.3615 0.03610 3.328e-6"),
}
example = script("examples/kmr_cps.py")


@pytest.fixture(scope="module")
def cps(shared):
    return pd.read_stata(shared / "data" / "cps2004.dta")


@pytest.mark.parametrize("number", TABLE_5)
def test_table_5_to_one_unit_in_the_last_digit(cps, number):
    result = fit(cps, example.SPECIFICATIONS[number])
    for computed, printed in zip((result.params, result.bse), TABLE_5[number], strict=True):
        for value, figure in zip(computed, printed.split(), strict=True):
            assert abs(value - float(figure)) <= 10.0 ** Decimal(figure).as_tuple().exponent


def test_baseline_fit_and_its_gini(cps):
    result = fit(cps)
    assert (result.n, result.n_groups) == (76_327, 51)
    assert result.aic == pytest.approx(-23.881, abs=5e-4)
    gini = result.distribution("y").table.query("statistic == 'gini'").set_index("weights")["estimate"]
    assert gini[["raw", "corrected"]].tolist() == pytest.approx([0.44666, 0.50381], abs=5e-6)
    assert result.attenuation == pytest.approx(1 - 1.6127 / 1.8306, abs=1e-4)
    assert fit(cps, debias=True).params.tolist() == pytest.approx([21.529, -1.8306], abs=2e-4)


def test_a_rival_minimum_is_reported_and_a_start_can_reach_it(cps):
    best = fit(cps, "I(log(y)**2) + y")
    rival = best.rivals.iloc[0]
    assert rival["objective"] > best.objective
    assert "rival minimum" in best.notes[0]
    other = fit(cps, "I(log(y)**2) + y", start=rival.drop("objective"))
    assert other.objective == pytest.approx(rival["objective"])
    assert any("one is lower" in text for text in other.warnings)


def test_a_coefficient_held_by_a_few_rows_is_flagged(cps):
    assert any("a few extreme rows" in text for text in fit(cps, "log(y) + I(log(y)**2)").warnings)
    assert not any("a few extreme rows" in text for text in fit(cps).warnings)


def test_the_example_runs(shared, capsys):
    with warnings.catch_warnings():
        example.main(shared / "data" / "cps2004.dta")
    printed = capsys.readouterr().out
    assert "Intercept 19.113 (1.708); log(y) -1.6127 (0.1549)" in printed
    assert "AIC -23.881" in printed
