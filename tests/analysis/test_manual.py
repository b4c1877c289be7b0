"""The README's and the manual's code runs and prints what they show, and the reference leaves nothing out."""

import dataclasses
import re
import runpy
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import nrbias as nb
from nrbias.analysis import schema
from nrbias.analysis.steps import STEPS
from nrbias.cli import app

ROOT = Path(__file__).resolve().parents[2]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def assert_shown(page, printed):
    assert {line for block in blocks(page, "text") for line in block.splitlines()} <= set(printed.splitlines())


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/index.md", "docs/api.md"])
def test_python_in_a_page(page, capsys):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert isinstance(names["sample"], nb.Sample)
    assert_shown(page, capsys.readouterr().out)


def test_choosing_weights(capsys):
    page, script = "docs/examples/weights.md", "examples/choose_weights.py"
    runpy.run_path(str(ROOT / script))
    assert all(block in read(script) for block in blocks(page, "python"))
    assert_shown(page, capsys.readouterr().out)


@pytest.mark.parametrize(("name", "command", "status"), [("omb", "run", 0), ("qa", "check", 1)])
def test_analysis_files(name, command, status):
    page, analysis = f"docs/examples/{name}.md", f"examples/{name}.toml"
    runpy.run_path(shutil.copy(ROOT / "examples/make_sample.py", "."))
    result = CliRunner().invoke(app, [command, shutil.copy(ROOT / analysis, ".")])
    assert result.exit_code == status, result.output
    assert all(block in read(analysis) for block in blocks(page, "toml"))
    assert_shown(page, result.stdout)


def undocumented(names, *pages):
    code = " ".join(re.findall(r"`[^`\n]+`|^## .*", "\n".join(map(read, pages)), re.MULTILINE))
    return set(names) - set(re.findall(r"\w+", code))


def test_the_reference_is_complete():
    assert not undocumented([*nb.__all__, *(name for name in dir(nb.BiasTest) if name[0] != "_")], "docs/api.md")
    sections = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, schema.Section)]
    keys = [key for kind in sections for key in kind.model_fields]
    keys += [*STEPS, *(field.name for step in STEPS.values() for field in dataclasses.fields(step))]
    assert not undocumented(keys, "docs/analysis-file.md", "docs/files.md")
    result = nb.bias_test(nb.Sample(nb.demo_survey(), status="responded"), None, "age")
    assert not undocumented([*result.table, *result.scorecard()], "docs/results.md")
