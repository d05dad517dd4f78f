"""A table of a SpatialData."""

from typing import Any

import pandas as pd

from ..._core import listing, unknown
from .in_memory import InMemory


class SpatialTable(InMemory):
    """The table that `table_key` names, with the SpatialData that it annotates."""

    def __init__(self, sdata: Any, table_key: str | None) -> None:
        if table_key is None:
            raise ValueError(f"A SpatialData needs `table_key`. Its tables: {listing(sdata.tables, 40)}.")
        if table_key not in sdata.tables:
            raise unknown("table_key", table_key, sdata.tables)
        super().__init__(sdata.tables[table_key])
        self.sdata = sdata

    def __reduce__(self) -> tuple[Any, ...]:
        # A Dask worker gets the table alone, without the pixels beside it.
        return InMemory, (self.adata,)


def is_spatial_data(adata: Any) -> bool:
    """Recognise a SpatialData without importing its package."""
    return hasattr(adata, "tables") and not isinstance(adata, pd.DataFrame)
