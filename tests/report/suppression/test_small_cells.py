"""Marked values planted in small cells reach none of the three reports, by any table, picture or sentence."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.notes import Count, Figure, Levels, Note, Private
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.sections.outline import RESTS_ON

from support.disclosure import assert_withheld
from support.towns import TOWNS, analysis_of, figures, people


@pytest.mark.parametrize("options", [{}, {"statistic": ["total", "mean"], "variance": "grouped-jackknife"}])
def test_a_set_s_own_respondents_count(write, options):
    frame = people(TOWNS | {"isle": (25, 20)})
    isle = frame.index[(frame["town"] == "isle") & (frame["responded"] == 1)]
    frame.loc[isle, "calls"] = 3
    frame.loc[isle[0], ["calls", "home", "income"]] = 1, 9871.0, 7653.0
    weights = {"early": [nb.Cutoff("calls", 2), nb.Poststratify("sex")], "late": nb.Poststratify("sex")}
    analysis = analysis_of(frame, weights, by="town", **options)
    reports = write(analysis)
    isle, partner = (
        f"weight_set == 'early' and statistic == 'mean' and domain == '{town}'" for town in ("isle", "east")
    )
    secrets = [9871.0, 7653.0, "9,871", "7,653"]
    secrets += figures(analysis.tables["estimates"], partner, "estimate")
    secrets += figures(analysis.tables["steps"], f"{partner} and variable == 'home' and step == 2", "bias")
    changes = analysis.tables["comparisons"].query(
        "weight_set == 'late' and baseline == 'early' and statistic == 'mean'"
    )
    secrets += figures(changes, "domain == 'isle' and variable in ('home', 'income')", "difference")
    assert_withheld(reports, secrets)
    (others,) = figures(analysis.tables["estimates"], isle.replace("early", "late"), "estimate")
    assert reports[0].has(others)


def test_two_sets_that_differ_by_a_few_respondents_do_not_give_their_values(write):
    frame = people(TOWNS)
    frame.loc[0, ["calls", "income"]] = 9, 7653.0
    analysis = analysis_of(frame, {"early": nb.Cutoff("calls", 3)}, sections={"level_of_effort": {"by": "calls"}})
    secrets = figures(analysis.tables["estimates"], "weight_set == 'early'", "estimate")
    secrets += figures(analysis.tables["level_of_effort"], "through == '3'", "estimate", "difference")
    reports = write(analysis)
    assert_withheld(reports, secrets)
    assert reports[0].has(figures(analysis.tables["level_of_effort"], "through == '2'", "estimate")[0])


@pytest.mark.parametrize("formula", ["town + home", "town * sex"])
def test_a_small_reference_level_takes_its_coefficients_with_it(write, formula):
    frame = people({"atoll": (18, 16)} | TOWNS)
    frame.loc[frame["town"] == "atoll", "income"] += 20_000
    sections = {"response_model": {"formula": formula}, "report": {"min_cell": 20}}
    analysis = analysis_of(frame, sections=sections)
    assert set(analysis.tables["outcome_model"].query("term == 'town'")["reference_level"]) <= {"atoll", "dale"}
    terms = (
        "term == 'town'"
        if formula == "town + home"
        else "term != 'Intercept' and covariate_level.str.contains('atoll|east')"
    )
    secrets = figures(analysis.tables["outcome_model"], terms, "coefficient")
    assert_withheld(write(analysis), secrets + figures(analysis.tables["response_model"], terms, "odds_ratio"))


def test_a_level_in_which_few_answered_has_no_coefficient(write):
    frame = people(TOWNS)
    frame.loc[frame.index[frame["town"] == "east"][2:], "income"] = np.nan
    analysis = analysis_of(frame)
    assert_withheld(write(analysis), figures(analysis.tables["outcome_model"], "term == 'town'", "coefficient"))


def test_the_rules_the_scorecard_and_the_findings_keep_a_small_cell_s_figures(write):
    frame = people(TOWNS | {"isle": (3, 60)})
    sections = {"checks": {"max_relative_bias": 0.1, "weight_sets": "unadjusted"}}
    analysis = analysis_of(frame, {"sexes": nb.Poststratify("sex")}, sections=sections)
    tests, card = analysis.tables["bias_tests"], analysis.tables["scorecard"]
    secrets = [
        analysis.tables["checks"]["value"][0],
        *card["max_abs_standardized_bias"],
        *card["mean_abs_relative_bias"],
    ]
    secrets += figures(tests, "level in ('isle', 'east')", "estimate_adjusted", "estimate_sample", "bias")
    secrets += figures(analysis.tables["response_rates"], "domain in ('isle', 'east') and rate == 'RR4'", "estimate")
    secrets += figures(analysis.tables["r_indicator"], "level in ('isle', 'east')", "estimate")
    reports = write(analysis)
    assert_withheld(reports, secrets)
    assert not any(map(reports[0].has, figures(tests, "level in ('isle', 'east')", "standardized_bias")))
    assert "Bias remains in" in reports[0].text


def test_a_finding_is_not_sized_if_it_would_give_a_small_cell_away(write):
    analysis = analysis_of(people({"cape": (400, 40), "dale": (35, 90), "isle": (2, 1), "fen": (300, 30)}))
    tests, reports = analysis.tables["bias_tests"], write(analysis)
    assert_withheld(reports, figures(tests, "level == 'dale'", "bias", "relative_bias", "estimate_sample"))
    assert reports[1].row("town: dale") and not reports[0].row("town: dale")


def test_a_factor_is_withheld_if_its_class_is(write):
    analysis = analysis_of(
        people({"cape": (140, 40), "dale": (170, 90), "east": (60, 12), "isle": (3, 9)}),
        {"towns": nb.Poststratify("town")},
    )
    reports = write(analysis)
    assert_withheld(reports, figures(analysis.tables["scorecard"], "weight_set == 'towns'", "min_factor", "max_factor"))
    assert reports[0].has(analysis.tables["scorecard"]["max_factor"][0])


def test_a_sample_with_few_nonrespondents_gives_neither_their_count_nor_their_values(write):
    frame = people({"cape": (311, 2), "dale": (206, 0)})
    frame.loc[frame["responded"] == 0, "home"] = 231.7
    analysis = analysis_of(
        frame,
        {"fitted": nb.Calibrate("home"), "sexes": nb.Poststratify("sex")},
        sections={"checks": {"min_response_rate": 0.5}},
    )
    rate = analysis.tables["checks"]["value"][0]
    secrets = [231.7, "517", "519", "518", rate, f"{rate:.1%}", analysis.tables["bias_tests"]["estimate_sample"][0]]
    secrets += figures(analysis.tables["comparisons"], "variable == 'home' and baseline == 'fitted'", "difference")
    reports = write(analysis)
    assert_withheld(reports, secrets)
    assert reports[0].has(analysis.tables["estimates"]["estimate"][0])


def test_a_flag_that_few_have_in_one_domain(write):
    frame = people(TOWNS)
    frame["flag"] = np.where(frame["town"] == "east", frame.index == 461, frame.index % 2).astype(float)
    analysis = analysis_of(frame, variables=["flag"], by="town")
    reports = write(analysis)
    assert_withheld(reports, figures(analysis.tables["bias_tests"], "domain in ('east', 'cape')", "estimate_adjusted"))
    assert reports[0].has(figures(analysis.tables["bias_tests"], "domain == 'dale'", "estimate_adjusted")[0])


def test_notes_give_no_small_count_no_figure_of_one_and_no_plain_text(write):
    analysis = analysis_of(people(TOWNS | {"isle": (3, 4)}))
    isle = Levels([{"town": "isle"}])
    notes = (
        "Case 4417 has an income of 98,765.",
        Note("in_set", "{name}: {note}", name="unadjusted", note="Case 5772 was dropped."),
        Note("a", "{count} moved, by up to {most}.", count=Count(7, "giraffe"), most=Figure("31.459", 1)),
        Note("b", "It failed. {why}", why=Private("Row 6283 is odd.", "See the log.")),
        Note("c", "{where} has a mean of {mean}.", where=isle, mean=Figure("27.182", 50)),
        Note("d", "{count} stayed, at {mean}.", count=Count(70, "zebra"), mean=Figure("16.180", 70)),
    )
    analysis.record = replace(analysis.record, notes=notes)
    reports = write(analysis)
    assert_withheld(reports, ["4417", "5772", "98,765", "7 giraffes", "31.459", "6283", "27.182"])
    for kept in ("fewer than 10 giraffes", "See the log.", "70 zebras stayed, at 16.180", "leaves out 2 notes"):
        assert kept in reports[0].text


def test_tiny_levels_cover_for_each_other(write):
    analysis = analysis_of(people(TOWNS | {"isle": (6, 5), "reef": (7, 8)}))
    reports, tests = write(analysis), analysis.tables["bias_tests"]
    assert_withheld(reports, figures(tests, "level in ('isle', 'reef')", "estimate_adjusted", "se"))
    assert all(map(reports[0].has, figures(tests, "level in ('cape', 'dale', 'east')", "estimate_adjusted", "se")))
    assert (13, 13) in [row[2:4] for row in reports[0].row("reef or isle")]


def test_tiny_levels_that_are_small_together_need_a_third(write):
    analysis = analysis_of(people(TOWNS | {"isle": (1, 0), "reef": (1, 1)}))
    assert_withheld(write(analysis), figures(analysis.tables["bias_tests"], "level == 'east'", "estimate_adjusted"))


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_a_domain_of_four_missing_values_shares_its_means_with_a_large_one_and_costs_it_no_count(write_safe, statistic):
    frame = people({"cape": (700, 300), "dale": (400, 153), "lost": (3, 1)})
    frame["town"] = frame["town"].replace("lost", None)
    frame.loc[frame.index % 7 == 0, "income"] = np.nan
    weights = {"sexes": nb.Poststratify("sex")}
    safe = write_safe(analysis_of(frame, weights, by="town", statistic=statistic))
    apart, merged = (
        analysis_of(own, weights, by="town", statistic=statistic).tables
        for own in (frame, frame.fillna({"town": "dale"}))
    )
    expected = figures(apart["bias_tests"], "by == '' and level == 'dale'", "estimate_adjusted", "bias", "se")
    expected += figures(apart["response_rates"], "domain == 'dale' and rate == 'RR4'", "estimate", "n_respondents")
    expected += figures(merged["bias_tests"], "domain == 'dale' and level == ''", "estimate_adjusted", "bias")
    expected += figures(merged["estimates"], "domain == 'dale'", "estimate")
    assert [value for value in expected if not safe.has(value)] == []
    assert not any(map(safe.has, figures(apart["estimates"], "domain in ('dale', '(missing)')", "estimate")))


def test_an_outcome_s_few_missing_answers_hide_none_of_its_levels(write_safe):
    frame = people(TOWNS)
    frame["income"] = frame["sex"].where((frame["responded"] == 1) & (frame.index > 3))
    analysis = analysis_of(frame)
    safe = write_safe(analysis)
    assert all(map(safe.has, analysis.tables["estimates"]["estimate"]))


def test_a_table_must_say_what_it_rests_on_and_a_new_column_is_withheld_too():
    record = analysis_of(people(TOWNS | {"isle": (3, 4)}), by="town").record
    tests = record.tables["bias_tests"].assign(largest=9871.0, remark="case 17")
    tables = SuppressedTables(replace(record, tables={"bias_tests": tests, "undeclared": tests}), RESTS_ON, 10)
    passed = tables.get("bias_tests").query("domain.str.contains('isle') or level.str.contains('isle')")
    assert len(passed) and passed["largest"].isna().all() and (passed["remark"] == "").all()
    with pytest.raises(LookupError, match="does not say which cases"):
        tables.get("undeclared")


def test_each_stage_is_suppressed_by_its_own_counts(write, tmp_path):
    frame = people({"cape": (400, 40), "dale": (35, 90), "isle": (12, 1), "fen": (300, 30)})
    frame["screened"] = 1
    frame = pd.concat(
        [frame, frame[frame.index % 9 > 0].assign(screened=0, responded=np.nan, income=np.nan)], ignore_index=True
    )
    frame["language"] = frame["town"].where(frame["screened"] == 1)
    stages = [nb.Stage("screener", status="screened"), nb.Stage("interview", status="responded", variables="language")]
    steps = [nb.Poststratify("sex", stage=stage.name) for stage in stages]
    analysis = nb.analyze(nb.bias_test(nb.Sample(frame, weight="w", stages=stages), steps, ["town"]))
    reports, stored = write(analysis), nb.read_results(tmp_path / "safe" / "results.json")
    tests = stored["stages"]["interview"]["tables"]["bias_tests"]
    sizes = figures(tests, "variable == 'language' and level == 'dale'", "relative_bias")
    secrets = figures(tests, "level in ('isle', 'dale')", "estimate_sample", "bias")  # the first is the screener's too
    rates = analysis.tables["response_rates"].query("by == 'town' and weighting == 'weighted' and rate == 'RR4'")
    secrets += figures(rates, "domain == 'isle' and stage != ''", "estimate")
    assert_withheld(reports, [*secrets, *sizes])
    assert all(map(reports[0].has, figures(tests, "level == 'cape'", "estimate_adjusted")))
    assert stored["stages"]["interview"]["counts"]["respondent"] == 747


def ranges_in_words(report, label):
    """The first page gives a range as text, in which a search for numbers would not find it."""
    return [cell for row in report.row(label) for cell in row if re.search(r"\d to [-+−]?\d", str(cell))]


def test_the_evidence_and_its_sentences_keep_a_rare_answer_to_themselves(write):
    frame = people(TOWNS)
    frame["income"] = frame["sex"].mask(frame.index < 4, "x").where(frame["responded"] == 1)
    frame.loc[frame.index[4:130], "income"] = "y"
    frame.loc[:3, ["w", "calls"]] = 9.0, 3
    truth = pd.DataFrame({"variable": "income", "level": ["x", "y"], "estimate": [0.3, 0.2]})
    sections = {"benchmarks": {"data": truth}, "level_of_effort": {"by": "calls"}}
    analysis = analysis_of(frame, {"towns": nb.Poststratify("town")}, sections=sections)
    rare = "weight_set == 'towns' and level == 'x'"
    secrets = figures(analysis.tables["evidence"], rare, "estimate", "se", "change", "bias_lower", "bias_upper")
    reports = write(analysis)
    assert_withheld(reports, secrets)
    assert not ranges_in_words(reports[0], "income: x")


def test_a_range_from_a_small_follow_up_is_withheld(write):
    later = pd.DataFrame({"income": [901.0, 977.0, 1045.0, 1110.0]})
    analysis = analysis_of(people(TOWNS), {"towns": nb.Poststratify("town")}, sections={"follow_up": {"data": later}})
    ends = figures(analysis.tables["evidence"], "weight_set == 'towns'", "bias_lower", "bias_upper")
    reports = write(analysis)
    assert_withheld(reports, ends)
    assert ranges_in_words(reports[1], "income") and not ranges_in_words(reports[0], "income")
    assert reports[0].has(figures(analysis.tables["evidence"], "weight_set == 'towns'", "change")[0])


def test_nces_s_tables_keep_small_cells(write):
    frame = people(TOWNS | {"isle": (3, 60)})
    frame.loc[frame.index[frame["responded"] == 0][:3], "home"] = np.nan
    analysis = analysis_of(frame, {"sexes": nb.Poststratify("sex")}, sections={"report": {"table_style": "nces"}})
    tests, small = analysis.tables["bias_tests"], "level in ('isle', 'east')"
    secrets = figures(tests, small, "estimate_sample", "estimate_adjusted", "bias", "relative_bias")
    secrets += figures(analysis.tables["respondents"], small, "estimate_nonrespondents")
    secrets += [tests.query("weight_set == 'sexes'")["relative_bias"].abs().mean()]
    assert_withheld(write(analysis), secrets)


@pytest.mark.parametrize("in_stages", [False, True])
def test_the_arithmetic_of_response_does_not_count_a_few_ineligible_cases(write, in_stages):
    status = ["R"] * 713 + ["N"] * 300 + ["I"] * 4
    frame = pd.DataFrame({"status": status, "x": np.arange(1017.0) % 7, "screened": 1})
    codes = {"status": "status", "respondent": "R", "nonrespondent": "N", "ineligible": "I"}
    if in_stages:
        frame = pd.concat([frame, frame.head(200).assign(screened=0, status=None)], ignore_index=True)
        codes = {"stages": [nb.Stage("screener", status="screened"), nb.Stage("interview", **codes)]}
    safe, unsuppressed = write(nb.analyze(nb.bias_test(nb.Sample(frame, **codes), None, ["x"])))
    assert_withheld((safe, unsuppressed), ["1,017"])
    assert not (in_stages and safe.has("1,013"))
