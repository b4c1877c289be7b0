"""Trees of response rates: one as an analysis of who responds, and those that weight sets use as classes."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.diagnostics.response.tree import grown_tree, leaves_of, tree_table
from nrbias.record.overlaps import Classification
from nrbias.record.record import Record
from nrbias.report import cells
from nrbias.report.document import Paragraph, supplementary
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import MOST_NAMED, Column, Layout, RowLabels
from nrbias.report.view import View
from nrbias.sample.columns import as_list
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import each
from nrbias.weighting.solvers.chaid.grow import Node
from nrbias.weighting.steps.tree import GrownTree, Tree

_MOST_DRAWN = 40
_SHAPE = ("parent", "depth", "levels", "is_leaf")


class ResponseTreeOptions(Diagnostic):
    by: Names | None = None
    ordered: Names | dict[str, list[Any]] | None = None
    min_respondents: int | None = None
    max_depth: int | None = None
    alpha: float | None = None


def compute(run: Run) -> dict[str, Classification]:
    """A stage, and the whole, grow their trees on the predictors that were known by then."""
    roots: dict[str, Node] = {}

    def grown(sample: Any, by: Names, ordered: Any = (), variance: str | None = None, **options: Any) -> pd.DataFrame:
        def is_known(name: str) -> bool:
            return sample.data.find(name, "predictor") not in sample.response.not_yet_known

        if isinstance(ordered, dict):
            ordered = {name: order for name, order in ordered.items() if is_known(name)}
        else:
            ordered = list(filter(is_known, as_list(ordered)))
        known = list(filter(is_known, as_list(by))) or run.test.auxiliary
        roots[_name(run.stage)], table = grown_tree(sample, Tree(known, ordered=ordered, **options), variance)
        return table

    run.compute("response_tree", grown, False, by=run.test.auxiliary)
    trees = []
    for name, chain in run.result.study.chains.items():
        for number, fit in enumerate(chain.fits):
            if isinstance(fit.grown, GrownTree) and (fit.grown.stage or "") == run.stage:
                root = roots[_name(run.stage, name, number)] = fit.grown.root
                trees.append(tree_table(root, fit.grown.sample, run.variance).assign(weight_set=name, tree=number))
    if trees:
        run.keep("weighting_trees", pd.concat(trees, ignore_index=True))
    return {name: _classification(root, run) for name, root in roots.items()}


def _name(stage: str, *weighting_step: Any) -> str:
    return f"(tree {stage, *weighting_step})"


def _classification(root: Node, run: Run) -> Classification:
    """A node is a union of leaves."""
    codes, members = leaves_of(root, len(run.sample.weights))
    used = {path[-1].predictor.name for path in root.walk() if path[-1].predictor}
    nodes = {str(number): np.flatnonzero(in_node).tolist() for number, in_node in enumerate(members, 1)}
    return Classification.of_unions(codes, nodes, sorted(filter(run.sample.data.is_categorical, used)))


def _groups(frame: pd.DataFrame, record: Record) -> list[pd.DataFrame]:
    trees = [_name(record.stage, *node[:-1]) for node in _nodes(frame, "node")]
    return [frame.assign(variable="", by=trees, domain=frame["node"].astype(str))]


def _nodes(frame: pd.DataFrame, column: str) -> list[list[Any]]:
    """Each row's node, or its parent, in a table that may hold several trees."""
    return frame.filter(["weight_set", "tree", column]).to_numpy(dtype=object).tolist()


