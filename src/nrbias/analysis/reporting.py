"""Writing the reports from a record, at the end of a run or later from results.json."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrbias.analysis.files import Inputs
from nrbias.analysis.own_text import read_own_text, text_files
from nrbias.analysis.schema import Output
from nrbias.errors import NrbiasError
from nrbias.io.output import staged
from nrbias.progress import phase
from nrbias.record.record import Record
from nrbias.record.storage import read_stored
from nrbias.report.pictures import Pictures
from nrbias.report.settings import FILES, Format, Report
from nrbias.report.writers.files import write_document
from nrbias.sample.columns import as_list
from nrbias.sections import alone_outline, outline
from nrbias.settings import validate


def write_report(
    results: str | Path,
    directory: str | Path | None = None,
    *,
    reports: str | Sequence[str] | None = None,
    **settings: Any,
) -> list[Path]:
    """Write the reports again from a results.json, without the data: all of them, or none if anything fails.

    `directory` is by default that of `results`, and `reports` are by default all of 'html', 'docx' and 'xlsx'. Any
    other keyword is a key of [report], and takes the place of the one that the analysis was run with. A report of an
    earlier run that is not written again moves to the subfolder `earlier-run`, since it may suppress less. `text`
    replaces only the parts that it names, and an empty one takes a part's text out.

    As in `write_report("results/results.json", min_cell=30, title="Draft for review")`.
    """
    path = Path(results)
    path = path / "results.json" if path.is_dir() else path
    record, folder = read_stored(path)[1], path.parent if directory is None else Path(directory)
    stored = record.origin.analysis.get("report", {})
    chosen = validate(Report, {**stored, "text": {}, **settings}, "[report]")
    record = replace(record, text={**record.text, **read_own_text(chosen.text, Path())})
    formats = validate(Output, {} if reports is None else {"reports": as_list(reports)}, "write_report").reports
    if not formats:
        raise NrbiasError("`reports` is empty. Give one or more of 'html', 'docx' and 'xlsx'.")
    # The stored path was relative to the analysis file, which usually lies beside the results or their folder.
    places = [Path()] if "template" in settings else [path.parent, path.resolve().parent.parent, Path()]
    template = find_template(chosen, formats, places)
    inputs = filter(None, (path, template, *text_files(chosen.text, Path()).values()))
    with staged(folder, inputs, outdated=FILES.values()) as scratch:
        write_reports(record, chosen, formats, template, scratch)
        return [folder / written.name for written in sorted(scratch.iterdir())]


def read_settings(path: Path) -> dict[str, Any]:
    """The [report] section of a TOML file. The paths in it are relative to that file."""
    given = Inputs(path).raw.get("report")
    if not isinstance(given, dict):
        raise NrbiasError(f"{path.name} has no [report] section. Put the settings under a line that reads [report].")
    report = validate(Report, given, f"{path.name}: [report]")
    if files := text_files(report.text, path.parent):
        given = given | {"text": given["text"] | {part: str(file) for part, file in files.items()}}
    if template := report.template:
        return given | {"template": str(path.parent / Path(template.replace("\\", "/")).expanduser())}
    return given


def write_reports(
    record: Record, settings: Report, formats: Sequence[Format], template: Path | None, folder: Path
) -> None:
    if formats:
        with phase("Writing the reports"):
            pictures = Pictures()
            build = alone_outline.build if record.respondents_only else outline.build
            write_document(build(record, settings, pictures), pictures, folder, formats, template)


def find_template(settings: Report, formats: Sequence[Format], folders: Iterable[Path]) -> Path | None:
    """The Word template, from the first folder that has it. It is checked now, so that no work is wasted."""
    if not settings.template or "docx" not in formats:
        return None
    from nrbias.report.writers.word_template import check_template

    written = Path(settings.template.replace("\\", "/")).expanduser()
    candidates = [folder / written for folder in folders]
    template = next((path for path in candidates if path.exists()), candidates[0])
    check_template(template)
    return template
