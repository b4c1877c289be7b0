"""Trees of response rates: one as an analysis of who responds, and those that weight sets use as classes."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.diagnostics.response.tree import response_tree, tree_table
from nrbias.errors import counted
from nrbias.report.cells import points
from nrbias.report.document import Cell, Heading, Paragraph, Ref, Table, count, share
from nrbias.report.suppression.door import Basis, Door
from nrbias.report.suppression.small_cells import with_complements
from nrbias.report.view import View, shown
from nrbias.sample.columns import as_list
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import each
from nrbias.weighting.steps.tree import Grown

_MOST_NAMED, _MOST_DRAWN = 3, 40
_SHAPE = ("parent", "depth", "levels", "is_leaf")


class Settings(Diagnostic):
    by: Names | None = None
    ordered: Names | dict[str, list[Any]] | None = None
    min_respondents: int | None = None
    max_depth: int | None = None
    alpha: float | None = None


def compute(run: Run) -> None:
    """A stage, and the whole, grow their trees on the predictors that were known by then."""

    def grown(sample: Any, by: Names, ordered: Any = (), **options: Any) -> pd.DataFrame:
        def is_known(name: str) -> bool:
            return sample.data.find(name, "predictor") not in sample.not_yet_known

        if isinstance(ordered, dict):
            ordered = {name: order for name, order in ordered.items() if is_known(name)}
        else:
            ordered = list(filter(is_known, as_list(ordered)))
        known = list(filter(is_known, as_list(by))) or run.test.variables
        return response_tree(sample, known, ordered=ordered, **options)

    run.compute("response_tree", grown, False, by=run.test.variables)
    trees = [
        tree_table(fit.grown.root, fit.grown.sample, run.variance).assign(weight_set=name, tree=number)
        for name, chain in run.result.study.chains.items()
        for number, fit in enumerate(chain.fits)
        if isinstance(fit.grown, Grown) and (fit.grown.stage or "") == run.stage
    ]
    if trees:
        run.keep("weighting_trees", pd.concat(trees, ignore_index=True))


def _families(frame: pd.DataFrame, column: str) -> list[tuple[Any, ...]]:
    """A node, or its parent, in a table that may hold several trees."""
    keys = [name for name in ("weight_set", "tree") if name in frame]
    return list(frame[[*keys, column]].itertuples(index=False, name=None))


def _withheld(frame: pd.DataFrame, door: Door) -> Bools:
    """Branches add up to their parent, so a small one takes a sibling with it, and both take all below them.

    So do branches that part a variable's withheld levels, since the other tables give the rest of each.
    """
    yes, no = (frame[name].to_numpy(dtype=float) for name in ("n_respondents", "n_nonrespondents"))
    nodes, parents = _families(frame, "node"), _families(frame, "parent")
    family = pd.factorize(pd.Series(parents, dtype=object))[0]
    holds = np.array([bool(_secret_levels(row, door)) for row in each(frame)])
    hidden = door.cells.is_small(yes, no) | door.cells.hides(frame) | (holds & (np.bincount(family, holds)[family] > 1))
    hidden = with_complements(door.min_cell, hidden, family, yes, no)
    position = {node: at for at, node in enumerate(nodes)}
    for at, parent in enumerate(parents):  # parents come first
        hidden[at] |= parent in position and hidden[position[parent]]
    return hidden


def _secret_levels(row: Any, door: Door) -> list[str]:
    return [level for level in row.levels if door.cells.hides_one(row.variable, level)]


def _pruned(frame: pd.DataFrame, door: Door) -> pd.DataFrame:
    """Without what lies under a withheld branch, and without long lists of withheld levels, which may be names."""
    hidden = {node for node, is_hidden in zip(_families(frame, "node"), frame["hidden"], strict=True) if is_hidden}
    frame = frame[[parent not in hidden for parent in _families(frame, "parent")]].drop(columns="rule")

    def named(row: Any) -> list[str]:
        secret = _secret_levels(row, door)
        if len(secret) <= _MOST_NAMED:
            return row.levels
        return [*(level for level in row.levels if level not in secret), f"{len(secret):,} smaller categories"]

    levels = pd.Series(list(map(named, each(frame))), frame.index, dtype=object)
    return frame.assign(levels=levels, is_leaf=frame["is_leaf"] | frame["hidden"])


def body(view: View) -> Blocks:
    if view.has("response_tree"):
        opening = " divides the sample, one split at a time, into the groups whose response rates differ most."
        yield from _tree(view, view.get("response_tree"), "Tree of response rates", "Response tree", opening)


def appendix(view: View) -> Blocks:
    if not view.has("weighting_trees"):
        return
    yield Heading("Weighting classes from trees", 2)
    for (name, _), own in view.get("weighting_trees").groupby(["weight_set", "tree"], sort=False):
        title = view.labels.weight_set(name)
        opening = f" lists the classes within which “{title}” weights the respondents up."
        yield from _tree(view, own, f"{title}: tree of weighting classes", f"{name} tree", opening)


def _tree(view: View, nodes: pd.DataFrame, caption: str, sheet: str, opening: str) -> Blocks:
    if len(nodes) == 1:
        if not nodes["hidden"].iloc[0]:
            yield Paragraph(f"{caption}: no predictor divides the sample into groups whose rates differ significantly.")
        return
    table, leaves = _table(view, nodes, caption, sheet), shown(nodes[nodes["is_leaf"]])
    span = ""
    if len(leaves) > 1:
        low, high = (text.percent(rate) for rate in (leaves["response_rate"].min(), leaves["response_rate"].max()))
        span = f" The rates of the {counted(len(leaves), 'group')} shown run from {low} to {high}."
    yield Paragraph([Ref(table), opening, span])
    yield table
    depth = max(1, *(depth for depth in nodes["depth"] if (nodes["depth"] <= depth).sum() <= _MOST_DRAWN))
    if depth < nodes["depth"].max():
        caption += f", to a depth of {depth}"
    drawn = nodes[nodes["depth"] <= depth].head(2 * _MOST_DRAWN)
    alt = f"A tree of groups, with a bar for each one's response rate.{span}"
    yield view.picture(caption, alt, "tree.tree_figure", drawn, view.labels)


def _table(view: View, nodes: pd.DataFrame, caption: str, sheet: str) -> Table:
    """The leaves. A later split on a predictor lies within the earlier one, and so replaces it."""
    paths: dict[int, dict[str, str]] = {0: {}}
    for row in each(nodes):
        levels = " or ".join(view.labels.level(row.variable, level) for level in row.levels)
        paths[row.node] = paths[row.parent] | ({view.labels.name(row.variable): levels} if row.variable else {})

    def cells(row: Any) -> list[Cell]:
        counts = [count(row.n_respondents), count(row.n_nonrespondents)]
        return [*counts, share(row.share), share(row.response_rate), points(row.se)]

    def stub(row: Any) -> tuple[str, str]:
        return "; ".join(f"{name}: {levels}" for name, levels in paths[row.node].items()), ""

    headers = ["Respondents", "Nonrespondents", "Share of sample", "Response rate", "SE"]
    notes = [
        "Shares and rates are weighted. Standard errors are in percentage points and take the tree as given. The "
        "groups were chosen for their differences, so the extreme rates would be less extreme in another sample."
    ]
    if "weight_set" in nodes:
        notes.append("The cases and weights are the step's own, after any cut-off, eligibility step or earlier stage.")
    elif view.stages:
        notes.append(
            "Respondents are those of the last stage, without substitutes. Nonrespondents are those of all stages "
            "added up, whatever their units. A rate need not equal the product of the stages' rates."
        )
    rows = view.rows(nodes[nodes["is_leaf"]], cells, stub)
    return view.table(caption, sheet, ("Group", ""), headers, rows, notes)


def method(_: View) -> str:
    return (
        "Trees of response rates are grown as in CHAID (Kass 1980), with Rao-Scott tests that allow for the design and "
        "Bonferroni's adjustment for the groupings and predictors tried."
    )


_BASIS = Basis(rule=_withheld, keys=("tree", "node"), public=_SHAPE, gives_rate=True, revise=_pruned)

SECTION = Section(
    "response_tree",
    "Who responded",
    compute,
    tables={"response_tree": _BASIS, "weighting_trees": _BASIS},
    settings=(Settings | None, None),
    body=body,
    appendix=appendix,
    method=method,
    by_stage=True,
)
