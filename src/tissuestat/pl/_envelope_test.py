"""The plot of `tl.envelope_test`, and the drawing of any global envelope."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._inputs import Data
from .._results import Result, fetch
from ._canvas import (
    NULLS,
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
    split,
)
from ._heatmap import median_heatmap, minus_log10

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def envelope_test(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["auto", "band", "heatmap"] = "auto",
    relative: bool | None = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.envelope_test`.

    Parameters
    ----------
    {shared}
    kind
        `"band"`: a panel for each image and pair, with the radii that leave the band marked. `"heatmap"`: the
        p-values of all pairs. `"auto"`: the first if it fits.
    relative
        Subtract the mean of the draws; by default, for K and L.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(clustered=True, rng=0)
    >>> ts.tl.envelope_test(adata, "cell_type", groups=["immune"], n_perms=199, rng=0)
    >>> ts.pl.envelope_test(adata, "cell_type_envelope_test").get_ylabel()
    'L(r) − null'
    """
    result = fetch(adata, key, table_key, ["envelope_test"])
    params, table = result["params"], select(result["table"], pairs, libraries)
    symbol = params["statistic"].replace("_", " ")
    if choose_view(kind, ["band"], len(table), ax) == "heatmap":
        table = table.assign(log=minus_log10(table["pvalue"]))
        return median_heatmap(table, "log", "−log₁₀ p", f"envelope test of {symbol}", ax, figsize, None)
    relative = symbol in ("K", "L") if relative is None else relative
    colors = colors_of(adata, table_key, params["cluster_key"], list(table["source"].unique()), palette)
    titles, axes = image_titles(table["library"].unique()), panels(ax, len(table), figsize)
    curves = split(select(result["by_radius"], pairs, libraries), "library", "source", "target")
    for panel, ((library, source, target), rows), pvalue in zip(axes, curves, table["pvalue"], strict=True):
        draw_band(panel, rows, colors[source], params["alpha"], relative)
        panel.set(xlabel="r", ylabel=f"{symbol}(r) − null" if relative else f"{symbol}(r)")
        verdict = f"{NULLS[params['null']]}, {pvalue_label(pvalue)}"
        panel.set_title(panel_title(pair_title(source, target), titles[library], verdict), fontsize="medium")
    legend(axes[0], *axes[0].get_legend_handles_labels())
    return returned(axes)


def draw_band(ax: Axes, rows: pd.DataFrame, color: Any, alpha: float, relative: bool = False) -> None:
    """Draw an observed curve in its global envelope, and mark where it leaves it."""
    r = rows["r"].to_numpy() if "r" in rows else np.zeros(len(rows))
    base = rows["expected"].to_numpy() if relative else 0
    curves = np.array([rows[name] - base for name in ("observed", "expected", "lower", "upper")])
    observed, expected, lower, upper = curves
    finite = curves[np.isfinite(curves)]
    # A one-sided band is open; it is drawn to the end of the curves' range.
    band = np.clip([lower, upper], finite.min(), finite.max()) if finite.size else [lower, upper]
    label = f"{100 * (1 - alpha):g}% global envelope"
    dots = "o" if len(r) == 1 else None
    if dots:
        ax.vlines(r, *band, color="0.8", linewidth=14, label=label)
    else:
        ax.fill_between(r, *band, color="0.82", linewidth=0, label=label)
    ax.plot(r, expected, "k--", linewidth=1, label="null")
    ax.plot(r, observed, color=color, marker=dots, label="observed")
    slack = 1e-10 * np.abs(rows["observed"].to_numpy())
    outside = (observed < lower - slack) | (observed > upper + slack)
    ax.plot(
        r[outside],
        observed[outside],
        "o",
        color="k",
        markerfacecolor="r",
        markersize=3.5,
        markeredgewidth=0.4,
        label="outside",
    )
