"""The figures in the sections' tables are the record's, and the body's tables are short."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.report.document import Table

from support.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore")


def cases(n=2500):
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"id": range(n), "w": rng.lognormal(3, 0.5, n), "age": rng.normal(45, 12, n)})
    frame = frame.assign(
        area=rng.choice(["east", "west"], n), county=rng.integers(30, size=n).astype(str), owner=rng.integers(2, size=n)
    )
    frame["first"] = rng.random(n) < expit(1.5 + (frame["age"] - 45) / 15)
    frame["second"] = frame["first"] & (rng.random(n) < expit(0.3 + frame["owner"]))
    frame["true_score"] = np.clip(np.round(frame["age"] / 10 + rng.normal(size=n)), 1, 7)
    return frame.assign(score=frame["true_score"].where(frame["second"]))


def tables(reading):
    return {block.sheet: block for block in reading.document.blocks if isinstance(block, Table)}


@pytest.fixture(scope="module")
def analysis():
    sample = nb.Sample(cases(), weight="w", status="second", id="id", categorical=["area", "county"])
    result = nb.bias_test(
        sample, {"model": nb.Propensity("age")}, ["age", "owner", "county"], outcomes="score", by="area"
    )
    later = cases().query("not second").iloc[::2].assign(score=lambda own: own["true_score"].where(own["id"] % 4 > 0))
    later = later.assign(result=np.where(later["score"].isna(), "no", "yes"))[["id", "score", "result"]]
    codes = {"status": "result", "respondent": "yes", "nonrespondent": "no"}
    return nb.analyze(result, follow_up={"data": later, "key": "id", "by": "area", **codes})


@pytest.fixture(scope="module")
def report(analysis):
    return Reading(analysis)


def test_the_body_has_a_selection_of_a_long_table_and_the_supplement_has_it_whole(analysis, report):
    short, whole = (tables(report)[f"{start}model mean linearization"] for start in ("Selected ", ""))
    tests = analysis.tables["bias_tests"].query("weight_set == 'model'")
    assert whole.supplementary and not short.supplementary
    assert f"{len(short.rows)} of {len(whole.rows)} rows" in report.document.plain(short.notes[0])
    assert whole.name in report.document.plain(short.notes[0])
    verdicts = report.table(short.sheet)["Verdict"]
    assert verdicts.str.startswith("bias remains").sum() == (tests["verdict"] == "bias remains").sum() > 0
    body = [block for block in report.document.without_supplement() if isinstance(block, Table)]
    assert max(len(table.rows) for table in body) <= 16 < len(whole.rows)


def test_the_printed_p_is_the_one_that_the_verdict_rests_on(analysis, report):
    row = analysis.tables["bias_tests"].query("weight_set == 'unadjusted' and variable == 'owner' and by == ''").iloc[0]
    assert report.table("unadjusted mean linearization").loc["owner", "p"] == row["p_adjusted"] != row["p_value"]


def test_the_nces_table_prints_a_number_of_zeros_and_ones_as_a_percentage(analysis):
    table = tables(Reading(analysis, table_style="nces"))["model before and after"]
    rows = {row.group: dict(zip(table.headers, row.cells, strict=True)) for row in table.rows}
    share = np.average(cases()["owner"], weights=cases()["w"])
    assert rows["owner"]["Full sample"].text.endswith("%") and not rows["age"]["Full sample"].text.endswith("%")
    assert rows["owner"]["Full sample"].value == pytest.approx(share)
    assert rows["owner"]["Bias before"].value == pytest.approx(100 * (rows["owner"]["Respondents"].value - share))
    assert table.one_piece


def test_the_weights_percentiles_are_recorded_and_an_extreme_one_is_not_printed(analysis, report):
    weights = analysis.result.weights["model"][cases()["second"]].to_numpy()
    recorded = analysis.tables["weight_distribution"].query("weight_set == 'model'").set_index("percentile")
    ranks = np.ceil(recorded.index / 100 * len(weights)).astype(int)
    assert_allclose(recorded["weight"], np.sort(weights)[np.maximum(ranks, 1) - 1])
    assert recorded.loc[[0, 100], "n_beyond"].tolist() == [1, 1]
    safe, exact = (own.table("Weights").loc["model"] for own in (report, Reading(analysis, min_cell=0)))
    assert (safe["Largest"], safe["Smallest"], exact["Largest"]) == ("‡", "‡", weights.max())
    assert safe["99%"] == pytest.approx(exact["99%"], rel=0.05) and safe["99%"] not in weights
    assert safe["Mean"] == pytest.approx(weights.mean())


def test_the_score_and_the_tipping_point_are_printed(analysis, report):
    assert_allclose(report.table("Scorecard").iloc[1].astype(float), analysis.tables["scorecard"]["score"])
    row = analysis.tables["evidence"].query("weight_set == 'model'").iloc[0]
    printed = report.table("Evidence").loc["score", ["Bias from", "Bias to", "Tipping point"]]
    assert printed.tolist() == row[["bias_lower", "bias_upper", "tipping_point_sd"]].tolist()


def test_a_follow_up_s_worst_cases_are_printed_by_domain(analysis, report):
    printed, rows = report.table("Follow-up bounds"), analysis.tables["follow_up_bias"].query("weight_set == 'model'")
    assert printed.index.tolist() == ["score", "score (area: east)", "score (area: west)"]
    assert_allclose(printed[["Lower bound", "Upper bound"]], rows[["two_phase_lower", "two_phase_upper"]])
    assert_allclose(printed["Upper bound"] - printed["Lower bound"], 6 * printed["No answer"])
    assert not tables(report)["Follow-up bounds"].supplementary


@pytest.mark.parametrize("lost_at_first", [None, 4])
def test_a_stage_s_traced_bias_is_printed_unless_that_stage_lost_only_a_few(lost_at_first):
    frame = cases()
    if lost_at_first:
        frame["first"] = frame.index >= frame.index[~frame["second"]][lost_at_first]
        frame["first"] |= frame["second"]
    stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second")]
    analysis = nb.analyze(nb.bias_test(nb.Sample(frame, weight="w", stages=stages), None, ["age"], outcomes="score"))
    printed = Reading(analysis).table("unadjusted traced bias")["Traced bias"]
    recorded = analysis.tables["traced_bias"].set_index("stage")["bias"]
    assert printed["score"] == recorded[""]
    expected = ["‡", "‡"] if lost_at_first else recorded[["one", "two"]].tolist()
    assert printed[["score, stage “one”", "score, stage “two”"]].tolist() == expected
