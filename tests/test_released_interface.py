"""What a released program can call, pass or read is still there.

released_interface.json lists it. At a release, `python tests/test_released_interface.py` writes that file again.
"""

import inspect
import json
import typing
from pathlib import Path

import pandas as pd
import typer
from pydantic import BaseModel

import nrbias as nb
from nrbias.analysis.schema import AnalysisFile
from nrbias.cli import app

LISTED = Path(__file__).with_name("released_interface.json")


def arguments(function):
    """Each argument with its default, and with its place if it can be given by position."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(parameters, 1):
        yield f"{place}:{each.name}" if each.kind is each.POSITIONAL_OR_KEYWORD else each.name
        if each.default is not each.empty:
            yield f"{each.name}={each.default!r}"


def keys(annotation, within=""):
    if inspect.isclass(annotation) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield within + name
            yield from keys(field.annotation, f"{within}{name}.")
    for part in typing.get_args(annotation):
        yield from keys(part, within)


def interface():
    found = {"names": nb.__all__, "analysis file": keys(AnalysisFile)}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"nrbias {name}"] = [flag for option in command.params for flag in option.opts + option.secondary_opts]
    for name in nb.__all__:
        public = getattr(nb, name)
        is_step = inspect.isclass(public) and issubclass(public, nb.Step)
        if not inspect.isclass(public) or is_step or name in ("Sample", "Stage"):
            found[name] = arguments(public)
        elif not issubclass(public, Exception | BaseModel):
            for member, method in inspect.getmembers(public, inspect.isfunction):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(method)
    found["Sample.from_counts"] = arguments(nb.Sample.from_counts)
    found |= {f"Step.{name}": arguments(getattr(nb.Step, name)) for name in ("adjust", "derivative", "describe")}
    return {name: list(dict.fromkeys(parts)) for name, parts in found.items()}


def test_a_sample_gives_back_what_it_was_given():
    frame = pd.DataFrame({"k": [1, 2, 3], "w": [2.0, 3.0, 4.0], "n": [5, 6, 7], "s": list("RPN"), "y": [1, -1, 2]})
    given = {"id": "k", "weight": "w", "size": "n", "df": 2, "labels": {"y": "Yield"}, "valid_skips": {"y": -1}}
    sample = nb.Sample(frame, status="s", respondent="R", partial="P", nonrespondent="N", **given)
    assert (sample.id, sample.weight_column, sample.size_column, sample.df) == ("k", "w", "n", 2)
    assert sample.labels == {"y": "Yield"} and sample.base_weights.tolist() == [2, 3, 4]
    assert sample.partial.tolist() == sample.skipped["y"].tolist() == [False, True, False]
    assert not sample.substitutes.any()


def test_nothing_released_is_gone():
    today = interface()
    for name, released in json.loads(LISTED.read_bytes()).items():
        assert set(released) <= set(today[name]), name


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in interface().items())
    LISTED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
