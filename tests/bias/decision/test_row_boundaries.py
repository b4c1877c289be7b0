"""Where one row's verdict and reason change, on figures that are given exactly."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from nrbias.bias.decision.multiplicity import DISTRIBUTIONS, JOINT, MEANS, adjust_family, p_multiplier
from nrbias.bias.decision.row_notes import RowNotes, phrases
from nrbias.bias.decision.terms import FOUND, UNTESTED, Reason
from nrbias.bias.decision.verdicts import Family, judge
from nrbias.variance.inference import t_quantile

NAN = np.nan
MARGIN = float(t_quantile(0.975, np.array([np.inf]))[0])
BIASED = {"bias": 5.0, "p_value": 0.001}


def family(empty=False, allowance=0.0, cautious_t=NAN, reach=None, moved=False, **given):
    row = {"bias": 1.0, "se": 1.0, "df": np.inf, "p_value": 0.3, "tolerance": 0.5, "by": ""} | given
    row = {
        "t": row["bias"] / row["se"] if row["se"] else NAN,
        "known_respondents": 1.0,
        "known_nonrespondents": 0.4,
    } | row
    columns = {name: np.array([value], dtype=object if name == "by" else float) for name, value in row.items()}
    arrays = (np.array([value]) for value in (empty, allowance, cautious_t, moved))
    return Family(columns, RowNotes(1), *arrays, None if reach is None else np.array([reach]))


def judged(alternative="two-sided", **row):
    rows = judge(family(**row), SimpleNamespace(alpha=0.05, adjust="holm", alternative=alternative))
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
        ({"bias": 0.0, "se": 0.0, "p_value": NAN}, "fixed by weighting", "fixed by weighting"),
        ({"bias": 0.1, "se": 0.0, "p_value": NAN}, "inconclusive", "no variance"),
        ({"se": NAN, "p_value": NAN, "allowance": 9.0}, "inconclusive", "no standard error"),
        ({"se": NAN, "p_value": NAN, "empty": True}, "inconclusive", "no respondents"),
        ({"tolerance": 9, "empty": True}, "inconclusive", "no respondents"),
        ({"tolerance": 9, "empty": True, "p_value": 0.05}, "inconclusive", "no respondents"),
        ({"empty": True, **BIASED}, "bias remains", "no respondents"),
        ({"reach": 9.0, "t": -4.0, "allowance": 9.0, **BIASED}, "inconclusive", "missing values"),
        ({"cautious_t": 1.9, **BIASED}, "inconclusive", "unconfirmed"),
        ({"cautious_t": 2.0, **BIASED}, "bias remains", ""),
        ({"cautious_t": 1.9, "tolerance": 9, **BIASED}, "negligible", ""),
        ({"cautious_t": 1.9, "allowance": 9.0, **BIASED}, "inconclusive", "missing values"),
    ],
)
def test_a_difference(row, verdict, reason):
    assert judged(**row) == (verdict, reason)


@pytest.mark.parametrize(
    ("row", "room", "verdict_beyond"),
    [
        ({"tolerance": 4.0, "reach": 3.0}, 1.0, "inconclusive"),
        ({"tolerance": 8.0, "reach": 7.0, **BIASED}, 1.0, "bias remains"),
        ({"tolerance": 4.0, "reach": 7.0, **BIASED}, 3.0, "bias remains"),
        ({"tolerance": 2.0, "reach": 7.0, **BIASED}, 2.0, "bias remains"),
        ({"tolerance": 2.0, "reach": 3.0}, 2.0, "inconclusive"),
        ({"tolerance": 4.0, "reach": 0.0, "bias": 0.0, "t": 4.0, "p_value": 0.001}, 4.0, "inconclusive"),
    ],
)
def test_missing_values_count_once_they_could_move_the_bias_further_than_the_verdict_allows(row, room, verdict_beyond):
    assert judged(allowance=room, **row) == (judged(**row)[0], "")
    assert judged(allowance=room + 0.01, **row) == (verdict_beyond, "missing values")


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
    assert judged(alternative, bias=-3.0 * sign, p_value=0.3)[1] == ""


def test_the_shares_known_can_be_kept_out_of_a_row_s_notes():
    both = Family.stack([family(allowance=9.0), family(allowance=9.0, empty=True)])
    both.notes.add(True, "few cases")
    partly, empty = judge(both, SimpleNamespace(alpha=0.05, adjust="holm", alternative="two-sided"))["note"]
    assert "40%" in phrases(partly)[1] and phrases(empty) == ["few cases"]
    assert phrases(partly, with_shares=False) == ["few cases", Reason.MISSING_VALUES.meaning.row_note]


def test_only_an_unconfirmed_row_is_told_why_its_second_look_failed():
    criteria = SimpleNamespace(alpha=0.05, adjust="holm", alternative="two-sided")

    def notes(**row):
        return phrases(judge(family(**BIASED, **row), criteria)["note"][0])

    (few_cases,), (missing_values,) = notes(cautious_t=1.0), notes(cautious_t=1.0, moved=True)
    assert few_cases == Reason.UNCONFIRMED.meaning.row_note != missing_values
    assert notes(cautious_t=4.0, moved=True) == []


def test_a_row_without_a_second_look_is_not_doubted_for_another_row_s():
    """By Holm's method the first row is significant only as long as the second is."""
    both = Family.stack([family(bias=2.0, p_value=0.04), family(cautious_t=0.1, **BIASED)])
    rows = judge(both, SimpleNamespace(alpha=0.05, adjust="holm", alternative="two-sided"))
    assert list(rows["verdict"]) == ["bias remains", "inconclusive"]


def test_every_reason_that_a_conclusion_lists_has_its_sentences():
    assert all(reason.meaning.sentence for reason in (*FOUND, *UNTESTED))
    assert all(reason.meaning.sentence_in_domains for reason in FOUND)


@pytest.mark.parametrize("n_stages", [0, 1, 3])
@pytest.mark.parametrize("asked", [["quantile", MEANS], [MEANS, "gini", "quantile"], ["gini", "quantile"]])
def test_the_further_families_share_half_of_alpha(asked, n_stages):
    places = [False] + [True] * n_stages
    shares = {
        (name, at): 1 / p_multiplier(name, asked, n_stages=n_stages, at_stage=at_stage)
        for name in asked
        for at, at_stage in enumerate(places)
    }
    assert shares.pop((MEANS if MEANS in asked else asked[0], 0)) == 1
    assert sum(shares.values()) == pytest.approx(0.5)
    assert p_multiplier(asked[0], asked, n_stages=n_stages, at_stage=True, method="none") == 1
    assert p_multiplier(DISTRIBUTIONS) == p_multiplier(JOINT) == 5


def test_a_multiplied_p_value_stays_a_probability():
    adjusted = adjust_family(np.array([0.01, 0.4]), np.array([True, False]), "bonferroni", 2)
    assert adjusted == pytest.approx([0.02, 1])
