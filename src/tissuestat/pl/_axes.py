"""Axes for lengths and for ratios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._canvas import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def with_unit(label: str, params: Mapping[str, Any], power: int = 1) -> str:
    """Add a result's unit of length to a label, if it is known: "r (µm)".

    `power` is 2 for an area, -2 for a density, and 0 for what has no unit.
    """
    if not power or not params.get("unit"):
        return label
    unit = text(params["unit"]) + ("²" if abs(power) == 2 else "")
    return f"{label} ({unit})" if power > 0 else f"{label} (per {unit})"


def length_label(length: float, params: Mapping[str, Any]) -> str:
    """State a length, with the result's unit if it is known: "25 µm"."""
    return f"{float(f'{length:.3g}'):g} {text(params.get('unit') or '')}".rstrip()


def ratio_axis(ax: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers. Call it once the data are drawn."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if np.log10(high / low) < 3 else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())
