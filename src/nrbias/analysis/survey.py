"""The `Sample` that an analysis file describes, with each column taken from whichever file has it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import CountsJoin, DataSource, InputSections, Metadata, ReferenceSection, SurveySection
from nrbias.analysis.prepare import PreparedTable, parse_columns, quote_hint
from nrbias.analysis.source import ColumnRoles
from nrbias.errors import NrbiasError, counted, did_you_mean, listing, prefixed
from nrbias.io.reader import DataFile
from nrbias.sample.columns import Names, as_list, as_values, closest_columns, column_hint
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.keys import key_pairs
from nrbias.sample.response.counts import expand_counts
from nrbias.sample.response.stage import Stage
from nrbias.sample.sample import Sample
from nrbias.settings import Section

# The keys that name columns of codes, and of numbers.
_CODES = ("status", "strata", "psu", "id", "substitute_for", "groups")
_NUMBERS = ("weight", "fpc", "size", "interview", "nonresponse")
# The keys that are neither arguments of `Sample` nor of `Stage`.
_COUNTS = ("groups", "interview", "nonresponse")
_OF_THE_FILE = (*DataSource.model_fields, *_COUNTS, "counts", "columns", "reference", "exact")


class SurveyFiles:
    """The survey's files: that of [sample] with its joins, and then that of each stage that has one."""

    def __init__(self, inputs: Inputs, spec: InputSections) -> None:
        self.inputs, self.section, self.stages = inputs, spec.sample, spec.stages
        self.derived, section = parse_columns(spec.columns), spec.sample
        self.roles = _roles(section, *spec.stages)
        joins = [join for join in spec.join if join.stage is None]
        if section.counts:
            joins.append(CountsJoin(**section.counts.arguments(), on=as_list(section.groups)))
        if any(stage.data for stage in spec.stages):
            self.tables = [PreparedTable(inputs, section, self.roles, joins, shared=self.derived)]
        else:
            self.tables = [PreparedTable(inputs, section, self.roles, joins, derived=self.derived)]
        self._others: list[PreparedTable] = []
        self._stage_files = [stage.name for stage in spec.stages if stage.data]
        for stage in spec.stages:
            with prefixed(f"Stage {stage.name!r}: "):
                if stage.data:
                    joins = [join for join in spec.join if join.stage == stage.name]
                    above, keys, derived = self.tables[-1], key_pairs(stage.key), parse_columns(stage.columns)
                    table = PreparedTable(inputs, stage, self.roles, joins, derived, self.derived, above, keys)
                    self.tables.append(table)
                for name in columns_under(["status", "weight", "id", "variables"], stage):
                    self.tables[-1].holder(name).want(name)
        self._check_quotes()
        self.want(*_design_columns(section), earliest=True)
        self.tables[0].want_replicates(section.replicate_weights)
        self.want(*columns_under(["categorical", "valid_skips", "limits"], section, *spec.stages))

    def _check_quotes(self) -> None:
        where = self.section.where
        for word in Expression(where, "condition `where`").bare_words if where else ():
            if not closest_columns(word, self.names) and not self._want_renamed(word):
                self.tables[-1].check_derivable(word)
                hints = quote_hint(word) + did_you_mean(word, self.names)
                raise NrbiasError(f"In `where`: The column {word!r} is not in the data. {hints}")

    @property
    def names(self) -> list[str]:
        return [name for table in self.tables for name in table.names]

    def _wanting(self, name: str) -> list[PreparedTable]:
        return [table for table in self.tables if closest_columns(name, table.wanted)]

    def want(self, *names: str, earliest: bool = False) -> None:
        """Request each column from a table that already supplies it (unless `earliest`), or the first with it."""
        for name in names:
            holders = [] if earliest else self._wanting(name)
            if holders := holders or [table for table in self.tables if not self._stage_files or table.has(name)]:
                holders[0].want(name)
            elif not self._want_renamed(name):
                self.tables[-1].check_derivable(name)
                files = listing((table.main.title for table in self.tables), separator=" or ")
                raise NrbiasError(f"The column {name!r} is not in {files}. {column_hint(name, self.names)}")

    def _want_renamed(self, name: str) -> bool:
        """Request a column called NAME_STAGE, as `Sample` calls one that two stages' files share, if it exists."""
        for stage, above, table in zip(self._stage_files, self.tables, self.tables[1:], strict=False):
            stem = name.removesuffix(f"_{stage}")
            if stem != name and table.has(stem) and above.reaches(stem):
                table.want(stem)
                above.holder(stem).want(stem)
                return True
        return False

    def want_if_there(self, *names: str) -> None:
        self.want(*(name for name in names if not self._wanting(name) and closest_columns(name, self.names)))

    def want_weights(self, column: str, replicates: Names | None) -> None:
        """Request a weight and its replicates, which must be in the same table."""
        self.want(column)
        self.roles.numeric.append(column)
        next(iter(self._wanting(column)), self.tables[-1]).want_replicates(replicates)

    def beside(
        self, source: DataSource, roles: ColumnRoles, needed: Sequence[str], optional: Sequence[str]
    ) -> pd.DataFrame:
        """Read another file of this survey, such as a follow-up, with those of [columns] that it can derive."""
        table = PreparedTable(self.inputs, source, roles, shared=self.derived)
        self._others.append(table)
        table.want(*needed, *filter(table.has, optional))
        if not table.wanted:
            raise NrbiasError(f"{table.main.title} has none of the outcomes. Say where they are with `columns`.")
        return table.build().frame

    def sample(self) -> Sample:
        section, counts = self.section, None
        if section.counts:  # read whole, so that a group without respondents is not lost
            counts = self.beside(section.counts, self.roles, columns_under(_COUNTS, section), self.tables[0].wanted)
        built = [table.build() for table in self.tables]
        self._check_unused()
        frame, arguments = built[0].frame, _arguments(built, section, *self.stages)
        frames = {stage: table.frame for stage, table in zip(self._stage_files, built[1:], strict=True)}
        stages = [
            Stage(**stage.arguments(*_OF_THE_FILE, *Metadata.model_fields), data=frames.get(stage.name))
            for stage in self.stages
        ]
        if section.groups:
            keys = {key: getattr(section, key) for key in (*_COUNTS, "weight")}
            frame, settings, cautions = expand_counts(frame, counts=counts, **keys)
            self.inputs.note(self.tables[0].main.title, *cautions)
            frame.index = pd.RangeIndex(1, len(frame) + 1)
            if section.psu:
                del settings["strata"]
            arguments = settings | arguments
        sample = Sample(frame, stages=stages, **arguments)
        self._check_condition(sample)
        # A derived column is known no sooner than the columns that it is made from, unless a stage lists it.
        listed = columns_under(["variables", "status"], *self.stages)
        unlisted = [derived for derived in self.derived if not closest_columns(derived.name, listed)]
        return sample.with_derived({derived.name: derived.expression.variables for derived in unlisted})

    def _check_unused(self) -> None:
        """Raise an error for a derived column that reads an unknown column, even if nothing uses it."""
        tables = [*self.tables, *self._others]
        for derived in self.derived:
            if not any(derived in table.planned for table in tables):
                for name in derived.expression.variables:
                    if not any(table.has(name) for table in tables):
                        raise self.tables[0].unknown(name, derived)

    def _check_condition(self, sample: Sample) -> None:
        """Refuse a `where` on the answers, which would drop every nonrespondent and so hide all the bias."""
        where = self.section.where
        if not where or sample.respondents_only or sample.respondent.sum() < sample.eligible.sum():
            return
        if unknown := int(Expression(where).evaluate(sample.data, []).isna().sum()):
            raise NrbiasError(
                f"`where` = {where!r} is unknown for {counted(unknown, 'case')} and leaves no nonrespondent. It needs "
                "columns that are known for the whole sample, not answers."
            )


