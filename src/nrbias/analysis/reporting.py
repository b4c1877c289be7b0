"""Writing the reports from a record, with the analyst's text and template, after a run or from results.json."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrbias.analysis.files import Inputs, path_from
from nrbias.analysis.schema import Output
from nrbias.errors import NrbiasError
from nrbias.io.output import destinations, staged
from nrbias.io.reader import read_text
from nrbias.progress import phase
from nrbias.record.record import Record
from nrbias.record.storage import read_stored
from nrbias.report.settings import FILES, AnalystText, Format, Report
from nrbias.report.writers.files import write_document
from nrbias.sample.columns import as_list
from nrbias.sections import outline
from nrbias.settings import validate


def write_report(
    results: str | Path,
    directory: str | Path | None = None,
    *,
    reports: Format | Sequence[Format] | None = None,
    **settings: Any,
) -> list[Path]:
    """Write the reports again from a results.json, without the data: all of them, or none if anything fails.

    A report of an earlier run that is not written again moves to the subfolder `earlier-run`, since it may suppress
    less.

    Parameters
    ----------
    results
        The results.json, or its folder.
    directory
        The folder to write to. By default it is that of `results`.
    reports
        Any of 'html', 'docx' and 'xlsx'. By default all three are written.
    **settings
        Keys of [report], which take the place of those that the analysis was run with. `text` replaces only the parts
        that it names, and an empty string takes a part's text out.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> files = nb.analyze(nb.bias_test(sample, {}, ["age"]), output={"reports": []}).write("results")
    >>> [file.name for file in nb.write_report("results", reports="xlsx", min_cell=30, title="Draft for review")]
    ['tables.xlsx']
    """
    path = Path(results)
    path = path / "results.json" if path.is_dir() else path
    version = _version_on_disk(path)
    record, folder = read_stored(path)[1], path.parent if directory is None else Path(directory)
    stored = record.origin.analysis.get("report", {})
    report = validate(Report, {**stored, "text": {}, **settings}, "[report]")
    record = replace(record, text={**record.text, **read_analyst_text(report.text, Path())})
    formats = validate(Output, {} if reports is None else {"reports": as_list(reports)}, "write_report").reports
    if not formats:
        raise NrbiasError("`reports` is empty. Give one or more of 'html', 'docx' and 'xlsx'.")
    # The stored path was relative to the analysis file, which usually lies beside the results or their folder.
    places = [Path()] if "template" in settings else [path.parent, path.resolve().parent.parent, Path()]
    template = find_template(report, formats, places)
    inputs = filter(None, (path, template, *text_files(report.text, Path()).values()))

    def check_unchanged() -> None:
        if folder.samefile(path.parent) and _version_on_disk(path) != version:
            raise NrbiasError(f"Another run replaced {path} while its reports were being made. Make them again.")

    with staged(folder, inputs, FILES.values(), check_unchanged) as scratch:
        write_reports(record, report, formats, template, scratch)
        return destinations(scratch)


def _version_on_disk(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.is_file() else None


def read_settings(path: Path) -> dict[str, Any]:
    """Read the [report] section of a TOML file, resolving its paths against that file's folder."""
    section = Inputs(path).raw.get("report")
    if not isinstance(section, dict):
        raise NrbiasError(f"{path.name} has no [report] section. Put the settings under a line that reads [report].")
    report = validate(Report, section, f"{path.name}: [report]")
    if files := text_files(report.text, path.parent):
        section = section | {"text": section["text"] | {part: str(file) for part, file in files.items()}}
    if template := report.template:
        return section | {"template": str(path_from(path.parent, template))}
    return section


def write_reports(
    record: Record, settings: Report, formats: Sequence[Format], template: Path | None, folder: Path
) -> None:
    if formats:
        with phase("Writing the reports"):
            write_document(outline.build(record, settings), folder, formats, template)


def find_template(settings: Report, formats: Sequence[Format], folders: Iterable[Path]) -> Path | None:
    """Find the Word template in the first folder that has it, and check it before any work is done."""
    if not settings.template or "docx" not in formats:
        return None
    from nrbias.report.writers.word_template import open_template

    candidates = [path_from(folder, settings.template) for folder in folders]
    template = next((path for path in candidates if path.exists()), candidates[0])
    open_template(template)
    return template


def text_files(text: AnalystText, folder: Path) -> dict[str, Path]:
    """Return the file for each part whose text is a file's name, that is, one line that ends in .md."""
    written = {part: value.strip() for part, value in text.arguments().items()}
    return {
        part: path_from(folder, value)
        for part, value in written.items()
        if value.lower().endswith((".md", ".markdown")) and "\n" not in value
    }


def read_analyst_text(text: AnalystText, folder: Path) -> dict[str, str]:
    """Return the analyst's Markdown for each part, reading any file from a path relative to `folder`."""
    texts = text.arguments()
    for part, path in text_files(text, folder).items():
        if not path.is_file():
            raise NrbiasError(
                f"[report.text] {part}: there is no file at {path}. Give a Markdown file's path, or the text itself."
            )
        texts[part] = read_text(path)
    return texts
