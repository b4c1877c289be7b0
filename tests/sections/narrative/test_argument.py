"""The report's argument: its outline, its one answer, its arithmetic, and the analyst's own text."""

import json
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app
from nrbias.report.document import Heading, Paragraph, Picture, Table

from support.reading import Reading
from support.towns import TOWNS, analysis_of, people


def households(n=20_000, hidden=0.0):
    """Response falls with `rooms`, and with `hidden` times the part of income that no auxiliary variable knows."""
    rng = np.random.default_rng(1)
    rooms, own = rng.integers(2, 7, n), rng.normal(size=n)
    responded = rng.random(n) < 1 / (1 + np.exp(0.4 * (rooms - 4) + hidden * own - 1))
    income = 500 + 40 * rooms + 50 * own
    return pd.DataFrame(
        {
            "responded": responded.astype(int),
            "w": rng.uniform(1, 2, n),
            "rooms": rooms,
            "sex": rng.choice(["f", "m"], n),
            "home": 100 + 20 * rooms + rng.normal(0, 15, n),
            "income": np.where(responded, income, np.nan),
            "true_income": income,
            "calls": np.clip(rooms + rng.integers(-3, 1, n), 1, 4),
        }
    )


SETS = {"sexes": nb.Poststratify("sex"), "sizes": nb.Propensity("rooms")}


@pytest.fixture(scope="module")
def removed():
    return analysis_of(households(), SETS, ["home", "sex"], {"level_of_effort": {"by": "calls"}})


def test_the_outline_and_a_first_page_with_one_answer_and_one_figure(removed):
    report = Reading(removed)
    assert list(report.parts) == [
        *("Summary", "The survey and its design", "Dispositions and response rates", "The auxiliary variables"),
        *("Results", "Conclusions", "Recommendations", "References", "Appendix"),
    ]
    assert [block for block in report.document.blocks if getattr(block, "kind", "") == "answer"] == [report.answer]
    assert [type(block) for block in report.parts["Summary"] if isinstance(block, Table | Picture)] == [Picture]
    assert report.answer.lead == "Bias in the tested variables is within the tolerance after weighting."
    assert "best weight set is “sizes”" in report.answer.text and "nder “sexes”" not in report.answer.text
    assert "estimates shifted for income; the weighting moves them the same way" in report.text("Summary")
    assert "use “sizes”" in report.text("Recommendations")


def test_every_section_opens_with_a_sentence_and_every_reference_finds_its_table(removed):
    report = Reading(removed)
    blocks = report.document.blocks
    for heading, following in pairwise(blocks):
        if isinstance(heading, Heading) and heading.level <= 2 and heading.text != "Warnings and notes":
            assert isinstance(following, Paragraph | Heading), heading.text
    assert not any("results.json" in report.text(part) for part in report.parts)


def test_the_references_are_the_works_that_the_text_cites(removed):
    report = Reading(removed)
    listed = {re.match(r"(\w+).*?\((\d{4})\)", block.text[0]).groups() for block in report.parts["References"]}
    assert {("Lohr", "2016"), ("Office", "2006"), ("Schouten", "2009"), ("Holm", "1979")} < listed
    assert listed.isdisjoint({("Korinek", "2005"), ("Hansen", "1946"), ("National", "2002")})
    words = " ".join(report.text(part) for part in report.parts if part != "References")
    assert set(re.findall(r"[ (]((?:19|20)\d\d)[);]", words)) == {year for _, year in listed}


def test_an_outcome_s_evidence_is_that_of_the_best_set_and_its_range_holds_the_true_bias():
    frame = households(hidden=0.4)
    analysis = analysis_of(frame, SETS, ["home", "sex"], {"evidence": {"assumed_difference": 0.4}})
    row = Reading(analysis).table("Evidence").loc["income"]
    estimates = analysis.tables["estimates"].query("statistic == 'mean'").set_index("weight_set")
    assert (row["Estimate"], row["SE"]) == pytest.approx(tuple(estimates.loc["sizes", ["estimate", "se"]]))
    assert row["Moved by weighting"] == pytest.approx(row["Estimate"] - estimates.loc["unadjusted", "estimate"])
    bias = row["Estimate"] - np.average(frame["true_income"], weights=frame["w"])
    assert row["Bias from"] < bias < -5 * row["SE"] and bias < row["Bias to"]
    assert analysis.tables["bias_range"]["estimate"].to_numpy() == pytest.approx(row["Estimate"])


