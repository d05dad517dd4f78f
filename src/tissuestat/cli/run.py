"""`tissuestat run`: files in, tables and figures out."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import anndata as ad
import pandas as pd

from .. import get, io, pl, tl
from .._inputs.sources import find_sources
from .._results.results import safe_key
from .outputs import refuse_overwriting, staged, without_a_screen, write_csv, write_figure, write_h5ad

_CURVE_TOOLS = (
    *("kamp", "k_function", "l_function", "pair_correlation", "distance_function", "envelope_test"),
    *("nn_clustering", "nn_dependence", "distribution_equality", "nhood_enrichment"),
)
TOOLS = (*_CURVE_TOOLS, "segregation", "intensity", "type_probability", "relative_risk")
_H5AD = "results.h5ad"
_HARMLESS = {"rng", "n_jobs", "subject_key"}  # a pipeline may pass these whatever it runs


def run(
    files: list[Path],
    out: Path,
    force: bool,
    tool: Sequence[str] = ("kamp",),
    cluster_key: Sequence[str] = ("cell_type",),
    library_key: str | None = None,
    metadata: Path | None = None,
    on: str | None = None,
    **options: Any,
) -> None:
    """Read the files, run the image tools and the cohort tools that `options` call for, and write everything."""
    refuse_overwriting(out, [_H5AD], force)
    tools = list(dict.fromkeys(tool))
    tests = [name for name, key in (("fanova", "group_key"), ("association", "outcome_key")) if key in options]
    stored = [path.suffix.lower() in (".h5ad", ".zarr") for path in files]
    if any(stored) != all(stored):
        raise ValueError("Pass either exports or .h5ad and .zarr files, not both.")
    if tests and not set(tools) & set(_CURVE_TOOLS):
        raise ValueError(f"{tests[0]} needs a tool that makes curves, such as --tool kamp.")
    functions = [getattr(tl, name) for name in tools + tests] + [io.read_cells] * (not any(stored))
    if unused := set(options).difference(_HARMLESS, *(_taken(function, options) for function in functions)):
        raise ValueError(f"--{min(unused).replace('_', '-')} has no effect with these files and tools. Leave it out.")

    cells, adata, library_key = _read(files, all(stored), library_key, options)
    if metadata is not None:
        _join(adata, metadata, [on] if on else [library_key or "library", options.get("subject_key")])
    labels = cluster_key[0] if len(cluster_key) == 1 else list(cluster_key)
    if labels == "cell_type" and not any(stored) and labels not in adata.obs:
        flags = [name for name, column in adata.obs.items() if pd.api.types.is_bool_dtype(column)]
        markers = f", or markers among {', '.join(map(repr, flags))}" if flags else ""
        raise ValueError(f"No column of cell types was recognised. With --cluster-key, name one{markers}.")
    keys: dict[str, str] = {}
    for name in tools:
        # A collection cannot store results, so every one is returned and then kept in `adata`.
        function, key = (
            getattr(tl, name),
            f"{_stem(labels)}_{'nearest_neighbor' if name == 'distance_function' else name}",
        )
        adata.uns[key] = function(cells, labels, library_key=library_key, copy=True, **_taken(function, options))
        keys[key] = name
        for test in tests if name in _CURVE_TOOLS else ():
            getattr(tl, test)(adata, key, **_taken(getattr(tl, test), options, "pairs", "n_perms"))
            keys[f"{key}_{test}"] = test

    without_a_screen()
    with staged(out, force) as folder:
        for key, name in keys.items():
            for part, table in adata.uns[key].items():
                if isinstance(table, pd.DataFrame):
                    write_csv(table, folder / (f"{key}.csv" if part == "table" else f"{key}_{part}.csv"))
            view = {"kind": "heatmap"} if name == "distribution_equality" and cells is not adata else {}
            write_figure(getattr(pl, name)(adata, key, **view), folder / f"{key}.png")
        write_figure(
            pl.cells(cells, labels, library_key=library_key, **_taken(pl.cells, options)), folder / "cells.png"
        )
        write_h5ad(adata, folder / _H5AD)
        count = len(list(folder.iterdir()))
    print(f"Wrote {count} files to {out}.")


def _taken(function: Callable[..., Any], options: dict[str, Any], *except_for: str) -> dict[str, Any]:
    """Pick the options that a function has arguments for."""
    arguments = inspect.signature(function).parameters
    return {name: value for name, value in options.items() if name in arguments and name not in except_for}


def _stem(labels: str | list[str]) -> str:
    return safe_key(labels) if isinstance(labels, str) else "markers"


def _read(
    files: list[Path], stored: bool, library_key: str | None, options: dict[str, Any]
) -> tuple[Any, ad.AnnData, Any]:
    """Return the cells, the AnnData that will hold the results, and the column of image ids."""
    if not stored:
        library = None if library_key == "image" else library_key
        adata = io.read_cells(files, library=library, **_taken(io.read_cells, options))
        return adata, adata, "image"
    # Unlike anndata's readers, this loads no `X` and names a file that cannot be read.
    if library_key is None and "image" in find_sources(files, None)[0].keys("obs"):
        library_key = "image"
    if len(files) > 1:
        return files, get.libraries(files, library_key), library_key
    adata = (ad.read_zarr if files[0].is_dir() else ad.read_h5ad)(files[0])
    return adata, adata, library_key


def _join(adata: ad.AnnData, sheet: Path, candidates: list[Any]) -> None:
    """Join on the first of the columns that both sides have."""
    columns = [column for column in candidates if column in adata.obs] or candidates[:1]
    for column in columns:
        try:
            return io.add_metadata(adata, sheet, on=column)
        except KeyError:
            if column == columns[-1]:
                raise
