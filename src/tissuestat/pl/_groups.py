"""Plots of subjects and of tests between their groups."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from .._inputs.names import find_names
from .._inputs.sources import Data
from .._inputs.subjects import Subjects, obs_of
from .._results.results import Result, fetch
from ._canvas import (
    Palette,
    Panels,
    at_radius,
    choose_view,
    colors_of,
    documented,
    legend,
    pair_title,
    pairs_of,
    panel_title,
    panels,
    pvalue_label,
    returned,
    select,
    split,
    text,
)
from ._curve_views import groups_of, overlay
from ._envelope_test import draw_band
from ._heatmap import heatmap, pvalue_heatmap
from ._outcomes import forest


@documented
def aggregate(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "subjects", "heatmap"] = "auto",
    group_key: str | None = None,
    r: float | None = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.aggregate`.

    Parameters
    ----------
    kind
        `"subjects"`: a panel for each pair, with every subject's curve. `"heatmap"`: the median subject of all
        pairs at one radius. `"auto"`: the first if it fits.
    group_key
        Colour the subjects by this `obs` column, and draw each group's mean.
    r
        The radius of the heatmap; by default, the middle one.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(10, rng=0)
    >>> ts.tl.l_function(adata, "cell_type", groups=["T cell"], library_key="image")
    >>> ts.tl.aggregate(adata, "cell_type_l_function", subject_key="patient")
    >>> ax = ts.pl.aggregate(adata, "cell_type_l_function_aggregate", group_key="group")
    """
    result = fetch(adata, key, table_key, ["aggregate"])
    params, table = result["params"], select(result["table"], pairs, libraries)
    label = text(params["value"])
    if choose_view(kind, ["subjects"], len(pairs_of(table)), ax) == "heatmap":
        rows, r = at_radius(table, r) if "r" in table else (table, None)
        cells = rows.groupby(["source", "target"], observed=True)["value"].median().reset_index()
        centre = {"excess": 0, "z": 0, "ratio": 1}.get(params["value"])
        return heatmap(
            cells, f"{label}, median of subjects", "" if r is None else f"r = {r:.3g}", ax, figsize, centre=centre
        )
    curves = table.assign(curve=table["subject"].cat.codes)
    colors = colors_of(adata, table_key, params.get("cluster_key"), list(table["source"].unique()), palette)
    if group_key is not None:
        # Each subject is looked up as if it were an image.
        names = list(table["subject"].cat.categories)
        subjects = Subjects(obs_of(adata, table_key), names, params.get("subject_key", params.get("library_key")), None)
        curves["curve"] = subjects.of_image[curves["curve"]]
        curves = curves[curves["curve"] >= 0].copy()
        curves["group"], colors = groups_of(adata, table_key, subjects, curves["curve"], group_key, palette)
    if "r" in table:
        return overlay(curves, label, "subject", colors, group_key, ax, figsize)
    axes = panels(ax, len(pairs_of(curves)), figsize, (2.8, 3))
    for panel, ((source, target), rows) in zip(axes, split(curves, "source", "target"), strict=True):
        parts = [(source, rows)] if group_key is None else list(rows.groupby("group", observed=True))
        for place, (name, own) in enumerate(parts):
            panel.plot(place + np.linspace(-0.2, 0.2, len(own)), own["value"], "o", markersize=4, color=colors[name])
            panel.hlines(own["value"].mean(), place - 0.3, place + 0.3, color="k")
        panel.set_xticks(range(len(parts)), ["subjects" if group_key is None else text(name, 16) for name, _ in parts])
        panel.set(xlabel=text(group_key or ""), ylabel=label, xlim=(-0.6, len(parts) - 0.4))
        panel.set_title(pair_title(source, target), fontsize="medium")
    return returned(axes)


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
    kind
        `"pointwise"`: a panel for each pair, with F along r. `"groups"`: the groups' mean curves or, for the
        graphical method, a panel for each in its envelope. `"heatmap"`: −log₁₀ p of all pairs. `"auto"`: for a
        few pairs the pointwise F or the envelopes, and otherwise the heatmap.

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
    n_panels, most = len(table) * (len(names) if graphical else 1), 4 if pairs is None else 16
    view = choose_view(kind, ["groups"] if graphical else ["pointwise", "groups"], n_panels, ax, most * (1 + graphical))
    if view == "heatmap":
        return pvalue_heatmap(table, f"difference in {params['test']} by {text(params['group_key'], 24)}", ax, figsize)
    colors = colors_of(adata, table_key, params["group_key"], names, palette)
    axes = panels(
        ax, n_panels, figsize, n_columns=len(names) if graphical and len(table) <= 4 and len(names) <= 5 else 0
    )
    curves = select(result["by_radius" if view == "pointwise" else "by_group"], pairs)
    label = ("mean " if params["test"] == "means" else "mean deviation of ") + text(params["value"])
    pvalues = table.set_index(["source", "target"])["pvalue"].to_dict()
    for panel, ((source, target, *group), rows) in zip(
        axes, split(curves, "source", "target", *["group"] * graphical), strict=True
    ):
        dots = None if "r" in rows and rows["r"].nunique() > 1 else "o"
        if graphical:
            draw_band(panel, rows, colors[group[0]], params["alpha"])
        elif view == "pointwise":
            panel.plot(rows.get("r", 0), rows["statistic"], color="k", marker=dots)
            panel.axhline(1, color="0.5", linewidth=0.8, linestyle="--")
            panel.set_ylim(bottom=0)
        else:
            lines = [
                panel.plot(own.get("r", 0), own["observed"], color=colors[name], marker=dots)[0]
                for (name,), own in split(rows, "group")
            ]
            if panel is axes[0]:
                legend(panel, lines, names, title=params["group_key"])
        panel.set(xlabel="r" * ("r" in rows), ylabel="pointwise F" if view == "pointwise" else label)
        notes = ", ".join(
            [
                *(f"{text(params['group_key'], 12)} {text(name, 16)}" for name in group),
                pvalue_label(pvalues[source, target]),
            ]
        )
        panel.set_title(panel_title(pair_title(source, target), notes), fontsize="medium")
    if graphical:
        legend(axes[0], *axes[0].get_legend_handles_labels())
    return returned(axes)


