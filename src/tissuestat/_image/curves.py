"""What a statistic of pairs of types returns for one image."""

from dataclasses import MISSING, dataclass, fields
from typing import Any, Self

import numpy as np

from .._core import Floats, Ints
from .._geometry import Pattern


@dataclass(frozen=True)
class Counts:
    """What aggregation and filtering need to know of each pair, shaped (pair, 1)."""

    n_source: Ints
    n_target: Ints
    n_cells: Ints
    area: Floats

    @classmethod
    def of(cls, pattern: Pattern, pairs: Ints) -> Self:
        column = (len(pairs), 1)
        return cls(
            n_source=pattern.type_sizes[pairs[:, :1]],
            n_target=pattern.type_sizes[pairs[:, 1:]],
            n_cells=np.full(column, len(pattern)),
            area=np.full(column, pattern.window.area),
        )


@dataclass(frozen=True)
class Curves:
    """The columns of a curve table, shaped (pair, radius). A subclass adds a column with each field."""

    observed: Floats
    expected: Floats
    counts: Counts

    @classmethod
    def undefined(cls, counts: Counts, n_radii: int = 1) -> Self:
        """Make curves that are NaN throughout, to be returned as they are or filled in."""
        shape = (len(counts.n_source), n_radii)
        names = [field.name for field in fields(cls) if field.name != "counts" and field.default is MISSING]
        columns: dict[str, Any] = {name: np.full(shape, np.nan) for name in names}
        return cls(counts=counts, **columns)


@dataclass(frozen=True)
class Ratios(Curves):
    """A test without radii."""

    ratio: Floats  # observed over expected
    pvalue: Floats


@dataclass(frozen=True)
class Resampled:
    """A test without radii, with its null distribution."""

    curves: Ratios
    null_ratio: Floats  # the draws' ratio by pair, at each of `QUANTILES`
