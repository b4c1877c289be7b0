"""Excel, Parquet, Stata, SAS and SPSS files."""

import datetime
import decimal
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import xlsxwriter

import nrbias as nb
from nrbias import NrbiasError
from nrbias.io.options import ReadOptions
from nrbias.io.reader import column_names, read_table

FRAME = pd.DataFrame(
    {
        "ID": [f"{number:03}" for number in range(40)],
        "WT": np.arange(1, 41) / 8,
        "AREA": ["north", "south"] * 20,
        "AGE": [np.nan, *range(39)],
    }
)
WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "parquet": FRAME.to_parquet,
    "dta": lambda path: pyreadstat.write_dta(FRAME, str(path)),
    "old.dta": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, str(path), compress=True),
    "por": lambda path: pyreadstat.write_por(FRAME, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, str(path)),
    "v5.xpt": lambda path: pyreadstat.write_xport(FRAME, str(path), file_format_version=5),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, suffix):
    path = tmp_path / f"d.{suffix}"
    WRITERS[suffix](path)
    data = read_table(path, codes=["id"])
    pd.testing.assert_frame_equal(data.frame, FRAME)
    assert data.decisions == []
    assert column_names(path) == list(FRAME)
    assert read_table(path, ["age", "wt"], ReadOptions(missing=[38])).frame.count().to_dict() == {"age": 38, "wt": 40}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_cut_or_mislabelled_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"d.{suffix}"
    WRITERS[suffix](path)
    whole = path.read_bytes()
    for kept in (0.05, 0.5, 0.85):
        path.write_bytes(whole[: int(kept * len(whole))])
        with pytest.raises(NrbiasError, match=r"cut short|damaged"):
            read_table(path)
    (tmp_path / "d.csv").write_bytes(whole)
    with pytest.raises(NrbiasError, match="Rename it"):
        read_table(tmp_path / "d.csv")


def test_stata_keeps_labels_and_a_status_coded_as_missing(tmp_path):
    frame = pd.DataFrame({"resp": [1, 10, "a", 1], "income": [5.5, "b", 7.0, 8.0]}, dtype=object)
    frame["day"] = datetime.date(2024, 1, 5)
    pyreadstat.write_dta(
        frame,
        str(tmp_path / "d.dta"),
        column_labels={"income": "Monthly income"},
        variable_value_labels={"resp": {1: "Complete", 10: "Refusal", "a": "Not reached"}},
        missing_user_values={"resp": ["a"], "income": ["b"]},
    )
    data = read_table(tmp_path / "d.dta", ["RESP", "Income", "day"], codes=["resp"])
    assert data.labels == {"Income": "Monthly income"}
    assert data.value_labels == {"RESP": {1: "Complete", 10: "Refusal", ".a": "Not reached"}}
    assert data.frame["Income"].fillna(0).tolist() == [5.5, 0, 7, 8]
    assert data.frame["day"].tolist() == [pd.Timestamp("2024-01-05")] * 4
    for unknown in (".a", "not reached"):
        codes = {"respondent": "Complete", "nonrespondent": 10, "unknown": unknown}
        sample = nb.Sample(data.frame, status="RESP", value_labels=data.value_labels, **codes)
        assert sample.counts == {"respondent": 2, "nonrespondent": 1, "unknown": 1, "ineligible": 0}


def test_spss_user_missing_values_are_missing_except_in_codes(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"resp": [1, 9, 0], "age": [30, 98, 99]}),
        str(tmp_path / "d.sav"),
        missing_ranges={"resp": [9], "age": [{"lo": 98, "hi": 99}]},
        variable_value_labels={"resp": {9: "Unknown"}},
    )
    data = read_table(tmp_path / "d.sav", codes=["resp"])
    assert data.frame.fillna(-1).to_dict("list") == {"resp": [1, 9, 0], "age": [30, -1, -1]}
    assert data.value_labels == {"resp": {9: "Unknown"}}
    assert len(data.decisions) == 2


def test_a_bad_catalog_is_refused(tmp_path):
    WRITERS["xpt"](tmp_path / "d.xpt")
    with pytest.raises(NrbiasError, match="no `catalog`"):
        read_table(tmp_path / "d.xpt", options=ReadOptions(catalog="formats.sas7bcat"))
    (tmp_path / "formats.sas7bcat").write_text("not a catalog")
    with pytest.raises(NrbiasError, match=r"formats\.sas7bcat cannot be read"):
        read_table(tmp_path / "d.xpt")


