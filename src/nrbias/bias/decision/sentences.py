"""The sentences of one weight set's conclusion, which `str(conclusion)` and results.json have."""

from collections.abc import Iterable, Iterator, Sequence

from nrbias import text
from nrbias.bias.decision.conclusion import Finding, SetConclusion
from nrbias.bias.decision.row_notes import shares_known
from nrbias.bias.decision.terms import FOUND, UNTESTED, Reason, State
from nrbias.bias.statistics import statistic_named, statistic_of
from nrbias.bias.statistics.distribution import Distribution
from nrbias.notes import Count, Figure, Levels, Note, Variables, joined
from nrbias.sample.codes import MISSING

_MOST_SIZES, _MOST_NAMES = 12, 5
_ON_STATE = {
    State.INCONCLUSIVE: "In the whole sample, a bias beyond the tolerance is neither shown nor ruled out in {names}.",
    State.NEGLIGIBLE: "In the whole sample, any bias in {names} is within the tolerance.",
    State.NOT_TESTED: "Nothing could be tested, so there is no evidence that these weights are free of bias.",
    State.FULL_RESPONSE: "Every eligible case responded, so there is no nonresponse bias to test.",
}
# By the field of `SetConclusion` that lists the variables.
_ON_VARIABLES = {
    "constant": "Every case has the same value of {names}, which leaves nothing to test.",
    "fixed": "These weights match {names} by construction, which is no test.",
    "not_refitted": "The set cannot be refitted without {names}, so there is no test with that left out.",
    "refitted": (
        "To see how well the other variables stand in for one that is not there, the set was refitted without each in "
        "turn ({names})."
    ),
}


def row_note(variable: str, level: str, by: str, domain: str, statistic: str = "mean") -> Note:
    """Name a row in a sentence: 'age', 'sex=1', 'sex=1 in region=West' or 'the 10th percentile of age'."""
    opening = statistic_named(statistic).opening(level)
    what = Levels([{variable: level}]) if level and not opening else Variables([variable])
    if by:
        return Note("row", opening + "{what} in {where}", what=what, where=Levels([{by: domain}]))
    return Note("row", opening + "{what}", what=what)


def name_of(finding: Finding) -> Note:
    return row_note(finding.variable, finding.level, finding.by, finding.domain, finding.statistic)


def size_of(finding: Finding) -> Note:
    """Word the size of a finding, as in 'income is overstated by 1,200 (4.1%)'."""
    bias, se, relative = finding.bias or 0.0, finding.se or 0.0, finding.relative_bias
    statistic = statistic_of(finding)
    in_points = bool(finding.level) and statistic.gives_shares
    scale = 100 if in_points else 1
    places = text.decimals(scale * se)
    template = "the total of {row}" if statistic.is_total else "{row}"
    parts: dict[str, object] = {"row": name_of(finding)}
    if statistic is Distribution:
        template, parts["value"] = "in {row}, the share at or below {value}", Figure(finding.level, finding.cases)
    template += " is overstated by {size}" if bias > 0 else " is understated by {size}"
    if in_points:
        template += " percentage points"
    if relative is not None and abs(relative) <= 1:
        template += " ({against} of its share)" if in_points and not statistic.is_difference else " ({against})"
        against = text.percent(abs(relative), 1 if abs(relative) >= 0.001 else 3)
    elif statistic.is_case_value:
        against = ""
    else:  # a percentage of an estimate near zero says nothing
        template += " (the full sample has {against})"
        against = text.number(scale * (finding.estimate_sample or 0.0), places)
        against += (" points" if statistic.is_difference else "%") if in_points else ""
    size = Figure(text.number(scale * abs(bias), places), finding.cases)
    wording = Note("size", template, size=size, against=Figure(against, finding.cases), **parts)
    if finding.n_influential:
        cases = Count(finding.n_influential, finding.influential_unit)
        return Note("few_cases", "{size}, mostly because of {cases}", size=wording, cases=cases)
    return wording


def undecided_names(concluded: SetConclusion) -> Note | Variables:
    """Name the inconclusive variables, as in 'age' or 'age and the distribution of income'."""
    return _with_distributions(concluded.undecided, list(concluded.undecided_in_distribution))


def biased_names(concluded: SetConclusion, variables: Sequence[str]) -> Note | Variables:
    whole = [finding for finding in concluded.found if finding.kind == Reason.BIAS_REMAINS and not finding.by]
    in_tables = {finding.variable for finding in whole if finding.statistic != Distribution.name}
    return _with_distributions(variables, [name for name in variables if name not in in_tables])


def _with_distributions(variables: Sequence[str], shapes: list[str]) -> Note | Variables:
    """'age', or 'age and the distribution of income'."""
    names = Variables([name for name in variables if name not in shapes])
    if not shapes:
        return names
    template = "{names} and the distribution of {shapes}" if names.names else "the distribution of {shapes}"
    return Note("undecided", template, names=names, shapes=Variables(shapes))


