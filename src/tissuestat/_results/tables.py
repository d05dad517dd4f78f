"""Result tables, filled in place as the images finish."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._cells import Coded, Images
from .._core import Floats, Ints, columns_of, listing, warn


def categorical(codes: Ints, names: Sequence[str], repeat: int = 1, tile: int = 1) -> pd.Categorical:
    """Build a column of names from codes, each repeated and the whole tiled."""
    small = np.asarray(codes).astype(np.min_scalar_type(-len(names) - 1))
    return pd.Categorical.from_codes(np.tile(np.repeat(small, repeat), tile), list(names), validate=False)


def pair_columns(types: Sequence[str], pairs: Ints, repeat: int = 1, tile: int = 1) -> dict[str, Any]:
    """Build `source` and `target`. They share their categories, so that they can be compared."""
    used, codes = np.unique(pairs, return_inverse=True)
    names = [types[kind] for kind in used]
    sources, targets = codes.reshape(-1, 2).T
    return {"source": categorical(sources, names, repeat, tile), "target": categorical(targets, names, repeat, tile)}


def index_columns(
    libraries: Sequence[str], types: Sequence[str], pairs: Ints, inner: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Build the columns that name each image and pair and, within those, the steps of an `inner` axis."""
    steps = len(next(iter(inner.values()))) if inner else 1
    columns = {"library": categorical(np.arange(len(libraries)), libraries, len(pairs) * steps)}
    columns |= pair_columns(types, pairs, steps, len(libraries))
    return columns | {name: np.tile(axis, len(libraries) * len(pairs)) for name, axis in (inner or {}).items()}


def frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """Make a table of columns of any shape, without copying them."""
    flat = {name: column.ravel() if isinstance(column, np.ndarray) else column for name, column in columns.items()}
    return pd.DataFrame(flat, copy=False)


def with_regions(table: pd.DataFrame, images: Images) -> pd.DataFrame:
    """Turn a `library` column of `images.names` into `library` and `region`, if there are regions."""
    if images.regions is None or "library" not in table:
        return table
    named = table["library"].cat
    zones = Coded(named.codes.to_numpy(), list(named.categories)).recoded(images.names)
    split = table.copy(deep=False)
    split["library"] = categorical(images.libraries.codes[zones], images.libraries.names)
    regions = categorical(images.regions.codes[zones], images.regions.names)
    split.insert(list(table).index("library") + 1, "region", regions)
    return split


def curve_table(images: Images, pairs: Ints, radii: Floats | None, curves: Any, **further: Floats) -> pd.DataFrame:
    """Assemble the curve table from a record of `Curves` by image, pair and radius, and `further` columns."""
    shape = curves.observed.shape

    def in_full(name: str, values: Floats) -> dict[str, Floats]:
        return {name: values if values.shape == shape else np.broadcast_to(values, shape).copy()}

    parts = [
        partial(index_columns, images.names, images.types, pairs, None if radii is None else {"r": radii}),
        lambda: {"observed": curves.observed, "expected": curves.expected, "excess": curves.observed - curves.expected},
        *(partial(in_full, *column) for column in (columns_of(curves) | further).items()),
    ]
    # For small images, filling the columns is a good part of the call.
    threads = replace(images.workers, client=None, show_progress_bar=False)
    filled = threads.map(lambda part, _: part(), parts, "table")
    return frame({name: column for columns in filled for name, column in columns.items()})


def warn_of_gaps(images: Images, pairs: Ints | None, values: Floats, cause: str = "too few cells") -> None:
    """Sum up, in one warning, the rows whose (image, pair, ...) `values` are all NaN."""
    curves = values.reshape(*values.shape[:2], -1)
    gaps = np.isnan(curves[..., -1])
    gaps[gaps] = np.isnan(curves[gaps]).all(axis=1)
    if not gaps.any():
        return
    image, row = np.argwhere(gaps)[0]
    example = f"image {images.names[image]!r}"
    if pairs is not None:
        kinds = dict.fromkeys(np.ravel(pairs[row]))
        example = " → ".join(repr(images.types[kind]) for kind in kinds) + f" in {example}"
    flat = [
        name
        for name, window, image_gaps in zip(images.names, images.windows, gaps, strict=True)
        if not window.area and image_gaps.all()
    ]
    if flat:
        cause += f", or an image with no {'volume' if images.dimension == 3 else 'area'} ({listing(flat)})"
    warn(f"{gaps.sum():,} of {gaps.size:,} results are NaN because of {cause}; the first is {example}.")