def _pruned(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Without what lies under a withheld branch, and without long lists of withheld levels, which may be names."""
    closed: list[list[Any]] = []
    parents = _nodes(frame, "parent")
    for node, parent, is_hidden in zip(_nodes(frame, "node"), parents, frame["hidden"], strict=True):
        closed += [node] if is_hidden or parent in closed else []  # parents come first
    frame = frame[[parent not in closed for parent in parents]].drop(columns="rule")

    def named(row: Any) -> list[str]:
        secret = [level for level in row.levels if tables.hides_level(row.variable, level)]
        if len(secret) <= MOST_NAMED:
            return row.levels
        return [*(level for level in row.levels if level not in secret), f"{len(secret):,} smaller categories"]

    levels = pd.Series(list(map(named, each(frame))), frame.index, dtype=object)
    return frame.assign(levels=levels, is_leaf=frame["is_leaf"] | frame["hidden"])


def body(view: View) -> Blocks:
    if view.has("response_tree"):
        words = "divides the sample, one split at a time, into the groups whose response rates differ most."
        yield from _tree(view, view.get("response_tree"), "Tree of response rates", "Response tree", words, most=8)


def appendix(view: View) -> Blocks:
    trees = (
        view.get("weighting_trees").groupby(["weight_set", "tree"], sort=False) if view.has("weighting_trees") else ()
    )
    for (name, _), nodes in trees:
        caption = f"{view.labels.weight_set(name)}: tree of weighting classes"
        yield from _tree(
            view, nodes, caption, f"{name} tree", "lists the classes within which the respondents are weighted up."
        )


def _tree(view: View, nodes: pd.DataFrame, caption: str, sheet: str, words: str, most: int | None = None) -> Blocks:
    if len(nodes) == 1:
        if not nodes["hidden"].iloc[0]:
            yield Paragraph(f"{caption}: no predictor divides the sample into groups whose rates differ significantly.")
        return
    yield from view.present(_leaves(view, nodes, caption, sheet), words, most)
    depth = max(1, *(depth for depth in nodes["depth"] if (nodes["depth"] <= depth).sum() <= _MOST_DRAWN))
    if depth < nodes["depth"].max():
        caption += f", to a depth of {depth}"
    drawn = nodes[nodes["depth"] <= depth].head(2 * _MOST_DRAWN)
    alt = "A tree of groups, with a bar for each one's response rate. The table before it has the figures."
    yield from supplementary([view.picture(caption, alt, "tree.tree_figure", drawn, view.labels)])


def _leaves(view: View, nodes: pd.DataFrame, caption: str, sheet: str) -> Layout:
    """A later split on a predictor lies within the earlier one, and so replaces it in a leaf's label."""
    paths: dict[int, dict[str, str]] = {0: {}}
    for row in each(nodes):
        levels = " or ".join(view.labels.level(row.variable, level) for level in row.levels)
        paths[row.node] = paths[row.parent] | ({view.labels.name(row.variable): levels} if row.variable else {})
    columns = [
        Column("Respondents", "n_respondents", cells.count),
        Column("Nonrespondents", "n_nonrespondents", cells.count),
        Column("Share of sample", "share", cells.percent),
        Column("Response rate", "response_rate", cells.percent),
        Column("SE", "se", cells.points),
    ]
    note = (
        "Shares and rates are weighted, and standard errors take the tree as given. The groups were chosen for their "
        "differences, so the extreme rates would be less extreme in another sample."
    )
    if "weight_set" in nodes:
        note += " The cases and weights are the step's own, after any cut-off, eligibility step or earlier stage."
    elif view.stages:
        note += (
            " Respondents are those of the last stage, without substitutes. Nonrespondents are those of all stages "
            "added up, whatever their units. A rate need not equal the product of the stages' rates."
        )
    labels = RowLabels.plain(
        "Group", lambda row: "; ".join(f"{name}: {levels}" for name, levels in paths[row.node].items())
    )
    distance = (nodes["response_rate"] - nodes["response_rate"].iloc[0]).abs()
    chosen = "furthest from the whole sample's rate"
    return Layout(nodes[nodes["is_leaf"]], caption, sheet, labels, columns, [note], priority=[distance], chosen=chosen)


def method(_: View) -> str:
    return (
        "Trees of response rates are grown as in CHAID (Kass 1980), with Rao-Scott tests that allow for the design and "
        "Bonferroni's adjustment for the groupings and predictors tried."
    )


_RESTS_ON = RestsOn(groups=_groups, keys=("tree", "node"), public=_SHAPE, revise=_pruned)


SECTION = Section(
    "response_tree",
    "Who responded",
    compute,
    tables={"response_tree": _RESTS_ON, "weighting_trees": _RESTS_ON},
    settings=(ResponseTreeOptions | None, None),
    body=body,
    appendix=appendix,
    method=method,
    by_stage=True,
)
