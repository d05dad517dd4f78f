"""Plots of the tools that make curves."""

from typing import Any, Literal, Protocol

from .._inputs.sources import Data
from .._results.results import Result, fetch
from ._canvas import Palette, Panels, documented
from ._curve_views import plot_curves

_DOC = """Plot a result of :func:`tissuestat.tl.{tool}`.

    {detail}

    Parameters
    ----------
    kind
        `"images"`: a panel for each image and pair, with the observed curve and its null. `"overlay"`: a panel
        for each pair, with the excess over the null of every image. `"heatmap"`: all pairs at one radius.
        `"auto"` takes the most detailed view that stays readable.
    r
        The radius of the heatmap; by default, the middle one.
    relative
        Subtract the null in the `"images"` view, which makes small departures visible.
    subject_key
        Overlay the plain mean of each subject's images, in place of the images.
    group_key
        Colour the overlaid curves by this `obs` column, and draw each group's mean.

    Returns
    -------
    The Axes, or an array of them if there are several panels.

    Examples
    --------
    >>> import tissuestat as ts
    >>> adata = ts.datasets.simulate_tissue(torn=True, rng=0)
    >>> ts.tl.{tool}(adata, "cell_type", groups=["immune"])
    >>> ts.pl.{tool}(adata, "cell_type_{ending}").get_ylabel()
    '{symbol}(r)'
    """


class _CurvePlot(Protocol):
    def __call__(
        self,
        adata: Data,
        key: str | Result,
        *,
        pairs: Any = None,
        libraries: Any = None,
        kind: Literal["auto", "images", "overlay", "heatmap"] = "auto",
        r: float | None = None,
        relative: bool = False,
        subject_key: str | None = None,
        group_key: str | None = None,
        table_key: str | None = None,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        palette: Palette = None,
    ) -> Panels: ...


def _curve_plot(tool: str, symbol: str, detail: str, ending: str | None = None) -> _CurvePlot:
    """Make the plot of one tool; they differ only in their labels."""

    def plot(
        adata: Data,
        key: str | Result,
        *,
        pairs: Any = None,
        libraries: Any = None,
        kind: Literal["auto", "images", "overlay", "heatmap"] = "auto",
        r: float | None = None,
        relative: bool = False,
        subject_key: str | None = None,
        group_key: str | None = None,
        table_key: str | None = None,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        palette: Palette = None,
    ) -> Panels:
        result = fetch(adata, key, table_key, [tool])
        return plot_curves(
            adata,
            result,
            result["params"].get("mode", symbol),
            pairs=pairs,
            libraries=libraries,
            kind=kind,
            r=r,
            relative=relative,
            subject_key=subject_key,
            group_key=group_key,
            table_key=table_key,
            ax=ax,
            figsize=figsize,
            palette=palette,
        )

    plot.__name__ = plot.__qualname__ = tool
    plot.__doc__ = _DOC.format(tool=tool, symbol=symbol, detail=detail, ending=ending or tool)
    return documented(plot)


kamp = _curve_plot(
    "kamp",
    "K",
    "K is drawn with its permutation mean and a pointwise band of 1.96 standard deviations. The gap between\n"
    "    that mean and πr² is what the tissue's shape alone would pass off as clustering. The heatmap shows z.",
)

_PLAIN = "The observed curve is drawn with its null, or many images' excess over their nulls together."
k_function = _curve_plot("k_function", "K", _PLAIN)
l_function = _curve_plot("l_function", "L", _PLAIN)
pair_correlation = _curve_plot("pair_correlation", "g", _PLAIN)
distance_function = _curve_plot("distance_function", "G", _PLAIN, "nearest_neighbor")
