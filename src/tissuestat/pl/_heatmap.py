"""Heatmaps over pairs of types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._canvas import image_titles, panels, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STARS = "adjusted p: * ≤ 0.05, ** ≤ 0.01, *** ≤ 0.001"


def stars(pvalue: float) -> str:
    """Mark the levels in `STARS`."""
    return "*" * sum(pvalue <= level for level in (0.05, 0.01, 0.001))


def heatmap(
    cells: pd.DataFrame,
    label: str,
    title: str,
    ax: Any,
    figsize: tuple[float, float] | None,
    *,
    centre: float | None = None,
    axes: Sequence[str] = ("source", "target"),
) -> Axes:
    """Colour a grid by the column `value` of `cells`, and write their `mark`, if any, on it.

    The colours diverge from `centre`; without one they rise from 0.
    """
    import matplotlib as mpl

    rows, columns = (cells[side].cat.remove_unused_categories().cat for side in axes)
    values = np.full((len(rows.categories), len(columns.categories)), np.nan)
    values[rows.codes, columns.codes] = cells["value"]
    finite = values[np.isfinite(values)]
    side = np.clip(np.array(values.shape[::-1]) * 0.45, [2.8, 1.6], 9)
    names = [_tick_names(own.categories, side_name) for own, side_name in zip((rows, columns), axes, strict=True)]
    margins = np.array([0.075 * max(map(len, names[0])), 0.055 * max(map(len, names[1]))])
    (ax,) = panels(ax, 1, figsize, tuple(side + margins + [1.2, 1]))
    extend = "neither"
    if centre is None:
        style = {"cmap": "Reds", "vmin": 0, "vmax": max(finite.max(initial=0), 2)}
    else:
        # In a large grid, a few images with hardly any cells would wash out the rest.
        distances = np.abs(finite - centre)
        span = np.quantile(distances, 0.98) if len(finite) > 400 else 0
        if span == 0:
            span = distances.max(initial=0) or 1
        style = {"cmap": "RdBu_r", "vmin": centre - span, "vmax": centre + span}
        extend = "both" if (distances > span).any() else extend
    style["cmap"] = mpl.colormaps[style["cmap"]].with_extremes(bad="0.85")
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **style)
    ax.figure.colorbar(image, ax=ax, label=label, extend=extend)
    for axis, own, name in zip((ax.yaxis, ax.xaxis), names, axes, strict=True):
        step = int(np.ceil(len(own) / 50))
        axis.set_ticks(range(0, len(own), step), own[::step], fontsize="small")
        axis.set_label_text("image" if name == "library" else name)
    mpl.artist.setp(ax.get_xticklabels(), rotation=45, ha="right", rotation_mode="anchor")
    ax.set_title(title, fontsize="medium")
    if "mark" in cells and max(values.shape) <= 40:
        for row, column, value, mark in zip(rows.codes, columns.codes, cells["value"], cells["mark"], strict=True):
            if mark:
                dark = np.dot(image.to_rgba(value)[:3], [0.3, 0.6, 0.1]) < 0.5
                ax.text(column, row, mark, ha="center", va="center", fontsize="x-small", color="w" if dark else "k")
    return ax


def _tick_names(names: Sequence[str], side: str) -> list[str]:
    return list(image_titles(names).values()) if side == "library" else [text(name, 28) for name in names]


def median_heatmap(
    table: pd.DataFrame,
    column: str,
    label: str,
    title: str,
    ax: Any,
    figsize: tuple[float, float] | None,
    centre: float | None = 0,
) -> Axes:
    """Show a column for each pair: its value in the one image, or its median over several.

    If the table has adjusted p-values, they are marked, or the images in which they are small are counted.
    """
    n_images = table["library"].nunique()
    by_pair = table.groupby(["source", "target"], observed=True)
    cells = by_pair[column].median().reset_index(name="value")
    if "pvalue_adj" in table and n_images == 1:
        cells["mark"] = [stars(own.iloc[0]) for _, own in by_pair["pvalue_adj"]]
        title += f"\n{STARS}"
    elif "pvalue_adj" in table:
        counts = [(own <= 0.05).sum() for _, own in by_pair["pvalue_adj"]]
        cells["mark"] = [str(count) if count else "" for count in counts]
        title += "\nnumbers: images with adjusted p ≤ 0.05"
    label = label if n_images == 1 else f"{label}, median of {n_images} images"
    return heatmap(cells, label, title, ax, figsize, centre=centre)


def pvalue_heatmap(table: pd.DataFrame, title: str, ax: Any, figsize: tuple[float, float] | None) -> Axes:
    """Show -log10 p for each pair, with stars from the adjusted p-value."""
    cells = table.assign(value=minus_log10(table["pvalue"]), mark=[stars(pvalue) for pvalue in table["pvalue_adj"]])
    return heatmap(cells, "−log₁₀ p", f"{title}\n{STARS}", ax, figsize)


def minus_log10(pvalues: Any) -> Any:
    """Transform p-values, keeping one that underflowed finite."""
    return -np.log10(np.maximum(pvalues, np.finfo(float).tiny))
