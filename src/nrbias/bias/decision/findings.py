"""From one weight set's rows to its findings and its state, whatever the other side of the comparison is."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.conclusion import Finding, SetConclusion
from nrbias.bias.decision.terms import SHOWS_BIAS, UNTESTED, Reason, State, Verdict
from nrbias.bias.decision.verdicts import first_reason
from nrbias.bias.statistics import primary_statistics
from nrbias.bias.statistics.distribution import Distribution
from nrbias.sample.codes import MISSING
from nrbias.tables import rows_of

_MOST_FINDINGS = 3  # the most that are kept of one kind for one variable
_MOSTLY_KNOWN = 0.5  # a variable known for less of either side has not been tested, whatever its p-value
ESTIMATE_KEYS = ["variable", "level", "by", "domain", "statistic"]
_FIGURES = [field.name for field in fields(Finding) if field.name != "kind"]


def classify(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Add each row's `kind` of finding. Of an estimate's several variance methods, keep only the worst result."""
    verdict = table["verdict"]
    # Among tied values, a share can be biased and the quantile the same.
    significant = (table["p_adjusted"] < alpha) & (table["bias"] != 0)
    inconclusive = verdict == Verdict.INCONCLUSIVE
    kinds = {
        Reason.BIAS_REMAINS: verdict == Verdict.BIAS_REMAINS,
        Reason.OTHER_SIDE: table["reason"] == Reason.OTHER_SIDE,
        Reason.LARGE_GAP: inconclusive & (table.get("n_influential", 0) > 0),
        Reason.WITHIN_TOLERANCE: significant & (verdict == Verdict.NEGLIGIBLE),
    }
    rows = table.assign(kind=first_reason(kinds))
    if rows["variance"].nunique() <= 1:
        return rows
    *serious, within_tolerance = kinds.values()
    worst_first = [*serious, inconclusive, within_tolerance]
    order = np.argsort(np.select(worst_first, range(len(worst_first)), len(worst_first)), kind="stable")
    return rows.iloc[order].drop_duplicates(["weight_set", *ESTIMATE_KEYS]).sort_index()


def conclude_set(
    name: str, table: pd.DataFrame, fitted_on: Sequence[str], min_cases: int, respondents_only: bool = False
) -> SetConclusion:
    """One set's conclusion, without its sentences, from its rows of `classify`.

    Bias remains if a row of the whole sample shows it. Otherwise the set is negligible only if some variable was tested
    and none is inconclusive. Against benchmarks, a variable that the set was fitted on can only count against it.
    """
    rows = rows_of(table)
    whole = [row for row in rows if not row.by]
    if respondents_only:
        credited = [row for row in whole if row.variable not in fitted_on]
        fixed = variables_of(row for row in whole if row.verdict == Verdict.FIXED)
    else:
        credited = whole
        inexact = variables_of(row for row in whole if row.bias != 0 or row.se != 0 or pd.notna(row.p_value))
        fixed = tuple(variable for variable in variables_of(whole) if variable not in inexact)
    tested = tested_variables(credited)
    undecided = [row for row in credited if row.verdict == Verdict.INCONCLUSIVE]
    undecided_in_table = variables_of(row for row in undecided if row.statistic != Distribution.name)
    if any(row.kind in SHOWS_BIAS for row in whole):
        state = State.BIAS_REMAINS
    elif tested:
        state = State.INCONCLUSIVE if undecided else State.NEGLIGIBLE
    elif respondents_only or any(row.n_nonrespondents for row in whole):
        state = State.NOT_TESTED
    else:
        state = State.FULL_RESPONSE
    findings = [(row.kind, row) for row in rows if row.kind]
    untested = [(row.reason, row) for row in rows if row.reason in UNTESTED]
    estimates = dict.fromkeys((kind, row.variable, row.level, row.by, row.domain) for kind, row in findings + untested)
    return SetConclusion(
        name=name,
        state=state,
        tested=tested,
        fitted_on=tuple(fitted_on),
        fixed=fixed,
        verdicts=_verdict_counts(whole),
        domain_verdicts=_verdict_counts(row for row in rows if row.by),
        counts=dict(Counter(kind for kind, *_ in estimates).most_common()),
        found=largest_findings(findings, min_cases),
        untested=largest_findings(untested, min_cases),
        empty_domains=_empty_domains(rows),
        empty_levels=_empty_levels(whole),
        undecided=variables_of(undecided),
        undecided_in_distribution=tuple(name for name in variables_of(undecided) if name not in undecided_in_table),
    )


def variables_of(rows: Iterable[Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(row.variable for row in rows))


def tested_variables(rows: Iterable[Any]) -> tuple[str, ...]:
    return variables_of(
        row
        for row in rows
        if pd.notna(row.p_value)
        and not (row.known_respondents < _MOSTLY_KNOWN or row.known_nonrespondents < _MOSTLY_KNOWN)
    )


def largest_findings(rows: Sequence[tuple[str, Any]], min_cases: int) -> tuple[Finding, ...]:
    """From pairs of a kind and a row, keep the largest few of each kind and variable as findings.

    The largest with `min_cases` on both sides is kept too, so that a report can quote one. The whole sample comes
    first, then means and named estimates, and then the larger bias as a multiple of its tolerance.
    """
    primary = primary_statistics(dict.fromkeys(row.statistic for _, row in rows))
    bias, tolerance, standardized = (
        np.abs(np.array([getattr(row, name) for _, row in rows], dtype=float))
        for name in ("bias", "tolerance", "standardized_bias")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = bias / tolerance
    is_secondary = [row.statistic not in primary for _, row in rows]
    in_domain = [bool(row.by) for _, row in rows]
    seen, quoted, findings = Counter[Any](), set(), []
    for index in np.lexsort((-standardized.round(9), -excess.round(9), is_secondary, in_domain)):
        kind, row = rows[index]
        group = kind, row.variable, in_domain[index], row.statistic
        seen[group] += 1
        is_quotable = min(row.n_respondents, row.n_nonrespondents) >= min_cases
        if seen[group] <= _MOST_FINDINGS or (is_quotable and group not in quoted):
            figures = {name: _finite(value) for name, value in vars(row).items() if name in _FIGURES}
            findings.append(Finding(Reason(kind), **figures))
        if is_quotable:
            quoted.add(group)
    return tuple(findings)


def _verdict_counts(rows: Iterable[Any]) -> dict[str, int]:
    """How many rows have each verdict that occurs, the worst first."""
    counts = Counter(row.verdict for row in rows)
    return {verdict.value: counts[verdict] for verdict in Verdict if verdict in counts}


def _empty_domains(rows: Sequence[Any]) -> tuple[dict[str, str], ...]:
    answered = {(row.by, row.domain) for row in rows if row.reason != Reason.NO_RESPONDENTS}
    domains = dict.fromkeys((row.by, row.domain) for row in rows)
    return tuple({by: domain} for by, domain in domains if (by, domain) not in answered)


def _empty_levels(rows: Sequence[Any]) -> tuple[dict[str, str], ...]:
    levels = (row for row in rows if row.statistic in ("mean", "total") and row.level not in ("", MISSING))
    empty = dict.fromkeys((row.variable, row.level) for row in levels if row.n_nonrespondents > row.n_respondents == 0)
    return tuple({variable: level} for variable, level in empty)


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
