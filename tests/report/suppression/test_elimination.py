"""The elimination, against ranks of the groups' indicator vectors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import matrix_rank

from nrbias.report.suppression.elimination import held_back


def by_rank(vectors, offered, small):
    printed, held = [], set()
    for group in offered:
        tried = [*printed, vectors[group]]
        if any(matrix_rank([*tried, vectors[one]]) == matrix_rank(tried) for one in small):
            held.add(group)
        else:
            printed = tried
    return held


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_it_holds_back_just_the_groups_that_a_rank_check_does(seed):
    """Each small group has nine cases, so no two are small together."""
    rng = np.random.default_rng(seed)
    cells = int(rng.integers(3, 9))
    unions = rng.random((rng.integers(2, 12), cells)) < rng.uniform(0.3, 0.7)
    unions = unions[unions.any(axis=1)]
    vectors = np.vstack([np.eye(cells), unions])
    equations = [{cells + at: -1} | dict.fromkeys(np.flatnonzero(own).tolist(), 1) for at, own in enumerate(unions)]
    order, count = rng.permutation(len(vectors)).tolist(), rng.integers(1, 4)
    small, offered = dict.fromkeys(order[:count], 9), order[count + rng.integers(3) :]
    assert held_back(equations, offered, small, 10) == by_rank(vectors, offered, small)


@pytest.mark.parametrize(
    ("small", "held"),
    [
        ({"a": 4, "b": 5}, {"last"}),
        ({"a": 5, "b": 5}, set()),
        (dict.fromkeys(range(9), 1), {"last"}),
        (dict.fromkeys(range(10), 1), set()),
    ],
)
def test_small_groups_cover_for_each_other_once_they_are_enough_together(small, held):
    equation = {"total": -1, "first": 1, "last": 1} | dict.fromkeys(small, 1)
    assert held_back([equation], ["total", "first", "last"], small, 10) == held


@pytest.mark.parametrize(("whole", "part"), [("abcd", "ab"), ("abcd", "cd")])
def test_two_sums_that_are_large_enough_may_not_differ_by_a_few(whole, part):
    small = dict.fromkeys(whole, 2) | dict.fromkeys(part, 8)
    equations = [{name: -1} | dict.fromkeys(name, 1) for name in (whole, part)]
    assert held_back(equations, [whole, part], small, 10) == {part}
    assert held_back(equations, [part, whole], small, 10) == {whole}
