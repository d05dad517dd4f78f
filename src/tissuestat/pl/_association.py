"""The plot of `association`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._core import check_option
from .._inputs import Data
from .._results import Result, fetch
from ._axes import ratio_axis
from ._canvas import (
    Palette,
    Panels,
    choose_view,
    colors_of,
    documented,
    pair_title,
    panel_title,
    panels,
    pvalue_label,
    returned,
    select,
    split,
    text,
)
from ._heatmap import minus_log10, pvalue_heatmap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_EFFECTS = {"cox": "hazard ratio", "logistic": "odds ratio", "linear": "slope"}


@documented
def association(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "radii", "effect", "pvalue", "heatmap"] = "auto",
    value: Literal["effect_size", "coef", "per_sd"] = "effect_size",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.association`.

    Parameters
    ----------
    {shared}
    kind
        `"effect"` or `"pvalue"`: that along r, in a panel for each pair. `"radii"`: both, in two rows.
        `"heatmap"`: the omnibus p-values of all pairs. `"auto"`: `"radii"` for up to four pairs, else the heatmap.
    value
        `"effect_size"`, the default, comes with its bootstrap interval if the result has one. `"per_sd"` is the
        hazard ratio, odds ratio or slope for one standard deviation of the subjects' values at that radius, and
        `"coef"` the coefficient for one unit; both come with 1.96 standard errors.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(30, rng=0)
    >>> ts.tl.kamp(adata, "cell_type", groups=["T cell"], library_key="image")
    >>> ts.tl.association(adata, "cell_type_kamp", outcome_key="age", subject_key="patient", n_bootstrap=100, rng=0)
    >>> effect, pvalue = ts.pl.association(adata, "cell_type_kamp_association")
    """
    check_option("value", value, ("effect_size", "coef", "per_sd"))
    result = fetch(adata, key, table_key, ["association"])
    params, table = result["params"], select(result["table"], pairs, libraries)
    if value == "per_sd" and "sd" not in result["by_radius"]:
        raise ValueError("This result was stored without standard deviations. Run `ts.tl.association` again.")
    view = choose_view(kind, ["radii", "effect", "pvalue"], 2 * len(table), ax, most=8)
    if kind == "auto" and view == "heatmap" and len(table) == 1:
        view = "effect"
    if view == "heatmap":
        return pvalue_heatmap(table, f"association with {text(params['outcome_key'], 24)}", ax, figsize)
    views = ["effect", "pvalue"] if view == "radii" else [view]
    axes = panels(ax, len(views) * len(table), figsize, (3.8, 2.6), len(table) if view == "radii" else 0)
    colors = colors_of(adata, table_key, params.get("cluster_key"), list(table["source"].unique()), palette)
    curves = split(select(result["by_radius"], pairs), "source", "target")
    for column, (((source, target), rows), omnibus) in enumerate(zip(curves, table["pvalue"], strict=True)):
        style = {"color": colors[source], "marker": "o" if len(rows) < 12 else None}
        for panel, own in zip(axes[column :: len(table)], views, strict=True):
            if own == "pvalue":
                panel.plot(np.ravel(rows.get("r", 0)), minus_log10(rows["pvalue"]), **style)
                panel.axhline(minus_log10(0.05), color="0.4", linewidth=0.8, linestyle="--")
                panel.set(ylabel="−log₁₀ p", ylim=(0, None))
            else:
                _effect(panel, rows, value, params["model"], style)
            panel.set_xlabel("r" if "r" in rows else "")
        title = panel_title(pair_title(source, target), f"omnibus {pvalue_label(omnibus)}")
        axes[column].set_title(title, fontsize="medium")
    return returned(axes)


def _effect(ax: Axes, rows: pd.DataFrame, value: str, model: str, style: dict[str, Any]) -> None:
    r, name, null = np.ravel(rows.get("r", 0)), _EFFECTS[model], 0
    if value == "effect_size":
        label, curves = "effect size", rows.filter(["effect_size", "effect_lower", "effect_upper"]).to_numpy().T
    else:
        label = name if model == "linear" else f"log {name}"
        curves = rows["coef"].to_numpy() + np.outer([0, -1.96, 1.96], rows["se"])
    if value == "per_sd":
        label, curves = f"{name} per SD", curves * rows["sd"].to_numpy()
        if model != "linear":
            curves, null = np.exp(np.clip(curves, -20, 20)), 1
    ax.plot(r, curves[0], **style)
    ax.axhline(null, color="k", linewidth=0.6)
    if len(curves) > 1:
        ax.fill_between(r, curves[1], curves[2], color=style["color"], alpha=0.25, linewidth=0 if len(r) > 1 else 8)
    if null == 1:
        ratio_axis(ax, "y")
    ax.set_ylabel(label)
