"""Encodings, delimiters and layouts of text files, and files that are damaged or mislabelled."""

import bz2
import csv
import gzip
import hashlib
import io
import lzma
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nrbias import NrbiasError, limits
from nrbias.io.formats import source
from nrbias.io.options import ReadOptions
from nrbias.io.reader import column_names, read_table, read_text

CLEAN = "id,région,weight,age\n1,Île-de-France,10.5,31\n2,Bretagne,1200.25,45\n3,Rhône,7.125,\n4,Bretagne,8.5,60\n"
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "région": ["Île-de-France", "Bretagne", "Rhône", "Bretagne"],
        "weight": [10.5, 1200.25, 7.125, 8.5],
        "age": [31, 45, None, 60],
    }
)
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


def test_a_clean_file_needs_no_decision(read):
    data = read(CLEAN)
    pd.testing.assert_frame_equal(data.frame, EXPECTED)
    assert data.decisions == []
    assert data.sha256 == hashlib.sha256(CLEAN.encode()).hexdigest()


SPELLINGS = {
    "bom": (CLEAN.encode("utf-8-sig"), None),
    "utf-16": (CLEAN.encode("utf-16"), None),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), None),
    "utf-32": (CLEAN.encode("utf-32"), None),
    "cp1252": (CLEAN.encode("cp1252"), "Windows-1252"),
    "crlf": (CLEAN.replace("\n", "\r\n"), None),
    "cr": (CLEAN.replace("\n", "\r"), None),
    "dos end mark": (CLEAN + "\x1a", None),
    "no last line end": (CLEAN.rstrip(), "no line end"),
    "tabs": (CLEAN.replace(",", "\t"), "tabs"),
    "bars": (CLEAN.replace(",", "|"), "bars"),
    "semicolons": (EUROPEAN, "decimal marks in 'weight'"),
    "sep line": ("sep=;\n" + EUROPEAN.replace("1200", "1.200"), "Thousands"),
    "titles": ("Household survey, wave 2\nDraft\n\n" + CLEAN, "row 4"),
    "padded title": ("Household survey,,,\n,,,\n" + CLEAN, "row 3"),
    "group header": ("Case,,Measures,\n" + CLEAN, "row 2"),
    "empty rows": ("\n".join([*LINES[:2], "", ",,,", *LINES[2:], ",,,", ""]), "2 empty rows"),
    "empty columns": ("".join(f",{line},,\n" for line in LINES), None),
    "trailing delimiter": (LINES[0] + "\n" + "".join(f"{line},\n" for line in LINES[1:]), None),
    "row names": ("".join(f"{at or ''},{line}\n" for at, line in enumerate(LINES)), "no name"),
    "footnote": (CLEAN + "\nSource: the office, 2024\nFigures are provisional\n", "2 rows of notes"),
    "padded footnote": (CLEAN + "* provisional,,,\n", "1 row of notes"),
    "total": (CLEAN + "Total,,1226.375,\n", "total"),
    "joined files": ("\n".join([*LINES[:3], LINES[0], *LINES[3:], ""]), "1 repeat"),
    "spaces": (CLEAN.replace(",", " , "), None),
    "spaced quotes": (CLEAN.replace(",Rhône", ', "Rhône"'), None),
    "decomposed accents": (CLEAN.replace("é", "e\u0301").replace("ô", "o\u0302"), None),
    "dot for missing": (CLEAN.replace("7.125,", "7.125,."), "'.'"),
}


