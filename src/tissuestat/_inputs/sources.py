"""Whatever users pass as `adata`, as a list of sources from which single columns can be read."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import zarr
from scipy import sparse

from .._core.messages import listing, unknown

#: An AnnData, a SpatialData, an AnnCollection, or a list or mapping of AnnData objects or of paths.
Data: TypeAlias = Any


class Source(ABC):
    """The cells of one AnnData. `name` is its image's name when there is no `library_key`."""

    name: str
    label: str  # how messages speak of it

    @property
    @abstractmethod
    def n_cells(self) -> int: ...

    @abstractmethod
    def keys(self, slot: str) -> list[str]:
        """List the keys of "obs", "obsm", "obsp" or "layers", or the names of "var"."""

    @abstractmethod
    def _read(self, slot: str, key: str) -> Any: ...

    @abstractmethod
    def _matrix_column(self, layer: str | None, index: int) -> Any: ...

    @abstractmethod
    def cell_name(self, index: int) -> str:
        """Name a cell, for messages."""

    def read(self, slot: str, key: str, argument: str, remedy: str = "") -> Any:
        """Read the element of "obs", "obsm" or "obsp" that the user's `argument` names."""
        keys = self.keys(slot)
        if not isinstance(key, str) or key not in keys:
            raise unknown(argument, key, keys, f"It must be in `.{slot}` of {self.label}. {remedy}")
        if keys.count(key) > 1:
            raise ValueError(f"`.{slot}` of {self.label} has several columns named {key!r}. Rename one.")
        return self._read(slot, key)

    def marker(self, name: str, layer: str | None) -> Any:
        """Read a marker from `obs`, `X` or a layer."""
        markers, columns = self.keys("var"), self.keys("obs")
        if name not in markers:
            if name not in columns:
                raise unknown("marker", name, markers + columns, f"It must be in `var_names` or `obs` of {self.label}.")
            return self.read("obs", name, "marker")
        if markers.count(name) > 1 or (name in columns and layer is None):
            raise ValueError(f"{name!r} occurs twice in `var_names` and `obs` of {self.label}. Rename one.")
        if layer is not None and layer not in self.keys("layers"):
            raise unknown("layer", layer, self.keys("layers"))
        values = self._matrix_column(layer, markers.index(name))
        if values is None:
            raise ValueError(f"{self.label} has no `X`. Name a `layer`, or use columns of `obs`.")
        return np.asarray(values.toarray() if sparse.issparse(values) else values).ravel()


class InMemory(Source):
    """An AnnData, with the columns that an AnnCollection adds to it."""

    def __init__(self, adata: ad.AnnData, name: str, label: str, added: pd.DataFrame | None = None) -> None:
        self.adata, self.name, self.label = adata, name, label
        self.added = pd.DataFrame() if added is None else added

    @property
    def n_cells(self) -> int:
        return int(self.adata.n_obs)

    def keys(self, slot: str) -> list[str]:
        if slot == "var":
            return list(self.adata.var_names)
        own = [key for key in getattr(self.adata, slot) if key is not None]
        return own + [key for key in self.added if slot == "obs" and key not in own]

    def _read(self, slot: str, key: str) -> Any:
        return self.added[key] if slot == "obs" and key in self.added else getattr(self.adata, slot)[key]

    def _matrix_column(self, layer: str | None, index: int) -> Any:
        matrix = self.adata.X if layer is None else self.adata.layers[layer]
        return None if matrix is None else _column_of(matrix, index)

    def cell_name(self, index: int) -> str:
        return str(self.adata.obs_names[index])


