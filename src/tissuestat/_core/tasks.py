"""What a computation is lent to split its work and to draw random numbers."""

import hashlib
import numbers
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Spread(Protocol):
    """Maps a function over items, on idle workers where there are any, and keeps the order."""

    def __call__(
        self, function: Callable[[_Item], _Result], items: Sequence[_Item], *, share: float = 1, portable: bool = False
    ) -> list[_Result]:
        """`share` is the part of the task's remaining time; `portable` items are worth sending to other machines."""


def serially(
    function: Callable[[_Item], _Result], items: Sequence[_Item], *, share: float = 1, portable: bool = False
) -> list[_Result]:
    """Do the work of a `Spread` on the calling thread."""
    return [function(item) for item in items]


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


_holders: list[Any] = []
_holders_lock = threading.Lock()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep matrix products on one thread, as their rounding depends on the number. Uses may overlap."""
    with _holders_lock:
        _holders.append(_holders[0] if _holders else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _holders_lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


def batches(total: int, size: int) -> list[range]:
    """Cut range(total) into consecutive ranges of at most `size`."""
    return [range(first, min(first + size, total)) for first in range(0, total, size)]


@dataclass(frozen=True)
class Streams:
    """Random streams addressed by name, so that none depends on scheduling or on what else is computed."""

    entropy: int
    path: tuple[str, ...] = ()

    @classmethod
    def seeded(cls, rng: Seed) -> "Streams":
        """Start from an `rng` argument. Passing `entropy` as `rng` gives the same streams again."""
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError) as error:
            raise type(error)(f"`rng` must be a non-negative integer or a numpy Generator, not {rng!r}.") from error
        return cls(int(rng) if isinstance(rng, numbers.Integral) else int.from_bytes(generator.bytes(16)))

    def under(self, *names: Any) -> "Streams":
        """Return the streams that belong to an image, a pair or the like."""
        return Streams(self.entropy, (*self.path, *map(str, names)))

    def generator(self, *names: Any) -> np.random.Generator:
        """Start the stream of this name."""
        digest = hashlib.blake2b(ascii(self.under(*names).path).encode(), digest_size=16).digest()
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(int.from_bytes(digest),)))