@documented
def mixed_model(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    term: str | None = None,
    kind: Literal["auto", "forest", "heatmap"] = "auto",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot one term of a result of :func:`tissuestat.tl.mixed_model`.

    Parameters
    ----------
    term
        The term to show; by default, the first.
    kind
        `"forest"`: each pair's coefficient ± 1.96 standard errors. `"heatmap"`: −log₁₀ p of all pairs.
        `"auto"`: the first for up to 25 pairs.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(10, rng=0)
    >>> ts.tl.l_function(adata, "cell_type", groups=["T cell", "tumor"], library_key="image")
    >>> ts.tl.mixed_model(adata, "cell_type_l_function", group_key="group", subject_key="patient")
    >>> ax = ts.pl.mixed_model(adata, "cell_type_l_function_mixed_model")
    """
    result = fetch(adata, key, table_key, ["mixed_model"])
    table = select(result["table"], pairs, libraries)
    terms = list(table["term"].cat.categories)
    term = terms[0 if term is None else find_names([term], terms, "term")[0]]
    table = table[table["term"] == term]
    if choose_view(kind, ["forest"], len(table), None, most=25) == "heatmap":
        return pvalue_heatmap(table, text(term), ax, figsize)
    names = [" → ".join(pair) for pair in pairs_of(table)]
    color = colors_of(adata, table_key, None, ["all"], palette)["all"]
    return forest(names, table["coef"], table["se"], f"{text(term)} ± 1.96 SE", color, ax, figsize)
