"""R's saved objects, parsed by the library rdata, with workarounds where it misreads them, fails or is slow."""

import re
import struct
import sys
from typing import Any

import numpy as np
from rdata.parser import RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from nrbias.errors import NrbiasError
from nrbias.io.formats.source import check_size

# Kinds of object in fitted models that rdata lacks, each with a kind that is laid out alike and means no more to us:
# the unbound value and the base namespace as the global environment, and a package as a namespace.
_STAND_INS = {252: 253, 250: 253, 248: 249}
_CODE_CELLS = (2, 6, 21, 239, 240, 243, 244)  # parts of byte code, which have no flags of their own
_STRING_HEAD = struct.Struct(">ii")  # its flags and its length
_DEPTH = 20_000  # rdata recurses once for each object of a workspace


def parse(saved: bytes) -> RData:
    """The objects in an unpacked .rds or .rda file."""
    depth = sys.getrecursionlimit()
    sys.setrecursionlimit(max(depth, _DEPTH))
    try:
        if binary := re.match(rb"(RDX[23]\n)?X\n", saved):
            return _Parser(saved, binary.end()).parse_all()
        return parse_data(saved, altrep_constructor_dict=_COMPACT_FORMS)
    except (NotImplementedError, LookupError, RecursionError, ValueError, AssertionError, struct.error) as error:
        raise NrbiasError(
            f"The file is cut short, or holds a kind of R object that cannot be read ({str(error)[:60]}). Save the "
            'data frame alone, with saveRDS(data, "data.rds", version = 2).'
        ) from None
    finally:
        sys.setrecursionlimit(depth)


def floats(vector: RObject) -> np.ndarray:
    """A logical, integer or double vector, with NaN for NA."""
    return np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags >> 12, reference=0)


def _sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """Expand a sequence such as 24:1, which R saves as its length, start and step."""
    length, start, step = state.value
    check_size(8 * length)
    return _info(RObjectType.REAL), start + step * np.arange(length)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """Expand the result of as.character, for which R saves the numbers and prints them with 15 digits."""
    numbers = floats(state.value[0]).tolist()
    return _info(RObjectType.STR), [None if x != x else format(x, ".0f" if x % 1 == 0 else ".15g") for x in numbers]


def _wrapped(state: RObject) -> tuple[RObjectInfo, Any]:
    return _info(state.value[0].info.type), state.value[0].value


_COMPACT_FORMS = {  # R's ALTREP classes
    **dict.fromkeys((b"compact_intseq", b"compact_realseq"), _sequence),
    **{b"wrap_" + kind: _wrapped for kind in b"logical integer real complex string raw list".split()},
    b"deferred_string": _numbers_as_text,
}


class _Parser(ParserXDR):
    def __init__(self, saved: bytes, start: int) -> None:
        super().__init__(memoryview(saved), expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS)
        self.saved = saved
        self.file.seek(start)

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        if info_int not in _CODE_CELLS:
            bytecode_rep_list = info_int = None  # what is among byte code's constants is saved as anywhere else
            at = self.file.tell() + 3  # the last byte of an object's flags is its kind
            if (kind := self.saved[at]) in _STAND_INS:
                self.file.getbuffer()[at] = _STAND_INS[kind]
            elif kind in (RObjectType.STR.value, RObjectType.RAW.value):
                flags, length = self.parse_int(), self.parse_int()
                value = self._strings(length) if kind == RObjectType.STR.value else self.file.read(length)
                attributes = self.parse_R_object(reference_list) if flags & 1 << 9 else None
                return RObject(_info(RObjectType(kind)), value, attributes)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def _strings(self, count: int) -> list[RObject]:
        """A character vector. Equal strings share one object, which saves most of the time and memory."""
        saved, at, strings = self.saved, self.file.tell(), []
        seen: dict[bytes, RObject] = {}
        for _ in range(count):
            flags, length = _STRING_HEAD.unpack_from(saved, at)
            cell = saved[at : at + 8 + max(length, 0)]
            if cell not in seen:
                seen[cell] = RObject(_info(RObjectType.CHAR, flags), None if length < 0 else cell[8:], None)
            strings.append(seen[cell])
            at += len(cell)
        if strings and len(cell) < 8 + length:
            raise ValueError("it ends inside a text")
        self.file.seek(at)
        return strings
