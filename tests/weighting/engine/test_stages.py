"""Response in stages, against weights written out by hand, finite differences and Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import false_discovery_control

import nrbias as nb

from support.savings import OneSet

DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu"}
CODES = {"respondent": "R", "nonrespondent": "N", "ineligible": "I", "unknown": "U"}


def households(seed=0, n=480, ineligible=True):
    """A screener, a subsample for the interview, and a second wave."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    frame = pd.DataFrame(
        {"stratum": np.arange(n) % 6, "psu": np.arange(n) // 6 % 2, "w": rng.uniform(5, 15, n), "x": x}
    )
    frame["area"] = rng.choice(["a", "b"], n)
    frame["screened"] = rng.choice(["R", "N", "U", "I"], n, p=[0.75, 0.1, 0.1, 0.05])
    reached = frame["screened"] == "R"
    frame["z"] = np.where(reached, x + rng.normal(size=n), np.nan)
    rate = np.where(frame["area"] == "a", 1, 0.6)
    frame["sub"] = np.where(reached, (rng.random(n) < rate) / rate, np.nan)
    result = np.where(rng.random(n) < expit(1 + 0.5 * frame["z"].fillna(0)), "R", "N")
    if ineligible:
        result = np.where(rng.random(n) < expit(-1.5 + x), "I", np.where(rng.random(n) < 0.05, "U", result))
    frame["interview"] = pd.Series(result).where(frame["sub"] > 0)
    frame["wave"] = (rng.random(n) < 0.8) & (frame["interview"] == "R")
    return frame


def household_sample(frame, **options):
    stages = [
        nb.Stage("screener", status="screened", **CODES),
        nb.Stage("interview", status="interview", weight="sub", variables="z", **CODES),
        nb.Stage("wave", status="wave"),
    ]
    return nb.Sample(frame, stages=stages, **(DESIGN | options))


