"""`tissuestat run`: files in; a report, tables and figures out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .. import io, pl, pp, tl
from .._core import safe_key, warn
from .._report import report
from .inputs import Study, add_graph, add_regions, are_stored, join_sheet, read_study, refuse_unlabelled
from .options import flag, taken
from .outputs import refuse_overwriting, staged, without_a_screen, write_csv, write_figure, write_h5ad
from .questions import answer, questions

_PAIR_TOOLS = (
    *("kamp", "marker_kamp", "k_function", "l_function", "pair_correlation", "distance_function", "envelope_test"),
    *("nn_clustering", "nn_dependence", "distribution_equality", "nhood_enrichment"),
)
_CURVE_TOOLS = (*_PAIR_TOOLS, "density", "boundary_profile")
TOOLS = (*_CURVE_TOOLS, "segregation", "intensity", "type_probability", "relative_risk")
_H5AD, _REPORT = "results.h5ad", "report.html"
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
    refuse_overwriting(out, [_H5AD, _REPORT], force)
    tools, labels = list(dict.fromkeys(tool)), cluster_key[0] if len(cluster_key) == 1 else list(cluster_key)
    _check(options, tools, are_stored(files))
    study = read_study(files, library_key, options)
    if metadata is not None:
        join_sheet(study, metadata, on, options.get("subject_key"))
    has_types = tools != ["marker_kamp"]
    if labels == "cell_type" and has_types and not are_stored(files):
        refuse_unlabelled(study.adata)
    options = _prepare(study, tools, options)

    keys: dict[str, str] = {}
    for name in tools:
        key = _run_image_tool(study, name, labels, options)
        keys[key] = name
        if name in _CURVE_TOOLS:
            for tests in questions(options, with_papers=name in _PAIR_TOOLS):
                keys |= answer(study.adata, key, tests)

    without_a_screen()
    with staged(out, force) as folder:
        for key, name in keys.items():
            _write_result(study, key, name, folder)
        if has_types:
            shown = pl.cells(study.cells, labels, library_key=study.library_key, **taken(pl.cells, options, "regions"))
            write_figure(shown, folder / "cells.png")
        report(study.adata, folder / _REPORT, keys=list(keys))
        write_h5ad(study.adata, folder / _H5AD)
        count = len(list(folder.iterdir()))
    print(f"Wrote {count} files to {out}. Open {out / _REPORT} first.")


def _check(options: dict[str, Any], tools: list[str], stored: bool) -> None:
    """Refuse options that would have no effect, and tools that lack one."""
    asked = questions(options, with_papers=bool(set(tools) & set(_PAIR_TOOLS)))
    if asked and not set(tools) & set(_CURVE_TOOLS):
        raise ValueError("A test between subjects needs a tool that makes curves, such as --tool kamp.")
    if "marker_kamp" in tools and "markers" not in options:
        raise ValueError("marker_kamp needs --markers, the columns of levels to use.")
    if "border" in options and not {"regions", "region_key", "strata_key"} & set(options):
        raise ValueError("--border names a region. Pass --regions, or the column of regions as --region-key.")
    used = _HARMLESS.union(*(taken(getattr(tl, name), options) for name in tools))
    used.update(name for tests in asked for test in tests for name in test.arguments)
    if not stored:
        used.update(taken(io.read_cells, options))
    if "regions" in options:
        used |= {"regions", "regions_pixel_size"}
    if "boundary_profile" in tools:
        used.add("border")
    if unused := set(options) - used:
        raise ValueError(f"{flag(min(unused))} has no effect with these files and tools. Leave it out.")
    if "strata_key" in options and (blind := [name for name in tools if _ignores_strata(name)]):
        warn(f"--strata-key does not apply to {', '.join(blind)}, which shuffles no labels.")


def _ignores_strata(name: str) -> bool:
    return not taken(getattr(tl, name), {"strata_key": None})


def _prepare(study: Study, tools: list[str], options: dict[str, Any]) -> dict[str, Any]:
    """Add to the cells what the tools will need. Return the options, completed."""
    column = options.get("region_key", options.get("strata_key", "region"))
    if "regions" in options:
        pixel_size = options.get("regions_pixel_size", options.get("pixel_size", 1.0))
        add_regions(study, options["regions"], pixel_size, column)
        if "strata_key" not in options:
            options = {"region_key": column} | options
    if "border" in options:
        where = {"library_key": study.library_key, "spatial_key": options.get("spatial_key", "spatial")}
        pp.boundary_distance(study.in_memory("--border"), column, options["border"], **where)
    if "nhood_enrichment" in tools:
        add_graph(study, options.get("spatial_key", "spatial"))
    return options


def _run_image_tool(study: Study, name: str, labels: str | list[str], options: dict[str, Any]) -> str:
    """Run a tool, and return the key of its result."""
    function = getattr(tl, name)
    # A profile runs across the border, so the regions that define it must not split it.
    arguments = taken(
        function, options, *(["region_key"] if name == "boundary_profile" and "border" in options else [])
    )
    if name == "marker_kamp":
        key = name
    else:
        stem = safe_key(labels) if isinstance(labels, str) else "markers"
        key = f"{stem}_{'nearest_neighbor' if name == 'distance_function' else name}"
        arguments["cluster_key"] = labels
    # A collection cannot store results, so every one is returned and then kept in `adata`.
    study.adata.uns[key] = function(study.cells, library_key=study.library_key, copy=True, **arguments)
    return key


def _write_result(study: Study, key: str, name: str, folder: Path) -> None:
    for part, table in study.adata.uns[key].items():
        if isinstance(table, pd.DataFrame):
            write_csv(table, folder / (f"{key}.csv" if part == "table" else f"{key}_{part}.csv"))
    view = {"kind": "heatmap"} if name == "distribution_equality" and study.cells is not study.adata else {}
    write_figure(getattr(pl, name)(study.adata, key, **view), folder / f"{key}.png")
