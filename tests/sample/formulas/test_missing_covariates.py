"""Missing covariates get a level or an indicator that spans what hand-made columns span, or are merged with a note."""

import subprocess
import sys

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.sample.columns import Columns
from nrbias.sample.formulas.formula import Formula, Support

RANDOM, N = np.random.default_rng(4), 400
ROW = np.arange(N)
FULL = pd.DataFrame(
    {
        "x": RANDOM.lognormal(size=N),
        "z": RANDOM.normal(size=N),
        "a": RANDOM.choice(list("pqr"), N, p=[0.2, 0.6, 0.2]),
        "b": RANDOM.choice(["u", "v^w"], N),
        "k": RANDOM.integers(1, 4, N),
    }
)
GAPPY = FULL.assign(x=FULL["x"].mask(ROW % 5 == 0), a=FULL["a"].mask(ROW % 7 == 0), k=FULL["k"].mask(ROW % 9 == 0))
BY_HAND = GAPPY.assign(
    m=GAPPY["x"].isna() * 1.0, x=GAPPY["x"].fillna(17), a=GAPPY["a"].fillna("none"), k=GAPPY["k"].fillna(9)
)


def matrix(text, frame=GAPPY, **options):
    return Formula(text).matrix(Columns(frame), np.arange(len(frame)), **options)


@pytest.mark.parametrize(
    "text", ["x + a + C(k)", "a * b + x", "a:b", "0 + a + x:b", "bs(x, df=4) * b", "C(k // 2) + I(b == 'v^w')", "1"]
)
def test_complete_data_gives_formulaic_s_own_matrix(text):
    ours, theirs = matrix(text, FULL), formulaic.model_matrix(text, FULL)
    assert ours.names == list(theirs.columns)
    assert_allclose(ours.values, theirs)
    assert not ours.notes


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("x + a + C(k)", "x + m + a + C(k)"),
        ("x + log(x)", "x + log(x) + m"),
        ("a * b", "a * b"),
        ("a:b", "a:b"),
        ("0 + a", "0 + a"),
        ("log(x) * a", "(log(x) + m) * a"),
        ("poly(x, 2) * z", "(poly(x, 2) + m) * z"),
    ],
)
def test_the_columns_span_those_made_by_hand(text, same):
    ours, theirs = matrix(text).values, np.asarray(formulaic.model_matrix(same, BY_HAND))
    assert ours.shape[1] == np.linalg.matrix_rank(ours) == theirs.shape[1]
    assert np.linalg.matrix_rank(np.hstack([ours, theirs])) == theirs.shape[1]


@pytest.mark.parametrize("text", ["bs(x, df=5)", "scale(x)", "cr(log(x), df=3)"])
def test_knots_and_centres_come_from_the_known_values(text):
    known = GAPPY["x"].notna()
    assert_allclose(matrix(text).values[known, :-1], formulaic.model_matrix(text, GAPPY[known]), atol=1e-12)


def test_columns_say_what_they_stand_for():
    model = matrix("a + log(x)", common_reference=True)
    assert model.names == ["Intercept", "a[T.p]", "a[T.r]", "a[T.(missing)]", "log(x)", "missing(x)"]
    parts = [(part.variable, part.level, part.reference) for column in model.columns for part in column.parts]
    assert parts[1:] == [("a", "r", "q"), ("a", "(missing)", "q"), ("log(x)", None, None), ("x", "(missing)", None)]
    assert model.terms == {"Intercept": [0], "a": [1, 2, 3], "log(x)": [4, 5]}
    assert model.notes[0] == "a is missing for 58 cases, which get a level of their own in the model."
    last = matrix("a * b", FULL).columns[-1]
    assert [(part.variable, part.level, part.reference) for part in last.parts] == [("a", "r", "p"), ("b", "v^w", "u")]


def test_a_shared_indicator_outlives_its_first_term():
    assert matrix("x + log(x)").only(["Intercept", "log(x)"]).names == ["Intercept", "log(x)", "missing(x)"]


def test_a_level_without_respondents_is_merged():
    frame = FULL.assign(a=FULL["a"].mask(ROW < 5), x=FULL["x"].mask(ROW < 3))
    model = matrix("a + x", frame, support=Support(ROW >= 100))
    filled = frame.fillna({"a": "q", "x": frame["x"].median()})
    assert_allclose(model.values, formulaic.model_matrix("a + x", filled))
    assert "commonest level, a=q" in model.notes[0]
    assert "given the median" in model.notes[1]


def test_two_indicators_that_differ_only_in_a_nonrespondent_do_not_both_stand():
    frame = FULL.assign(x=FULL["x"].mask(ROW < 20), z=FULL["z"].mask(ROW < 21))
    assert matrix("x + z", frame, support=Support(ROW % 2 == 1)).names == ["Intercept", "x", "z", "missing(z)"]
    assert len(matrix("x + z", frame, support=Support(ROW % 2 == 0)).names) == 5
    assert len(matrix("x + z", frame, support=Support(ROW % 2 == 0, needs_both=True)).names) == 4


def test_a_level_must_survive_the_loss_of_a_psu():
    frame, responded = FULL.assign(x=FULL["x"].mask(ROW < 20)), (ROW < 5) | (ROW > 200)
    assert "missing(x)" not in matrix("x", frame, support=Support(responded, ROW // 10)).names
    assert "missing(x)" in matrix("x", frame, support=Support(responded, ROW % 10)).names
    assert "missing(x)" not in matrix("x", frame, support=Support(responded, ROW % 10, fewest=6)).names


def test_a_few_missing_values_stay_out_of_interactions():
    model = matrix("x * z", FULL.assign(x=FULL["x"].mask(ROW < 4)), support=Support(ROW % 2 == 0))
    assert model.names == ["Intercept", "x", "missing(x)", "z", "x:z"]
    assert "too few to have effects of their own in x:z" in model.notes[-1]


def test_a_few_missing_values_never_stop_a_model_with_few_nonrespondents():
    assert matrix("x", FULL.assign(x=FULL["x"].mask(ROW < 4)), support=Support(ROW >= 7)).names == ["Intercept", "x"]


def test_refusals():
    with pytest.raises(nb.NrbiasError, match="'x' is missing for 80 of the cases"):
        matrix("x", refuse_missing=True)
    with pytest.raises(nb.NrbiasError, match="80 of the 80 nonrespondents"):
        matrix("x", support=Support(ROW % 5 > 0))
    with pytest.raises(nb.NrbiasError, match="missing for all 400"):
        matrix("x", FULL.assign(x=np.nan))


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("x * a + log(x) + `my z`", "a + `my z`"),
        ("0 + X + I(b == 'v^w')", "0 + I(b == 'v^w')"),
        ("C(x)", "1"),
        ("a*b", "a*b"),
    ],
)
def test_without(text, left):
    assert Formula(text).without(["x"]) == left


def test_a_sum_of_columns_does_not_import_formulaic():
    code = (
        "import sys, numpy, pandas; from nrbias.sample.formulas.formula import Columns, Formula;"
        "Formula('x + C(k)').matrix(Columns(pandas.DataFrame({'x': [1, None], 'k': [1, 2]})), numpy.arange(2));"
        "sys.exit('formulaic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
