"""Plots of the tests that give one number for each image and pair."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core.workers import Workers
from .._inputs.images import read_images
from .._inputs.sources import Data
from .._results.results import Result, fetch
from ._canvas import (
    Palette,
    Panels,
    choose_view,
    colors_of,
    documented,
    image_titles,
    legend,
    pair_title,
    panel_title,
    panels,
    pvalue_label,
    returned,
    select,
)
from ._cells import dot_legend, draw_cells
from ._heatmap import STARS, heatmap, median_heatmap, stars


@documented
def nn_clustering(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "null", "heatmap"] = "auto",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.nn_clustering`.

    Parameters
    ----------
    kind
        `"null"`: a panel for each image and type, with the null distribution and the observed distance.
        `"heatmap"`: the ratios of all of them, with significance marks. `"auto"`: the first if it fits.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(rng=0)
    >>> ts.tl.nn_clustering(adata, "cell_type", groups=["immune"], n_perms=199, rng=0)
    >>> ax = ts.pl.nn_clustering(adata, "cell_type_nn_clustering")
    """
    result = fetch(adata, key, table_key, ["nn_clustering"])
    table = select(result["table"], pairs, libraries)
    if choose_view(kind, ["null"], len(table), ax) == "null":
        return _nulls(adata, result, table, "observed", table_key, ax, figsize, palette)
    cells = table.assign(value=_log_ratio(table), mark=[stars(pvalue) for pvalue in table["pvalue_adj"]])
    title = "distance to the nearest of the type" + f"\n{STARS}" * (table["library"].nunique() <= 40)
    return heatmap(cells, "log₂ observed / expected", title, ax, figsize, centre=0, axes=("library", "source"))


@documented
def nn_dependence(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "null", "heatmap"] = "auto",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.nn_dependence`.

    Parameters
    ----------
    kind
        `"null"`: a panel for each image and pair, with the null distribution and the observed distance.
        `"heatmap"`: the ratios of all pairs, with significance marks. `"auto"`: the first if it fits.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(abundance={"B": 0.05, "T": 0.1}, rng=0)
    >>> ts.tl.nn_dependence(adata, "cell_type", n_perms=199, rng=0)
    >>> ax = ts.pl.nn_dependence(adata, "cell_type_nn_dependence", kind="heatmap")
    """
    result = fetch(adata, key, table_key, ["nn_dependence"])
    table = select(result["table"], pairs, libraries)
    if choose_view(kind, ["null"], len(table), ax) == "null":
        return _nulls(adata, result, table, "observed", table_key, ax, figsize, palette)
    title = "distance to the nearest target"
    return median_heatmap(table.assign(log=_log_ratio(table)), "log", "log₂ observed / expected", title, ax, figsize)


@documented
def distribution_equality(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "quadrats", "null", "heatmap"] = "auto",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.distribution_equality`.

    Parameters
    ----------
    kind
        `"quadrats"`: the cells, and in each quadrat the observed and, in brackets, the expected count of sources
        less targets. `"null"`: the null distribution and the observed value. `"heatmap"`: the ratios of all
        pairs, with significance marks. `"auto"`: the first if it fits.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> ts.tl.distribution_equality(adata, "cell_type", pairs=[("immune", "other")], rng=0)
    >>> ax = ts.pl.distribution_equality(adata, "cell_type_distribution_equality")
    """
    result = fetch(adata, key, table_key, ["distribution_equality"])
    table = select(result["table"], pairs, libraries)
    view = choose_view(kind, ["quadrats", "null"], len(table), ax, most=6)
    if view == "heatmap":
        return median_heatmap(
            table.assign(log=_log_ratio(table)), "log", "log₂ χ² / its mean", "unequal spread", ax, figsize
        )
    if view == "null":
        return _nulls(adata, result, table, "ratio", table_key, ax, figsize, palette)
    return _quadrats(adata, result, table, table_key, ax, figsize, palette)


@documented
def nhood_enrichment(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.nhood_enrichment`: each pair's z, or its median over the images.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import squidpy as sq
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> sq.gr.spatial_neighbors_knn(adata)
    >>> ts.tl.nhood_enrichment(adata, "cell_type", n_perms=100, rng=0)
    >>> ax = ts.pl.nhood_enrichment(adata, "cell_type_nhood_enrichment")
    """
    table = select(fetch(adata, key, table_key, ["nhood_enrichment"])["table"], pairs, libraries)
    return median_heatmap(table, "z", "z", "neighbourhood enrichment", ax, figsize)


