"""Decide which columns hold the coordinates, the image and the label."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.messages import UnknownNameError, listing
from ._names import find_column, key, matches
from ._spellings import IMAGE, LABEL, SOFTWARE, Software
from ._table import NoCellsError, Table
from ._values import MISSING, spell


@dataclass(frozen=True)
class Choices:
    """The columns that the user named."""

    x: Any = None
    y: Any = None
    library: Any = None
    label: Any = None

    def __post_init__(self) -> None:
        if (self.x is None) != (self.y is None):
            raise ValueError("Give both `x` and `y`, or neither.")

    def is_header(self, row: Sequence[str]) -> bool:
        """Tell whether a row names coordinates."""
        if self.x is not None and all(matches(name, row) for name in (*_several(self.x), *_several(self.y))):
            return True
        spellings = _by_spelling(row)
        return any(_coordinates(software, spellings) for software in SOFTWARE)


@dataclass(frozen=True)
class Roles:
    """The columns as found. A coordinate is the mean of its columns."""

    software: Software
    x: tuple[str, ...]
    y: tuple[str, ...]
    library: str | None
    label: str | None


def find_roles(table: Table, choices: Choices) -> Roles:
    """Take the user's choices, and recognise the rest."""
    names, source = list(table.frame.columns), table.source
    spellings = _by_spelling(names)
    if choices.x is None:
        software = _recognise(names, None)
        found = _coordinates(software, spellings)
        if found is None:
            raise NoCellsError(
                f"Found no cell coordinates in {source}. Its columns are {listing(names, 60)}. "
                "Name the coordinates with `x=` and `y=`, or export the table again with its centroids.",
                source,
            )
        x, y = (tuple(_only(table, spellings[part], "x=` and `y") for part in axis) for axis in found)
    else:
        try:
            x = tuple(find_column(name, names, "x", source) for name in _several(choices.x))
            y = tuple(find_column(name, names, "y", source) for name in _several(choices.y))
        except KeyError as error:
            raise _UnknownCoordinateError(str(error), source) from None
        if set(x) & set(y) or not x or not y:
            raise ValueError(f"`x` and `y` must name different columns, not {choices.x!r} and {choices.y!r}.")
        software = _recognise(names, x)
    library = _role(table, choices.library, "library", IMAGE + software.image)
    return Roles(software, x, y, library, _role(table, choices.label, "label", LABEL + software.label))


class _UnknownCoordinateError(NoCellsError, UnknownNameError):
    """A table without the columns given as `x` and `y`."""


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _squeeze(name: str) -> str:
    return key(name).replace(" ", "")


def _by_spelling(names: Iterable[str]) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(_squeeze(name), []).append(name)
    return spellings


def _coordinates(software: Software, spellings: dict[str, list[str]]) -> list[list[str]] | None:
    for pair in software.coordinates:
        axes = [axis.replace(" ", "").split("+") for axis in pair]
        if all(part in spellings for axis in axes for part in axis):
            return axes
    return None


def _recognise(names: list[str], x: tuple[str, ...] | None) -> Software:
    spellings, chosen = _by_spelling(names), "+".join(map(_squeeze, x or ()))

    def fit(software: Software) -> tuple[bool, bool, bool]:
        signed = software.signature is not None and any(re.search(software.signature, key(name)) for name in names)
        has_chosen = any(pair[0].replace(" ", "") == chosen for pair in software.coordinates)
        return has_chosen, _coordinates(software, spellings) is not None, signed

    return max(SOFTWARE, key=fit)


def _only(table: Table, names: list[str], argument: str) -> str:
    """Refuse to choose between columns that are spelled alike and differ."""
    frame, first = table.frame, names[0]
    rivals = [name for name in (*names[1:], f"{first} (2)") if name in frame and _differ(frame[name], frame[first])]
    if rivals:
        raise ValueError(
            f"{table.source} has the columns {listing([first, *rivals])}, which are named alike but differ. "
            f"Choose with `{argument}=`."
        )
    return first


def _differ(first: pd.Series, second: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(first) or pd.api.types.is_numeric_dtype(second):
        first, second = (pd.to_numeric(column, errors="coerce").astype(float) for column in (first, second))
    return not first.equals(second)


def _role(table: Table, given: Any, argument: str, candidates: Iterable[str]) -> str | None:
    if given is not None:
        return find_column(given, table.frame.columns, argument, table.source)
    spellings = _by_spelling(table.frame.columns)
    for candidate in candidates:
        names = [name for name in spellings.get(candidate.replace(" ", ""), []) if _has_values(table.frame[name])]
        if names and not _numbers_cells(table.frame[names[0]], candidate):
            return _only(table, names, argument)
    return None


def _has_values(column: pd.Series) -> bool:
    return any(spell(value) not in MISSING for value in column.dropna().unique())


def _numbers_cells(column: pd.Series, spelling: str) -> bool:
    """Tell whether a column that could be a type or an image is the segmentation's number for each cell."""
    if spelling not in ("label", "roi", "roi id"):
        return False
    values = column.dropna().unique()
    return len(values) == len(column) > 2 or (spelling == "label" and all(spell(v).isdigit() for v in values))