def schools(seed=0, count=36):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"school": np.arange(count) + 100, "stratum": np.arange(count) % 3, "psu": np.arange(count) // 3 % 3}
    )
    frame = frame.assign(w=rng.uniform(5, 15, count), roll=rng.integers(50, 300, count), x=rng.normal(size=count))
    frame = frame.assign(area=np.arange(count) // 3 % 2, took_part=rng.random(count) < 0.8)
    students = frame.loc[frame.index[frame["took_part"]].repeat(8), ["school", "roll"]].reset_index(drop=True)
    n = len(students)
    students = students.assign(w=students.pop("roll") / 8, z=rng.normal(size=n), sex=rng.choice(["f", "m"], n))
    return frame, students.assign(assessed=rng.random(n) < expit(1 + students["z"])).sample(frac=1, random_state=0)


def school_sample(frame, students, **options):
    second = nb.Stage("student", status="assessed", data=students, key="school", weight="w", variables="z")
    options = DESIGN | {"size": "roll", "categorical": "area"} | options
    return nb.Sample(frame, stages=[nb.Stage("school", status="took_part"), second], **options)


HOUSEHOLD_SETS = {
    "staged": [
        nb.Eligibility("area", stage="screener"),
        nb.Propensity("x", stage="screener"),
        nb.Eligibility(stage="interview"),
        nb.Propensity("z", stage="interview"),
        nb.Poststratify("area"),
        nb.Trim(upper=2.6, unit="factor"),
    ],
    "once": [nb.Poststratify("area"), nb.Calibrate("x + area")],
}
SCHOOL_SETS = {
    "staged": [nb.Poststratify("area", stage="school"), nb.Propensity("z", stage="student"), nb.Rake("area")],
    "once": [nb.Propensity("x"), nb.Rake("sex", {"sex": {"f": 0.5, "m": 0.5}})],
}


def run_households(frame, **options):
    return nb.bias_test(household_sample(frame), HOUSEHOLD_SETS, "x", statistic=["mean", "total"], **options).table


def run_schools(frame, **options):
    data = school_sample(frame, schools()[1])
    return nb.bias_test(data, SCHOOL_SETS, "x", statistic=["mean", "total"], **options).table


def substituted_schools():
    """Half of the schools that refuse are replaced, and a quarter of the students are ineligible."""
    frame, students = schools()
    spare = frame[~frame["took_part"]].iloc[::2]
    spare = spare.assign(replaces=spare["school"], school=spare["school"] + 900, x=spare["x"] + 0.3, took_part=True)
    students = pd.concat([students, students.iloc[: 8 * len(spare)].assign(school=np.repeat(spare["school"].array, 8))])
    students["assessed"] = np.where(np.arange(len(students)) % 4 == 0, "I", np.where(students["assessed"], "R", "N"))
    return pd.concat([frame, spare], ignore_index=True), students


def run_substituted(frame, **options):
    second = nb.Stage("student", status="assessed", data=substituted_schools()[1], key="school", weight="w", **CODES)
    stages = [nb.Stage("school", status="took_part"), second]
    data = nb.Sample(frame, stages=stages, size="roll", categorical="area", substitute_for="replaces", **DESIGN)
    sets = {"staged": [nb.Poststratify("area", stage="school", size=True)], "once": [nb.Poststratify("area")]}
    return nb.bias_test(data, sets, "x", statistic=["mean", "total"], **options).table


@pytest.mark.parametrize(
    ("frame", "run"),
    [(households(), run_households), (schools()[0], run_schools), (substituted_schools()[0], run_substituted)],
)
@pytest.mark.usefixtures("no_score_test")
def test_both_variances_are_their_definitions(frame, run):
    """Each is worked out by running the whole analysis again under changed base weights."""
    full, linear, jackknife = run(frame), 0, 0
    for _, own in frame.groupby("stratum"):
        count, slopes = own["psu"].nunique(), []
        for psu in own["psu"].unique():
            inside = frame.index.isin(own.index)
            unit = inside & (frame["psu"] == psu)
            slopes.append((run(frame.assign(w=frame["w"] * (1 + 1e-6 * unit)))["bias"] - full["bias"]) / 1e-6)
            factor = np.where(unit, 1e-12, np.where(inside, count / (count - 1), 1))
            jackknife += (1 - 1 / count) * (run(frame.assign(w=frame["w"] * factor))["bias"] - full["bias"]) ** 2
        linear += count * np.var(slopes, axis=0, ddof=1)
    tested = full["se"] > 0
    assert tested.sum() >= 14
    assert_allclose(full["se"][tested], np.sqrt(linear)[tested], rtol=1e-4)
    assert_allclose(run(frame, variance="jackknife")["se"][tested], np.sqrt(jackknife)[tested], rtol=1e-6)


def test_weights_pass_from_schools_to_students():
    frame, students = schools()
    result = nb.bias_test(school_sample(frame, students), [nb.Poststratify("area", stage="school")], "x")
    taking = frame["w"] * frame["took_part"]
    frame["adjusted"] = (
        taking * frame.groupby("area")["w"].transform("sum") / taking.groupby(frame["area"]).transform("sum")
    )
    both = students.merge(frame, on="school", suffixes=("_within", ""))
    entering = both["adjusted"] * both["w_within"]
    table = result.table.query("weight_set == 'adjusted'").set_index(["stage", "variable"])
    assert table.loc[("student", "z"), "estimate_sample"] == pytest.approx(np.average(both["z"], weights=entering))
    overall = table.loc[("", "x")]
    assert overall["estimate_sample"] == pytest.approx(np.average(frame["x"], weights=frame["w"] * frame["roll"]))
    assert overall["estimate_adjusted"] == pytest.approx(np.average(both["x"], weights=entering * both["assessed"]))
    assert result.weights["adjusted"].sum() == pytest.approx(entering.sum())
    assert "w" in students.columns  # the caller's table keeps its names


def test_one_stage_is_one_status():
    frame = households()
    plain = nb.Sample(frame, status="screened", **CODES, **DESIGN)
    staged = nb.Sample(frame, stages=[nb.Stage("only", status="screened", **CODES)], **DESIGN)
    expected = nb.bias_test(plain, [nb.Eligibility("area"), nb.Propensity("x")], "area").table
    table = nb.bias_test(staged, [nb.Eligibility("area", stage="only"), nb.Propensity("x", stage="only")], "area").table
    for stage in ("only", ""):
        assert_allclose(table.loc[table["stage"] == stage, ["bias", "se"]], expected[["bias", "se"]])


@pytest.mark.usefixtures("no_score_test")
def test_the_size_holds_with_a_subsample_and_later_ineligibles():
    steps = [nb.Eligibility(stage="screener"), nb.Propensity("z", stage="interview")]

    def p_values(seed):
        data = household_sample(households(seed, 1200).replace({"interview": {"U": "R"}}), psu=None)
        return OneSet(data, steps, "x", statistic=["mean", "total"]).table["p_value"].to_numpy()

    rejected = np.mean([p_values(seed) < 0.05 for seed in range(120)], axis=0)
    assert rejected.max() < 0.12
    assert rejected.mean() > 0.02


@pytest.mark.parametrize("size", [None, "adults"])
def test_one_adult_in_each_household_changes_the_unit(size):
    rng, n = np.random.default_rng(0), 4000
    frame = pd.DataFrame({"adults": rng.integers(1, 5, n), "screened": rng.random(n) < 0.8})
    frame = frame.assign(rooms=frame["adults"] + rng.normal(size=n), done=frame["screened"] & (rng.random(n) < 0.8))
    stages = [nb.Stage("household", status="screened"), nb.Stage("adult", status="done", weight="adults")]
    result = nb.bias_test(nb.Sample(frame, stages=stages, size=size), None, "rooms")
    overall = result.table.query("stage == ''").iloc[0]
    per_adult = np.average(frame["rooms"], weights=frame["adults"])
    assert overall["estimate_sample"] == pytest.approx(per_adult, rel=1e-9 if size else 0.005)
    assert abs(overall["t"]) < 3
    assert any("unit changes at stage adult" in note for note in result.notes)


def test_substitutes_are_tested_against_the_original_sample():
    rng = np.random.default_rng(0)
    original = pd.DataFrame({"id": np.arange(200), "x": rng.normal(size=200), "w": rng.uniform(5, 15, 200)})
    original["r"] = rng.random(200) < expit(1 + original["x"])
    spare = original[~original["r"]].iloc[:40]
    spare = spare.assign(replaces=spare["id"], id=spare["id"] + 1000, x=spare["x"] + 0.1, r=rng.random(40) < 0.7)
    frame = pd.concat([original, spare.assign(w=np.nan)], ignore_index=True)
    data = nb.Sample(frame, status="r", weight="w", id="id", substitute_for="replaces")
    table = nb.bias_test(data, nb.Propensity("x"), "x", variance=["linearization", "jackknife"]).table
    assert data.response_rate == pytest.approx(np.average(original["r"], weights=original["w"]))
    assert list(table["weight_set"].unique()) == ["unadjusted", "with substitutes", "adjusted"]
    assert_allclose(table["estimate_sample"], np.average(original["x"], weights=original["w"]))
    for at, cases in ((0, original), (2, pd.concat([original, spare]))):
        assert table["estimate_adjusted"][at] == pytest.approx(np.average(cases["x"], weights=cases["w"] * cases["r"]))
    assert_allclose(table["se"][:4:2], table["se"][1:4:2], rtol=0.03)
    assert (table["df"] == 199).all()


def test_students_of_a_substitute_school_count_only_with_substitutes():
    frame, students = schools()
    frame["replaces"] = np.nan
    spare = frame[~frame["took_part"]].iloc[:2]
    spare = spare.assign(replaces=spare["school"], school=[900, 901], psu=[900, 901], took_part=True)
    theirs = students.iloc[:16].assign(school=np.repeat([900, 901], 8))
    data = school_sample(pd.concat([frame, spare]), pd.concat([students, theirs]), substitute_for="replaces")
    result = nb.bias_test(data, SCHOOL_SETS, "x", outcomes="sex")
    without = nb.bias_test(school_sample(frame, students), None, "x").table
    assert_allclose(result.table.query("weight_set == 'unadjusted'")[["bias", "se"]], without[["bias", "se"]])
    overall = result.table.query("stage == ''").set_index("weight_set")
    assert_allclose(overall["estimate_sample"], overall["estimate_sample"].iloc[0])
    assert "not counting substitutes" in repr(data)
    gained = overall.loc["with substitutes", "n_respondents"] - overall.loc["unadjusted", "n_respondents"]
    assert gained == theirs["assessed"].sum()
    assert_allclose(result.estimates().groupby("weight_set")["estimate"].sum(), 1)


def test_bad_input_names_the_stage_and_the_cases():
    frame, students = schools()
    refused, took_part = (frame.loc[frame["took_part"] == flag, "school"].iloc[0] for flag in (False, True))
    extra = students.iloc[:1]
    for table, message in (
        (pd.concat([students, extra.assign(school=refused)]), f"'student'.*did not take part.*school {refused}"),
        (pd.concat([students, extra.assign(school=7)]), r"'student'.*not in the table before \(7\)"),
        (students[students["school"] != took_part], f"'student'.*no row for 1 case.*school {took_part}"),
    ):
        with pytest.raises(nb.NrbiasError, match=message):
            school_sample(frame, table)
    people = households()
    row = people.index[people["screened"] == "N"][0]
    with pytest.raises(nb.NrbiasError, match=rf"'wave'.*1 row \({row}\) that never entered"):
        household_sample(people.assign(wave=people["wave"] | (people.index == row)))
    data = school_sample(frame, students)
    for steps, variables, message in (
        ([nb.Propensity("sex", stage="school")], "x", "'school'.*'sex', which is not known until stage 'student'"),
        ([nb.Poststratify("sex")], "x", "'sex', which is not known until stage 'student'"),
        ([nb.Rake("area"), nb.Rake("area", stage="school")], "x", "in the order of their stages"),
        ([nb.Rake("area", stage="pupil")], "x", "stage cannot be 'pupil'"),
        (None, "z", "'z' is not known until stage 'student'"),
    ):
        with pytest.raises(nb.NrbiasError, match=message):
            nb.bias_test(data, steps, variables)


def screened(n=20_000):
    """The old answer the screener less often, and are less often eligible. No vacant address is."""
    rng = np.random.default_rng(0)
    old, vacant = rng.random(n) < 0.5, rng.random(n) < 0.05
    eligible = ~vacant & (rng.random(n) < np.where(old, 0.3, 0.9))
    frame = pd.DataFrame({"old": old, "kind": np.where(vacant, "vacant", "home"), "y": rng.normal(10 + 2 * old)})
    frame["first"] = rng.random(n) < np.where(old, 0.3, 0.9)
    frame["second"] = pd.Series(np.where(eligible, np.where(rng.random(n) < 0.8, "R", "N"), "I")).where(frame["first"])
    stages = [nb.Stage("screener", status="first"), nb.Stage("main", status="second", **CODES)]
    return frame, nb.Sample(frame, stages=stages), frame.loc[eligible, "y"].mean()


def test_later_ineligibles_are_taken_out_where_they_were():
    _, data, truth = screened()
    sets = {"once": [nb.Poststratify("old")], "staged": [nb.Poststratify("old", stage="screener")]}
    result = nb.bias_test(data, sets, "y", by="kind")
    table = result.table.query("stage == ''")
    assert set(table["domain"]) == {"", "home"}
    table = table.query("by == ''").set_index("weight_set")
    assert_allclose(table["estimate_sample"], truth, atol=0.05)
    assert_allclose(table["estimate_adjusted"].iloc[1:], truth, atol=0.05)
    assert table.loc["unadjusted", "verdict"] == "bias remains"
    assert (result.weights >= 0).all(axis=None)
    with pytest.raises(nb.NrbiasError, match="Give the model a `stage`"):
        nb.bias_test(data, nb.Propensity("old"), "y")


def two_waves(n=1500):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"group": rng.choice(["a", "b"], n), "f": 1.0})
    frame["y"] = rng.normal(2.0 * (frame["group"] == "a"))
    frame["first"] = rng.random(n) < np.where(frame["group"] == "a", 0.8, 0.4)
    frame["z"] = pd.Series(rng.normal(size=n)).where(frame["first"])
    frame["second"] = frame["first"] & (rng.random(n) < expit(1 + 2 * frame["z"]))
    return frame


