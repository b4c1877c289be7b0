"""Where one row's verdict and reason change, on figures that are given exactly."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from nrbias.bias.decision.terms import FOUND, UNTESTED
from nrbias.bias.decision.verdicts import Family, judge, verdicts
from nrbias.variance.inference import t_quantile

NAN = np.nan
MARGIN = float(t_quantile(0.975, np.array([np.inf]))[0])
BIASED = {"bias": 5.0, "p_value": 0.001}


def criteria(alternative="two-sided", adjust="holm"):
    return SimpleNamespace(alpha=0.05, adjust=adjust, alternative=alternative)


def family(empty=False, allowance=0.0, explained=0.0, widening=1.0, reach=None, statistic="mean", **given):
    row = {"bias": 1.0, "se": 1.0, "df": np.inf, "p_value": 0.3, "tolerance": 0.5} | given
    row = {"variable": "x", "level": "", "by": "", "domain": "", "known_respondents": 1.0} | row
    row = {"t": row["bias"] / row["se"] if row["se"] else NAN, "known_nonrespondents": 0.4} | row
    columns = {name: np.array([one], dtype=object if isinstance(one, str) else float) for name, one in row.items()}
    arrays = (np.array([value]) for value in (empty, allowance, explained, widening))
    return Family(columns | {"statistic": statistic}, {}, *arrays, reach if reach is None else np.array([reach]))


def judged(alternative="two-sided", **row):
    (rows,) = judge([family(**row)], criteria(alternative))
    assert type(rows["verdict"][0]) is type(rows["reason"][0]) is str
    return rows["verdict"][0], rows["reason"][0]


@pytest.mark.parametrize(
    ("row", "verdict", "reason"),
    [
        ({"p_value": 0.05}, "inconclusive", ""),
        ({"p_value": 0.0499}, "bias remains", ""),
        ({"tolerance": 1 + MARGIN}, "negligible", ""),
        ({"tolerance": 0.999 + MARGIN}, "inconclusive", ""),
        ({"tolerance": 9, **BIASED}, "negligible", ""),
        ({"bias": 0.0}, "inconclusive", ""),
        ({"bias": 0.0, "se": NAN, "p_value": NAN}, "inconclusive", "no standard error"),
        ({"bias": 0.0, "se": 0.0, "p_value": NAN}, "fixed by weighting", "fixed by weighting"),
        ({"bias": 0.1, "se": 0.0, "p_value": NAN}, "inconclusive", "no variance"),
        ({"se": NAN, "p_value": NAN, "allowance": 9.0}, "inconclusive", "no standard error"),
        ({"se": NAN, "p_value": NAN, "empty": True}, "inconclusive", "no respondents"),
        ({"tolerance": 9, "empty": True}, "inconclusive", "no respondents"),
        ({"tolerance": 9, "empty": True, "p_value": 0.05}, "inconclusive", "no respondents"),
        ({"empty": True, **BIASED}, "bias remains", "no respondents"),
        ({"reach": 9.0, "t": -4.0, "allowance": 9.0, **BIASED}, "inconclusive", "missing values"),
        ({"tolerance": 4.0, "reach": 2.0, "widening": 3.0}, "negligible", ""),
        ({"tolerance": 4.0, "reach": 2.0, "widening": 3.1}, "inconclusive", ""),
        ({"tolerance": 7.0, "reach": 7.0, "widening": 2.0, **BIASED}, "inconclusive", ""),
        ({"bias": 0.0, "se": 0.0, "p_value": NAN, "tolerance": NAN}, "fixed by weighting", "fixed by weighting"),
    ],
)
def test_a_difference(row, verdict, reason):
    assert judged(**row) == (verdict, reason)


@pytest.mark.parametrize(
    ("row", "room"),
    [
        ({"tolerance": 4.0, "reach": 3.0}, 1.0),
        ({"tolerance": 8.0, "reach": 7.0, **BIASED}, 1.0),
        ({"tolerance": 2.0, "reach": 3.0}, 2.0),
        ({"tolerance": 2.0, "bias": 0.0, "se": 0.0, "p_value": NAN}, 2.0),
        ({"tolerance": 4.0, "reach": 0.0, "bias": 0.0, "t": 4.0, "p_value": 0.001}, 4.0),
    ],
)
def test_missing_values_that_could_hide_a_bias_past_the_tolerance_make_a_row_inconclusive(row, room):
    assert judged(allowance=room, **row) == judged(**row)
    assert judged(allowance=room + 0.01, **row) == ("inconclusive", "missing values")


@pytest.mark.parametrize("df", [5.0, np.inf])
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_bias_remains_only_if_the_part_of_the_gap_that_missing_values_cannot_make_is_significant(df, alternative):
    tails = 2 if alternative == "two-sided" else 1
    row = {"bias": 8.0, "df": df, "p_value": tails * stats.t.sf(8, df), "allowance": 99.0}
    most = 1 - stats.t.isf(0.05 / tails, df) / 8
    assert judged(alternative, explained=most - 0.001, **row) == ("bias remains", "")
    assert judged(alternative, explained=most + 0.001, **row) == ("inconclusive", "missing values")
    assert judged(alternative, explained=5.0, **row | {"allowance": 0.0}) == ("inconclusive", "missing values")


def test_bias_remains_only_if_that_part_can_pass_the_tolerance():
    row = {"bias": 100.0, "p_value": 1e-90, "reach": 102.0, "explained": 0.5}
    assert judged(tolerance=51.9, **row) == ("bias remains", "")
    assert judged(tolerance=52.0, **row) == ("inconclusive", "missing values")


@pytest.mark.parametrize(
    ("row", "verdict"),
    [
        ({"reach": 0.5}, "negligible"),
        ({"reach": 0.51}, "inconclusive"),
        ({"reach": 9.0, **BIASED}, "bias remains"),
        ({"reach": 9.0, "t": -4.0, **BIASED}, "inconclusive"),
        ({"reach": 9.0, "bias": 0.0, "t": 4.0, "p_value": 0.001}, "inconclusive"),
        ({"reach": 0.0, "bias": 0.0, "se": 0.0, "t": 1.0}, "negligible"),
        ({"reach": 0.2, "bias": 0.2, "se": 0.0, "t": 1.0}, "negligible"),
        ({"reach": 0.2, "t": NAN, "p_value": NAN}, "inconclusive"),
    ],
)
def test_a_quantile_is_judged_by_the_test_of_its_share(row, verdict):
    assert judged(**row) == (verdict, "")


@pytest.mark.parametrize(("alternative", "sign"), [("less", 1), ("greater", -1)])
def test_a_one_sided_test_reports_what_a_two_sided_one_finds_on_its_other_side(alternative, sign):
    def reason(t, **row):
        return judged(alternative, bias=sign * t, p_value=stats.norm.cdf(t), **row)[1]

    assert (reason(1.97), reason(1.95), reason(1.97, tolerance=9)) == ("other side", "", "")
    assert reason(1.97, allowance=9.0) == "other side"
    assert judged(alternative, bias=-3.0 * sign, p_value=0.001) == ("bias remains", "")


@pytest.mark.parametrize(
    ("bias", "se", "p_adjusted", "tolerance", "verdict"),
    [
        (1.0, 1.0, 0.01, 1 + MARGIN, "negligible"),
        (1.0, 1.0, 0.0499, 0.999 + MARGIN, "bias remains"),
        (1.0, 1.0, 0.05, 0.5, "inconclusive"),
        (0.0, 1.0, 1.0, 0.5, "inconclusive"),
        (0.1, 0.0, NAN, 0.5, "inconclusive"),
        (0.0, 0.0, NAN, 0.5, "fixed by weighting"),
    ],
)
def test_a_difference_from_a_benchmark_or_a_follow_up(bias, se, p_adjusted, tolerance, verdict):
    assert verdicts(*np.array([[bias], [se], [np.inf], [p_adjusted], [tolerance]]), 0.05)[0] == verdict


def test_only_a_row_with_cases_has_the_shares_known_among_its_notes():
    both = [family(allowance=9.0), family(allowance=9.0, empty=True)]
    for one in both:
        one.notes["few cases"] = True
    partly, empty = (rows["note"][0] for rows in judge(both, criteria()))
    assert partly.startswith("few cases; ") and "40%" in partly and empty == "few cases"


def test_an_interval_that_only_the_score_test_keeps_from_clearing_its_row_says_so():
    def note(widening):
        return judge([family(tolerance=2.0, reach=2.0, widening=widening)], criteria())[0]["note"][0]

    assert note(1.0) == "" and "score test" in note(1.1)


@pytest.mark.parametrize(
    ("other", "multiple"),
    [
        ({"statistic": "total"}, 1),
        ({"statistic": "quantile", "level": "0.5"}, 1),
        ({"by": "area", "domain": "west"}, 1),
        ({"level": "b"}, 2),
        ({"variable": "y"}, 2),
    ],
)
def test_only_another_estimate_of_the_whole_sample_costs_a_test_that_it_agrees_with_anything(other, multiple):
    first, _ = judge([family(p_value=0.01), family(p_value=0.01, **other)], criteria())
    assert first["p_adjusted"][0] == pytest.approx(0.01 * multiple)


def test_every_reason_that_a_conclusion_lists_has_its_sentences():
    assert all(reason.meaning.sentence for reason in (*FOUND, *UNTESTED))
