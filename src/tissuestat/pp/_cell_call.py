"""One call of a `pp` function. The arguments that these share are checked, used and recorded here alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from .._cells import (
    Batch,
    Data,
    Request,
    find_sources,
    forget_surveys,
    outlines_key,
    read_images,
    rows_of_images,
    single_source,
)
from .._core import (
    Execution,
    Spread,
    check_memory,
    documenter,
    keep_notes,
    listing,
    notes_in,
    noting,
    safe_key,
    storable,
    warn,
)
from .._geometry import Pattern
from .._results import spelled_out
from .._version import __version__

#: Computes on one image, given its pattern and what is meant for that image alone. Dask must be able to pickle it.
Task: TypeAlias = Callable[[Pattern, Any, Spread], Any]
#: The types to report, or merged types with their members.
Groups: TypeAlias = Sequence[Any] | Mapping[str, Sequence[Any]] | None

documented = documenter(
    {
        "adata": """An AnnData or a SpatialData. With `copy=True`, also a collection: an `AnnCollection`, or a list or
            mapping of AnnData objects or of `.h5ad` or `.zarr` paths, whose cells are returned member by member.""",
        "cluster_key": """An `obs` column of labels, or a list of boolean or 0/1 columns of markers, which may overlap.
            A cell with no label counts as a cell and belongs to no type.""",
        "groups": """The types that get a column; by default, all. A mapping from new names to lists of types merges
            them.""",
        "library_key": """The `obs` column that names the image. Images are never mixed. Without it, an AnnData is one
            image, and so is each member of a collection.""",
        "spatial_key": "The key of the coordinates in `obsm`.",
        "table_key": "The table to use if `adata` is a SpatialData.",
        "coordinate_system": "For a SpatialData, the coordinate system into which the cells are transformed.",
        "key_added": "The key to write to. What it held is replaced.",
        "copy": "Return the column or frame, with the record of the call in its `attrs`, and store nothing.",
        "n_jobs": "The number of threads; by default, the cores that this process may use.",
        "client": "A `dask.distributed.Client` on which to run, in place of threads.",
        "show_progress_bar": "Show a bar once the work has taken a second.",
    }
)


@dataclass(frozen=True)
class CellPlaces:
    """Where the cells are. The fields are named after the functions' arguments."""

    adata: Data
    library_key: str | None
    spatial_key: str
    table_key: str | None
    coordinate_system: str | None


