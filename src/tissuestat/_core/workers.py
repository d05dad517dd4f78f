"""Running tasks on a thread pool, or handing them to a cluster."""

import itertools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from .cluster import run_on_dask
from .messages import check_count, import_extra
from .progress import Progress
from .tasks import Spread, serial_blas


@dataclass(frozen=True)
class Workers:
    """Where tasks run."""

    n_jobs: int | None = None
    client: Any = None
    show_progress_bar: bool = True

    def __post_init__(self) -> None:
        if self.n_jobs is not None and self.n_jobs != -1:
            check_count("n_jobs", self.n_jobs, 1)
        if self.client is not None and not isinstance(self.client, import_extra("distributed", "dask").Client):
            raise TypeError(f"`client` must be a dask.distributed.Client, not {type(self.client).__name__}.")

    @property
    def n_threads(self) -> int:
        if self.n_jobs not in (None, -1):
            return int(self.n_jobs)
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def run(
        self, task: Callable[[Any, Spread], Any], items: Sequence[Any], collect: Callable[[int, Any], None], title: str
    ) -> None:
        """Call `collect(index, task(item, spread))` for each item, in any order and one at a time."""
        with Progress(len(items), title, self.show_progress_bar) as progress:
            if self.client is None:
                with serial_blas():
                    _Pool(self.n_threads, progress).run(task, items, collect)
            else:
                run_on_dask(self.client, task, items, collect, progress)

    def map(self, task: Callable[[Any, Spread], Any], items: Sequence[Any], title: str) -> list[Any]:
        """Return the tasks' results in the order of the items."""
        results: list[Any] = [None] * len(items)
        self.run(task, items, results.__setitem__, title)
        return results


class _Pool:
    """Threads that take whole tasks first, and help with the parts of others' tasks once none is left."""

    def __init__(self, n_threads: int, progress: Progress) -> None:
        self.n_threads, self.progress = n_threads, progress
        self.executor = ThreadPoolExecutor(n_threads, thread_name_prefix="tissuestat")
        self.stopped, self.lock = False, threading.Lock()

    def run(
        self, task: Callable[[Any, Spread], Any], items: Sequence[Any], collect: Callable[[int, Any], None]
    ) -> None:
        def one(index: int) -> None:
            if self.stopped:
                return
            try:
                result = task(items[index], partial(self._spread, index))
                with self.lock:
                    collect(index, result)
            except CancelledError:
                return
            except BaseException:
                self.stopped = True
                raise
            self.progress.done[index] = 1

        try:
            futures = [self.executor.submit(one, index) for index in range(len(items))]
            while wait(futures, timeout=0.2).not_done:
                self.progress.show()
            for future in futures:
                future.result()
        finally:
            self.stopped = True
            self.executor.shutdown(cancel_futures=True)

    def _spread(
        self,
        owner: int,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        *,
        share: float = 1,
        portable: bool = False,
    ) -> list[Any]:
        results: list[Any] = [None] * len(items)
        tickets, done = itertools.count(), self.progress.done
        step = share * (1 - done[owner]) / max(len(items), 1)

        def drain() -> None:
            while (index := next(tickets)) < len(items):
                if self.stopped:
                    raise CancelledError
                results[index] = function(items[index])
                done[owner] += step

        helpers: list[Future[None]] = []
        # A helper holds its job only through this list, so one that never starts keeps no image in memory.
        job = [drain]
        try:
            helpers += [self.executor.submit(lambda: job[0]()) for _ in range(min(self.n_threads, len(items)) - 1)]
            drain()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
            job.clear()
        return results
