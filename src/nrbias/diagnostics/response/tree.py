"""A classification tree of response rates, which shows the groups that respond least."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints
from nrbias.diagnostics.base import BaseWeighted, require_nonrespondents
from nrbias.diagnostics.notes import with_notes
from nrbias.diagnostics.outcomes.population import response_base
from nrbias.sample.columns import Names
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import MethodName
from nrbias.variance.measure import Measure
from nrbias.weighting.solvers.chaid.grow import Node
from nrbias.weighting.steps.tree import Tree, conditions, grow


def response_tree(
    sample: Sample, by: Names | Tree, *, variance: MethodName | None = None, **options: Any
) -> pd.DataFrame:
    """Grow a tree of base-weighted response rates, whose leaves are the weighting classes of the step `Tree`.

    Parameters
    ----------
    sample, by, **options
        The selected sample; and the predictors with further arguments of `Tree`, or else a `Tree` as `by`.
    variance
        The variance method, as in `bias_test`.

    Returns
    -------
    DataFrame
        A row for each node, parents first. `variable` and `levels` (a list) lead to it from its `parent`, and `rule` is
        the whole path. The rate's `se` takes the tree as given. `p_value` is that of the node's split on
        `split_variable`, adjusted for the groupings and predictors tried.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.response_tree(sample, "tenure")["rule"].tolist()
    ['', 'tenure: Owns', 'tenure: Rents']
    """
    return grown_tree(sample, by if isinstance(by, Tree) else Tree(by, **options), variance)[1]


def grown_tree(sample: Sample, step: Tree, variance: str | None) -> tuple[Node, pd.DataFrame]:
    """Grow the tree of a `Tree` step, and return its root with the table of `response_tree`."""
    require_nonrespondents(sample, "who responded")
    base = response_base(sample, step.variables, variance)
    root = grow(step, base.sample)
    return root, with_notes(_table(root, base), base.notes)


def tree_table(root: Node, sample: Sample, variance: MethodName | None = None) -> pd.DataFrame:
    """The table of `response_tree`, for a tree that was grown on `sample`."""
    return _table(root, BaseWeighted(sample, variance))


def leaves_of(root: Node, n_rows: int) -> tuple[Ints, Floats]:
    """Each row's leaf, or one past the last, and the (nodes, leaves) matrix that adds leaves up to nodes."""
    paths = list(root.walk())
    numbers = {path[-1]: number for number, path in enumerate(paths)}
    leaves = [path for path in paths if not path[-1].children]
    codes, members = np.full(n_rows, len(leaves)), np.zeros((len(paths), len(leaves)))
    for code, path in enumerate(leaves):
        codes[path[-1].rows] = code
        members[[numbers[node] for node in path], code] = 1
    return codes, members


def _table(root: Node, base: BaseWeighted) -> pd.DataFrame:
    sample, paths = base.sample, list(root.walk())
    numbers = {path[-1]: number for number, path in enumerate(paths, 1)}
    codes, members = leaves_of(root, len(sample.weights))
    count = members.shape[1]
    totals = base.totals(*(Measure(None, leaf, count) for leaf in (np.where(sample.respondent, codes, count), codes)))
    sizes = totals[count:].combine(members)
    rates, rows = totals[:count].combine(members) / sizes, []
    for index, path in enumerate(paths):
        node, respondents = path[-1], int(sample.respondent[path[-1].rows].sum())
        split = node.children[0].predictor if node.children else None
        rows.append(
            {
                "node": numbers[node],
                "parent": numbers[path[-2]] if len(path) > 1 else 0,
                "depth": len(path) - 1,
                "variable": node.predictor.name if node.predictor else "",
                "levels": node.labels,
                "rule": "; ".join(f"{name}: {levels}" for name, levels in conditions(path).items()),
                "is_leaf": not node.children,
                "n_cases": len(node.rows),
                "n_respondents": respondents,
                "n_nonrespondents": len(node.rows) - respondents,
                "share": sizes.value[index] / sizes.value[0],
                "response_rate": rates.value[index],
                "se": rates.se[index],
                "split_variable": split.name if split else "",
                "p_value": node.p_value,
            }
        )
    return pd.DataFrame(rows)
