"""Writes survey.sas7bdat.gz and survey.sas7bcat.gz into the current folder, on Linux.

pyreadstat cannot write these formats, but the ReadStat library inside it can, so this calls that directly.
"""

import gzip
from ctypes import CDLL, CFUNCTYPE, c_char, c_double, c_size_t, c_ssize_t, c_void_p, string_at
from pathlib import Path

from pyreadstat import _readstat_writer

LIBRARY = CDLL(_readstat_writer.__file__)
STRING, DOUBLE = 0, 5
COLUMNS = [
    ("ID", STRING, "", ""),
    ("RESP", DOUBLE, "Status", "RESPF"),
    ("PAY", DOUBLE, "", ""),
    ("DAY", DOUBLE, "", "DATE"),
]
ROWS = [("001", 1, 10.5, 23380), ("002", 2, "B", 23380), ("003", "A", 7.25, 23381)]  # a letter is a missing code


def call(name, *arguments):
    function = getattr(LIBRARY, f"readstat_{name}")
    function.restype = c_void_p
    return c_void_p(function(*(each.encode() if isinstance(each, str) else each for each in arguments)))


def write(name, fill):
    parts = []
    sink = CFUNCTYPE(c_ssize_t, c_void_p, c_size_t, c_void_p)(
        lambda at, size, _: parts.append(string_at(at, size)) or size
    )
    writer = call("writer_init")
    call("set_data_writer", writer, sink)
    fill(writer)
    call("end_writing", writer)
    Path(name).write_bytes(gzip.compress(b"".join(parts), mtime=0))


def data(writer):
    variables = [call("add_variable", writer, name, kind, c_size_t(8)) for name, kind, _, _ in COLUMNS]
    for variable, (_, _, label, form) in zip(variables, COLUMNS, strict=True):
        call("variable_set_label", variable, label)
        call("variable_set_format", variable, form)
    call("begin_writing_sas7bdat", writer, None, c_ssize_t(len(ROWS)))
    for row in ROWS:
        call("begin_row", writer)
        call("insert_string_value", writer, variables[0], row[0])
        for variable, value in zip(variables[1:], row[1:], strict=True):
            if isinstance(value, str):
                call("insert_tagged_missing_value", writer, variable, c_char(value.encode()))
            else:
                call("insert_double_value", writer, variable, c_double(value))
        call("end_row", writer)


def catalog(writer):
    labels = call("add_label_set", writer, DOUBLE, "RESPF")
    call("label_double_value", labels, c_double(1), "Complete")
    call("label_double_value", labels, c_double(2), "Refusal")
    call("begin_writing_sas7bcat", writer, None)


if __name__ == "__main__":
    write("survey.sas7bdat.gz", data)
    write("survey.sas7bcat.gz", catalog)