@documented
def segregation(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.segregation`: each image's statistic over its null mean.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(2, n_cells=300, rng=0)
    >>> ts.tl.segregation(adata, "cell_type", library_key="image", n_perms=99, rng=0)
    >>> ax = ts.pl.segregation(adata, "cell_type_segregation")
    """
    table = select(fetch(adata, key, table_key, ["segregation"])["table"], pairs, libraries)
    table = table.assign(ratio=table["observed"] / table["expected"]).sort_values("ratio", na_position="first")
    (panel,) = panels(ax, 1, figsize, (5.5, float(np.clip(0.22 * len(table) + 1, 2, 6))))
    small, rows = (table["pvalue_adj"] <= 0.05).to_numpy(), np.arange(len(table))
    color = colors_of(adata, table_key, None, ["all"], palette)["all"]
    dots = [
        panel.plot(table["ratio"][own], rows[own], "o", ms=4, color=color, mfc=fill)[0]
        for own, fill in ((small, color), (~small, "w"))
    ]
    panel.axvline(1, color="k", linewidth=0.6)
    named = len(table) <= 30
    panel.set_yticks(
        rows[: len(rows) * named], list(image_titles(table["library"]).values())[: len(rows) * named], fontsize="small"
    )
    panel.set(
        xlabel="T / its mean under shuffled labels",
        ylabel="image" if named else f"{len(table)} images, sorted",
        xlim=(0, None),
    )
    legend(panel, dots, ["adjusted p ≤ 0.05", "adjusted p > 0.05"])
    return panel


def _log_ratio(table: pd.DataFrame) -> Any:
    return np.log2(table["ratio"].clip(lower=2**-6))


def _titles(result: Result, table: pd.DataFrame) -> list[str]:
    names = image_titles(table["library"].unique())
    words = ("against", "all others") if "quadrats" in result else ()
    return [
        panel_title(
            pair_title(row.source, row.target, *words),
            names[row.library],
            f"ratio {row.ratio:.3g}, {pvalue_label(row.pvalue)}",
        )
        for row in table.itertuples()
    ]


def _rows_of(table: pd.DataFrame, row: Any) -> pd.DataFrame:
    return table[(table["library"] == row.library) & (table["source"] == row.source) & (table["target"] == row.target)]


def _nulls(
    adata: Data,
    result: Result,
    table: pd.DataFrame,
    column: str,
    table_key: str | None,
    ax: Any,
    figsize: Any,
    palette: Palette,
) -> Panels:
    colors = colors_of(adata, table_key, result["params"]["cluster_key"], list(table["source"].unique()), palette)
    axes = panels(ax, len(table), figsize, (3.6, 2.8))
    for panel, row, title in zip(axes, table.itertuples(), _titles(result, table), strict=True):
        null = _rows_of(result["null"], row)
        values, levels = null["value" if column == "observed" else "ratio"].to_numpy(), null["quantile"].to_numpy()
        if np.isfinite(values).all():
            # Equal bins read off the stored quantiles; a null that never varies gets one narrow bar.
            margin = 1e-3 * (abs(values[0]) or 1) * (np.ptp(values) <= 1e-9 * abs(values[0]))
            edges = np.linspace(values[0] - margin, values[-1] + margin, 2 if margin else 21)
            shares = np.diff(np.r_[0, np.interp(edges[1:-1], values, levels), 1])
            panel.stairs(shares, edges, fill=True, color="0.75", label="null")
            panel.axvline(getattr(row, column), color=colors[row.source], linewidth=2, label="observed")
        panel.set(
            xlabel="mean distance to the nearest" if column == "observed" else "χ² / its mean", ylabel="share of draws"
        )
        panel.set_title(title, fontsize="medium")
        panel.locator_params(axis="x", nbins=5)
    legend(axes[0], *axes[0].get_legend_handles_labels())
    return returned(axes)


def _quadrats(
    adata: Data, result: Result, table: pd.DataFrame, table_key: str | None, ax: Any, figsize: Any, palette: Palette
) -> Panels:
    from matplotlib.patches import Rectangle

    params = result["params"]
    images = read_images(
        adata, params["cluster_key"], params.get("library_key"), params["spatial_key"], table_key, Workers()
    )
    names = [name for name in dict.fromkeys([*table["source"], *table["target"]]) if name != "*"]
    colors = colors_of(adata, table_key, params["cluster_key"], names, palette)
    kinds, axes = dict(zip(names, images.groups(names), strict=True)), panels(ax, len(table), figsize, (5.2, 5.2))
    for panel, row, title, image in zip(
        axes, table.itertuples(), _titles(result, table), images.load(table["library"]), strict=True
    ):
        draw_cells(
            panel, image, {kinds[name]: colors[name] for name in (row.source, row.target) if name in kinds}, None, 0.7
        )
        for own in _rows_of(result["quadrats"], row).itertuples():
            width, height = own.x_max - own.x_min, own.y_max - own.y_min
            panel.add_patch(Rectangle((own.x_min, own.y_min), width, height, fill=False, linewidth=0.7))
            if max(params["quadrats"]) <= 10:
                box = {"facecolor": "w", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
                label = f"{own.observed:z.0f}\n({own.expected:z.1f})"
                panel.text(
                    own.x_min + width / 2,
                    own.y_min + height / 2,
                    label,
                    ha="center",
                    va="center",
                    size="x-small",
                    bbox=box,
                )
        panel.set_title(title, fontsize="medium")
        panel.set_xlabel("sources − targets: observed (expected)", fontsize="small")
    dot_legend(axes, colors)
    return returned(axes)
