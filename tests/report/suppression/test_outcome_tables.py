"""One case's value cannot be had from the tables of traced bias or of a follow-up."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.sections.outline import RESTS_ON

pytestmark = pytest.mark.filterwarnings("ignore")


def survey(n=1800):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": range(n), "state": np.arange(n) % 6, "x": rng.normal(50, 10, n)})
    frame = frame.assign(region=frame["state"] // 3, r=(rng.random(n) < 0.6) & (frame["id"] > 20))
    return frame.assign(truth=frame["x"] + rng.normal(size=n)).astype({"state": str, "region": str})


def analysed(frame, by, **sections):
    sample = nb.Sample(frame.assign(y=frame["truth"].where(frame["r"])), status="r", id="id")
    return nb.analyze(nb.bias_test(sample, None, "x", outcomes="y", by=by), **sections)


def printed(analysis, table, column):
    """The figures that a report may print, by domain."""
    rows = SuppressedTables(analysis.record, RESTS_ON, 10).get(table)
    return rows.set_index(["by", "domain"])[column].dropna()


def test_a_traced_bias_is_withheld_in_a_domain_where_an_auxiliary_number_is():
    """With one auxiliary variable, the traced bias is the bias in it times a slope that the whole sample gives."""
    frame = survey()
    frame.loc[frame["state"] == "0", "x"] = 0.0
    frame.loc[0, "x"] = 777.0
    analysis = analysed(frame, "state")
    traced, tested = (printed(analysis, table, "bias") for table in ("traced_bias", "bias_tests"))
    assert ("state", "0") not in traced and len(traced) > 3
    assert set(traced.index) <= set(tested.index)


@pytest.mark.parametrize(
    ("by", "answers", "least_printed"),
    [(["state"], 1, 1), (["state"], 3, 5), (["region", "state"], 3, 3), (["region", "state"], 12, 9)],
)
def test_a_domain_s_few_follow_up_answers_cannot_be_had_by_subtraction(by, answers, least_printed):
    """The next smallest state is in the other region, and so covers nothing within the small one's."""
    missed = (frame := survey()).query("not r")
    later = missed[missed.groupby("state").cumcount() < missed["state"].map({"0": answers, "4": 20}).fillna(60)]
    given = {"data": later[["id"]].assign(y=later["truth"]), "key": "id", "by": by}
    analysis = analysed(frame, None, follow_up=given)
    for table, column in (("follow_up_differences", "estimate_follow_up"), ("follow_up_bias", "estimate_two_phase")):
        domains = printed(analysis, table, column).index
        sums = np.array([later[name] == domain if name else later["id"] >= 0 for name, domain in domains], dtype=float)
        is_determined = np.linalg.matrix_rank(np.vstack([sums, later["state"] == "0"])) == np.linalg.matrix_rank(sums)
        assert is_determined == (answers >= 10) and len(domains) >= least_printed