def test_a_last_trim_acts_on_each_weight():
    data = nb.Sample(two_waves(), stages=[nb.Stage("one", status="first"), nb.Stage("two", status="second")])
    staged = [nb.Poststratify("group", stage="one")]
    weights = nb.bias_test(
        data,
        {"last": [*staged, nb.Trim(3)], "own": [*staged, nb.Poststratify([], stage="two"), nb.Trim(3, stage="two")]},
        "y",
    ).weights
    assert weights["last"].max() == pytest.approx(3)
    assert_allclose(weights["last"], weights["own"])


def test_the_gate_judges_the_final_weights_and_misses_no_stage():
    def passes(variables, steps):
        stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second", variables=variables)]
        result = nb.bias_test(nb.Sample(two_waves(), stages=stages), steps, "y")
        return nb.check(result, no_bias_remains=True)["passed"].all()

    assert passes((), [nb.Poststratify([], stage="one"), nb.Poststratify("group")])
    assert not passes((), [nb.Poststratify([], stage="one")])
    assert not passes("z", [nb.Poststratify("group")])  # nothing looks at the bias that wave two brings in z


def test_a_subsample_of_a_census_has_a_variance():
    frame = two_waves().assign(first=True, weight=5.0 * (np.arange(1500) % 5 == 0))
    frame["second"] = frame["weight"] > 0
    stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second", weight="weight")]
    se = nb.bias_test(nb.Sample(frame, stages=stages, fpc="f"), None, "y").estimates("y")["se"].item()
    assert se == pytest.approx(frame["y"].std() * np.sqrt(0.8 / 300), rel=0.2)


