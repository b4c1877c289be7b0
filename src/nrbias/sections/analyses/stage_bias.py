"""Where the bias came in and where it went out, stage by stage."""

from typing import Any

import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.diagnostics.response.stage_bias import stage_bias
from nrbias.report.cells import POINTS, margin
from nrbias.report.document import BLANK, SUPPRESSED, Bullets, Cell, Heading, Paragraph, Ref, Span, Table
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.narrative.answer import biased_names
from nrbias.sections.run import Run
from nrbias.tables import each

HEADING = "Where the bias came in and went out"
_KEYS = ["variable", "level"]
_MOST_ROWS, _MOST_PLOTTED = 40, 14


def compute(run: Run) -> None:
    if run.stage or run.result.stages:
        run.attempt("stage_bias", lambda: stage_bias(run.result))
    if run.sample.overall and run.sample.overall.start:
        run.arguments["stage_bias"] = {"start": list(run.sample.stages)[run.sample.overall.start]}


def _late_start(view: View) -> str:
    """The stage at which the overall comparison starts, if that is not the first."""
    return view.arguments.get("stage_bias", {}).get("start", "")


def brief(view: View) -> str:
    start = _late_start(view)
    return f"The overall tests start from those who entered stage “{start}”, where the unit changes." if start else ""


def summary(view: View) -> Blocks:
    if start := _late_start(view):
        yield Paragraph(
            f"The unit changes at stage “{start}”, and no size says how many such units each sampled case has. So, but "
            "for the response rates, what this report calls the whole sample is those who entered that stage. Only the "
            "earlier stages' own tests show the bias from before it.",
            "What the overall figures cover.",
        )


def _sets(view: View) -> list[str]:
    """The sets that adjust stage by stage, the one that the report follows first. Without any, the base weights."""
    stages = list(view.stages.values())
    if not stages or not all(own.has("stage_bias") for own in stages):
        return []
    baseline, *names = stages[0].get("stage_bias")["weight_set"].unique()
    return sorted(names, key=lambda name: (name != view.featured, name != names[-1])) or [baseline]


def _parts(view: View, name: str) -> dict[str, pd.DataFrame]:
    """One set's rows at each stage, and then overall, unless that leaves the first stages out."""
    views = view.stages if _late_start(view) else view.stages | {"": view}
    frames = {stage: own.get("stage_bias") for stage, own in views.items()}
    return {stage: frame[frame["weight_set"] == name] for stage, frame in frames.items()}


def _is_adjusted(parts: dict[str, pd.DataFrame]) -> bool:
    return next(iter(parts.values()))["weight_set"].iloc[0] not in (UNADJUSTED, SUBSTITUTED)


def _has_substitutes(parts: dict[str, pd.DataFrame]) -> bool:
    return any((own["baseline"] == SUBSTITUTED).any() for own in parts.values())


def body(view: View) -> Blocks:
    for name in _sets(view)[:1]:
        parts, title = _parts(view, name), view.labels.weight_set(name)
        table = _table(view, name, parts)
        opening = " gives the bias that each stage's nonresponse brought in"
        if _is_adjusted(parts):
            opening += f", and what that stage's steps in “{title}” left of it."
        else:
            opening += ". No weight set has a step with a stage, so none is shown to go out."
        if _has_substitutes(parts):
            opening += " Substitutes count as respondents throughout."
        yield Paragraph([Ref(table), f"{opening} The appendix has each stage's own analysis."])
        yield Bullets([_in_words(view, stage, own, _is_adjusted(parts)) for stage, own in parts.items() if stage])
        yield table
        yield from _plot(view, title, parts)


def appendix(view: View) -> Blocks:
    if others := _sets(view)[1:]:
        yield Heading("Bias by stage under the other weight sets", 2)
        yield from (_table(view, name, _parts(view, name)) for name in others)


def _in_words(view: View, stage: str, rows: pd.DataFrame, is_adjusted: bool) -> list[str | Span]:
    """A bias that is no longer significant has not been shown to be gone."""
    came_in = rows.loc[rows["verdict_before"] == Verdict.BIAS_REMAINS, "variable"].unique()
    verdicts = rows.groupby("variable", sort=False)["verdict"].agg(set)
    left = [name for name, own in verdicts.items() if Verdict.BIAS_REMAINS in own]
    unsure = [name for name in came_in if name not in left and Verdict.INCONCLUSIVE in verdicts[name]]
    before, after = (view.stages[stage].standing(name) for name in (UNADJUSTED, rows["weight_set"].iloc[0]))
    also_in = [name for name in before.biased if name not in came_in]
    also_left = [name for name in after.biased if name not in left]
    gone = [name for name in came_in if name not in left + unsure + also_left]

    def say(template: str, names: Any) -> list[str]:
        return [template.format(view.names(names, 8))] if len(names) else []

    sentences = say("Bias came in for {}.", came_in)
    if also_in:
        names = biased_names(view, before, also_in, 8)
        sentences.append(f"With the base weights, tests that are not in the table find bias in {names}.")
    sentences = sentences or ["No test shows that bias came in, which does not rule it out."]
    if is_adjusted:
        sentences += say("After the steps it is negligible, or fixed by the weighting, for {}.", gone)
        sentences += say("After the steps it is neither significant nor shown to be gone for {}.", unsure)
        sentences += say("Bias remains in {}.", left)
        if also_left:
            names = biased_names(view, after, also_left, 8)
            sentences.append(f"By tests that are not in the table, bias remains in {names}.")
    return [Span(f"Stage “{stage}”.", bold=True), " " + " ".join(sentences)]


