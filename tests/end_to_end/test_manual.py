"""The README's and the manual's code runs and prints what they show, and the reference leaves nothing out."""

import dataclasses
import inspect
import json
import re
import runpy
import shlex
import shutil
import subprocess
import tomllib
import typing
from pathlib import Path

import pandas as pd
import pytest
import typer
from pydantic import BaseModel
from typer.testing import CliRunner

import nrbias as nb
from nrbias.analysis.inputs import ReferenceSection
from nrbias.analysis.schema import AnalysisFile
from nrbias.analysis.simulation_file import SimulationFile
from nrbias.analysis.steps import STEPS
from nrbias.cli import app
from nrbias.demo.project import write_inputs
from nrbias.sections.outline import RESTS_ON

pytestmark = pytest.mark.usefixtures("blank_pictures")

ROOT = Path(__file__).resolve().parents[2]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


# The commands that the manual says exit with status 1.
FAILING = ("nrbias check qa.toml", "nrbias run qa.toml", "nrbias compare ")
# Reports take most of a run's time, so they are written only for the analyses whose pages go on to use them.
REPORTED = ("first.toml", "omb.toml")
# The pages whose Python is quoted from a script.
SCRIPTS = {"docs/examples/weights.md": "choose_weights.py", "docs/examples/stages.md": "stages.py"}
# The pages whose data is not distributed. The figures of kmr.md are the subject of tests/kmr/test_paper.py.
REAL = ("real-data", "kmr")


def is_excerpt(shown, printed):
    """Whether the text is the whole output, with a line of three dots for each part that is left out."""
    lines = (r"(?:.*\n)+?" if line == "..." else re.escape(line) + r" *\n" for line in shown.splitlines())
    return re.fullmatch("".join(lines), printed.rstrip() + "\n") is not None


def test_an_excerpt_must_be_whole_and_in_order():
    printed = "a\nb\nc\n"
    assert is_excerpt(printed, printed) and is_excerpt("a\n...\nc\n", printed)
    assert not any(is_excerpt(shown, printed) for shown in ("a\nc\n", "b\n...\n", "...\nc\n...\n", "c\n...\na\n"))


def copy_examples(shared=""):
    for source in (ROOT / "examples").iterdir():
        if source.suffix in (".py", ".md", ".toml") and source.name != "analysis.toml":
            text = read(source).replace("../../shared", str(shared))
            if source.suffix == ".toml" and source.name not in REPORTED and "[output]" not in text:
                text += "\n[output]\nreports = []\n"
            Path(source.name).write_text(text, encoding="utf-8")


def follow(page, capsys, monkeypatch):
    """Do as a page says, block by block, and hold each block of output against what came just before it."""
    names, printed, done = {}, "", 0
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE):
        if language == "console":
            for line in block.splitlines():
                program, *arguments = shlex.split(line)
                if program == "python":
                    monkeypatch.setattr("sys.argv", arguments)
                    names = runpy.run_path(arguments[0], run_name="__main__")
                    printed = capsys.readouterr().out
                else:
                    result = CliRunner().invoke(app, arguments)
                    assert (program, result.exit_code) == ("nrbias", int(line.startswith(FAILING))), result.output
                    printed = result.output
                done += 1
        elif language == "python":
            assert page not in SCRIPTS or block in read(f"examples/{SCRIPTS[page]}")
            exec(block, names)
            printed = capsys.readouterr().out or printed
            done += 1
        elif language == "text":
            assert is_excerpt(block, printed), f"{page} shows\n{block}\nbut the output is\n{printed}"
        elif language in ("toml", "csv"):
            files = [*Path().rglob(f"*.{language}"), *(ROOT / "examples").glob("*.toml")]
            assert any(block in read(path.resolve()) for path in files), block
        else:
            assert "pip install" in block or block == "cd examples\n" or block.startswith("make "), (
                "only set-up is unrun"
            )
    assert done


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    runpy.run_path(shutil.copy(ROOT / "examples/make_data.py", folder), run_name="__main__")
    return folder


@pytest.mark.parametrize("page", ["README.md", "docs/api.md", "docs/index.md"])
def test_a_page_that_starts_from_nothing(page, capsys, monkeypatch):
    copy_examples()
    follow(page, capsys, monkeypatch)


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_the_readme_opens_with_two_commands_that_each_set_up_a_fresh_clone(monkeypatch):
    for name in ("VENV", "MAKELEVEL", "MAKEFLAGS"):  # set by .ci/run, and by the make that runs these tests
        monkeypatch.delenv(name, raising=False)
    shutil.copy(ROOT / "Makefile", ".")
    shutil.copy(ROOT / "pyproject.toml", ".")
    commands = [shlex.split(line, comments=True) for line in blocks("README.md", "sh")[0].splitlines()]
    assert commands == [["make", "demo"], ["make", "test"]]
    for command, job in zip(commands, ("nrbias demo", "pytest"), strict=True):
        plan = subprocess.run([*command, "--dry-run"], capture_output=True, text=True, check=True).stdout
        assert plan.index("-m venv") < plan.index("pip install") < plan.index(job)


