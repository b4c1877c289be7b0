"""The first page's figures agree with the full tables and with the data."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.bias.differences import Digits
from nrbias.report.document import Picture, Table

from support.households import SETS, households, one_stage, panel, staged
from support.reading import Reading
from support.towns import TOWNS, analysis_of, people

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_largest_differences_are_the_tests_own_before_and_after():
    analysis = analysis_of(households(4000), {"sexes": SETS["sexes"]}, ["sex", "home"])
    tests = analysis.tables["bias_tests"].query("variable == 'home'").set_index("weight_set")
    report = Reading(analysis)
    table = report.table("Largest differences")
    assert table["Verdict"].to_dict() == {"home": "Bias remains"}  # sex's differences are too small to print
    expected = [tests.loc["sexes", "estimate_sample"], *tests.loc[["unadjusted", "sexes"], "bias"]]
    assert list(table.loc["home"])[:3] == pytest.approx(expected)
    assert analysis.tables["bias_tests"].query("variable == 'sex'")["bias"].abs().max() < 0.0005
    assert list(report.table("Auxiliary variables")["Verdict after"]) == ["Used in weighting", "Bias remains"]
    assert "two variables compared with the full sample, one shows bias;" in report.answer.text


def test_the_key_outcome_is_under_the_best_set_and_its_range_holds_the_true_bias():
    frame = households(hidden=0.4)
    analysis = analysis_of(frame, SETS, ["home", "sex"], {"evidence": {"assumed_difference": 0.4}})
    report, evidence = Reading(analysis), analysis.tables["evidence"].set_index("weight_set").loc["sizes"]
    row = report.table("Key outcomes").loc["income"]
    assert list(row)[:3] == pytest.approx(list(evidence[["estimate", "se", "traced_bias"]]))
    lower, upper = map(float, row["Plausible range of bias"].split(" to "))
    assert (lower, upper) == pytest.approx((evidence["bias_lower"], evidence["bias_upper"]), abs=0.5)
    assert lower < row["Estimate"] - np.average(frame["true_income"], weights=frame["w"]) < upper
    assert report.text("Summary").count("0.4 standard deviations") == 1


def test_labels_stand_only_in_tables_and_the_figure():
    labels = {"home": "Q7: is home worth much", "income": "Q9 what was earned", "sex": "Q1, sex"}
    sample = nb.Sample(households(3000, hidden=1), status="responded", weight="w", labels=labels)
    truth = pd.DataFrame({"variable": ["income"], "estimate": [900.0]})
    result = nb.bias_test(sample, {"sexes": SETS["sexes"]}, ["home", "sex"], outcomes="income")
    report = Reading(nb.analyze(result, benchmarks={"data": truth}))
    assert not re.search(r"Q\d", " ".join(map(report.text, ("Summary", "Conclusions", "Recommendations"))))
    assert labels["home"] in report.table("Largest differences").index


def test_a_suppressed_level_gives_way_to_one_that_can_be_shown():
    frame = people({"cape": (400, 100), "dale": (150, 350), "east": (250, 250), "isle": (2, 60), "moor": (30, 30)})
    analysis = analysis_of(frame, None, ["town"])
    assert list(Reading(analysis, min_cell=0).table("Largest differences").index) == ["town: cape"]
    frame = people({"cape": (300, 300), "dale": (300, 300), "isle": (2, 120), "moor": (30, 30)})
    analysis = analysis_of(frame, None, ["town"])
    assert list(Reading(analysis, min_cell=0).table("Largest differences").index) == ["town: isle"]
    shown = Reading(analysis).printed("Largest differences")
    assert shown.index[0] in ("town: cape", "town: dale") and "‡" not in set(shown.iloc[0])


def test_a_bias_that_only_suppressed_rows_show_is_told_under_its_variable():
    frame = people({"cape": (3000, 3000), "dale": (3000, 3000), "isle": (2, 90), "moor": (30, 30)})
    report = Reading(analysis_of(frame, None, ["town"]))
    assert report.printed("Largest differences").loc["town"].tolist() == ["‡", "‡", "Bias remains"]
    assert "shows bias" in report.answer.text


@pytest.mark.parametrize(
    ("level", "sizes", "estimate", "difference", "expected"),
    [
        ("", (1912, 430), 33_912, 1912, ("33,900", "+1,900")),
        ("", (0.0, 0.027), 1.6031, 0.0002, ("1.603", "0.000")),
        ("yes", (0.034, 0.008), 0.8404, 0.034, ("84.0%", "+3.4 points")),
        ("yes", (0.0004, 0.0002), 0.0012, -0.0004, ("0.12%", "-0.04 points")),
    ],
)
def test_a_figure_has_the_digits_that_it_deserves(level, sizes, estimate, difference, expected):
    digits = Digits.of(SimpleNamespace(level=level), *sizes)
    assert (digits.estimate(estimate), digits.difference(difference)) == expected


def rates_of(status, **options):
    frame = pd.DataFrame({"status": status, "x": np.arange(len(status)) % 7.0})
    sample = nb.Sample(frame, status="status", respondent="R", nonrespondent="N", ineligible="I", unknown="U")
    return Reading(nb.analyze(nb.bias_test(sample, None, ["x"]), response_rates=options))


def test_the_response_rate_counts_a_share_of_the_unknown_cases():
    summary = rates_of(["R"] * 600 + ["N"] * 200 + ["I"] * 200 + ["U"] * 100).text("Summary")
    assert "Of 900 cases not known to be ineligible, 600" in summary and f"{600 / 880:.1%}, below the 80%" in summary


def test_the_threshold_is_held_against_the_rate_over_all_waves():
    status = ["R"] * 900 + ["N"] * 100
    assert "90.0%, not below the 80%" in rates_of(status).text("Summary")
    assert "45.0%, below the 80%" in rates_of(status, earlier_stages={"first": 0.5}).text("Summary")


def test_the_first_page_s_figure_has_each_variable_before_and_after():
    sets = {"both": nb.Calibrate("rooms + home")}
    report = Reading(analysis_of(households(), sets, ["home", "rooms", "sex"], {}))
    (picture,) = [block for block in report.parts["Summary"] if isinstance(block, Picture)]
    sample = nb.Sample(households(), status="responded", weight="w")
    tests = nb.bias_test(sample, sets, ["rooms"]).table["standardized_bias"]
    assert f"rooms: {tests[0]:+.2f} before and {tests[1]:+.2f} after" in picture.alt and "sex" in picture.alt


def test_nces_s_table_and_summary_against_weighted_means():
    frame = people(TOWNS)
    report = Reading(analysis_of(frame, {"sexes": SETS["sexes"]}), table_style="nces")
    yes = frame["responded"] == 1
    final = (
        frame["w"]
        * yes
        * frame.groupby("sex")["w"].transform("sum")
        / (frame["w"] * yes).groupby(frame["sex"]).transform("sum")
    )
    values = pd.get_dummies(frame["town"], dtype=float).assign(home=frame["home"])
    full, before, others, after = (
        values.T @ w / w.sum() for w in (frame["w"], frame["w"] * yes, frame["w"] * ~yes, final)
    )
    table = report.table("sexes before and after").loc[full.index]
    expected = {"Full sample": full, "Respondents": before, "Nonrespondents": others, "Respondents after": after}
    expected |= {"Relative bias before": before / full - 1, "Relative bias after": after / full - 1}
    for column, figures in expected.items():
        assert list(table[column]) == pytest.approx(list(figures))
    assert table.loc["cape", "Bias before"] == pytest.approx(100 * (before - full)["cape"])
    assert tuple(table.loc["cape", ["Respondents (n)", "Nonrespondents (n)"]]) == TOWNS["cape"]
    summary = report.table("Summary of bias").loc["After: sexes"]
    assert summary["Median absolute relative bias"] == pytest.approx((after / full - 1).abs().median())
    assert summary["Median effect size"] == pytest.approx(((after - full) ** 2 / full).drop("home").sum() ** 0.5)


def test_the_nces_table_adds_up_when_a_set_adjusts_the_full_sample():
    frame, rng = panel(), np.random.default_rng(4)
    lost = np.where(frame.side == "east", rng.choice(["out", "unknown"], len(frame)), "no")
    frame["code"] = np.where(frame["first"], "yes", lost)
    frame["age"] += 20 * (frame.side == "east")
    codes = {"respondent": "yes", "nonrespondent": "no", "unknown": "unknown", "ineligible": "out"}
    sample = nb.Sample(frame, weight="w", status="code", **codes)
    analysis = nb.analyze(nb.bias_test(sample, {"final": [nb.Eligibility("side")]}, ["age"]))
    row = Reading(analysis, table_style="nces").table("final before and after").loc["age"]
    assert row["Respondents after"] - row["Full sample after"] == pytest.approx(row["Bias after"])
    assert row["Full sample after"] != pytest.approx(row["Full sample"])


def test_a_round_of_totals_or_of_suppressed_figures_leaves_the_others_their_average(tmp_path):
    frame = panel(800)
    rounds = {"a": (frame, "total"), "b": (frame[:500], "mean"), "c": (frame[300:], "mean")}
    rounds["d"] = frame.assign(first=frame.index > 2), "mean"
    for name, (own, statistic) in rounds.items():
        nb.analyze(one_stage(own, {}, ["age"], statistic=statistic), output={"reports": []}).write(tmp_path / name)
    compared = nb.compare_rounds({name: tmp_path / name for name in rounds})
    alone = nb.compare_rounds({name: tmp_path / name for name in "bc"}).summary["mean_abs_standardized_bias"]
    averages = compared.summary.set_index("round")["mean_abs_standardized_bias"]
    assert averages[["b", "c"]].tolist() == alone.tolist() and np.isnan(averages["a"])
    compared.write(tmp_path / "out", reports=["html"])
    page = (tmp_path / "out" / "comparison.html").read_text()
    assert "(1 variable)" in page and f"from {alone[0]:.3f}" not in page
    assert f"{alone[0]:.3f}" in page


def test_the_table_of_stages_says_when_it_counts_substitutes():
    frame = panel(1000).assign(id=np.arange(1000), instead=np.nan)
    spare = frame.index[frame["second"]][:40]
    frame.loc[spare, "instead"] = frame.id[~frame["first"]].to_numpy()[:40]
    for keys in ({}, {"substitute_for": "instead", "id": "id"}):
        stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second")]
        sets = {"model": [nb.Propensity("age", stage="one")]}
        analysis = nb.analyze(nb.bias_test(nb.Sample(frame, weight="w", stages=stages, **keys), sets, ["age"]))
        tables = [block for block in Reading(analysis).document.blocks if isinstance(block, Table)]
        table = next(table for table in tables if table.sheet == "model by stage")
        assert any("counts the substitutes" in note for note in table.notes) == bool(keys)


def test_outcome_models_take_a_later_stages_variables():
    analysis = staged(panel(), {})
    assert analysis.tables["outcome_model"]["r_squared"].iloc[0] == pytest.approx(16 / 17, abs=0.02)
    assert "under 10%" not in Reading(analysis).text("Conclusions")
    assert "under 10%" in Reading(staged(panel(), {}, outcome_model={"formula": "age"})).text("Conclusions")


def with_blanks():
    frame = households(3000)
    return frame.assign(sex=frame["sex"].mask(frame.index % 12 == 0), rooms=frame["rooms"].mask(frame.index % 9 == 0))


def test_a_variable_that_the_answer_counts_as_inconclusive_is_marked_so_in_the_first_table():
    frame = people({"cape": (3000, 1500), "dale": (1500, 3000)})
    frame["town"] = frame["town"].mask(frame.index.isin([3000, 3001]))  # two nonrespondents
    report = Reading(analysis_of(frame, {"model": [nb.Propensity("town")]}, ["town"]))
    worst, shown = report.table("Auxiliary variables").iloc[0, -1], report.table("Largest differences").iloc[0, -1]
    assert (worst, shown) == ("Inconclusive", "Used in weighting [1]")


def test_the_notes_on_each_model_s_missing_values_are_supplementary():
    report = Reading(analysis_of(with_blanks(), None, ["rooms", "sex"], {}))
    in_word = " ".join(map(report._words, report.document.without_supplement()))
    assert "rooms is missing for" in report.text("Appendix") and "rooms is missing for" not in in_word
    assert "missing values have an indicator" in in_word
