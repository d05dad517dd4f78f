"""Dataclasses of arrays, in which results travel between layers. A field may be None, or another such record."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

Record = TypeVar("Record")


def columns_of(record: Any) -> dict[str, Any]:
    """List a record's arrays by name, with those of the records within it."""
    columns: dict[str, Any] = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if is_dataclass(value):
            columns |= columns_of(value)
        elif value is not None:
            columns[field.name] = value
    return columns


class Stack(Generic[Record]):
    """Collects records of one shape, in any order, into one whose arrays have a further, leading axis."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._stacked: Any = None

    def put(self, index: int, record: Record) -> None:
        """Copy a record into its place. The first one decides the shapes."""
        if self._stacked is None:
            self._stacked = _room_for(record, self._length)
        _copy_into(self._stacked, index, record, type(record).__name__)

    @property
    def stacked(self) -> Record:
        return self._stacked


def stack(records: Sequence[Record]) -> Record:
    """Stack records that are all at hand."""
    together: Stack[Record] = Stack(len(records))
    for index, record in enumerate(records):
        together.put(index, record)
    return together.stacked


def _dtype_for(value: Any) -> type:
    return np.int64 if np.asarray(value).dtype.kind in "iu" else np.float64


def _room_for(value: Any, length: int) -> Any:
    if value is None:
        return None
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{field.name: _room_for(getattr(value, field.name), length) for field in fields(value)})
    return np.empty((length, *np.shape(value)), _dtype_for(value))


def _copy_into(room: Any, index: int, value: Any, name: str) -> None:
    if room is None and value is None:
        return
    if is_dataclass(room):
        for field in fields(room):
            _copy_into(getattr(room, field.name), index, getattr(value, field.name), f"{name}.{field.name}")
        return
    # numpy would broadcast or round a value that does not fit, without a word.
    if room is None or value is None or np.shape(value) != room.shape[1:] or _dtype_for(value) != room.dtype:
        raise TypeError(f"{name} must have the same shape and kind of number in every record.")
    room[index] = value
