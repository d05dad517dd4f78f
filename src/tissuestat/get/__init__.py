"""Read stored results."""

from ._features import features
from ._libraries import libraries
from ._surface import surface
from ._table import table

__all__ = ["features", "libraries", "surface", "table"]
