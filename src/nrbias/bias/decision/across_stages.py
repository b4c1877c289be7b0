"""The conclusion of a survey with stages: where bias came in, where it went out, and what still stands."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.decision import sentences
from nrbias.bias.decision.against_full_sample import against_full_sample, classify
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.findings import ESTIMATE_KEYS
from nrbias.bias.decision.terms import Reason, State, Verdict
from nrbias.bias.study import UNADJUSTED
from nrbias.notes import Note, joined


def across_stages(
    overall: Conclusion, stages: Mapping[str, Conclusion], table: pd.DataFrame, start: int, alpha: float, min_cases: int
) -> Conclusion:
    """The overall conclusion with the stages' taken in. The overall rows compare with those who entered stage `start`.

    Bias at a stage no longer stands if the overall rows clear its variable, since a later step took it out. They cannot
    clear a variable that they do not have, or a stage before `start`.
    """
    sets = []
    for concluded in overall.sets:
        set_rows = table[table["weight_set"] == concluded.name]
        overall_rows, standing, said = set_rows[set_rows["stage"] == ""], {}, list(concluded.sentences)
        for at, (stage, at_stage) in enumerate(stages.items()):
            rows, before = set_rows[set_rows["stage"] == stage], at_stage[UNADJUSTED]
            if len(rows):
                after, covering = at_stage[concluded.name], overall_rows if at >= start else overall_rows.iloc[:0]
                left = _not_cleared_overall(after, rows, covering, alpha, min_cases)
                if left.state == State.NOT_TESTED and at >= start and concluded.tested:
                    left = replace(left, state=State.INCONCLUSIVE if left.undecided else State.NEGLIGIBLE)
                standing[stage] = left
                said += _at_stage(stage, _what_happened(before, after, rows, left, min_cases))
            elif untested := _why_untested(before, overall_rows, at < start):
                standing[stage] = SetConclusion(concluded.name, State.NOT_TESTED, sentences=(untested,))
                said += _at_stage(stage, [untested])
        state = _state_over_stages(concluded.state, {left.state for left in standing.values()})
        sets.append(replace(concluded, state=state, standing=standing, sentences=tuple(said)))
    combined, best = replace(overall, sets=tuple(sets), stages=dict(stages)), overall.best
    if best is None or overall[best].state == State.BIAS_REMAINS or combined[best].state != State.BIAS_REMAINS:
        return combined
    choice = Note(overall.choice.kind, "{choice} Bias remains at a stage even under it.", choice=overall.choice)
    return replace(combined, choice=choice)


def _why_untested(before: SetConclusion, overall_rows: pd.DataFrame, is_before_start: bool) -> Note | None:
    """What a set that has only overall rows leaves open at a stage, if anything."""
    if is_before_start and before.state != State.FULL_RESPONSE:
        return Note("not_tested", "The set has no step with a stage, so nothing tests it there.")
    if names := [name for name in _biased(before) if name not in set(overall_rows["variable"])]:
        template = "Bias comes in for {names}. The set has no step with a stage, so it is not tested on that."
        return Note("not_tested", template, names=sentences.biased_names(before, names))
    return None


def _cleared(rows: pd.DataFrame) -> set[str]:
    """The variables whose every row is negligible or fixed."""
    is_cleared = rows["verdict"].isin([Verdict.NEGLIGIBLE, Verdict.FIXED])
    return set(rows["variable"]) - set(rows.loc[~is_cleared, "variable"])


def _taken_out(rows: pd.DataFrame, overall_rows: pd.DataFrame) -> Bools:
    """A stage's biases that the final weights do not show: the overall interval holds zero, and excludes them."""
    keys = [*ESTIMATE_KEYS, "statistic", "variance"]
    after = rows[keys].merge(overall_rows[[*keys, "ci_lower", "ci_upper"]], how="left", on=keys)
    lower, upper, bias = after["ci_lower"].to_numpy(), after["ci_upper"].to_numpy(), rows["bias"].to_numpy()
    is_biased = (rows["verdict"] == Verdict.BIAS_REMAINS).to_numpy()
    return is_biased & (lower <= 0) & (upper >= 0) & ((bias < lower) | (bias > upper))


def _not_cleared_overall(
    at_stage: SetConclusion, rows: pd.DataFrame, overall_rows: pd.DataFrame, alpha: float, min_cases: int
) -> SetConclusion:
    """A set's conclusion at a stage, with the rows that the overall ones clear counted as negligible."""
    rows = classify(rows, alpha)
    is_cleared = (rows["by"] == "") & rows["variable"].isin(_cleared(overall_rows[overall_rows["by"] == ""]))
    is_cleared |= rows["variable"].isin(_cleared(overall_rows))
    rows.loc[is_cleared, ["verdict", "found", "reason"]] = [Verdict.NEGLIGIBLE.value, "", ""]
    rows.loc[_taken_out(rows, overall_rows), ["verdict", "found"]] = [Verdict.INCONCLUSIVE.value, ""]
    return against_full_sample(at_stage.name, rows, at_stage.fitted_on, min_cases)


def _state_over_stages(overall: State, at_stages: set[State]) -> State:
    if State.BIAS_REMAINS in at_stages:
        return State.BIAS_REMAINS
    if overall in (State.NEGLIGIBLE, State.FULL_RESPONSE) and at_stages & {State.INCONCLUSIVE, State.NOT_TESTED}:
        return State.INCONCLUSIVE
    return State.NEGLIGIBLE if overall == State.FULL_RESPONSE and State.NEGLIGIBLE in at_stages else overall


def _biased(concluded: SetConclusion) -> list[str]:
    return concluded.variables_with(Reason.BIAS_REMAINS)


def _what_happened(
    before: SetConclusion, after: SetConclusion, rows: pd.DataFrame, left: SetConclusion, min_cases: int
) -> Iterator[Note]:
    """One stage under one set: `before` is under the base weights, `after` under the set, and `left` still stands."""
    if after.name == UNADJUSTED:
        if came_in := _biased(before):
            yield Note("came_in", "Bias comes in for {names}.", names=sentences.biased_names(before, came_in))
        return
    cleared = _cleared(rows[rows["by"] == ""])
    if out_here := [name for name in _biased(before) if name in cleared]:
        names = sentences.biased_names(before, out_here)
        yield Note("went_out", "The bias that came in for {names} is taken out.", names=names)
    if out_later := [name for name in _biased(after) if name not in _biased(left)]:
        names = sentences.biased_names(after, out_later)
        yield Note("went_out", "Bias is left in {names}, but not in the final weights.", names=names)
    if left.state not in (State.NEGLIGIBLE, State.FULL_RESPONSE):
        yield from sentences.on_state(left)
    yield from sentences.on_found(left, min_cases)
    yield from sentences.on_untested(left, min_cases)


def _at_stage(stage: str, notes: Iterable[Note]) -> list[Note]:
    said = joined(list(notes), separator=" ")
    return [Note("at_stage", "Stage “{stage}”: {said}", stage=stage, said=said)] if said else []