def test_the_answer_does_not_reassure_against_a_benchmark():
    frame = households(hidden=0.8)
    truth = pd.DataFrame({"variable": ["income"], "level": [""], "estimate": [frame["true_income"].mean()]})
    report = Reading(analysis_of(frame, SETS, ["home", "sex"], {"benchmarks": {"data": truth}}))
    gap = re.search(r"do not settle it: income is ([\d.]+) below its benchmark\.$", report.answer.lead)
    assert float(gap[1]) == pytest.approx(-report.table("Benchmarks").loc["income", "Difference"], abs=0.005)
    assert "The benchmarks show a gap for income" in report.text("Summary")
    assert "Explain the gap from the benchmarks for income" in report.text("Recommendations")


@pytest.mark.parametrize(
    ("n", "weights", "variables", "lead", "advice"),
    [
        (3000, None, ["home"], "The respondents give biased estimates.", "Adjust the weights for nonresponse"),
        (3000, SETS["sexes"], ["home"], "Bias remains after weighting.", "nrbias suggest"),
        (150, SETS["sizes"], ["sex"], "The tests cannot rule out bias.", "Do not describe sex as free of bias"),
        (
            9000,
            SETS["sizes"],
            ["rooms"],
            "The weights balance the variables",
            "Test a variable that the weights do not",
        ),
        (3000, SETS["sexes"], ["sex"], "The bias could not be tested.", "Test a variable that the weights do not"),
    ],
)
def test_the_answer_and_the_recommendations_follow_from_the_result(n, weights, variables, lead, advice):
    report = Reading(analysis_of(households(n), weights, variables))
    assert report.answer.lead.startswith(lead) and advice in report.text("Recommendations")


def test_with_no_best_set_the_report_follows_the_highest_ranked_and_not_the_last():
    sets = {"a": SETS["sizes"], "b": SETS["sizes"], "sexes": SETS["sexes"]}
    answer = Reading(analysis_of(households(3000), sets, ["home"])).answer.text
    assert answer.startswith("Under “a”") and "No weight set is named best" in answer


def test_full_response_has_an_answer_and_no_advice_on_weights():
    report = Reading(
        analysis_of(households(300).assign(responded=1, income=lambda frame: frame["true_income"]), None, ["home"])
    )
    assert report.answer.lead == "There was no unit nonresponse." and "weights" not in report.text("Recommendations")
    assert "could be" not in report.text("Summary")


def test_a_suggestion_is_shown_when_it_is_asked_for():
    sections = {"suggest": {"variables": ["rooms", "sex"], "interactions": False}}
    advice = Reading(analysis_of(households(4000), {"sexes": SETS["sexes"]}, ["home"], sections)).text(
        "Recommendations"
    )
    assert "Try adding rooms to “sexes”" in advice and "confirms the bias" in advice


def rates_of(status, **options):
    frame = pd.DataFrame({"status": status, "x": np.arange(len(status)) % 7.0})
    sample = nb.Sample(frame, status="status", respondent="R", nonrespondent="N", ineligible="I", unknown="U")
    return Reading(nb.analyze(nb.bias_test(sample, None, ["x"]), response_rates=options))


def test_the_first_page_s_arithmetic_counts_the_ineligible_and_the_unknown():
    summary = rates_of(["R"] * 600 + ["N"] * 200 + ["I"] * 200 + ["U"] * 100).text("Summary")
    assert "Of 1,100 sampled cases, 200 were ineligible, 100 were of unknown eligibility, 200 others" in summary
    assert "600 ÷ (800 + 0.800 × 100) = 68.2%" in summary


def test_a_wave_s_rate_is_not_held_against_the_threshold_and_equal_rates_are_printed_once():
    report = rates_of(["R"] * 900 + ["N"] * 100 + ["I"] * 50, earlier_stages={"first": 0.5})
    assert "900 ÷ 1,000 = 90.0%" in report.text("Summary")
    assert "50.0% × 90.0% = 45.0%. The overall rate is below the 80%" in report.text("Summary")
    assert list(report.table("Response rates").iloc[0]).count(pytest.approx(0.9)) == 1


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


