import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.kmr.respondents import select_rows
from nrbias.sample.columns import Columns

from support.kmr import COUNTS, fit, full_sample, respondents

FRAME = respondents()
TABLE = FRAME.groupby("state", as_index=False)[["interview", "typea"]].first()
FIRST = FRAME["state"] == 1


@pytest.mark.parametrize("function", [fit, lambda frame, **options: nb.Sample.from_counts(frame, **COUNTS | options)])
@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.assign(typea=FRAME["typea"].mask(FRAME.index == 0, 1)), {}, r"'typea' varies within 1 group \(state=1"),
        (FRAME.assign(typea=FRAME["typea"].mask(FIRST, -9)), {}, r"negative within 1 group \(state=1"),
        (FRAME.assign(typea=FRAME["typea"].mask(FIRST)), {}, r"missing or infinite within 1 group"),
        (FRAME.assign(typea=0.25), {}, "not a whole number within 30 groups"),
        (FRAME.assign(interview=FRAME["interview"] - 2 * FIRST), {}, r"more rows than .*state=1\): 2 too many"),
        (FRAME.assign(state=FRAME["state"].mask(FRAME.index < 2)), {}, "missing in 2 rows"),
        (FRAME[~FIRST], {"counts": TABLE}, r"1 group with no respondents in the data \(state=1"),
        (FRAME, {"counts": TABLE[1:]}, r"no row for 1 group \(state=1"),
        (FRAME, {"counts": pd.concat([TABLE, TABLE[:1]])}, r"several rows for 1 group \(state=1"),
        (FRAME, {"groups": "stat"}, "Did you mean 'state'"),
        (FRAME[:0], {}, "no rows"),
    ],
)
def test_bad_counts(function, frame, options, message):
    with pytest.raises(nb.NrbiasError, match=message):
        function(frame, **options)


def test_what_dropped_rows_do_to_the_counts():
    kept = FRAME[FRAME["y"] > 8000]
    left = kept.groupby("state")["y"].transform("size")
    excluded, unchanged = fit(FRAME, where="y > 8000"), fit(FRAME, where=FRAME["y"] > 8000, dropped="nonrespondents")
    assert_allclose(excluded.params, fit(kept.assign(interview=left)).params)
    assert f"drops {len(FRAME) - len(kept):,} rows" in excluded.warnings[0]
    assert "taken off their groups' interviews" in excluded.warnings[0]
    assert_allclose(unchanged.params, fit(kept).params)
    assert "count as nonrespondents" in unchanged.warnings[0]
    assert f"no row for {len(FRAME) - len(kept):,} interviews" in fit(kept).warnings[0]
    rates = fit(FRAME, where="y > 8000", dropped="proportional").group_fit["response_rate"]
    assert_allclose(rates, TABLE["interview"] / (TABLE["interview"] + TABLE["typea"]))


def test_a_filter_can_drop_whole_groups_with_their_bad_counts():
    result = fit(FRAME.assign(typea=FRAME["typea"].mask(FIRST, -9)), where="state > 1")
    assert_allclose(result.params, fit(FRAME[~FIRST]).params)
    assert "1 whole group" in result.notes[0]


SMALL = Columns(pd.DataFrame({"y": [0, 5, np.nan, 9], "a b": ["x&y", "v", "v", None], "ok": [True, False, True, True]}))


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("y > 0", [1, 3]),
        ("y != 5", [0, 3]),
        ("!(y > 0)", [0]),
        ("y>1 & y<9 | `a b`=='x&y'", [0, 1]),
        ("y > 6 or `a b` == 'v'", [1, 2, 3]),
        ("!missing(y) & ok", [0, 3]),
        ("y in [0, 9]", [0, 3]),
        ("2 <= _n <= 3", [1, 2]),
        ("-y^2 ~= -25", [0, 3]),
    ],
)
def test_row_filter(condition, rows):
    assert np.flatnonzero(select_rows(SMALL, condition)).tolist() == rows


@pytest.mark.parametrize(
    "condition", ["print(y)", "y.sum() > 0", "[a for a in y]", "y = 1", "y > 'a'", "`a b` * 9", "", "y > 99", [1, 0]]
)
def test_a_filter_that_is_not_a_plain_condition_is_refused(condition):
    with pytest.raises(nb.NrbiasError, match=r"row filter|`where`"):
        select_rows(SMALL, condition)


@pytest.mark.parametrize("debias", [False, True])
def test_a_sample_from_counts_tests_like_the_real_full_sample(debias):
    built = nb.Sample.from_counts(FRAME.assign(tall=FRAME["age"] > 40, name="n" + FRAME["psu"].astype(str)), **COUNTS)
    assert built.frame.loc[~built.respondent, ["y", "tall", "name"]].isna().all(axis=None)
    real = nb.Sample(full_sample(), status="responded", strata="state")
    steps = {"kmr": [nb.KMR("log(y)", "state", debias=debias)]}
    ours, theirs = (nb.bias_test(sample, steps, ["coast"]) for sample in (built, real))
    assert_allclose(ours.table[["bias", "se", "df"]], theirs.table[["bias", "se", "df"]], rtol=1e-8)
    assert_allclose(ours.weights["kmr"][built.respondent], fit(FRAME, debias=debias).weights, rtol=1e-9)


def test_from_counts_with_a_table_weights_and_crossed_groups():
    frame = FRAME.drop(columns=["interview", "typea"]).assign(year=2004)
    table = TABLE.assign(year=2004, density=TABLE["state"] * 10)
    with pytest.warns(nb.NrbiasWarning, match="varies within groups"):
        sample = nb.Sample.from_counts(frame, **COUNTS | {"groups": ["year", "state"]}, counts=table, weight="w")
    added = sample.frame[~sample.respondent]
    assert added.groupby("state").size().tolist() == TABLE["typea"].tolist()
    assert_allclose(added.groupby("state")["w"].max(), FRAME.groupby("state")["w"].mean())
    assert (sample.frame["density"] == sample.frame["state"] * 10).all()
    assert sample.design.n_strata == 30
