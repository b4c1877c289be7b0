"""What a notebook shows of each kind of result."""

import numpy as np
import pandas as pd
import pytest
from lxml import html

import nrbias as nb

RANDOM = np.random.default_rng(5)
FRAME = pd.DataFrame({"age": RANDOM.normal(45, 15, 600), "r": RANDOM.random(600)})
FRAME["old"] = FRAME["age"] + RANDOM.normal(0, 8, 600) > 45
FRAME["r"] = (FRAME["r"] < np.where(FRAME["old"], 0.9, 0.4)) * 1


@pytest.fixture(scope="module")
def result():
    sample = nb.Sample(FRAME, status="r", labels={"age": "<i>Age</i> in years, as it was given at the first interview"})
    return nb.bias_test(sample, {"cells": nb.Poststratify("old")}, "age")


def tables_in(shown):
    page = html.fromstring(f"<div>{shown._repr_html_()}</div>")
    return [[[cell.text_content() for cell in row] for row in table.iter("tr")] for table in page.iter("table")]


def test_a_bias_test_shows_each_set_s_state_and_then_its_rows(result):
    overview, (header, cells) = tables_in(result)
    assert [row[:2] for row in overview[1:]] == [
        ["unadjusted", "bias remains"],
        ["cells (best)", result.conclusion["cells"].state],
    ]
    row = dict(zip(header, cells, strict=True))
    assert row["Variable"] == result.sample.columns.labels["age"]
    printed = [float(row[f"Difference {when}"]) for when in ("before", "after")]
    assert printed == pytest.approx(list(result.table["bias"]), abs=0.05)


def test_as_text_a_long_label_wraps_so_that_the_table_fits_the_screen(result):
    lines = repr(result).splitlines()
    assert max(map(len, lines)) <= 100 and all(
        word in repr(result) for word in result.sample.columns.labels["age"].split()
    )


def test_a_conclusion_shows_its_sentences_and_not_its_fields(result):
    conclusion = result.conclusion
    assert repr(conclusion).splitlines() == [*map(repr, conclusion.sets), conclusion.choice]
    assert repr(conclusion["cells"]).endswith(conclusion["cells"].sentences[-1])
    assert tables_in(conclusion) == tables_in(result)[:1]


def test_a_benchmark_test_shows_the_same_tables():
    tested = nb.benchmark_test(nb.Sample(FRAME), None, pd.DataFrame({"variable": ["age"], "estimate": [60.0]}))
    overview, (header, row) = tables_in(tested)
    assert overview[1][1] == "bias remains"
    assert float(row[header.index("Benchmark")]) == 60


def test_an_analysis_and_a_comparison_of_rounds_end_with_their_rules(result, tmp_path):
    off = {"enabled": False}
    sections = {"checks": {"min_response_rate": 0.99}, "output": {"reports": []}}
    analysis = nb.analyze(result, response_model=off, r_indicator=off, **sections)
    assert tables_in(analysis)[-1][1][:2] == ["FAIL", "min_response_rate"]
    for name in ("first", "second"):
        analysis.write(tmp_path / name)
    rates, *_, rules = tables_in(nb.compare_rounds([tmp_path / "first", tmp_path / "second"], max_rate_drop=0.01))
    assert rates[0] == ["", "first", "second"] and rules[1][0] == "pass"