def _lines(parts: dict[str, pd.DataFrame], most: int) -> tuple[pd.DataFrame, int]:
    """A row for each estimate that any stage has, and how many were left out for their small biases."""
    rows = pd.concat(parts.values(), ignore_index=True)
    rows["size"] = rows[["standardized_bias_before", "standardized_bias"]].abs().max(axis=1)
    rows["size"] = rows.groupby(_KEYS)["size"].transform("max")
    lines = rows.sort_values("hidden", kind="stable").drop_duplicates(_KEYS).sort_index()
    kept = lines.loc[lines["size"].fillna(-1).nlargest(most).index].sort_index()
    kept = kept.iloc[pd.factorize(kept["variable"])[0].argsort(kind="stable")]
    return kept, len(lines) - len(kept)


def _table(view: View, name: str, parts: dict[str, pd.DataFrame]) -> Table:
    found = [{(row.variable, row.level): row for row in each(own)} for own in parts.values()]
    sides = {"_before": "came in", "": "left"} if _is_adjusted(parts) else {"_before": "came in"}

    def cells(line: Any) -> list[Cell]:
        return [_cell(own.get((line.variable, line.level)), side, line) for own in found for side in sides]

    headers = [f"{stage}: {word}" for stage in view.stages for word in sides.values()]
    notes = [
        f"{POINTS} A stage's bias is its respondents' estimate less that of all who entered it, with the weights that "
        "the earlier stages gave them. A blank is for a variable that was not yet known. "
        "* Significant, and not negligible."
    ]
    if "" in parts:
        headers += ["Overall: no steps", "Overall: all steps"][: len(sides)]
        notes.append(
            "The overall bias is of the last respondents against the first sample. It is not the stages' sum where the "
            "unit changes, cases prove ineligible, or a step comes after all stages."
        )
    if _has_substitutes(parts):
        notes.append(
            "Every column counts the substitutes that responded. So the bias before any step is that of "
            f"“{view.labels.weight_set(SUBSTITUTED)}”, and differs from that of the base weights, which leave them out."
        )
    lines, left_out = _lines(parts, _MOST_ROWS)
    rows = view.rows(lines, cells, left_out=left_out)
    ending = ", before and after its steps" if _is_adjusted(parts) else ""
    caption = f"{view.labels.weight_set(name)}: bias at each stage{ending}"
    return view.table(caption, f"{name} by stage", full_tests.STUB, headers, rows, notes)


def _cell(row: Any, side: str, line: Any) -> Cell:
    if row is None:
        return BLANK
    if row.hidden:
        return SUPPRESSED
    cell = margin(row, getattr(row, f"bias{side}"), line.se_before, sign=True)
    if getattr(row, f"verdict{side}") != Verdict.BIAS_REMAINS:
        return cell
    return Cell(f"{cell.text}*", cell.value, ";".join(f'{part}"*"' for part in cell.format.split(";")), strong=True)


def _plot(view: View, title: str, parts: dict[str, pd.DataFrame]) -> Blocks:
    visible = {stage: shown(own).dropna(subset="standardized_bias") for stage, own in parts.items()}
    lines = _lines(visible, _MOST_PLOTTED)[0][_KEYS]
    if lines.empty:
        return
    rows = lines.merge(pd.concat(own.assign(stage=stage) for stage, own in visible.items()), how="left")
    worst = next(rows.sort_values("standardized_bias_before", key=abs, ascending=False).itertuples())
    alt = (
        f"A panel for each stage, with a line from the bias that came in to what was left. The largest "
        f"is {worst.standardized_bias_before:+.2f} standard deviations, for {view.labels.title(worst)}, of which "
        f"{worst.standardized_bias:+.2f} is left."
    )
    arguments = rows, list(parts), view.labels, _is_adjusted(parts)
    yield view.picture(f"{title}: bias stage by stage", alt, "stages.bias_by_stage", *arguments)


SECTION = Section(
    "stage_bias",
    HEADING,
    compute,
    tables={"stage_bias": RestsOn(keys=("baseline",))},
    brief=brief,
    summary=summary,
    body=body,
    appendix=appendix,
    by_stage=True,
)
