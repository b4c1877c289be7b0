"""The analysis file's sections. Their keys are the arguments of the Python functions."""

from typing import Any

from pydantic import create_model, model_validator

from nrbias.analysis.inputs import InputSections
from nrbias.report.settings import Format, Report
from nrbias.sections.outline import SECTIONS
from nrbias.settings import Names, Section

_FIELDS: dict[str, Any] = {section.name: section.settings for section in SECTIONS if section.settings}
_Analyses: Any = create_model("Analyses", __base__=Section, **_FIELDS)


class Output(Section):
    reports: list[Format] = ["html", "docx", "xlsx"]
    replicate_weights: Names | None = None


class Sections(_Analyses):
    """The sections that follow the bias test. An analysis without a section runs on defaults where it can."""

    report: Report = Report()
    output: Output = Output()


class AnalysisFile(Sections, InputSections):
    """A whole analysis file."""

    @model_validator(mode="before")
    @classmethod
    def _keys_in_place(cls, file: Any) -> Any:
        """Point a setting of the outcomes that was put beside them, in [test], to its own section."""
        test = file.get("test") if isinstance(file, dict) else None
        for key, section in {"limits": "sample", "valid_skips": "sample", "assumed_difference": "evidence"}.items():
            if isinstance(test, dict) and key in test:
                raise ValueError(f"{key!r} is not a key of [test]. Move it to [{section}].")
        return file
