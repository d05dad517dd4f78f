"""Read CSV, TSV and text files."""

from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._decode import TextFile, survey
from ._layout import Layout, check_rows, find_layout
from ._names import clean, matches
from ._spellings import is_identifier
from ._table import Options, Table, named_frame, without_filler
from ._values import MISSING, is_gap, is_number, proven_marks

_CHUNK_VALUES = 2_000_000


def read_delimited(path: Path, source: str, options: Options) -> Table:
    """Read plain numbers with pandas' fast parser, and leave all else as text for the interpreter."""
    file = survey(path, source, options.encoding)
    layout = find_layout(file, source, options)
    names = [clean(name) for name in layout.header]
    if not layout.recognised:
        # The caller only needs the names, for its error.
        return Table(pd.DataFrame(columns=list(dict.fromkeys(filter(None, names)))), source)
    width = check_rows(file, source, layout)
    wanted = {name for given in options.text_columns for name in matches(given, names)}
    samples = {
        position: [row[position].strip() for row in layout.sample if position < len(row)]
        for position, name in enumerate(names)
        if name not in wanted and not is_identifier(name)
    }
    numeric = {
        position: texts for position, texts in samples.items() if all(is_number(text) or is_gap(text) for text in texts)
    }
    marks = set().union(*(proven_marks(text for text in texts[:200] if "%" not in text) for texts in numeric.values()))
    usual_mark = None if layout.delimiter == ";" else "."
    mark = options.decimal or ("," if "," in marks or (not marks and usual_mark is None) else ".")
    if options.decimal is None and mark == ",":
        # Where 1,234 is still open to doubt, the interpreter has to see the text.
        numeric = numeric if marks == {","} else {}
    parser = _Parser(file, source, replace(layout, sample=[]), width, mark)
    columns = parser.read(list(range(len(names))), set(numeric))
    frame = without_filler(named_frame(names, columns))
    return Table(frame, source, marks=frozenset(marks), usual_mark=usual_mark)


class _Parser:
    def __init__(self, file: TextFile, source: str, layout: Layout, width: int, mark: str) -> None:
        self._file, self._source, self._layout, self._width, self._mark = file, source, layout, width, mark

    def read(self, positions: list[int], numeric: set[int]) -> list[pd.Series]:
        """Read columns; those that turn out not to be plain numbers are read again as text."""
        chunks = self._chunks(positions, numeric)
        again = [position for position in numeric if not self._is_plain([chunk[position] for chunk in chunks])]
        texts = self._chunks(sorted(again), set()) if again else []
        return [
            pd.concat([chunk[position] for chunk in (texts if position in again else chunks)], ignore_index=True)
            for position in positions
        ]

    def _is_plain(self, pieces: list[pd.Series]) -> bool:
        if any(piece.dtype.kind not in "if" for piece in pieces):
            return False
        if any((piece != np.floor(piece))[piece.notna()].any() for piece in pieces):
            return True
        # Whole numbers may be codes, which would lose their leading zeros or their last digits.
        return not self._file.has_leading_zeros and not any((piece.abs() >= 1e15).any() for piece in pieces)

    def _chunks(self, positions: list[int], numeric: set[int]) -> list[pd.DataFrame]:
        arguments: dict[str, Any] = {
            "sep": self._layout.delimiter,
            "names": range(self._width),
            "dtype": {position: object for position in range(self._width) if position not in numeric},
            "na_values": {position: list(MISSING) if position in numeric else [""] for position in positions},
            "chunksize": _CHUNK_VALUES // self._width + 1,
        }
        with self._file.open() as stream:
            for _ in islice(stream, self._layout.skip):
                pass
            try:
                with pd.read_csv(
                    stream,
                    header=None,
                    index_col=False,
                    decimal=self._mark,
                    keep_default_na=False,
                    skipinitialspace=True,
                    low_memory=False,
                    **arguments,
                ) as reader:
                    chunks = [chunk[positions] for chunk in reader]
            except pd.errors.ParserError as error:
                raise ValueError(f"{self._source} cannot be split into rows and columns: {error}") from error
        return chunks or [pd.DataFrame(columns=positions, dtype=float)]
