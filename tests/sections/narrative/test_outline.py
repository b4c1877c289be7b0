"""The report's parts, its length, its methods, and the analyst's own text."""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app
from nrbias.record.storage import read_stored
from nrbias.report.document import Bullets, Heading, Paragraph, Picture, Table
from nrbias.report.markdown import from_markdown

from support.households import SETS, households, panel, staged
from support.reading import Reading
from support.towns import TOWNS, analysis_of, people

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def removed():
    return analysis_of(households(), SETS, ["home", "sex"], {"level_of_effort": {"by": "calls"}})


@pytest.fixture(scope="module")
def report(removed):
    return Reading(removed)


def test_the_outline_and_a_first_page_with_two_tables_and_one_figure(report):
    assert list(report.parts) == [
        *("Summary", "The survey and its design", "Dispositions and response rates", "The auxiliary variables"),
        *("Results", "Conclusions", "Recommendations", "References", "Appendix"),
    ]
    assert [type(block) for block in report.parts["Summary"]] == [
        Paragraph,
        Paragraph,
        Table,
        Table,
        Paragraph,
        Picture,
    ]
    (advice,) = [block for block in report.parts["Recommendations"] if isinstance(block, Bullets)]
    assert len(advice.items) <= 5 and "“sizes”" in report.document.plain(advice.items[0])


def test_every_reference_finds_its_table(report):
    assert not any("results.json" in report.text(part) for part in report.parts)


def test_no_sentence_is_said_twice_in_the_short_report(report):
    document = report.document
    paragraphs = [block for block in document.without_supplement() if isinstance(block, Paragraph)]
    sentences = [one for block in paragraphs for one in re.split(r"(?<=\.) ", document.plain(block.text, block.lead))]
    long = [sentence for sentence in sentences if len(sentence) > 40]
    assert len(long) == len(set(long))


@pytest.mark.usefixtures("blank_pictures")
def test_the_word_file_has_no_appendix_table_unless_it_is_asked_for(report, tmp_path):
    from docx import Document

    blocks = report.document.without_supplement()
    appendix = blocks[next(at for at, block in enumerate(blocks) if getattr(block, "appendix", False)) :]
    assert not any(isinstance(block, Table | Picture) for block in appendix)
    assert {"Methods", "Warnings and notes"} <= {block.text for block in appendix if isinstance(block, Heading)}
    analysis_of(people(TOWNS), sections={"output": {"reports": []}}).write(tmp_path)
    counts = []
    for flag in ("--short", "--full-appendix"):
        assert CliRunner().invoke(app, ["report", str(tmp_path), "--format", "docx", flag]).exit_code == 0
        counts.append(len(Document(tmp_path / "report.docx").tables))
    assert counts[0] + 3 < counts[1]


def test_the_methods_are_those_that_the_results_were_computed_by(removed, report):
    stored = {key: value for key, value in removed.record.test.items() if key != "verdict_test"}
    today = report.text("Appendix")
    earlier = Reading(SimpleNamespace(record=replace(removed.record, test=stored))).text("Appendix")
    assert "score test" in today and "Simes" in today
    assert "score test" not in earlier and "Simes" not in earlier and "variance was raised" in earlier


def test_a_supplied_weight_is_described_by_its_own_column_s_label():
    frame = people(TOWNS).rename(columns={"w": "weight"}).assign(final=lambda own: own["weight"] * own["responded"])
    labels = {"weight": "Design weight", "final": "Published weight"}
    sample = nb.Sample(frame, status="responded", weight="weight", labels=labels)
    words = Reading(nb.analyze(nb.bias_test(sample, {"theirs": nb.Supplied("final")}, "home"))).text(
        "The survey and its design"
    )
    assert "Published weight" in words and "Design weight" not in words


def test_each_step_is_described_with_its_stage_and_a_stage_s_note_is_given_once():
    frame = panel(800)
    frame.loc[frame.index[:60], "age"] = np.nan
    steps = [nb.Propensity("age", stage="one"), nb.Propensity("score", stage="two"), nb.Poststratify("side")]
    analysis = staged(frame, {"waves": steps})
    first, second, last = analysis.record.weight_sets["waves"]
    assert first.startswith("at stage “one”") and second.startswith("at stage “two”") and last.startswith("after all")
    assert len(re.findall("waves: (?:Stage one: )?age is missing", Reading(analysis).text("Appendix"))) == 1


def test_the_references_are_the_works_that_the_text_cites(report):
    listed = {re.match(r"(\w+).*?\((\d{4})\)", block.text[0]).groups() for block in report.parts["References"]}
    assert {("Lohr", "2016"), ("Office", "2006"), ("Schouten", "2009"), ("Holm", "1979")} < listed
    assert listed.isdisjoint({("Korinek", "2005"), ("Hansen", "1946"), ("National", "2002")})
    notes = [note for block in report.document.blocks if isinstance(block, Table) for note in block.notes]
    words = " ".join([*(report.text(part) for part in report.parts if part != "References"), *map(str, notes)])
    assert set(re.findall(r"[ (]((?:19|20)\d\d)[);]", words)) == {year for _, year in listed}


@pytest.mark.parametrize(
    ("weights", "options", "author"),
    [
        (nb.KMR("rooms", groups="area"), {}, "Korinek"),
        (None, {"statistic": "quantile", "adjust": "benjamini-hochberg"}, "Woodruff"),
    ],
)
def test_a_method_brings_its_reference_also_to_results_that_were_stored_without_its_field(
    weights, options, author, tmp_path
):
    frame = households(2000).assign(area=lambda rows: rows["rooms"] * 10 + rows.index % 3)
    analysis = analysis_of(frame, weights, ["home"], {"output": {"reports": []}}, **options)
    analysis.write(tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text())
    del stored["arguments"]["scorecard"], stored["arguments"]["bias_tests"]["has_kmr"]
    (tmp_path / "results.json").write_text(json.dumps(stored))
    assert read_stored(tmp_path / "results.json")[1].arguments == analysis.record.arguments
    report = Reading(analysis)
    listed = {re.search(r"\((\d{4})\)", block.text[0])[1] for block in report.parts["References"]}
    words = " ".join(report.text(part) for part in report.parts if part != "References")
    assert author in report.text("References") and set(re.findall(r"[ (]((?:19|20)\d\d)[);]", words)) <= listed


def test_a_suggestion_is_shown_when_it_is_asked_for():
    sections = {"suggest": {"variables": ["rooms", "sex"], "interactions": False}}
    advice = Reading(analysis_of(households(4000), {"sexes": SETS["sexes"]}, ["home"], sections)).text(
        "Recommendations"
    )
    assert "“sexes”: rooms" in advice and "half confirms" in advice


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


@pytest.mark.parametrize(
    "typed",
    [
        r"\(\hat{p}_i - \hat{p}_{j}\)",
        r"\[ \sum_{i} w_i * y_i * 2 \]",
        r"\begin{align} a_{1} &= b \\ c_{2} &= d \end{align}",
        r"\hat{p}_i less \hat{p}_{j}",
    ],
)
def test_a_formula_stays_as_typed(typed):
    (paragraph,) = from_markdown(rf"So {typed} is _small_ \[1\].")
    assert "".join(span.text for span in paragraph.text) == f"So {typed} is small [1]."


def test_a_work_is_not_listed_if_the_sentence_that_cites_it_is_withheld(removed):
    report = Reading(removed, min_cell=100_000)
    assert "Schouten" not in report.text("Results") + report.text("References")
