"""Numbering, references, Markdown, and the labels and settings of figures."""

import dataclasses
import re

import matplotlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrbias.errors import NrbiasWarning
from nrbias.plots.figure import house_style, new_figure, to_png, wrap_labels
from nrbias.report.document import Bullets, Document, Heading, Paragraph, Picture, Ref, Span
from nrbias.report.markdown import from_markdown

from support.documents import mixed

BLANK = Document("", "")


def test_each_appendix_numbers_its_own_tables_and_figures():
    document, last, empty = Document("", ""), mixed(), dataclasses.replace(mixed(), rows=[])
    document.add(mixed(), empty, mixed(), Heading("A", appendix=True), mixed(), Picture("", "", bytes), mixed())
    document.add(Heading("B", appendix=True), last)
    numbers = [block.number for block in document.blocks if not isinstance(block, Heading)]
    assert numbers == ["1", "2", "A-1", "A-1", "A-2", "B-1"]
    assert document.plain([Ref(last), ", ", Ref(empty), ", ", Ref("")]) == "Table B-1, results.json, results.json"


def test_markdown_becomes_blocks_whose_headings_skip_no_level():
    blocks = from_markdown("## Frame\n\nOne **two**\n*three*\n\n#### Detail\n\n2. a\n   - b\n3. c\n\n> said", level=2)
    assert blocks == [
        Heading("Frame", 2),
        Paragraph((Span("One "), Span("two", bold=True), Span(" "), Span("three", italic=True))),
        Heading("Detail", 3),
        Bullets([(Span("a"),), Bullets([(Span("b"),)]), (Span("c"),)], start=2),
        Paragraph((Span("said"),), kind="quote"),
    ]


@pytest.mark.parametrize(
    "typed",
    [
        "<script>alert(1)</script>",
        "<b onclick=x>bold</b>",
        "[run](javascript:alert(1))",
        "[open](file:///etc/hosts) <vbscript:x>",
        "![chart](https://example.org/a.png)",
        "![chart](chart.png)",
        r"$a *b* \{c\}$ and $$x_1 * y_2$$",
        "age*sex + region*tenure and home_value_band",
        "=HYPERLINK(A1) {{ 7*7 }}",
        "[1]: https://example.org/paper",
        "It cost $5 and $10.",
    ],
)
def test_what_is_not_prose_stays_as_typed(typed):
    (block,) = from_markdown(typed)
    assert BLANK.plain(block.text) == typed
    assert all(span == Span(span.text) for span in block.text)


@pytest.mark.parametrize(
    ("typed", "is_formatted"),
    [
        ("".join("  " * depth + f"- w{depth}\n" for depth in range(30)), True),
        ("".join("  " * depth + f"- w{depth}\n" for depth in range(32)), False),
        ("> " * 25 + "w1", True),
        ("> " * 500 + "w1", False),
        ("*w1 " * 900 + "w2" + " w3*" * 900, False),
        ("[" * 200 + "w1", True),
        ('[w1](https://example.org/w2 "w3") [](https://example.org/w4) ![w5](https://example.org/w6 "w7")', True),
        ("# [w1](https://example.org/w2)\n\n``` w3 w4\nw5\n```", True),
    ],
    ids=range(8),
)
def test_no_word_of_the_analyst_s_is_dropped(typed, is_formatted, recwarn):
    typed += "\n\nw999"
    assert set(re.findall(r"w\d+", repr(from_markdown(typed)))) == set(re.findall(r"w\d+", typed))
    assert [warning.category for warning in recwarn] == ([] if is_formatted else [NrbiasWarning])


def test_a_table_in_markdown_keeps_its_lines():
    typed = "| Stage | Size |\n|---|---|\n| Schools | 120 |"
    (block,) = from_markdown(typed)
    assert (BLANK.plain(block.text), block.kind) == (typed, "code")


def test_a_link_made_by_hand_to_a_script_is_dropped():
    assert BLANK.pieces([Span("here", link="javascript:x")]) == [Span("here")]


@settings(max_examples=100)
@given(st.lists(st.text("ab", min_size=1, max_size=30), min_size=2, max_size=5, unique=True), st.integers(0, 40))
def test_different_labels_never_look_alike(middles, repeats):
    labels = ["the same start " * repeats + middle + " the same end" * repeats for middle in middles]
    shown = wrap_labels([*labels, labels[0]], width=20, lines=2)
    assert len(set(shown)) == len(labels)
    assert shown[0] == shown[-1]
    assert max(len(line) for label in shown for line in label.split("\n")) <= 20


def test_labels_are_wrapped_whole_when_they_fit():
    assert wrap_labels(["Highest degree: High school", "$5"], 16) == ["Highest degree:\nHigh school", r"\$5"]


def test_the_user_s_settings_neither_reach_a_figure_nor_are_changed():
    @house_style()
    def draw():
        figure = new_figure(2, 1.5)
        figure.add_subplot(title="50% of x_1").plot([1, 2])
        return figure

    expected = to_png(draw())
    theirs = {"text.usetex": True, "savefig.dpi": 20, "savefig.bbox": "tight", "savefig.transparent": True}
    theirs |= {
        "font.family": ["Absent"],
        "font.size": 30,
        "figure.facecolor": "k",
        "xtick.color": "r",
        "axes.grid": True,
    }
    with matplotlib.rc_context(theirs):
        before = dict(dict.items(matplotlib.rcParams))
        assert to_png(draw()) == expected
        assert dict(dict.items(matplotlib.rcParams)) == before
