"""Dispositions, stages, substitutes, follow-up and trees in a whole run: their figures, and what is withheld."""

import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb
from nrbias.demo.assessment import demo_assessment
from nrbias.demo.project import write_inputs
from nrbias.diagnostics.response.stage_bias import stage_bias
from nrbias.plots.figure import to_png
from nrbias.plots.flow import flow_chart
from nrbias.plots.stages import bias_by_stage
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.sections.outline import RESTS_ON

from support.disclosure import assert_withheld
from support.paths import EXAMPLES
from support.reading import Reading
from support.towns import TOWNS, analysis_of, figures, people

NONE = {"enabled": False}
FEW = dict.fromkeys(("response_model", "r_indicator", "outcome_model", "bias_range", "pattern_mixture"), NONE)
FEW["output"] = {"reports": ["xlsx"]}


def panel(n=3000, seed=0):
    """Response to the first wave depends on `area`, and to the second on `age`, which `area` predicts."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"w": rng.uniform(1, 3, n), "area": rng.choice(["city", "farm"], n)})
    city = frame["area"] == "city"
    first, age = rng.random(n) < np.where(city, 0.5, 0.9), rng.normal(50 - 15 * city, 10)
    second = rng.random(n) < expit(0.8 + (age - 43) / 12)
    return frame.assign(first=first * 1, age=np.where(first, age, np.nan), second=np.where(first, second, np.nan))


def in_waves(frame):
    stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second", variables="age")]
    return nb.Sample(frame, weight="w", stages=stages)


def passed(analysis, table):
    return SuppressedTables(analysis.record, RESTS_ON, 10).get(table)


def test_dispositions_add_up_from_the_file_s_rows_to_the_respondents():
    status = ["R"] * 40 + ["N"] * 20 + ["U"] * 7 + ["I"] * 5 + ["R"] * 4 + ["R"] * 3 + ["R"] * 6 + ["N"] * 2
    frame = pd.DataFrame({"id": range(87), "status": status, "w": 1.0, "far": 0, "for": np.nan})
    frame.loc[72:75, "far"], frame.loc[76:78, "w"], frame.loc[79:, "for"] = 1, 0.0, np.arange(40.0, 48)
    codes = {"respondent": "R", "nonrespondent": "N", "unknown": "U", "ineligible": "I"}
    sample = nb.Sample(frame, weight="w", status="status", id="id", substitute_for="for", where="far == 0", **codes)
    table = nb.dispositions(sample)
    expected = {"listed": 87, "outside": 4, "not_selected": 3, "listed_substitutes": 8, "entered": 72, "ineligible": 5}
    expected |= {"unknown": 7, "nonrespondents": 20, "respondents": 40, "substitutes": 6}
    assert {name: table[f"n_{name}"].item() for name in expected} == expected
    assert to_png(flow_chart(table)).startswith(b"\x89PNG")


@pytest.mark.parametrize(("code", "hidden"), [("U", ["unknown", "nonrespondents"]), ("I", ["ineligible", "entered"])])
def test_a_small_disposition_takes_another_count_with_it(code, hidden):
    frame = people(TOWNS)
    frame["status"] = np.where(frame["responded"], "R", "N")
    frame.loc[[150, 151, 152], "status"] = code
    sample = nb.Sample(frame, status="status", respondent="R", nonrespondent="N", unknown="U", ineligible="I")
    row = passed(nb.analyze(nb.bias_test(sample, None, ["home"]), **FEW), "dispositions").iloc[0]
    assert row[[f"n_{name}" for name in hidden]].isna().all() and row["n_respondents"] == 370
    assert not any(name.startswith("weight_") for name in row.index)


def test_the_bias_that_comes_in_is_under_the_set_s_own_entering_weights():
    frame = panel()
    steps = [nb.Poststratify("area", stage="one"), nb.Propensity("age", stage="two")]
    result = nb.bias_test(in_waves(frame), steps, ["area"])
    rows = stage_bias(result.stages["two"]).query("variable == 'age'").set_index("weight_set")
    came = frame[frame["first"] == 1]
    entering = came["w"] * came["area"].map(frame.groupby("area")["w"].sum() / came.groupby("area")["w"].sum())
    by_hand = np.average(came["age"], weights=entering * came["second"]) - np.average(came["age"], weights=entering)
    assert rows.loc["adjusted", "bias_before"] == pytest.approx(by_hand)
    assert rows.loc["unadjusted", "bias_before"] != pytest.approx(by_hand, rel=0.01)
    alone = nb.bias_test(in_waves(frame), steps[:1], ["area"]).table.query("variable == 'age'").iloc[-1]
    assert rows.loc["adjusted", "se_before"] == pytest.approx(alone["se"])
    assert rows.loc["adjusted", "verdict_before"] == "bias remains" != rows.loc["adjusted", "verdict"]
    drawn = bias_by_stage(rows.assign(stage="two"), ["one", "two"], nb.analyze(result, **FEW).record.labels, True)
    assert to_png(drawn).startswith(b"\x89PNG")


def test_a_later_stage_s_header_says_that_the_earlier_steps_apply():
    steps = [nb.Poststratify("area", stage="one"), nb.Propensity("age", stage="two")]
    result = nb.bias_test(in_waves(panel()), steps, ["area"])
    report, rows = Reading(nb.analyze(result, **FEW)), stage_bias(result.stages["two"]).query("variable == 'age'")
    in_summary = report.table("Largest differences").loc["age (stage: two)", "Difference before weighting"]
    by_stage = report.table("adjusted by stage").loc["age", "two: bias with earlier steps only"]
    assert [in_summary, by_stage] == pytest.approx(rows["bias_before"].tolist())


def test_a_stage_s_small_cell_stays_out_of_the_bias_by_stage_and_the_next_stage_s_rate(write):
    frame = panel()
    frame.loc[frame.index[frame["first"] == 0][:3], "area"] = "isle"
    frame.loc[frame.index[frame["first"] == 1][:90], "area"] = "isle"
    steps = [nb.Poststratify("area", stage="one"), nb.Propensity("age", stage="two")]
    analysis = nb.analyze(nb.bias_test(in_waves(frame), steps, ["area"]), **FEW)
    first, second = (analysis.record.stages[name].tables for name in ("one", "two"))
    secrets = figures(first["stage_bias"], "level == 'isle' and weight_set == 'adjusted'", "bias_before")
    rate = "domain == 'isle' and rate == 'RR4' and weighting == 'weighted'"
    reports = write(analysis)
    assert_withheld(reports, secrets + figures(second["response_rates"], rate, "estimate"))
    assert reports[0].has(figures(second["stage_bias"], "variable == 'age'", "bias_before")[-1])


def test_quantiles_alone_are_shown_by_stage(write_safe):
    sample = in_waves(panel(600).assign(x=np.arange(600.0)))
    result = nb.bias_test(sample, nb.Poststratify("area", stage="one"), ["x"], statistic="quantile", quantiles=[0.5])
    safe = write_safe(nb.analyze(result, **FEW))
    assert "one: bias with no steps" in safe.text and safe.row("median")


@pytest.mark.parametrize(("standard", "flags"), [("omb", [None, None, "yes"]), ("nces", ["no", "yes", None])])
def test_each_threshold_is_held_against_its_own_rate(write_safe, standard, flags):
    frame = pd.DataFrame({"w": 1.0, "x": np.arange(1000.0) % 7, "first": [1] * 900 + [0] * 100, "age": 1.0})
    frame["second"], frame["age"] = [1] * 738 + [0] * 162 + [np.nan] * 100, frame["x"] ** 2
    analysis = nb.analyze(nb.bias_test(in_waves(frame), None, ["x"]), response_rates={"standard": standard}, **FEW)
    safe = write_safe(analysis)
    rows = [next(row for row in safe.row(name) if len(row) > 5) for name in ("one", "two", "All stages")]
    assert [next((cell for cell in row if cell in ("yes", "no")), None) for row in rows] == flags


def with_substitutes(count):
    frame = people(TOWNS).assign(id=range(550), original=np.nan)
    refused = frame[frame["responded"] == 0].head(count)
    others = refused.assign(id=refused["id"] + 1000, original=refused["id"], responded=1, income=500.0, home=987.0)
    frame = pd.concat([frame, others], ignore_index=True)
    sample = nb.Sample(frame, status="responded", weight="w", id="id", substitute_for="original")
    return frame, nb.analyze(nb.bias_test(sample, nb.Poststratify("town"), ["home"]), **FEW)


def test_substitutes_have_both_rates_and_three_comparisons_with_the_original_sample():
    frame, analysis = with_substitutes(40)
    original, answered = frame[frame["original"].isna()], frame[frame["responded"] == 1]
    row = analysis.tables["substitutes"].set_index("weighting").loc["weighted"]
    assert row["estimate"] == pytest.approx(np.average(original["responded"], weights=original["w"]))
    assert row["estimate_with_substitutes"] == pytest.approx(answered["w"].sum() / original["w"].sum())
    groups = original, original[original["responded"] == 1], answered
    means = [np.average(own["home"], weights=own["w"]) for own in groups]
    line = Reading(analysis).table("Substitutes' bias").loc["home"].tolist()
    assert_allclose([line[0], line[1], line[4], line[5]], [*means, means[2] - means[0]])


def test_a_few_substitutes_give_neither_their_rate_nor_their_values(write):
    _, analysis = with_substitutes(2)
    secrets = figures(analysis.tables["substitutes"], "n_substitutes == 2", "estimate_with_substitutes")
    secrets += figures(analysis.tables["bias_tests"], "weight_set == 'with substitutes'", "estimate_adjusted", "bias")
    assert_withheld(write(analysis), secrets)


def test_a_follow_up_s_small_cells_are_withheld(write):
    frame = people(TOWNS)
    frame["flag"] = (frame.index % 3 == 0) * frame["responded"].replace(0, np.nan)
    later = pd.DataFrame({"income": np.linspace(300, 600, 40), "flag": [1.0] + [0.0] * 39})
    sample = nb.Sample(frame, status="responded", weight="w")
    result = nb.bias_test(sample, None, ["home"], outcomes=["income", "flag"])
    analysis = nb.analyze(result, follow_up={"data": later, "selected": 43}, **FEW)
    tables, reports = analysis.tables, write(analysis)
    secrets = figures(tables["follow_up_differences"], "variable == 'flag'", "estimate_follow_up", "difference")
    secrets += figures(tables["follow_up_bias"], "variable == 'flag'", "estimate_two_phase", "bias")
    secrets += figures(tables["follow_up_rates"], "phase != 'first'", "estimate")
    assert_withheld(reports, secrets)
    assert reports[0].has(450.0)


def test_a_follow_up_says_which_stage_s_losses_it_has_none_of():
    frame = panel()
    frame["y"], frame["later"] = frame["age"].where(frame["second"] == 1), frame["age"].where(frame["second"] == 0)
    found = nb.follow_up(nb.bias_test(in_waves(frame), None, ["area"], outcomes="y"), columns={"y": "later"})
    assert [note.parts["stage"] for note in found.notes if note.kind == "follow_up_stage"] == ["one"]


def test_the_teachers_follow_up_is_read_from_its_own_file(shared):
    tables = nb.run_analysis(EXAMPLES / "teachers.toml").tables
    later = pd.read_csv(shared / "data" / "teachers_followup.csv")
    found = tables["follow_up_differences"].set_index("variable")
    assert_allclose(found["estimate_follow_up"], later[found.index].mean())
    assert tables["follow_up_rates"]["n_respondents"].tolist() == [310, 26, 336]


def test_a_small_branch_takes_its_sibling_and_a_set_s_tree_is_its_own(write):
    frame = people({"cape": (300, 3), "dale": (200, 200), "east": (60, 240)})
    sections = FEW | {"response_tree": {"by": "town"}}
    analysis = analysis_of(frame, {"classes": nb.Tree("town")}, sections=sections)
    tree, used = analysis.tables["response_tree"], analysis.tables["weighting_trees"]
    factors = (analysis.result.weights["classes"] / frame["w"])[frame["responded"] == 1]
    assert_allclose(np.sort(1 / used.loc[used["is_leaf"], "response_rate"]), np.unique(factors.round(10)))
    reports = write(analysis)
    assert_withheld(reports, figures(tree, "n_respondents in (300, 60)", "response_rate", "share"))
    assert reports[0].has(figures(tree, "n_respondents == 200", "response_rate")[0])


def test_the_demo_in_stages_finds_the_set_that_is_right_and_names_each_student(tmp_path):
    path = write_inputs(tmp_path, stages=True)
    path.write_text(path.read_text() + "\n[output]\nreports = []\n")
    students = pd.read_csv(tmp_path / "students.csv").sample(frac=1, random_state=0)
    students.to_csv(tmp_path / "students.csv", index=False)
    analysis = nb.run_analysis(path, diagnostics=False)
    analysis.write(tmp_path / "out")
    weights = pd.read_csv(tmp_path / "out" / "weights.csv")
    assert weights[["school", "student"]].to_numpy().tolist() == students[["school", "student"]].to_numpy().tolist()
    errors = weights[["schools_only", "both_stages"]].apply(
        lambda own: np.average(students["score"].fillna(0), weights=own) - demo_assessment().true_score
    )
    assert errors["schools_only"] > 7 and abs(errors["both_stages"]) < 1.5
    assert analysis.result.conclusion.best == "both_stages" and analysis.passed


def test_the_example_with_a_screener_runs(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["stages.py"])
    result = runpy.run_path(str(EXAMPLES / "stages.py"))["result"]
    assert result.conclusion["screener_only"].state == "bias remains" != result.conclusion["both"].state
    assert "With full response" in capsys.readouterr().out


def test_a_follow_up_in_another_file_agrees_with_the_same_in_the_sample_s(tmp_path):
    frame = people(TOWNS).assign(id=range(550))
    chosen = frame[frame["responded"] == 0].iloc[::2]
    later = pd.DataFrame({"id": chosen["id"], "factor": 2.0, "result": np.resize(["done", "done", "no"], len(chosen))})
    later["amount"] = (chosen["home"] * 2).where(later["result"] == "done")
    frame.merge(later, how="left").to_csv(tmp_path / "sample.csv", index=False)
    later.iloc[::-1].to_csv(tmp_path / "later.csv", index=False)
    text = """
        sample = { data = "sample.csv", weight = "w", status = "responded" }
        test = { variables = ["home"], outcomes = ["income"] }
        [follow_up]
        status = "result"
        respondent = "done"
        nonrespondent = "no"
        weight = "factor"
        columns = { income = "amount" }
    """
    found = []
    for ending in ("", 'data = "later.csv"\nkey = "id"'):
        (tmp_path / "analysis.toml").write_text(text + ending)
        found.append(nb.run_analysis(tmp_path / "analysis.toml").tables)
    assert_allclose(*(tables["follow_up_bias"][["bias", "se", "open_lower"]] for tables in found))
    answered = later["amount"].notna()
    by_hand = np.average(later["amount"][answered], weights=chosen["w"][answered])
    assert found[1]["follow_up_differences"]["estimate_follow_up"].item() == pytest.approx(by_hand)


@pytest.mark.parametrize(("n_on_isle", "is_withheld"), [(3, True), (300, False)])
def test_a_stage_s_score_is_withheld_with_a_test_that_it_rests_on(n_on_isle, is_withheld):
    frame = panel()
    frame.loc[: n_on_isle - 1, "area"] = "isle"
    analysis = nb.analyze(nb.bias_test(in_waves(frame), {"model": nb.Propensity("w", stage="one")}, "area"), **FEW)
    stage = SuppressedTables(analysis.record, RESTS_ON, 10).stages["one"]
    assert analysis.record.stages["one"].tables["scorecard"]["score"].notna().all()
    assert stage.withheld("bias_tests").empty != is_withheld
    assert stage.get("scorecard")["score"].isna().all() == is_withheld
