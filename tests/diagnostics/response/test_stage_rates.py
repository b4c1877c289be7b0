"""Response rates by stage, size and substitution, and the dispositions behind them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.diagnostics.outcomes.evidence import outcome_evidence
from nrbias.diagnostics.response.dispositions import dispositions
from nrbias.diagnostics.response.rates import official_rate
from nrbias.plots.flow import flow_chart


def households(seed=0, size=2400):
    """A screener that the city answers less, then an interview for a half of those screened."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"psu": np.arange(size) % 12, "w": rng.uniform(1, 3, size), "x": rng.normal(size=size)})
    frame["stratum"], frame["area"] = frame["psu"] // 2, rng.choice(["city", "rural"], size)
    answers = rng.random(size) < np.where(frame["area"] == "city", 0.5, 0.9)
    frame["screener"] = np.where(rng.random(size) < 0.1, "X", np.where(answers, "R", "N"))
    screened = frame["screener"] == "R"
    frame["sub"] = np.where(screened, 2.0 * (rng.random(size) < 0.5), np.nan)
    frame["interview"] = pd.Series(rng.choice(["R", "N", "X"], size, p=[0.7, 0.2, 0.1])).where(frame["sub"] > 0)
    frame["sex"] = pd.Series(rng.choice(["f", "m"], size)).where(screened)
    return frame.assign(y=(frame["x"] + rng.normal(size=size)).where(frame["interview"] == "R"))


FRAME = households()
CODES = {"respondent": "R", "nonrespondent": "N", "ineligible": "X"}
DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu"}


def staged(frame=FRAME, **options):
    later = nb.Stage("interview", status="interview", weight="sub", variables=["sex"], **CODES)
    return nb.Sample(frame, stages=[nb.Stage("screener", status="screener", **CODES), later], **DESIGN, **options)


def rate(frame, status):
    return frame.loc[frame[status] == "R", "w"].sum() / frame.loc[frame[status].isin(["R", "N"]), "w"].sum()


def official(table, weighting="weighted"):
    return table[(table["rate"] == "RR4") & (table["weighting"] == weighting)].set_index(["stage", "domain"])


def test_each_domain_has_its_own_conditional_and_cumulative_rates():
    table = official(nb.response_rates(staged(), ["area", "sex"]))
    for domain, own in (("", FRAME), ("city", FRAME[FRAME["area"] == "city"])):
        first, second = rate(own, "screener"), rate(own, "interview")
        rows = table.loc[[("screener", domain), ("interview", domain), ("", domain)]]
        assert_allclose(rows["estimate"], [first, second, first * second])
        assert_allclose(rows["overall"], [first, first * second, first * second])
    women = table.loc[("interview", "f")]
    assert women["estimate"] == pytest.approx(rate(FRAME[FRAME["sex"] == "f"], "interview"))
    assert np.isnan(women["overall"])
    assert "not known" in women["note"]
    assert ("screener", "f") not in table.index


def test_the_product_s_standard_error_is_that_of_finite_differences():
    def overall(frame):
        return nb.response_rates(staged(frame), "area").query("weighting == 'weighted'")

    variance = 0
    for stratum in range(6):
        change = 1e-5 * (FRAME["stratum"] == stratum) * (1 - 2 * (FRAME["psu"] % 2))
        up, down = (overall(FRAME.assign(w=FRAME["w"] * (1 + sign * change)))["overall"] for sign in (1, -1))
        variance += ((up - down) / 2e-5) ** 2
    assert_allclose(overall(FRAME)["overall_se"], np.sqrt(variance), rtol=1e-5)
    jackknife = official_rate(nb.response_rates(staged(), variance="jackknife"))
    assert jackknife["se"] == pytest.approx(overall(FRAME)["se"].iloc[3], rel=0.03)


def test_an_earlier_stage_s_rate_is_the_domain_s_own_or_none():
    screener = nb.Sample(FRAME, status="screener", **CODES, **DESIGN)
    interview = nb.Sample(FRAME[FRAME["sub"] > 0], status="interview", **CODES, **DESIGN)
    table = official(nb.response_rates(interview, ["area", "sex"], earlier_stages={"screener": screener})).loc[""]
    assert table.loc["city", "overall"] / table.loc["city", "estimate"] == pytest.approx(
        rate(FRAME[FRAME["area"] == "city"], "screener")
    )
    assert table.loc[["f", "m"], "overall"].isna().all()
    by_number = official(nb.response_rates(interview, "area", earlier_stages={"screener": 0.7}))
    assert list(by_number["overall"].notna()) == [True, False, False]


