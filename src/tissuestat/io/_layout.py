"""Find the delimiter and the header of a text table, and check that its rows fit them."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from .._core.messages import warn
from ._decode import TextFile
from ._table import HEADER_ROWS, NoCellsError, Options, find_header

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 1000


@dataclass(frozen=True)
class Layout:
    """How a file is laid out."""

    delimiter: str
    header: list[str]
    skip: int  # lines up to the end of the header
    sample: list[list[str]]  # the first rows below it
    recognised: bool


def find_layout(file: TextFile, source: str, options: Options) -> Layout:
    """Choose the delimiter under which a row names the needed columns, or else the most regular one."""
    with file.open() as stream:
        lines = list(islice(stream, _SAMPLE_LINES))
    if not any(line.strip() for line in lines):
        raise NoCellsError(f"{source} is empty.", source)
    layouts = [_layout(lines, delimiter, options) for delimiter in _DELIMITERS]
    layout = max(layouts, key=_merit)
    return replace(layout, header=["", *layout.header]) if _has_row_names(layout, lines) else layout


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _layout(lines: list[str], delimiter: str, options: Options) -> Layout:
    reader, rows, ends = _reader(lines, delimiter), [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        # Under the right delimiter, `check_rows` meets the same field and reports it.
        rows.append([])
        ends.append(reader.line_num)
    index, recognised = find_header(rows[:HEADER_ROWS], options)
    sample = [row for row in rows[index + 1 :] if any(row)]
    if delimiter == " " and any(other in "".join(rows[index]) for other in "\t;,"):
        # Split at spaces, "Centroid X" and "Centroid Y" would pass for x and y.
        recognised = False
    return Layout(delimiter, rows[index], ends[index], sample, recognised)


def _merit(layout: Layout) -> tuple[bool, bool, int]:
    width = len(layout.header)
    regular = sum(len(row) == width for row in layout.sample) - layout.skip
    # Spaces also part the words of names and titles, so they come last.
    return layout.recognised, width > 1 and layout.delimiter != " ", regular if width > 1 else -_SAMPLE_LINES


def _has_row_names(layout: Layout, lines: list[str]) -> bool:
    """Recognise R's `write.table`, whose header has no field for the row names."""
    rows = layout.sample
    if not rows or any(len(row) != len(layout.header) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    # One unquoted decimal comma in each row would look the same.
    quoted = lines[layout.skip].startswith('"')
    return (quoted or layout.delimiter != ",") and len({row[0] for row in rows}) == len(rows)


def check_rows(file: TextFile, source: str, layout: Layout) -> int:
    """Refuse rows whose fields may have slipped into other columns; return the most fields that a row has."""
    width = widest = len(layout.header)
    named = max((index + 1 for index, name in enumerate(layout.header) if name.strip()), default=0)
    short: list[int] = []
    with file.open() as stream:
        reader = _reader(islice(stream, layout.skip, None), layout.delimiter)
        line = 0
        try:
            for row in reader:
                line += 1
                if line != reader.line_num:
                    if any("\n" in field and field.count(layout.delimiter) >= width - 1 > 0 for field in row):
                        raise csv.Error
                    line = reader.line_num
                if len(row) == width:
                    continue
                if any(field.strip() for field in row[width:]):
                    raise ValueError(
                        f"Line {layout.skip + line:,} of {source} has {len(row)} fields, but the header has "
                        f"{width}. A value may hold the delimiter {layout.delimiter!r}, as a decimal comma "
                        "or in a name: put it in quotes, or save the file with another delimiter."
                    )
                widest = max(widest, len(row))
                if 1 < len(row) < named and any(row):
                    short.append(layout.skip + line)
        except csv.Error:
            raise ValueError(
                f"A quotation mark near line {layout.skip + max(line, 1):,} of {source} is not closed, "
                "so it would swallow the rows below. Close or remove it."
            ) from None
    if short:
        warn(
            f"{len(short):,} line(s) of {source} have fewer fields than the header, such as line "
            f"{short[0]:,}. Their last columns are read as missing. Check that the file is not cut off and "
            "no field is lost."
        )
    return widest
