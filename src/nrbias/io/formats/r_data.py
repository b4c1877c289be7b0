"""R's .rds and .rda files. Their data frames, factors, dates and haven's labels are read as R means them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from rdata.parser import CharFlags, RObject, RObjectType

from nrbias.errors import NrbiasError, listing
from nrbias.io.formats import encoding, stored
from nrbias.io.formats.r_objects import floats, parse
from nrbias.io.formats.request import OWN_CLOCK, RawTable, Request, tidy_name
from nrbias.notes import Count

Parts = dict[str, RObject]  # an object's attributes or members, by name
_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_NO_ZONE = "Times in {columns} have no zone, and were read on this computer's clock, as R does."
_ROW_NAMES = "row.names"
_DAYS, _SECONDS = stored.TimeScale("1970-01-01", stored.DAY), stored.TimeScale("1970-01-01", 1)
_MARKED = {CharFlags.LATIN1: "cp1252", CharFlags.UTF8: "utf-8"}


def read(path: Path, request: Request, scratch: Path) -> RawTable:
    parsed = parse(path.read_bytes())
    reader = _Reader(request, request.options.encoding or parsed.extra.encoding)
    saved = parsed.object
    objects = _pairs(saved) if saved.info.type == RObjectType.LIST else {"": saved}
    frames = [entry for name, obj in objects.items() for entry in reader.data_frames(name, obj, {})]
    if not frames:
        held = f", only {listing(map(repr, objects))}" if any(objects) else ""
        raise NrbiasError(
            f"The file holds no data frame{held}. Convert the data with as.data.frame, and save it again."
        )
    _, frame, design = frames[request.choose_table([(name, reader.names(frame)) for name, frame, _ in frames])]
    table = reader.table(frame)
    if design:
        request.decide(
            "Only the survey design's data frame was read. Weights, replicates and strata that are not among its "
            "columns were left out."
        )
    if (outside := _outside_subset(design)).any():
        request.decide(
            "Left out {rows} outside the design's subset. To keep them in the design, as a domain's variance needs, "
            "save the whole design and give the condition as `where`.",
            rows=Count(int(outside.sum()), "row"),
        )
        for name, column in table.columns.items():
            is_series = isinstance(column, pd.Series)
            table.columns[name] = column[~outside].reset_index(drop=True) if is_series else column.filter(~outside)
    return table


def _outside_subset(design: Parts) -> np.ndarray:
    """The rows that `subset` keeps in a calibrated design at a weight of zero, unlike those that never had a weight."""
    if "prob" not in design or "allprob" not in design:
        return np.zeros(0, dtype=bool)
    current, drawn = floats(design["prob"]), design["allprob"]
    by_stage = np.array(list(map(floats, drawn.value))) if drawn.info.type == RObjectType.VEC else floats(drawn)
    return np.isinf(current) & np.isfinite(by_stage.reshape(-1, len(current))).all(axis=0)


def _pairs(node: RObject | None) -> Parts:
    """A pair list, such as an object's attributes, by name."""
    pairs = {}
    while node is not None and node.info.type == RObjectType.LIST:
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            pairs[encoding.mended(symbol.value.value)] = node.value[0]
        node = node.value[1]
    return pairs


