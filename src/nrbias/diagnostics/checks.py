"""Quality rules that a weighting must pass."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.conclusion import Finding, SetConclusion
from nrbias.bias.decision.sentences import name_of, row_note, rows_with, size_of, undecided_names
from nrbias.bias.decision.terms import FOUND, UNTESTED, Reason, State, Verdict
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result_base import Comparison
from nrbias.diagnostics.notes import with_notes
from nrbias.diagnostics.response.quantity import quantity_response_rates
from nrbias.diagnostics.response.rates import official_rate, response_rates
from nrbias.display import Table
from nrbias.errors import NrbiasError, NrbiasWarning, choose, counted, listing
from nrbias.notes import Note, joined
from nrbias.sample.columns import Names, as_list
from nrbias.text import printable
from nrbias.weighting.steps.cutoff import Cutoff

_Result = Comparison | RespondentsOnly  # what `bias_test` and `benchmark_test` return

COLUMNS = ["rule", "weight_set", "value", "limit", "passed", "detail", "stage"]
_MOST_NAMED = 5
_ROUND_OFF = 1e-12

Figure = tuple[float, str]  # the value to compare with a rule's limit, and the words for the column `detail`


def check(
    result: _Result,
    *,
    min_response_rate: float | None = None,
    max_relative_bias: float | None = None,
    max_design_effect: float | None = None,
    no_bias_remains: bool = False,
    all_negligible: bool = False,
    weight_sets: Names | None = None,
    response_rate: float | None = None,
    size_weighted: bool = False,
    min_quantity_response_rate: float | None = None,
    amounts: Names | None = None,
) -> pd.DataFrame:
    """Hold the result of `bias_test` or `benchmark_test` to some quality rules.

    With stages of response, each rule but the response rates also gets a row for each `stage`. Bias at a stage passes
    where the overall rows clear its variable.

    Parameters
    ----------
    result
        What `bias_test` or `benchmark_test` returned.
    min_response_rate, response_rate, size_weighted
        The least weighted RR4, or with `size_weighted` the least RR4 weighted by the sample's `size` too.
        `response_rate` takes the place of the sample's rate. A set with a `Cutoff` is held to its own, lower rate.
    min_quantity_response_rate, amounts
        The least share of each amount's total that must have been reported: see `quantity_response_rates`.
    max_relative_bias, max_design_effect
        Limits on the largest absolute relative bias in the table, and on Kish's design effect. The first is a share: a
        limit of 1 or more is applied as written, with a warning.
    no_bias_remains
        Fails where the conclusion finds bias beyond the tolerance, on either side and in any domain. It also fails
        where there was no looking: a set with no test at all, a domain with no respondents, or a difference beyond the
        tolerance that has no variance. An inconclusive test passes.
    all_negligible
        The strict rule. It fails wherever `no_bias_remains` does, and on any inconclusive row.
    weight_sets
        The sets that the rules cover: by default all but `unadjusted` and `with substitutes`.

    Returns
    -------
    DataFrame
        A row for each rule and weight set, with its `value`, its `limit`, whether it `passed`, and the `detail`.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> sample = nb.Sample(pd.DataFrame({"age": range(20, 80), "responded": [0] * 20 + [1] * 40}), status="responded")
    >>> rules = nb.check(nb.bias_test(sample, None, "age"), min_response_rate=0.6, no_bias_remains=True)
    >>> dict(zip(rules["rule"], rules["passed"].tolist()))
    {'min_response_rate': True, 'no_bias_remains': False}
    """
    minimums = {"min_response_rate": min_response_rate, "min_quantity_response_rate": min_quantity_response_rate}
    maximums = {
        "max_relative_bias": max_relative_bias,
        "max_design_effect": max_design_effect,
        "no_bias_remains": 0 if no_bias_remains else None,
        "all_negligible": 0 if all_negligible else None,
    }
    limits = {rule: limit for rule, limit in (minimums | maximums).items() if limit is not None}
    if not limits:
        raise NrbiasError(f"There is no rule to check. Set one of {listing(minimums | maximums)}.")
    for rule in minimums:
        if not 0 <= limits.get(rule, 0) <= 1:
            raise NrbiasError(f"{rule} is a share, such as 0.8, not {limits[rule]}.")
    if size_weighted and min_response_rate is None:
        raise NrbiasError("size_weighted says which rate min_response_rate applies to. Set min_response_rate too.")
    if amounts and min_quantity_response_rate is None:
        raise NrbiasError("amounts says what min_quantity_response_rate applies to. Set that rule too.")
    all_sets = list(result.study.chains)
    names = as_list(weight_sets) or [name for name in all_sets if name not in result.baselines] or result.baselines[-1:]
    for name in names:
        choose("weight_sets", name, all_sets)
    cautions = _percentage_cautions(max_relative_bias)
    rows = []

    def hold(rule: str, weight_set: str, value: float, detail: str, stage: str = "") -> None:
        limit = limits[rule]
        passed = value >= limit - _ROUND_OFF if rule in minimums else value <= limit + _ROUND_OFF
        if cautions and rule == "max_relative_bias":
            detail = Note("caution", "{worst}; CHECK THE LIMIT: {caution}", worst=detail, caution=cautions[0])
        rows.append((rule, weight_set, value, limit, passed, detail, stage))

    if min_response_rate is not None:
        detail = Note("size_weighted", "weighted by size") if size_weighted else ""
        for name, rate in _response_rates(result, names, response_rate, size_weighted):
            hold("min_response_rate", name, rate, detail)
    if min_quantity_response_rate is not None:
        rates = quantity_response_rates(result, amounts).sort_values("estimate", kind="stable", na_position="first")
        for name in names:
            lowest = rates[rates["weight_set"] == name].iloc[0]
            hold("min_quantity_response_rate", name, lowest["estimate"], row_note(lowest["variable"], "", "", ""))
    for name, stage, rule in product(names, [*result.stages, ""], filter(limits.__contains__, maximums)):
        compared = result.stages.get(stage, result)
        if rule in _OF_WEIGHTS and name in compared.study.chains:
            hold(rule, name, *_OF_WEIGHTS[rule](compared, name), stage)
        elif rule in _OF_CONCLUSION and (concluded := _concluded(result, name, stage)):
            hold(rule, name, *_OF_CONCLUSION[rule](concluded), stage)
    table = pd.DataFrame(rows, columns=COLUMNS, dtype=object)  # as text, a note would lose its parts
    types = {"rule": str, "weight_set": str, "stage": str, "value": float, "limit": float, "passed": bool}
    for caution in cautions:
        warnings.warn(caution, NrbiasWarning, stacklevel=2)
    return with_notes(table.astype(types), cautions)


def _percentage_cautions(limit: float | None) -> list[Note]:
    if limit is None or not 1 <= limit < math.inf:
        return []
    template = (
        "max_relative_bias is a share, so {limit:g} allows a bias of {limit:.0%}. For {limit:g}%, write {share:g}."
    )
    return [Note("percentage_limit", template, limit=float(limit), share=limit / 100)]


def _response_rates(
    result: _Result, names: Sequence[str], rate: float | None, size_weighted: bool
) -> Iterator[tuple[str, float]]:
    """Yield the sample's response rate under the name "", and the lower rate of each set that has a `Cutoff`."""
    if size_weighted and next(iter(result.sample.each_stage.values())).size is None:
        raise NrbiasError("size_weighted needs a measure of size. Name its column as `size` in the sample.")
    if rate is None:
        rate = official_rate(response_rates(result.sample), "size-weighted" if size_weighted else "weighted")["overall"]
    cutoffs = {name: [step for step in result.study.chains[name].steps if isinstance(step, Cutoff)] for name in names}
    if not all(cutoffs.values()):
        yield "", rate
    for name in filter(cutoffs.get, names):
        stages = [result.stages.get(step.stage or "", result) for step in cutoffs[name]]
        yield name, rate * math.prod(_share_in_time(stage, name, size_weighted) for stage in stages)


