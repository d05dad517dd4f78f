"""Plots. Each tool has one of the same name, which returns its Axes and does not call `show`."""

from ._cells import cells
from ._curves import kamp

__all__ = ["cells", "kamp"]
