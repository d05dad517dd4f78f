"""Tools. Image tools turn cells into a curve table; cohort tools turn any curve table into a test."""

from ._kamp import kamp

__all__ = ["kamp"]
