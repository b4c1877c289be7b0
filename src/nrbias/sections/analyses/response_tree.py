"""Trees of response rates: one as an analysis of who responds, and those that weight sets use as classes."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.diagnostics.response.tree import grown_tree, leaves_of, tree_table
from nrbias.record.overlaps import Classification
from nrbias.record.record import Record
from nrbias.report import cells
from nrbias.report.document import Paragraph, supplementary
from nrbias.report.pictures import picture
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import MOST_NAMED, Layout, RowLabels
from nrbias.report.view import View
from nrbias.sample.columns import as_list
from nrbias.sections.analyses.regressions import ResponseModel
from nrbias.sections.base import Blocks, DiagnosticOptions, ReportSection
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import rows_of
from nrbias.weighting.solvers.chaid.grow import Node
from nrbias.weighting.steps.tree import GrownTree, Tree

_MOST_DRAWN = 40


class ResponseTreeOptions(DiagnosticOptions):
    by: Names | None = None
    ordered: Names | dict[str, list[Any]] | None = None
    min_respondents: int | None = None
    max_depth: int | None = None
    alpha: float | None = None


def _name(stage: str, *weighting_step: Any) -> str:
    return f"(tree {stage, *weighting_step})"


def _classification(root: Node, run: Run) -> Classification:
    """Classify the cases by their leaf, for suppression. Each node of the tree is a union of leaves."""
    codes, members = leaves_of(root, len(run.sample.weights))
    used = {path[-1].predictor.name for path in root.walk() if path[-1].predictor}
    nodes = {str(number): np.flatnonzero(in_node).tolist() for number, in_node in enumerate(members, 1)}
    return Classification.of_unions(codes, nodes, sorted(filter(run.sample.data.is_categorical, used)))


def _groups(frame: pd.DataFrame, record: Record) -> list[pd.DataFrame]:
    trees = [_name(record.stage, *node[:-1]) for node in _nodes(frame, "node")]
    return [frame.assign(variable="", by=trees, domain=frame["node"].astype(str))]


def _nodes(frame: pd.DataFrame, column: str) -> list[list[Any]]:
    """Return each row's node or parent, prefixed by its weight set and tree if the table holds several."""
    return frame.filter(["weight_set", "tree", column]).to_numpy(dtype=object).tolist()


def _pruned(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Drop the nodes under a withheld node, and shorten long lists of withheld levels, which may be names."""
    closed: list[list[Any]] = []
    parents = _nodes(frame, "parent")
    for node, parent, is_hidden in zip(_nodes(frame, "node"), parents, frame["hidden"], strict=True):
        if is_hidden or parent in closed:  # parents come first
            closed.append(node)
    frame = frame[[parent not in closed for parent in parents]].drop(columns="rule")

    def named(row: Any) -> list[str]:
        secret = [level for level in row.levels if tables.hides_level(row.variable, level)]
        if len(secret) <= MOST_NAMED:
            return row.levels
        return [*(level for level in row.levels if level not in secret), f"{len(secret):,} smaller categories"]

    levels = pd.Series(list(map(named, rows_of(frame))), frame.index, dtype=object)
    return frame.assign(levels=levels, is_leaf=frame["is_leaf"] | frame["hidden"])


_RESTS_ON = RestsOn(
    groups=_groups, keys=("tree", "node"), public=("parent", "depth", "levels", "is_leaf"), revise=_pruned
)


class ResponseTree(ReportSection):
    heading = ResponseModel.heading
    tables = {"response_tree": _RESTS_ON, "weighting_trees": _RESTS_ON}
    settings = (ResponseTreeOptions | None, None)
    by_stage = True

    def compute(self, run: Run) -> None:
        """Grow the tree on the predictors known by this stage, and tabulate the trees of the weighting steps."""

        def is_known(name: str) -> bool:
            return run.sample.data.find(name, "predictor") not in run.sample.response.not_yet_known

        def grown(sample: Any, by: Names, ordered: Any = (), variance: Any = None, **options: Any) -> pd.DataFrame:
            if isinstance(ordered, dict):
                ordered = {name: order for name, order in ordered.items() if is_known(name)}
            else:
                ordered = list(filter(is_known, as_list(ordered)))
            known = list(filter(is_known, as_list(by))) or run.test.auxiliary
            root, table = grown_tree(sample, Tree(known, ordered=ordered, **options), variance)
            run.formed[_name(run.stage)] = _classification(root, run)
            return table

        run.compute(self.name, grown, False, by=run.test.auxiliary)
        trees = []
        for name, chain in run.study.chains.items():
            for number, fit in enumerate(chain.fits):
                if isinstance(tree := fit.grown, GrownTree) and (tree.stage or "") == run.stage:
                    run.formed[_name(run.stage, name, number)] = _classification(tree.root, run)
                    trees.append(tree_table(tree.root, tree.sample, run.variance).assign(weight_set=name, tree=number))
        if trees:
            run.keep("weighting_trees", pd.concat(trees, ignore_index=True))

    def body(self, view: View) -> Blocks:
        if view.has(self.name):
            words = "divides the sample, one split at a time, into the groups whose response rates differ most."
            yield from _tree(view, view.get(self.name), "Tree of response rates", "Response tree", words, most=8)

    def appendix(self, view: View) -> Blocks:
        if view.has("weighting_trees"):
            words = "lists the classes within which the respondents are weighted up."
            for (name, _), nodes in view.get("weighting_trees").groupby(["weight_set", "tree"], sort=False):
                caption = f"{view.labels.weight_set(name)}: tree of weighting classes"
                yield from _tree(view, nodes, caption, f"{name} tree", words)

    def method(self, view: View) -> str:
        return (
            "Trees of response rates are grown as in CHAID (Kass 1980), with Rao-Scott tests that allow for the design "
            "and Bonferroni's adjustment for the groupings and predictors tried."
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
    yield from supplementary([picture(caption, alt, "tree.tree_figure", drawn, view.labels)])


def _leaves(view: View, nodes: pd.DataFrame, caption: str, sheet: str) -> Layout:
    """Lay out the leaves. In a leaf's label, a later split on a predictor replaces the earlier, wider one."""
    paths: dict[int, dict[str, str]] = {0: {}}
    for row in rows_of(nodes):
        levels = " or ".join(view.labels.level(row.variable, level) for level in row.levels)
        split = {row.variable: f"{view.labels.name(row.variable)}: {levels}"} if row.variable else {}
        paths[row.node] = paths[row.parent] | split
    labels = RowLabels.plain("Group", lambda row: "; ".join(paths[row.node].values()))
    table = view.table(nodes[nodes["is_leaf"]], caption, sheet, labels)
    table.add_usual("n_respondents", "n_nonrespondents")
    table.add({"Share of sample": "share"}, cells.percent)
    table.add_rate("Response rate", "response_rate")
    table.note(
        "Shares and rates are weighted, and standard errors take the tree as given. The groups were chosen for their "
        "differences, so the extreme rates would be less extreme in another sample."
    )
    if "weight_set" in nodes:
        table.note("The cases and weights are the step's own, after any cut-off, eligibility step or earlier stage.")
    elif view.stages:
        table.note(
            "Respondents are those of the last stage, without substitutes. Nonrespondents are those of all stages "
            "added up, whatever their units. A rate need not equal the product of the stages' rates."
        )
    rates = nodes["response_rate"]
    table.prefer("furthest from the whole sample's rate", (rates - rates.iloc[0]).abs())
    return table
