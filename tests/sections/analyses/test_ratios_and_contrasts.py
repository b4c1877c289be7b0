"""Ratios and contrasts in the report, with attrition by arm, the quantity response rate and late respondents."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.report.document import Table

from support.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore")


def firms(n=900):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"arm": rng.choice(["new", "old"], n), "staff": rng.gamma(4, 5, n), "w": rng.uniform(1, 3, n)})
    frame = frame.assign(pay=frame["staff"] * rng.normal(30, 4, n), calls=rng.integers(1, 4, n))
    frame["replied"] = rng.random(n) < np.where(frame["arm"] == "new", 0.8, 0.6)
    return frame.assign(sales=(frame["pay"] * rng.uniform(2, 3, n)).where(frame["replied"]))


def analysed(frame, variables=None, **sections):
    estimates = {
        "ratios": {"wage": ["pay", "staff"], "yield": ["sales", "staff"]},
        "contrasts": {"effect": {"variable": "sales", "by": "arm", "levels": ["new", "old"]}},
    }
    sets = {"arms": nb.Poststratify("arm"), "model": [nb.Propensity("staff"), nb.Poststratify("arm")]}
    return nb.analyze(
        nb.bias_test(nb.Sample(frame, weight="w", status="replied"), sets, variables, **estimates), **sections
    )


@pytest.fixture(scope="module")
def report():
    sections = {"checks": {"min_quantity_response_rate": 0.9}, "level_of_effort": {"by": "calls", "variables": "sales"}}
    return Reading(analysed(firms(), ["staff", "arm"], **sections))


def total(frame, name):
    return (frame["w"] * frame[name]).sum()


def test_a_ratio_stands_beside_the_means_and_a_note_defines_it(report):
    printed = report.table("Before and after")
    assert printed.loc["wage", "Full sample"] == pytest.approx(total(firms(), "pay") / total(firms(), "staff"))
    table = next(block for block in report.document.blocks if getattr(block, "sheet", "") == "Before and after")
    assert any("pay / staff" in note for note in table.notes)
    assert {"yield", "effect"} <= set(report.table("Evidence").index)


def test_each_arm_s_response_rate_is_printed(report):
    rates = [np.average(own["replied"], weights=own["w"]) for _, own in firms().groupby("arm")]
    row = report.table("Attrition").loc["Responded"]
    assert row[["First arm", "Second arm", "Difference"]].tolist() == pytest.approx(
        [*rates, 100 * (rates[0] - rates[1])]
    )
    assert f"differ by {100 * (rates[0] - rates[1]):.1f} points" in report.text("Summary")


def test_an_arm_that_lost_only_a_few_has_no_rate():
    frame = firms()
    frame.loc[frame.index[(frame["arm"] == "new") & ~frame["replied"]][4:], ["replied", "sales"]] = True, 1500.0
    report = Reading(analysed(frame))
    assert set(report.table("Attrition").iloc[0]) == {"‡"} and "arms" not in report.text("Summary").split("eligible")[1]


def test_the_quantity_response_rate_is_printed_and_checked(report):
    rate = total(firms().query("replied"), "pay") / total(firms(), "pay")
    rates = report.table("Quantity response")["Rate"]
    assert rates.iloc[0] == pytest.approx(rate)
    assert report.table("Quality rules")["Figure"].min() == pytest.approx(rates.min())


def test_late_respondents_are_held_against_early_ones(report):
    early, late = (firms().query(f"replied and calls {test} 1") for test in ("==", ">"))
    expected = np.average(late["sales"], weights=late["w"]) - np.average(early["sales"], weights=early["w"])
    assert report.table("Level of effort").loc["up to 1", "Later less earlier"] == pytest.approx(expected)


@pytest.mark.parametrize("table_style", ["standard", "nces"])
def test_a_report_needs_no_variable_but_the_ratios(table_style):
    document = Reading(analysed(firms()), table_style=table_style).document
    sheets = {block.sheet for block in document.blocks if isinstance(block, Table)}
    assert {"Respondents", "unadjusted ratio linearization", "model steps", "model compared", "Outcomes"} <= sheets


def test_contrasts_over_the_same_arms_share_one_response_rate():
    contrasts = {
        f"gap in {name}": {"variable": name, "by": "arm", "levels": ["new", "old"]} for name in ("pay", "staff")
    }
    result = nb.bias_test(nb.Sample(firms(), weight="w", status="replied"), None, contrasts=contrasts)
    assert list(Reading(nb.analyze(result)).table("Attrition").index) == ["Responded"]
