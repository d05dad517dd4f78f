"""The plot of `mixed_model`."""

from __future__ import annotations

from typing import Any, Literal

from .._inputs import Data, find_names
from .._results import Result, fetch
from ._canvas import (
    Palette,
    Panels,
    choose_view,
    colors_of,
    documented,
    pairs_of,
    select,
    text,
)
from ._forest import forest
from ._heatmap import pvalue_heatmap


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
    {shared}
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
