"""The examples in the help of the results, the quality rules and the comparison of rounds run as written."""

import doctest
from importlib import import_module

import pytest

MODULES = ["bias.result", "bias.result_base", "bias.decision.conclusion", "bias.decision.row_notes", "notes"]
MODULES += ["diagnostics.checks", "diagnostics.benchmarks.api", "diagnostics.benchmarks.comparison", "rounds.api"]


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_run(module):
    outcome = doctest.testmod(import_module(f"nrbias.{module}"))
    assert outcome.attempted and not outcome.failed