def _share_in_time(result: _Result, name: str, size_weighted: bool) -> float:
    """The share of respondents that a cut-off keeps. Late ones stay eligible, so the rate falls by this factor."""
    sample = result.sample
    weights = sample.weights * sample.size if size_weighted and sample.size is not None else sample.weights
    late = sample.respondent & result.study.chains[name].sample.eligible & ~result.study.chains[name].sample.respondent
    return float(1 - weights[late].sum() / weights[sample.respondent].sum())


def _concluded(result: _Result, name: str, stage: str) -> SetConclusion | None:
    overall = result.conclusion[name]
    return overall.standing.get(stage) if stage else overall


def _design_effect(result: _Result, name: str) -> Figure:
    return result.scorecard().set_index("weight_set").loc[name, "design_effect"], ""


def _relative_bias(result: _Result, name: str) -> Figure:
    rows = result.tests[result.tests["weight_set"] == name]
    # A bias that is undefined, or relative to zero, cannot be shown to be within the limit.
    size = rows["relative_bias"].abs().fillna(np.inf).where(rows["bias"] != 0, 0)
    if result.sample.respondents_only and result.conclusion[name].state == State.NOT_TESTED:
        size[:] = np.inf  # a set that was fitted on every benchmark has an unknown bias, and not a zero one
    return size.max(), row_note(*rows.loc[size.idxmax(), ["variable", "level", "by", "domain", "statistic"]])


