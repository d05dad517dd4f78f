"""The columns that a tool needs from one source, checked."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Flags, Floats, Ints, listing
from .names import Coded, encode
from .sources import Source


@dataclass(frozen=True)
class Request:
    """What to read."""

    cluster_key: str | tuple[str, ...]  # a label column, or marker columns
    library_key: str | None
    spatial_key: str
    markers: tuple[str, ...] = ()  # numbers from `obs`, `X` or `layer`
    layer: str | None = None
    intensity_key: str | None = None
    graph_key: str | None = None
    region_key: str | None = None
    strata_key: str | None = None
    coordinate_system: str | None = None


@dataclass(frozen=True)
class Cells:
    """Cells as read."""

    xy: Floats
    labels: Coded | Flags  # flags are cells × markers
    values: Floats  # cells × requested numbers
    graph: Any = None
    strata: Coded | None = None
    regions: Coded | None = None

    def __len__(self) -> int:
        return len(self.xy)

    def take(self, rows: Ints) -> "Cells":
        """Select increasing rows, without a copy if they are consecutive."""
        index = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
        return Cells(
            xy=self.xy[index],
            labels=self.labels.take(index) if isinstance(self.labels, Coded) else self.labels[index],
            values=self.values[index],
            graph=None if self.graph is None else self.graph[index][:, index],
            strata=None if self.strata is None else self.strata.take(index),
            regions=None if self.regions is None else self.regions.take(index),
        )


#: Where cells are to be had: from a file, or from images already read.
Store: TypeAlias = Source | dict[str, Cells]


def cells_in(store: Store, request: Request) -> dict[str, Cells]:
    """Return the cells of each image in a store."""
    return read_cells_by_image(store, request) if isinstance(store, Source) else store


def read_libraries(source: Source, library_key: str | None, n_cells: int) -> Coded:
    """Tell which image each cell belongs to."""
    return source.libraries(library_key)


def rows_by_library(libraries: Coded) -> dict[str, Ints]:
    """List the rows of each image that has any."""
    sizes = np.bincount(libraries.codes, minlength=len(libraries.names))
    rows = np.split(np.argsort(libraries.codes, kind="stable"), np.cumsum(sizes)[:-1])
    return {name: own for name, own in zip(libraries.names, rows, strict=False) if len(own)}


def read_cells_by_image(source: Source, request: Request) -> dict[str, Cells]:
    """Read and check a source, and split it into images."""
    xy = _coordinates(source, request.spatial_key)
    labels: Coded | Flags
    if isinstance(request.cluster_key, str):
        labels = encode(source.read("obs", request.cluster_key, "cluster_key"))
    else:
        labels = np.empty((len(xy), len(request.cluster_key)), bool)
        for index, key in enumerate(request.cluster_key):
            labels[:, index] = _flags(source.read("obs", key, "cluster_key"), key)
    columns = [_numbers(source.marker(name, request.layer), name) for name in request.markers]
    if request.intensity_key is not None:
        remedy = "Or let it be estimated, with 'adaptive' or 'fixed'."
        columns.append(_numbers(source.read("obs", request.intensity_key, "intensity", remedy), request.intensity_key))
    graph = None
    if request.graph_key is not None:
        remedy = "Build it first, as with `squidpy.gr.spatial_neighbors_knn(adata, library_key=...)`."
        graph = sparse.csr_matrix(source.read("obsp", request.graph_key, "graph", remedy))
    values = np.column_stack(columns) if columns else np.empty((len(xy), 0))
    strata = _optional_labels(source, request.strata_key, "strata_key")
    cells = Cells(xy, labels, values, graph, strata, _optional_labels(source, request.region_key, "region_key"))
    libraries = source.libraries(request.library_key)
    if request.library_key is None and len(xy):
        return {source.name: cells}
    return {name: cells.take(rows) for name, rows in rows_by_library(libraries).items()}


def _optional_labels(source: Source, key: str | None, argument: str) -> Coded | None:
    return None if key is None else encode(source.read("obs", key, argument))


def _coordinates(source: Source, key: str) -> Floats:
    stored = source.read("obsm", key, "spatial_key", "Store the cells' x and y there, as two columns.")
    where = f"`obsm[{key!r}]`"
    try:
        xy = stored.to_numpy(float, na_value=np.nan) if isinstance(stored, pd.DataFrame) else np.asarray(stored, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{where} of {source.label} must be a dense array of numbers: {error}") from error
    if xy.ndim != 2 or xy.shape[1] < 2:
        raise ValueError(f"{where} of {source.label} has shape {xy.shape}; it needs a column for x and one for y.")
    if not np.isfinite(xy).all():
        remedy = f"Drop them: `adata[np.isfinite(adata.obsm[{key!r}]).all(axis=1)]`."
        source.refuse_cells(~np.isfinite(xy).all(axis=1), f"have NaN or infinite coordinates in {where}", remedy)
    source.refuse_cells(
        (xy[:, 2:] != xy[:1, 2:]).any(axis=1),
        f"differ from the first cell in a third coordinate of {where}",
        "The statistics are two-dimensional: keep the first two columns, or make each section an image.",
    )
    return xy[:, :2]


def _flags(column: Any, key: str) -> Flags:
    coded = encode(column)
    positive, negative = ("1", "True"), ("0", "False")
    strange = [name for name in coded.present() if name not in positive + negative]
    if strange:
        raise ValueError(
            f"Marker column {key!r} must be boolean or 0/1, but holds {listing(strange)}. "
            "Threshold it first, or pass a column of labels as a string instead of a list."
        )
    return coded.recoded(positive) >= 0


def _numbers(column: Any, key: str) -> Floats:
    column = pd.Series(column, copy=False)
    if not pd.api.types.is_numeric_dtype(column):
        raise ValueError(f"{key!r} must hold numbers, but its dtype is {column.dtype}. Convert it first.")
    values = column.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"{key!r} holds {np.isinf(values).sum():,} infinite value(s). Set them to NaN.")
    return values