def test_cases_in_no_replicate_vary_through_stages():
    frame = two_waves().assign(w=1.0)
    for number in range(20):
        frame[f"rep{number}"] = np.where(frame.index >= 200, 1.0, (frame.index % 20 != number) * 20 / 19)
    stages = [nb.Stage("one", status="first"), nb.Stage("two", status="second")]
    replicated = nb.Sample(frame, stages=stages, weight="w", replicate_weights="^rep", replicate_method="jk1")
    steps = [nb.Poststratify("group", stage="one")]
    found, expected = (
        nb.bias_test(data, steps, "y").table["se"] for data in (replicated, nb.Sample(frame, stages=stages))
    )
    assert_allclose(found, expected, rtol=0.1)


def test_staged_known_totals_reach_the_overall_comparison():
    data = nb.Sample(two_waves(), stages=[nb.Stage("one", status="first"), nb.Stage("two", status="second")])
    totals = {"a": 1200, "b": 300}
    sets = {stage or "last": [nb.Poststratify("group", totals, stage=stage)] for stage in ("two", None)}
    table = nb.bias_test(data, sets, "y", compare_to="poststratified").table.query("stage == ''")
    assert_allclose(*table["estimate_sample"].iloc[1:])


def test_students_keep_their_own_weights_in_the_other_analyses():
    frame, students = schools()
    students = students.assign(w=students["w"] * np.where(students["sex"] == "f", 1.8, 0.2))
    students["score"] = (students["sex"] == "f") * 10.0 + students["z"]
    data = school_sample(frame, students)
    result = nb.bias_test(data, None, "x", outcomes="score", by="sex")
    estimates = result.estimates()
    assert list(estimates["domain"]) == ["", "f", "m"]
    assert nb.bias_range(data, "score")["estimate"].iloc[0] == pytest.approx(estimates["estimate"].iloc[0])


