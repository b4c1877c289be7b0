"""Numbers that stand for no answer are told by their distance from the rest, and real extremes are left alone."""

import numpy as np
import pandas as pd
import pytest

from nrbias.sample.columns import Columns
from nrbias.sample.missing_codes import codes_among_numbers, find_missing_codes

RENTS, BALANCES = np.arange(300.0, 700, 7), np.arange(-400.0, 700, 13)


@pytest.mark.parametrize("rest", [RENTS, BALANCES])
@pytest.mark.parametrize(
    "codes", [[-999999999], [-9999998, -8888888], [99999999999], [9999.99], [2147483647], [-1e9], [-7654321, 999999]]
)
def test_a_far_code_is_found_whatever_its_digits(rest, codes):
    values = np.append(rest, codes)
    assert find_missing_codes(np.sort(values), {}) == codes
    data = Columns(pd.DataFrame({"x": values}))
    assert len(list(codes_among_numbers(data, {"x": np.ones(len(values), dtype=bool)}))) == 1


def test_near_and_far_codes_together():
    assert find_missing_codes(np.array([-999999999, -9, 0, 1, 2, 3, 4, 5, 99]), {}) == [-999999999, -9, 99]
    assert find_missing_codes(np.array([-12345, *RENTS]), {}) == [-12345]
    assert find_missing_codes(np.array(["##N/A##", "N/A", "clerk"], dtype=object), {}) == ["##N/A##"]


@pytest.mark.parametrize("size", [30, 1000])
def test_the_giants_of_a_skewed_amount_are_not_codes(size):
    random = np.random.default_rng(size)
    amounts = [*random.lognormal(8, 2.5, (300, size)), *1000 * (1 + random.pareto(1, (300, size)))]
    assert sum(bool(find_missing_codes(np.unique(column.round()), {})) for column in amounts) <= 2
