"""Plots of regressions on outcomes and on counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._core.messages import check_option
from .._inputs.sources import Data
from .._results.results import Result, fetch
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

_COEFFICIENTS = {"cox": "log hazard ratio", "logistic": "log odds ratio", "linear": "slope"}


@documented
def association(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "radii", "effect", "pvalue", "heatmap"] = "auto",
    value: Literal["effect_size", "coef"] = "effect_size",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.association`.

    Parameters
    ----------
    kind
        `"effect"` or `"pvalue"`: that along r, in a panel for each pair. `"radii"`: both, in two rows.
        `"heatmap"`: the omnibus p-values of all pairs. `"auto"`: `"radii"` for up to four pairs, else the heatmap.
    value
        `"effect_size"`, the default, comes with its bootstrap interval if the result has one. `"coef"` comes with
        1.96 standard errors.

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
    check_option("value", value, ("effect_size", "coef"))
    result = fetch(adata, key, table_key, ["association"])
    params, table = result["params"], select(result["table"], pairs, libraries)
    view = choose_view(kind, ["radii", "effect", "pvalue"], 2 * len(table), ax, most=8)
    if kind == "auto" and view == "heatmap" and len(table) == 1:
        view = "effect"
    if view == "heatmap":
        return pvalue_heatmap(table, f"association with {text(params['outcome_key'], 24)}", ax, figsize)
    views = ["effect", "pvalue"] if view == "radii" else [view]
    axes = panels(ax, len(views) * len(table), figsize, (3.8, 2.6), len(table) if view == "radii" else 0)
    colors = colors_of(adata, table_key, params.get("cluster_key"), list(table["source"].unique()), palette)
    curves = list(zip(split(select(result["by_radius"], pairs), "source", "target"), table["pvalue"], strict=True))
    for index, panel in enumerate(axes):
        ((source, target), rows), omnibus = curves[index % len(table)]
        r, style = np.ravel(rows.get("r", 0)), {"color": colors[source], "marker": "o" if len(rows) < 12 else None}
        if views[index // len(table)] == "pvalue":
            panel.plot(r, minus_log10(rows["pvalue"]), **style)
            panel.axhline(minus_log10(0.05), color="0.4", linewidth=0.8, linestyle="--")
            panel.set(ylabel="−log₁₀ p", ylim=(0, None))
        else:
            panel.plot(r, rows[value], **style)
            panel.axhline(0, color="k", linewidth=0.6)
            panel.set_ylabel("effect size" if value == "effect_size" else _COEFFICIENTS[params["model"]])
            _interval(panel, r, rows, value, colors[source])
        panel.set_xlabel("r" * ("r" in rows))
        if index < len(table):
            panel.set_title(
                panel_title(pair_title(source, target), f"omnibus {pvalue_label(omnibus)}"), fontsize="medium"
            )
    return returned(axes)


def _interval(ax: Axes, r: Any, rows: Any, value: str, color: Any) -> None:
    if value == "coef" or "effect_lower" in rows:
        ends = [
            rows["coef"] + 1.96 * side * rows["se"] if value == "coef" else rows[name]
            for side, name in ((-1, "effect_lower"), (1, "effect_upper"))
        ]
        ax.fill_between(r, *ends, color=color, alpha=0.25, linewidth=0 if len(r) > 1 else 8)


@documented
def count_model(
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
    """Plot a result of :func:`tissuestat.tl.count_model`: each term's log rate ratio ± 1.96 robust standard errors.

    Parameters
    ----------
    pairs
        Not used: the result has no pairs.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(20, rng=0)
    >>> ts.tl.count_model(adata, "cell_type", library_key="image", subject_key="patient", covariates=["group"])
    >>> ax = ts.pl.count_model(adata, "cell_type_count_model")
    """
    table = select(fetch(adata, key, table_key, ["count_model"])["table"], pairs, libraries)
    table, color = table.iloc[int(len(table) > 1) :], colors_of(adata, table_key, None, ["all"], palette)["all"]
    return forest(
        list(table["term"]), table["coef"], table["robust_se"], "log rate ratio ± 1.96 robust SE", color, ax, figsize
    )


def forest(names: Sequence[str], coef: Any, se: Any, label: str, color: Any, ax: Any, figsize: Any) -> Axes:
    """Draw coefficients with their intervals, one a row."""
    (panel,) = panels(ax, 1, figsize, (3.6 + 0.06 * min(max(map(len, names)), 48), 0.26 * len(names) + 0.9))
    panel.errorbar(coef, range(len(names)), xerr=1.96 * se, fmt="o", markersize=4, color=color)
    panel.axvline(0, color="k", linewidth=0.6)
    panel.set_yticks(range(len(names)), [text(name, 48) for name in names], fontsize="small")
    panel.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    return panel
