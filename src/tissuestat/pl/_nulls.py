"""What the plots of SpaceR's three tests share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core import Floats
from .._inputs import Data
from .._results import Result
from ._canvas import (
    Palette,
    Panels,
    colors_of,
    image_titles,
    legend,
    pair_title,
    panel_title,
    panels,
    pvalue_label,
    returned,
)


def log_ratio(table: pd.DataFrame) -> Any:
    """Return log₂ of the ratios, keeping one of 0 finite."""
    return np.log2(table["ratio"].clip(lower=2**-6))


def titles_of(result: Result, table: pd.DataFrame) -> list[str]:
    """Title a panel for each row."""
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


def rows_of(table: pd.DataFrame, row: Any) -> pd.DataFrame:
    """Keep the rows of the same image and pair as `row`."""
    return table[(table["library"] == row.library) & (table["source"] == row.source) & (table["target"] == row.target)]


def plot_nulls(
    adata: Data,
    result: Result,
    table: pd.DataFrame,
    column: str,
    table_key: str | None,
    ax: Any,
    figsize: Any,
    palette: Palette,
) -> Panels:
    """Draw each row's null distribution, read off its stored quantiles, and its observed `column`."""
    colors = colors_of(adata, table_key, result["params"]["cluster_key"], list(table["source"].unique()), palette)
    axes = panels(ax, len(table), figsize, (3.6, 2.8))
    for panel, row, title in zip(axes, table.itertuples(), titles_of(result, table), strict=True):
        null = rows_of(result["null"], row)
        values, levels = null["value" if column == "observed" else "ratio"].to_numpy(), null["quantile"].to_numpy()
        if np.isfinite(values).all():
            edges = _bin_edges(values)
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


def _bin_edges(quantiles: Floats) -> Floats:
    """Cut the range of a null into equal bins. One that never varies gets one narrow bar."""
    low, high = quantiles[0], quantiles[-1]
    if np.ptp(quantiles) > 1e-9 * abs(low):
        return np.linspace(low, high, 21)
    margin = 1e-3 * (abs(low) or 1)
    return np.array([low - margin, high + margin])
