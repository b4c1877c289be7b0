"""The analysis file's sections. Their keys are the arguments of the Python functions."""

from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from nrbias.errors import NrbiasError, did_you_mean, listing
from nrbias.io.options import ReadOptions

VERSION = 1
Names = str | list[str]
Code = bool | int | float | str
Codes = Code | list[Code]


class Section(BaseModel):
    """Keys that are not set are left to the function's own defaults."""

    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"{key!r} is not a known key. {did_you_mean(key, cls.model_fields)}")
        return given

    def arguments(self, *without: str) -> dict[str, Any]:
        given = (name for name in type(self).model_fields if name in self.model_fields_set and name not in without)
        return {name: getattr(self, name) for name in given}


class DataSource(Section, ReadOptions):
    data: str


class SampleSection(DataSource):
    status: str
    weight: str | None = None
    strata: str | None = None
    psu: str | None = None
    fpc: str | None = None
    respondent: Codes | None = None
    nonrespondent: Codes | None = None
    ineligible: Codes | None = None
    unknown: Codes | None = None
    partial: Codes | None = None
    categorical: Names | None = None
    lonely_psu: str | None = None
    df: float | None = None
    replicate_weights: Names | None = None
    replicate_method: str | None = None
    fay_rho: float | None = None
    replicate_scales: float | list[float] | None = None
    replicate_factors: bool | None = None
    valid_skips: dict[str, Codes] = {}
    id: str | None = None
    labels: dict[str, str] = {}
    value_labels: dict[str, dict[str, str]] = {}


class TestSection(Section):
    variables: Names
    statistic: Names | None = None
    variance: Names | None = None
    outcomes: Names | None = None
    by: Names | None = None
    compare_to: str | None = None
    distribution: str | None = None
    alternative: str | None = None
    alpha: float | None = None
    adjust: str | None = None
    power: float | None = None
    tolerance: float | dict[str, float] | None = None
    tolerance_unit: str | None = None
    relative_to: str | None = None
    min_cases: int | None = None
    replicates: int | None = None
    fay_rho: float | None = None
    seed: int | None = None


class Diagnostic(Section):
    """`enabled = false` leaves an analysis out."""

    enabled: bool = True
    variance: str | None = None


class ResponseRates(Section):
    by: Names | None = None
    e: float | None = None
    earlier_stages: dict[str, Any] | None = None
    standard: Literal["omb", "nces"] = "omb"
    variance: str | None = None


class Respondents(Diagnostic):
    variables: Names | None = None


class Model(Diagnostic):
    formula: str | None = None


class ResponseModel(Model):
    stepwise: float | None = None


class OutcomeModel(ResponseModel):
    outcomes: Names | None = None


class Benchmarks(Diagnostic, ReadOptions):
    data: Any


class LevelOfEffort(Diagnostic):
    by: str
    variables: Names | None = None


class BiasRange(Diagnostic):
    outcomes: Names | None = None
    by: Names | None = None
    multiples: list[float] | None = None
    percentiles: list[float] | None = None


class PatternMixture(Model):
    outcomes: Names | None = None
    phi: list[float] | None = None


class ItemResponse(Diagnostic):
    items: Names | None = None
    variables: Names | None = None
    standard: Literal["omb", "nces"] | None = None


class Rules(Section):
    min_response_rate: float | None = None
    max_relative_bias: float | None = None
    max_design_effect: float | None = None
    no_bias_remains: bool | None = None
    weight_sets: Names | None = None


class Report(Section):
    title: str = "Nonresponse bias analysis"
    survey: str = ""
    min_cell: int = Field(default=10, ge=0)


class Output(Section):
    reports: list[Literal["html", "docx", "xlsx"]] = ["html", "docx", "xlsx"]
    replicate_weights: Names | None = None


class Sections(Section):
    """Everything after the bias test itself. An analysis without a section runs on defaults where it can."""

    response_rates: ResponseRates = ResponseRates()
    respondents: Respondents | None = None
    response_model: ResponseModel | None = None
    r_indicator: Model | None = None
    outcome_model: OutcomeModel | None = None
    benchmarks: Benchmarks | None = None
    level_of_effort: LevelOfEffort | None = None
    bias_range: BiasRange | None = None
    pattern_mixture: PatternMixture | None = None
    item_response: ItemResponse | None = None
    checks: list[Rules] = []
    report: Report = Report()
    output: Output = Output()

    @model_validator(mode="before")
    @classmethod
    def _list_rules(cls, given: Any) -> Any:
        """[checks] holds rules for all sets, and [checks.NAME] the rules for one."""
        checks = given.get("checks") if isinstance(given, dict) else None
        if not isinstance(checks, dict):
            return given
        named = [rules | {"weight_sets": [name]} for name, rules in checks.items() if isinstance(rules, dict)]
        general = {key: value for key, value in checks.items() if not isinstance(value, dict)}
        return given | {"checks": [general] * bool(general or not named) + named}


class Versioned(Section):
    """What the analysis file and the simulation file share."""

    version: int = VERSION
    weights: dict[str, list[dict[str, Any]] | dict[str, Any]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("version", VERSION) != VERSION:
            raise ValueError(
                f"It is of version {given['version']!r}, and this nrbias reads version {VERSION}. Upgrade nrbias."
            )
        return given


class AnalysisFile(Sections, Versioned):
    sample: SampleSection
    test: TestSection


S = TypeVar("S", bound=Section)


def validate(section: type[S], given: Any, where: str) -> S:
    """Build a section, or raise one message that says where each problem is."""
    try:
        return section.model_validate(given)
    except ValidationError as error:
        raise NrbiasError(f"{where}: {explain(error)}") from None


def explain(error: ValidationError) -> str:
    problems: dict[str, str] = {}
    for problem in error.errors():
        path = [part for part in problem["loc"] if isinstance(part, str) and not _is_type(part)]
        if problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        elif problem["type"] == "missing":
            text = f"{path.pop()!r} is required. Add it."
        else:
            text = f"{problem['msg'].replace('Input should', 'should')}, not {problem['input']!r}."
        problems.setdefault(".".join(path), text)
    return listing((f"in {path}, {text}" if path else text for path, text in problems.items()), 4, " ")


def _is_type(part: str) -> bool:
    """pydantic adds the member of a union to an error's path."""
    return "[" in part or part in ("str", "int", "float", "bool")
