"""Maps over the window."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._core.messages import check_number, check_option
from .._inputs.sources import Data
from .._results.maps import axes_of, outline_of
from .._results.results import Result, fetch
from ._canvas import (
    MOST_PANELS,
    Palette,
    Panels,
    colors_of,
    documented,
    image_titles,
    legend,
    pair_title,
    panel_title,
    panels,
    returned,
    select,
)
from ._cells import as_image, dot_legend, draw_outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def intensity(
    adata: Data,
    key: str | Result,
    *,
    groups: Any = None,
    pairs: Any = None,
    libraries: Any = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.intensity`, a map for each image and type.

    Parameters
    ----------
    palette
        The name of a colormap.

    Returns
    -------
    The Axes, or an array of them if there are several maps.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, rng=0)
    >>> ts.tl.intensity(adata, "cell_type", adaptive=True)
    >>> axes = ts.pl.intensity(adata, "cell_type_intensity")
    """
    result = fetch(adata, key, table_key, ["intensity"])
    rows, axes = _chosen(select(_rows(result), pairs, libraries, groups), ax, figsize)
    for panel, row in zip(axes, rows, strict=True):
        _draw(panel, result, row, "cells per unit of area", _colormap(palette, "viridis"), vmin=0)
    return returned(axes)


@documented
def type_probability(
    adata: Data,
    key: str | Result,
    *,
    groups: Any = None,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["probability", "dominant"] = "probability",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.type_probability`.

    Parameters
    ----------
    kind
        `"probability"`: a map for each image and type. `"dominant"`: one for each image, of the most likely type.
    palette
        The name of a colormap or, for the dominant types, their colours.

    Returns
    -------
    The Axes, or an array of them if there are several maps.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(abundance=0.4, clustered=True, rng=0)
    >>> ts.tl.type_probability(adata, "cell_type")
    >>> ax = ts.pl.type_probability(adata, "cell_type_type_probability", kind="dominant")
    """
    from matplotlib.colors import ListedColormap

    check_option("kind", kind, ("probability", "dominant"))
    result = fetch(adata, key, table_key, ["type_probability"])
    table = select(_rows(result), pairs, libraries, groups)
    if kind == "probability":
        rows, axes = _chosen(table, ax, figsize)
        for panel, row in zip(axes, rows, strict=True):
            _draw(panel, result, row, "probability", _colormap(palette, "magma"), vmin=0)
        return returned(axes)
    colors = colors_of(adata, table_key, result["params"]["cluster_key"], list(result["params"]["groups"]), palette)
    rows, axes = _chosen(table.drop_duplicates("library").assign(source="most likely type"), ax, figsize)
    for panel, row in zip(axes, rows, strict=True):
        codes = np.ma.masked_less(result["dominant"][row.name // len(colors)], 0)
        _draw(panel, result, row, "", ListedColormap(list(colors.values())), codes, vmin=-0.5, vmax=len(colors) - 0.5)
    dot_legend(axes, colors)
    return returned(axes)


@documented
def relative_risk(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    alpha: float = 0.05,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.relative_risk`, a map for each image and pair, with tolerance contours.

    Parameters
    ----------
    alpha
        Solid contours enclose the pixels whose upper tail is below this, and dashed ones those whose lower tail is.
    palette
        The name of a colormap.

    Returns
    -------
    The Axes, or an array of them if there are several maps.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> ts.tl.relative_risk(adata, "cell_type", pairs=[("immune", "other")])
    >>> ax = ts.pl.relative_risk(adata, "cell_type_relative_risk")
    """
    from matplotlib.lines import Line2D

    check_number("alpha", alpha, 0, 0.5)
    result = fetch(adata, key, table_key, ["relative_risk"])
    rows, axes = _chosen(select(_rows(result), pairs, libraries), ax, figsize)
    for panel, row in zip(axes, rows, strict=True):
        risk, pvalue = result["values"][row.name], result["pvalue"][row.name]
        # Far from one type's cells the ratio runs off to extremes that would wash out the rest.
        span = min(np.nanquantile(np.abs(risk), 0.98), 4) if np.isfinite(risk).any() else 1
        _draw(panel, result, row, "log relative risk", _colormap(palette, "RdBu_r"), vmin=-(span or 1), vmax=span or 1)
        for tail, style in ((pvalue, "-"), (1 - pvalue, "--")):
            if (tail < alpha).any() and (tail > alpha).any():
                panel.contour(*axes_of(row, tail.shape), tail, [alpha], colors="k", linewidths=0.9, linestyles=style)
    lines = [Line2D([], [], color="k", linewidth=0.9, linestyle=style) for style in ("-", "--")]
    legend(axes[0], lines, [f"higher, p < {alpha:g}", f"lower, p < {alpha:g}"], below=True)
    return returned(axes)


@documented
def smooth_marks(
    adata: Data,
    key: str | Result,
    *,
    markers: Any = None,
    pairs: Any = None,
    libraries: Any = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.smooth_marks`, a map for each image and marker.

    Parameters
    ----------
    markers
        The markers to show; by default, all.
    palette
        The name of a colormap.

    Returns
    -------
    The Axes, or an array of them if there are several maps.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> adata.obs["CD45"] = adata.obs["cell_type"] == "immune"
    >>> ts.tl.smooth_marks(adata, "CD45")
    >>> ax = ts.pl.smooth_marks(adata, "CD45_smooth_marks")
    """
    result = fetch(adata, key, table_key, ["smooth_marks"])
    rows, axes = _chosen(select(_rows(result), pairs, libraries, markers), ax, figsize)
    for panel, row in zip(axes, rows, strict=True):
        _draw(panel, result, row, "local mean", _colormap(palette, "viridis"))
    return returned(axes)


def _rows(result: Result) -> pd.DataFrame:
    """Index the table by the position of each map."""
    return result["table"].reset_index(drop=True)


def _colormap(palette: Palette, default: str) -> str:
    return palette if isinstance(palette, str) else default


def _chosen(table: pd.DataFrame, ax: Any, figsize: Any) -> tuple[list[pd.Series], list[Axes]]:
    """Give a titled panel to as many maps as stay readable, and say so if that is not all."""
    shown = table.head(MOST_PANELS if ax is None else np.size(ax))
    axes = panels(ax, len(shown), figsize, (5, 4.2) if len(shown) == 1 else (4, 3.3))
    rows, titles = [row for _, row in shown.iterrows()], image_titles(shown["library"].unique())
    for panel, row in zip(axes, rows, strict=True):
        source = row["source"]
        name = "all cells" if source == "*" else pair_title(source, row.get("target", source), "over", "all others")
        panel.set_title(panel_title(name, titles[row["library"]]), fontsize="medium")
    if len(shown) < len(table):
        axes[-1].set_xlabel(f"first {len(shown)} of {len(table):,} maps; narrow the choice", fontsize="small")
    return rows, axes


def _draw(ax: Axes, result: Result, row: pd.Series, label: str, cmap: Any, values: Any = None, **limits: float) -> None:
    values = result["values"][row.name] if values is None else values
    if np.isnan(row["bandwidth"]):
        ax.text(0.5, 0.5, "too few cells", transform=ax.transAxes, ha="center", va="center")
    else:
        extent = (row["x_min"], row["x_max"], row["y_max"], row["y_min"])
        image = ax.imshow(values, extent=extent, origin="upper", cmap=cmap, interpolation="nearest", **limits)  # type: ignore[arg-type]
        if label:
            cut = "both" if "vmax" in limits else "neither"
            bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label, extend=cut)
            bar.ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
            bar.ax.tick_params(labelsize="small")
            bar.ax.yaxis.set_offset_position("left")
    draw_outline(ax, outline_of(result, row["library"]))
    as_image(ax)
