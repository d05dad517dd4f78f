"""Any curve table, with the subjects behind its images: the input of every cohort tool."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._cohort.sample import Sample
from .._core.arrays import Flags, Floats, Ints
from .._core.messages import check_count, listing, unknown, warn
from .._core.tasks import Spread, Streams
from .._core.workers import Workers
from .._geometry.pattern import ANY
from .._results.results import Result, cells_behind, fetch
from .._results.tables import frame, pair_columns
from .names import encode, locate_pairs, merge_names
from .sources import Data
from .subjects import Subjects, obs_of


class _Default(int):
    """A number that the caller did not choose."""


#: Applies where the table has counts. Passed by the caller, the same number demands them.
MIN_CELLS: int = _Default(10)
_NEEDS_COUNTS = ("diggle", "baddeley", "landau", "combo")


@dataclass(frozen=True)
class Cohort:
    """Curves by pair, image and radius. Those of an image with too few cells are NaN."""

    subjects: Subjects
    types: list[str]
    pairs: Ints
    radii: Floats | None  # None: the table has no `r`, and each curve is one point
    values: Floats
    n_cells: Floats  # pairs × images: the cells of the types involved
    area: Floats
    params: dict[str, Any]

    def name(self, row: int) -> str:
        """Name a pair in a message."""
        return " → ".join(self.types[kind] for kind in self.pairs[row])

    def sample(self, row: int, complete: Flags | None = None) -> Sample:
        """Gather one pair's images, of all subjects or of the `complete` ones."""
        subject_of = self.subjects.of_image
        usable = (subject_of >= 0) & np.isfinite(self.values[row]).any(axis=1)
        images = np.flatnonzero(usable if complete is None else usable & complete[subject_of])
        images = images[np.argsort(subject_of[images], kind="stable")]
        return Sample(self.values[row, images], subject_of[images], self.n_cells[row, images], self.area[row, images])

    def by_subject(self, method: str, workers: Workers) -> tuple[Floats, Ints]:
        """Return the mean by pair, subject and radius, and the number of images behind it."""
        shape = (len(self.pairs), len(self.subjects.names), self.values.shape[2])
        values, counts = np.full(shape, np.nan), np.zeros(shape, int)

        def fill(row: int, spread: Spread) -> None:
            sample = self.sample(row)
            values[row, sample.subjects] = sample.means(method)
            counts[row, sample.subjects] = sample.totals(np.ones((1, len(sample.values))))[0]

        workers.map(fill, range(len(self.pairs)), "aggregate")
        return values, counts

    def test_pairs(
        self,
        test: Callable[[Sample, Streams, Spread], Any],
        complete: Flags,
        streams: Streams,
        workers: Workers,
        title: str,
    ) -> tuple[list[Any], dict[str, Ints]]:
        """Run a test on each pair. Also count the subjects and images that it was given."""

        def task(row: int, spread: Spread) -> tuple[Any, int, int]:
            sample, own = self.sample(row, complete), streams.under(*(self.types[kind] for kind in self.pairs[row]))
            return test(sample, own, spread), len(sample.starts), len(sample.values)

        results, n_subjects, n_images = zip(*workers.map(task, range(len(self.pairs)), title), strict=True)
        return list(results), {"n_subjects": np.array(n_subjects), "n_libraries": np.array(n_images)}

    def table(
        self, columns: dict[str, Any], inner: dict[str, Any] | None = None, by_radius: bool = False
    ) -> pd.DataFrame:
        """Make a table with a row for each pair, each value of one `inner` column, and, if asked, each radius."""
        n_inner = len(next(iter(inner.values()))) if inner else 1
        n_radii = self.values.shape[2] if by_radius else 1
        index = pair_columns(self.types, self.pairs, n_inner * n_radii)
        for name, levels in (inner or {}).items():
            index[name] = pd.Categorical.from_codes(
                np.tile(np.repeat(np.arange(n_inner), n_radii), len(self.pairs)), levels
            )
        if by_radius and self.radii is not None:
            index["r"] = np.tile(self.radii, len(self.pairs) * n_inner)
        return frame(index | columns)

    def warn_of_failures(self, reasons: Sequence[str], more: str = "") -> None:
        """Sum up, in one warning, why pairs have no p-value. The reason of a pair that has one is empty."""
        parts = [
            f"{listing(self.name(row) for row, own in enumerate(reasons) if own == reason)}: {reason}."
            for reason in dict.fromkeys(filter(None, reasons))
        ]
        if parts:
            parts.insert(0, f"{sum(map(bool, reasons)):,} of {len(reasons):,} pairs have no p-value.")
        if parts or more:
            warn(" ".join([*parts, more]).strip())


