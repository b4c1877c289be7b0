"""Whatever keeps two rounds from being compared like for like, as notes."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from nrbias.bias.decision.ranking import BASELINES
from nrbias.bias.statistics import statistic_of
from nrbias.bias.study import UNADJUSTED
from nrbias.errors import listing
from nrbias.notes import Levels, Note, Variables
from nrbias.rounds.changes import Changes, RoundPair
from nrbias.rounds.round import Round

_MOST = 8  # names in one note, as `listing` prints them
_TEST_KEYS = ("compare_to", "tolerance", "tolerance_unit", "alpha", "adjust", "alternative", "response_variance")


def notes_on(changes: Changes) -> list[str]:
    """Return notes on how the rounds differ. They quote only names, so `changes` need not be suppressed."""
    notes = [*(note for round_ in changes.rounds for note in _absent(round_, changes)), *_scope(changes.rounds)]
    template = "Between “{earlier}” and “{later}”: {note}"
    for pair in changes.pairs:
        for note in _changed(pair, changes):
            notes.append(Note("between", template, earlier=pair.earlier.name, later=pair.later.name, note=note))
    return list(dict.fromkeys(notes))


def _absent(round_: Round, changes: Changes) -> Iterator[Note]:
    """Yield notes on the stages, sets, variables and levels that other rounds have and this one lacks."""
    if stages := [f"“{stage}”" for (stage,) in _lacking(changes.rates, round_, ["stage"])]:
        yield Note("no_stage", "“{name}” lacks the stages: {stages}.", name=round_.name, stages=listing(stages, 50))
    for stage in round_.by_stage:
        where = f"“{round_.name}”, at the stage “{stage}”," if stage else f"“{round_.name}”"
        bias, rates = (frame[frame["stage"] == stage] for frame in (changes.bias, changes.rates))
        if sets := [f"“{name}”" for (name,) in _lacking(bias, round_, ["weight_set"])]:
            yield Note("no_set", "{where} lacks the weight sets: {sets}.", where=where, sets=listing(sets, 50))
        yield from _lacking_parts(bias, round_, ["variable", "level"], where, "test of")
        yield from _lacking_parts(rates[rates["by"] != ""], round_, ["by", "domain"], where, "response rate by")


def _lacking(frame: pd.DataFrame, round_: Round, keys: list[str]) -> list[list[str]]:
    """Return the values of `keys` that other rounds have and this round does not."""
    present = (frame["round"] == round_.name).groupby([frame[key] for key in keys]).transform("any").astype(bool)
    return frame.loc[~present, keys].drop_duplicates().to_numpy().tolist()


def _lacking_parts(frame: pd.DataFrame, round_: Round, keys: list[str], where: str, what: str) -> Iterator[Note]:
    variables = [name for (name,) in _lacking(frame, round_, keys[:1])]
    for start in range(0, len(variables), _MOST):
        names = Variables(variables[start : start + _MOST])
        yield Note("no_variable", "{where} has no {what} {names}.", where=where, what=what, names=names)
    parts = [(name, level) for name, level in _lacking(frame, round_, keys) if name not in variables]
    if numbers := [name for name, level in parts if not level]:
        template = "{where} has {names} as a category, and another round as a number, so they are not compared."
        yield Note("other_kind", template, where=where, names=Variables(numbers))
    for name in dict.fromkeys(name for name, level in parts if level):
        levels = Levels([{name: level} for variable, level in parts if variable == name and level])
        template = "{where} lacks {levels}. If the coding changed, the other levels may not be alike either."
        yield Note("no_level", template, where=where, levels=levels)


def _scope(rounds: Sequence[Round]) -> Iterator[Note]:
    if old := [f"“{round_.name}”" for round_ in rounds if round_.record.origin.format_version == 1]:
        template = (
            "Stored in format version 1: {names}. Standard errors and verdicts are those of that release, some of "
            "which have since been corrected. It does not count the cases behind numbers, so a report suppresses their "
            "bias."
        )
        yield Note("version_1", template, names=listing(old, 50))
    if any(round_.record.test["by"] or len(round_.record.test["statistic"]) > 1 for round_ in rounds):
        template = "Bias is compared in the whole sample, for one statistic. The rounds' other tests are not compared."
        yield Note("scope", template)


def _changed(pair: RoundPair, changes: Changes) -> Iterator[Note]:
    earlier, later = pair.earlier.record, pair.later.record
    if pair.later.shares_cases_with(pair.earlier):
        yield Note("same_cases", "they are of the same cases, so they are not independent and no change is tested.")
    if statistic_of(pair.earlier).is_total != statistic_of(pair.later).is_total:
        yield Note("statistic", "one tested totals and the other means, so their bias is not compared.")
    for name, steps in later.weight_sets.items():
        # Releases word a step differently, so a set that both analysis files define alike has not changed.
        was, now = (record.origin.analysis.get("weights", {}).get(name) for record in (earlier, later))
        is_same = name in BASELINES or (was is not None and was == now)
        if not is_same and steps != earlier.weight_sets.get(name, steps):
            template = "the weight set “{name}” changed from {before} to {after}."
            before, after = ("; then ".join(listed) for listed in (earlier.weight_sets[name], steps))
            yield Note("steps", template, name=name, before=before, after=after)
    if lost := [name for stage in pair.stages for name in pair.newly_unknown(stage, UNADJUSTED)]:
        template = "most of one side now has no value of {names}, so a bias that seems smaller may not be."
        yield Note("now_unknown", template, names=Variables(list(dict.fromkeys(lost))))
    old = _settings(pair.earlier)
    for key, value in _settings(pair.later).items():
        if key in old and value != old[key]:
            template = "`{key}` changed from {before} to {after}."
            yield Note("setting", template, key=key, before=old[key], after=value)
    relabelled = []
    for variable, level in pair.rows(changes.bias)[["variable", "level"]].to_numpy().tolist():
        labels = [record.labels.values.get(variable, {}).get(level) for record in (earlier, later)]
        if all(labels) and labels[0] != labels[1]:
            relabelled.append(variable)
    if relabelled:
        template = "codes of {names} have different labels. Levels are matched by code: check that they mean the same."
        yield Note("relabelled", template, names=Variables(list(dict.fromkeys(relabelled))))


def _settings(round_: Round) -> dict[str, Any]:
    """Return a round's settings that affect what its figures or verdicts mean."""
    record = round_.record
    rates, sample = record.arguments.get("response_rates", {}), record.origin.analysis.get("sample", {})
    settings = {key: record.test[key] for key in (*_TEST_KEYS, "ratios", "contrasts") if key in record.test}
    settings |= {"e": rates.get("e"), "earlier_stages": list(rates.get("earlier_stages") or ()) or None}
    settings["where"] = sample.get("where")
    return {key: "its default" if value is None else value for key, value in settings.items()}
