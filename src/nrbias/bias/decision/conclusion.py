"""A conclusion, as plain data. The summary, the quality rules and the report all word these same facts.

The names of the fields are the keys under `conclusion` in results.json.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from nrbias import display
from nrbias.bias.decision.terms import SHOWS_BIAS, RankedBy, Reason, State, Term, Verdict
from nrbias.notes import Note


@dataclass(frozen=True)
class Finding:
    """One row of the table that the conclusion rests on, under that table's names. An undefined figure is None.

    Attributes
    ----------
    kind
        Why the row matters, such as 'bias remains' or 'large gap'.
    known_respondents, known_nonrespondents
        The shares of each side that have a value of the variable.
    n_influential, influential_unit
        How many make most of a 'large gap', and whether each is a 'case' or a 'PSU'. It is zero for any other kind.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"age": range(20, 80), "responded": [0] * 20 + [1] * 40})
    >>> conclusion = nb.bias_test(nb.Sample(frame, status="responded"), None, "age").conclusion
    >>> finding = conclusion["unadjusted"].found[0]
    >>> finding.variable, round(finding.bias)
    ('age', 10)
    """

    kind: Reason
    variable: str
    level: str
    by: str
    domain: str
    statistic: str
    estimate_sample: float | None
    estimate_adjusted: float | None
    bias: float | None
    relative_bias: float | None
    se: float | None
    p_adjusted: float | None
    tolerance: float | None
    n_respondents: int
    n_nonrespondents: int
    known_respondents: float | None
    known_nonrespondents: float | None
    n_influential: int = 0
    influential_unit: str = "case"

    @property
    def cases(self) -> int:
        """The size of the smaller group that its figures rest on."""
        return min(self.n_respondents, self.n_nonrespondents or self.n_respondents)


@dataclass(frozen=True, repr=False)
class SetConclusion:
    """What was tested under one weight set, what was not and why, and what was found. It prints as its sentences.

    An estimate that was tested under several variance methods counts once, with its worst result.

    Attributes
    ----------
    state
        'bias remains', 'inconclusive', 'negligible', 'not tested' or 'full response'. It is of the whole sample, at
        every stage, so asking for domains does not change it.
    tested, undecided
        The variables with a test in the whole sample, and those with an inconclusive estimate there.
    undecided_in_distribution
        Those of `undecided` in which only the test of the whole distribution is inconclusive.
    fitted_on, fixed, constant
        The variables that the set was fitted on, those that it matches by construction, and those with one value.
    has_tree
        Whether the set grows a tree, which may have passed over some of `fitted_on`.
    verdicts, domain_verdicts
        How many estimates have each verdict, in the whole sample and in domains.
    found, untested
        The largest few differences of each kind and variable that are significant, or are large and made by few cases;
        and likewise the rows that no test settles.
    counts
        How many rows there are of each kind in all, a mean and its total counting as one.
    empty_domains
        The domains with no respondent at all, each as {by: domain}.
    empty_levels
        The levels of tested variables that only nonrespondents have, each as {variable: level}.
    joint_p_value, joint_finds_bias
        The joint test of all variables, which has no part in the state. The second is true only in stored results
        whose state rested on that test.
    refitted, not_refitted, left_out
        Where no variable is held out from every set: the variables that were tested by refitting the set without them,
        those that could not be, and the significant differences in those tests.
    standing
        For each stage of response, the conclusion on what remains there once the overall tests are allowed for.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"age": range(20, 80), "responded": [0] * 20 + [1] * 40})
    >>> conclusion = nb.bias_test(nb.Sample(frame, status="responded"), None, "age").conclusion
    >>> conclusion["unadjusted"].tested
    ('age',)
    """

    name: str
    state: State
    tested: tuple[str, ...] = ()
    fitted_on: tuple[str, ...] = ()
    fixed: tuple[str, ...] = ()
    verdicts: Mapping[str, int] = field(default_factory=dict)
    domain_verdicts: Mapping[str, int] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)
    found: tuple[Finding, ...] = ()
    untested: tuple[Finding, ...] = ()
    empty_domains: tuple[Mapping[str, str], ...] = ()
    undecided: tuple[str, ...] = ()
    joint_p_value: float | None = None
    joint_finds_bias: bool = False
    refitted: tuple[str, ...] = ()
    not_refitted: tuple[str, ...] = ()
    left_out: tuple[Finding, ...] = ()
    constant: tuple[str, ...] = ()
    undecided_in_distribution: tuple[str, ...] = ()
    has_tree: bool = False
    sentences: tuple[Note, ...] = ()
    standing: Mapping[str, SetConclusion] = field(default_factory=dict)
    empty_levels: tuple[Mapping[str, str], ...] = ()

    def __repr__(self) -> str:
        return f"{self.name}: {' '.join(self.sentences)}"


@dataclass(frozen=True, repr=False)
class Conclusion:
    """Each weight set's conclusion, and the best set or the reason that there is none. It prints as sentences.

    Attributes
    ----------
    sets
        A `SetConclusion` for each weight set, `unadjusted` first. `conclusion[name]` gives one of them.
    best, choice
        The best set's name or None, and the sentence that says why. The sentence's `kind` is a `Choice`.
    ranked_by, ranked_on
        What the sets were ranked by, and on which variables: the 'estimated error' in the outcomes, the 'imbalance' in
        the auxiliary variables, or for respondents alone the benchmarks that were 'held out' from every set.
    clearly_worse, alike
        The sets that leave clearly more bias than the first in rank, and those that the tests cannot tell from it.
    uncredited, passed_over
        The sets that use what the ranking cannot see, as KMR and known totals do, and the outcomes whose follow-up or
        benchmark was too weak to rank on.
    tolerance
        The words that complete "the interval is within ...".
    stages
        The conclusion on each stage of response, taken by itself.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"age": range(20, 80), "responded": [0] * 20 + [1] * 40})
    >>> conclusion = nb.bias_test(nb.Sample(frame, status="responded"), None, "age").conclusion
    >>> conclusion["unadjusted"].state, conclusion.best
    ('bias remains', None)
    """

    sets: tuple[SetConclusion, ...]
    best: str | None
    ranked_by: RankedBy
    ranked_on: tuple[str, ...]
    choice: Note
    tolerance: Note
    stages: Mapping[str, Conclusion] = field(default_factory=dict)
    clearly_worse: tuple[str, ...] = ()
    alike: tuple[str, ...] = ()
    uncredited: tuple[str, ...] = ()
    passed_over: tuple[str, ...] = ()

    def __getitem__(self, weight_set: str) -> SetConclusion:
        return {concluded.name: concluded for concluded in self.sets}[weight_set]

    def __repr__(self) -> str:
        return "\n".join([*map(repr, self.sets), self.choice])

    def _repr_html_(self) -> str:
        findings = (display.Paragraph(repr(concluded)) for concluded in self.sets)
        return display.as_html([overview(self), *findings, display.Paragraph(self.choice)])

    def to_data(self) -> dict[str, Any]:
        """The conclusion as results.json stores it.

        Returns
        -------
        dict
            Only dictionaries, lists, text and finite numbers.

        Examples
        --------
        With `conclusion` as in the example of `Conclusion`:

        >>> conclusion.to_data()["sets"][0]["state"]
        'bias remains'
        """
        return _as_json(self)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        """Read a stored conclusion.

        Parameters
        ----------
        data
            What `to_data` returned, or the `conclusion` of results.json.

        Returns
        -------
        Conclusion

        Examples
        --------
        With `conclusion` as in the example of `Conclusion`:

        >>> nb.Conclusion.from_data(conclusion.to_data())["unadjusted"].state
        'bias remains'
        """
        return cls(
            tuple(map(_set_from_data, data["sets"])),
            data["best"],
            RankedBy(data["ranked_by"]),
            tuple(data["ranked_on"]),
            Note.from_data(data["choice"]),
            Note.from_data(data["tolerance"]),
            {stage: cls.from_data(stored) for stage, stored in data["stages"].items()},
            *(tuple(data.get(key, ())) for key in ("clearly_worse", "alike", "uncredited", "passed_over")),
        )


def variables_with(concluded: SetConclusion, *kinds: Reason) -> list[str]:
    """The variables with a finding of one of some kinds in the whole sample, the largest difference first."""
    return list(
        dict.fromkeys(finding.variable for finding in concluded.found if finding.kind in kinds and not finding.by)
    )


def overview(conclusion: Conclusion) -> display.Table:
    """Each set's state, and how many of its whole-sample estimates have each verdict."""
    rows = []
    for concluded in conclusion.sets:
        name = concluded.name + (" (best)" if concluded.name == conclusion.best else "")
        is_at_stage = any(stage.state == State.BIAS_REMAINS for stage in concluded.standing.values())
        where = " at a stage" if is_at_stage and not variables_with(concluded, *SHOWS_BIAS) else ""
        rows.append([name, concluded.state + where, *(f"{concluded.verdicts.get(kind, 0):,}" for kind in Verdict)])
    return display.Table(["weight set", "conclusion", *Verdict], rows, left=(0, 1))


def _as_json(value: Any) -> Any:
    match value:
        case Note():
            return value.to_data()
        case Term():
            return value.value
        case Conclusion() | SetConclusion() | Finding():
            return {name: _as_json(member) for name, member in vars(value).items()}
        case tuple():
            return [_as_json(member) for member in value]
        case Mapping():
            return {key: _as_json(member) for key, member in value.items()}
    return value


def _set_from_data(data: Mapping[str, Any]) -> SetConclusion:
    values: dict[str, Any] = {name: tuple(value) if isinstance(value, list) else value for name, value in data.items()}
    for name in ("found", "untested", "left_out"):
        values[name] = tuple(Finding(**finding | {"kind": Reason(finding["kind"])}) for finding in data[name])
    values["state"] = State(data["state"])
    values["sentences"] = tuple(map(Note.from_data, data["sentences"]))
    values["standing"] = {stage: _set_from_data(stored) for stage, stored in data["standing"].items()}
    return SetConclusion(**values)