def read_cohort(
    adata: Data,
    key: str | Result | pd.DataFrame,
    subject_key: str | None,
    library_key: str | None,
    value: str,
    min_cells: int,
    pairs: Any,
    table_key: str | None,
    aggregation: str = "mean",
) -> Cohort:
    """Check a curve table and lay it out densely."""
    check_count("min_cells", min_cells, 0)
    source = obs_of(adata, table_key)
    table, recorded = _curve_table(adata, key, table_key)
    counted = "n_source" in table and "n_target" in table
    if not counted and isinstance(min_cells, _Default):
        min_cells = 0
    needs = dict.fromkeys(["n_source", "n_target"] * (min_cells > 0), "pass `min_cells=0`")
    needs |= dict.fromkeys(["n_source", "n_target"] * (aggregation in _NEEDS_COUNTS), "use the plain 'mean'")
    for column, remedy in (needs | dict.fromkeys(["area"] * (aggregation == "landau"), "use another mean")).items():
        if column not in table:
            raise ValueError(f"The curve table has no column {column!r}, which this call needs. Add it, or {remedy}.")

    libraries, sources, targets = (_coded(table, column) for column in ("library", "source", "target"))
    types, names = merge_names([sources.names, targets.names]), libraries.present()
    found, pair_of = _distinct(sources.recoded(types).astype(np.int64) * len(types) + targets.recoded(types))
    radii, radius_of = _distinct(_numbers(table, "r")) if "r" in table else (None, np.zeros(len(table), int))
    shape = (len(found), len(names), 1 if radii is None else len(radii))
    if np.prod(shape) > max(50 * len(table), 10**7) or (radii is not None and np.isnan(radii).any()):
        raise ValueError(
            "The curves must share one grid of radii, with no `r` missing. Compute them with the same `radii`."
        )
    cell = pair_of * shape[1] + libraries.recoded(names)
    place, seen = cell * shape[2] + radius_of, np.zeros(np.prod(shape), bool)
    seen[place] = True
    if np.count_nonzero(seen) < len(table):
        example = table.iloc[pd.Series(place).duplicated().argmax()].filter(["library", "source", "target", "r"])
        raise ValueError(
            f"The curve table has several rows for {listing(example)}. Keep one for each image, pair and radius."
        )
    values = np.full(shape, np.nan)
    values.ravel()[place] = _values(table, value)
    n_source, n_target, area = counts = np.ones((3, *shape[:2]))
    for own, column in zip(counts, ("n_source", "n_target", "area"), strict=True):
        if column in needs or (column == "area" and aggregation == "landau"):
            own.ravel()[cell] = _numbers(table, column)
    values[~(np.minimum(n_source, n_target) >= min_cells)] = np.nan

    every = np.column_stack(np.divmod(found, len(types)))
    nested = (every[:, 0] == every[:, 1]) | (np.array(types, object)[every[:, 1]] == ANY)
    n_cells = n_target + n_source * ~nested[:, None]
    rows: Any = slice(None) if pairs is None else locate_pairs(pairs, [(types[a], types[b]) for a, b in every])
    library_key = recorded.get("library_key") if library_key is None else library_key
    params = {
        "key": key if isinstance(key, str) else None,
        "curves": recorded.get("tool"),
        "cluster_key": recorded.get("cluster_key"),
        "library_key": library_key,
        "subject_key": subject_key,
        "value": value,
        "min_cells": int(min_cells),
        "pairs": [[types[kind] for kind in pair] for pair in every[rows]],
        "n_cells": cells_behind(source),
    }
    subjects = Subjects(source, names, library_key, subject_key)
    return Cohort(subjects, types, every[rows], radii, values[rows], n_cells[rows], area[rows], params)


def _curve_table(adata: Data, key: Any, table_key: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    table, params = key, {}
    if not isinstance(key, pd.DataFrame):
        result = fetch(adata, key, table_key)
        params = result["params"]
        table = result["by_radius" if params["tool"] == "envelope_test" else "table"]
    missing = [column for column in ("library", "source", "target") if column not in table]
    if missing or not len(table):
        problem = f"lacks the column(s) {listing(missing)}" if missing else "has no rows"
        raise ValueError(f"`key` must be a curve table, such as `ts.tl.kamp` makes, but this one {problem}.")
    return table, params


def _coded(table: pd.DataFrame, column: str) -> Any:
    coded = encode(table[column])
    if (coded.codes < 0).any():
        raise ValueError(f"{(coded.codes < 0).sum():,} row(s) of the curve table have no {column!r}. Drop them.")
    return coded


def _distinct(column: Any) -> tuple[Any, Ints]:
    codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
    return np.asarray(values), codes


def _numbers(table: pd.DataFrame, column: str) -> Floats:
    numeric = [name for name in table if pd.api.types.is_numeric_dtype(table[name])]
    if column not in numeric:
        raise unknown("numeric column", column, numeric, "`value` must name one of the curve table.")
    values = table[column].to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"The column {column!r} of the curve table holds infinite values. Set them to NaN.")
    return values


def _values(table: pd.DataFrame, value: str) -> Floats:
    if value == "ratio" and "ratio" not in table and "observed" in table and "expected" in table:
        observed, expected = _numbers(table, "observed"), _numbers(table, "expected")
        return _snapped(np.divide(observed, expected, out=np.full(len(table), np.nan), where=expected > 0), 1, 1)
    values = _numbers(table, value)
    return _snapped(values, 0, _numbers(table, "expected")) if value == "excess" and "expected" in table else values


def _snapped(values: Floats, null: float, scale: Floats | float) -> Floats:
    """Keep what rounding leaves of a value that is `null` on paper from passing for a signal."""
    return np.where(np.abs(values - null) <= 1e-12 * np.abs(scale), null, values)
