"""The record of an analysis. It holds no case's values, and nothing that needs the sample to be read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nrbias.bias.decision.conclusion import Conclusion
from nrbias.labels import Labels


@dataclass(frozen=True)
class DesignFacts:
    """The facts about the design and the variance methods that the report's Methods section states."""

    n_strata: int
    n_psu: int
    clustered: bool
    sampling_stages: int
    fpc: bool
    only_replicates: bool
    df: float
    df_given: bool
    variances: Mapping[str, str]  # each of the test's variance methods, as a phrase
    default_variance: str


@dataclass(frozen=True)
class Origin:
    """The software versions, input files and settings that produced a record."""

    versions: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Mapping[str, str], ...] = ()  # each file's name and checksum
    analysis: Mapping[str, Any] = field(default_factory=dict)  # the analysis file, as it was written
    format_version: int = 2


@dataclass(frozen=True, eq=False)
class Record:
    """One comparison of respondents with their sample: the overall one, or that of one stage of response.

    Attributes
    ----------
    tables
        Every result table, unsuppressed.
    cases
        The counts that suppression needs beyond those in the tables' own rows. `record.cases` describes them, and
        `record.overlaps` those that only the overall record has.
    arguments
        How each analysis was really called, defaults included.
    test, weight_sets, counts
        The bias test's settings, each set's steps in words, and the cases of each disposition.
    notes
        What was merged, left out or approximated. One that is not a `Note` may quote anything.
    design
        None in a file of format version 1.
    stages
        The same for each stage of response, in order. `stage` is empty in the overall record.
    text
        The analyst's own Markdown for each part of the report.
    """

    tables: Mapping[str, pd.DataFrame]
    cases: Mapping[str, pd.DataFrame]
    arguments: Mapping[str, Mapping[str, Any]]
    test: Mapping[str, Any]
    weight_sets: Mapping[str, list[str]]
    counts: Mapping[str, int]
    notes: tuple[str, ...]
    design: DesignFacts | None
    conclusion: Conclusion
    labels: Labels = field(default_factory=Labels)
    origin: Origin = field(default_factory=Origin)
    stage: str = ""
    stages: Mapping[str, Record] = field(default_factory=dict)
    text: Mapping[str, str] = field(default_factory=dict)

    @property
    def respondents_only(self) -> bool:
        """Whether the sample has no nonrespondents, so that the table `benchmarks` replaces the bias tests."""
        return bool(self.test.get("respondents_only"))

    @property
    def passed(self) -> bool:
        """Whether every quality rule holds."""
        return bool(self.tables["checks"]["passed"].all())