@pytest.mark.parametrize("name", sorted({page.stem for page in (ROOT / "docs/examples").glob("*.md")} - set(REAL)))
def test_an_example_on_synthetic_data(name, data, capsys, monkeypatch):
    shutil.copytree(data, ".", dirs_exist_ok=True)
    copy_examples()
    follow(f"docs/examples/{name}.md", capsys, monkeypatch)


def test_the_examples_on_real_data(shared, capsys, monkeypatch):
    copy_examples(shared.as_posix())
    follow("docs/examples/real-data.md", capsys, monkeypatch)


def test_the_figures_that_the_examples_quote_from_reports(data):
    shutil.copytree(data, ".", dirs_exist_ok=True)
    copy_examples()
    income = nb.run_analysis("omb.toml").tables["evidence"].query("weight_set == 'final' and variable == 'income'")
    for figure in income[["estimate_unadjusted", "estimate"]].iloc[0]:
        assert f"{figure:,.0f}" in read("docs/examples/omb.md")
    # The page says that the truth is beyond the range.
    assert income["estimate"].item() - 67_091 < income["bias_lower"].item()
    revenue = (
        nb.run_analysis("business.toml")
        .tables["estimates"]
        .query("domain == '' and variable == 'revenue'")
        .set_index("weight_set")
    )
    for figure in revenue.loc[["by_count", "by_both"], "estimate"]:
        assert f"{figure / 1e6:.1f} million" in " ".join(read("docs/examples/business.md").split())


