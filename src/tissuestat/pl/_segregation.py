"""The plot of `tl.segregation`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._inputs import Data
from .._results import Result, fetch
from ._canvas import Palette, Panels, colors_of, documented, image_titles, legend, panels, select


@documented
def segregation(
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
    """Plot a result of :func:`tissuestat.tl.segregation`: each image's statistic over its null mean.

    Parameters
    ----------
    {shared}

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(2, n_cells=300, rng=0)
    >>> ts.tl.segregation(adata, "cell_type", library_key="image", n_perms=99, rng=0)
    >>> ax = ts.pl.segregation(adata, "cell_type_segregation")
    """
    table = select(fetch(adata, key, table_key, ["segregation"])["table"], pairs, libraries)
    table = table.assign(ratio=table["observed"] / table["expected"]).sort_values("ratio", na_position="first")
    (panel,) = panels(ax, 1, figsize, (5.5, float(np.clip(0.22 * len(table) + 1, 2, 6))))
    small, rows = (table["pvalue_adj"] <= 0.05).to_numpy(), np.arange(len(table))
    color = colors_of(adata, table_key, None, ["all"], palette)["all"]
    dots = [
        panel.plot(table["ratio"][own], rows[own], "o", ms=4, color=color, mfc=fill)[0]
        for own, fill in ((small, color), (~small, "w"))
    ]
    panel.axvline(1, color="k", linewidth=0.6)
    if len(table) <= 30:
        panel.set_yticks(rows, list(image_titles(table["library"]).values()), fontsize="small")
        panel.set_ylabel("image")
    else:
        panel.set_yticks([])
        panel.set_ylabel(f"{len(table)} images, sorted")
    panel.set(xlabel="T / its mean under shuffled labels", xlim=(0, None))
    legend(panel, dots, ["adjusted p ≤ 0.05", "adjusted p > 0.05"])
    return panel
