"""Coefficients with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ._canvas import (
    Panels,
    panels,
    text,
)


def forest(names: Sequence[str], coef: Any, se: Any, label: str, color: Any, ax: Any, figsize: Any) -> Panels:
    """Draw coefficients with their intervals, one a row."""
    (panel,) = panels(ax, 1, figsize, (3.6 + 0.06 * min(max(map(len, names)), 48), 0.26 * len(names) + 0.9))
    panel.errorbar(coef, range(len(names)), xerr=1.96 * se, fmt="o", markersize=4, color=color)
    panel.axvline(0, color="k", linewidth=0.6)
    panel.set_yticks(range(len(names)), [text(name, 48) for name in names], fontsize="small")
    panel.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    return panel
