"""The cells of one file or sheet."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.arrays import Floats
from .._core.messages import listing, warn
from ._interpret import Interpreter
from ._names import key
from ._roles import Choices, Roles, find_roles
from ._spellings import SPECIMEN
from ._table import NoCellsError, Table
from ._values import is_gap, is_number, spell

_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|somme|gesamt|mean|average|mittelwert):?", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """Cells as read, before they are joined with those of other files."""

    name: str
    source: str
    roles: Roles
    xy: Floats
    image: pd.Series
    label: pd.Series | None
    columns: pd.DataFrame  # indexed by the rows of the table


def read_part(table: Table, name: str, choices: Choices, decimal: str | None) -> Part:
    """Read the cells of a table. `name` is their image where the table names none."""
    table = _without_notes(table)
    roles = find_roles(table, choices)
    interpreter = Interpreter(table, decimal)
    xy = np.column_stack([np.mean([interpreter.numbers(c) for c in axis], axis=0) for axis in (roles.x, roles.y)])
    placed = np.isfinite(xy).all(axis=1)
    if not placed.any():
        raise NoCellsError(
            f"{table.source} has no row with numbers in {roles.x[0]!r} and {roles.y[0]!r}.", table.source
        )
    if not placed.all():
        warn(
            f"{(~placed).sum():,} of the {len(xy):,} rows of {table.source} have missing or infinite "
            f"coordinates and are left out, such as row {table.frame.index[placed.argmin()] + 1:,} below the "
            "header."
        )
        table, xy = replace(table, frame=table.frame[placed]), xy[placed]
        interpreter = Interpreter(table, decimal)

    image = None if roles.library is None else interpreter.text(roles.library)
    if image is None or (table.sheet is not None and choices.library is None and image.nunique() == 1):
        categories = pd.Index([table.sheet or name], dtype=object)
        image = pd.Series(pd.Categorical.from_codes(np.zeros(len(xy), int), categories), table.frame.index)
        roles = replace(roles, library=None)
    elif image.isna().any():
        warn(
            f"{image.isna().sum():,} cell(s) of {table.source} have no image id in {roles.library!r}. "
            "Fill in `obs['image']` or drop these cells, or name another column with `library=`."
        )
    if roles.library is not None and choices.library is None:
        _report_overlays(table, roles.library, image)
    label = None if roles.label is None else interpreter.text(roles.label)

    skip = [axis[0] for axis in (roles.x, roles.y) if len(axis) == 1]
    moved = {"image": roles.library, "cell_type": roles.label}
    skip += [column for target, column in moved.items() if column and column.casefold() == target]
    columns = interpreter.columns(skip, text=[column for column in moved.values() if column])
    frame = pd.DataFrame(columns, index=table.frame.index, copy=False)
    return Part(name if table.sheet is None else f"{name}/{table.sheet}", table.source, roles, xy, image, label, frame)


def _report_overlays(table: Table, library: str, image: pd.Series) -> None:
    """Warn where images are numbered within each specimen, so that their number alone overlays them."""
    for name, column in table.frame.items():
        if name != library and SPECIMEN.fullmatch(key(name)):
            counts = column.groupby(image, observed=True).nunique()
            if (counts > 1).any():
                warn(
                    f"In {table.source}, the image(s) {listing(counts.index[counts > 1])} of {library!r} "
                    f"hold cells of more than one {name!r}. If they are different images, join both columns "
                    f"in `obs['image']`; if not, pass `library={library!r}`."
                )
                return


def _without_notes(table: Table) -> Table:
    """Drop the rows that are not cells: units below the header, a lone remark, totals at the end."""
    frame = table.frame
    if table.typed or min(frame.shape) < 2:
        return table
    notes = {}
    units = [spell(value) for value in frame.iloc[0].dropna()]
    if units and not any(map(is_number, units)) and not all(map(is_gap, units)):
        notes[frame.index[0]] = units[0]
    alone = frame.iloc[:, 1].isna()
    if alone.any():
        alone &= frame.iloc[:, 1:].isna().all(axis=1)
        texts = {row: spell(value) for row, value in frame.iloc[:, 0][alone].items()}
        notes |= {row: text for row, text in texts.items() if not is_number(text)}
    for row, values in frame.tail(5).iterrows():
        for name, value in values.dropna().head(1).items():
            if isinstance(value, str) and _SUMMARY.fullmatch(spell(value)) and (frame[name] == value).sum() == 1:
                notes[row] = spell(value)
    if not notes or len(notes) == len(frame):
        return table
    warn(
        f"{len(notes):,} row(s) of {table.source} hold units, totals or a remark instead of a cell, "
        f"and are left out: {listing(notes.values(), 3)}."
    )
    return replace(table, frame=frame.drop(index=list(notes)))
