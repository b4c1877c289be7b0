"""Formulas hold columns, arithmetic and the listed transforms, and nothing that runs code."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrbias as nb
from nrbias.sample.columns import Columns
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
