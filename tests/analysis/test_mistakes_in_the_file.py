"""Slips that a newcomer makes in an analysis file, and what a run tells them."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

from nrbias.analysis.api import run_analysis
from nrbias.analysis.load import Loaded
from nrbias.cli import app
from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.sample.sample import Sample

N = 500
ROW, RANDOM = np.arange(N), np.random.default_rng(5)
AREA = RANDOM.normal(90, 20, N).round(1)
RESPONDED = (RANDOM.random(N) < 0.7).astype(int)
HOMES = pd.DataFrame(
    {
        "key": ROW,
        "floor.area": AREA,
        "kind": np.where(ROW % 3, "house", "flat"),
        "built": np.where(ROW % 10 == 0, np.nan, RANDOM.integers(1900, 2020, N)),
        "cost": np.where(RESPONDED, 10 * AREA + RANDOM.normal(0, 90, N), np.nan),
        "r": RESPONDED,
    }
)


@pytest.fixture
def write(tmp_path):
    def written(sample="", rest="", test='variables = ["floor.area", "kind"]', frame=HOMES, data="d.csv", reports="[]"):
        frame.to_csv(tmp_path / "d.csv", index=False)
        text = f'[sample]\ndata = "{data}"\nstatus = "r"\n{sample}\n[test]\n{test}\n{rest}\n'
        (tmp_path / "a.toml").write_text(f"{text}[output]\nreports = {reports}\n")
        return tmp_path / "a.toml"

    return written


def printed(*arguments):
    return " ".join(CliRunner().invoke(app, list(map(str, arguments))).output.split())


def test_text_without_quotes(write):
    for given in ({"sample": 'where = "kind in [house]"'}, {"rest": '[columns]\nkind = "kind != house"'}):
        with pytest.raises(NrbiasError, match="put it in quotes: 'house'"):
            Loaded(write(**given))


def test_a_name_with_a_dot_and_no_quotes(write):
    sample = Loaded(write(f"missing = {{ floor.area = [{AREA[0]}] }}")).sample
    assert sample.frame["floor.area"].isna().sum() == (AREA[0] == AREA).sum()
    rake = '[weights]\nr = [{ step = "rake", by = ["a.b"], totals = { a.b = { flat = 200, house = 400 } } }]'
    with pytest.raises(NrbiasError, match=r'needs quotes: "a\.b"'):
        run_analysis(write(rest=rake, frame=HOMES.assign(**{"a.b": HOMES.kind})), diagnostics=False)


def test_an_analysis_file_given_to_report(write):
    assert "--settings a.toml" in printed("report", write())


def test_a_limit_given_as_a_percentage_still_runs(write):
    output = printed(
        "check",
        write(
            rest="[checks]\nmax_relative_bias = 2\n[checks.unadjusted]\nall_negligible = false\nmax_design_effect = 9"
        ),
    )
    assert "Note: max_relative_bias is a share, so 2 allows a bias of 200%" in output
    assert "2 of 2 rules passed" in output


@pytest.fixture
def spss(tmp_path):
    frame = pd.DataFrame({"heat": np.where(ROW % 25, ROW % 2 + 1, 8), "age": np.where(ROW % 20, 20 + ROW % 60, -2)})
    labels = {"heat": {1: "Gas", 2: "Oil", 8: "No answer"}, "age": {-2: "Refused"}}
    pyreadstat.write_sav(
        frame.assign(r=RESPONDED), str(tmp_path / "d.sav"), variable_value_labels=labels, missing_ranges={"heat": [8]}
    )


@pytest.mark.parametrize(
    ("sample", "expression", "note"),
    [
        ("", "heat == 8 or age > 70", "heat == 8 is never true, and is unknown in 20 rows"),
        ('categorical = ["heat"]', "missing(heat)", None),
        ("", "bands(age, [40])", "For 25 cases, age has what looks like a code for no answer (-2 is 'Refused')"),
        ("", "missing(heat)", None),
        ("", "age if age > 0 else None", None),
    ],
)
def test_expressions_on_codes_for_no_answer(write, spss, sample, expression, note):
    loaded = Loaded(write(sample, f'[columns]\nv = "{expression}"', 'variables = ["v"]', data="d.sav"))
    said = [own for own in loaded.decisions if own.startswith("Column 'v'")]
    assert [note in own for own in said] == ([True] if note else [])


def test_totals_without_a_missing_code_name_a_fix_that_works(write, spss):
    rake = '[weights]\nr = [{ step = "rake", by = ["heat"], totals = { heat = { Gas = 300, Oil = 300 } } }]'
    given = {"rest": rake, "test": 'variables = ["heat"]', "data": "d.sav"}
    with pytest.raises(NrbiasError, match=r"missing = \{ heat = \[8\] \}"):
        run_analysis(write('categorical = ["heat"]', **given), diagnostics=False)
    fixed = run_analysis(write('categorical = ["heat"]\nmissing = { heat = [8] }', **given), diagnostics=False)
    assert (fixed.result.weights["r"] > 0).sum() == RESPONDED.sum()


def test_a_report_s_notes_do_not_give_a_small_count_away(write, tmp_path):
    HOMES.loc[4:, ["key", "floor.area"]].rename(columns={"floor.area": "x"}).to_csv(tmp_path / "j.csv", index=False)
    path = write(rest='[[join]]\ndata = "j.csv"\non = "key"', test='variables = ["kind"]', reports='["html"]')
    analysis = run_analysis(path, diagnostics=False)
    analysis.write(tmp_path / "out")
    assert any("496 cases had a row" in note for note in analysis.warnings)
    assert "some cases had a row here by key, and fewer than 10" in (tmp_path / "out/report.html").read_text("utf-8")


def test_one_outcome_does_not_take_the_others_table_and_notes_name_their_model(write):
    frame = HOMES.assign(garden=HOMES.cost.where(HOMES.kind == "house") / 3 + ROW % 7)
    weights = '[weights]\nall = [{ step = "propensity", formula = "`floor.area` + kind + built" }]'
    test = 'variables = ["floor.area", "kind", "built"]\noutcomes = ["garden", "cost"]'
    analysis = run_analysis(write(rest=weights, test=test, frame=frame))
    assert set(analysis.tables["pattern_mixture"]["variable"]) == {"cost"}
    assert any(note.startswith("garden is left out of the table of pattern mixture") for note in analysis.warnings)
    of_the_set, of_the_models = [note for note in analysis.warnings if "built is missing" in note]
    assert of_the_set.startswith("all: ") and of_the_models.startswith("In the outcome model, response model, ")
    assert "missing for 50 cases" in of_the_models and of_the_models.endswith("Some models have fewer such cases.")
    assert "leave_one_out" in analysis.tables
    assert not any("Each row is of" in note for note in analysis.warnings)


def test_the_terminal_opens_on_a_gap_from_the_benchmarks(write, tmp_path):
    (tmp_path / "b.csv").write_text("variable,level,estimate\ncost,,1200\n")
    path = write(rest='[benchmarks]\ndata = "b.csv"', test='variables = ["kind"]\noutcomes = ["cost"]')
    output = printed("run", path, "--out", tmp_path / "out")
    assert output.startswith("The survey differs from its benchmarks") and "cost (against its benchmark)" in output


def test_weights_declared_again_are_printed_once(tmp_path):
    HOMES[HOMES.r == 1].assign(w=1 + ROW[RESPONDED == 1] % 3).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "b.csv").write_text("variable,level,estimate\ncost,,900\n")
    (tmp_path / "a.toml").write_text(
        '[sample]\ndata = "d.csv"\nweight = "w"\n[test]\noutcomes = ["cost"]\n[benchmarks]\ndata = "b.csv"\n'
        '[weights]\npublished = [{ step = "supplied", column = "w", fitted_on = ["kind"] }]\n'
    )
    summary = repr(run_analysis(tmp_path / "a.toml", diagnostics=False))
    assert "Difference as given" not in summary
    assert "the same estimates as the weights as given" in " ".join(summary.split())


def test_the_first_page_gives_a_range_for_every_outcome(write, tmp_path):
    responded = RANDOM.random(N) < 0.5
    outcomes = {
        name: np.where(responded, 1000 + RANDOM.normal(0, sd, N), np.nan) for name, sd in (("a", 40), ("b", 90))
    }
    test = 'variables = ["kind"]\noutcomes = ["b", "a"]'
    run_analysis(write(test=test, frame=HOMES.assign(r=1 * responded, **outcomes), reports='["html"]')).write(
        tmp_path / "o"
    )
    first_page = (tmp_path / "o/report.html").read_text("utf-8").partition("Nobody knows")[0]
    assert len(re.findall(r">-[\d.]+ to \+[\d.]+<", first_page)) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sample": 'weight = "1/built"'}, r'under \[columns\], new = "1/built"'),
        ({"sample": 'strata = ["kind", "built"]'}, r"text\(kind\) \+ '-' \+ text\(built\)"),
        ({"sample": 'where = "built != NA"'}, r"use missing\(x\)"),
        ({"sample": "id = key"}, "go in quotes"),
        ({"rest": "alpha = .05"}, "a digit before its point"),
        ({"rest": "response_variance = FALSE"}, "lower case"),
        ({"rest": 'by = c("kind")'}, "square brackets"),
        ({"rest": '[[join]]\ndata = "d.csv"\non = ["key", "caseid"]'}, "name it differently"),
    ],
)
def test_habits_from_other_software_get_a_fix(write, given, message):
    with pytest.raises(NrbiasError, match=message):
        Loaded(write(**given))


PANEL = HOMES.assign(r2=RESPONDED * (ROW % 4 > 0), chance=0.5)


def in_stages(write, second, rest=""):
    stages = f'[[stages]]\nname = "one"\nstatus = "r"\n[[stages]]\nname = "two"\nstatus = "r2"\n{second}\n'
    path = write(rest=stages + rest, frame=PANEL)
    path.write_text(path.read_text().replace('status = "r"\n', "", 1))
    return path


def test_a_derived_column_is_known_no_sooner_than_what_it_reads(write):
    rest = '[columns]\nfilled = "coalesce(cost, 900)"\ndear = "filled > 1000"\n[weights]\n'
    rest += 'a = [{ step = "propensity", stage = "STAGE", formula = "dear" }]'
    run_analysis(in_stages(write, 'variables = "cost"', rest.replace("STAGE", "two")), diagnostics=False)
    with pytest.raises(NrbiasError, match="'dear', which is not known until stage 'two'"):
        run_analysis(in_stages(write, 'variables = "cost"', rest.replace("STAGE", "one")), diagnostics=False)


def test_a_stage_s_weight_that_is_a_probability(write):
    with pytest.warns(NrbiasWarning, match="chance is over one, so they look like probabilities"):
        Loaded(in_stages(write, 'weight = "chance"'))


def test_a_reference_survey_is_not_narrowed_by_the_sample_s_condition(write):
    given = {"sample": "where = \"kind == 'flat'\"", "rest": '[benchmarks]\ndata = "d.csv"\nreference = true'}
    assert any("a `where` of its own" in note for note in Loaded(write(**given)).decisions)


def test_a_pattern_that_misses_some_replicates(write):
    replicates = {f"w{wave}_rep{at}": 2.0 * ((ROW + at) % 2) for wave in (1, 2) for at in range(1, 13)}
    frame, design = HOMES.assign(**replicates), 'replicate_method = "brr"\nreplicate_weights = '
    assert not Loaded(write(f'{design}"^w1_rep"', frame=frame)).decisions
    assert "finds 5 columns but not w1_rep3" in Loaded(write(f'{design}"w1_rep[1-12]"', frame=frame)).decisions[0]
    with pytest.warns(NrbiasWarning, match="finds 9 columns but not w1_rep10"):
        Sample(frame, status="r", replicate_method="brr", replicate_weights="w1_rep[1-9]$")
    with pytest.raises(NrbiasError, match="a regular expression: for repwt1 to repwt80"):
        Loaded(write(f'{design}"w1_rep1-w1_rep12"', frame=frame))


def test_text_pasted_from_a_word_processor(write):
    path = write("where = \"kind\\u00a0==\\u00a0'flat'\"")
    path.write_text('version = "1"\n' + path.read_text())
    assert Loaded(path).sample.eligible.sum() == (HOMES["kind"] == "flat").sum()