@pytest.mark.parametrize("columns", [None, list(EXPECTED)], ids=["all", "named"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_clean_table(read, spelling, columns):
    contents, said = SPELLINGS[spelling]
    data = read(contents, columns)
    pd.testing.assert_frame_equal(data.frame, EXPECTED)
    if said and not (columns and said == "no name"):
        assert said in " ".join(data.decisions)
    else:
        assert data.decisions == []


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("d.csv.gz", gzip.compress),
        ("d.csv.bz2", bz2.compress),
        ("d.csv.xz", lzma.compress),
        ("d.csv.zst", lambda raw: pa.compress(raw, "zstd", asbytes=True)),
        ("d.zip", lambda raw: zipped({"folder/d.csv": raw, "__MACOSX/._d.csv": b"x"})),
    ],
)
def test_compressed_files_are_read_whole_or_refused(read, name, pack):
    packed = pack(CLEAN.encode())
    pd.testing.assert_frame_equal(read(packed, name=name).frame, EXPECTED)
    with pytest.raises(NrbiasError, match="cut short"):
        read(packed[:-12], name=name)


def test_only_the_columns_asked_for_are_read_under_the_spelling_asked(read):
    text = "Case ID, WT ,rep1,REP2,junk,junk\n1,2.5,1,2,x,y\n2,3.5,3,4,x,y\n"
    frame = read(text, ["wt", "case  id"], patterns=[r"^rep\d"]).frame
    assert frame.to_dict("list") == {"wt": [2.5, 3.5], "case  id": [1, 2], "rep1": [1, 3], "REP2": [2, 4]}
    with pytest.raises(NrbiasError, match="Did you mean 'Case ID'"):
        read(text, ["caseid"])
    with pytest.raises(NrbiasError, match="Several columns are called 'junk'"):
        read(text)
    with pytest.raises(NrbiasError, match="not a regular expression"):
        read(text, ["wt"], patterns=["rep("])


def test_a_row_that_is_empty_only_in_the_columns_read_is_kept(read):
    assert read(CLEAN, ["age"]).frame["age"].isna().tolist() == [False, False, True, False]


def test_column_names_are_found_under_a_title(tmp_path):
    (tmp_path / "d.csv").write_text("Survey\n\n" + EUROPEAN, encoding="utf-16")
    assert column_names(tmp_path / "d.csv") == list(EXPECTED)


def test_a_preamble_as_wide_as_the_table_is_not_its_header(read):
    assert read("Exported:,2024-01-05\n\nsex,total\n1,10\n2,20\n").frame.to_dict("list") == {
        "sex": [1, 2],
        "total": [10, 20],
    }


def test_a_file_that_leaves_off_empty_last_fields_is_padded(read):
    data = read("a,b,c\n1,2\n3,4,5\n6,7\n8,9\n1,2,3\n")
    assert data.frame["c"].fillna(-1).tolist() == [-1, 5, -1, -1, 3]
    assert "3 lines have fewer fields" in data.decisions[0]


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Москва"), ("cp932", "東京都"), ("gbk", "北京市"), ("cp1250", "Wrocław")]
)
def test_another_code_page_needs_its_name(read, encoding, word):
    contents = f"city,n\n{word},1\n".encode(encoding)
    with pytest.raises(NrbiasError, match=r"line 2.*`encoding`"):
        read(contents)
    assert read(contents, encoding=encoding).frame["city"].tolist() == [word]


