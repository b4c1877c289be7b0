"""A benchmark and the sample are about the same thing, or the run says how they differ. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrbias as nb

FRAME = pd.DataFrame(
    {"tenure": ["own"] * 280 + ["rent"] * 120, "code": [1] * 280 + [2] * 120, "ill": [0, 0, 0, 1] * 100}
)
LABELS = {"code": {1: "Owner", 2: "Renter"}}
SAMPLE = nb.Sample(FRAME, categorical="code", value_labels=LABELS)


def compared(*rows, sample=SAMPLE):
    figures = pd.DataFrame(rows, columns=["variable", "level", "estimate", "se"][: len(rows[0])])
    return nb.benchmark_test(sample, None, figures)


def kinds(result):
    return {note.kind for note in result.notes}


def against_survey(codes, labels, sample=SAMPLE):
    survey = nb.Sample(pd.DataFrame({"code": np.repeat(codes, [70, 30])}), value_labels={"code": labels})
    return nb.benchmark_test(sample, None, survey, "code")


@pytest.mark.parametrize("codes", [(2, 1), (0, 1), (5, 6)])
def test_levels_are_matched_by_their_labels(codes):
    result = against_survey(codes, dict(zip(codes, ["owner", "RENTER"], strict=True)))
    assert_allclose(result.table["benchmark"], [0.7, 0.3])
    assert ("matched_by_label" in kinds(result)) == (1 in codes)


def test_other_labels_for_one_code_are_pointed_out():
    assert "labels_differ" in kinds(against_survey((1, 2), {1: "Tenant", 2: "Landlord"}))
    assert "labels_differ" not in kinds(against_survey((1, 2), LABELS["code"]))


def test_the_mean_of_codes_is_not_compared_across_codings():
    with pytest.raises(nb.NrbiasError, match="same labels on other codes"):
        against_survey((2, 1), {2: "Owner", 1: "Renter"}, nb.Sample(FRAME, value_labels=LABELS))


@pytest.mark.parametrize(("given", "read"), [((24, 2), (0.24, 0.02)), ((0.24, 0.02), (0.24, 0.02))])
def test_a_yes_or_no_column_among_percentages(given, read):
    result = compared(("tenure", "own", 68, 1), ("tenure", "rent", 32, 1), ("ill", None, *given))
    assert_allclose(result.table[["benchmark", "se_benchmark"]], [[0.68, 0.01], [0.32, 0.01], read])
    assert "benchmark_percent" in kinds(result)


def test_a_percentage_under_one_is_still_a_percentage():
    sample = nb.Sample(FRAME.assign(ill=[1] * 3 + [0] * 397))
    table = compared(("tenure", "own", 68), ("ill", None, 0.8), sample=sample).table
    assert_allclose(table["benchmark"], [0.68, 0.008])


def test_a_fraction_against_a_percentage_is_pointed_out():
    sample = nb.Sample(FRAME.assign(part=np.linspace(0, 1, 400)))
    assert "benchmark_scale" in kinds(compared(("part", None, 48), sample=sample))
    assert "benchmark_scale" not in kinds(compared(("part", None, 0.9), sample=sample))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("tenure", "rent", 0.3, -9), r"row 2 \(tenure, rent: 0.3, se -9\)"),
        (("tenure", "rent", None, 0.01), r"row 2 \(tenure, rent.*not a number"),
        (("tenure", "rent", "n/a", 0.01), "row 2.*n/a"),
        (("tenure", "rent", 0.3, 0.4), "row 2.*both in percent"),
        (("tenure", "OWN", 0.1, 0.01), "row 2.*listed before"),
        (("tenure", "rnet", 0.3, 0.01), "rnet.*match none"),
        (("ill", None, 260, 1), "row 2.*add up to 260"),
        (("tenur", "rent", 0.3, 0.01), "row 2.*not in the data"),
    ],
)
def test_an_error_names_its_row(row, message):
    with pytest.raises(nb.NrbiasError, match=message):
        compared(("tenure", "own", 0.7, 0.01), row)


def test_a_misspelt_rare_level_is_refused():
    sample = nb.Sample(pd.DataFrame({"tenure": ["own"] * 398 + ["boat"] * 2}))
    with pytest.raises(nb.NrbiasError, match=r"row 2 \(tenure, baot"):
        compared(("tenure", "own", 0.995), ("tenure", "baot", 0.005), sample=sample)


def test_a_level_that_only_the_sample_has_is_pointed_out():
    sample = nb.Sample(FRAME.assign(tenure=FRAME["tenure"].mask(FRAME.index < 40, "refused")))
    assert "only_in_sample" in kinds(compared(("tenure", "own", 0.7), ("tenure", "rent", 0.3), sample=sample))


@pytest.mark.parametrize(("share", "verdict"), [(0.004, "inconclusive"), (0.03, "bias remains")])
def test_a_level_without_respondents_is_tested(share, verdict):
    result = compared(("tenure", "own", 0.7 - share), ("tenure", "rent", 0.3), ("tenure", "boat", share))
    row = result.table.iloc[-1]
    assert (row["level"], row["estimate"], row["verdict"], row["fitted"]) == ("boat", 0, verdict, False)
    assert np.log(row["p_score"]) == pytest.approx(400 * np.log(1 - share), rel=0.12)  # the binomial's mid-p, doubled
    assert result.conclusion["unadjusted"].state == verdict and "only_in_benchmarks" in kinds(result)


@pytest.mark.parametrize("cases", [1, 3, 18, 24])
def test_the_score_test_of_a_share_is_the_binomial_test(cases):
    sample = nb.Sample(pd.DataFrame({"ill": np.arange(2000) < cases}).astype(int))
    binomial = stats.binom(2000, 0.005)
    mid_p = binomial.cdf(cases) - binomial.pmf(cases) / 2
    row = compared(("ill", None, 0.005), sample=sample).table.iloc[0]
    assert row["p_score"] == pytest.approx(2 * min(mid_p, 1 - mid_p), rel=0.25)


def test_the_verdict_can_rest_on_the_t_test():
    sample = nb.Sample(pd.DataFrame({"ill": np.arange(1000) < 1}).astype(int))
    figures = pd.DataFrame({"variable": ["ill"], "estimate": 0.004})
    rows = [nb.benchmark_test(sample, None, figures, verdict_test=test).table.iloc[0] for test in ("score", "t")]
    assert [row["verdict"] for row in rows] == ["inconclusive", "bias remains"]
    assert [row["p_adjusted"] for row in rows] == [rows[0]["p_score"], rows[1]["p_value"]]


def analysis(tmp_path, section, table):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "known.csv").write_text(table)
    (tmp_path / "a.toml").write_text(f'[sample]\ndata = "data.csv"\n[benchmarks]\ndata = "known.csv"\n{section}')
    return nb.run_analysis(tmp_path / "a.toml").result


@pytest.mark.parametrize("heading", ["estimate", "percent"])
def test_percent_signs_go_on_both_columns_or_neither(tmp_path, heading):
    table = analysis(tmp_path, "", f"variable,level,{heading},se\ntenure,own,60%,0.1%\n").table
    assert_allclose(table[["benchmark", "se_benchmark"]], [[0.6, 0.001]])
    for figures in ("60%,0.1", "60,0.1%"):
        with pytest.raises(nb.NrbiasError, match="percent signs"):
            analysis(tmp_path, "", f"variable,level,{heading},se\ntenure,own,{figures}\n")


CELLS = "tenure,ill,people\nown,0,4000\nown,1,1000\nrent,0,3500\nrent,1,1500\n"


@pytest.mark.parametrize("section", ["", "exact = true", 'exact = true\nweight = "people"'])
def test_a_population_table_gives_exact_benchmarks(tmp_path, section):
    result = analysis(tmp_path, section, CELLS)
    assert_allclose(result.table[["benchmark", "se_benchmark"]], [[0.5, 0], [0.5, 0], [0.25, 0]])
    assert result.conclusion["unadjusted"].state == "bias remains" and "reference_like_cells" not in kinds(result)


def test_a_population_table_given_as_a_survey_is_pointed_out(tmp_path):
    assert "reference_like_cells" in kinds(analysis(tmp_path, 'weight = "people"\nvariables = ["tenure"]', CELLS))
