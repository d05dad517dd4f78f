"""The plot of `tl.intensity`."""

from __future__ import annotations

from typing import Any

from .._inputs import Data
from .._results import Result, fetch
from ._canvas import Palette, Panels, documented, returned, select
from ._maps import colormap_of, draw_map, map_panels, map_rows


@documented
def intensity(
    adata: Data,
    key: str | Result,
    *,
    groups: Any = None,
    pairs: Any = None,
    libraries: Any = None,
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.intensity`, a map for each image and type.

    Parameters
    ----------
    {shared}
    palette
        The name of a colormap.

    Returns
    -------
    The Axes, or an array of them if there are several maps.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, rng=0)
    >>> ts.tl.intensity(adata, "cell_type", adaptive=True)
    >>> axes = ts.pl.intensity(adata, "cell_type_intensity")
    """
    result = fetch(adata, key, table_key, ["intensity"])
    rows, axes = map_panels(select(map_rows(result), pairs, libraries, groups), ax, figsize)
    for panel, row in zip(axes, rows, strict=True):
        draw_map(panel, result, row, "cells per unit of area", colormap_of(palette, "viridis"), vmin=0)
    return returned(axes)