class CellCall:
    """Checks the shared arguments and reads the images; then runs a task on them and stores a value for each cell.

    `labels` are the column or columns that the patterns get as types, and `argument` is what errors call them.
    Without `in_volumes`, cells with a third coordinate are refused.
    """

    def __init__(
        self,
        name: str,
        cells: CellPlaces,
        execution: Execution,
        labels: str | Sequence[str] = (),
        *,
        argument: str | None = None,
        warn_of_pieces: bool = False,
        in_volumes: bool = False,
    ) -> None:
        adata = list(cells.adata) if isinstance(cells.adata, Iterator) else cells.adata
        self.name = name
        self.copy = execution.copy
        self.source = single_source(adata, cells.table_key)
        if not self.copy and (self.source is None or not self.source.can_store):
            raise ValueError("A collection or a view of a backed AnnData cannot store a column. Pass `copy=True`.")
        self.sources = find_sources(adata, cells.table_key)
        if argument is not None:
            self.sources[0].read("obs", cast(str, labels), argument)
        with noting() as said:
            self.images = read_images(
                adata,
                labels,
                cells.library_key,
                cells.spatial_key,
                cells.table_key,
                execution.workers,
                warn_of_pieces=warn_of_pieces,
                planes_only=None if in_volumes else (f"pp.{name}", "pp.find_niches"),
                coordinate_system=cells.coordinate_system,
            )
        self.request = self.images.request
        self.key = self.checked_key(execution.key_added, labels)
        self._has_default_key = execution.key_added is None
        self.notes: list[str] = []  # for the one warning
        self.remarks = said  # stored with the notes, but said already or not worth a warning

    def checked_key(self, key: Any, labels: str | Sequence[str] = ()) -> str:
        """Refuse a key that files cannot hold, or that would overwrite what the call rests on."""
        if key is None:
            return safe_key(f"{labels if isinstance(labels, str) else 'markers'}_{self.name}")
        if not isinstance(key, str) or not key or storable([key]) != [key]:
            raise ValueError(f"`key_added` must be a name that h5ad and zarr can store, without slashes, not {key!r}.")
        if self.source is None or self.copy:
            return key
        link = self.source.entry("spatialdata_attrs") or {}
        if key in (link.get("region_key"), link.get("instance_key")):
            raise ValueError(f"`obs[{key!r}]` ties this table to its SpatialData elements. Pass another `key_added`.")
        read = self.request.cluster_key
        if key in (self.request.library_key, self.request.spatial_key, *([read] if isinstance(read, str) else read)):
            raise ValueError(f"This call reads {key!r}, and would overwrite it. Pass another `key_added`.")
        return key

    @cached_property
    def index(self) -> pd.Index:
        """The names of all cells."""
        first, *others = (source.obs_names() for source in self.sources)
        return first.append(others) if others else first

    @cached_property
    def _rows(self) -> dict[str, Any]:
        return rows_of_images(self.sources, self.request.library_key)

    def groups(self, groups: Any, bytes_a_value: int) -> list[int]:
        """Resolve `groups` to types that each get a column, if so many columns fit in memory."""
        if isinstance(groups, Mapping):
            self.images = self.images.narrowed(groups)
            self.request = self.images.request
        kinds = self.images.groups(groups)
        remedy = "Narrow `groups`, and check that `cluster_key` names the right column."
        if len(kinds) > 50_000:
            raise ValueError(f"The result would have {len(kinds):,} columns; the limit is 50,000. {remedy}")
        check_memory(bytes_a_value * len(kinds) * self.images.n_cells, f"{len(kinds):,} columns", remedy)
        return kinds

    def check_radius(self, radius: float | None) -> None:
        """Warn of a radius that is large for the images, and of sections. None stands for the nearest cells."""
        with noting() as said:
            if radius is None:
                self.images.warn_of_sections()
            else:
                self.images.radii([radius])
        self.remarks += said

    def run(self, task: Task, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Run a task on every image, with that image's entry of `given` or None."""
        images, given = self.images, given or {}
        items = [(batch, [given.get(name) for name in batch.zones]) for batch in images.batches]
        done = images.workers.map(
            partial(_on_batch, self.request, images.types, task), items, self.name, images.at_once
        )
        found: dict[str, Any] = {}
        for batch, results in zip(images.batches, done, strict=True):
            found |= dict(zip(batch.zones, results, strict=True))
        return {name: found[name] for name in images.names}

    def by_cell(self, by_image: Mapping[str, Any]) -> Any:
        """Put the images' arrays, which have a row for each cell, in the order of `adata`."""
        first = next(iter(by_image.values()))
        if len(by_image) == 1:
            return first
        whole = np.empty((self.images.n_cells, *first.shape[1:]), first.dtype)
        for name, values in by_image.items():
            whole[self._rows[name]] = values
        return whole

    def column(self, values: Any) -> pd.Series:
        """Name a value for each cell."""
        return pd.Series(values, self.index, name=self.key, copy=False)

    def frame(self, by_image: Mapping[str, Any], kinds: list[int]) -> pd.DataFrame:
        """Make a frame with a column for each type, under a name that files can hold."""
        columns = storable((self.images.types[kind] for kind in kinds), taken=[str(self.index.name or "_index")])
        return pd.DataFrame(self.by_cell(by_image), self.index, columns, copy=False)

    def deliver(
        self, slot: str, written: Mapping[str, Any], params: Mapping[str, Any], outlines: Any = None
    ) -> pd.Series | pd.DataFrame | None:
        """Give the one warning, then store columns in "obs" or frames in "obsm", or return them.

        The record of the call goes to `uns[f"{key}_params"]` for each key, and what was said to the report's notes.
        """
        shared: dict[str, Any] = {
            "function": self.name,
            "version": __version__,
            "library_key": self.request.library_key,
            "spatial_key": self.request.spatial_key,
            "coordinate_system": self.request.coordinate_system,
            "unit": self.images.unit,
            "dimension": self.images.dimension,
            "notes": " ".join(self.notes) or None,
        }
        if self.request.merge is not None:
            shared |= self.request.merge.recorded()
        record = {name: value for name, value in (shared | dict(params)).items() if value is not None}
        if self.notes:
            warn(record["notes"])
        if self.copy:
            first, *others = written.values()
            result = pd.DataFrame({key: cells.array for key, cells in written.items()}, self.index) if others else first
            result.attrs = record
            return result
        assert self.source is not None
        forget_surveys()
        if slot == "obsm" and self._has_default_key:
            _make_room(self.source.adata, list(written), record)
        _store(self.source.adata, slot, written, record)
        for step in {step for step, _ in notes_in(self.source.uns) if step.endswith(f" ({self.key})")}:
            # These spoke of the column that is replaced.
            keep_notes(self.source.uns, step, [])
        keep_notes(self.source.uns, f"{self.name} ({self.key})", list(dict.fromkeys(self.remarks + self.notes)))
        if outlines is not None:
            self.source.uns[outlines_key(self.key)] = outlines
        return None


def _make_room(adata: Any, keys: list[str], record: Mapping[str, Any]) -> None:
    """Move the frames of another column whose name gives the same default keys, as is done with results in `uns`."""
    moved = {}
    for key in keys:
        earlier = adata.uns.get(f"{key}_params")
        if key in adata.obsm and isinstance(earlier, Mapping):
            name = spelled_out(key, earlier)
            if name not in (key, spelled_out(key, record)):
                moved[key] = name
    for key, name in moved.items():
        adata.obsm[name], earlier = adata.obsm[key], dict(adata.uns[f"{key}_params"])
        if earlier.get("z_key") in moved:
            earlier["z_key"] = moved[earlier["z_key"]]
        adata.uns[f"{name}_params"] = earlier
    if moved:
        warn(
            f"Another column's values had the key {listing(moved)}, since keys keep only ASCII letters. "
            f"They are now in {listing(moved.values())}."
        )


def _store(adata: Any, slot: str, written: Mapping[str, Any], record: dict[str, Any]) -> None:
    for key, values in written.items():
        if slot == "obs":
            # Colours and outlines of an earlier column would be taken for this one's.
            had_same_levels = key in adata.obs and _levels(adata.obs[key]) == _levels(values)
            adata.obs[key] = values.array
            adata.uns.pop(outlines_key(key), None)
            if not had_same_levels:
                adata.uns.pop(f"{key}_colors", None)
        else:
            adata.obsm[key] = values
        adata.uns[f"{key}_params"] = dict(record)


def _levels(column: Any) -> list[Any]:
    return list(getattr(column.dtype, "categories", ()))


def _on_batch(
    request: Request, types: tuple[str, ...], task: Task, item: tuple[Batch, list[Any]], spread: Spread
) -> list[Any]:
    batch, given = item
    return [task(image.pattern, entry, spread) for image, entry in zip(batch.load(request, types), given, strict=True)]