def test_parquet_types_lose_nothing(tmp_path):
    table = {
        "id": pa.array([2**53 + 1, None]),
        "money": pa.array([decimal.Decimal("1.250"), decimal.Decimal("2.125")]),
        "day": pa.array([datetime.date(2024, 1, 5), None]),
        "size": pa.DictionaryArray.from_arrays([1, 0], ["small", "large"], ordered=True),
        "lists": pa.array([[1], [2]]),
    }
    pyarrow.parquet.write_table(pa.table(table), tmp_path / "d.parquet")
    data = read_table(tmp_path / "d.parquet", codes=["id"])
    assert data.frame.iloc[0].tolist() == [str(2**53 + 1), 1.25, pd.Timestamp("2024-01-05"), "large"]
    assert data.frame["size"].cat.categories.tolist() == ["small", "large"]
    assert "'lists'" in data.decisions[0]
    with pytest.raises(NrbiasError, match="not one value a row"):
        read_table(tmp_path / "d.parquet", ["lists"])


def workbook(path, sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    return path


def test_the_table_is_found_on_a_later_sheet_among_titles_and_notes(tmp_path):
    day = datetime.date(2024, 1, 5)
    rows = [["Wave 2"], [], ["w", "day", "ok"], [1.234, day, True], [], ["2,5", day, False], [], ["Source: us"]]
    path = workbook(tmp_path / "d.xlsx", {"Notes": [["About"], ["w", "the weight"]], "Data": rows})
    for columns in (None, ["w", "day", "ok"]):
        data = read_table(path, columns)
        assert data.frame.to_dict("list") == {
            "w": [1.234, 2.5],
            "day": [pd.Timestamp(day)] * 2,
            "ok": ["TRUE", "FALSE"],
        }
        assert "sheet 'Data'" in data.decisions[0]


def test_two_likely_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "d.xlsx", {name: [["a", "b"], [int(name), 1], [0, 2]] for name in ("2023", "2024")})
    with pytest.raises(NrbiasError, match=r"'2023', '2024'. Set `sheet`"):
        read_table(path, ["a", "b"])
    for sheet in ("2024", 2024, 2, "2"):
        assert read_table(path, options=ReadOptions(sheet=sheet)).frame["a"][0] == 2024
    with pytest.raises(NrbiasError, match="no `sheet` 3"):
        read_table(path, options=ReadOptions(sheet=3))


def test_merged_labels_are_filled_and_error_cells_reported(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "d.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([["variable", "level", "total"], [None, 1, 10], [None, 2]]):
            sheet.write_row(number, 0, row)
        sheet.merge_range(1, 0, 2, 0, "sex")
        sheet.write_formula(2, 2, "=1/0", None, "#DIV/0!")
    data = read_table(tmp_path / "d.xlsx")
    assert data.frame.fillna(-1).to_dict("list") == {"variable": ["sex", "sex"], "level": [1, 2], "total": [10, -1]}
    assert "1 cell with an error" in data.decisions[-1]


def test_a_stray_cell_far_away_is_refused_before_it_fills_the_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "d.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "a")
        sheet.write("XFD1048576", 1)
    with pytest.raises(NrbiasError, match="column XFD and row 1,048,576"):
        read_table(tmp_path / "d.xlsx")


def test_long_ids_stored_as_numbers_in_a_sheet_are_refused(tmp_path):
    path = workbook(tmp_path / "d.xlsx", {"Data": [["id", "n"], [123456789012345678, 1]]})
    with pytest.raises(NrbiasError, match="over 15 digits"):
        read_table(path, codes=["id"])


def test_sas_takes_its_value_labels_from_the_catalog(tmp_path):
    for name in ("survey.sas7bdat", "survey.sas7bcat"):
        (tmp_path / name).write_bytes(gzip.decompress((Path(__file__).parent / "data" / f"{name}.gz").read_bytes()))
    path = tmp_path / "survey.sas7bdat"
    data = read_table(path, codes=["id", "resp"])
    assert data.frame["RESP"].tolist() == ["1", "2", ".A"]
    assert data.frame["PAY"].fillna(0).tolist() == [10.5, 0, 7.25]
    assert data.frame.loc[0, ["ID", "DAY"]].tolist() == ["001", pd.Timestamp("2024-01-05")]
    assert (data.labels, data.value_labels) == ({"RESP": "Status"}, {"RESP": {1: "Complete", 2: "Refusal"}})
    assert "survey.sas7bcat" in data.decisions[0]
    (tmp_path / "survey.sas7bcat").rename(tmp_path / "other.sas7bcat")
    assert read_table(path).value_labels == {}
    assert read_table(path, options=ReadOptions(catalog="other.sas7bcat")).value_labels == data.value_labels
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(NrbiasError, match="cut short"):
        read_table(path)


@pytest.mark.parametrize(
    "kind", [pa.binary(), pa.large_binary(), pa.binary(1), pa.dictionary(pa.int32(), pa.binary())], ids=str
)
def test_parquet_bytes_are_left_out_or_refused_whatever_their_type(tmp_path, kind):
    pyarrow.parquet.write_table(pa.table({"k": [1, 2], "v": pa.array([b"a", b"b"], kind)}), tmp_path / "d.parquet")
    assert list(read_table(tmp_path / "d.parquet").frame) == ["k"]
    with pytest.raises(NrbiasError, match="'v' holds"):
        read_table(tmp_path / "d.parquet", ["v"])