def test_the_readme_links_to_every_page_and_every_picture_is_used():
    pages = {page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md")}
    assert pages == set(re.findall(r"\((docs/[\w/-]+\.md)", read("README.md")))
    used = {name for page in [*pages, "README.md"] for name in re.findall(r"images/([\w.-]+)\)", read(page))}
    assert used == {picture.name for picture in (ROOT / "docs/images").iterdir()}


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == 0, result.output


@pytest.fixture(scope="module")
def demos(tmp_path_factory):
    """A folder with the demos' files, and the others that the reference pages' examples name."""
    folder = tmp_path_factory.mktemp("manual")
    for name, stages in (("stages", True), ("survey", False)):
        analysis = write_inputs(folder, stages).rename(folder / f"{name}_demo.toml")
        analysis.write_text(analysis.read_text(encoding="utf-8") + "[output]\nreports = []\n", encoding="utf-8")
        run("run", analysis, "--out", folder / name)
    survey = nb.demo_survey(complete=True).drop(columns=["attempts", "savings"])
    responded = pd.read_csv(folder / "survey.csv")["responded"] == 1
    frame = survey[["household", "age", "rooms"]].assign(probability=1 / survey["weight"])
    frame.to_csv(folder / "frame.csv", index=False)
    survey[responded].drop(columns="responded").to_csv(folder / "completes.csv", index=False)
    followed = survey.loc[~responded, ["household", "income"]][::3].assign(subsampling_weight=3, answered=1)
    followed.to_csv(folder / "follow_up.csv", index=False)
    return folder


def example(page, folder):
    """Run a page's analysis file. The parts that it leaves out are those of the first example."""
    (text,), (first,) = blocks(f"docs/{page}.md", "toml"), blocks("docs/analysis-file.md", "toml")
    given = tomllib.loads(text)
    for part in [] if "sample" in given else re.split(r"^(?=\[)", first, flags=re.MULTILINE)[1:]:
        if not tomllib.loads(part).keys() & given.keys():
            text += f"\n{part}"
    (folder / f"{page}.toml").write_text(text, encoding="utf-8")
    return nb.run_analysis(folder / f"{page}.toml", diagnostics=page in ("follow-up", "benchmarks", "steps", "ratios"))


def undocumented(names, *pages):
    text = "\n".join(read(f"docs/{page}.md") for page in pages)
    code = " ".join(re.findall(r"`[^`\n]+`|^## .*|^```\w+\n(?s:.*?)^```", text, re.MULTILINE))
    return set(names) - set(re.findall(r"--[\w-]+", code)) - set(re.findall(r"\w+", code))


# The pages that describe each table's columns, beside the common ones.
TABLES = {
    "outputs": "weight_distribution",
    "results": "bias_tests scorecard leave_one_out joint_tests comparisons steps estimates",
    "distributions": "distribution_tests distribution_bands",
    "stages": "stage_bias substitutes",
    "follow-up": "follow_up_rates follow_up_differences follow_up_bias",
    "benchmarks results": "benchmarks benchmark_scorecard",
    "checks": "checks",
    "ratios": "attrition quantity_response",
    "outcomes": "evidence traced_bias",
    "suggest": "suggestion",
    "analyses results": "item_bias",
}


def pages_of(table):
    return next((pages.split() for pages, names in TABLES.items() if table in names.split()), ["analyses"])


def assert_columns_documented(tables, *pages):
    common, missing = read("docs/analyses.md").split("## ")[1], {}
    for name, table in tables.items():
        columns = {column.split("[")[0] for column in table} - set(re.findall(r"`(\w+)`", common))
        if lacking := undocumented(columns, *(pages or pages_of(name))):
            missing[name] = lacking
    assert not missing


@pytest.mark.parametrize(
    "page",
    [
        "analysis-file",
        "preparing",
        "stages",
        "steps",
        "distributions",
        "follow-up",
        "benchmarks",
        "checks",
        "report",
        "ratios",
    ],
)
def test_a_reference_pages_example(page, demos):
    analysis = example(page, demos)
    assert analysis.result.table["se"].max() > 0
    assert_columns_documented(analysis.tables)


def test_every_table_and_column_is_documented(demos):
    results = [demos / name / "results.json" for name in ("survey", "stages")]
    for path in results:
        assert_columns_documented(nb.read_results(path)["tables"])
        assert not undocumented(json.loads(path.read_bytes()), "outputs")
    tables = RESTS_ON.keys() - {"extreme_factors"}  # which is among the counts kept for suppression
    assert not [name for name in tables if undocumented([name], *pages_of(name))]
    rounds = nb.compare_rounds(results, max_rate_drop=0.03)
    tables = {name: getattr(rounds, name) for name in ("rates", "bias", "summary", "checks")}
    assert_columns_documented(tables, "rounds", "checks")
    sample = nb.Sample(nb.demo_survey(), status="responded")
    found = nb.suggest(sample, None, ["rooms"], outcomes="income")
    assert_columns_documented({name: getattr(found, name) for name in ("candidates", "gain", "shifts")}, "suggest")


def keys_in(annotation):
    """Every key of the sections that a type is made of, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield key
            yield from keys_in(field.annotation)
    for argument in typing.get_args(annotation):
        yield from keys_in(argument)


# The page that has each section's keys, where it is not that of the analysis file.
SECTIONS = {
    "join": "preparing",
    "stages": "stages",
    "follow_up": "follow-up",
    "benchmarks": "benchmarks",
    "suggest": "suggest",
    "checks": "checks",
    "report": "report",
    "output": "outputs",
}


def test_every_key_is_documented():
    assert not undocumented(AnalysisFile.model_fields, "analysis-file")
    assert not undocumented(nb.ReadOptions.model_fields, "files")
    for name, field in AnalysisFile.model_fields.items():
        keys = set(keys_in(field.annotation))
        if name == "benchmarks":
            keys |= set(keys_in(ReferenceSection))
        keys -= {*nb.ReadOptions.model_fields, *(["enabled", "variance"] if name in SECTIONS else [])}
        assert not undocumented(keys, SECTIONS.get(name, "analysis-file")), name
    arguments = [field.name for step in STEPS.values() for field in dataclasses.fields(step)]
    assert not undocumented([*STEPS, *arguments], "steps")
    assert not undocumented(keys_in(SimulationFile), "simulation", "analysis-file", "files")


# The pages that have each command's flags, beside that of the command line.
COMMANDS = {"init": ["init"], "kmr": ["kmr", "stata"], "suggest": ["suggest"], "compare": ["rounds"]}


def test_every_command_and_flag_is_documented():
    reading = {f"--{key.replace('_', '-')}" for key in nb.ReadOptions.model_fields}  # files.md gives them as keys
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`nrbias {name}" in read("docs/command-line.md")
        flags = {flag for one in command.params for flag in one.opts + one.secondary_opts if flag.startswith("--")}
        assert not undocumented(flags - reading, "command-line", *COMMANDS.get(name, [])), name


def test_the_commands_in_the_reference_run(demos):
    for year in ("2023", "2024"):
        shutil.copytree(demos / "survey", Path(year, "results"))
    write_inputs(Path())
    for page, quicker in (("suggest", []), ("rounds", ["--format", "xlsx"])):
        (line,) = blocks(f"docs/{page}.md", "console")
        run(*shlex.split(line)[1:], *quicker)


def test_every_public_name_and_argument_is_documented():
    members = {name for name in dir(nb.BiasTest) if name[0] != "_"} - {"baselines"}  # which only the package reads
    assert not undocumented([*nb.__all__, *members], "api")
    pages = [page.stem for page in (ROOT / "docs").glob("*.md")]
    functions = [getattr(nb, name) for name in nb.__all__ if inspect.isfunction(getattr(nb, name))]
    for function in [*functions, nb.Sample, nb.Stage]:
        arguments = inspect.signature(function).parameters.values()
        assert not undocumented([one.name for one in arguments if one.kind != one.VAR_KEYWORD], *pages), function
