"""Quality rules that a weighting must pass."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrbias.bias.conclusion import (
    FULL_RESPONSE,
    INCONCLUSIVE,
    NO_RESPONDENTS,
    NO_STANDARD_ERROR,
    NO_VARIANCE,
    NOT_TESTED,
    OTHER_SIDE,
    REMAINS,
    UNCONFIRMED,
    Finding,
    SetConclusion,
)
from nrbias.bias.result import BiasTest
from nrbias.bias.sentences import joined, name_of, row_note, size_of, undecided_names, without_respondents
from nrbias.diagnostics.notes import noted
from nrbias.diagnostics.response.rates import headline, response_rates
from nrbias.errors import NrbiasError, NrbiasWarning, choose, counted
from nrbias.notes import Note
from nrbias.sample.columns import Names, as_list
from nrbias.text import printable
from nrbias.weighting.steps.cutoff import Cutoff

COLUMNS = ["rule", "weight_set", "value", "limit", "passed", "detail", "stage"]
_NAMED = 5
_ROUND_OFF = 1e-12


class _Row(NamedTuple):
    rule: str
    weight_set: str
    value: float
    limit: float
    passed: bool
    detail: str = ""
    stage: str = ""


def check(
    result: BiasTest,
    *,
    min_response_rate: float | None = None,
    max_relative_bias: float | None = None,
    max_design_effect: float | None = None,
    no_bias_remains: bool = False,
    all_negligible: bool = False,
    weight_sets: Names | None = None,
    response_rate: float | None = None,
    size_weighted: bool = False,
) -> pd.DataFrame:
    """A row for each rule and weight set, with its figure and whether it `passed`.

    With stages of response, each rule but `min_response_rate` also gets a row for each `stage`. Bias at a stage passes
    where the overall rows clear its variable.

    Parameters
    ----------
    min_response_rate, response_rate, size_weighted
        The least weighted RR4, or with `size_weighted` the least RR4 weighted by the sample's `size` too.
        `response_rate` takes the place of the sample's rate. A set with a `Cutoff` is held to its own, lower rate.
    max_relative_bias, max_design_effect
        Limits on the largest absolute relative bias in the table, and on Kish's design effect. The first is a share: a
        limit of 1 or more is applied as written, with a warning.
    no_bias_remains
        Fails where the conclusion finds bias beyond the tolerance, on either side and in any domain, or in the joint
        test. It also fails where there was no looking: a set with no test at all, a domain with no respondents, or a
        difference beyond the tolerance that has no variance. An inconclusive test passes.
    all_negligible
        The strict rule. It fails wherever `no_bias_remains` does, and on any inconclusive row.
    weight_sets
        The sets that the rules cover: by default all but `unadjusted` and `with substitutes`.
    """
    limits = (min_response_rate, max_relative_bias, max_design_effect)
    if not no_bias_remains and not all_negligible and all(limit is None for limit in limits):
        raise NrbiasError(
            "There is no rule to check. Set min_response_rate, max_relative_bias, max_design_effect, no_bias_remains "
            "or all_negligible."
        )
    if size_weighted and min_response_rate is None:
        raise NrbiasError("size_weighted says which rate min_response_rate applies to. Set min_response_rate too.")
    known, rows = list(result.study.chains), list[_Row]()
    names = as_list(weight_sets) or [name for name in known if name not in result.baselines] or result.baselines[-1:]
    for name in names:
        choose("weight_sets", name, known)
    if min_response_rate is not None:
        rows += _response_rates(result, names, min_response_rate, response_rate, size_weighted)
    for name in names:
        for stage, own in (*result.stages.items(), ("", result)):
            found = []
            if name in own.study.chains and max_relative_bias is not None:
                found.append(_relative_bias(own.own_table, name, max_relative_bias))
            if name in own.study.chains and max_design_effect is not None:
                found.append(_design_effect(own, name, max_design_effect))
            if (no_bias_remains or all_negligible) and (one := _concluded(result, name, stage)):
                found += [_no_bias_remains(one)] if no_bias_remains else []
                found += [_all_negligible(one)] if all_negligible else []
            rows += [row._replace(stage=stage) for row in found]
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"value": float, "limit": float, "passed": bool})
    table["detail"] = pd.Series([row.detail for row in rows], dtype=object)  # as text, a note loses its parts
    cautions = _as_percentage(max_relative_bias)
    for caution in cautions:
        warnings.warn(caution, NrbiasWarning, stacklevel=2)
    return noted(table, cautions)


def _as_percentage(limit: float | None) -> list[Note]:
    if limit is None or not 1 <= limit < math.inf:
        return []
    template = (
        "max_relative_bias is a share, so {limit:g} allows a bias of {limit:.0%}. For {limit:g}%, write {share:g}."
    )
    return [Note("percentage_limit", template, limit=float(limit), share=limit / 100)]


def _response_rates(
    result: BiasTest, names: Sequence[str], least: float, rate: float | None, size_weighted: bool
) -> Iterator[_Row]:
    """One row for the sets that have the sample's rate, and one for each that cuts the fieldwork short."""
    if not 0 <= least <= 1:
        raise NrbiasError(f"min_response_rate is a share, such as 0.8, not {least}.")
    first = next(iter(result.sample.stages.values()), result.sample)
    if size_weighted and first.size is None:
        raise NrbiasError("size_weighted needs a measure of size. Name its column as `size` in the sample.")
    if rate is None:
        rate = headline(response_rates(result.sample), "size-weighted" if size_weighted else "weighted")["overall"]
    detail = Note("size_weighted", "weighted by size") if size_weighted else ""
    cutoffs = {name: [step for step in result.study.chains[name].steps if isinstance(step, Cutoff)] for name in names}
    if not all(cutoffs.values()):
        yield _Row("min_response_rate", "", rate, least, rate >= least - _ROUND_OFF, detail)
    for name, steps in cutoffs.items():
        if steps:
            own = rate * math.prod(
                _in_time(result.stages.get(step.stage or "", result), name, size_weighted) for step in steps
            )
            yield _Row("min_response_rate", name, own, least, own >= least - _ROUND_OFF, detail)


