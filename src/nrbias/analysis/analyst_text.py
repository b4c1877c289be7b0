"""The analyst's text for the parts of the report, from [report.text] and the Markdown files that it names."""

from pathlib import Path

from nrbias.analysis.files import path_from
from nrbias.errors import NrbiasError
from nrbias.io.reader import read_text
from nrbias.report.settings import AnalystText


def text_files(given: AnalystText, folder: Path) -> dict[str, Path]:
    """The parts whose text is the name of a file: one line that ends in .md."""
    written = {part: value.strip() for part, value in given.arguments().items()}
    return {
        part: path_from(folder, value)
        for part, value in written.items()
        if value.lower().endswith((".md", ".markdown")) and "\n" not in value
    }


def read_analyst_text(given: AnalystText, folder: Path) -> dict[str, str]:
    """Each part's Markdown. A file's path is relative to `folder`."""
    texts = given.arguments()
    for part, path in text_files(given, folder).items():
        if not path.is_file():
            raise NrbiasError(
                f"[report.text] {part}: there is no file at {path}. Give a Markdown file's path, or the text itself."
            )
        texts[part] = read_text(path)
    return texts
