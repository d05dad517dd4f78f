"""What the plots of maps share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core import Floats
from .._results import Result, outline_of
from ._axes import same_limits
from ._canvas import MOST_PANELS, Palette, Panels, note_if_empty, returned
from ._facets import PAIR, Titles, alike, facet_panels, facets
from ._tissue import as_image, coordinate_labels, draw_outline


def map_rows(result: Result) -> pd.DataFrame:
    """Index the table by the position of each map."""
    return result["table"].reset_index(drop=True)


def colormap_of(palette: Palette, default: str) -> str:
    """Take the colormap that `palette` names, if it names one."""
    return palette if isinstance(palette, str) else default


class MapPanels:
    """A titled panel for as many maps as stay readable. The regions of an image share their frame and colours."""

    def __init__(self, result: Result, table: pd.DataFrame, ax: Any, figsize: Any) -> None:
        """Lay the panels out, and say so if they are not all the rows of `table`."""
        room, index = MOST_PANELS if ax is None else np.size(ax), list(table.filter(["library", *PAIR]))
        first = table[table.groupby(index, observed=True, sort=False).ngroup() < room]
        parts = facets(first, *index)[:room]
        self.rows = [part.iloc[0] for part in parts]
        self.axes = facet_panels(ax, parts, figsize, (5, 4.4) if len(parts) == 1 else (4.1, 3.5))
        self._result, self._siblings = result, alike(parts, *index)
        titles = Titles(pd.concat(parts), result["params"], "over", "all others")
        for panel, row in zip(self.axes, self.rows, strict=True):
            titles.put(panel, row)
            coordinate_labels(panel, result["params"])
        if len(parts) < len(table):
            note = f"first {len(parts)} of {len(table):,} maps; narrow the choice"
            coordinate_labels(self.axes[-1], result["params"], note)

    def draw(self, label: str, cmap: Any, limits: Callable[[Floats], tuple[float, float]], maps: Any = None) -> Panels:
        """Draw each row's stored map, or its entry in `maps`. `limits` gives the colours' range for some values."""
        maps = [self._result["values"][row.name] for row in self.rows] if maps is None else maps
        for places in self._siblings:
            values = np.concatenate([maps[place][np.isfinite(maps[place])] for place in places])
            low, high = limits(values) if len(values) else (0, 1)
            cut = bool((values < low).any() or (values > high).any())
            for place in places:
                image = self._draw_map(place, maps[place], cmap=cmap, vmin=low, vmax=high)
                if label and image is not None:
                    _color_bar(image, label, cut)
            for which in "xy":
                same_limits([self.axes[place] for place in places], which)
        return returned(self.axes)

    def _draw_map(self, place: int, values: Floats, **style: Any) -> Any:
        ax, row, image = self.axes[place], self.rows[place], None
        if not np.isnan(row["bandwidth"]):
            extent = (row["x_min"], row["x_max"], row["y_max"], row["y_min"])
            image = ax.imshow(values, extent=extent, origin="upper", interpolation="nearest", **style)
        note_if_empty(ax, row["bandwidth"])
        draw_outline(ax, outline_of(self._result, *row.filter(["library", "region"])))
        # White is the middle of a diverging scale, and would hide the holes.
        ax.set_facecolor("0.88")
        as_image(ax)
        return image


def from_zero(values: Floats) -> tuple[float, float]:
    """Let the colours run from 0 to the largest value."""
    return 0, values.max() or 1


def _color_bar(image: Any, label: str, cut: bool) -> None:
    ax = image.axes
    bar = ax.figure.colorbar(
        image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label, extend="both" if cut else "neither"
    )
    bar.ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    bar.ax.tick_params(labelsize="small")
    bar.ax.yaxis.set_offset_position("left")
