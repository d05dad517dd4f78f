"""The plot of `aggregate`."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from .._inputs import Data, Ledger, Subjects, obs_of
from .._results import Result, fetch
from ._canvas import (
    Palette,
    Panels,
    at_radius,
    choose_view,
    colors_of,
    documented,
    pair_title,
    pairs_of,
    panels,
    returned,
    select,
    split,
    text,
)
from ._curve_views import groups_of, overlay
from ._heatmap import heatmap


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
    {shared}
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
        subjects = Subjects(
            obs_of(adata, table_key), names, params.get("subject_key", params.get("library_key")), None, Ledger()
        )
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
