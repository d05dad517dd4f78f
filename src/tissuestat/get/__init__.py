"""Read stored results."""

from ._table import table

__all__ = ["table"]
