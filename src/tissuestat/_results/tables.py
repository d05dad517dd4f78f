"""Result tables, filled in place as the images finish."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Ints
from .._core.messages import listing, warn
from .._core.tasks import Spread, Streams
from .._geometry.pattern import Pattern
from .._inputs.images import Image, Images, check_size

#: Computes the columns of one image from its pattern and the pairs. A column that it leaves out is NaN.
Statistic: TypeAlias = Callable[[Pattern, Ints, Streams, Spread], Mapping[str, Any]]
COUNTS = ("n_source", "n_target", "n_cells")


def categorical(codes: Ints, names: Sequence[str], repeat: int = 1, tile: int = 1) -> pd.Categorical:
    """Build a column of names from codes, each repeated and the whole tiled."""
    small = np.asarray(codes).astype(np.min_scalar_type(-len(names) - 1))
    return pd.Categorical.from_codes(np.tile(np.repeat(small, repeat), tile), list(names), validate=False)


def pair_columns(types: Sequence[str], pairs: Ints, repeat: int = 1, tile: int = 1) -> dict[str, Any]:
    """Build `source` and `target`. They share their categories, so that they can be compared."""
    used, codes = np.unique(pairs, return_inverse=True)
    names, codes = [types[kind] for kind in used], codes.reshape(-1, 2)
    return {side: categorical(codes[:, k], names, repeat, tile) for k, side in enumerate(("source", "target"))}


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


def stacked(results: Sequence[Mapping[str, Any]], names: Sequence[str], shape: tuple[int, ...] = ()) -> dict[str, Any]:
    """Stack entries of several results. One that a result lacks is NaN."""
    return {name: np.array([np.broadcast_to(own.get(name, np.nan), shape) for own in results], float) for name in names}


def compute(
    images: Images,
    pairs: Ints,
    statistic: Statistic,
    shapes: Mapping[str, tuple[int, ...]],
    title: str,
    streams: Streams | None = None,
) -> dict[str, Any]:
    """Run a statistic on every image. Each array that `shapes` names gets a leading axis of images."""
    return gather(images, partial(_on_pattern, statistic, pairs, streams or Streams(0)), shapes, title)


def gather(
    images: Images,
    task: Callable[[Image, Spread], Mapping[str, Any]],
    shapes: Mapping[str, tuple[int, ...]],
    title: str,
) -> dict[str, Any]:
    """Stack what a task returns for each image."""
    arrays = {
        name: np.empty((len(images.names), *shape), int if name in COUNTS else float) for name, shape in shapes.items()
    }

    def collect(index: int, result: Mapping[str, Any]) -> None:
        for name, array in arrays.items():
            array[index] = result.get(name, np.nan)

    images.run(task, collect, title)
    return arrays


def count_columns(pattern: Pattern, pairs: Ints) -> dict[str, Any]:
    """Count what aggregation and filtering need, as (pair, 1) columns and scalars."""
    n_source, n_target = pattern.type_sizes[pairs.T][:, :, None]
    return {"n_source": n_source, "n_target": n_target, "n_cells": len(pattern), "area": pattern.window.area}


def _on_pattern(statistic: Statistic, pairs: Ints, streams: Streams, image: Image, spread: Spread) -> dict[str, Any]:
    return count_columns(image.pattern, pairs) | dict(
        statistic(image.pattern, pairs, streams.under(image.name), spread)
    )


def curve_shapes(
    images: Images, pairs: Ints, radii: Floats | None, own: Sequence[str] = ()
) -> dict[str, tuple[int, ...]]:
    """List the computed columns of a curve table, with the tool's `own`."""
    shape = (len(pairs), 1 if radii is None else len(radii))
    check_size(len(images.names) * shape[0] * shape[1], "rows")
    return dict.fromkeys(["observed", "expected", *COUNTS, "area", *own], shape)


def curve_table(images: Images, pairs: Ints, radii: Floats | None, arrays: Mapping[str, Any]) -> pd.DataFrame:
    """Assemble the curve table from (image, pair, radius) arrays."""
    columns = index_columns(images.names, images.types, pairs, None if radii is None else {"r": radii})
    observed, expected = arrays["observed"], arrays["expected"]
    return frame(columns | {"observed": observed, "expected": expected, "excess": observed - expected} | dict(arrays))


def compute_curves(
    images: Images,
    pairs: Ints,
    radii: Floats,
    statistic: Statistic,
    title: str,
    own: Sequence[str] = (),
    streams: Streams | None = None,
    cause: str = "too few cells",
) -> pd.DataFrame:
    """Run a statistic on every image and return its curve table."""
    arrays = compute(images, pairs, statistic, curve_shapes(images, pairs, radii, own), title, streams)
    warn_of_gaps(images, pairs, arrays["observed"], cause)
    return curve_table(images, pairs, radii, arrays)


def warn_of_gaps(images: Images, pairs: Ints | None, values: Floats, cause: str = "too few cells") -> None:
    """Sum up, in one warning, the rows whose (image, pair, ...) `values` are all NaN."""
    gaps = np.logical_and.reduce(np.isnan(values).reshape(*values.shape[:2], -1), axis=2)
    if not gaps.any():
        return
    image, row = np.argwhere(gaps)[0]
    example = f"image {images.names[image]!r}"
    if pairs is not None:
        example = f"{' → '.join(repr(images.types[kind]) for kind in dict.fromkeys(np.ravel(pairs[row])))} in {example}"
    flat = [name for name, w, own in zip(images.names, images.windows, gaps, strict=True) if not w.area and own.all()]
    no_area = f", or an image with no area ({listing(flat)})" if flat else ""
    warn(f"{gaps.sum():,} of {gaps.size:,} results are NaN because of {cause}{no_area}; the first is {example}.")
