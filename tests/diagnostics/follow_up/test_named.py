"""Ratios and contrasts from both phases. Only the last test has real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb

EFFECT = {"effect": {"variable": "y", "by": "arm", "levels": ["a", "b"]}}


def survey(n=1500):
    """One arm loses far more cases, and its nonrespondents differ."""
    rng = np.random.default_rng(3)
    arm, x = rng.choice(["a", "b", "c"], n), rng.uniform(1, 3, n)
    r = rng.random(n) < np.where(arm == "a", 0.5, 0.85)
    y = x * (rng.uniform(0, 2, n) + ~r * (arm == "a"))
    return pd.DataFrame({"id": range(n), "arm": arm, "x": x, "y": y, "r": r, "kind": np.where(y > 2, "high", "low")})


FRAME = survey()
LATER = FRAME[~FRAME["r"]][::2]


def result_of(**options):
    hidden = FRAME.assign(y=FRAME["y"].where(FRAME["r"]), kind=FRAME["kind"].where(FRAME["r"]))
    return nb.bias_test(nb.Sample(hidden, status="r", limits={"y": (0, 10)}), None, "x", **options)


@pytest.mark.parametrize("key", ["id", None])
def test_a_contrast_is_the_difference_of_its_arms_rows(key):
    found = nb.follow_up(result_of(outcomes="y", contrasts=EFFECT), data=LATER, key=key, by="arm")
    for table, figure in ((found.bias, "bias"), (found.differences, "difference")):
        a, b, effect = (table.iloc[at] for at in (1, 2, -1))
        assert (effect["statistic"], effect["domain"]) == ("contrast", "")
        assert effect[figure] == pytest.approx(a[figure] - b[figure])
        assert effect["se"] == pytest.approx(np.hypot(a["se"], b["se"]), rel=1e-6)
        assert (effect["n_follow_up"], effect["n_nonrespondents"]) == (
            a["n_follow_up"] + b["n_follow_up"],
            b["n_follow_up"],
        )
    assert found.bias["verdict"].iloc[-1] == "bias remains"


def test_a_contrasts_open_range_lets_the_arms_differ_in_opposite_directions():
    later = LATER.assign(y=LATER["y"].mask(LATER["id"] % 4 == 0))
    table = nb.follow_up(result_of(outcomes="y", contrasts=EFFECT), data=later, key="id", by="arm").bias
    a, b, effect = (table.iloc[at] for at in (1, 2, -1))
    for lower, upper in (("open_lower", "open_upper"), ("two_phase_lower", "two_phase_upper")):
        assert_allclose([effect[lower], effect[upper]], [a[lower] - b[upper], a[upper] - b[lower]])


def test_a_categorys_contrast_has_a_row_for_each_level():
    result = result_of(contrasts={"effect": EFFECT["effect"] | {"variable": "kind"}})
    table = nb.follow_up(result, data=FRAME[~FRAME["r"]], key="id").bias
    shares = pd.crosstab(FRAME["arm"], FRAME["kind"], normalize="index")
    assert_allclose(table["estimate_two_phase"], (shares.loc["a"] - shares.loc["b"])[table["level"]])


def test_with_every_nonrespondent_followed_up_a_ratio_has_the_bias_tests_figures():
    ratios = {"yield": ["y", "x"]}
    truth = nb.bias_test(nb.Sample(FRAME, status="r"), None, ratios=ratios, by="arm").table
    result = result_of(ratios=ratios)
    found = nb.follow_up(result, data=FRAME[~FRAME["r"]][["id", "y"]], key="id", by="arm")
    assert_allclose(found.bias[["bias", "se"]], truth[["bias", "se"]])
    evidence = nb.outcome_evidence(result, follow_up=found).iloc[0]
    assert evidence["source"] == "follow-up" and evidence["bias_lower"] < truth["bias"][0] < evidence["bias_upper"] < 0


def test_an_unlinked_ratio_has_about_the_linked_ones_standard_error():
    linked, unlinked = (
        nb.follow_up(result_of(ratios={"yield": ["y", "x"]}), data=LATER, key=key) for key in ("id", None)
    )
    for table in ("bias", "differences"):
        assert_allclose(getattr(unlinked, table)["se"], getattr(linked, table)["se"], rtol=0.01)


def test_a_follow_up_without_the_arms_says_so():
    with pytest.raises(nb.NrbiasError, match="no estimate of effect"):
        nb.follow_up(result_of(contrasts=EFFECT), data=LATER[["y"]])


def test_an_experiments_effect_from_an_analysis_file(shared, tmp_path):
    """Coppock, Gerber, Green and Kern (2017) followed up 50 nonrespondents in each arm."""
    (tmp_path / "analysis.toml").write_text(f"""
        sample = {{ data = '{shared / "data" / "polarization.csv"}', status = "R1", limits = {{ L_dif_w2 = [0, 6] }} }}
        columns = {{ again = "if_else(Attempt == 1, R2, None)" }}
        test.contrasts.effect = {{ variable = "L_dif_w2", by = "Z_Levendusky", levels = ["polarized", "moderate"] }}
        follow_up = {{ status = "again" }}
        output = {{ reports = ["html"] }}
    """)
    analysis = nb.run_analysis(tmp_path / "analysis.toml")
    figures = analysis.tables["follow_up_bias"][["estimate", "two_phase_lower", "two_phase_upper"]].iloc[0]
    assert [round(figure, places) for figure, places in zip(figures, (3, 4, 4), strict=True)] == [
        0.126,
        -0.3417,
        0.5718,
    ]
    analysis.write(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(figure in page for figure in ("0.126", "0.3417", "0.5718"))
