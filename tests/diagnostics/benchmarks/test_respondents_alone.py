"""Respondents alone, against benchmarks. The population is synthetic, so the truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app

RANDOM = np.random.default_rng(13)
N = 40_000
POPULATION = pd.DataFrame({"school": RANDOM.choice(["low", "high"], N), "sex": RANDOM.choice(["f", "m"], N)})
POPULATION["income"] = RANDOM.normal(50, 10, N) + 12 * (POPULATION["school"] == "high")
POPULATION["trust"] = RANDOM.normal(0, 1, N)
ANSWERED = RANDOM.random(N) < np.where(POPULATION["school"] == "high", 0.6, 0.2)
FILE = POPULATION[ANSWERED].assign(weight=N / ANSWERED.sum())
FILE["final"] = FILE["school"].map(POPULATION["school"].value_counts() / FILE["school"].value_counts())
TOTALS = {name: {name: POPULATION[name].value_counts().to_dict()} for name in ("school", "sex")}
SETS = {f"by {name}": [nb.Rake(name, totals=totals)] for name, totals in TOTALS.items()}
KNOWN = pd.DataFrame(
    [("income", None, POPULATION["income"].mean())]
    + [("school", level, share) for level, share in POPULATION["school"].value_counts(normalize=True).items()],
    columns=["variable", "level", "estimate"],
)
ANALYSIS = """
[sample]
data = "file.csv"
weight = "weight"
[test]
outcomes = ["trust"]
[weights]
final = [{step = "supplied", column = "final", fitted_on = "school"}]
[benchmarks]
data = "known.csv"
[output]
reports = ["xlsx"]
"""


@pytest.fixture
def sample():
    return nb.Sample(FILE, weight="weight")


def command(tmp_path, name, extra="", *arguments):
    FILE.to_csv(tmp_path / "file.csv", index=False)
    KNOWN.to_csv(tmp_path / "known.csv", index=False)
    (tmp_path / "a.toml").write_text(ANALYSIS + extra)
    return CliRunner().invoke(app, [name, str(tmp_path / "a.toml"), *map(str, arguments)])


def test_the_set_that_mends_the_cause_is_best(sample):
    result = nb.benchmark_test(sample, SETS, KNOWN)
    states = {one.name: one.state for one in result.conclusion.sets}
    assert states == {"unadjusted": "bias remains", "by school": "negligible", "by sex": "bias remains"}
    assert (result.conclusion.best, result.conclusion.ranked_on) == ("by school", ("income",))
    first = result.table.iloc[0]
    assert first["difference"] == pytest.approx(FILE["income"].mean() - POPULATION["income"].mean())
    assert first["se"] == pytest.approx(FILE["income"].sem())
    assert nb.check(result, no_bias_remains=True)["passed"].tolist() == [True, False]
    assert "What this cannot show" in repr(result) and "100" not in repr(result).split("\n")[0]


def test_benchmarks_that_were_fitted_on_clear_nothing(sample):
    result = nb.benchmark_test(sample, {"raked": SETS["by school"]}, KNOWN[KNOWN["variable"] == "school"])
    assert (result.conclusion["raked"].state, result.conclusion.best) == ("not tested", None)
    assert not nb.check(result, no_bias_remains=True, all_negligible=True, max_relative_bias=0.5)["passed"].any()


def test_what_the_files_own_weight_was_fitted_on_holds_for_it_too():
    rounded = KNOWN[KNOWN["variable"] == "school"].round(2)
    sets = {"declared": [nb.Supplied("final", fitted_on="school")]}
    result = nb.benchmark_test(nb.Sample(FILE, weight="final"), sets, rounded)
    assert [one.state for one in result.conclusion.sets] == ["not tested"] * 2
    undeclared = nb.benchmark_test(nb.Sample(FILE, weight="final"), None, rounded)
    assert "what final was fitted on" in undeclared.notes[-1] and not result.notes


def test_final_weights_with_replicates_against_a_reference_survey():
    frame, group = FILE.copy(), np.arange(len(FILE)) % 20
    for column in ("weight", "final"):
        for at in range(20):
            frame[f"{column}_{at}"] = frame[column] * (group != at) * 20 / 19
    sample = nb.Sample(frame, weight="weight", replicate_weights=r"weight_\d+", replicate_method="JK1")
    reference = POPULATION.iloc[:5000]
    sets = {"final": [nb.Supplied("final", replicates=r"final_\d+")]}
    row = nb.benchmark_test(sample, sets, nb.Sample(reference), "income").table.iloc[1]
    whole = np.average(frame["income"], weights=frame["final"])
    draws = np.array([np.average(frame["income"], weights=frame[f"final_{at}"]) for at in range(20)])
    assert row["se"] ** 2 == pytest.approx(19 / 20 * ((draws - whole) ** 2).sum() + reference["income"].sem() ** 2)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (nb.Rake("sex"), "Give it the population's `totals`"),
        (nb.Poststratify("sex"), "Give it the population's `totals`"),
        (nb.Propensity("sex"), "needs the nonrespondents"),
        (nb.Supplied("final", replicates="r.*"), "replicate_method"),
    ],
)
def test_steps_that_need_more_are_refused(sample, step, message):
    with pytest.raises(nb.NrbiasError, match=message):
        nb.benchmark_test(sample, [step], KNOWN)


def test_without_benchmarks_nothing_is_concluded(sample):
    result = nb.bias_test(sample, SETS, ["income"])
    assert result.estimates()["estimate"].iloc[0] == pytest.approx(FILE["income"].mean())
    assert "Nothing has been tested" in repr(result)
    for ask in (lambda: result.table, lambda: nb.check(result, no_bias_remains=True), lambda: nb.analyze(result)):
        with pytest.raises(nb.NrbiasError, match="benchmark"):
            ask()


def test_a_result_has_only_the_members_that_apply_to_it(sample):
    weighted, tested = nb.bias_test(sample, SETS, ["income"]), nb.benchmark_test(sample, SETS, KNOWN)
    for name in ("table", "conclusion", "scorecard", "plot", "fitted_on"):
        assert hasattr(tested, name) and not hasattr(weighted, name)
    for name in ("joint_tests", "leave_one_out", "by_step", "distribution_tests"):
        assert not hasattr(tested, name) and name not in dir(weighted)
    assert set(weighted.compare("by school", "unadjusted")["variable"]) == {"income"}


def test_run_check_and_report(tmp_path):
    out = tmp_path / "out"
    assert command(tmp_path, "run", "[item_response]\n", "--out", out).exit_code == 0
    assert set(pd.read_csv(out / "benchmark_tests.csv")["weight_set"]) == {"unadjusted", "final"}
    nb.write_report(out, reports=["html", "xlsx"])
    page = re.sub(r"<style.*?</style>|<[^>]*>", "", (out / "report.html").read_text(), flags=re.S)
    assert "variables that no set uses" in page and "cannot be measured apart from other errors" in page
    assert "response rate was" not in page and "full sample" not in page
    assert command(tmp_path, "check", "[checks]\nno_bias_remains = true").exit_code == 0
    assert command(tmp_path, "check", "[checks.unadjusted]\nno_bias_remains = true").exit_code == 1


@pytest.mark.parametrize("extra", ["[checks]\nmin_response_rate = 0.5", "[r_indicator]", "[response_rates]"])
def test_what_needs_nonrespondents_is_refused(tmp_path, extra):
    refused = command(tmp_path, "check", extra)
    assert refused.exit_code == 2 and "espondents alone" in " ".join(refused.output.split())


def test_a_small_level_is_suppressed_everywhere(tmp_path):
    frame = FILE.iloc[:1000].assign(kind=["a"] * 500 + ["b"] * 400 + ["c"] * 93 + ["rare"] * 7)
    known = pd.DataFrame({"variable": "kind", "level": ["a", "b", "c", "rare"], "estimate": [0.4, 0.3, 0.1, 0.2]})
    result = nb.benchmark_test(nb.Sample(frame), None, known)
    nb.analyze(result, checks={"max_relative_bias": 0.1}, output={"reports": ["html"]}).write(tmp_path)
    page = re.sub(r"<style.*?</style>|<[^>]*>", " ", (tmp_path / "report.html").read_text(), flags=re.S)
    assert "50.0%" in page
    assert not re.search(r"0\.70?%|9\.30?%|19\.3|0\.965|2\.31", page)