def test_those_not_selected_are_not_nonrespondents():
    table = dispositions(staged()).set_index("stage")
    counts = FRAME["interview"].value_counts()
    expected = [counts.sum(), (FRAME["sub"] == 0).sum(), counts["X"], counts["N"], counts["R"]]
    names = ["n_entered", "n_not_selected", "n_ineligible", "n_nonrespondents", "n_respondents"]
    assert list(table.loc["interview", names]) == expected
    lost = counts["N"] + (FRAME["screener"] == "N").sum()
    assert nb.compare_respondents(staged(), "x")["n_nonrespondents"][0] == lost
    assert nb.r_indicator(staged(), "area")["n_nonrespondents"][0] == lost
    with pytest.raises(nb.NrbiasError, match="known only for those who entered"):
        nb.response_model(staged(), "sex")


def test_the_flow_chart_prints_every_count_but_those_withheld():
    table = dispositions(staged())
    texts = [text.get_text() for text in flow_chart(table.assign(n_ineligible=np.nan)).axes[0].texts]
    assert f"Not selected: {table['n_not_selected'][1]}" in texts
    assert texts.count("Ineligible: withheld") == 2
    assert not any("unknown" in text for text in texts)


def test_size_and_substitutes():
    frame = pd.DataFrame(
        {"id": range(6), "r": [1, 1, 0, 0, 1, 0], "size": [10, 20, 30, 140, 30, 9], "instead": [None] * 4 + [2, 3]}
    )
    data = nb.Sample(frame, status="r", size="size", id="id", substitute_for="instead")
    table = nb.response_rates(data)
    rows = table.query("rate == 'RR4' and weighting != 'unweighted'")
    assert list(rows["substitutes"]) == [False, False, True, True]
    assert_allclose(rows["estimate"], [2 / 4, 30 / 200, 3 / 4, 60 / 200])
    assert_allclose([official_rate(table)["overall"], official_rate(table, "size-weighted")["overall"]], [0.5, 0.15])
    assert list(dispositions(data).loc[0, ["n_entered", "n_respondents", "n_substitutes"]]) == [4, 2, 1]


def test_ineligible_cases_without_a_weight_still_set_e():
    frame = pd.DataFrame({"s": np.repeat(list("RNUX"), [30, 10, 20, 40])})
    frame["w"] = np.where(frame["s"] == "X", np.nan, 5.0)
    table = nb.response_rates(nb.Sample(frame, status="s", weight="w", unknown="U", **CODES))
    assert_allclose(table.query("rate == 'RR4'")["estimate"], 30 / (40 + 0.5 * 20))


def test_in_a_census_every_analysis_keeps_its_response_variance():
    frame = FRAME.assign(
        r=FRAME["y"].notna(), fpc=1.0, calls=np.arange(len(FRAME)) % 3, y2=FRAME["y"].mask(FRAME["x"] > 1)
    )
    frame["y"] = frame["y"].mask(~frame["r"] & (frame.index % 9 == 0), frame["x"])
    data = nb.Sample(frame, status="r", strata="stratum", fpc="fpc")
    result = nb.bias_test(data, nb.Poststratify("area"), "x", outcomes="y")
    later = nb.follow_up(result, selected=400)
    tables = [
        *(nb.response_rates(data, "area"), nb.compare_respondents(data, ["x", "area"])),
        *(nb.response_model(data, "x"), nb.r_indicator(data, "x + area"), nb.outcome_model(data, "y", "x")),
        *(nb.pattern_mixture(data, "y", "x"), nb.bias_range(data, "y"), nb.bias_range(result, "y")),
        *(nb.level_of_effort(data, "calls", "y"), nb.item_response_rates(data, "y2")),
        *(nb.item_bias_test(data, "y2", "x", standard="nces"), later.rates, later.differences, later.bias),
        nb.compare_benchmarks(result, pd.DataFrame({"variable": ["y"], "estimate": 0.0})),
        outcome_evidence(result),
    ]
    assert [bool(table["se"].min(skipna=False) > 1e-6) for table in tables] == [True] * len(tables)
