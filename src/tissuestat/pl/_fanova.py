"""The plot of `fanova`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._inputs import Data
from .._results import Result, fetch
from ._canvas import (
    Palette,
    Panels,
    choose_view,
    colors_of,
    documented,
    legend,
    pair_title,
    panel_title,
    panels,
    pvalue_label,
    returned,
    select,
    split,
    text,
)
from ._envelope_test import draw_band
from ._heatmap import pvalue_heatmap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def fanova(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "pointwise", "groups", "heatmap"] = "auto",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.fanova`.

    Parameters
    ----------
    {shared}
    kind
        `"pointwise"`: a panel for each pair, with F along r, shaded in the colour of the group that is highest there.
        `"groups"`: the groups' mean curves or, for the graphical method, a panel for each in its envelope.
        `"heatmap"`: −log₁₀ p of all pairs. `"auto"`: for a few pairs the pointwise F or the envelopes, and
        otherwise the heatmap.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(10, rng=0)
    >>> ts.tl.pair_correlation(adata, "cell_type", library_key="image")
    >>> ts.tl.fanova(adata, "cell_type_pair_correlation", group_key="group", subject_key="patient")
    >>> ax = ts.pl.fanova(adata, "cell_type_pair_correlation_fanova")
    """
    result = fetch(adata, key, table_key, ["fanova"])
    params, table = result["params"], select(result["table"], pairs, libraries)
    names, graphical = list(result["by_group"]["group"].cat.categories), params["method"] == "graphical"
    most = 4 if pairs is None else 16
    if graphical:
        view = choose_view(kind, ["groups"], len(table) * len(names), ax, 2 * most)
    else:
        view = choose_view(kind, ["pointwise", "groups"], len(table), ax, most)
    if view == "heatmap":
        return pvalue_heatmap(table, f"difference in {params['test']} by {text(params['group_key'], 24)}", ax, figsize)
    colors = colors_of(adata, table_key, params["group_key"], names, palette)
    label = ("mean " if params["test"] == "means" else "mean deviation of ") + text(params["value"])
    pvalues = table.set_index(["source", "target"])["pvalue"].to_dict()
    means = select(result["by_group"], pairs)
    if graphical:
        n_columns = len(names) if len(table) <= 4 and len(names) <= 5 else 0
        axes = panels(ax, len(table) * len(names), figsize, n_columns=n_columns)
        for panel, ((source, target, group), rows) in zip(axes, split(means, "source", "target", "group"), strict=True):
            draw_band(panel, rows, colors[group], params["alpha"])
            panel.set(xlabel="r" if "r" in rows else "", ylabel=label)
            note = f"{text(params['group_key'], 12)} {text(group, 16)}, {pvalue_label(pvalues[source, target])}"
            panel.set_title(panel_title(pair_title(source, target), note), fontsize="medium")
        legend(axes[0], *axes[0].get_legend_handles_labels())
        return returned(axes)

    axes, ratios = panels(ax, len(table), figsize), dict(split(select(result["by_radius"], pairs), "source", "target"))
    for panel, (pair, rows) in zip(axes, split(means, "source", "target"), strict=True):
        if view == "pointwise":
            handles, title = _pointwise(panel, ratios[pair], rows, colors), f"highest {label}"
        else:
            handles, title = _means(panel, rows, colors), params["group_key"]
        if panel is axes[0]:
            legend(panel, handles, names, title=title)
        panel.set(xlabel="r" if "r" in rows else "", ylabel="pointwise F" if view == "pointwise" else label)
        panel.set_title(panel_title(pair_title(*pair), pvalue_label(pvalues[pair])), fontsize="medium")
    return returned(axes)


def _means(ax: Axes, means: pd.DataFrame, colors: dict[str, Any]) -> list[Any]:
    return [
        ax.plot(own.get("r", 0), own["observed"], color=colors[name], marker="o" if len(own) == 1 else None)[0]
        for (name,), own in split(means, "group")
    ]


def _pointwise(ax: Axes, ratios: pd.DataFrame, means: pd.DataFrame, colors: dict[str, Any]) -> list[Any]:
    """Draw F, with a bar at each radius in the colour of the highest group."""
    r, ratio = np.ravel(ratios.get("r", 0)), ratios["statistic"].to_numpy()
    ax.plot(r, ratio, color="k", marker="o" if len(r) == 1 else None)
    ax.axhline(1, color="0.5", linewidth=0.8, linestyle="--")
    highest = np.nan_to_num(means["observed"].to_numpy(), nan=-np.inf).reshape(len(colors), -1).argmax(axis=0)
    widths = np.gradient(r) if len(r) > 1 else 0.5
    bars = [
        ax.bar(r, np.where(highest == code, ratio, 0), widths, color=color, alpha=0.5, linewidth=0)
        for code, color in enumerate(colors.values())
    ]
    ax.set_ylim(bottom=0)
    return bars
