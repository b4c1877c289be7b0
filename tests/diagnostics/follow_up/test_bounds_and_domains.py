"""What a follow-up leaves unobserved, its bounds by domain, and its score test. Only one test has real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrbias as nb


def survey(size=1200):
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"id": np.arange(size), "arm": rng.choice(["a", "b"], size), "r": np.arange(size) % 4 > 0})
    return frame.assign(y=rng.uniform(2, 8, size) + (frame["arm"] == "b"), w=rng.uniform(1, 2, size))


FRAME = survey()
LATER = FRAME[~FRAME["r"]][::3].assign(y=lambda later: later["y"].mask(later["id"] % 5 == 0))


def result_of(frame, **options):
    sample = nb.Sample(frame.assign(y=frame["y"].where(frame["r"])), status="r", weight="w", **options)
    return nb.bias_test(sample, None, "id", outcomes="y")


def test_those_who_left_the_item_blank_are_unobserved():
    blank = FRAME["r"] & (FRAME["y"] > 7)
    result = result_of(FRAME.assign(y=FRAME["y"].mask(blank)), limits={"y": (0, 10)})
    row = nb.follow_up(result, data=FRAME[~FRAME["r"]], key="id").bias.iloc[0]
    bounds = [np.average(FRAME["y"].mask(blank, limit), weights=FRAME["w"]) for limit in (0, 10)]
    assert row["share_unobserved"] == pytest.approx(np.average(blank, weights=FRAME["w"]))
    assert_allclose([row["two_phase_lower"], row["two_phase_upper"]], bounds)
    assert_allclose(row["estimate"] - np.array([row["worst_upper"], row["worst_lower"]]), bounds)
    assert row["open_lower"] < row["bias"] - 0.1


def test_a_skip_code_on_nonrespondents_removes_none_of_them():
    def bias(code, **options):
        frame = FRAME.assign(y=FRAME["y"].where(FRAME["r"] | FRAME["id"].isin(LATER["id"]), code))
        sample = nb.Sample(frame, status="r", weight="w", **options)
        return nb.follow_up(nb.bias_test(sample, None, "id", outcomes="y")).bias["bias"]

    assert_allclose(bias(-1, valid_skips={"y": -1}), bias(np.nan))


@pytest.mark.parametrize("key", ["id", None])
def test_a_domain_has_the_figures_that_it_would_have_alone(key):
    table = nb.follow_up(result_of(FRAME, limits={"y": (0, 10)}), data=LATER, key=key, by="arm").bias
    assert table["domain"].tolist() == ["", "a", "b"]
    result = result_of(FRAME[FRAME["arm"] == "b"], limits={"y": (0, 10)})
    alone = nb.follow_up(result, data=LATER[LATER["arm"] == "b"], key=key).bias
    figures = ["estimate", "bias", "share_unobserved", "two_phase_lower", "two_phase_upper", "n_follow_up"]
    assert_allclose(table[figures][2:], alone[figures])
    assert table["se"][2] == pytest.approx(alone["se"][0], rel=0.01)
    assert table["p_adjusted"][0] == table["p_score"][0]


def test_a_domain_without_answers_is_noted_and_one_that_is_not_known_is_refused():
    found = nb.follow_up(result_of(FRAME), data=LATER[LATER["arm"] == "a"], key="id", by="arm")
    assert found.bias["domain"].tolist() == ["", "a"] and "follow_up_domain" in {note.kind for note in found.notes}
    with pytest.raises(nb.NrbiasError, match="missing for 300 nonrespondents"):
        nb.follow_up(result_of(FRAME.assign(arm=FRAME["arm"].where(FRAME["r"]))), data=LATER, key="id", by="arm")


def test_the_bounds_on_an_experiments_effect(shared):
    """Coppock, Gerber, Green and Kern (2017) followed up 50 nonrespondents in each arm."""
    frame = pd.read_csv(shared / "data" / "polarization.csv").query("Z_Levendusky in ['polarized', 'moderate']")
    frame["again"] = frame["R2"].where(frame["Attempt"] == 1)
    sample = nb.Sample(frame, status="R1", limits={"L_dif_w2": (0, 6)})
    result = nb.bias_test(sample, None, "pid_3_recoded", outcomes="L_dif_w2")
    found = nb.follow_up(result, status="again", by="Z_Levendusky")
    assert "follow_up_unselected" in {note.kind for note in found.notes}  # 16 answered late, unasked
    arms = found.bias.set_index("domain")
    lower, upper = arms["two_phase_lower"], arms["two_phase_upper"]
    effect = lower["polarized"] - upper["moderate"], upper["polarized"] - lower["moderate"]
    assert_allclose(effect, [-0.3417, 0.5718], atol=5e-5)


@pytest.mark.parametrize("found", [0, 6])
def test_a_rare_outcome_gets_the_binomial_tail(found):
    frame = pd.DataFrame({"id": range(30_000), "w": 1.0}).eval("r = id < 20000").eval("y = (id % 25 == 0) * 1.0")
    later = pd.DataFrame({"y": (np.arange(50) < found) * 1.0})
    result = result_of(frame)
    followed = nb.follow_up(result, data=later, selected=50)
    row, ends = followed.bias.iloc[0], nb.outcome_evidence(result, follow_up=followed).iloc[0]
    mid_p = stats.binom.cdf(found, 50, 0.04) - stats.binom.pmf(found, 50, 0.04) / 2
    assert row["p_score"] == pytest.approx(2 * min(mid_p, 1 - mid_p), rel=0.25)
    assert row["verdict"] == ("bias remains" if found else "inconclusive")
    assert (ends["bias_lower"] < 0 < ends["bias_upper"]) or found


def test_a_key_keeps_all_its_digits():
    long_ids = FRAME.assign(id=FRAME["id"] + 10**17)
    later, result = long_ids[~long_ids["r"]], result_of(long_ids)
    for exact in (later, later.astype({"id": str})):
        assert nb.follow_up(result, data=exact, key="id").bias["estimate_two_phase"][0] == pytest.approx(
            np.average(FRAME["y"], weights=FRAME["w"])
        )
    with pytest.raises(nb.NrbiasError, match="too many digits"):
        nb.follow_up(result, data=later.astype({"id": float}), key="id")
