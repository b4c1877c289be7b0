"""What one case's responding does to a total, against weighting the sample again without it."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.variance.linearization import case_effects
from nrbias.weighting.engine.chain import Chain


def test_a_trimmed_respondent_s_effect_is_what_its_not_responding_would_change():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"w": rng.uniform(1, 4, 2000), "y": rng.normal(size=2000), "r": np.arange(2000) % 2 == 0})
    frame.loc[[0, 2], ["w", "y"]] = [[3.9, 2.0], [1.5, 2.0]]
    steps, y = [nb.Poststratify([]), nb.Trim(7.0)], frame["y"].to_numpy()

    def weighted(responded):
        return Chain(nb.Sample(frame.assign(r=responded), status="r", weight="w"), steps)

    chain = weighted(frame["r"])
    assert chain.weights[0] == pytest.approx(7) and chain.weights[2] < 7
    changes = [y @ (chain.weights - weighted(frame["r"] & (frame.index != case)).weights) for case in (0, 2)]
    assert case_effects(chain, y[None], responding=True)[1][0, [0, 2]] == pytest.approx(changes, rel=0.02)
