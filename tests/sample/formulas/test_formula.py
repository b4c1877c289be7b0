"""Formulas hold columns, arithmetic and the listed transforms, and nothing that runs code."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias import limits
from nrbias.sample.columns import Columns
from nrbias.sample.formulas import covariates
from nrbias.sample.formulas.formula import Formula

from support.synthetic import survey

FRAME = survey().assign(**{"âge du chef": lambda f: f["y"], "年齢": lambda f: f["y"], "a.b": lambda f: f["y"]})
FRAME = FRAME.assign(**{"class": FRAME["y"], "log": FRAME["y"]})
X, Y = FRAME["x"], FRAME["y"]


def matrix(text):
    return Formula(text).matrix(Columns(FRAME), np.arange(len(FRAME)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(y)", np.log(Y)),
        ("np.sqrt(y)", np.sqrt(Y)),
        ("I(x**2 / 3 + 1)", X**2 / 3 + 1),
        ("I(x^2)", X**2),
        ("x:y", X * Y),
        ("log(maximum(x, 1))", np.log(np.maximum(X, 1))),
        ("scale(y)", (Y - Y.mean()) / Y.std()),
        ("I(region == 'west')", FRAME["region"] == "west"),
        ("C(calls)", FRAME["calls"] == 4),
        ("`âge du chef`", Y),
        ("年齢", Y),
        ("a.b", Y),
        ("class", Y),
        ("log(log)", np.log(Y)),
    ],
)
def test_the_last_column(text, expected):
    assert_allclose(matrix(text).values[:, -1], expected)


@pytest.mark.parametrize(
    ("text", "width"), [("bs(x, df=4)", 5), ("cr(x, df=3)", 4), ("poly(x, 2)", 3), ("sex * region", 6)]
)
def test_widths(text, width):
    assert matrix(text).values.shape[1] == width


@pytest.mark.parametrize(
    "text",
    [
        "open('MARK', 'w')",
        "I(__import__('pathlib').Path('MARK').touch())",
        "{open('MARK', 'w')}",
        "I(x.to_csv('MARK'))",
        "I(`x`.to_csv('MARK'))",
        "I((x).to_csv('MARK'))",
        "np.savetxt('MARK', x)",
        "I([open('MARK', 'w') for x in y])",
        "I((lambda: 1)())",
        "I(x[0])",
        "I(f'{x}')",
        "C(x, contr.treatment)",
        "log(x)(y)",
        "y ~ x",
    ],
)
def test_code_is_refused_and_never_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(nb.NrbiasError):
        matrix(text)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + " * 2000 + "x", "over the limit of 5,000"),
        ("*".join(f"x{i}" for i in range(30)), "over 1,000 model columns"),
        ("C(x):C(y)", "over 1,000 model columns"),
        ("poly(x, 100000)", "over 1,000 model columns"),
        ("I(x + 9**9**9)", "power of constants"),
        ("I(region * 1000000000)", "arithmetic needs numbers"),
        ("log(y)**2", r"write I\(x\*\*2\)"),
        ("x +", "cannot be parsed"),
        ("lgo(y)", "Did you mean 'log'"),
    ],
    ids=lambda value: value[:20],
)
def test_limits_and_slips(text, message):
    with pytest.raises(nb.NrbiasError, match=message):
        matrix(text)


WIDE = Columns(
    pd.DataFrame({"id": np.arange(1500), "age": np.arange(1500) % 70 + 18.0}).assign(
        **{f"b{bit}": np.arange(1500) >> bit & 1 == 1 for bit in range(11)}
    )
)


@pytest.mark.parametrize(
    "text",
    [
        "I(C(id))",
        "C(data=id)",
        "C(id * 1000 // 1000)",
        "C(bs(age, df=900))",
        "bs(age, knots=id)",
        "bs(age, None, id)",
        "bs(age, None, None, 2000)",
        "I(poly(age, 40)):C(age)",
        "I(age + I([1]) * 50000000)",
        "I(age + I('a') * 50000000)",
        "I(age + maximum([1], [2]) * 5)",
        ":".join(f"b{bit}" for bit in range(11)),
    ],
)
def test_a_formula_is_refused_for_its_size_before_it_is_built(text, monkeypatch):
    monkeypatch.setattr(covariates, "expand", lambda *_: pytest.fail("the matrix was built"))
    with pytest.raises(nb.NrbiasError):
        Formula(text).matrix(WIDE, np.arange(1500))


@pytest.mark.parametrize(
    "text",
    ["b0:b1:b2", "b0 * C(age) + id:b1", "C(minimum(id, 5))", "I(C(id // 100)):b0", "bs(age, knots=[30, 50], degree=3)"],
)
def test_the_limit_is_on_the_columns_that_a_formula_really_gives(text, monkeypatch):
    width = Formula(text).matrix(WIDE, np.arange(1500)).values.shape[1]
    monkeypatch.setattr(limits, "MODEL_COLUMNS", width)
    assert Formula(text).matrix(WIDE, np.arange(1500)).values.shape[1] == width
    monkeypatch.setattr(limits, "MODEL_COLUMNS", width - 1)
    with pytest.raises(nb.NrbiasError, match="model columns"):
        Formula(text).matrix(WIDE, np.arange(1500))
