"""One HTML file from the stored results."""

from .report import report

__all__ = ["report"]
