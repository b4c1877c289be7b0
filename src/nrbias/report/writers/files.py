"""A document as its three files. Each writer is imported only when its file is wanted."""

from collections.abc import Collection
from pathlib import Path

from nrbias.report.document import Document
from nrbias.report.pictures import Pictures
from nrbias.report.settings import FILES, Format


def write_document(
    document: Document, pictures: Pictures, folder: Path, formats: Collection[Format], template: Path | None
) -> None:
    """The workbook comes first, since it need not wait for the pictures."""
    if "xlsx" in formats:
        from nrbias.report.writers import excel

        excel.write(document, folder / FILES["xlsx"])
    if "docx" in formats:
        from nrbias.report.writers import word

        pictures.finish()
        word.write(document, folder / FILES["docx"], template=template)
    if "html" in formats:
        from nrbias.report.writers import html

        pictures.finish()
        html.write(document, folder / FILES["html"])