def _in_time(result: BiasTest, name: str, size_weighted: bool) -> float:
    """The share of respondents that a cut-off keeps. The late stay eligible, so a rate falls in that proportion."""
    sample = result.sample
    weights = sample.weights * sample.size if size_weighted and sample.size is not None else sample.weights
    late = sample.respondent & result.study.chains[name].sample.eligible & ~result.study.chains[name].sample.respondent
    return float(1 - weights[late].sum() / weights[sample.respondent].sum())


def _concluded(result: BiasTest, name: str, stage: str) -> SetConclusion | None:
    overall = result.conclusion[name]
    return overall.standing.get(stage) if stage else overall


def _design_effect(result: BiasTest, name: str, limit: float) -> _Row:
    effect = result.scorecard().set_index("weight_set").loc[name, "design_effect"]
    return _Row("max_design_effect", name, effect, limit, effect <= limit + _ROUND_OFF)


def _relative_bias(table: pd.DataFrame, name: str, limit: float) -> _Row:
    own = table[table["weight_set"] == name]
    # A bias that is undefined, or relative to zero, cannot be shown to be within the limit.
    size = own["relative_bias"].abs().fillna(np.inf).where(own["bias"] != 0, 0)
    worst = row_note(*own.loc[size.idxmax(), ["variable", "level", "by", "domain", "statistic"]])
    for caution in _as_percentage(limit):
        worst = Note("caution", "{worst}; CHECK THE LIMIT: {caution}", worst=worst, caution=caution)
    return _Row("max_relative_bias", name, size.max(), limit, size.max() <= limit, worst)


def _no_bias_remains(one: SetConclusion) -> _Row:
    count, reasons = _objections(one)
    if count:
        return _Row("no_bias_remains", one.name, count, 0, False, joined(reasons, len(reasons)))
    return _Row("no_bias_remains", one.name, 0, 0, True, _reservations(one))


