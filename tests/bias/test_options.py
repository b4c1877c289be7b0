"""The function, the analysis file and the record have the same options."""

import inspect
from typing import get_args

import pytest

import nrbias as nb
from nrbias.analysis import inputs
from nrbias.bias.statistics import STATISTICS, StatisticName
from nrbias.settings import validate

from support.synthetic import sample

OPTIONS = set(inspect.signature(nb.bias_test).parameters) - {"sample", "weights"}


def from_file(**keys):
    return nb.bias_test(sample(), None, **validate(inputs.TestSection, {"variables": "x"} | keys, "file").arguments())


def test_every_option_is_a_key_of_the_file_and_is_recorded():
    assert set(inputs.TestSection.model_fields) == OPTIONS
    given = {"statistic": ["quantile", "mean"], "quantiles": [0.5], "tolerance": {"x": 0.2}, "adjust": "none"}
    recorded = from_file(**given).study.settings.as_recorded()
    assert set(recorded) == OPTIONS
    assert {key: recorded[key] for key in given} == given
    assert recorded["alpha"] == 0.05


@pytest.mark.parametrize(
    ("key", "slip", "meant"),
    [
        ("statistic", "totals", "total"),
        ("variance", "jacknife", "jackknife"),
        ("variance", "higher order", "higher-order"),
        ("compare_to", "poststratify", "poststratified"),
        ("distribution", "Normal", "normal"),
        ("alternative", "two.sided", "two-sided"),
        ("adjust", "bonferoni", "bonferroni"),
        ("tolerance_unit", "absolut", "absolute"),
        ("relative_to", "adjust", "adjusted"),
    ],
)
def test_a_misspelt_choice_is_answered_with_the_right_one(key, slip, meant):
    with pytest.raises(nb.NrbiasError, match=f"{key} .*{slip!r}.*{meant!r}"):
        from_file(**{key: slip})


@pytest.mark.parametrize(("key", "value"), [("alpha", "low"), ("by", 3), ("tolerance", {"x": "wide"}), ("seed", 0.5)])
def test_a_value_of_the_wrong_type_is_named_by_its_key(key, value):
    with pytest.raises(nb.NrbiasError, match=f"in {key}, should"):
        from_file(**{key: value})


def test_the_type_of_statistic_lists_every_one():
    assert get_args(StatisticName) == tuple(STATISTICS)
