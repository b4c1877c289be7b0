"""R's own files, and what its write.table writes. data/make_r.R made them."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

from nrbias.errors import NrbiasError
from nrbias.io.options import ReadOptions
from nrbias.io.reader import column_names, read_table

DATA = Path(__file__).parent / "data"
TOWNS = ["São Paulo", "Zürich", None, 'The "Old" Town, north']


def cells(column):
    return [None if pd.isna(value) else value for value in column]


def test_every_kind_of_column():
    data = read_table(DATA / "survey.rds")
    frame = data.frame
    assert (frame["id"].dtype.kind, cells(frame["w"])) == ("i", [1.5, 2.25, None, 1e5])
    assert list(frame["size"].cat.categories) == ["small", "medium", "large"]
    assert cells(frame["size"]) == ["small", "large", None, "small"]
    assert cells(frame["town"]) == TOWNS
    assert cells(frame["owns"]) == ["TRUE", None, "FALSE", "TRUE"]
    assert cells(frame["day"].dt.strftime("%F")) == ["2024-02-29", None, "1959-12-23", "2024-03-01"]
    assert frame["moment"][0] == pd.Timestamp("2024-02-29 13:30:05")
    assert cells(frame["zone"]) == [10, None, 12, 100000]
    assert "nested" not in frame
    assert any("'nested'" in note for note in data.decisions)


def test_haven_s_labels_and_missing_codes():
    data = read_table(DATA / "survey.rds", ["vote", "income"])
    assert data.labels == {"vote": "Voted"}
    assert data.value_labels["vote"] == {1: "Yes", 2: "No", ".a": "Refused"}
    assert (cells(data.frame["vote"]), cells(data.frame["income"])) == ([1, 2, None, 1], [10, None, None, 30])
    assert cells(read_table(DATA / "survey.rds", codes="vote").frame["vote"]) == ["1", "2", ".a", "1"]


def test_one_of_several_objects():
    with pytest.raises(NrbiasError, match=r"'survey', 'totals'.*`sheet`"):
        read_table(DATA / "two.rda")
    data = read_table(DATA / "two.rda", ["level", "total"])
    assert data.frame["total"].tolist() == [70, 30]
    assert "'totals' was read, and not 'survey'" in data.decisions[0]
    assert column_names(DATA / "two.rda", ReadOptions(sheet="totals")) == ["level", "total", "row.names"]
    with pytest.raises(NrbiasError, match="Did you mean 'totals'"):
        read_table(DATA / "two.rda", options=ReadOptions(sheet="total"))
    with pytest.raises(NrbiasError, match="no data frame, only 'seed'"):
        read_table(DATA / "none.rda")


def test_a_data_frame_inside_a_list():
    assert read_table(DATA / "design.rds").frame["row.names"].tolist() == ["first", "second"]


def test_a_survey_design_says_what_was_not_read():
    data = read_table(DATA / "replicated.rds")
    assert data.frame.columns.tolist() == ["y"]
    assert "Weights, replicates and strata" in data.decisions[0]


def test_zipped_and_cut_short(tmp_path):
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.write(DATA / "survey.rds", "survey.rds")
    assert len(read_table(tmp_path / "d.zip").frame) == 4
    for name in ("survey.rds", "design.rds"):
        (tmp_path / name).write_bytes((DATA / name).read_bytes()[:-40])
        with pytest.raises(NrbiasError, match="cut short"):
            read_table(tmp_path / name)


@pytest.mark.parametrize("form", ["spaces", "tabs", "commas", "bare"])
@pytest.mark.parametrize("columns", [None, ["id", "w", "owns"]])
def test_write_table(form, columns):
    frame = read_table(DATA / f"table_{form}.txt", columns).frame
    assert (cells(frame["id"]), cells(frame["w"])) == ([1, 2, 3, 4], [1.5, 2.25, None, 1e5])
    assert cells(frame["owns"]) == ["TRUE", None, "FALSE", "TRUE"]
    if form != "bare" and columns is None:
        assert (cells(frame["town"]), cells(frame["size"])) == (TOWNS, ["small", "large", None, "small"])


def test_spaces_without_row_names_and_with_decimal_commas(read):
    assert read('"w" "home town"\n1,5 "Le Mans"\n2,25 "Metz"\n').frame.to_dict("list") == {
        "w": [1.5, 2.25],
        "home town": ["Le Mans", "Metz"],
    }
    assert read("Full name\nAda King\nAl Ross\n").frame.shape == (2, 1)


def test_a_value_may_end_in_a_backslash(read):
    assert read('"path","n"\n"C:\\data\\",1\n"say ""hi""",2\n').frame["path"].tolist() == ["C:\\data\\", 'say "hi"']


@pytest.mark.parametrize("text", ["id,w\n1,2,5\n2,3,5\n3,1,25\n", "id\tsex\n1\tm\t4\n2\tm\t5\n3\tf\t4\n"])
def test_an_extra_field_is_not_always_a_row_name(read, text):
    with pytest.raises(NrbiasError):
        read(text)


def test_compact_forms_in_a_workspace_with_a_model():
    data = read_table(DATA / "workspace.rda")
    assert data.frame[["down", "below", "long", "sorted"]].to_dict("list") == {
        "down": [4, 3, 2, 1],
        "below": [1, 0, -1, -2],
        "long": [3000000003, 3000000002, 3000000001, 3000000000],
        "sorted": [1, 2.5, 3, 4],
    }
    assert cells(data.frame["text"]) == [0.3, None, 2, 3]
    assert "bytes" not in data.frame


def test_ordered_factors_and_times_on_their_own_clock():
    frame = read_table(DATA / "workspace.rda", ["level", "berlin", "parts"]).frame
    assert (frame["level"] > "None").tolist() == [True, True, False, False]
    for name in ("berlin", "parts"):
        assert cells(frame[name].dt.strftime("%F %R")) == [
            "2024-01-01 00:00",
            "2024-07-01 00:30",
            None,
            "2023-12-31 23:59",
        ]


def test_a_design_s_subset_keeps_its_own_rows_even_those_that_never_had_a_weight():
    data = read_table(DATA / "subset.rds")
    assert data.frame[["age", "sex"]].to_dict("list") == {"age": [30, 40, 50, 60], "sex": ["f", "m", "f", "m"]}
    assert any("2 rows outside" in note for note in data.decisions)
