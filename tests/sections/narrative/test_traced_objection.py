"""What the first page makes of a traced bias, where the truth is known."""

import numpy as np
import pandas as pd
from scipy.special import expit

import nrbias as nb

from support.reading import Reading

RNG = np.random.default_rng(1)
X, REST, CHANCE = RNG.normal(size=4000), RNG.normal(size=4000), RNG.random((2, 4000))
RESPONDED = CHANCE[0] < expit(1 + X)


def answer(outcome, steps):
    sample = nb.Sample(pd.DataFrame({"x": X, "r": RESPONDED, "y": pd.Series(outcome).where(RESPONDED)}), status="r")
    result = nb.bias_test(sample, {"final": steps}, "x", outcomes="y")
    assert (result.traced_bias()["verdict"] == "bias remains").all()
    said = Reading(nb.analyze(result)).answer
    return f"{said.lead} {said.text}"


def test_a_bias_from_blank_items_is_put_down_to_them():
    assert "left it blank" in answer(np.where(CHANCE[1] < expit(-X), X + REST, np.nan), nb.Calibrate("x"))


def test_an_outcome_that_known_totals_fix_is_not_called_biased():
    outcome = pd.Series(np.where(X + REST > 0, "yes", "no"))
    assert "key outcome." not in answer(outcome, nb.Poststratify("y", totals=outcome.value_counts().to_dict()))
