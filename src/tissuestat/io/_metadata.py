"""Join a clinical sheet to the cells."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from .._core import listing, storable, warn
from ._dates import with_dates
from ._files import PathLike, read_tables
from ._interpret import Interpreter
from ._names import find_column, matches
from ._table import Options, Table, from_frame
from ._values import as_storable, as_text, lookalikes


def add_metadata(
    adata: ad.AnnData,
    table: pd.DataFrame | PathLike,
    on: str | tuple[str, str] = "image",
    *,
    overwrite: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> None:
    """Give each cell the columns of its image's or patient's row in a table.

    The ids 7, `"7"` and 7.0 are the same. Ids that differ in leading zeros or letter case, such as `"007"`
    and `"7"`, are joined only if neither side has another id that could be meant. One warning lists these,
    and the ids that either side lacks. After an error, `adata` is as it was.

    Parameters
    ----------
    adata
        The cells, changed in place.
    table
        A data frame, or a file of any format that :func:`~tissuestat.io.read_cells` reads. Rows with the
        same id must agree.
    on
        The column of ids in both `obs` and the table, or a pair: its name in `obs`, then in the table.
    overwrite
        Replace `obs` columns that the table also has. Otherwise a column that differs is an error.
    sheet
        The sheet of a workbook, by name or by position from 0. Default: the one with the column of ids.
    encoding
        The code page of a text file, such as `"cp1250"`.
    decimal
        `"."` or `","`, for a file whose numbers leave it open.

    Returns
    -------
    Nothing. The table's other columns are added to `obs`, with missing values where an id has no row.
    Dates, also as text with the year first, become `datetime64`; h5ad and zarr files store them as ISO text.

    Examples
    --------
    >>> import pandas as pd
    >>> import tissuestat as ts
    >>> adata = ts.io.from_dataframe(pd.DataFrame({"x": [1, 5, 2], "y": [2, 3, 9], "image": [7, 7, 8]}))
    >>> ts.io.add_metadata(adata, pd.DataFrame({"image": [8, 7], "age": [54, 71]}), on="image")
    >>> adata.obs["age"].tolist()
    [71, 71, 54]
    """
    if isinstance(on, list | tuple) and len(on) != 2:
        raise ValueError(f"`on` must be one column, or its name in `obs` and its name in the table, not {on!r}.")
    ours, theirs = on if isinstance(on, list | tuple) else (on, on)
    labels = {str(name): name for name in adata.obs.columns}
    ours = find_column(ours, labels, "on", "`adata.obs`")
    found = _read(table, Options(lambda row: bool(matches(theirs, row)), (theirs,), sheet, encoding, decimal))
    theirs = find_column(theirs, found.columns, "on", found.source)
    interpreter = Interpreter(found, decimal)
    rows = pd.DataFrame(interpreter.columns(skip=[theirs]), index=found.rows)
    if not len(rows.columns):
        raise ValueError(f"{found.source} has no column besides {theirs!r}, so there is nothing to add.")
    row_ids, cell_ids = _ids(interpreter.text(theirs)), _ids(adata.obs[labels[ours]])
    n_unnamed = int((row_ids.isna() & rows.notna().any(axis=1)).sum())
    rows = _one_row_each(rows[row_ids.notna()], row_ids.dropna().astype(object), found.source)
    rows = with_dates(rows, found.source)

    wanted = list(cell_ids.cat.categories)
    partners = _match(wanted, list(rows.index))
    if not partners:
        raise ValueError(
            f"No id matches: `obs[{ours!r}]` has {listing(wanted)}, but {theirs!r} of {found.source} has "
            f"{listing(rows.index)}. Name the right columns with `on=(obs_column, table_column)`."
        )
    positions = rows.index.get_indexer([partners.get(name) for name in wanted])
    positions = np.append(positions, -1)[cell_ids.cat.codes]
    obs = _joined(adata.obs, rows, positions, ours, overwrite)
    if report := _report(wanted, list(rows.index), partners, int(cell_ids.isna().sum()), n_unnamed):
        warn(f"Joining {found.source} on {ours!r}: {report}")
    _report_lookalikes(rows, found.source)
    adata.obs = obs


def _report_lookalikes(rows: pd.DataFrame, source: str) -> None:
    groups = {name: lookalikes(column) for name, column in rows.select_dtypes("category").items()}
    if alike := [f"in {name!r}, {' and '.join(found[:3])}" for name, found in groups.items() if found]:
        warn(
            f"{source} has values that differ only in letter case or punctuation: {'; '.join(alike[:10])}. "
            "They are kept as written. If they mean the same, spell them alike."
        )


def _read(table: pd.DataFrame | PathLike, options: Options) -> Table:
    if isinstance(table, pd.DataFrame):
        return from_frame(table, "the table")
    tables = read_tables(Path(table).expanduser(), options)
    fitting = [found for found in tables if options.is_header(list(found.columns))]
    if len(fitting) > 1:
        sheets = listing(found.sheet for found in fitting)
        raise ValueError(f"The sheets {sheets} of {str(table)!r} all have the column of ids. Choose with `sheet=`.")
    return (fitting or tables)[0]


def _ids(column: pd.Series) -> pd.Series:
    """Spell ids as text, with "7.0" as "7"."""
    ids = as_text(column).cat.remove_unused_categories()
    names = [re.sub(r"^(-?[0-9]+)\.0$", r"\1", name) for name in ids.cat.categories]
    return as_text(pd.Series(np.array([*names, None], object)[ids.cat.codes], column.index, dtype=object))


def _one_row_each(rows: pd.DataFrame, ids: pd.Series, source: str) -> pd.DataFrame:
    if ids.duplicated().any():
        differs = rows.groupby(ids.to_numpy()).nunique(dropna=False) > 1
        if differs.any(axis=None):
            raise ValueError(
                f"{source} has several rows for {listing(differs.index[differs.any(axis=1)])}, which differ "
                f"in {listing(differs.columns[differs.any()])}. Keep one row for each id, or join on a finer "
                "column."
            )
    first = ~ids.duplicated()
    return rows[first].set_axis(pd.Index(ids[first], dtype=object))


def _loose(name: str) -> str:
    return re.sub(r"(?<![0-9.])0+(?=[0-9])", "", name.casefold())


def _match(ours: list[str], theirs: list[str]) -> dict[str, str]:
    """Pair equal ids, and then loosely equal ones that have no rival on either side."""
    partners = {name: name for name in set(ours) & set(theirs)}
    our_counts, their_counts = Counter(map(_loose, ours)), Counter(map(_loose, theirs))
    by_form = {_loose(name): name for name in theirs}
    for name in ours:
        if our_counts[_loose(name)] == their_counts[_loose(name)] == 1:
            partners[name] = by_form[_loose(name)]
    return partners


def _joined(obs: pd.DataFrame, rows: pd.DataFrame, positions: np.ndarray, on: str, overwrite: bool) -> pd.DataFrame:
    obs = obs.copy()
    existing = {str(name).casefold(): name for name in obs.columns}
    clashes = []
    for name, (_, column) in zip(storable(rows.columns), rows.items(), strict=True):
        if column.dtype.kind in "biu" and (positions < 0).any():
            column = column.convert_dtypes()
        added = pd.Series(column.array.take(positions, allow_fill=True))
        if added.dtype.kind != "M":
            added = as_storable(added)
        name = name if name in obs else existing.get(name.casefold(), name)
        if name in obs and (name == on or not overwrite):
            if not _agrees(obs[name], added):
                clashes.append(name)
            elif added.dtype.kind == "M":
                obs[name] = added.array  # a stored file gave these dates back as text
        else:
            obs[name] = added.array
    if clashes:
        remedy = "" if on in clashes else ", or pass `overwrite=True`"
        raise ValueError(f"`obs` already has {listing(clashes)}, with other values. Rename the table's column{remedy}.")
    return obs


def _agrees(present: pd.Series, added: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(present) and pd.api.types.is_numeric_dtype(added):
        first, second = (column.to_numpy(float, na_value=np.nan) for column in (present, added))
        return np.array_equal(first, second, equal_nan=True)
    first, second = (as_text(column).astype(object).to_numpy(na_value="") for column in (present, added))
    return np.array_equal(first, second)


def _report(ours: list[str], theirs: list[str], partners: dict[str, str], n_cells: int, n_rows: int) -> str:
    def counted(names: Iterable[str], what: str) -> str:
        names = list(names)
        return f"{len(names):,} id(s) {what}: {listing(names, 20)}." if names else ""

    used = set(partners.values())
    loose = (f"{name} = {partners[name]}" for name in ours if partners.get(name, name) != name)
    sentences = [
        counted((name for name in ours if name not in partners), "have no row, so their cells get missing values"),
        counted((name for name in theirs if name not in used), "of the table have no cells"),
        counted(loose, "were matched despite leading zeros or letter case"),
        f"{n_cells:,} cell(s) have no id." if n_cells else "",
        f"{n_rows:,} row(s) of the table have no id." if n_rows else "",
    ]
    return " ".join(filter(None, sentences))
