"""The plot of `tl.type_probability`."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from .._core import check_option
from .._inputs import Data
from .._results import Result, fetch
from ._canvas import Palette, Panels, colors_of, documented, returned, select
from ._maps import colormap_of, draw_map, map_panels, map_rows
from ._tissue import dot_legend


@documented
def type_probability(
    adata: Data,
    key: str | Result,
    *,
    groups: Any = None,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["probability", "dominant"] = "probability",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.type_probability`.

    Parameters
    ----------
    {shared}
    kind
        `"probability"`: a map for each image and type. `"dominant"`: one for each image, of the most likely type.
    palette
        The name of a colormap or, for the dominant types, their colours.

    Returns
    -------
    The Axes, or an array of them if there are several maps.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(abundance=0.4, clustered=True, rng=0)
    >>> ts.tl.type_probability(adata, "cell_type")
    >>> ax = ts.pl.type_probability(adata, "cell_type_type_probability", kind="dominant")
    """
    from matplotlib.colors import ListedColormap

    check_option("kind", kind, ("probability", "dominant"))
    result = fetch(adata, key, table_key, ["type_probability"])
    table = select(map_rows(result), pairs, libraries, groups)
    if kind == "probability":
        rows, axes = map_panels(table, ax, figsize)
        for panel, row in zip(axes, rows, strict=True):
            draw_map(panel, result, row, "probability", colormap_of(palette, "magma"), vmin=0)
        return returned(axes)
    colors = colors_of(adata, table_key, result["params"]["cluster_key"], list(result["params"]["groups"]), palette)
    rows, axes = map_panels(table.drop_duplicates("library").assign(source="most likely type"), ax, figsize)
    for panel, row in zip(axes, rows, strict=True):
        codes = np.ma.masked_less(result["dominant"][row.name // len(colors)], 0)
        draw_map(
            panel, result, row, "", ListedColormap(list(colors.values())), codes, vmin=-0.5, vmax=len(colors) - 0.5
        )
    dot_legend(axes, colors)
    return returned(axes)