def test_the_analyst_s_text_opens_its_part_but_follows_the_answer(removed):
    text = {"summary": "Ours comes *first*.", "design": "# Purpose\n\nTo <b>count</b>.", "references": "Doe (1999)."}
    removed = replace(removed.record, text=text)
    report = Reading(type("Stored", (), {"record": removed}))
    assert report.text("Summary").endswith("Ours comes first.") and report.text("References").endswith("Doe (1999).")
    design = report.parts["The survey and its design"]
    assert [block.text for block in design[:3:2]] == ["Purpose", "The sample and its weights"]
    assert "To <b>count</b>." in report.text("The survey and its design")


def test_own_text_is_read_beside_the_analysis_file_kept_in_the_results_and_changed_later(tmp_path):
    people(TOWNS).to_csv(tmp_path / "people.csv", index=False)
    settings = '[sample]\ndata = "people.csv"\nstatus = "responded"\n[test]\nvariables = ["home"]\n'
    settings += '[output]\nreports = []\n[report.text]\ndesign = "design.md"\nresults = "Typed in place."\n'
    (path := tmp_path / "analysis.toml").write_text(settings)
    with pytest.raises(nb.NrbiasError, match=r"\[report.text\] design: there is no file"):
        nb.run_analysis(path)
    (tmp_path / "design.md").write_text("From the Zürich file.", encoding="utf-8")
    nb.run_analysis(path).write(out := tmp_path / "out")
    assert json.loads((out / "results.json").read_bytes())["text"]["design"] == "From the Zürich file."

    def rewritten(*flags):
        result = CliRunner().invoke(app, ["report", str(out), "--format", "xlsx", *flags])
        assert result.exit_code == 0, result.output
        return " ".join(pd.read_excel(out / "tables.xlsx", "Text", header=None, engine="openpyxl")[0].dropna())

    (tmp_path / "design.md").write_text("Rewritten.")
    assert "From the Zürich file." in rewritten()
    assert "Rewritten." in rewritten("--settings", str(path))
    words = rewritten("--text", f"conclusions={tmp_path / 'design.md'}", "--text", "results=")
    assert "Zürich" in words and "Rewritten." in words and "Typed in place" not in words
    with pytest.raises(nb.NrbiasError, match="Did you mean 'design'"):
        nb.write_report(out, text={"desing": "Words."})


def test_a_census_whose_weights_add_to_a_small_relative_bias_is_told_so_on_the_first_page():
    """The state with the large units loses its small ones, so weighting by state raises the large ones most."""
    rng = np.random.default_rng(3)
    state = np.repeat(["rich", "poor"], [1500, 4500])
    spending = rng.lognormal(np.where(state == "rich", 13, 11), 1.5)
    responded = (state == "poor") | (spending > 2e5) | (rng.random(6000) < 0.5)
    frame = pd.DataFrame({"state": state, "spending": spending, "responded": responded * 1, "all": 1.0})
    factor = 1 / frame.groupby("state")["responded"].transform("mean")
    overstated = (spending * responded * factor).sum() / spending.sum() - 1
    sample = nb.Sample(frame, status="responded", fpc="all")
    report = Reading(nb.analyze(nb.bias_test(sample, {"states": nb.Poststratify("state")}, ["spending"])))
    assert re.search(rf"spending is overstated by [\d,]+ \({overstated:.1%}\)", report.answer.text)
    assert "leaves clearly less bias in spending" in report.text("Summary")
    result = nb.bias_test(sample, {"states": nb.Poststratify("state")}, "spending", outcomes="spending")
    report = Reading(nb.analyze(result))
    assert "The weighting adds to the bias" in report.text("Summary")
    assert "Review “states” before using it" in report.text("Recommendations")


def test_the_first_page_s_figure_leads_with_the_variable_that_was_held_out():
    sets = {"both": nb.Calibrate("rooms + home")}
    report = Reading(analysis_of(households(), sets, ["home", "rooms", "sex"], {}))
    (picture,) = [block for block in report.parts["Summary"] if isinstance(block, Picture)]
    assert picture.alt.index("sex") < picture.alt.index("rooms")
