"""A large gap that a few cases make is a finding, although chance could explain it, and those cases can be listed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import nrbias as nb
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.large_gaps import count_influential, fewest_cases
from nrbias.cli import app

CELLS = nb.Poststratify("sector")


def firms(giants=1, share=0.3, responded=False):
    """Half of 1,000 firms respond. The first few have this share of all turnover."""
    rng = np.random.default_rng(8)
    frame = pd.DataFrame({"firm": [f"F{at:04}" for at in range(1000)], "sector": rng.choice(list("xyz"), 1000)})
    frame = frame.assign(turnover=rng.gamma(4, 25, 1000), r=rng.random(1000) < 0.5)
    frame.loc[: giants - 1, "turnover"] = frame["turnover"][giants:].sum() * share / (1 - share) / giants
    frame.loc[: giants - 1, "r"] = responded
    return frame


def run(frame, statistic="total", **options):
    return nb.bias_test(nb.Sample(frame, status="r", id="firm"), CELLS, "turnover", statistic=statistic, **options)


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize(("giants", "responded"), [(1, False), (3, False), (1, True)])
def test_the_conclusion_gives_the_gap_and_how_few_cases_make_it(giants, responded, statistic):
    result = run(firms(giants, responded=responded), statistic)
    concluded = result.conclusion["adjusted"]
    ((kind, cases, size),) = [(one.kind, one.n_influential, one.relative_bias) for one in concluded.found]
    assert (concluded.state, kind, cases) == ("inconclusive", "large gap", giants)
    assert size == pytest.approx(0.3 if responded else -0.3, abs=0.04)
    assert f"({abs(size):.1%}), mostly because of {giants} case" in " ".join(str(result).split())
    assert Conclusion.from_data(result.conclusion.to_data()) == result.conclusion
    (rule,) = nb.check(result, no_bias_remains=True).itertuples()
    assert rule.passed and f"{abs(size):.1%}" in rule.detail


def test_asking_for_the_gini_index_too_does_not_hide_the_gap():
    (finding,) = run(firms(share=0.5), ["gini", "mean"]).conclusion["adjusted"].found
    assert (finding.statistic, finding.n_influential) == ("mean", 1)


def test_one_loss_among_the_amounts_does_not_clear_a_total_that_is_a_third_too_low():
    frame = pd.concat([firms()[1:]] * 5, ignore_index=True).assign(firm=lambda one: one.index)
    frame.loc[0, ["turnover", "r"]] = frame["turnover"].sum() / 2, False
    frame.loc[1, "turnover"] = -1.0
    result = run(frame)
    assert [finding.kind for finding in result.conclusion["adjusted"].found] == ["large gap"]
    assert_allclose(result.table["tolerance"], 0.05 * frame["turnover"].sum())
    centred = run(frame.assign(turnover=frame["turnover"] - frame["turnover"].mean()), "mean").table
    assert_allclose(centred["tolerance"], 0.05 * frame["turnover"].std(), rtol=1e-3)


def test_a_gap_that_a_few_lost_psus_make_is_given_too():
    frame = pd.DataFrame({"psu": np.arange(3000) // 50, "r": np.random.default_rng(1).random(3000) < 0.8})
    frame["zone"] = np.where(frame["psu"] < 3, "remote", "near")
    frame["r"] &= frame["zone"] == "near"
    result = nb.bias_test(nb.Sample(frame, status="r", psu="psu"), None, "zone")
    concluded = result.conclusion["unadjusted"]
    largest = concluded.found[0]
    assert (concluded.state, largest.kind, largest.level) == ("inconclusive", "large gap", "remote")
    assert largest.relative_bias == pytest.approx(-1) and "because of 3 PSUs" in str(concluded)
    assert "because of 3 PSUs" in " ".join(str(result).split())


def test_a_gap_is_large_past_three_tolerances():
    gap = abs(run(firms()).table["relative_bias"].iloc[1])
    for tolerance, is_found in ((gap / 3.01, True), (gap / 2.99, False)):
        found = run(firms(), tolerance=tolerance, tolerance_unit="relative").conclusion["adjusted"].found
        assert bool(found) == is_found


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ({"reason": "missing values", "n_respondents": 11}, 1),
        ({"reason": "missing values", "p_value": 0.01}, 0),
        ({"n_respondents": 9}, 0),
        ({"reason": "no variance"}, 0),
        ({"verdict": "bias remains"}, 0),
        ({"by": "sector"}, 0),
        ({"statistic": "quantile"}, 0),
        ({"bias": -30_000.0, "tolerance": 10_000.0}, 0),
    ],
)
def test_only_an_open_test_of_the_whole_sample_is_examined(change, count):
    result = run(firms(share=0.9))
    row = result.table[1:].assign(**{"tolerance": 1.0} | change)
    assert list(count_influential(result.study, row)["n_influential"]) == [count]


def test_nobody_is_listed_for_a_variable_that_the_weights_fix():
    assert nb.bias_test(nb.Sample(firms(), status="r"), CELLS, "sector").influential_nonrespondents(count=1).empty


def test_the_cases_are_few_if_there_are_ten_respondents_to_each_and_they_make_three_quarters_of_the_gap():
    effects = np.array([-2.0, 0.0, -2.0, 2.0, -2.0])
    assert [fewest_cases(effects, -4.0, respondents) for respondents in (39, 40)] == [0, 2]
    assert [fewest_cases(effects, bias, 40) for bias in (-2.6, -2.7, -8.0, -8.1, 2.0)] == [1, 2, 3, 0, 1]
    assert fewest_cases(np.zeros(3), 1.0, 99) == 0


def test_a_small_sample_s_ordinary_noise_is_no_finding():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(150, 12))).add_prefix("x")
    frame = frame.assign(state=[f"s{at}" for at in rng.integers(40, size=150)], flag=(frame.index % 75 == 0) * 1.0)
    frame["level"] = frame["flag"] == 1
    result = nb.bias_test(nb.Sample(frame.assign(r=frame.index % 5 == 0), status="r"), None, list(frame))
    assert (result.table["bias"].abs() > 3 * result.table["tolerance"]).sum() > 20
    assert not result.conclusion["unadjusted"].found


def test_a_report_gives_the_size_but_neither_the_count_nor_the_firm(tmp_path):
    result = run(firms())
    nb.analyze(result, output={"reports": ["html"]}).write(tmp_path)
    page = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    size = abs(result.table["relative_bias"].iloc[1])
    assert f"({size:.1%}), mostly because of fewer than 10 cases" in page and "of 1 case" not in page
    assert "F0000" not in page + (tmp_path / "results.json").read_text(encoding="utf-8")


def test_a_nonrespondent_s_effect_is_what_the_bias_loses_without_it():
    frame = firms(2)
    result = run(frame)
    cases = result.influential_nonrespondents(count=4)
    assert set(cases["id"][:2]) == {"F0000", "F0001"} and not frame.set_index("firm").loc[cases["id"], "r"].any()
    without = [run(frame[frame["firm"] != firm]).table["bias"].iloc[1] for firm in cases["id"]]
    assert_allclose(cases["effect"], result.table["bias"].iloc[1] - np.array(without))
    assert_allclose(cases["share"], cases["effect"] / cases["bias"])


def test_a_stage_lists_its_own_nonrespondents():
    frame = firms(2).assign(reached=lambda one: (one.index % 9 > 0) | one["r"])
    frame["r"] = (frame["r"] * 1.0).where(frame["reached"])
    stages = [nb.Stage("contact", status="reached"), nb.Stage("reply", status="r")]
    result = nb.bias_test(nb.Sample(frame, stages=stages, id="firm"), None, "turnover")
    first = {name: stage.influential_nonrespondents(count=1)["id"][0] for name, stage in result.stages.items()}
    assert first == {"contact": "F0000", "reply": "F0001"}
    assert set(result.influential_nonrespondents(count=2)["id"]) == {"F0000", "F0001"}


@pytest.mark.parametrize(
    ("statistic", "arguments", "message"),
    [
        ("mean", {"variables": "sector"}, "turnover"),
        ("mean", {"weight_set": "raked"}, "adjusted"),
        ("mean", {"count": 0}, "count"),
        ("quantile", {}, "Add 'mean'"),
    ],
)
def test_what_cannot_be_listed_is_refused(statistic, arguments, message):
    with pytest.raises(nb.NrbiasError, match=message):
        run(firms(), statistic).influential_nonrespondents(**arguments)


def test_the_command_lists_them(tmp_path):
    firms().to_csv(tmp_path / "firms.csv", index=False)
    analysis = tmp_path / "analysis.toml"
    analysis.write_text(
        'sample = { data = "firms.csv", status = "r", id = "firm" }\ntest = { variables = ["turnover", "sector"] }'
    )
    done = CliRunner().invoke(app, ["influential", str(analysis), "--count", "2", "--table", str(tmp_path / "out.csv")])
    assert done.exit_code == 0 and "F0000" in done.output
    assert list(pd.read_csv(tmp_path / "out.csv")["variable"]) == ["turnover", "turnover", "sector", "sector"]