class OnDisk(Source):
    """An `.h5ad` or `.zarr` file, of which only the elements asked for are read."""

    def __init__(self, path: str | os.PathLike[str], name: str | None = None) -> None:
        # Absolute, because Dask workers may run in another folder.
        self.path = Path(path).expanduser().absolute()
        self.name, self.label = self.path.stem if name is None else name, repr(os.fspath(path))

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            if self.path.is_dir():
                yield zarr.open_group(self.path, mode="r")
            else:
                with h5py.File(self.path, "r") as file:
                    yield file
        except FileNotFoundError as error:
            raise FileNotFoundError(f"There is no .h5ad file or .zarr store at {self.label}.") from error
        except Exception as error:  # a damaged file fails in any way that its codecs can
            raise OSError(
                f"Cannot read {self.label} as AnnData ({error}). Write it again with `write_h5ad` or `write_zarr`, "
                "or leave it out. Exports of imaging software are read with `ts.io.read_cells`."
            ) from error

    @property
    def n_cells(self) -> int:
        with self._open() as file:
            index = file["obs"][file["obs"].attrs["_index"]]
            return int(index.shape[0]) if hasattr(index, "shape") else len(ad.io.read_elem(index))

    def keys(self, slot: str) -> list[str]:
        with self._open() as file:
            if slot == "obs":
                return [str(column) for column in file["obs"].attrs["column-order"]]
            if slot == "var":
                return list(self._index(file["var"]))
            return list(file[slot].keys()) if slot in file else []

    @staticmethod
    def _index(frame: Any) -> Any:
        return ad.io.read_elem(frame[frame.attrs["_index"]])

    def _read(self, slot: str, key: str) -> Any:
        with self._open() as file:
            return ad.io.read_elem(file[slot][key])

    def _matrix_column(self, layer: str | None, index: int) -> Any:
        with self._open() as file:
            matrix = file.get("X") if layer is None else file["layers"][layer]
            if matrix is None or matrix.attrs["encoding-type"] == "null":
                return None
            return _column_of(matrix if hasattr(matrix, "shape") else ad.io.sparse_dataset(matrix), index)

    def cell_name(self, index: int) -> str:
        with self._open() as file:
            return str(self._index(file["obs"])[index])


def _column_of(matrix: Any, index: int) -> Any:
    if isinstance(matrix, ad.abc.CSRDataset):
        # Slicing a column of rows on disk would load the whole matrix at once.
        blocks = range(0, matrix.shape[0], 50_000)
        return sparse.vstack([matrix[first : first + 50_000][:, [index]] for first in blocks])
    return matrix[:, index : index + 1]


def single_table(adata: Data, table_key: str | None) -> ad.AnnData | None:
    """Return the AnnData that `adata` is or holds, or None if it is a collection."""
    if hasattr(adata, "tables") and not isinstance(adata, pd.DataFrame):
        if table_key is None:
            raise ValueError(f"A SpatialData needs `table_key`. Its tables: {listing(adata.tables, 40)}.")
        if table_key not in adata.tables:
            raise unknown("table_key", table_key, adata.tables)
        return adata.tables[table_key]
    if table_key is not None:
        raise ValueError("`table_key` names a table of a SpatialData. Leave it out for other input.")
    return adata if isinstance(adata, ad.AnnData) else None


def find_sources(adata: Data, table_key: str | None) -> list[Source]:
    """List the sources of `adata`, without opening any file."""
    table = single_table(adata, table_key)
    if table is not None:
        return [InMemory(table, "all", "adata")]
    if hasattr(adata, "adatas"):
        stops = np.cumsum([part.n_obs for part in adata.adatas])
        added = [adata.obs.iloc[stop - part.n_obs : stop] for part, stop in zip(adata.adatas, stops, strict=True)]
        return [InMemory(part, str(k), f"object {k}", added[k]) for k, part in enumerate(adata.adatas)]
    if isinstance(adata, str | os.PathLike):
        adata = [adata]
    if not isinstance(adata, Mapping | Sequence | Iterator):
        raise TypeError(
            "`adata` must be an AnnData, a SpatialData, an AnnCollection, or a list or mapping of AnnData objects "
            f"or paths, not {type(adata).__name__}. `ts.io.from_dataframe` makes an AnnData of a table of cells."
        )
    named = isinstance(adata, Mapping)
    sources: list[Source] = []
    for key, member in adata.items() if isinstance(adata, Mapping) else enumerate(adata):
        if isinstance(member, ad.AnnData):
            sources.append(InMemory(member, str(key), f"object {key!r}"))
        elif isinstance(member, str | os.PathLike):
            sources.append(OnDisk(member, str(key) if named else None))
        else:
            raise TypeError(f"Member {key!r} of the collection is a {type(member).__name__}. Pass AnnData or paths.")
    if not sources:
        raise ValueError("The collection is empty. Check the path or pattern that listed its files.")
    return sources
