"""The report on several rounds. It sees only figures that each round's suppression has passed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.decision.against_benchmarks import CANNOT_SHOW
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import statistic_of
from nrbias.errors import counted, listing
from nrbias.labels import Labels
from nrbias.report.cells import POINTS, difference, margin, points
from nrbias.report.document import (
    BLANK,
    SUPPRESSED,
    Block,
    Bullets,
    Cell,
    Document,
    Heading,
    Paragraph,
    Row,
    amount,
    count,
    p_value,
    share,
)
from nrbias.report.pictures import Pictures
from nrbias.report.settings import Report
from nrbias.report.wording import Wording
from nrbias.rounds.changes import Changes, grew_most
from nrbias.rounds.summary import ALPHA, EACH_WITH_ITSELF, assumption, findings
from nrbias.rounds.tables import ABSENT, by_round, table
from nrbias.tables import each

_MOST_PANELS, _MOST_CHANGES = 6, 10
_RULES = {
    "max_rate_drop": "Fall in the response rate",
    "max_bias_growth": "Largest growth of a bias",
    "max_mean_bias_growth": "Growth of the average bias",
}
_LINE = ["variable", "level", "statistic"]

Blocks = Iterator[Block | None]


@dataclass(frozen=True)
class RoundsReport:
    """`checks` has the column `hidden`, for a figure that the suppressed changes does not give."""

    changes: Changes
    checks: pd.DataFrame
    notes: Sequence[str]
    labels: Labels
    pictures: Pictures

    def build(self, settings: Report) -> Document:
        title, survey, author, date = map(
            text.printable, (settings.title, settings.survey, settings.author, settings.date)
        )
        document = Document(title, survey, author=author, date=date)
        document.add(*self._findings(), *self._rates(), *self._bias(), *self._rules(), *self._methods())
        document.add(Heading("Appendix", new_page=True, appendix=True), *self._appendix())
        return document

    def _findings(self) -> Blocks:
        names, last = self.changes.names, self.changes.pairs[-1]
        yield Heading("Findings")
        yield Paragraph(f"This report compares {counted(len(names), 'round')}: {listing(names, 100, '; ')}.")
        answer = " ".join(findings(self.changes, last, self.labels))
        yield Paragraph(answer, f"{last.later.name} against {last.earlier.name}.", kind="answer")
        if len(self.checks):
            failed = self.checks.loc[~self.checks["passed"], "rule"].unique()
            outcome = f" These failed: {listing(f'“{_RULES[rule]}”' for rule in failed)}." if len(failed) else ""
            yield Paragraph(f"{self.checks['passed'].sum()} of {len(self.checks)} passed.{outcome}", "Quality rules.")
        differences = " The rounds' differences are listed after the methods." if self.notes else ""
        yield Paragraph(assumption(self.changes.pairs) + differences, "What is assumed.")
        if self.changes.rounds[0].record.respondents_only:
            yield Paragraph(f"Bias here is the difference from a benchmark. {CANNOT_SHOW}", "What this cannot show.")
        rates = self.changes.whole_sample_rates.dropna(subset="estimate")
        summary = self.changes.summary[self.changes.summary["stage"] == ""].dropna(subset="mean_abs_standardized_bias")
        if len(rates) or len(summary):
            alt = f"Line plots by round. {answer}"
            caption = "Response rate and average bias, by round" if len(rates) else "Average bias, by round"
            picture = self.pictures.add(
                caption, alt, "rounds.overview", self.changes.names, rates, summary, self.labels
            )
            picture.notes = [EACH_WITH_ITSELF]
            yield picture

    def _rates(self) -> Blocks:
        rates = self.changes.whole_sample_rates
        if rates.empty:
            return
        rows = []
        for stage, group in rates.groupby("stage", sort=False):
            for row in each(group):
                cells = [count(row.n_respondents), share(row.estimate), points(row.se)]
                cells += [amount(100 * row.change, 1, True), points(row.change_se), p_value(row.change_p_adjusted)]
                rows.append(Row(_stage(stage), row.round, [SUPPRESSED] * len(cells) if row.hidden else cells))
        yield Heading("Response rates")
        yield Paragraph(f"The table gives each round's weighted response rate, and its change from {self._baseline}.")
        headers = ["Respondents", "Rate", "SE", "Change", "SE of change", "p"]
        note = "AAPOR's RR4, without substitutes. Changes and standard errors are in percentage points."
        if (rates["stage"] != "").any():
            note += " A stage's rate is among those who entered it."
        yield table("Weighted response rate by round", "Response rates", ("Stage", "Round"), headers, rows, note)

    @property
    def _baseline(self) -> str:
        earlier = {pair.earlier.name for pair in self.changes.pairs}
        return f"“{earlier.pop()}”" if len(earlier) == 1 else "the round before"

    def _bias(self) -> Blocks:
        summary, bias = self.changes.summary, self.changes.bias
        yield Heading("Bias")
        yield Paragraph(
            "The first table gives each weight set's average bias in each round. Sampling error alone puts such an "
            "average above zero, and more so in a small round, so it has no test."
        )
        note = (
            "Mean absolute bias in standard deviations, over the estimates that are shown for every round with that "
            "set. Each variable counts once. Those that the set was fitted on are left out, unless no other is left. "
            "A round has none if all its figures are suppressed, or are of another statistic than most rounds'. "
            + EACH_WITH_ITSELF
        )
        yield from by_round(
            self.changes.names,
            ("Average bias by round", "Average bias", ("Stage", "Weight set"), note),
            summary.assign(hidden=False, most=summary.groupby(["stage", "weight_set"])["n_variables"].transform("max")),
            ["stage", "weight_set"],
            lambda row: (
                _stage(row.stage),
                f"{self.labels.weight_set(row.weight_set)} ({counted(row.most, 'variable')})",
            ),
            lambda row: amount(row.mean_abs_standardized_bias, 3) if row.n_variables else ABSENT,
        )
        yield from self._largest_changes()
        overall = bias[(bias["stage"] == "") & bias["standardized_bias"].notna()]
        overall = overall[overall.groupby(_LINE)["round"].transform("nunique") > 1]
        sizes = overall["standardized_bias"].abs().groupby([overall[key] for key in _LINE], sort=False)
        largest_plus_range = 2 * sizes.max() - sizes.min()
        chosen = largest_plus_range.nlargest(_MOST_PANELS).index.to_frame(index=False)
        if len(plotted := chosen.merge(overall)):
            titles = listing(dict.fromkeys(map(self.labels.title, each(plotted))), separator="; ")
            alt = f"Line plots of bias by round and weight set, with intervals, for {titles}."
            caption = "The largest biases by round, with 95% intervals"
            yield self.pictures.add(caption, alt, "rounds.panels", self.changes.names, plotted, self.labels)

    def _largest_changes(self) -> Blocks:
        grown = grew_most(self.changes.bias, _MOST_CHANGES).sort_index()
        rows = []
        for (later, earlier), group in grown.groupby(["round", "against"], sort=False):
            for row in each(group.sort_values("growth", ascending=False)):
                cells = [Cell(self._set(row))]
                cells += [difference(row, value, row.se) for value in (row.bias - row.change, row.bias)]
                cells += [margin(row, row.change_se, row.se), p_value(row.change_p_adjusted), amount(row.growth, 3)]
                rows.append(Row(f"{later} against {earlier}", self.labels.title(row), cells))
        if not rows:
            yield Paragraph("No bias that can be shown grew.")
            return
        yield Paragraph(f"The next table gives the biases that grew most from {self._baseline}. The appendix has all.")
        headers = ["Weight set", "Earlier bias", "Later bias", "SE of change", "p", "Growth"]
        note = f"{POINTS} Growth is that of the absolute bias, in standard deviations."
        yield table("The biases that grew most", "Largest growth", ("Rounds", "Estimate"), headers, rows, note)

    def _set(self, row: Any) -> str:
        title = self.labels.weight_set(row.weight_set)
        return f"{title}, stage “{row.stage}”" if row.stage else title

    def _rules(self) -> Blocks:
        rows = []
        for row in each(self.checks):
            scale, places = (100, 1) if row.rule == "max_rate_drop" else (1, 3)
            figure = ABSENT if np.isnan(row.value) else amount(scale * row.value, places)
            cells = [SUPPRESSED if row.hidden else figure, amount(scale * row.limit, places)]
            cells.append(Cell("pass" if row.passed else "fail", strong=not row.passed))
            subject = self._set(row) if row.weight_set else _stage(row.stage)
            rows.append(Row(f"{row.round} against {row.against}", f"{_RULES[row.rule]} ({subject})", cells))
        if rows:
            yield Heading("Quality rules")
            yield Paragraph(
                "Each rule holds a figure to its limit, whether or not the change is significant. Where there is "
                "nothing to compare, it fails. A negative figure is an improvement."
            )
            note = "A drop in the rate is in percentage points, and growth of bias in standard deviations."
            yield table("Quality rules", "Quality rules", ("Rounds", "Rule"), ["Figure", "Limit", "Result"], rows, note)

    def _methods(self) -> Blocks:
        yield Heading("Methods")
        yield Paragraph(
            "Every figure is taken from a round's stored results, under its first variance method. Estimates are "
            "matched by stage, weight set, column name and code, and each is standardized by its own round's standard "
            "deviation. Where rounds are taken to be independent, a change has the sum of their variances and a "
            f"two-sided t test at level {ALPHA:g}, on Welch's degrees of freedom. Holm's adjustment is made within "
            "each pair of rounds, stage and weight set. Bias is known only for the variables that were tested, and not "
            "for the survey's outcomes."
        )
        if any(tables.min_cell for tables in self.changes.suppressed.values()):
            yield Paragraph(
                "Each round's small cells are suppressed as in its own report, and no change or average rests on them. "
                "A rule's result does count them. This does not replace a disclosure review.",
                "Suppression.",
            )
        yield Heading("Differences between the rounds")
        wording = Wording(self.labels, max(self.changes.suppressed.values(), key=lambda tables: tables.min_cell))
        worded = list(filter(None, map(wording.word, self.notes)))
        yield Bullets(worded) if worded else Paragraph("They have the same variables, levels, weight sets and stages.")

    def _appendix(self) -> Blocks:
        rates, level = self.changes.rates, self.labels.level
        for stage, group in rates[rates["by"] != ""].groupby("stage", sort=False):
            caption = "Weighted response rate by subgroup" + (f", stage “{stage}”" if stage else "")
            yield Heading(caption, 2)
            yield from by_round(
                self.changes.names,
                (caption, f"Subgroups {stage}".strip(), ("Variable", "Subgroup"), "AAPOR's RR4."),
                group,
                ["by", "domain"],
                lambda row: (self.labels.name(row.by), level(row.by, row.domain)),
                lambda row: share(row.estimate),
            )
        for _, group in self.changes.bias.groupby(["stage", "weight_set"], sort=False):
            first = each(group.head(1))[0]
            yield Heading(self._set(first), 2)
            note = f"{POINTS} * Bias remains, by that round's own test."
            yield from by_round(
                self.changes.names,
                (
                    f"Bias by round: {self._set(first)}",
                    f"Bias {first.weight_set} {first.stage}".strip(),
                    ("Variable", "Category"),
                    note,
                ),
                group.assign(precision=group.groupby(_LINE)["se"].transform("max")),
                _LINE,
                lambda row: (
                    self.labels.name(row.variable) + (" (total)" if statistic_of(row).is_total else ""),
                    level(row.variable, row.level),
                ),
                _bias_cell,
            )
        yield Heading("The rounds", 2)
        rows = []
        for one in self.changes.rounds:
            origin, least = one.record.origin, self.changes.suppressed[one.name].min_cell
            version = Cell(text.printable(origin.versions.get("nrbias", "")))
            rows.append(Row(one.name, "", [version, count(origin.format_version), count(least)]))
        yield table("What was compared", "Rounds", ("Round", ""), ["nrbias", "Format", "Smallest cell shown"], rows, "")


def _bias_cell(row: Any) -> Cell:
    cell = difference(row, row.bias, row.precision)
    if row.verdict != Verdict.BIAS_REMAINS or cell is BLANK:
        return cell
    return Cell(f"{cell.text}*", cell.value, cell.format, strong=True)


def _stage(name: str) -> str:
    return f"Stage “{name}”" if name else "Overall"
