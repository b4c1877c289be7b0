"""The conclusion for a survey with stages: at which stage bias arose, whether it was removed, and what remains."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from nrbias.bias.decision import sentences
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion, variables_with
from nrbias.bias.decision.findings import ESTIMATE_KEYS, classify, conclude_set
from nrbias.bias.decision.terms import SHOWS_BIAS, Reason, State, Verdict
from nrbias.bias.study import UNADJUSTED
from nrbias.notes import Note, joined

_UNSTAGED = Note("not_tested", "The set has no step with a stage, so nothing tests it there.")


def across_stages(
    overall: Conclusion, stages: Mapping[str, Conclusion], table: pd.DataFrame, start: int, alpha: float, min_cases: int
) -> Conclusion:
    """Merge the stages' conclusions into the overall one, whose rows compare with those who entered stage `start`.

    Bias at a stage is dismissed if the overall rows find its variable negligible, since a later step removed it. They
    cannot dismiss bias in a variable that they do not test, or at a stage before `start`.
    """
    sets = []
    for concluded in overall.sets:
        name, said = concluded.name, list(concluded.sentences)
        standing = {}
        set_rows = table[table["weight_set"] == name]
        overall_rows = set_rows[set_rows["stage"] == ""]
        for at, (stage, at_stage) in enumerate(stages.items()):
            rows, before = set_rows[set_rows["stage"] == stage], at_stage[UNADJUSTED]
            came_in = variables_with(before, Reason.BIAS_REMAINS)
            if len(rows):
                rows = _cleared_overall(classify(rows, alpha), overall_rows if at >= start else overall_rows[:0])
                left = conclude_set(name, rows, at_stage[name].fitted_on, min_cases)
                if left.state == State.NOT_TESTED and at >= start and concluded.tested:
                    left = replace(left, state=State.INCONCLUSIVE if left.undecided else State.NEGLIGIBLE)
                notes = list(_on_stage(before, at_stage[name], left, min_cases))
            elif (at < start and before.state != State.FULL_RESPONSE) or set(came_in) - set(overall_rows["variable"]):
                left, notes = SetConclusion(name, State.NOT_TESTED, sentences=(_UNSTAGED,)), [_UNSTAGED]
            else:
                continue
            standing[stage] = left
            if notes:
                said.append(Note("at_stage", "Stage “{stage}”: {said}", stage=stage, said=joined(notes, separator=" ")))
        state = _state_over_stages(concluded.state, {left.state for left in standing.values()})
        sets.append(replace(concluded, state=state, standing=standing, sentences=tuple(said)))
    combined, best = replace(overall, sets=tuple(sets), stages=dict(stages)), overall.best
    if best is None or overall[best].state == State.BIAS_REMAINS or combined[best].state != State.BIAS_REMAINS:
        return combined
    choice = Note(overall.choice.kind, "{choice} Bias remains at a stage even under it.", choice=overall.choice)
    return replace(combined, choice=choice)


def _cleared_overall(rows: pd.DataFrame, overall_rows: pd.DataFrame) -> pd.DataFrame:
    """Mark a stage's rows of `classify` as negligible wherever the overall rows clear their variable.

    A stage's bias becomes inconclusive if the overall interval contains zero and does not contain that bias.
    """
    is_cleared = (rows["by"] == "") & rows["variable"].isin(_cleared_variables(overall_rows[overall_rows["by"] == ""]))
    is_cleared |= rows["variable"].isin(_cleared_variables(overall_rows))
    rows.loc[is_cleared, ["verdict", "kind", "reason"]] = [Verdict.NEGLIGIBLE.value, "", ""]
    keys = [*ESTIMATE_KEYS, "variance"]
    after = rows[keys].merge(overall_rows[[*keys, "ci_lower", "ci_upper"]], how="left", on=keys)
    lower, upper, bias = after["ci_lower"].to_numpy(), after["ci_upper"].to_numpy(), rows["bias"]
    is_gone = (rows["verdict"] == Verdict.BIAS_REMAINS) & (lower <= 0) & (upper >= 0) & ~bias.between(lower, upper)
    rows.loc[is_gone, ["verdict", "kind"]] = [Verdict.INCONCLUSIVE.value, ""]
    return rows


def _cleared_variables(rows: pd.DataFrame) -> set[str]:
    """The variables whose every row is negligible or fixed."""
    is_cleared = rows["verdict"].isin([Verdict.NEGLIGIBLE, Verdict.FIXED])
    return set(rows["variable"]) - set(rows.loc[~is_cleared, "variable"])


def _state_over_stages(overall: State, at_stages: set[State]) -> State:
    if State.BIAS_REMAINS in at_stages:
        return State.BIAS_REMAINS
    if overall in (State.NEGLIGIBLE, State.FULL_RESPONSE) and at_stages & {State.INCONCLUSIVE, State.NOT_TESTED}:
        return State.INCONCLUSIVE
    return State.NEGLIGIBLE if overall == State.FULL_RESPONSE and State.NEGLIGIBLE in at_stages else overall


def _on_stage(before: SetConclusion, after: SetConclusion, left: SetConclusion, min_cases: int) -> Iterator[Note]:
    """Yield a stage's sentences: `before` is under the base weights, `after` under the set, and `left` remains."""
    came_in, stayed = variables_with(before, Reason.BIAS_REMAINS), variables_with(after, Reason.BIAS_REMAINS)
    if left.name == UNADJUSTED:
        if came_in:
            yield Note("came_in", "Bias comes in for {names}.", names=sentences.biased_names(before, came_in))
        return
    standing = variables_with(left, *SHOWS_BIAS)
    if out_here := [name for name in came_in if name not in (*stayed, *standing, *left.undecided)]:
        names = sentences.biased_names(before, out_here)
        yield Note("went_out", "The bias that came in for {names} is taken out.", names=names)
    if out_later := [name for name in stayed if name not in standing]:
        names = sentences.biased_names(after, out_later)
        yield Note("went_out", "Bias is left in {names}, but does not show in the final weights.", names=names)
    if left.state not in (State.NEGLIGIBLE, State.FULL_RESPONSE):
        yield from sentences.on_state(left)
    yield from sentences.on_findings(left, min_cases)
