"""Decide which columns are markers' intensities, which are their calls, and which are neither."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd

from ._names import key
from ._spellings import (
    FLAG,
    FLAG_WORDS,
    PLAIN,
    Software,
    describing_word,
    is_bare_marker,
    is_identifier,
    may_be_cell_id,
    place_of,
)
from ._values import as_flags, spell

_LEAST_GENES = 50


@dataclass(frozen=True)
class Verdict:
    """What a column is, why, and its values as they are to be stored."""

    role: Literal["marker", "flag", "other"]
    reason: str
    values: pd.Series


def holds_gene_counts(columns: dict[str, pd.Series]) -> bool:
    """Tell whether a table is a panel of counts, in which a rare gene may show only 0 and 1, or only 0."""
    integers = (column.to_numpy() for column in columns.values() if column.dtype.kind in "iu")
    counts = (values for values in integers if values.min() == 0 and values.max() > 1)
    return len(columns) > _LEAST_GENES and len(list(islice(counts, _LEAST_GENES))) == _LEAST_GENES


class Sorter:
    """Sorts the columns that one kind of software wrote."""

    def __init__(self, software: Software, names: Iterable[str], image: pd.Series, is_panel: bool) -> None:
        self._software, self._is_panel = software, is_panel
        # A table whose markers were renamed has none of the software's pattern, and is read like a plain one.
        self._by_pattern = software.intensity is not None and any(map(self._is_named_intensity, names))
        codes = image.cat.codes.to_numpy()
        _, first, image_of_row = np.unique(codes, return_index=True, return_inverse=True)
        self._first_of_image, self._n_images = first[image_of_row], len(first)

    def verdict(self, name: str, column: pd.Series) -> Verdict:
        """Judge one column."""
        if (flags := self._flags(name, column)) is not None:
            return Verdict("flag", "it holds only calls of positive and negative", flags)
        if not pd.api.types.is_numeric_dtype(column):
            return Verdict("other", "text", column)
        if self._by_pattern and self._is_named_intensity(name):
            return Verdict("marker", f"{self._software.name}'s name for an intensity", column)
        if (objection := self._objection(name, column.to_numpy())) is not None:
            return Verdict("other", objection, column)
        return Verdict("marker", "numbers under a name that describes nothing else", column)

    def _objection(self, name: str, values: np.ndarray) -> str | None:
        """Say why a column of numbers is no marker."""
        holds_codes = values.dtype.kind != "f" or not (values[:1000] % 1 > 0).any()
        if is_identifier(name) or (holds_codes and (place_of(name) or may_be_cell_id(name))):
            return "an id, by its name"
        if word := describing_word(name, holds_codes):
            return f"a description, by the word {word!r}"
        if self._by_pattern and not is_bare_marker(name):
            return f"not {self._software.name}'s name for an intensity"
        if np.isnan(values[0]) and np.isnan(values).all():
            return "empty"
        if self._is_panel and not values.any():
            return None
        if self._is_named_intensity(name) or self._varies_within_images(values):
            return None
        # In a known export, a channel may be dark throughout, and an image may have one cell.
        differs_between_images = 2 * self._n_images <= len(values) and (values != values[0]).any()
        return "the same throughout each image" if self._software is PLAIN or differs_between_images else None

    def _is_named_intensity(self, name: str) -> bool:
        return re.search(self._software.intensity or r"\b(intensity|mean)\b", key(name)) is not None

    def _varies_within_images(self, values: np.ndarray) -> bool:
        # The first rows nearly always settle it.
        return any(
            not np.array_equal(values[rows], values[self._first_of_image[rows]], equal_nan=True)
            for rows in (slice(1000), slice(None))
        )

    def _flags(self, name: str, column: pd.Series) -> pd.Series | None:
        """Read a marker's calls as booleans; None if the column is something else."""
        if pd.api.types.is_bool_dtype(column):
            return column
        declared = name.endswith("+") or FLAG.search(key(name)) is not None
        if is_identifier(name) or (not declared and (describing_word(name) or self._is_named_intensity(name))):
            return None
        if pd.api.types.is_numeric_dtype(column):
            if self._is_panel and not declared and not self._by_pattern:
                return None
            values = column.to_numpy()
            if not all(((rows == 0) | (rows == 1) | np.isnan(rows)).all() for rows in (values[:1000], values)):
                return None
            # A channel that is dark throughout is not a flag.
            is_flag = declared or self._software is PLAIN or ((values == 0).any() and (values == 1).any())
            return as_flags(column, FLAG_WORDS) if is_flag else None
        meanings = dict(FLAG_WORDS)
        if declared and len(column.cat.categories) <= 3:
            # inForm calls each marker in its own column: "CD8+" against "CD8-" or "Other".
            for word in (spell(value).casefold() for value in column.cat.categories):
                if word == "other" or (word[-1] in "+-" and key(word) and key(word) in key(name)):
                    meanings[word] = word.endswith("+")
        return as_flags(column, meanings)
