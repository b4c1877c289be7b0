"""Which categorical variables are nested in one another, or nearly so, as states are in regions."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nrbias.arrays import Bools, Floats, Ints

# Levels nearly coincide if they differ by fewer than this many cases, or by under this share of them.
_FEW, _NEARLY = 100, 0.1
_PROBE = 1_000  # cases of a level. Past that, its overlaps are estimated from a random sample


def nested_pairs(variables: Mapping[str, tuple[Ints, int, bool]], among: Bools, draws: Floats) -> set[frozenset[str]]:
    """Find the pairs of variables in which some levels of each cover the same cases, or nearly the same.

    Each variable is (codes, number of levels, whether to ignore the last level). `draws` are uniform random numbers.
    """
    if len(variables) < 2:
        return set()
    names, counts = list(variables), [count for _, count, _ in variables.values()]
    ends, owner = np.cumsum(counts), np.repeat(range(len(names)), counts)
    is_used = np.ones(len(owner), dtype=bool)
    is_used[ends[[skipped for *_, skipped in variables.values()]] - 1] = False
    pairs, rows = set[frozenset[str]](), np.flatnonzero(among)
    for at, (codes, count, _) in enumerate(variables.values()):
        sizes = np.bincount(counted := codes[rows], minlength=count)
        probe = rows[draws[: len(rows)] < (_PROBE / np.maximum(sizes, 1))[counted]]
        probed = codes[probe]
        weights = sizes[probed] / np.bincount(probed)[probed]
        levels = np.column_stack([other[probe] for other, *_ in variables.values()]) + (ends - counts)
        starts = np.arange(0, levels.size + 1, len(names))
        indicators = sparse.csr_array((np.ones(levels.size), levels.ravel(), starts), (len(probe), len(owner)))
        weighted = sparse.csr_array((weights, (probed, np.arange(len(probe)))), (count, len(probe)))
        overlaps = (weighted @ indicators).tocoo()
        kept = is_used[overlaps.col] & is_used[ends[at] - count + overlaps.row]
        partners = {
            *owner[_nearly_a_union(overlaps, sizes) & is_used],
            *_in_blocks(overlaps.row[kept], overlaps.col[kept], owner, count),
        }
        pairs.update(frozenset((names[at], names[other])) for other in partners - {at})
    return pairs


def _nearly_a_union(overlaps: sparse.coo_array, sizes: Ints) -> Bools:
    """For each column's level, whether the rows' levels that lie mostly within it add up to nearly the same cases."""
    within = overlaps.data > sizes[overlaps.row] / 2
    level, union, common = (
        np.bincount(overlaps.col, cases, overlaps.shape[1])
        for cases in (overlaps.data, within * sizes[overlaps.row], within * overlaps.data)
    )
    apart = np.round(level + union - 2 * common)
    least = np.round(np.min([level, union, sizes.sum() - level, sizes.sum() - union], axis=0))
    return apart < np.minimum(least, np.maximum(_FEW, _NEARLY * least))


def _in_blocks(rows: Ints, columns: Ints, owner: Ints, count: int) -> Ints:
    """Find the variables whose cross-table with this one is block diagonal, as with two sets of age bands."""
    nodes = len(owner) + owner[columns] * count + rows  # each other variable meets a copy of this one's levels
    size = len(owner) + (owner[-1] + 1) * count
    block = connected_components(sparse.csr_matrix((np.ones(len(rows)), (columns, nodes)), (size, size)), False)[1]
    first = np.unique(block[columns], return_index=True)[1]
    return np.flatnonzero(np.bincount(owner[columns[first]]) > 1)
