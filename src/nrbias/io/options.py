"""Settings for reading a data file. Each is needed only where the file itself leaves the matter open."""

import codecs
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Code = str | int | float
_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}


class ReadOptions(BaseModel):
    """How to read a data file.

    Parameters
    ----------
    encoding
        The encoding of a text, Stata, SAS or SPSS file, such as 'cp1251'.
    delimiter
        The character between the fields of a text file, or 'tab' or 'space'.
    decimal, thousands
        The decimal mark and the thousands separator of numbers written as text. Either implies the other.
    sheet
        A workbook's sheet, or a data set of an R or SAS transport file, by name or by position from 1.
    header_row
        The row that holds the column names, counted from 1.
    label_rows
        How many rows under the column names hold labels rather than cases. By default this is told from the rows.
    missing
        Codes that mean missing: a list for all columns, or {column: codes}.
    numeric
        Columns that hold numbers although they look like codes, as 007 does.
    date_format
        A strptime format such as '%d/%m/%Y', for every column that fits it, or {column: format}.
    catalog
        The sas7bcat file with a SAS data set's value labels.

    Returns
    -------
    ReadOptions
        The settings, for `read_table`'s `options`.

    Examples
    --------
    >>> import nrbias as nb
    >>> options = nb.ReadOptions(delimiter="tab", missing={"age": 999})
    >>> options.delimiter, options.missing
    ('\\t', {'age': [999]})
    """

    model_config = ConfigDict(extra="forbid", defer_build=True)

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[",", ".", " ", "'"] | None = None
    sheet: str | int | None = None
    header_row: int | None = Field(default=None, ge=1)
    missing: list[Code] | dict[str, list[Code]] = []
    numeric: list[str] = []
    date_format: str | dict[str, str] | None = None
    catalog: str | None = None
    label_rows: int | None = Field(default=None, ge=0, le=20)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(name)
                codecs.getincrementaldecoder(name)
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not a known encoding; examples are 'utf-8', 'cp1252' and 'cp932'") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        mark = _DELIMITERS.get(value.lower(), value)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
            raise ValueError(f"give one punctuation mark such as ';', or 'tab' or 'space', not {value!r}")
        return mark

    @field_validator("missing", "numeric", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: [codes] if isinstance(codes, Code) else codes for name, codes in value.items()}
        return [value] if isinstance(value, Code) else value

    @model_validator(mode="after")
    def _marks_differ(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("decimal and thousands cannot be the same mark")
        return self
