"""The [report] section, which can be changed after a run."""

import datetime
from typing import Literal

from pydantic import Field

from nrbias.settings import Section

Format = Literal["html", "docx", "xlsx"]
FILES: dict[Format, str] = {"html": "report.html", "docx": "report.docx", "xlsx": "tables.xlsx"}


class AnalystText(Section):
    """[report.text]: for each part of the report, the analyst's Markdown or the name of a file that holds it."""

    summary: str = ""
    design: str = ""
    response: str = ""
    auxiliary: str = ""
    results: str = ""
    conclusions: str = ""
    recommendations: str = ""
    references: str = ""


class Report(Section):
    title: str = "Nonresponse bias analysis"
    survey: str = ""
    author: str = ""
    date: str | datetime.date = ""
    template: str | None = None
    min_cell: int = Field(default=10, ge=0)
    weight_set_titles: dict[str, str] = {}
    table_style: Literal["standard", "nces"] = "standard"
    full_appendix: bool = False
    text: AnalystText = AnalystText()
