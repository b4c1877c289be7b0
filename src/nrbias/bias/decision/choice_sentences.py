"""The sentence that says which weight set is best and on what evidence, or why none is."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from nrbias.bias.decision.conclusion import SetConclusion
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import SHOWS_BIAS, Choice, RankedBy, State
from nrbias.errors import listing
from nrbias.notes import Figure, Note, Variables

_SLIGHT_GAIN, _SLIGHT_SHARE = 0.01, 0.2  # in standard deviations, and of the bias before weighting
# Each has a form for several weight sets, and one for a single set, of which "best" would say nothing.
_BEST = (
    "The best weight set is “{best}”: {basis}, its average bias is {after} standard deviations, against {before} "
    "before weighting.",
    "“{best}” does better than the base weights: {basis}, its average bias is {after} standard deviations, "
    "against {before} before weighting.",
)
_NO_BETTER = (
    "No weight set is named best: {basis}, none has clearly less average bias than the base weights.",
    "“{only}” is not ranked above the base weights: {basis}, its average bias is not clearly less.",
)
_NOTHING_LEFT = (
    "No weight set is named best: with each variable left out of the weighting in turn ({names}), none differs "
    "from the base weights, having nothing left to adjust by. Test a variable that no set uses.",
    "“{only}” cannot be compared with the base weights: with each variable left out in turn ({names}), it has "
    "nothing left to adjust by. Test a variable that it does not use.",
)
_ALL_FITTED = (
    "No weight set is named best: each tested variable was used to fit a set or is fixed by one, and the sets "
    "could not be compared by leaving it out. Test a variable that no set uses.",
    "“{only}” cannot be compared with the base weights: each tested variable was used to fit it or is fixed by it, "
    "and could not be left out. Test a variable that it does not use.",
)


def quoted(weight_sets: Iterable[str]) -> str:
    """Some weight sets' names. A report puts a set's title wherever its name stands in these quotation marks."""
    return listing(f"“{name}”" for name in weight_sets)


def against_full_sample(ranking: Ranking, sets: Sequence[SetConclusion], baselines: Sequence[str]) -> Note:
    ranked, kind, names = ranking.ranked, ranking.choice.value, Variables(list(ranking.ranked_on))
    candidates = ranked[~ranked.index.isin(baselines)]
    if ranking.passed_over:
        template = "The rank of {sets} is set aside: over all the tested variables, the base weights have less bias."
        if candidates.empty:
            rest = Note(Choice.NO_BETTER_THAN_BASE.value, "No weight set is named best.")
        else:
            others = [concluded for concluded in sets if concluded.name not in ranking.passed_over]
            rest = against_full_sample(replace(ranking, passed_over=()), others, baselines)
        return Note(rest.kind, f"{rest.template} {template}", **rest.parts, sets=quoted(ranking.passed_over))
    if ranking.choice == Choice.NO_WEIGHTING:
        return Note(kind, "No weighting was tested, so this is the bias that an adjustment would have to remove.")
    adjusted = {concluded.name: concluded for concluded in sets if concluded.name not in baselines}
    is_single = len(adjusted) == 1
    parts: dict[str, object] = {"only": next(iter(adjusted))} if is_single and not ranking.best else {}
    if ranking.choice == Choice.NOT_RANKED:
        if candidates.empty:
            return Note(kind, _ALL_FITTED[is_single], **parts)
        return Note(kind, _NOTHING_LEFT[is_single], names=names, **parts)

    basis = f"on the variables that {'it was not' if is_single else 'no set was'} fitted on ({{names}})"
    if ranking.ranked_by == RankedBy.LEAVE_ONE_OUT:
        basis = "with each variable left out of the weighting in turn ({names})"
    parts["basis"] = Note("basis", basis, names=names)
    if ranking.best is not None:
        before = next(concluded for concluded in sets if concluded.name == baselines[-1])
        template = _BEST[is_single]
        parts |= {
            "after": _average(ranked, ranking.best),
            "before": _average(ranked, before.name),
            "best": ranking.best,
        }
        remarks = {
            "slight": _slight_gain(before, adjusted[ranking.best], ranked),
            "aside": _where_tests_differ(before, adjusted, ranking.best, ranked),
        }
        for part, remark in remarks.items():
            if remark:
                template, parts[part] = f"{template} {{{part}}}", remark
        template += f" The {'comparison' if is_single else 'ranking'} is not itself a significance test."
    elif ranking.choice == Choice.TIE:
        template = "No weight set is named best: {basis}, {tied} have the same average bias and precision."
        shared = candidates.loc[candidates["rank"].duplicated(), "rank"].min()
        parts["tied"] = quoted(candidates.index[candidates["rank"] == shared])
    else:
        template = _NO_BETTER[is_single]
    if unranked := [concluded.name for concluded in sets if concluded.name not in ranked.index]:
        template += " The comparison leaves out {unranked}, which cannot be refitted."
        parts["unranked"] = quoted(unranked)
    return Note(kind, template, **parts)


def _average(ranked: pd.DataFrame, weight_set: str) -> Figure:
    row = ranked.loc[weight_set]
    return Figure(f"{row['score']:.3f}", int(row.get("n_respondents", row["effective_sample_size"])))


def _where_tests_differ(
    before: SetConclusion, adjusted: Mapping[str, SetConclusion], best: str, ranked: pd.DataFrame
) -> Note | None:
    """What the reader must know where the tests and the ranking do not tell the same story."""
    states = {name: concluded.state for name, concluded in adjusted.items() if name in ranked.index}
    if states[best] == State.BIAS_REMAINS:
        if others := [name for name, state in states.items() if state.shows_no_bias]:
            template = "Bias remains under it. None is shown under {others}, whose average is clearly larger."
            return Note("remains", template, others=quoted(others))
        return Note("remains", "Bias remains even under it.")
    if ahead := [name for name in states if ranked["rank"][name] < ranked["rank"][best]]:
        template = "The average is a little lower under {ahead}, but bias remains there."
        return Note("passed_over", template, ahead=quoted(ahead))
    if before.state != State.BIAS_REMAINS and not before.found:
        return Note("no_bias_before", "No test finds bias even before weighting, so the gain may be chance.")
    return None


def _slight_gain(before: SetConclusion, best: SetConclusion, ranked: pd.DataFrame) -> Note | None:
    """Two averages that are nearly the same are little reason for a choice. What the set clears may be more."""
    was, now = ranked["score"][[before.name, best.name]]
    if was - now >= min(_SLIGHT_GAIN, _SLIGHT_SHARE * was):
        return None
    left = (*best.variables_with(*SHOWS_BIAS), *best.undecided)
    cleared = [name for name in before.variables_with(*SHOWS_BIAS) if name not in left]
    if not cleared:
        return Note("slight", "That gain is slight.")
    template = "That gain is slight, but it also takes out the bias in {names}"
    template += ", which it was fitted on." if set(cleared) <= set(best.fitted_on) else "."
    return Note("slight", template, names=Variables(cleared))


def against_benchmarks(ranking: Ranking, sets: Sequence[SetConclusion]) -> Note:
    kind, names = ranking.choice.value, Variables(list(ranking.ranked_on))
    if ranking.choice == Choice.NO_WEIGHTING:
        return Note(kind, "Only the weights as given were tested, so there is no set to choose.")
    if ranking.choice == Choice.NOT_RANKED:
        return Note(
            kind,
            "The sets cannot be ranked, since each benchmark is of a variable that some set was fitted on. Add a "
            "benchmark that none of them uses.",
        )
    if ranking.choice == Choice.TIE:
        tied = quoted(ranking.ranked.index[ranking.ranked["rank"] == 1])
        return Note(kind, "{tied} come equally close to the benchmarks of {names}.", tied=tied, names=names)
    # Being closest is not being close. Without a best set, the closest is taken to be the weights as given.
    state = next((concluded for concluded in sets if concluded.name == ranking.best), sets[0]).state
    doubts = {State.BIAS_REMAINS: " Even so, differences from the benchmarks remain.", State.NEGLIGIBLE: ""}
    doubt = doubts.get(state, " The tests cannot tell whether that is close enough.")
    if ranking.best is None:
        template = "No set comes appreciably closer than the weights as given to the benchmarks of {names}."
        return Note(kind, template + doubt, names=names)
    template = "“{best}” comes closest to the benchmarks of {names}, which no set was fitted on."
    return Note(kind, template + doubt, best=ranking.best, names=names)
