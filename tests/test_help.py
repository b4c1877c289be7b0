"""help() on a public name gives its parameters, what it returns and an example that runs."""

import doctest
import inspect
import re
import typing

import pytest

import nrbias as nb
from nrbias import notes
from nrbias.bias.decision import row_notes


def is_result(thing):
    """A class that functions return. Its help lists attributes, since users do not call it."""
    takes_input = thing in (nb.Sample, nb.Stage, nb.ReadOptions)
    return inspect.isclass(thing) and not takes_input and not issubclass(thing, nb.Step | Exception)


def methods(thing):
    if thing is nb.Sample:
        return [nb.Sample.from_counts]
    members = inspect.getmembers(thing, callable) if is_result(thing) else []
    return [method for name, method in members if not name.startswith("_")]


def section(thing, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", inspect.getdoc(thing), re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", nb.__all__)
def test_the_help_is_complete(name):
    public = getattr(nb, name)
    for thing in (public, *methods(public)):
        assert ">>>" in section(thing, "Examples"), thing
        if is_result(thing) or thing is nb.Step:
            assert section(thing, "Attributes"), thing
        elif not (inspect.isclass(thing) and issubclass(thing, Exception)):
            described = set(re.findall(r"\w+", section(thing, "Parameters")))
            assert set(inspect.signature(thing).parameters) - {"self"} <= described, thing
            assert inspect.isclass(thing) or section(thing, "Returns"), thing


@pytest.mark.parametrize("name", nb.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    """A method's example may go on from its class's."""
    monkeypatch.chdir(tmp_path)
    public, defined = getattr(nb, name), {}
    for thing in (public, *methods(public)):
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), defined, thing.__qualname__, None, 0)
        assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
        defined = defined or example.globs


@pytest.mark.parametrize("name", nb.__all__)
def test_what_is_returned_can_be_imported(name):
    public = getattr(nb, name)
    for function in filter(inspect.isroutine, (public, *methods(public))):
        returned = re.findall(r"\b[A-Z]\w+", str(inspect.signature(function).return_annotation))
        assert set(returned) <= {*nb.__all__, *typing.__all__, "DataFrame", "Figure", "None", "Path"}, function


@pytest.mark.parametrize("module", [notes, row_notes])
def test_the_examples_for_maintainers_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