def _all_negligible(one: SetConclusion) -> _Row:
    objections, reasons = _objections(one)
    tallies = (one.verdicts, one.domain_verdicts)
    if undecided := sum(tally.get(INCONCLUSIVE, 0) for tally in tallies):
        reasons.append(Note("inconclusive", "{count}", count=counted(undecided, "inconclusive row")))
    count = undecided + sum(tally.get(REMAINS, 0) for tally in tallies) or objections
    return _Row("all_negligible", one.name, count, 0, not count, joined(reasons, len(reasons)) or _reservations(one))


def _objections(one: SetConclusion) -> tuple[int, list[Note]]:
    """How many things stand against saying that no bias remains, and what they are."""
    count, reasons = 0, []
    templates = {
        REMAINS: "{rows}",
        OTHER_SIDE: "bias on the side that the test does not look at: {rows}",
    }
    for kind, template in templates.items():
        if total := one.counts.get(kind, 0):
            named = dict.fromkeys(name_of(finding) for finding in one.found + one.untested if finding.kind == kind)
            reasons.append(Note(kind.replace(" ", "_"), template, rows=joined(list(named), _NAMED, ", ", total)))
            count += total
    if total := one.counts.get(NO_RESPONDENTS, 0):
        reasons.append(Note("no_respondents", "no respondents: {rows}", rows=without_respondents(one)))
        count += total
    if large := list(dict.fromkeys(map(name_of, filter(_is_large_without_test, one.untested)))):
        reasons.append(Note("no_test", "beyond the tolerance, with no test: {rows}", rows=joined(large, _NAMED, ", ")))
        count += len(large)
    if one.joint_finds_bias:
        reasons.append(Note("joint", "the joint test of all the variables finds bias"))
        count += 1
    if one.state == NOT_TESTED:
        reasons.append(Note("not_tested", "nothing could be tested"))
        count += 1
    return count, reasons


def _is_large_without_test(finding: Finding) -> bool:
    """A domain with no standard error is often small, and would be beyond the tolerance by chance."""
    counts = finding.kind == NO_VARIANCE or (finding.kind == NO_STANDARD_ERROR and not finding.by)
    return counts and abs(finding.bias or 0) > (finding.tolerance or 0)


def _reservations(one: SetConclusion) -> str:
    """What a reader should know although the rule passed."""
    notes = []
    if one.state == FULL_RESPONSE:
        notes.append(Note("full_response", "every eligible case responded"))
    if one.found:
        kind = one.found[0].kind
        template = "not confirmed, {size}" if kind == UNCONFIRMED else "within the tolerance, {size}"
        notes.append(Note(kind.replace(" ", "_"), template, size=size_of(one.found[0])))
    if one.undecided:
        notes.append(Note("inconclusive", "inconclusive: {names}", names=undecided_names(one)))
    if one.untested:
        named = list(dict.fromkeys(map(name_of, one.untested)))
        notes.append(Note("untested", "not fully tested: {rows}", rows=joined(named, _NAMED, ", ")))
    return joined(notes, len(notes)) or ""


def assert_checks(result: BiasTest, **rules: Any) -> None:
    """Raise an AssertionError that lists the failed rules. The rules are those of `check`."""
    table = check(result, **rules)
    if not table["passed"].all():
        raise AssertionError("\n".join(describe(table[~table["passed"]])))


def describe(table: pd.DataFrame) -> list[str]:
    """A line for each rule."""
    return [
        printable(
            f"{'pass' if row.passed else 'FAIL'}  {row.rule}{f' [{row.weight_set}]' if row.weight_set else ''}"
            f"{f' at stage {row.stage}' if getattr(row, 'stage', '') else ''}: "
            f"{row.value:.4g}, limit {row.limit:g}{f' ({row.detail})' if row.detail else ''}"
        )
        for row in table.itertuples()
    ]
