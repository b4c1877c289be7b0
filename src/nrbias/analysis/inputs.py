"""The sections of the analysis file that say what is read and tested."""

from typing import Any, Self

from pydantic import field_validator, model_validator

from nrbias.bias.api import bias_test
from nrbias.bias.statistics import NAMED, named_estimates
from nrbias.errors import listing
from nrbias.io.options import ReadOptions
from nrbias.sample.keys import key_pairs
from nrbias.sample.response.stage import Stage
from nrbias.sample.sample import Sample
from nrbias.settings import Codes, Names, Section, section_of

VERSION = 1


class DataSource(Section, ReadOptions):
    data: str


class StatusCodes(Section):
    """The column of response status and its codes for each disposition, for the survey or for one stage."""

    status: str | None = None
    respondent: Codes | None = None
    nonrespondent: Codes | None = None
    ineligible: Codes | None = None
    unknown: Codes | None = None
    partial: Codes | None = None


class Metadata(Section):
    """What the analyst declares about a file's columns: their types, skip codes, limits and labels."""

    categorical: Names | None = None
    valid_skips: dict[str, Codes] = {}
    limits: dict[str, list[float]] = {}
    labels: dict[str, str] = {}
    value_labels: dict[str, dict[str, str]] = {}


_Design: Any = section_of(Sample, only=("weight", "strata", "psu", "fpc", "where", "lonely_psu", "df"))
_Replicates: Any = section_of(Sample, only=("replicate_method", "fay_rho", "replicate_scales", "replicate_factors"))
_Cases: Any = section_of(Sample, only=("id", "size", "substitute_for"))
_Stage: Any = section_of(Stage, only=("name", "status", "variables", "weight", "key", "id", "unit"))


class SurveySection(DataSource, Metadata, _Design, _Replicates):
    """A file of cases and their design."""

    replicate_weights: Names | None = None

    @field_validator("strata", mode="before")
    @classmethod
    def _one_column(cls, strata: Any) -> Any:
        if isinstance(strata, list) and len(strata) > 1:
            crossed = " + '-' + ".join(f"text({name})" for name in strata)
            raise ValueError(
                "name one column, the strata of the first stage of sampling. To cross several, define it under "
                f'[columns], as in stratum = "{crossed}".'
            )
        return strata


class SampleSection(SurveySection, StatusCodes, _Cases):
    groups: Names | None = None
    interview: str | None = None
    nonresponse: str | None = None
    counts: DataSource | None = None

    @field_validator("counts", mode="before")
    @classmethod
    def _path_alone(cls, counts: Any) -> Any:
        return {"data": counts} if isinstance(counts, str) else counts

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        needed = ("groups", "interview", "nonresponse")
        if not self.model_fields_set & {*needed, "counts"}:
            return self
        if lacking := [key for key in needed if not getattr(self, key)]:
            raise ValueError(f"respondents with their groups' counts also need {listing(map(repr, lacking))}.")
        if extra := sorted(self.model_fields_set & {*StatusCodes.model_fields, "substitute_for", "replicate_weights"}):
            raise ValueError(
                f"{listing(map(repr, extra))} cannot go with `groups`: every row is a respondent, and the "
                "nonrespondents are made from the counts. Take out one or the other."
            )
        return self


class ReferenceSection(SurveySection):
    """The keys of [benchmarks], or of a step's `totals`, that describe a reference survey or a population table."""

    reference: bool = False
    exact: bool = False
    columns: dict[str, str] = {}


class StageSection(_Stage, StatusCodes, Metadata, DataSource):
    data: str = ""
    columns: dict[str, str] = {}

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        if self.data and not self.key:
            raise ValueError(f"the stage {self.name!r} has `data`, so it needs `key`: the column in both files.")
        if not self.data and (stray := sorted(self.model_fields_set & {"columns", *ReadOptions.model_fields})):
            raise ValueError(f"the stage {self.name!r} has {listing(map(repr, stray))} but no `data` of its own.")
        return self


class JoinSection(DataSource):
    on: str | list[str] | dict[str, str]
    indicator: str | None = None
    rename: dict[str, str] = {}
    prefix: str = ""
    stage: str | None = None

    @property
    def keys(self) -> dict[str, str]:
        """{column of the cases: column of this file}."""
        return key_pairs(self.on)

    @model_validator(mode="after")
    def _has_a_key(self) -> Self:
        if not self.keys:
            raise ValueError("`on` must name the column or columns that both files have.")
        return self


class CountsJoin(JoinSection):
    """The join that gives each respondent its group's row in a table of counts. It makes no notes on matches."""


_TestOptions: Any = section_of(bias_test, without=("sample", "weights"))


class TestSection(_TestOptions):
    variables: Names

    @model_validator(mode="before")
    @classmethod
    def _named_estimates_suffice(cls, keys: Any) -> Any:
        names_some = isinstance(keys, dict) and any(keys.get(kind.option) for kind in NAMED)
        return {"variables": []} | keys if names_some else keys


class VersionedFile(Section):
    """What the analysis file and the simulation file share."""

    version: int = VERSION
    weights: dict[str, list[dict[str, Any]] | dict[str, Any]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("version", VERSION) not in (VERSION, str(VERSION)):
            raise ValueError(
                f"It is of version {keys['version']!r}, and this nrbias reads version {VERSION}. Upgrade nrbias."
            )
        return keys


class InputSections(VersionedFile):
    sample: SampleSection
    join: list[JoinSection] = []
    columns: dict[str, str] = {}
    stages: list[StageSection] = []
    test: TestSection

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, sections: Any) -> Any:
        """Accept a single [join] for [[join]], and let respondents alone leave out the variables to test."""
        if not isinstance(sections, dict):
            return sections
        if isinstance(sections.get("join"), dict):
            sections = sections | {"join": [sections["join"]]}
        sample, test = sections.get("sample"), sections.get("test", {})
        no_status = isinstance(sample, dict) and not ({"status", "groups"} & sample.keys() or sections.get("stages"))
        if no_status and isinstance(test, dict):
            sections = sections | {"test": {"variables": []} | test}
        return sections

    @model_validator(mode="after")
    def _check_response(self) -> Self:
        sample = self.sample
        keys = sorted(sample.model_fields_set & {*StatusCodes.model_fields, "groups"})
        if self.stages and keys:
            raise ValueError(f"[[stages]] replaces {listing(map(repr, keys))} in [sample]. Give each stage its own.")
        needs_no_status = getattr(self, "benchmarks", None) or getattr(self, "item_response", None)
        needs_no_status = needs_no_status or (named_estimates(self.test.arguments()) and not self.test.variables)
        if not (self.stages or sample.status or sample.groups) and (keys or not needs_no_status):
            raise ValueError(
                "in sample, 'status' is required. Add it. A file of respondents alone needs none, but needs "
                "[benchmarks], [item_response], or each group's counts (`groups`, `interview`, `nonresponse`)."
            )
        with_data = [stage.name for stage in self.stages if stage.data]
        for join in self.join:
            if join.stage is not None and join.stage not in with_data:
                raise ValueError(
                    f"in join, `stage` names a stage that has its own `data`, which {join.stage!r} is not. Leave it "
                    "out to join to the file in [sample]."
                )
        return self
