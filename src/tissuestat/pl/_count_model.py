"""The plot of `count_model`."""

from __future__ import annotations

from typing import Any, Literal

from .._core import check_option
from .._inputs import Data
from .._results import Result, fetch
from ._canvas import (
    Palette,
    Panels,
    colors_of,
    documented,
    select,
)
from ._forest import forest


@documented
def count_model(
    adata: Data,
    key: str | Result,
    *,
    pairs: Any = None,
    libraries: Any = None,
    kind: Literal["common", "by_type"] = "common",
    table_key: str | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    palette: Palette = None,
) -> Panels:
    """Plot a result of :func:`tissuestat.tl.count_model`: each term's log rate ratio ± 1.96 robust standard errors.

    Parameters
    ----------
    {shared}
    pairs
        Not used: the result has no pairs.
    kind
        `"common"`: the terms of the one model of all types. `"by_type"`: each covariate's effect on each type.

    Returns
    -------
    The Axes.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_cohort(40, n_cells=300, rng=0)
    >>> ts.tl.count_model(adata, "cell_type", library_key="image", subject_key="patient", covariates=["group"])
    >>> ax = ts.pl.count_model(adata, "cell_type_count_model")
    """
    check_option("kind", kind, ("common", "by_type"))
    result = fetch(adata, key, table_key, ["count_model"])
    table = select(result["table"], pairs, libraries)
    if kind == "by_type":
        if not len(result.get("by_type", ())):
            raise ValueError("This result has no effects by type. Run `ts.tl.count_model` with `covariates`.")
        table = result["by_type"]
        names = [f"{source}: {term}" for source, term in zip(table["source"], table["term"], strict=True)]
    else:
        table = table[1:] if len(table) > 1 else table  # the intercept is no ratio
        names = list(table["term"])
    color = colors_of(adata, table_key, None, ["all"], palette)["all"]
    return forest(names, table["coef"], table["robust_se"], "log rate ratio ± 1.96 robust SE", color, ax, figsize)
