"""The traced bias, against direct regressions, finite differences and samples whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nrbias as nb

from support.synthetic import sample, survey

FRAME = survey(psus=(2,) * 3, size=70)
FRAME = FRAME.assign(
    income=FRAME["income"].where(FRAME["calls"] > 1),
    band=pd.cut(FRAME["income"], [0, 45, 55, 200], labels=["low", "mid", "high"]),
    many=(FRAME.index % 9).astype(str),
)


def traced(frame=FRAME, **options):
    result = nb.bias_test(sample(frame), nb.Rake(["sex", "region"]), "x", outcomes=["income", "band"], **options)
    return result, result.traced_bias()


def test_it_is_the_weighted_answers_mean_prediction_less_the_full_sample_s():
    result, table = traced(by="sex")
    x = pd.get_dummies(FRAME[["x", "sex", "region"]]).to_numpy(dtype=float)
    full = FRAME["w"].to_numpy() * (FRAME["status"] != "I").to_numpy()
    for row in table.itertuples():
        answered, inside = FRAME[row.variable].notna().to_numpy(), (FRAME["sex"] == row.domain) | (not row.by)
        y = (FRAME["band"] == row.level if row.level else FRAME["income"]).to_numpy(dtype=float)
        root = np.sqrt(full[answered])
        fitted = x @ np.linalg.lstsq(x[answered] * root[:, None], y[answered] * root, rcond=None)[0]
        adjusted = result.weights[row.weight_set] * answered
        means = [np.average(fitted, weights=weights * inside) for weights in (adjusted, full)]
        assert row.bias == pytest.approx(means[0] - means[1], abs=1e-9)
        if not row.by:
            variance = np.average((y - fitted)[answered] ** 2, weights=root**2) * answered.sum() / (answered.sum() - 5)
            kish = (adjusted**2).sum() / adjusted.sum() ** 2
            assert row.estimated_error == pytest.approx(np.sqrt(row.bias**2 + variance * kish))
            assert row.share_unobserved == pytest.approx(1 - full[answered].sum() / full.sum())
    assert len(table) == 2 * 4 * 3


def by_finite_differences(biases, frame):
    """With two PSUs in each stratum, the variance is the sum of the squared slopes along their differences."""
    variance = 0
    for stratum in frame["stratum"].unique():
        change = 1e-6 * (frame["stratum"] == stratum) * (3 - 2 * frame["psu"])
        variance += ((biases(frame.assign(w=frame["w"] * (1 + change))) - biases(frame)) / 1e-6) ** 2
    return np.sqrt(variance)


def test_the_standard_error_allows_for_the_weighting_and_the_coefficients():
    by = ["sex", "many"]  # fewer domains than columns, and more
    expected = by_finite_differences(lambda frame: traced(frame, by=by)[1]["bias"], FRAME)
    assert_allclose(traced(by=by)[1]["se"], expected, rtol=1e-4)
    assert_allclose(traced(variance="jackknife")[1]["se"], traced()[1]["se"], rtol=0.15)


def schools(count, size=12):
    """Schools refuse by poverty, and students by a prior score that only the schools that took part list."""
    rng = np.random.default_rng(1)
    school, poverty = np.repeat(np.arange(count), size), rng.normal(size=count)
    frame = pd.DataFrame({"id": np.arange(count), "poverty": poverty, "size": size, "w": 1.0})
    frame = frame.assign(took_part=rng.random(count) < expit(1 - poverty), side=rng.choice(["east", "west"], count))
    frame = frame.assign(stratum=frame["id"] % 4 // 2, psu=1 + frame["id"] % 2)
    prior = ((frame["side"] == "east") - poverty / 2).to_numpy()[school] + rng.normal(size=count * size)
    score, sat = prior + rng.normal(size=count * size), rng.random(count * size) < expit(0.5 + prior)
    students = pd.DataFrame({"id": school, "prior": prior, "sat": sat, "score": np.where(sat, score, np.nan)})
    return frame, students[frame["took_part"].to_numpy()[school]], score.mean()


def in_stages(frame, students, outcomes="score", **design):
    stages = [
        nb.Stage("school", status="took_part"),
        nb.Stage("student", status="sat", data=students, key="id", variables="prior"),
    ]
    first = nb.Propensity("poverty", stage="school")
    sets = {
        "schools": [first],
        "both": [first, nb.Propensity("prior", stage="student")],
        "once": nb.Calibrate("poverty"),
    }
    data = nb.Sample(frame, weight="w", size="size", stages=stages, **(design or {"psu": "id"}))
    return nb.bias_test(data, sets, "poverty", outcomes=outcomes, by="side")


def test_with_stages_it_takes_in_what_only_a_later_stage_knows():
    frame, students, truth = schools(1000)
    result = in_stages(frame, students)
    rows = nb.outcome_evidence(result).set_index("weight_set")
    assert_allclose(rows["traced_bias"], rows["estimate"] - truth, atol=0.05)
    assert (rows.loc[["schools", "once"], "bias_lower"] > 0).all()
    assert rows.loc["both", "bias_lower"] < 0 < rows.loc["both", "bias_upper"]
    table = result.traced_bias()
    verdicts = table[table["by"] == ""].set_index(["weight_set", "stage"])["verdict"]
    assert list(verdicts["schools"]) == ["negligible", "bias remains", "bias remains"]
    assert list(verdicts["once"].index) == [""]
    # The sides differ in the prior score, which the schools' variables do not show. That is no bias in either side.
    assert (table.query("weight_set == 'both' and stage == '' and by == 'side'")["bias"].abs() < 0.08).all()
    assert result.conclusion.best == in_stages(frame, students, outcomes=()).conclusion.best == "both"


def test_and_its_standard_error_runs_through_every_stage_s_regression():
    frame, students, _ = schools(80)

    def table(frame):
        return in_stages(frame, students, strata="stratum", psu="psu").traced_bias()

    assert_allclose(table(frame)["se"], by_finite_differences(lambda f: table(f)["bias"], frame), rtol=1e-3, atol=1e-8)


def test_many_levels_of_noise_do_not_make_an_outcome_look_predictable():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"g{at}": rng.integers(30, size=1000) for at in range(10)})
    data = nb.Sample(
        frame.assign(y=rng.normal(size=1000), r=rng.random(1000) < 0.4), status="r", categorical=list(frame)
    )
    table = nb.bias_test(data, None, list(frame), outcomes="y").traced_bias()
    assert table["residual_sd"][0] == pytest.approx(table["sd"][0], rel=0.03) and table["p_score"][0] > 0.05
    assert [note.kind for note in table.attrs["notes"]] == ["crowded_prediction"]


def test_an_outcome_that_is_known_for_everyone_has_its_own_bias_test():
    result = nb.bias_test(sample(FRAME), nb.Rake("sex"), ["x", "y"], outcomes="y")
    tested = result.table[result.table["variable"] == "y"]
    assert_allclose(result.traced_bias()[["bias", "se", "p_score"]], tested[["bias", "se", "p_score"]], rtol=1e-6)


def test_the_user_can_give_an_outcome_its_tolerance_and_must_name_one():
    assert traced(tolerance={"income": 3}, tolerance_unit="absolute")[1]["tolerance"][0] == 3
    with pytest.raises(nb.NrbiasError, match="no outcomes"):
        nb.bias_test(sample(FRAME), None, "x").traced_bias()


def test_nothing_to_predict_from_or_to_predict_leaves_an_honest_range():
    frame = FRAME.assign(one=1.0, same=FRAME["income"] * 0 + 1)
    result = nb.bias_test(sample(frame), nb.Rake("sex"), "one", outcomes=["same", "income"])
    rows = nb.outcome_evidence(result, "adjusted").set_index("variable")
    assert rows.loc["income", "bias_lower"] < 0 < rows.loc["income", "bias_upper"]
    assert result.conclusion.ranked_on == ("income",)
    alone = nb.outcome_evidence(nb.bias_test(sample(frame), None, "one", outcomes="income")).iloc[0]
    assert (alone["traced_bias"], alone["assumed_difference"]) == (0, 0.5) and alone["bias_upper"] > 0


def test_at_full_response_there_is_no_bias_and_respondents_alone_have_no_assumed_range():
    frame = FRAME[["x", "y", "w"]].assign(r=1)
    row = nb.outcome_evidence(nb.bias_test(nb.Sample(frame, weight="w", status="r"), None, "x", outcomes="y")).iloc[0]
    assert_allclose(row[["bias_lower", "bias_upper", "share_unobserved"]].astype(float), 0, atol=1e-9)
    row = nb.outcome_evidence(nb.bias_test(nb.Sample(frame, weight="w"), None, outcomes="y")).iloc[0]
    assert row["source"] == "" and np.isnan(row["bias_upper"])


def test_the_cause_of_the_bias_is_not_crowded_out_by_noise_listed_before_it():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("x")
    responded, y = rng.normal(size=300) < frame["x39"], frame["x39"] + rng.normal(0, 0.3, 300)
    sample = nb.Sample(frame.assign(r=responded, y=y.where(responded)), status="r")
    row = nb.bias_test(sample, None, list(frame), outcomes="y").traced_bias().iloc[0]
    assert row["bias"] == pytest.approx(y[responded].mean() - y.mean(), abs=0.1) and row["verdict"] == "bias remains"


@pytest.mark.parametrize("slope", [0, 0.04])
@pytest.mark.parametrize("asked", ["age >= 60", "age < 30", "25 <= age < 65", "coin"])
def test_an_item_that_only_some_are_asked_has_the_bias_of_those_who_are(asked, slope):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"age": rng.integers(16, 90, 8000), "coin": rng.random(8000) < 0.3})
    is_asked, responded = frame.eval(asked), rng.random(8000) < expit(slope * (frame["age"] - 50))
    y = frame["age"] + rng.normal(0, 2, 8000)
    frame = frame.assign(r=responded, y=y.where(is_asked, -1).where(responded), half=frame["age"] // 2 % 2)
    result = nb.bias_test(nb.Sample(frame, status="r", valid_skips={"y": -1}), None, "age", outcomes="y", by="half")
    table = result.traced_bias()
    truth = frame["age"][is_asked & responded].mean() - frame["age"][is_asked].mean()  # the rest of y is noise
    assert table["bias"][0] == pytest.approx(truth, abs=0.6 if asked == "coin" else 0.1)
    assert table["share_unobserved"][0] == pytest.approx(1 - responded[is_asked].mean(), abs=0.02)
    assert (table["verdict"] == "bias remains").any() == bool(slope)


@pytest.mark.parametrize("column", ["x", "band"])
def test_nonrespondents_who_lack_a_variable_are_taken_to_be_like_the_other_nonrespondents(column):
    rng = np.random.default_rng(4)
    x = rng.integers(3, size=6000)
    responded, y = rng.random(6000) < expit(x - 1), 2.0 * x + rng.normal(size=6000)

    def traced(share):
        frame = pd.DataFrame({"x": x * 1.0, "band": np.array(list("abc"))[x]})
        frame = frame.mask(np.tile((~responded & (rng.random(6000) < share))[:, None], 2))
        data = nb.Sample(frame.assign(r=responded, y=np.where(responded, y, np.nan)), status="r")
        return nb.bias_test(data, None, column, outcomes="y").traced_bias()

    assert traced(0.4)["bias"][0] == pytest.approx(y[responded].mean() - y.mean(), abs=0.05)
    assert [note.kind for note in traced(0.6).attrs["notes"]] == ["not_traced"]


@pytest.mark.parametrize("answers", [1, 4])
def test_a_large_level_with_few_answers_still_shows_its_bias(answers):
    rng, large = np.random.default_rng(0), np.arange(800) < 50
    y, responded = (
        10 + 60 * large + rng.normal(size=800),
        np.where(large, np.arange(800) < answers, rng.random(800) < 0.8),
    )
    frame = pd.DataFrame(
        {"size": np.where(large, "large", "small"), "r": responded, "y": np.where(responded, y, np.nan)}
    )
    row = nb.bias_test(nb.Sample(frame, status="r"), None, "size", outcomes="y").traced_bias().iloc[0]
    assert row["bias"] == pytest.approx(y[responded].mean() - y.mean(), abs=0.15) and row["verdict"] == "bias remains"


def test_a_level_s_one_ordinary_answer_invents_no_bias():
    rng, remote = np.random.default_rng(0), np.arange(1500) < 150
    responded, y = np.where(remote, np.arange(1500) == 0, rng.random(1500) < 0.7), rng.normal(size=1500)
    y[0] = 2
    frame = pd.DataFrame(
        {"remote": remote, "x": rng.normal(size=1500), "r": responded, "y": np.where(responded, y, np.nan)}
    )
    row = nb.bias_test(nb.Sample(frame, status="r"), None, ["remote", "x"], outcomes="y").traced_bias().iloc[0]
    assert row["verdict"] == "negligible"


def test_a_transform_of_a_variable_that_some_nonrespondents_lack_invents_no_bias():
    rng = np.random.default_rng(0)
    size, responded = rng.lognormal(6, 1, 4000), rng.random(4000) < 0.5
    y = np.where(responded, np.log(size) + rng.normal(0, 0.5, 4000), np.nan)
    frame = pd.DataFrame({"size": np.where(responded | (rng.random(4000) < 0.9), size, np.nan), "r": responded, "y": y})
    result = nb.bias_test(nb.Sample(frame, status="r"), nb.Propensity("log(size)"), "size", outcomes="y")
    assert (result.traced_bias()["bias"].abs() < 0.03).all()
