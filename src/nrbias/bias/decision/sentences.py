"""The sentences of one weight set's conclusion, which `str(conclusion)` and results.json have."""

from collections.abc import Iterable, Iterator, Sequence

from nrbias import text
from nrbias.bias.decision.conclusion import Finding, SetConclusion
from nrbias.bias.decision.row_notes import shares_known
from nrbias.bias.decision.terms import FOUND, UNTESTED, Reason, State
from nrbias.bias.statistics import statistic_named, statistic_of
from nrbias.bias.statistics.distribution import DISTRIBUTION
from nrbias.errors import counted
from nrbias.notes import Count, Figure, Levels, Note, Variables, joined
from nrbias.sample.codes import MISSING

_MOST_SIZES, _MOST_NAMES = 12, 5


def row_note(variable: str, level: str, by: str, domain: str, statistic: str = "mean") -> Note:
    """'age', 'sex=1', 'sex=1 in region=West', 'the 10th percentile of age'."""
    opening = statistic_named(statistic).opening(level)
    what = Levels([{variable: level}]) if level and not opening else Variables([variable])
    if by:
        return Note("row", opening + "{what} in {where}", what=what, where=Levels([{by: domain}]))
    return Note("row", opening + "{what}", what=what)


def name_of(finding: Finding) -> Note:
    return row_note(finding.variable, finding.level, finding.by, finding.domain, finding.statistic)


def size_of(finding: Finding) -> Note:
    """'income is overstated by 1,200 (4.1%)'."""
    bias, se, relative = finding.bias or 0.0, finding.se or 0.0, finding.relative_bias
    statistic = statistic_of(finding)
    in_points = bool(finding.level) and statistic.gives_shares
    scale = 100 if in_points else 1
    places = text.decimals(scale * se)
    template = "the total of {row}" if statistic.is_total else "{row}"
    parts: dict[str, object] = {"row": name_of(finding)}
    if statistic is DISTRIBUTION:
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
    said = Note("size", template, size=size, against=Figure(against, finding.cases), **parts)
    if finding.n_influential:
        cases = Count(finding.n_influential, finding.influential_unit)
        return Note("few_cases", "{size}, mostly because of {cases}", size=said, cases=cases)
    return said


def of_set(concluded: SetConclusion, min_cases: int, open_distributions: Sequence[str] = ()) -> tuple[Note, ...]:
    """The answer first, then the sizes, what was not tested, and what leaving variables out shows."""
    return (
        *on_state(concluded),
        *_on_distributions(concluded, open_distributions),
        *on_found(concluded, min_cases),
        *_on_empty_levels(concluded),
        *on_untested(concluded, min_cases),
        *_on_fitted(concluded),
        *_on_left_out(concluded, min_cases),
    )


def on_state(concluded: SetConclusion) -> Iterator[Note]:
    if concluded.state == State.FULL_RESPONSE:
        yield Note("full_response", "Every eligible case responded, so there is no nonresponse bias to test.")
    elif concluded.state == State.NOT_TESTED:
        yield Note(
            "not_tested", "Nothing could be tested, so there is no evidence that these weights are free of bias."
        )
    elif concluded.state == State.NEGLIGIBLE:
        template = "In the whole sample, any bias in {names} is within the tolerance."
        yield Note("negligible", template, names=Variables(list(concluded.tested)))
    elif concluded.state == State.INCONCLUSIVE:
        template = "No test shows a bias beyond the tolerance in the whole sample, but one is not ruled out in {names}."
        yield Note("inconclusive", template, names=undecided_names(concluded))


def _on_distributions(concluded: SetConclusion, undecided: Sequence[str]) -> Iterator[Note]:
    """A set that is cleared says so where a band, which is wider than an interval, still reaches past the tolerance."""
    if undecided and concluded.state == State.NEGLIGIBLE:
        template = (
            "No bias shows in the distribution of {names}, but in parts of it one beyond the tolerance is not ruled "
            "out."
        )
        yield Note("distribution", template, names=Variables(list(undecided)))


def undecided_names(concluded: SetConclusion) -> Note | Variables:
    """'age', or 'age and the distribution of income'."""
    return _with_distributions(concluded.undecided, list(concluded.undecided_in_distribution))


def biased_names(concluded: SetConclusion, names: Sequence[str]) -> Note | Variables:
    """The same for some of the variables in which bias remains."""
    whole = [finding for finding in concluded.found if finding.kind == Reason.BIAS_REMAINS and not finding.by]
    in_tables = {finding.variable for finding in whole if finding.statistic != DISTRIBUTION.name}
    return _with_distributions(names, [name for name in names if name not in in_tables])


def _with_distributions(variables: Sequence[str], shapes: list[str]) -> Note | Variables:
    names = Variables([name for name in variables if name not in shapes])
    if not shapes:
        return names
    template = "{names} and the distribution of {shapes}" if names.names else "the distribution of {shapes}"
    return Note("undecided", template, names=names, shapes=Variables(shapes))


def _one_each(findings: Iterable[Finding], min_cases: int) -> list[Finding]:
    """Each variable's first finding, or its first with enough cases if it has one."""
    chosen: dict[str, Finding] = {}
    for finding in findings:
        earlier = chosen.setdefault(finding.variable, finding)
        if earlier.cases < min_cases <= finding.cases:
            chosen[finding.variable] = finding
    return list(chosen.values())


def _sizes(findings: Sequence[Finding], most: int) -> Note:
    return joined([size_of(finding) for finding in findings[:most]], total=len(findings))