def test_without_a_size_the_set_that_mends_the_screener_ranks_first():
    frame = two_waves(6000).assign(adults=np.arange(6000) % 3 + 1, noise=np.arange(6000) % 2 == 0)
    frame["second"] = frame["first"] & (np.arange(6000) % 5 > 0)
    stages = [nb.Stage("household", status="first"), nb.Stage("adult", status="second", weight="adults")]
    sets = {name: [nb.Poststratify(name, stage="household")] for name in ("noise", "group")}
    assert nb.bias_test(nb.Sample(frame, stages=stages), sets, "y").conclusion.best == "group"


def test_stages_and_further_statistics_share_one_chance_of_a_false_alarm():
    data = nb.Sample(two_waves(), stages=[nb.Stage("one", status="first"), nb.Stage("two", status="second")])
    table = nb.bias_test(data, nb.Poststratify("group", stage="one"), "y", statistic=["mean", "gini"]).table
    for _, rows in table.groupby("weight_set"):
        assert len(rows) == 6
        assert_allclose(rows["p_adjusted"], false_discovery_control(rows["p_score"]), atol=1e-200)


def test_a_student_listed_twice_is_refused():
    frame, students = schools()
    twice = pd.concat([students.assign(pupil=students.index)] * 2).iloc[: len(students) + 1]
    second = nb.Stage("student", status="assessed", data=twice, key="school", id="pupil")
    with pytest.raises(nb.NrbiasError, match="'student': its table lists 1 case again"):
        nb.Sample(frame, stages=[nb.Stage("school", status="took_part"), second])


