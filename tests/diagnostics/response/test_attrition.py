"""Attrition by arm. The last test has real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb

from support.synthetic import sample, survey

EFFECT = {"effect": {"variable": "income", "by": "region", "levels": ["west", "east"]}}


def test_the_arms_have_their_official_rates_and_blank_items_a_row_of_their_own():
    frame = survey().assign(income=lambda f: f["income"].mask((f["region"] == "west") & (f.index % 4 == 0)))
    table = nb.attrition_by_arm(nb.bias_test(sample(frame), None, contrasts=EFFECT)).set_index("basis")
    rates = nb.response_rates(sample(frame), "region").query("rate == 'RR4' and weighting == 'weighted'")
    expected = rates.set_index("domain").loc[["west", "east"], ["estimate", "se"]].to_numpy().ravel()
    assert_allclose(
        table.loc["responded", ["rate_first", "se_first", "rate_second", "se_second"]].astype(float), expected
    )
    west = frame.query("region == 'west' and status == 'R'")
    answering = np.average(west["income"].notna(), weights=west["w"])
    assert table.loc["answered", "difference"] == pytest.approx(expected[0] * answering - expected[2])


def test_it_needs_a_contrast_whose_arms_nonrespondents_have():
    frame = survey()
    with pytest.raises(nb.NrbiasError, match="no arms"):
        nb.attrition_by_arm(nb.bias_test(sample(frame), None, "x"))
    hidden = sample(frame.assign(region=frame["region"].where(frame["status"] == "R")))
    with pytest.raises(nb.NrbiasError, match="not known"):
        nb.attrition_by_arm(nb.bias_test(hidden, None, "x", contrasts=EFFECT))


def test_each_stage_of_an_experiment(shared):
    frame = pd.read_csv(shared / "data" / "star.csv")
    frame["first"] = frame["read1"].notna()
    frame["third"] = frame["read3"].notna().where(frame["first"])
    stages = [nb.Stage("grade 1", status="first"), nb.Stage("grade 3", status="third")]
    effect = {"effect": {"variable": "read3", "by": "stark", "levels": ["small", "regular"]}}
    result = nb.bias_test(nb.Sample(frame, stages=stages), None, "gender", outcomes="read3", contrasts=effect)
    table = nb.attrition_by_arm(result)
    assert table["stage"].tolist() == ["grade 1", "grade 3", ""]
    for row, stayed in zip(table.itertuples(), (frame["first"], frame["third"], frame["third"] == 1), strict=True):
        arms = stayed.astype(float).groupby(frame["stark"]).agg(["mean", "sem"]).loc[["small", "regular"]]
        assert_allclose([row.rate_first, row.rate_second], arms["mean"])
        assert row.se == pytest.approx(np.hypot(*arms["sem"]), rel=1e-3)