def _with_further(first: Finding, findings: Sequence[Finding]) -> Note:
    """A variable's size, with those of its quantiles and Gini index in the whole sample: none stands for another."""
    further = [
        other
        for other in findings
        if statistic_of(other).is_of_numbers
        and (other.variable, other.kind, other.by) == (first.variable, first.kind, "")
    ]
    if first.by or not further:
        return size_of(first)
    named = further if first in further else [first, *further]
    return joined([size_of(finding) for finding in named], separator=", and ")


def on_found(concluded: SetConclusion, min_cases: int) -> Iterator[Note]:
    """A sentence for each kind of difference, in the whole sample and then in domains."""
    for in_domain, most in ((False, _MOST_SIZES), (True, _MOST_NAMES)):
        said: set[str] = set()
        for kind in FOUND:
            of_kind = (finding for finding in concluded.found if finding.kind == kind and bool(finding.by) == in_domain)
            if each := [finding for finding in _one_each(of_kind, min_cases) if finding.variable not in said]:
                said.update(finding.variable for finding in each)
                sizes = joined([_with_further(finding, concluded.found) for finding in each[:most]], total=len(each))
                template = kind.meaning.sentence_in_domains if in_domain else kind.meaning.sentence
                yield Note(kind.note_kind, template, count=counted(len(each), "variable"), sizes=sizes)


def _on_empty_levels(concluded: SetConclusion) -> Iterator[Note]:
    if concluded.empty_levels:
        template = "No respondent has {levels}, so no weighting can represent those cases."
        yield Note("empty_levels", template, levels=Levels(list(concluded.empty_levels)))


def on_untested(concluded: SetConclusion, min_cases: int) -> Iterator[Note]:
    """A sentence for each reason that leaves rows without a test."""
    for kind in UNTESTED:
        of_kind = [finding for finding in concluded.untested if finding.kind == kind]
        if not of_kind:
            continue
        if kind == Reason.MISSING_VALUES:
            of_kind.sort(key=lambda finding: finding.level == MISSING)
            rows = joined([_known(finding) for finding in _one_each(of_kind, 0)], _MOST_NAMES)
        elif kind == Reason.NO_VARIANCE:
            rows = _sizes(_one_each(of_kind, min_cases), _MOST_NAMES)
        else:
            rows = rows_with(kind, concluded)
        yield Note(kind.note_kind, kind.meaning.sentence, rows=rows)


def rows_with(kind: Reason, concluded: SetConclusion, separator: str = "; ") -> Note:
    """The names of the first few rows of one kind, with a count of the rest."""
    if kind == Reason.NO_RESPONDENTS:
        return _without_respondents(concluded)
    names = dict.fromkeys(name_of(finding) for finding in concluded.found + concluded.untested if finding.kind == kind)
    return joined(list(names), _MOST_NAMES, separator, concluded.counts[kind])


def _without_respondents(concluded: SetConclusion) -> Note:
    """The domains with no respondents, and then the rows elsewhere whose variable no respondent has."""
    empty = concluded.empty_domains
    names = [Note("domains", "{domains}", domains=Levels(list(empty)))] if empty else []
    for finding in concluded.untested:
        if finding.kind == Reason.NO_RESPONDENTS and {finding.by: finding.domain} not in empty:
            names.append(name_of(finding))
    return joined(list(dict.fromkeys(names)), _MOST_NAMES)


def _known(finding: Finding) -> Note:
    """A variable with its shares known. A gap beyond the tolerance is given too, since it may well be real."""
    shares = Figure(shares_known(finding.known_respondents, finding.known_nonrespondents), finding.cases)
    row = row_note(finding.variable, "", finding.by, finding.domain)
    if finding.level != MISSING and abs(finding.bias or 0.0) > (finding.tolerance or 0.0):
        template = "{row} (known for {shares}; as it stands, {size})"
        return Note("known", template, row=row, shares=shares, size=size_of(finding))
    return Note("known", "{row} (known for {shares})", row=row, shares=shares)


def _on_fitted(concluded: SetConclusion) -> Iterator[Note]:
    if concluded.constant and concluded.state != State.FULL_RESPONSE:
        template = "Every case has the same value of {names}, which leaves nothing to test."
        yield Note("constant", template, names=Variables(list(concluded.constant)))
    if concluded.fixed and concluded.state != State.FULL_RESPONSE:
        template = "These weights match {names} by construction, which is no test."
        yield Note("fixed", template, names=Variables(list(concluded.fixed)))
    if concluded.tested and set(concluded.tested) <= set(concluded.fitted_on):
        how = "used to fit these weights" + (" or offered to their tree" if concluded.has_tree else "")
        yield Note("all_fitted", f"Every variable tested was {how}, which flatters them.")


def _on_left_out(concluded: SetConclusion, min_cases: int) -> Iterator[Note]:
    opening = "To see how well the other variables stand in for one that is not there, the set was refitted without "
    if concluded.left_out:
        sizes = _sizes(_one_each(concluded.left_out, min_cases), _MOST_SIZES)
        yield Note("left_out", opening + "each in turn. Then {sizes}.", sizes=sizes)
    elif concluded.refitted:
        template = opening + "each in turn ({names}), and no such test is significant."
        yield Note("left_out", template, names=Variables(list(concluded.refitted)))
    if concluded.not_refitted:
        template = "The set cannot be refitted without {names}, so it has no test that leaves a variable out."
        if concluded.refitted:
            template = "The set cannot be refitted without {names}."
        yield Note("not_refitted", template, names=Variables(list(concluded.not_refitted)))
