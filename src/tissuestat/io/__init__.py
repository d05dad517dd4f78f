"""Read the exports of imaging software."""

from ._metadata import add_metadata
from ._read import from_dataframe, read_cells
from ._regions import read_regions

__all__ = ["add_metadata", "from_dataframe", "read_cells", "read_regions"]
