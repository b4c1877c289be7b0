"""`nrbias compare`, on synthetic rounds in which it is known what got worse."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import app

from support.paths import STORED_RESULTS

STORED = STORED_RESULTS / "v1" / "results.json"
QUIET = {"enabled": False}
N = 2000


def frame_of(seed, loss=0.0):
    """`loss` is the further share of the young who do not respond."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": random.normal(45, 15, N), "sex": random.choice(["f", "m"], N)})
    frame["kind"] = random.choice(["a", "b", "c"], N)
    return frame.assign(ok=(random.random(N) < 0.7 * (1 - loss * (frame["age"] < 40))) * 1, seen=random.random(N) < 0.9)


def write(folder, sample, variables=("age", "sex", "kind"), name="cells", **report):
    result = nb.bias_test(sample, {name: [nb.Poststratify("sex")]}, list(variables))
    nb.analyze(result, response_model=QUIET, r_indicator=QUIET, report=report, output={"reports": []}).write(folder)
    return folder


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    root = tmp_path_factory.mktemp("rounds")
    frames = {"2021": frame_of(1), "2022": frame_of(2), "2023": frame_of(3, loss=0.5)}
    return {name: write(root / name / "results", nb.Sample(frame, status="ok")) for name, frame in frames.items()}


def page_of(folder):
    return re.sub(r"<style.*?</style>|<[^>]*>", " ", (folder / "comparison.html").read_text(), flags=re.S)


def test_a_change_in_the_rate_has_welchs_test(years):
    rates = nb.compare_rounds(list(years.values())).rates
    row = rates[(rates["round"] == "2022") & (rates["by"] == "")].iloc[0]
    later, earlier = frame_of(2)["ok"], frame_of(1)["ok"]
    assert (row["against"], row["change"]) == ("2021", pytest.approx(later.mean() - earlier.mean()))
    assert row["change_p_value"] == pytest.approx(stats.ttest_ind(later, earlier, equal_var=False).pvalue)


def test_only_the_round_that_got_worse_fails(years):
    rounds = nb.compare_rounds(years, max_rate_drop=0.05, max_bias_growth=0.08, max_mean_bias_growth=0.04)
    assert rounds.checks.groupby("round")["passed"].sum().to_dict() == {"2022": 3, "2023": 0}
    changed = rounds.bias[rounds.bias["change_p_adjusted"] < 0.05]
    assert set(zip(changed["round"], changed["variable"], strict=True)) == {("2023", "age")}
    sizes = []
    for frame in (frame_of(2), frame_of(3, loss=0.5)):
        sizes.append(abs(frame.loc[frame["ok"] == 1, "age"].mean() - frame["age"].mean()) / frame["age"].std(ddof=0))
    assert changed["growth"].iloc[0] == pytest.approx(sizes[1] - sizes[0])


def test_which_rounds_are_held_against_which(years):
    mended = {name: years[name] for name in ("2021", "2023", "2022")}
    assert not nb.compare_rounds(mended, max_rate_drop=0.05).passed
    assert nb.compare_rounds(mended, max_rate_drop=0.05, last_only=True).passed
    assert set(nb.compare_rounds(years, baseline="2021", max_rate_drop=0.05).checks["against"]) == {"2021"}


def test_overlapping_rounds_get_no_test(years):
    rounds = nb.compare_rounds(years, independent=False)
    assert rounds.bias["change"].notna().any()
    assert rounds.bias["change_se"].isna().all() and rounds.rates["change_p_value"].isna().all()
    assert "significantly" not in repr(rounds)


def test_one_file_is_not_independent_of_itself(tmp_path):
    frame_of(1).to_csv(tmp_path / "panel.csv")
    for wave in ("ok", "seen"):
        text = f'[sample]\ndata = "panel.csv"\nstatus = "{wave}"\n[test]\nvariables = "age"\n[output]\nreports = []'
        (tmp_path / "a.toml").write_text(text)
        nb.run_analysis(tmp_path / "a.toml", diagnostics=False).write(tmp_path / wave)
    rounds = nb.compare_rounds([tmp_path / "seen", tmp_path / "ok"])
    assert rounds.rates["change_se"].isna().all() and "same cases" in rounds.notes[0]


