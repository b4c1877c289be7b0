"""The `Sample` that an analysis file describes, with each column taken from whichever file has it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import (
    CountsJoin,
    DataSource,
    Described,
    InputSections,
    JoinSection,
    ReferenceSection,
    StageSection,
    SurveySection,
)
from nrbias.analysis.prepare import DerivedColumn, PreparedTable, Table, parse_columns, quote_hint
from nrbias.analysis.source import ColumnRoles
from nrbias.errors import NrbiasError, counted, did_you_mean, listing
from nrbias.sample.columns import Names, as_list, closest_columns, column_hint
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.keys import key_pairs
from nrbias.sample.response.counts import expand_counts
from nrbias.sample.response.stage import Stage, naming_stage
from nrbias.sample.response.status import as_values
from nrbias.sample.sample import Sample
from nrbias.settings import Section

_COUNTS = ("groups", "interview", "nonresponse", "counts")


def source_of(section: Section) -> DataSource:
    """A section's file and how to read it."""
    return DataSource(**{key: value for key, value in section.arguments().items() if key in DataSource.model_fields})


class Survey:
    """The file of [sample] with its joins, and then the file of each stage that has one."""

    def __init__(self, inputs: Inputs, spec: InputSections) -> None:
        self.inputs, self.section, self.stages = inputs, spec.sample, spec.stages
        self.derived, section = parse_columns(spec.columns), spec.sample
        self.roles = roles = _roles(section, *spec.stages)
        joins = [join for join in spec.join if join.stage is None]
        if section.counts:
            joins.append(CountsJoin(**section.counts.arguments(), on=as_list(section.groups)))
        if any(stage.data for stage in spec.stages):
            self.tables = [Table(inputs, section, roles, joins, shared=self.derived)]
        else:
            self.tables = [Table(inputs, section, roles, joins, derived=self.derived)]
        self._others: list[Table] = []
        self._stage_tables: dict[str, Table] = {}
        for stage in spec.stages:
            with naming_stage(stage.name):
                self._add_stage(stage, [join for join in spec.join if join.stage == stage.name])
        codes = _given(section.status, section.strata, section.psu, section.id, section.substitute_for, section.groups)
        numeric = _given(section.weight, section.fpc, section.size, section.interview, section.nonresponse)
        roles.codes += codes
        roles.numeric += numeric
        roles.statuses += _given(section.status, *(stage.status for stage in spec.stages))
        self._check_quotes()
        self.want(*codes, *numeric, *_condition_columns(section), earliest=True)
        _want_replicates(self.tables[0], section.replicate_weights)
        for described in (section, *spec.stages):
            self.want(*as_list(described.categorical), *described.valid_skips, *described.limits)

    def _check_quotes(self) -> None:
        where = self.section.where
        for word in Expression(where, "condition `where`").bare_words if where else ():
            if not closest_columns(word, self.names) and not self._want_renamed(word):
                self.tables[-1].check_derivable(word)
                hints = quote_hint(word) + did_you_mean(word, self.names)
                raise NrbiasError(f"In `where`: The column {word!r} is not in the data. {hints}")

    def _add_stage(self, stage: StageSection, joins: list[JoinSection]) -> None:
        """A stage's columns come from its own table, or else from the latest before it that has them."""
        keys, last = key_pairs(stage.key), self.tables[-1]
        if stage.data:
            derived = parse_columns(stage.columns)
            table = Table(self.inputs, source_of(stage), self.roles, joins, derived, self.derived, last, keys)
            self.tables.append(table)
            self._stage_tables[stage.name] = table
            for key, column in keys.items():
                last.holder(key).want_key(key)
                table.want_key(column)
        self.roles.codes += _given(stage.status, stage.id)
        self.roles.numeric += as_list(stage.weight)
        for name in _given(stage.status, stage.weight, stage.id, stage.variables):
            self.tables[-1].holder(name).want(name)

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    def want(self, *names: str, earliest: bool = False) -> None:
        """Take each column from the first table that has it, or unless `earliest` from a stage that lists it."""
        for name in names:
            if len(self.tables) == 1:
                self.tables[0].want(name)
                continue
            holders = [] if earliest else [table for table in self.tables if closest_columns(name, table.wanted)]
            if holders := holders or [table for table in self.tables if table.has(name)]:
                holders[0].want(name)
            elif not self._want_renamed(name):
                self.tables[-1].check_derivable(name)
                files = listing((table.main.title for table in self.tables), separator=" or ")
                raise NrbiasError(f"The column {name!r} is not in {files}. {column_hint(name, self.names)}")

    def _want_renamed(self, name: str) -> bool:
        """Where a stage's file shares a name with an earlier one, `Sample` calls its column NAME_STAGE."""
        for stage, table in self._stage_tables.items():
            stem = name.removesuffix(f"_{stage}")
            if stem != name and table.has(stem) and table.above and table.above.reaches(stem):
                table.want(stem)
                table.above.holder(stem).want(stem)
                return True
        return False

    def want_if_there(self, *names: str) -> None:
        wanted = [name for table in self.tables for name in table.wanted]
        self.want(*(name for name in names if not closest_columns(name, wanted) and closest_columns(name, self.names)))

    def want_weights(self, column: str, replicates: Names | None) -> None:
        """A weight and its replicates, which lie in the same table."""
        self.want(column)
        self.roles.numeric.append(column)
        holder = next((table for table in self.tables if column in table.wanted), self.tables[-1])
        _want_replicates(holder, replicates)

    def beside(
        self, source: DataSource, needed: Sequence[str], optional: Sequence[str], codes: list[str], numeric: list[str]
    ) -> pd.DataFrame:
        """Another file of this survey's answers, such as a follow-up, with those of [columns] that it can make."""
        roles = ColumnRoles([*codes, *self.roles.codes], numeric, skips=self.roles.skips, answers=[*optional])
        table = Table(self.inputs, source, roles, shared=self.derived)
        self._others.append(table)
        for name in (*needed, *filter(table.has, optional)):
            table.want(name)
        if not table.wanted:
            raise NrbiasError(f"{table.main.title} has none of the outcomes. Say where they are with `columns`.")
        return table.build().frame

    def sample(self) -> Sample:
        counts = self._counts()
        built = [table.build() for table in self.tables]
        self._check_unused()
        arguments = self.section.arguments(*DataSource.model_fields, *_COUNTS)
        arguments |= _descriptions(built, self.section, *self.stages)
        frame = built[0].frame
        if self.stages:
            stage_tables = iter(built[1:])
            arguments["stages"] = [_stage(stage, next(stage_tables) if stage.data else None) for stage in self.stages]
        if self.section.groups:
            frame, settings = self._expanded(frame, counts)
            if self.section.psu:
                del settings["strata"]
            arguments = settings | arguments
        sample = Sample(frame, **arguments)
        self._check_condition(sample)
        # A derived column is known no sooner than the columns that it is made from, unless a stage lists it.
        listed = _given(*(names for stage in self.stages for names in (stage.variables, stage.status)))
        unlisted = [derived for derived in self.derived if not closest_columns(derived.name, listed)]
        return sample.with_derived({derived.name: derived.expression.variables for derived in unlisted})

    def _check_unused(self) -> None:
        """A derived column that nothing uses is not computed, but a slip in it is still pointed out."""
        tables = [*self.tables, *self._others]
        for derived in self.derived:
            if not any(derived in table.planned for table in tables):
                for name in derived.expression.variables:
                    if not any(table.has(name) for table in tables):
                        raise self.tables[0].unknown(name, derived)

    def _check_condition(self, sample: Sample) -> None:
        """A condition on the answers would leave out every nonrespondent, and with them all of the bias."""
        where = self.section.where
        if not where or sample.respondents_only or sample.respondent.sum() < sample.eligible.sum():
            return
        if unknown := int(Expression(where).evaluate(sample.data, []).isna().sum()):
            raise NrbiasError(
                f"`where` = {where!r} is unknown for {counted(unknown, 'case')} and leaves no nonrespondent. It needs "
                "columns that are known for the whole sample, not answers."
            )

    def _counts(self) -> pd.DataFrame | None:
        """The separate table of counts, whole, so that a group without respondents is not lost."""
        section = self.section
        if section.counts is None:
            return None
        table = Table(self.inputs, section.counts, self.roles, shared=self.derived)
        needed = _given(section.groups, section.interview, section.nonresponse)
        for name in (*needed, *filter(table.has, self.tables[0].wanted)):
            table.want(name)
        return table.build().frame

    def _expanded(self, frame: pd.DataFrame, counts: pd.DataFrame | None) -> tuple[pd.DataFrame, dict[str, Any]]:
        keys = {key: getattr(self.section, key) for key in ("groups", "interview", "nonresponse", "weight")}
        frame, settings, cautions = expand_counts(frame, counts=counts, **keys)
        for caution in cautions:
            self.inputs.note(self.tables[0].main.title, caution)
        frame.index = pd.RangeIndex(1, len(frame) + 1)
        return frame, settings