def _no_bias_remains(concluded: SetConclusion) -> Figure:
    objections = dict(_objections(concluded))
    return sum(objections.values()), joined(list(objections) or list(_reservations(concluded))) or ""


def _all_negligible(concluded: SetConclusion) -> Figure:
    objections = dict(_objections(concluded))
    verdicts = Counter(concluded.verdicts) + Counter(concluded.domain_verdicts)
    reasons, undecided = list(objections), verdicts[Verdict.INCONCLUSIVE]
    if undecided:
        reasons.append(Note("inconclusive", "{count}", count=counted(undecided, "inconclusive row")))
    count = (undecided + verdicts[Verdict.BIAS_REMAINS]) or sum(objections.values())
    return count, joined(reasons or list(_reservations(concluded))) or ""


_OF_WEIGHTS = {"max_relative_bias": _relative_bias, "max_design_effect": _design_effect}
_OF_CONCLUSION = {"no_bias_remains": _no_bias_remains, "all_negligible": _all_negligible}


def _objections(concluded: SetConclusion) -> Iterator[tuple[Note, int]]:
    """Yield each reason why the rule `no_bias_remains` fails, with the number of rows that it concerns."""
    for kind in (*FOUND, *UNTESTED):
        if kind.meaning.objection and (count := concluded.counts.get(kind, 0)):
            yield Note(kind.note_kind, kind.meaning.objection, rows=rows_with(kind, concluded, ", ")), count
    if large := _names(filter(_is_large_without_test, concluded.untested)):
        rows = joined(large, _MOST_NAMED, ", ")
        yield Note("no_test", "beyond the tolerance, with no test: {rows}", rows=rows), len(large)
    if concluded.state == State.NOT_TESTED:
        yield Note("not_tested", "nothing could be tested"), 1


def _is_large_without_test(finding: Finding) -> bool:
    """Whether an untested gap exceeds the tolerance. Domains without a standard error often do so by chance."""
    is_relevant = finding.kind == Reason.NO_VARIANCE or (finding.kind == Reason.NO_STANDARD_ERROR and not finding.by)
    return is_relevant and abs(finding.bias or 0) > (finding.tolerance or 0)


def _reservations(concluded: SetConclusion) -> Iterator[Note]:
    """Yield what a reader should know although the rule passed."""
    if concluded.state == State.FULL_RESPONSE:
        yield Note("full_response", "every eligible case responded")
    for largest in concluded.found[:1]:
        yield Note(largest.kind.note_kind, largest.kind.meaning.reservation, size=size_of(largest))
    if concluded.undecided:
        yield Note("inconclusive", "inconclusive: {names}", names=undecided_names(concluded))
    if concluded.untested:
        yield Note("untested", "not fully tested: {rows}", rows=joined(_names(concluded.untested), _MOST_NAMED, ", "))


def _names(findings: Iterable[Finding]) -> list[Note]:
    return list(dict.fromkeys(map(name_of, findings)))


def assert_checks(result: _Result, **rules: Any) -> None:
    """Raise an AssertionError that lists the failed rules, if any fails.

    Parameters
    ----------
    result, rules
        As in `check`.

    Returns
    -------
    None

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> sample = nb.Sample(pd.DataFrame({"age": range(20, 60), "responded": [0, 1] * 20}), status="responded")
    >>> nb.assert_checks(nb.bias_test(sample, None, "age"), min_response_rate=0.8)
    Traceback (most recent call last):
    AssertionError: FAIL  min_response_rate: 0.5, limit 0.8
    """
    table = check(result, **rules)
    if not table["passed"].all():
        raise AssertionError("\n".join(describe(table[~table["passed"]])))


def describe(table: pd.DataFrame) -> list[str]:
    """A line of text for each row of the table of `check`."""
    return [
        printable(f"{result}  {rule}: {figure}, limit {limit}" + (f" ({detail})" if detail else ""))
        for result, rule, figure, limit, detail in as_table(table).rows
    ]


def as_table(checks: pd.DataFrame) -> Table:
    """The table of `check`, formatted for printing."""
    rows = []
    for row in checks.itertuples():
        rule = row.rule + (f" [{row.weight_set}]" if row.weight_set else "")
        rule += f" at stage {row.stage}" if getattr(row, "stage", "") else ""
        figure = "no figure" if math.isnan(row.value) else f"{row.value:.4g}"
        rows.append(["pass" if row.passed else "FAIL", rule, figure, f"{row.limit:g}", row.detail])
    return Table(["result", "rule", "figure", "limit", "detail"], rows, left=(0, 1, 4))
