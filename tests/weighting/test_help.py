"""The examples in help() of the sample, the steps, KMR and the analyses of who responded."""

import doctest
from operator import attrgetter

import pytest

import nrbias as nb

PACKAGES = ("nrbias.sample.", "nrbias.weighting.", "nrbias.kmr.", "nrbias.diagnostics.response.")
NAMES = [name for name in nb.__all__ if getattr(nb, name).__module__.startswith(PACKAGES)]


@pytest.mark.parametrize("name", [*NAMES, "Sample.from_counts"])
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(attrgetter(name)(nb).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