def read_reference(
    inputs: Inputs,
    section: ReferenceSection,
    shared: Sequence[DerivedColumn],
    variables: Sequence[str],
    all_needed: bool,
) -> Sample:
    """A reference survey, with those of the analysis's variables that it has or can derive."""
    roles = _roles(section)
    roles.answers += variables
    table = Table(inputs, section, roles, derived=parse_columns(section.columns), shared=shared)
    chosen = [name for name in variables if all_needed or table.has(name)]
    if not chosen:
        raise NrbiasError(
            f"The reference survey {table.main.title} has none of the analysis's variables. List those to compare in "
            "`variables`, and make any that it names otherwise in [benchmarks.columns]."
        )
    roles.codes += _given(section.strata, section.psu)
    roles.numeric += _given(section.weight, section.fpc)
    for name in (*roles.codes, *roles.numeric, *chosen, *_condition_columns(section)):
        table.want(name)
    _want_replicates(table, section.replicate_weights)
    built = table.build()
    arguments = section.arguments(*DataSource.model_fields, "reference", "exact", "columns") | _descriptions(
        [built], section
    )
    try:
        return Sample(built.frame, **arguments)
    except NrbiasError as error:
        raise NrbiasError(f"In the reference survey {table.main.title}: {error}") from None


def _roles(*sections: Described) -> ColumnRoles:
    roles = ColumnRoles()
    for section in sections:
        roles.codes += [*as_list(section.categorical), *section.valid_skips]
        roles.skips |= {name: as_values(codes) for name, codes in section.valid_skips.items()}
        roles.value_labels |= section.value_labels
    return roles


