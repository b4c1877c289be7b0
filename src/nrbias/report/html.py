"""The report as one self-contained web page."""

import base64
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from nrbias.report.document import Document


def write(document: Document, path: Path) -> None:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string(files("nrbias.report").joinpath("page.html").read_text(encoding="utf-8"))
    path.write_text(template.render(document=document), encoding="utf-8", newline="\n")
