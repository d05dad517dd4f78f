"""Dates in a clinical sheet."""

import io
import re
from functools import cache
from typing import Any

import pandas as pd

from .._core import listing, warn
from ._values import as_text, is_gap

# Only this order is the same everywhere: 01/02/2024 is January or February.
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")


def with_dates(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """Turn the columns of text that spell dates into dates. Every source of dates has spelled them year first."""
    rows, doubts = rows.copy(), []
    for name, column in rows.select_dtypes("category").items():
        texts = [text for text in column.cat.categories if not is_gap(text)]
        spelled = [text for text in texts if _YEAR_FIRST.fullmatch(text)]
        if 2 * len(spelled) <= len(texts) or not _can_be_stored():
            continue
        # Times with an offset become UTC, which keeps their differences.
        parsed = pd.to_datetime(spelled, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
        dates = pd.Series(parsed, pd.Index(spelled, dtype=object)).dropna()
        if unread := [text for text in texts if text not in dates.index]:
            doubts.append(f"{name!r} has {listing(unread, 3)}")
        else:
            rows[name] = dates.reindex(column.astype(object)).to_numpy()
    if doubts:
        warn(
            f"{len(doubts)} column(s) of {source} hold mostly dates but are kept as text: {'; '.join(doubts[:5])}. "
            "Correct or clear those values to have them read as dates."
        )
    return rows


@cache
def _can_be_stored() -> bool:
    """Have anndata write dates as categories of ISO text, unless it has a way of its own.

    Its registry of writers is private. Should that change, dates stay text, and `write_h5ad` still works.
    """
    if _is_writable():
        return True
    try:
        import h5py
        import zarr
        from anndata._io.specs import _REGISTRY, IOSpec

        for group in (h5py.Group, zarr.Group):
            _REGISTRY.register_write(group, pd.arrays.DatetimeArray, IOSpec("categorical", "0.2.0"))(_write_as_text)
    except (ImportError, AttributeError, TypeError):
        return False
    return _is_writable()


def _write_as_text(group: Any, name: str, dates: Any, *, _writer: Any, **options: Any) -> None:
    _writer.write_elem(group, name, as_text(pd.Series(dates)).array, **options)


def _is_writable() -> bool:
    import h5py
    from anndata.io import write_elem

    with h5py.File(io.BytesIO(), "w") as file:
        try:
            write_elem(file, "probe", pd.DataFrame({"day": pd.to_datetime(["2000-01-01"])}))
        except Exception:  # the error for an unknown type is private too
            return False
    return True
