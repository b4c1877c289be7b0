"""A quantile's relative bias would give away one case's value, so a report never prints the exact one."""

from types import SimpleNamespace

import pytest

from nrbias.bias.decision.against_full_sample import against_full_sample, classify
from nrbias.bias.decision.sentences import size_of
from nrbias.labels import Labels
from nrbias.report.wording import Wording
from nrbias.tables import each

from support.rows import BIASED, table_of

MEDIAN = BIASED | {"statistic": "quantile", "level": "0.5", "relative_bias": 0.123}
MEAN = BIASED | {"relative_bias": 0.456, "bias": 3.0}


def worded(row, printed):
    (finding,) = against_full_sample("set", classify(table_of(row), 0.05), (), 30).found
    tables = SimpleNamespace(min_cell=10, hides_level=lambda *_: False, hides_total=lambda: False, stages={})
    tables.whole = tables
    wording = Wording(Labels(), tables, with_quantiles={finding.variable}, printed=each(table_of(*printed)))
    return wording.word(size_of(finding))


def test_a_quantile_gets_the_rounded_relative_bias_and_a_mean_the_exact_one():
    printed = [MEDIAN | {"relative_bias": 0.125}, MEAN]
    assert "12.5%" in worded(MEDIAN, printed)
    assert "45.6%" in worded(MEAN, printed)


@pytest.mark.parametrize("printed", [[MEAN], [MEAN, MEDIAN | {"bias": 2.0}]])
def test_a_quantile_that_the_tables_do_not_print_alike_gets_none(printed):
    assert "%" not in worded(MEDIAN, printed)
