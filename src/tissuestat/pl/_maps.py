"""What the plots of maps share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._results import Result, outline_of
from ._canvas import MOST_PANELS, Palette, image_titles, pair_title, panel_title, panels
from ._tissue import as_image, draw_outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def map_rows(result: Result) -> pd.DataFrame:
    """Index the table by the position of each map."""
    return result["table"].reset_index(drop=True)


def colormap_of(palette: Palette, default: str) -> str:
    """Take the colormap that `palette` names, if it names one."""
    return palette if isinstance(palette, str) else default


def map_panels(table: pd.DataFrame, ax: Any, figsize: Any) -> tuple[list[pd.Series], list[Axes]]:
    """Give a titled panel to as many maps as stay readable, and say so if that is not all."""
    shown = table.head(MOST_PANELS if ax is None else np.size(ax))
    axes = panels(ax, len(shown), figsize, (5, 4.2) if len(shown) == 1 else (4, 3.3))
    rows, titles = [row for _, row in shown.iterrows()], image_titles(shown["library"].unique())
    for panel, row in zip(axes, rows, strict=True):
        source = row["source"]
        name = "all cells" if source == "*" else pair_title(source, row.get("target", source), "over", "all others")
        panel.set_title(panel_title(name, titles[row["library"]]), fontsize="medium")
    if len(shown) < len(table):
        axes[-1].set_xlabel(f"first {len(shown)} of {len(table):,} maps; narrow the choice", fontsize="small")
    return rows, axes


def draw_map(
    ax: Axes, result: Result, row: pd.Series, label: str, cmap: Any, values: Any = None, **limits: float
) -> None:
    """Draw the map of a row of the table, or other `values` in its place, with the window around it."""
    values = result["values"][row.name] if values is None else values
    if np.isnan(row["bandwidth"]):
        ax.text(0.5, 0.5, "too few cells", transform=ax.transAxes, ha="center", va="center")
    else:
        extent = (row["x_min"], row["x_max"], row["y_max"], row["y_min"])
        image = ax.imshow(values, extent=extent, origin="upper", cmap=cmap, interpolation="nearest", **limits)  # type: ignore[arg-type]
        if label:
            cut = "both" if "vmax" in limits else "neither"
            bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label, extend=cut)
            bar.ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
            bar.ax.tick_params(labelsize="small")
            bar.ax.yaxis.set_offset_position("left")
    draw_outline(ax, outline_of(result, row["library"]))
    as_image(ax)
