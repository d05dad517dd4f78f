"""What `tissuestat run` reads: the cells, their outlines, and the clinical sheet."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anndata as ad
import pandas as pd

from .. import get, io, pp
from .options import taken

_GRAPH = "spatial_connectivities"


@dataclass(frozen=True)
class Study:
    """The input of a run."""

    cells: Any  # an AnnData, or the paths of several stored ones
    adata: ad.AnnData  # holds the results: the cells or, of several stored files, a row for each image
    library_key: str | None

    def in_memory(self, need: str) -> ad.AnnData:
        """Return the cells, for a step that adds to them."""
        if self.cells is not self.adata:
            raise ValueError(f"{need} needs exports or one stored file, as it cannot add to several stored files.")
        return self.adata


def are_stored(files: list[Path]) -> bool:
    """Tell stored AnnData from exports."""
    stored = [path.suffix.lower() in (".h5ad", ".zarr") for path in files]
    if any(stored) != all(stored):
        raise ValueError("Pass either exports or .h5ad and .zarr files, not both.")
    return all(stored)


def read_study(files: list[Path], library_key: str | None, options: dict[str, Any]) -> Study:
    """Read exports, or one stored file; several stored files stay on disk."""
    if not are_stored(files):
        library = None if library_key == "image" else library_key
        adata = io.read_cells(files, library=library, **taken(io.read_cells, options))
        return Study(adata, adata, "image")
    # Unlike anndata's readers, this loads no `X` and names a file that cannot be read.
    try:
        images = get.libraries(files, library_key or "image")
        library_key = library_key or "image"
    except KeyError:
        images = get.libraries(files, library_key)
    if len(files) > 1:
        return Study(files, images, library_key)
    adata = (ad.read_zarr if files[0].is_dir() else ad.read_h5ad)(files[0])
    return Study(adata, adata, library_key)


def refuse_unlabelled(adata: ad.AnnData) -> None:
    """Tell a user whose export has no types which markers could stand for them."""
    if "cell_type" not in adata.obs:
        flags = [name for name, column in adata.obs.items() if pd.api.types.is_bool_dtype(column)]
        markers = f", or markers among {', '.join(map(repr, flags))}" if flags else ""
        raise ValueError(f"No column of cell types was recognised. With --cluster-key, name one{markers}.")


def join_sheet(study: Study, sheet: Path, on: str | None, subject_key: str | None) -> None:
    """Join on `on`, else on the first of the library key and the subject key that both sides have."""
    candidates = [on] if on else [study.library_key or "library", subject_key]
    columns: list[Any] = [column for column in candidates if column in study.adata.obs] or candidates[:1]
    for column in columns:
        try:
            return io.add_metadata(study.adata, sheet, on=column)
        except KeyError:
            if column == columns[-1]:
                raise


def add_regions(study: Study, files: list[Path], pixel_size: float, column: str) -> None:
    """Tell each cell the region that it lies in."""
    adata = study.in_memory("--regions")
    if column in adata.obs:
        raise ValueError(
            f"The cells already have a column {column!r}. Name a new one with --region-key or --strata-key."
        )
    outlines = io.read_regions(files, pixel_size=pixel_size)
    pp.assign_regions(adata, outlines, library_key=study.library_key, key_added=column)


def add_graph(study: Study, spatial_key: str) -> None:
    """Link each cell to its six nearest in the same image, unless the cells came with a graph."""
    if study.cells is not study.adata or _GRAPH in study.adata.obsp:
        return
    try:
        import squidpy
    except ImportError as error:
        raise ImportError("nhood_enrichment needs squidpy. Install tissuestat with its extra, [squidpy].") from error
    if study.library_key is not None:
        study.adata.obs[study.library_key] = study.adata.obs[study.library_key].astype("category")
    squidpy.gr.spatial_neighbors_knn(study.adata, n_neighs=6, spatial_key=spatial_key, library_key=study.library_key)
