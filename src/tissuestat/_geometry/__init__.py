"""Windows, edge weights, the cell grid and the compiled kernels. Knows nothing of AnnData."""

from .pattern import ANY, Pattern
from .raster import KernelMass, Pixels
from .weights import CORRECTIONS
from .window import WINDOWS, Window, fit_window, outline

__all__ = ["ANY", "CORRECTIONS", "WINDOWS", "KernelMass", "Pattern", "Pixels", "Window", "fit_window", "outline"]
