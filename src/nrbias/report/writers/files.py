"""A document as its three files. Each writer is imported only when its file is wanted."""

from collections.abc import Collection, Mapping
from pathlib import Path

from nrbias.report.document import Document
from nrbias.report.settings import FILES, Format


def write_document(
    document: Document,
    folder: Path,
    formats: Collection[Format],
    template: Path | None,
    names: Mapping[Format, str] = FILES,
) -> None:
    """Write the document in each format. The workbook comes first, since it need not wait for the pictures."""
    if "xlsx" in formats:
        from nrbias.report.writers import excel

        excel.write(document, folder / names["xlsx"])
    if "docx" in formats:
        from nrbias.report.writers import word

        word.write(document, folder / names["docx"], template)
    if "html" in formats:
        from nrbias.report.writers import html

        html.write(document, folder / names["html"])
