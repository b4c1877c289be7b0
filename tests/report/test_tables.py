"""From a layout to a printed table: formats, suppression, the choice of rows and footnotes."""

import numpy as np
import pandas as pd
import pytest

from nrbias.report import cells
from nrbias.report.document import POINTS
from nrbias.report.tables import Column, Layout, RowLabels, lines_of, tabulate

LEVELS = RowLabels(("Variable", "Level"), lambda row: (row.variable, row.level))
BIAS = Column("Bias", "bias", cells.difference)


def frame(**columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame({"variable": "town", "level": list("abcdefgh"[:size]), "se": 0.01, "hidden": False} | columns)


def printed(rows, columns, labels=LEVELS, **options):
    table = tabulate(Layout(rows, "Caption", "Sheet", labels, columns, **options))
    return table, {row.label or row.group: [cell.text for cell in row.cells] for row in table.rows}


def test_a_share_is_in_percent_and_points_and_a_number_has_the_digits_of_its_error():
    rows = frame(
        variable=["town", "age"], level=["a", ""], estimate=[0.31416, 43.21987], bias=[0.0123, -0.5], se=[0.006, 0.25]
    )
    table, texts = printed(rows, [Column("Estimate", "estimate", cells.estimate), BIAS])
    assert texts == {"a": ["31.4%", "+1.2"], "age": ["43.22", "-0.50"]}
    assert [cell.value for cell in table.rows[0].cells] == pytest.approx([0.31416, 1.23])
    assert table.notes == [POINTS] and not printed(rows[1:], [BIAS])[0].notes


def test_a_difference_too_small_to_print_has_no_sign():
    assert printed(frame(bias=[1e-6, -1e-6, -0.001]), [BIAS])[1] == {"a": ["0.0"], "b": ["0.0"], "c": ["-0.1"]}


def test_a_withheld_row_shows_only_its_public_columns():
    rows = frame(bias=[0.1, 0.2], limit=[5, 6], hidden=[False, True])
    table, texts = printed(rows, [BIAS, Column("Limit", "limit", cells.count, is_public=True)])
    assert texts == {"a": ["+10.0", "5"], "b": ["‡", "6"]}
    assert "‡" in table.notes[-1]


@pytest.mark.parametrize(("n_hidden", "labels"), [(3, list("abcde")), (4, ["e", "4 others"])])
def test_many_withheld_levels_are_counted_and_not_named(n_hidden, labels):
    assert list(printed(frame(bias=[0.1] * 5, hidden=np.arange(5) < n_hidden), [BIAS])[1]) == labels


def test_a_column_from_another_frame_is_matched_by_name_and_withheld_by_its_own_rows():
    other = frame(level=["c", "a"], bias=[0.3, 0.4], hidden=[True, False])
    _, texts = printed(
        frame(bias=[0.1] * 3), [Column("After", "bias", cells.difference, rows=other, unmatched=cells.Cell("–"))]
    )
    assert texts == {"a": ["+40.0"], "b": ["–"], "c": ["‡"]}


def test_a_column_that_stored_results_lack_is_left_out():
    assert printed(frame(bias=[0.1]), [BIAS, Column("Score", "p_score", cells.p_value)])[0].headers == ["Bias"]


def test_a_long_table_keeps_the_rows_of_highest_priority_in_their_own_order_and_counts_the_rest():
    rows = frame(bias=[0.1, -0.5, np.nan, 0.3, 0.2], urgent=[True, False, False, False, False])
    table, texts = printed(rows, [BIAS], most=3, priority=[rows["urgent"], rows["bias"].abs()])
    assert list(texts) == ["a", "b", "d"]
    assert "3 of 5" in table.notes[0][0]


def test_an_estimate_that_is_withheld_under_every_set_takes_one_row():
    rows = frame(level=list("abab"), weight_set=list("xxyy"), bias=[0.1] * 4, hidden=[False, True, True, True])
    labels = RowLabels(("Level", "Set"), lambda row: (row.level, row.weight_set), LEVELS.of)
    table, _ = printed(rows, [BIAS], labels)
    assert [(row.group, row.label, row.cells[0].text) for row in table.rows] == [
        ("a", "x", "+10.0"),
        ("a", "y", "‡"),
        ("town", "b", "‡"),
    ]
    assert lines_of(rows[::-1], ["level"])[["level", "hidden"]].to_numpy().tolist() == [["b", True], ["a", False]]


def test_a_selection_keeps_each_estimate_s_rows_together():
    rows = frame(level=list("abcabc"), weight_set=list("xxxyyy"), bias=[0.1, 0.3, 0.2, 0.0, 0.0, 0.0])
    labels = RowLabels(("Level", "Set"), lambda row: (row.level, row.weight_set), LEVELS.of)
    table, _ = printed(rows, [BIAS], labels, most=5, priority=[rows["bias"]])
    assert [row.group + row.label for row in table.rows] == ["bx", "by", "cx", "cy"]


def test_footnotes_are_numbered_as_they_are_met_and_a_star_is_explained_only_if_used():
    rows = frame(bias=[0.1, 0.2], remarks=[["one", "two"], ["three", "one"]])
    marked = Column("Bias", "bias", cells.difference, star=lambda row: "Large." if row.bias > 0.15 else "")
    columns = [marked, Column("Level", "level", cells.words, footnotes=lambda row: row.remarks)]
    table, texts = printed(rows, columns)
    assert texts == {"a": ["+10.0", "a [1] [2]"], "b": ["+20.0*", "b [1] [3]"]}
    assert table.notes == [POINTS, "* Large.", "[1] One. [2] Two. [3] Three."]
    assert "*" not in "".join(printed(rows[:1], columns)[0].notes)


def test_a_transposed_table_has_a_column_for_each_row():
    labels = RowLabels.plain("Measure", lambda row: row.level)
    table, texts = printed(frame(bias=[0.1, 0.2], hidden=[False, True]), [BIAS], labels, transposed=True)
    assert table.headers == ["a", "b"] and texts == {"Bias": ["+10.0", "‡"]}


def test_a_layout_takes_columns_notes_and_a_preference_one_at_a_time():
    rows = frame(bias=[0.1, 0.3], rate=[0.5, 0.25])
    layout = Layout(rows, "Caption", "Sheet", LEVELS, most=1)
    layout.add_usual("bias")
    layout.add_rate("Rate", "rate")
    for sentence in ("First.", "", "Second."):
        layout.note(sentence)
    layout.prefer("with the largest biases", rows["bias"])
    table = tabulate(layout)
    assert table.headers == ["Bias", "Rate", "SE"]
    assert [cell.text for row in table.rows for cell in row.cells] == ["+30.0", "25.0%", "1.0"]
    assert "with the largest biases" in table.notes[0][0] and table.notes[1] == "First. Second."
