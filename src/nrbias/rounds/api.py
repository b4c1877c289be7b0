"""Comparing the rounds of a survey."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from nrbias import display
from nrbias.diagnostics.checks import as_table, describe
from nrbias.errors import NrbiasError, choose
from nrbias.io.output import destinations, staged, write_csv
from nrbias.labels import Labels
from nrbias.report.settings import FILES, Format, Report
from nrbias.report.writers.files import write_document
from nrbias.rounds.changes import Changes, RoundPair
from nrbias.rounds.differences import notes_on
from nrbias.rounds.report import RoundsReport
from nrbias.rounds.round import read_rounds
from nrbias.rounds.rules import Rules, as_checks, check
from nrbias.sample.columns import Names, as_list
from nrbias.settings import validate

_FILES = {kind: f"comparison.{kind}" for kind in FILES}  # so that no round's own report is written over
_SETTINGS = ("title", "survey", "author", "date", "template", "min_cell", "weight_set_titles")


class Rounds:
    """What `compare_rounds` returns. It prints as a summary. Only the reports suppress small cells.

    Attributes
    ----------
    rates, bias
        A row for each round and weighted response rate, or estimate's bias. `change` is from the round `against`, with
        `change_se`, `change_p_value` and `change_p_adjusted`. `growth` is that of the absolute standardized bias.
    summary
        Each weight set's mean absolute standardized bias by round and stage, over the estimates that the rounds share.
    checks
        A row for each rule, round, stage and weight set, with its figure and whether it `passed`.
    notes
        What differs between the rounds.
    inputs
        The files that were read.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> for year, responded in {"2023": [1, 1, 1, 0], "2024": [1, 0, 1, 0]}.items():
    ...     sample = nb.Sample(pd.DataFrame({"age": range(20, 80), "responded": responded * 15}), status="responded")
    ...     files = nb.analyze(nb.bias_test(sample, None, "age"), output={"reports": []}).write(year)
    >>> rounds = nb.compare_rounds(["2023", "2024"])
    >>> rounds.bias["round"].unique().tolist()
    ['2023', '2024']
    """

    def __init__(self, changes: Changes, rules: Rules) -> None:
        self._changes, self._rules = changes, rules
        self.rates, self.bias = (frame.drop(columns="hidden") for frame in (changes.rates, changes.bias))
        self.summary, self.checks = changes.summary.copy(), check(changes, rules)
        self.notes = notes_on(changes)
        self.inputs = [round_.path for round_ in changes.rounds]

    @property
    def passed(self) -> bool:
        """Whether every rule holds."""
        return bool(self.checks["passed"].all())

    def write(
        self, directory: str | Path, *, reports: Format | Sequence[Format] | None = None, **settings: Any
    ) -> list[Path]:
        """Write the tables and the reports: all of them, or none if anything fails.

        Parameters
        ----------
        directory
            The folder to write to.
        reports
            By default all of 'html', 'docx' and 'xlsx'.
        **settings
            Any of title, survey, author, date, template, min_cell and weight_set_titles, as in [report]. Without
            `min_cell`, each round keeps its own.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        With `rounds` as in the example of `Rounds`:

        >>> [file.name for file in rounds.write("comparison", reports=[])]
        ['comparison_bias.csv', 'comparison_rates.csv']
        """
        formats: list[Format] = list(FILES) if reports is None else as_list(reports)  # type: ignore[assignment]
        for kind in formats:
            choose("A report's format", kind, FILES)
        for key in settings:
            choose("A setting of the comparison's report", key, _SETTINGS)
        report = validate(Report, {"title": "Nonresponse over the rounds of a survey", **settings}, "write")
        template = Path(report.template).expanduser() if report.template and "docx" in formats else None
        if template:
            from nrbias.report.writers.word_template import open_template

            open_template(template)
        document = self._report(report).build(report)
        with staged(Path(directory), [*self.inputs, *filter(None, [template])], outdated=_FILES.values()) as folder:
            for name, table in (("rates", self.rates), ("bias", self.bias)):
                write_csv(table, folder / f"comparison_{name}.csv")
            write_document(document, folder, formats, template, _FILES)
            return destinations(folder)

    def _report(self, settings: Report) -> RoundsReport:
        is_given = "min_cell" in settings.model_fields_set
        rounds = [
            replace(round_, min_cell=(settings if is_given else round_.settings).min_cell)
            for round_ in self._changes.rounds
        ]
        changes = Changes(rounds, self._changes.pairs)
        for name in settings.weight_set_titles:
            choose("A key of weight_set_titles", name, self.bias["weight_set"].unique())
        # A rule's figure is printed only if it can be recomputed from the suppressed tables.
        recomputed = check(changes, self._rules)["value"]
        hidden = ~np.isclose(recomputed, self.checks["value"], rtol=0, atol=1e-12, equal_nan=True)
        checks = self.checks.assign(hidden=hidden, value=self.checks["value"].mask(hidden))
        labels = replace(self._labels, sets={**self._labels.sets, **settings.weight_set_titles})
        return RoundsReport(changes, checks, self.notes, labels)

    @property
    def _labels(self) -> Labels:
        """The labels of all rounds together. Where they differ, the later round's is used."""
        variables: dict[str, str] = {}
        values: dict[str, dict[str, str]] = {}
        sets = {"unadjusted": "Weights as given"} if self._changes.rounds[0].record.respondents_only else {}
        for round_ in self._changes.rounds:
            variables |= round_.record.labels.variables
            sets |= round_.settings.weight_set_titles
            for name, levels in round_.record.labels.values.items():
                values[name] = {**values.get(name, {}), **levels}
        return Labels(variables, values, sets)

    def _summary(self) -> list[display.Block]:
        labels = replace(self._labels, sets={"unadjusted": "unadjusted"})
        return list(RoundsReport(self._changes, self.checks, self.notes, labels).summary())

    def __repr__(self) -> str:
        rules = ["", *describe(as_checks(self.checks)), self._rules_passed] if len(self.checks) else []
        return "\n".join([display.as_text(self._summary()), *rules])

    def _repr_html_(self) -> str:
        rules: list[display.Block] = [display.Heading(self._rules_passed), as_table(as_checks(self.checks))]
        return display.as_html(self._summary() + (rules if len(self.checks) else []))

    @property
    def _rules_passed(self) -> str:
        return f"{self.checks['passed'].sum()} of {len(self.checks)} rules passed."


