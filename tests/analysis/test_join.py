"""A join finds the rows that pandas' merge finds, whatever the types of the keys."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from nrbias.analysis.join import link
from nrbias.sample.columns import Columns

KEY = st.tuples(st.integers(0, 9), st.sampled_from(["a", "b", None]))
SPELLINGS = st.sampled_from([int, float, str, "{:04d}".format, lambda key: 2**60 + key])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(KEY, max_size=15), st.lists(KEY, max_size=15, unique=True), SPELLINGS, SPELLINGS)
def test_a_join_is_a_left_merge(cases, rows, ours, theirs):
    if (ours(0) == 2**60) != (theirs(0) == 2**60):
        ours, theirs = (lambda key: 2**60 + key), (lambda key: str(2**60 + key))
    left, right = (pd.DataFrame([(10, "a"), *keys], columns=["n", "t"]) for keys in (cases, rows))
    expected = left.merge(right.reset_index().dropna(), how="left")["index"].fillna(-1)
    spelt = [Columns(frame.assign(n=frame["n"].map(spell))) for frame, spell in ((left, ours), (right, theirs))]
    assert np.array_equal(link(*spelt, {"n": "n", "t": "t"}, "file")[0], expected)