BAD = {
    "empty": ("", "data.csv", "is empty"),
    "blank": ("\n\n", "data.csv", "no table"),
    "header only": (LINES[0] + "\n", "data.csv", "no rows"),
    "no header": ("1,2,3\n4,5,6\n", "data.csv", "`header_row`"),
    "cut in a row": (CLEAN[:-8], "data.csv", "cut short"),
    "cut in the first field": (CLEAN + "5", "data.csv", "cut short"),
    "cut in quotes": (CLEAN + '5,Nord,1.5,"4', "data.csv", "line 6"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-3], "data.csv", "cut short"),
    "stray quotes": (CLEAN.replace(",Bretagne,1", ',"Bretagne,1').replace("Rhône", 'Rhône"'), "data.csv", "line 3"),
    "short row": (CLEAN.replace("Bretagne,1200", "1200"), "data.csv", "Line 3 has 3 fields"),
    "long row": (CLEAN.replace("1200.25", "1,200.25"), "data.csv", "Line 3 has 5 fields"),
    "mixed encodings": (CLEAN.encode() + "5,Rhône,1,1\n".encode("cp1252"), "data.csv", "mixes UTF-8"),
    "zeros": (CLEAN.encode() * 20 + bytes(50), "data.csv", "binary"),
    "web page": ("<!DOCTYPE html><html>Sign in</html>", "data.csv", "web page"),
    "text as workbook": (CLEAN, "data.xlsx", "rename it to end in .csv"),
    "text as Stata": (CLEAN, "data.dta", "not Stata data"),
    "text as gzip": (CLEAN, "data.csv.gz", "not gzip data"),
    "gzip as text": (gzip.compress(CLEAN.encode()), "data.csv", "end in .gz"),
    "packed twice": (gzip.compress(gzip.compress(CLEAN.encode())), "data.gz", "another compressed"),
    "two members": (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "data.zip", "a.csv, b.csv"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_file_gets_one_message_with_its_name(read, case):
    contents, name, cause = BAD[case]
    with pytest.raises(NrbiasError, match=f"{name}: .*{cause}"):
        read(contents, name=name)


def test_a_wrong_path_suggests_the_right_one(tmp_path):
    (tmp_path / "sample.csv").write_text("a\n1\n")
    with pytest.raises(NrbiasError, match=r"Did you mean 'sample\.csv'"):
        read_table(tmp_path / "sampel.csv")
    with pytest.raises(NrbiasError, match="folder"):
        read_table(tmp_path)


def test_the_unpacked_size_is_refused_from_a_projection(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**25)
    sizes, check = [], source.check_size
    monkeypatch.setattr(source, "_SAMPLE", 2**22)
    monkeypatch.setattr(source, "check_size", lambda size: (sizes.append(size), check(size)))
    with pytest.raises(NrbiasError, match="over the limit"):
        read(gzip.compress(b"1,2\n" * 2**18) * 1000, name="d.csv.gz")
    assert len(sizes) == 1
    with pytest.raises(NrbiasError, match="over the limit"):
        read(zipped({"d.csv": b"1,2\n" * (2**23 + 1)}), name="d.zip")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_read_text_takes_what_notepad_saves(tmp_path, encoding, end):
    text = '[sample]\ndata = "enquête.csv"\n'
    (tmp_path / "a.toml").write_bytes(text.replace("\n", end).replace(" ", "\xa0").encode(encoding))
    assert read_text(tmp_path / "a.toml") == text


@pytest.mark.parametrize(
    "settings", [{"encoding": "klingon"}, {"delimiter": "ab"}, {"decimal": ",", "thousands": ","}, {"header": 1}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        ReadOptions(**settings)


@given(
    rows=st.lists(
        st.tuples(
            st.integers(-(10**14), 10**14),
            st.floats(allow_nan=False, allow_infinity=False).filter(lambda value: not value.is_integer()),
            st.text('ab,;"|é\n', max_size=6).map(lambda text: f"x{text}x"),
        ),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.booleans(),
)
def test_what_the_csv_module_writes_is_read_back_exactly(tmp_path_factory, rows, delimiter, quoting, title):
    path = tmp_path_factory.mktemp("round") / "d.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        writer.writerows([["Title"]] * title + [["n", "x", "text"], *rows])
    frame = read_table(path, ["n", "x", "text"], ReadOptions(decimal=".")).frame
    assert list(frame.itertuples(index=False, name=None)) == [(n, x, " ".join(text.split())) for n, x, text in rows]


def test_rows_of_data_are_not_taken_for_a_header_or_notes(read):
    assert list(read("variable,level,total\nsex,1,10\nsex,2,20\n", codes=["sex"]).frame) == [
        "variable",
        "level",
        "total",
    ]
    assert len(read("id,a,b\n#AB1,1,2\n#AB2,1,\n#AB3,2,\n").frame) == 3


def test_a_column_name_may_span_two_lines(read):
    assert read('"base\nweight",c\n1,2\n3,4\n').frame.to_dict("list") == {"base weight": [1, 3], "c": [2, 4]}