def compare_rounds(
    results: Mapping[Any, str | Path] | Iterable[str | Path],
    *,
    baseline: str | None = None,
    independent: bool = True,
    max_rate_drop: float | None = None,
    max_bias_growth: float | None = None,
    max_mean_bias_growth: float | None = None,
    weight_sets: Names | None = None,
    last_only: bool = False,
) -> Rounds:
    """Response rates and bias over several rounds of a survey, from their results.json of any format version.

    Parameters
    ----------
    results
        {name: file or folder}, earliest first. In a list, they are named by their [report] `survey` if those differ,
        and otherwise by the part of their paths that does.
    baseline
        The round that all others are held against. By default each is held against the one before it.
    independent
        Whether the rounds are independent samples, so that a change has the sum of their variances. False, as for a
        panel, leaves changes without a standard error or test. So do two rounds on the same rows of one file.
    max_rate_drop
        How far the weighted RR4 may fall, overall and at each stage: 0.03 is three percentage points.
    max_bias_growth, max_mean_bias_growth
        How far the absolute bias may grow, in standard deviations: that of any one estimate, and the mean in `summary`.
        Rules hold the estimates themselves, significant or not, and fail where there is nothing to compare.
    weight_sets
        The sets that those two rules cover. By default, the adjusted sets that both rounds have.
    last_only
        Hold only the last round to the rules, and not every one.

    Returns
    -------
    Rounds
        It prints as a summary, and has the tables `rates`, `bias`, `summary` and `checks`, and `write(directory)`.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> for year, responded in {"2023": [1, 1, 1, 0], "2024": [1, 0, 1, 0]}.items():
    ...     sample = nb.Sample(pd.DataFrame({"age": range(20, 80), "responded": responded * 15}), status="responded")
    ...     files = nb.analyze(nb.bias_test(sample, None, "age"), output={"reports": []}).write(year)
    >>> nb.compare_rounds(["2023", "2024"], max_rate_drop=0.03).passed
    False
    """
    rules = Rules(max_rate_drop, max_bias_growth, max_mean_bias_growth, as_list(weight_sets), last_only)
    rounds = read_rounds(results)
    if baseline is None:
        pairs = [RoundPair(later, earlier, independent) for earlier, later in pairwise(rounds)]
    else:
        named = {round_.name: round_ for round_ in rounds}
        choose("baseline", str(baseline), named)
        earlier = named.pop(str(baseline))
        pairs = [RoundPair(later, earlier, independent) for later in named.values()]
    if last_only and pairs[-1].later is not rounds[-1]:
        raise NrbiasError("The last round is the baseline, so it cannot be held to a rule. Choose an earlier baseline.")
    return Rounds(Changes(rounds, pairs), rules)
