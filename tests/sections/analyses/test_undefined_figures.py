"""A figure that is undefined, or that says nothing, is neither printed nor marked as suppressed."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

from support.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore")


def cases(n=900):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"age": rng.normal(45, 12, n), "area": rng.choice(["city", "farm", "town"], n)})
    frame["replied"] = rng.random(n) < np.where(frame["age"] > 45, 0.8, 0.5)
    travel = np.where(frame["area"] == "farm", rng.choice(["car", "foot"], n), rng.choice(["bus", "car", "foot"], n))
    answers = frame.assign(travel=travel, same=1.0)[["travel", "same"]]
    return frame.join(answers[frame["replied"]])


def report(steps, variables, **options):
    result = nb.bias_test(nb.Sample(cases(), status="replied"), steps, variables, **options)
    return Reading(nb.analyze(result, output={"reports": []}))


@pytest.mark.parametrize(("formula", "is_summarized"), [("age", False), ("age + area", True)])
def test_the_scorecard_leaves_out_refits_that_are_only_the_base_weights(formula, is_summarized):
    lines = set(report(nb.Propensity(formula), ["age"]).printed("Scorecard").index)
    assert "Rank" in lines and ("Mean absolute relative bias" in lines) == is_summarized


def test_a_constant_outcome_s_range_is_blank():
    row = report(nb.Propensity("age"), ["age", "area"], outcomes="same").printed("Evidence").loc["same"]
    assert row[["Bias from", "Bias to", "Tipping point"]].tolist() == ["", "", ""]


def test_a_level_without_a_model_has_no_blank_line():
    fits = report(nb.Propensity("age"), ["age", "area"], outcomes="travel").printed("Outcome fit")
    assert list(fits.index) == ["car", "foot"] and (fits["R²"] != "").all()
