"""A table as found in a file, and the search for its header."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.messages import check_option
from ._names import clean
from ._values import is_number

HEADER_ROWS = 100


class NoCellsError(ValueError):
    """A table that holds no cells. Among the sheets of a workbook or the files of a folder, it is skipped."""

    def __init__(self, message: str, source: str = "") -> None:
        super().__init__(message)
        self.source = source


@dataclass(frozen=True)
class Options:
    """What the caller knows about a file before it is read."""

    is_header: Callable[[Sequence[str]], bool]
    text_columns: tuple[str, ...] = ()  # never read as numbers, so that 1.10 stays apart from 1.1
    sheet: Any = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_option("decimal", self.decimal, (".", ","))
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError):
            raise ValueError(f"Unknown encoding {self.encoding!r}. Try 'utf-8', 'cp1252' or 'cp932'.") from None


@dataclass(frozen=True)
class Table:
    """Columns with unique names, each holding numbers or text that is not yet interpreted."""

    frame: pd.DataFrame
    source: str  # as messages name it
    sheet: str | None = None  # set where a workbook has several such tables
    typed: bool = False  # the source has dtypes, so its text is meant as text
    is_workbook: bool = False
    marks: frozenset[str] = frozenset()  # decimal marks in the columns that are numbers already
    usual_mark: str | None = "."  # None where the format leaves the meaning of 1.234 open


def find_header(rows: Sequence[Sequence[Any]], options: Options) -> tuple[int, bool]:
    """Find the header below any title, and tell whether it names the columns that the caller needs."""
    texts = [[clean(cell) for cell in row] for row in rows[:HEADER_ROWS]]
    words = [sum(bool(cell) and not is_number(cell) for cell in row) for row in texts]
    named = [index for index, row in enumerate(texts) if words[index] > 0 and options.is_header(row)]
    widths = [sum(map(bool, row)) for row in texts]
    if named:
        return max(named, key=widths.__getitem__), True
    return max(range(len(texts)), key=words.__getitem__, default=0), False


def named_frame(header: Sequence[Any], columns: Sequence[pd.Series]) -> pd.DataFrame:
    """Name columns. One without name or values is dropped, as is an exact repeat; others get a number."""
    named: dict[str, pd.Series] = {}
    for position, column in enumerate(columns):
        name = clean(header[position]) if position < len(header) else ""
        if (not name and column.isna().all()) or (name in named and _same(named[name], column)):
            continue
        base = name = name or f"column_{position + 1}"
        count = 1
        while name in named:
            count += 1
            name = f"{base} ({count})"
        named[name] = column
    return pd.DataFrame(named, copy=False)


def _same(first: pd.Series, second: pd.Series) -> bool:
    return bool(first.astype(object).equals(second.astype(object)))


def without_filler(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and the repeats of the header that joining files end to end leaves."""
    filler = pd.Series(True, frame.index)
    for name in frame:
        rest = frame[name][filler]
        blank = rest.isna()
        if not pd.api.types.is_numeric_dtype(rest):
            blank |= rest.isin([value for value in rest.dropna().unique() if clean(value) in ("", name)])
        filler &= blank.reindex(frame.index, fill_value=False)
        if not filler.any():
            return frame
    return frame[~filler]


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """Take a frame as it is, with the named levels of its index as further columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    header = ["_".join(filter(None, map(clean, name))) if isinstance(name, tuple) else name for name in frame]
    columns = [column.reset_index(drop=True) for _, column in frame.items()]
    columns += [pd.Series(frame.index.get_level_values(name)) for name in levels]
    return Table(named_frame([*header, *levels], [_hashable(column) for column in columns]), source, typed=True)


def _hashable(column: pd.Series) -> pd.Series:
    try:
        column.unique()
    except (TypeError, NotImplementedError):
        return column.astype(object).map(str, na_action="ignore")
    return column
