"""The tables and figures of `tissuestat analyze`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import anndata as ad

from .. import pl
from .._core import warn
from .outputs import start_png, write_csv, write_figure

#: Each file, with the part of the analysis and the table that it holds.
_TABLES = {
    "images": ("quality_check", "table"),
    "overall": ("pairs_test", "overall"),
    "pairs": ("pairs_test", "table"),
    "pairs_by_distance": ("pairs_test", "by_scale"),
    "pairs_by_subject": ("pairs_test", "subjects"),
    "abundance": ("pairs_test", "abundance"),
    "niche_composition": ("niche_fit", "composition"),
    "niches": ("niches_test", "table"),
    "niches_by_image": ("niches", "table"),
    "markers": ("markers_test", "table"),
    "prediction": ("prediction", "table"),
    "prediction_by_subject": ("prediction", "subjects"),
    "prediction_features": ("prediction", "features"),
}
#: Where there is no test between subjects, those within the images take its place.
_TABLES_OF_IMAGES = {"pairs_by_image": ("pairs", "table"), "markers_by_image": ("markers", "table")}
_FIGURES = ("images", "pairs", "abundance", "leading_pairs", "niche_composition", "niches", "markers", "prediction")
_SPREADSHEET_ROWS = 1_048_575
_MOST_LEADING = 3
_LEVEL = 0.05
_DPI = 300


def reported(keys: Mapping[str, str]) -> list[str]:
    """List the results that get a section of the report. The others appear through the test that was made of them."""
    return [key for part, key in keys.items() if f"{part}_test" not in keys and part != "niche_fit"]


def file_names(formats: Sequence[str]) -> list[str]:
    """List all tables and figures that a run may write."""
    tables = [f"{name}.csv" for name in _TABLES | _TABLES_OF_IMAGES]
    return tables + [f"{name}.{ending}" for name in _FIGURES for ending in formats]


def write_tables(adata: ad.AnnData, keys: Mapping[str, str], folder: Path) -> None:
    """Write the main tables as CSV."""
    for name, (part, table_name) in (
        _TABLES if {"pairs_test", "markers_test"} & set(keys) else _TABLES | _TABLES_OF_IMAGES
    ).items():
        table = adata.uns[keys[part]].get(table_name) if part in keys else None
        if table is not None and len(table) > _SPREADSHEET_ROWS:
            warn(f"{name}.csv would not fit a spreadsheet. The .h5ad has it, as {table_name!r} of {keys[part]!r}.")
        elif table is not None and len(table):
            # Without this mark, Excel garbles all letters beyond ASCII.
            write_csv(table, folder / f"{name}.csv", "utf-8-sig")


def write_figures(adata: ad.AnnData, keys: Mapping[str, str], folder: Path, formats: Sequence[str]) -> None:
    """Draw the main figures. One that has no room for so many rows is left out, with a warning."""
    pngs, others = [], [ending for ending in dict.fromkeys(formats) if ending != "png"]
    with ThreadPoolExecutor(1) as thread:
        for name, draw in _figures(adata, keys):
            try:
                axes = draw()
            except ValueError as error:
                warn(f"The figure {name!r} is left out: {error}")
                continue
            if "png" in formats:
                pngs.append(start_png(axes, folder / f"{name}.png", _DPI, thread))
            write_figure(axes, *(folder / f"{name}.{ending}" for ending in others), dpi=_DPI)
    for png in pngs:
        png.result()  # raises what went wrong in writing it


def _figures(adata: ad.AnnData, keys: Mapping[str, str]) -> Iterator[tuple[str, Callable[[], Any]]]:
    if "quality_check" in keys:
        yield "images", partial(pl.quality, adata, keys["quality_check"])
    if key := keys.get("pairs_test"):
        yield "pairs", partial(pl.screen, adata, key)
        if len(adata.uns[key]["abundance"]):
            yield "abundance", partial(pl.screen, adata, key, kind="abundance")
        found = adata.uns[key]["table"].query(f"pvalue_adj < {_LEVEL}").sort_values("pvalue", kind="stable")
        if leading := list(dict.fromkeys(zip(found["source"], found["target"], strict=True)))[:_MOST_LEADING]:
            yield "leading_pairs", partial(pl.screen, adata, key, pairs=leading, kind="detail")
    elif "pairs" in keys:
        yield "pairs", partial(pl.kamp, adata, keys["pairs"])
    if "niche_fit" in keys:
        yield "niche_composition", partial(pl.find_niches, adata, keys["niche_fit"])
    if "niches_test" in keys:
        yield "niches", partial(pl.screen, adata, keys["niches_test"])
    if "markers_test" in keys:
        yield "markers", partial(pl.screen, adata, keys["markers_test"])
    elif "markers" in keys:
        yield "markers", partial(pl.marker_proximity, adata, keys["markers"])
    if "prediction" in keys:
        yield "prediction", partial(pl.predict, adata, keys["prediction"])
