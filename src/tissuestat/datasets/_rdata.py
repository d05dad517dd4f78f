"""Reading a data frame that R saved."""

import bz2
import gzip
import sys
from typing import Any

import numpy as np
import pandas as pd


class RData:
    """The part of R's serialisation that a saved data frame uses.

    A general parser builds a node for each string: a minute and a gigabyte for the lung cohort.
    """

    # R's codes for the kinds of item.
    _SYMBOL = 1
    _PAIRS = 2
    _INTEGERS = 13
    _DOUBLES = 14
    _STRINGS = 16
    _LIST = 19
    _NULL = 254
    _REFERENCE = 255

    _INTEGER_NA = -(2**31)

    def __init__(self, packed: bytes) -> None:
        unpack = bz2.decompress if packed.startswith(b"BZ") else gzip.decompress
        self._data = unpack(packed)
        self._at = len(b"RDX2\nX\n")
        self._symbols: list[str] = []

    def frame(self) -> pd.DataFrame:
        """Read the file's one object."""
        version, _, _ = self._array(">i4", 3)
        if version == 3:
            self._array("u1", self._integer())  # the name of the writer's encoding
        (frame,) = self._item().values()
        return frame

    def _array(self, dtype: str, count: int) -> np.ndarray:
        array = np.frombuffer(self._data, dtype, count, self._at)
        self._at += array.nbytes
        return array.astype(array.dtype.newbyteorder("="))

    def _integer(self) -> int:
        return int(self._array(">i4", 1)[0])

    def _strings(self, count: int) -> list[str | None]:
        data, at = self._data, self._at
        strings = []
        for _ in range(count):
            # Four bytes of flags, four of length (-1 for NA), and the text.
            size = int.from_bytes(data[at + 4 : at + 8], signed=True)
            end = at + 8 + max(size, 0)
            strings.append(sys.intern(data[at + 8 : end].decode()) if size >= 0 else None)
            at = end
        self._at = at
        return strings

    def _item(self) -> Any:
        flags = self._integer()
        kind, has_attributes = flags & 0xFF, flags & 0x200
        if kind == self._NULL:
            return {}
        if kind == self._REFERENCE:
            return self._symbols[(flags >> 8) - 1]
        if kind == self._SYMBOL:
            self._symbols.append(str(self._strings(1)[0]))
            return self._symbols[-1]
        if kind == self._PAIRS:
            name = self._item()
            return {name: self._item(), **self._item()}
        values = self._vector(kind, self._integer())
        attributes = self._item() if has_attributes else {}
        if "levels" in attributes:
            return pd.Categorical.from_codes(np.maximum(values, 0) - 1, attributes["levels"])
        if kind == self._INTEGERS and (values == self._INTEGER_NA).any():
            return np.where(values == self._INTEGER_NA, np.nan, values)
        if "data.frame" in attributes.get("class", ()):
            return pd.DataFrame(dict(zip(attributes["names"], values, strict=True)))
        return values

    def _vector(self, kind: int, count: int) -> Any:
        if kind == self._STRINGS:
            return self._strings(count)
        if kind == self._LIST:
            return [self._item() for _ in range(count)]
        return self._array({self._INTEGERS: ">i4", self._DOUBLES: ">f8"}[kind], count)