def read_reference(inputs: Inputs, section: ReferenceSection, variables: Sequence[str], all_needed: bool) -> Sample:
    """Read a reference survey, with those of the analysis's variables that it has or can derive."""
    roles, shared = _roles(section), parse_columns(inputs.raw.get("columns", {}))
    roles.answers += variables
    table = PreparedTable(inputs, section, roles, derived=parse_columns(section.columns), shared=shared)
    chosen = [name for name in variables if all_needed or table.has(name)]
    if not chosen:
        raise NrbiasError(
            f"The reference survey {table.main.title} has none of the analysis's variables. List those to compare in "
            "`variables`, and make any that it names otherwise in [benchmarks.columns]."
        )
    table.want(*columns_under(["categorical", "valid_skips"], section), *chosen, *_design_columns(section))
    table.want_replicates(section.replicate_weights)
    built = table.build()
    with prefixed(f"In the reference survey {table.main.title}: "):
        return Sample(built.frame, **_arguments([built], section))


def columns_under(keys: Sequence[str], *sections: Section) -> list[str]:
    """The columns that some sections name under some keys."""
    values = (section.arguments().get(key) for section in sections for key in keys)
    return [name for names in values for name in as_list(names) if name]


def _design_columns(section: SurveySection) -> list[str]:
    condition = [] if section.where is None else Expression(section.where, "condition `where`").variables
    return [*columns_under([*_CODES, *_NUMBERS], section), *condition]


def _merged(key: str, *sources: Metadata | DataFile) -> dict[str, Any]:
    """Merge a setting by column from several sources, the later overruling the earlier."""
    return {name: value for source in sources for name, value in getattr(source, key).items()}


def _roles(*sections: Metadata) -> ColumnRoles:
    return ColumnRoles(
        codes=columns_under([*_CODES, "categorical", "valid_skips"], *sections),
        numeric=columns_under(_NUMBERS, *sections),
        skips={name: as_values(codes) for name, codes in _merged("valid_skips", *sections).items()},
        statuses=columns_under(["status"], *sections),
        value_labels=_merged("value_labels", *sections),
    )


def _arguments(built: Sequence[DataFile], section: SurveySection, *stages: Metadata) -> dict[str, Any]:
    """Return the arguments of `Sample`. The analysis file's labels overrule the data's own."""
    arguments = section.arguments(*_OF_THE_FILE)
    arguments |= {key: _merged(key, *reversed(built), section, *stages) for key in ("labels", "value_labels")}
    arguments |= {key: _merged(key, section, *stages) for key in ("valid_skips", "limits")}
    return arguments | {"categorical": columns_under(["categorical"], section, *stages)}
