"""The plot of `tl.relative_risk`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core import check_number
from .._inputs import Data
from .._results import Result, axes_of, fetch
from ._canvas import Palette, Panels, documented, legend, returned, select
from ._maps import colormap_of, draw_map, map_panels, map_rows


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
    {shared}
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
    rows, axes = map_panels(select(map_rows(result), pairs, libraries), ax, figsize)
    for panel, row in zip(axes, rows, strict=True):
        risk, pvalue = result["values"][row.name], result["pvalue"][row.name]
        # Far from one type's cells the ratio runs off to extremes that would wash out the rest.
        span = min(np.nanquantile(np.abs(risk), 0.98), 4) if np.isfinite(risk).any() else 1
        draw_map(
            panel, result, row, "log relative risk", colormap_of(palette, "RdBu_r"), vmin=-(span or 1), vmax=span or 1
        )
        for tail, style in ((pvalue, "-"), (1 - pvalue, "--")):
            if (tail < alpha).any() and (tail > alpha).any():
                panel.contour(*axes_of(row, tail.shape), tail, [alpha], colors="k", linewidths=0.9, linestyles=style)
    lines = [Line2D([], [], color="k", linewidth=0.9, linestyle=style) for style in ("-", "--")]
    legend(axes[0], lines, [f"higher, p < {alpha:g}", f"lower, p < {alpha:g}"], below=True)
    return returned(axes)