class _Reader:
    """Converts parsed R objects to columns. `code_page` is used for text that R did not mark with an encoding."""

    def __init__(self, request: Request, code_page: str | None) -> None:
        self.request, self.code_page = request, code_page or "utf-8"

    def texts(self, vector: RObject | None) -> list[Any]:
        if vector is None or vector.info.type != RObjectType.STR:
            return []
        return [self._text(string) if isinstance(string, RObject) else string for string in vector.value]

    def _text(self, string: RObject) -> str | None:
        if string.value is None:
            return None
        marked = next((name for flag, name in _MARKED.items() if string.info.gp & flag), None)
        try:
            return string.value.decode(marked or self.code_page)
        except (UnicodeDecodeError, LookupError):
            text = encoding.mended(string.value)
        if encoding.is_garbled(string.value) and len(string.value) > 3 and not marked:
            raise NrbiasError("The text is in an unknown code page. Set `encoding`, for example to 'cp1251'.")
        if text.encode() != string.value:
            self.request.decide(encoding.AS_WESTERN)
        return text

    def names(self, obj: RObject) -> list[str]:
        return [tidy_name(name or "") for name in self.texts(_pairs(obj.attributes).get("names"))]

    def data_frames(self, name: str, obj: RObject, design: Parts) -> Iterator[tuple[str, RObject, Parts]]:
        """The data frames in an object, each with the parts of the survey design that holds it, if one does.

        A fitted model is passed over, since its data frame has only the cases that it used.
        """
        if obj.info.type != RObjectType.VEC:
            return
        classes, names = self.texts(_pairs(obj.attributes).get("class")), self.names(obj)
        members = dict(zip(names, obj.value, strict=False))
        if "data.frame" in classes:
            yield name, obj, design
        elif {"survey.design", "svyrep.design"} & set(classes) and "variables" in members:
            yield from self.data_frames(name, members["variables"], members)
        elif not (classes and "terms" in members):
            for at, member in enumerate(obj.value):
                inner = names[at] if names and names[at] else str(at + 1)
                yield from self.data_frames(f"{name}${inner}" if name else inner, member, design)

    def table(self, frame: RObject) -> RawTable:
        attributes = _pairs(frame.attributes)
        table, vectors = RawTable(self.names(frame)), list(frame.value)
        if not all(name.replace(".", "").isdecimal() for name in self.texts(attributes.get(_ROW_NAMES))):
            table.names.append(_ROW_NAMES)
            vectors.append(attributes[_ROW_NAMES])
        if self.request.names_only:
            return table
        labels = self.texts(attributes.get("variable.labels") or attributes.get("var.labels"))  # from package foreign
        for name, at in self.request.select(table.names).items():
            vector, declared = vectors[at], _pairs(vectors[at].attributes)
            is_matrix = "dim" in declared and declared["dim"].value[0] != len(vector.value)
            if (vector.info.type not in _VECTORS or is_matrix) and "POSIXlt" not in self.texts(declared.get("class")):
                self.request.leave_out(name, "a list, a matrix, complex numbers or bytes")
                continue
            if text := next(filter(None, self.texts(declared.get("label")) or labels[at : at + 1]), None):
                table.labels[name] = text
            if named := self._value_labels(declared.get("labels") or declared.get("value.labels")):
                table.value_labels[name] = named
            table.columns[name] = self._column(name, vector, declared, named)
        return table

    def _values(self, vector: RObject) -> pd.Series:
        """Text, or numbers with a letter for each of haven's tagged missing values, which is a byte inside the NaN."""
        if vector.info.type == RObjectType.STR:
            return pd.Series(self.texts(vector), dtype=object)
        values = floats(vector)
        tags = np.where(np.isnan(values), (values.view(np.uint64) >> np.uint64(32)) & np.uint64(0xFF), 0)
        if not tags.any():
            return pd.Series(values)
        return pd.Series([chr(tag) if tag else value for tag, value in zip(tags, values, strict=True)], dtype=object)

    def _value_labels(self, vector: RObject | None) -> dict[Any, str]:
        if vector is None or vector.info.type not in _VECTORS:
            return {}
        pairs = zip(self._values(vector), self.names(vector), strict=False)
        return {stored.code(code, vector.info.type == RObjectType.STR): text for code, text in pairs if pd.notna(code)}

    def _column(self, name: str, vector: RObject, attributes: Parts, labels: dict[Any, str]) -> Any:
        classes = self.texts(attributes.get("class"))
        if "factor" in classes:
            levels = [level and tidy_name(level) for level in self.texts(attributes["levels"])]
            order = list(dict.fromkeys(filter(None, levels)))
            place = {level: at for at, level in enumerate(order)}
            codes = np.array([-1, *(place.get(level, -1) for level in levels)])
            codes = codes[np.nan_to_num(floats(vector)).astype(int)]
            index, order = pa.array(codes, mask=codes < 0), pa.array(order, pa.string())
            return pa.chunked_array([pa.DictionaryArray.from_arrays(index, order, ordered="ordered" in classes)])
        if "POSIXlt" in classes:
            second, minute, hour, day, month, year = map(floats, vector.value[:6])
            months = (12 * (year - 70) + month).astype("datetime64[M]").astype("datetime64[s]").astype(float)
            seconds = months + (day - 1) * stored.DAY + 3600 * hour + 60 * minute + second
            return stored.dates(name, pd.Series(seconds), [], _SECONDS, self.request)
        if "integer64" in classes:
            whole = np.asarray(vector.value, dtype=float).view(np.int64)
            return pa.chunked_array([pa.array(whole, mask=whole == np.iinfo(np.int64).min).cast(pa.string())])
        if vector.info.type == RObjectType.LGL:
            truth = pa.array(np.ma.getdata(vector.value), mask=np.ma.getmaskarray(vector.value))
            return pa.chunked_array([pc.if_else(truth, "TRUE", "FALSE") if truth.null_count else truth])
        ranges = [(code, code) for code in self._values(attributes["na_values"])] if "na_values" in attributes else []
        if "na_range" in attributes:
            ranges.append(tuple(self._values(attributes["na_range"])))
        if "Date" in classes:
            return stored.dates(name, self._values(vector), ranges, _DAYS, self.request)
        if "POSIXct" in classes:
            instants = stored.dates(name, self._values(vector), ranges, _SECONDS, self.request)
            return self._in_local_time(name, instants, next(iter(self.texts(attributes.get("tzone"))), ""))
        is_text = vector.info.type == RObjectType.STR
        return stored.column(name, self._values(vector), is_text, ranges, labels, self.request)

    def _in_local_time(self, name: str, instants: pd.Series, zone: str) -> pd.Series:
        """Times as R prints them: in their zone, or in the computer's if they have none."""
        if zone in ("UTC", "GMT"):
            return instants
        self.request.decide(OWN_CLOCK if zone else _NO_ZONE, name)
        try:
            return instants.dt.tz_localize("UTC").dt.tz_convert(zone or "tzlocal()").dt.tz_localize(None)
        except KeyError:
            self.request.decide("The time zone of {columns} is not a known one, and was taken as UTC.", name)
            return instants