def test_what_differs_is_said_and_an_empty_comparison_fails(years, tmp_path):
    other = write(tmp_path, nb.Sample(frame_of(4).replace("c", "d"), status="ok"), ["sex", "kind"], "renamed")
    rounds = nb.compare_rounds({"old": years["2021"], "new": other}, max_bias_growth=0.9)
    notes = " ".join(rounds.notes)
    for said in ("“new” has no test of age", "“new” lacks kind=c", "“old” lacks kind=d", "sets: “renamed”"):
        assert said in notes
    assert not rounds.passed


@pytest.mark.usefixtures("blank_pictures")
def test_each_round_keeps_its_own_suppression(years, tmp_path):
    frame = frame_of(5)
    frame["kind"] = frame["kind"].mask(frame.index < 60, "rare")
    frame["ok"] = frame["ok"].mask(frame.index < 60, (frame.index < 14) * 1)
    strict = write(tmp_path / "strict", nb.Sample(frame, status="ok"), min_cell=20)
    rounds = nb.compare_rounds({"one": years["2021"], "two": strict})
    rounds.write(tmp_path / "own", reports="html")
    rounds.write(tmp_path / "open", reports="html", min_cell=5)
    assert "23.3%" in page_of(tmp_path / "open") and "23.3%" not in page_of(tmp_path / "own")


def test_stages_have_their_own_rows(tmp_path):
    for name, loss in (("first", 0), ("second", 0.5)):
        stages = [nb.Stage("contact", status="seen"), nb.Stage("interview", status="ok")]
        frame = frame_of(len(name), loss)
        write(tmp_path / name, nb.Sample(frame.assign(ok=frame["ok"] * frame["seen"]), stages=stages))
    rounds = nb.compare_rounds([tmp_path / "first", tmp_path / "second"], max_rate_drop=0.05)
    assert rounds.checks.set_index("stage")["passed"].to_dict() == {"": False, "contact": True, "interview": False}
    assert set(rounds.bias["stage"]) == {"", "contact", "interview"}


def test_the_command_with_format_version_1(years, tmp_path):
    def compare(*arguments):
        return CliRunner().invoke(app, ["compare", *map(str, arguments), "--out", str(tmp_path), "--format", "xlsx"])

    old = compare(STORED, years["2021"], "--name", "then", "--name", "now")
    assert old.exit_code == 0 and "format version 1: “then”" in old.output
    assert compare(*years.values(), "--max-rate-drop", 0.05, "--junit", tmp_path / "qa.xml").exit_code == 1
    assert 'failures="1"' in (tmp_path / "qa.xml").read_text()
    for bad in ([STORED], [STORED, STORED], [*years.values(), "--name", "x"], [*years.values(), "--max-rate-drop", 3]):
        assert compare(*bad).exit_code == 2


def test_a_bias_that_missing_values_now_hide_fails(years, tmp_path):
    frame = frame_of(3, loss=0.5)
    frame["age"] = frame["age"].where((frame["ok"] == 1) | (frame.index % 50 == 0))
    later = write(tmp_path / "2023", nb.Sample(frame, status="ok"))
    rounds = nb.compare_rounds([years["2022"], later], max_bias_growth=0.08, max_mean_bias_growth=0.04)
    assert not rounds.checks["passed"].any()
    assert all("no value of age" in text for text in (*rounds.checks["detail"], " ".join(rounds.notes)))


@pytest.mark.parametrize(("later", "answer"), [("2022", "No overall bias grew"), ("2023", "under two weight sets")])
def test_the_answer_is_short_and_each_weight_set_has_a_line(years, later, answer):
    printed = " ".join(str(nb.compare_rounds({name: years[name] for name in ("2021", later)})).split())
    assert answer in printed and "- cells: The average bias went from" in printed
