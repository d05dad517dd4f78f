from dataclasses import dataclass

import numpy as np
import pytest

from tissuestat._core import Stack, columns_of, stack


@dataclass(frozen=True)
class Inner:
    count: int


@dataclass(frozen=True)
class Outer:
    values: np.ndarray
    inner: Inner
    optional: float | None = None


def test_records_are_stacked_in_their_places_whatever_the_order():
    together = Stack(2)
    together.put(1, Outer(np.array([3.0, 4.0]), Inner(6)))
    together.put(0, Outer(np.array([1.0, 2.0]), Inner(5)))
    columns = columns_of(together.stacked)
    assert {name: column.tolist() for name, column in columns.items()} == {"values": [[1, 2], [3, 4]], "count": [5, 6]}
    assert columns["count"].dtype == np.int64


@pytest.mark.parametrize(
    ("other", "name"),
    [
        (Outer(np.zeros(1), Inner(1)), "values"),
        (Outer(np.zeros(2), Inner(0.5)), "inner.count"),
        (Outer(np.zeros(2), Inner(1), 0.5), "optional"),
    ],
)
def test_a_record_that_does_not_fit_is_refused(other, name):
    with pytest.raises(TypeError, match=f"Outer.{name} must have the same shape"):
        stack([Outer(np.zeros(2), Inner(1)), other])