@pytest.mark.parametrize("originals_who_respond", [20, 0])
@pytest.mark.parametrize("has_students", [True, False])
def test_substitutes_stand_for_their_originals_among_the_ineligible_too(originals_who_respond, has_students):
    """Of 60 rural and 60 urban cases, a third of the rural ones are ineligible. Like ones replace all who refuse."""
    refusing = np.arange(60 + originals_who_respond, 120)
    frame = pd.DataFrame({"id": np.arange(120), "rural": np.arange(120) >= 60, "half": np.arange(120) % 2, "size": 3})
    frame["took_part"] = ~frame["id"].isin(refusing)
    frame = pd.concat([frame, frame.iloc[refusing].assign(replaces=refusing, id=refusing + 500, took_part=True)])
    if has_students:
        students = frame.loc[frame["took_part"]].iloc[np.arange(360) // 3]
        result = np.where(students["rural"] & (np.arange(360) % 3 == 0), "I", "R")
        options = {"data": students[["id"]].assign(result=result), "key": "id"}
    else:
        result = np.where(frame["rural"] & (frame["id"] % 500 % 3 == 0), "I", "R")
        frame["result"], options = np.where(frame["took_part"], result, None), {}
    stages = [nb.Stage("first", status="took_part"), nb.Stage("second", status="result", **CODES, **options)]
    data = nb.Sample(frame, id="id", size="size", substitute_for="replaces", stages=stages)
    sets = {"staged": [nb.Poststratify("half", stage="first")], "once": [nb.Poststratify("rural")]}
    table = nb.bias_test(data, sets, "rural", statistic="total").table.query("stage == '' and level == 'True'")
    substituted = table[table["weight_set"] != "unadjusted"]
    assert len(substituted) == 3
    assert_allclose(substituted[["estimate_sample", "estimate_adjusted"]], 120 if has_students else 40, rtol=1e-6)


@pytest.mark.parametrize("keep_unknown", [True, False])
def test_substitutes_stand_for_their_originals_among_those_of_unknown_eligibility_too(keep_unknown):
    """Each of 30 schools has 8 students, of whom 4 are eligible. Substitutes replace the 10 schools that refuse."""
    frame = pd.DataFrame({"id": np.arange(40), "size": 8, "rural": np.arange(40) % 2 == 0})
    frame = frame.assign(took_part=frame["id"] // 10 != 2, replaces=(frame["id"] - 10).where(frame["id"] >= 30))
    students = pd.DataFrame({"id": frame["id"][frame["took_part"]].repeat(8), "result": list("RNIIUUUU") * 30})
    codes = {"respondent": "R", "nonrespondent": "N", "ineligible": "I", "unknown": "U"}
    stages = [
        nb.Stage("school", status="took_part"),
        nb.Stage("pupil", status="result", **codes, data=students, key="id"),
    ]
    data = nb.Sample(frame, id="id", size="size", substitute_for="replaces", stages=stages)
    steps = [nb.Eligibility(stage="pupil", keep_unknown=keep_unknown), nb.Poststratify([], stage="pupil")]
    table = nb.bias_test(data, {"w": steps}, "rural", statistic="total").table.query(
        "weight_set == 'w' and stage == ''"
    )
    assert_allclose(table[["estimate_sample", "estimate_adjusted"]], 60)


def test_supplied_weights_after_a_staged_eligibility_step_take_the_last_stage():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=300), "one": rng.choice(list("RRRNUI"), 300)})
    frame["two"] = np.where(frame["one"] == "R", rng.choice(["R", "N"], 300), None)
    frame["final"] = (frame["two"] == "R") * rng.uniform(2, 4, 300)
    sample = nb.Sample(frame, stages=[nb.Stage(name, status=name, **CODES) for name in ("one", "two")])
    with pytest.raises(nb.NrbiasError, match="give Supplied the last stage"):
        nb.bias_test(sample, [nb.Eligibility(stage="one"), nb.Supplied("final")], "x")
    table = nb.bias_test(sample, [nb.Eligibility(stage="one"), nb.Supplied("final", stage="two")], "x").table
    assert table["estimate_adjusted"].iloc[-1] == pytest.approx(np.average(frame["x"], weights=frame["final"]))


def test_calibration_to_shares_after_the_stages_has_the_variance_of_poststratification():
    data, shares = household_sample(households()), {"a": 0.5, "b": 0.5}
    calibrated, poststratified = (
        nb.bias_test(data, [nb.Propensity("x", stage="screener"), last], "x", statistic="total").table
        for last in (nb.Calibrate("area", {"area": shares}), nb.Poststratify("area", shares))
    )
    assert_allclose(calibrated[["bias", "se"]], poststratified[["bias", "se"]])
