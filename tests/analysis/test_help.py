"""The examples in help() of the functions that run an analysis and write its files."""

import doctest

import pytest

import nrbias as nb


@pytest.mark.parametrize(
    "name", ["run_analysis", "analyze", "Analysis", "read_results", "write_report", "show_progress"]
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(nb, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