def _given(*settings: Names | None) -> list[str]:
    """The columns that some settings name."""
    return [name for setting in settings for name in as_list(setting) if name]


def _condition_columns(section: SurveySection) -> list[str]:
    return [] if section.where is None else Expression(section.where, "condition `where`").variables


def _want_replicates(table: Table, replicates: Names | None) -> None:
    if isinstance(replicates, str):
        table.want_matching(replicates)
        return
    table.roles.numeric += as_list(replicates)
    for name in as_list(replicates):
        table.want(name)


def _descriptions(built: Sequence[PreparedTable], *sections: Described) -> dict[str, Any]:
    """The arguments of `Sample` that describe columns. What the analysis file says comes before the data's own."""
    labels: dict[str, str] = {}
    value_labels: dict[str, Any] = {}
    sources: list[PreparedTable | Described] = [*reversed(built), *sections]
    for source in sources:
        labels |= source.labels
        value_labels |= source.value_labels
    return {
        "labels": labels,
        "value_labels": value_labels,
        "categorical": [name for section in sections for name in as_list(section.categorical)],
        "valid_skips": {name: codes for section in sections for name, codes in section.valid_skips.items()},
        "limits": {name: ends for section in sections for name, ends in section.limits.items()},
    }


def _stage(section: StageSection, table: PreparedTable | None) -> Stage:
    arguments = section.arguments("columns", *DataSource.model_fields, *Described.model_fields)
    return Stage(**arguments, data=table and table.frame)
