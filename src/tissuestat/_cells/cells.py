"""The columns that a tool needs from one source, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Flags, Floats, Ints, listing
from .merging import Merge
from .names import Coded, encode
from .sources import Source

_FEW_LEVELS = 100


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
    merge: Merge | None = None  # applied as the cells become patterns

    def __post_init__(self) -> None:
        for argument, key in (("region_key", self.region_key), ("strata_key", self.strata_key)):
            if isinstance(key, str) and key == self.cluster_key:
                raise ValueError(
                    f"`{argument}` and `cluster_key` are both {key!r}, so each level would hold one type and no "
                    "shuffle would change anything. Name a coarser column, such as tumour and stroma."
                )


@dataclass(frozen=True)
class Cells:
    """Cells as read."""

    xy: Floats  # with a third column in a volume
    labels: Coded | Flags  # flags are cells × markers
    values: Floats  # cells × requested numbers
    graph: Any = None
    strata: Coded | None = None
    regions: Coded | None = None
    outlines: Mapping[str, Any] | None = None  # of an image, by region; None if its source stores none
    level: float = 0.0  # the z of a flat image

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        """Put together what several sources hold of one image."""

        def join(pieces: list[Any]) -> Any:
            if pieces[0] is None:
                return None
            return Coded.joined(pieces) if isinstance(pieces[0], Coded) else np.concatenate(pieces)

        outlines = [part.outlines for part in parts if part.outlines is not None]
        is_flat = all(part.xy.shape[1] == 2 and part.level == parts[0].level for part in parts)
        return cls(
            xy=join([part.xy if is_flat else part.xyz for part in parts]),
            labels=join([part.labels for part in parts]),
            values=join([part.values for part in parts]),
            graph=None if parts[0].graph is None else sparse.block_diag([part.graph for part in parts], "csr"),
            strata=join([part.strata for part in parts]),
            regions=join([part.regions for part in parts]),
            outlines={name: shape for shapes in outlines for name, shape in shapes.items()} if outlines else None,
        )

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def xyz(self) -> Floats:
        return self.xy if self.xy.shape[1] == 3 else np.insert(self.xy, 2, self.level, axis=1)

    def flattened(self) -> "Cells":
        """Drop a third coordinate that does not vary."""
        if self.xy.shape[1] == 2 or (self.xy[:, 2] != self.xy[0, 2]).any():
            return self
        return replace(self, xy=self.xy[:, :2], level=float(self.xy[0, 2]))

    def take(self, rows: Ints) -> "Cells":
        """Select increasing rows, without a copy if they are consecutive."""
        index = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
        return Cells(
            xy=self.xy[index] if isinstance(index, slice) else self.xy.take(rows, axis=0),
            labels=self.labels.take(index) if isinstance(self.labels, Coded) else self.labels[index],
            values=self.values[index],
            graph=None if self.graph is None else self.graph[index][:, index],
            strata=None if self.strata is None else self.strata.take(index),
            regions=None if self.regions is None else self.regions.take(index),
        )

    def by_image(self, libraries: Coded) -> dict[str, "Cells"]:
        """Split the cells of a source into its images."""
        if len(libraries.names) == 1 and len(self):
            return {libraries.names[0]: self.flattened()}
        cells = replace(self, xy=np.ascontiguousarray(self.xy))
        return {name: cells.take(rows).flattened() for name, rows in rows_by_library(libraries).items()}


def rows_by_library(libraries: Coded) -> dict[str, Ints]:
    """List the rows of each image that has any."""
    sizes = np.bincount(libraries.codes, minlength=len(libraries.names))
    rows = np.split(np.argsort(libraries.codes, kind="stable"), np.cumsum(sizes)[:-1])
    return {name: some for name, some in zip(libraries.names, rows, strict=False) if len(some)}


def read_cells_by_image(source: Source, request: Request) -> dict[str, Cells]:
    """Read and check a source, and split it into images."""
    with source.opened() as opened:
        return read_cells(opened, request).by_image(opened.libraries(request.library_key))


def read_cells(source: Source, request: Request) -> Cells:
    """Read and check the cells of a source."""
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
    return Cells(
        xy=xy,
        labels=labels,
        values=np.column_stack(columns) if columns else np.empty((len(xy), 0)),
        graph=None if request.graph_key is None else _graph(source, request.graph_key),
        strata=_levels(source, request.strata_key, "strata_key"),
        regions=_levels(source, request.region_key, "region_key"),
    )


def _graph(source: Source, key: str) -> Any:
    remedy = "Build it first, as with `squidpy.gr.spatial_neighbors_knn(adata, library_key=...)`."
    graph = sparse.csr_matrix(source.read("obsp", key, "graph", remedy), copy=True)
    # Edges are pruned by setting them to 0, which leaves them stored.
    graph.eliminate_zeros()
    return graph


def _levels(source: Source, key: str | None, argument: str) -> Coded | None:
    """Read a column that groups the cells."""
    if key is None:
        return None
    column = source.read("obs", key, argument)
    if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 != 0).any():
        raise ValueError(
            f"`{argument}` must name a column of labels, but {key!r} holds real numbers. Cut them into bands first, "
            "as with `pandas.cut`."
        )
    levels = encode(column)
    most = max(len(column) / 2, _FEW_LEVELS)
    if len(levels.names) > most and len(levels.present()) > most:
        raise ValueError(
            f"{key!r} has {len(levels.present()):,} levels for {len(column):,} cells, so it seems to name cells. "
            f"`{argument}` needs a column that groups them, such as tumour and stroma."
        )
    return levels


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
    if xy.shape[1] > 3:
        source.refuse_cells(
            (xy[:, 3:] != xy[:1, 3:]).any(axis=1),
            f"differ from the first cell in a fourth coordinate of {where}",
            "Keep the columns of x and y and, for a volume, z.",
        )
    return xy[:, :3]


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