def rows_with(kind: Reason, concluded: SetConclusion, separator: str = "; ") -> Note:
    """Name the first few rows of one kind, and count the rest. A domain without respondents is named only once."""
    findings = [finding for finding in concluded.found + concluded.untested if finding.kind == kind]
    if kind != Reason.NO_RESPONDENTS:
        return joined(list(dict.fromkeys(map(name_of, findings))), _MOST_NAMES, separator, concluded.counts[kind])
    empty = list(concluded.empty_domains)
    names = [Note("domains", "{domains}", domains=Levels(empty))] if empty else []
    names += [name_of(finding) for finding in findings if {finding.by: finding.domain} not in empty]
    return joined(list(dict.fromkeys(names)), _MOST_NAMES)


def of_set(concluded: SetConclusion, min_cases: int, open_distributions: Sequence[str] = ()) -> Iterator[Note]:
    """Yield a weight set's sentences: its state, then its findings, and then the limits of its tests.

    `open_distributions` are the variables with an inconclusive distribution. A set with negligible bias names them.
    """
    yield from on_state(concluded)
    if open_distributions and concluded.state == State.NEGLIGIBLE:
        template = (
            "In parts of the distribution of {names}, a bias beyond the tolerance is neither shown nor ruled out."
        )
        yield Note("distribution", template, names=Variables(list(open_distributions)))
    yield from on_findings(concluded, min_cases)
    if concluded.state == State.FULL_RESPONSE:
        return
    if concluded.empty_levels:
        template = "No respondent has {levels}, so no weighting can represent those cases."
        yield Note("empty_levels", template, levels=Levels(list(concluded.empty_levels)))
    if concluded.tested and set(concluded.tested) <= set(concluded.fitted_on):
        how = "used to fit these weights" + (" or offered to their tree" if concluded.has_tree else "")
        yield Note("all_fitted", f"Every variable tested was {how}, which flatters them.")
    for field, template in _ON_VARIABLES.items():
        if variables := getattr(concluded, field):
            yield Note(field, template, names=Variables(list(variables)))
    if concluded.left_out:
        sizes = [size_of(finding) for finding in _findings_to_quote(concluded.left_out, min_cases)]
        yield Note("left_out", "Then {sizes}.", sizes=joined(sizes, _MOST_SIZES))
    elif concluded.refitted:
        yield Note("left_out", "No such test is significant.")


def on_state(concluded: SetConclusion) -> Iterator[Note]:
    """Yield the sentence on a set's state. There is none where bias remains, since the findings say so."""
    if concluded.state != State.BIAS_REMAINS:
        names = undecided_names(concluded) if concluded.undecided else Variables(list(concluded.tested))
        yield Note(concluded.state.name.lower(), _ON_STATE[concluded.state], names=names)


def on_findings(concluded: SetConclusion, min_cases: int) -> Iterator[Note]:
    """A sentence for each kind of difference, and for each reason that leaves rows without a test."""
    for kind in (*FOUND, *UNTESTED):
        findings = [finding for finding in concluded.found + concluded.untested if finding.kind == kind]
        if not findings:
            continue
        if kind in (Reason.NO_RESPONDENTS, Reason.NO_STANDARD_ERROR):
            rows = rows_with(kind, concluded)
        elif kind == Reason.MISSING_VALUES:
            findings.sort(key=lambda finding: finding.level == MISSING)
            rows = joined([_with_shares_known(finding) for finding in _findings_to_quote(findings, 0)], _MOST_NAMES)
        else:
            rows = joined([size_of(finding) for finding in _findings_to_quote(findings, min_cases)], _MOST_SIZES)
        yield Note(kind.note_kind, kind.meaning.sentence, rows=rows)


def _findings_to_quote(findings: Iterable[Finding], min_cases: int) -> list[Finding]:
    """Choose the findings to quote: each variable's first with `min_cases`, or else simply its first.

    A variable may have one in a domain beside one in the whole sample. Every quantile and Gini index is quoted.
    """
    chosen: dict[object, Finding] = {}
    for finding in findings:
        is_apart = statistic_of(finding).is_of_numbers and finding.kind in FOUND and not finding.by
        key = finding if is_apart else (finding.variable, bool(finding.by) and finding.kind in FOUND)
        if chosen.setdefault(key, finding).cases < min_cases <= finding.cases:
            chosen[key] = finding
    return list(chosen.values())


def _with_shares_known(finding: Finding) -> Note:
    """Name a variable with the shares that have a value. A gap beyond the tolerance is added, as it may be real."""
    shares = Figure(shares_known(finding.known_respondents, finding.known_nonrespondents), finding.cases)
    row = row_note(finding.variable, "", finding.by, finding.domain)
    if finding.level != MISSING and abs(finding.bias or 0.0) > (finding.tolerance or 0.0):
        template = "{row} (known for {shares}; as it stands, {size})"
        return Note("known", template, row=row, shares=shares, size=size_of(finding))
    return Note("known", "{row} (known for {shares})", row=row, shares=shares)
