"""Running tasks on a thread pool, or handing them to a cluster."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from .cluster import run_on_dask
from .memory import explaining_memory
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
        remedy = "Lower `n_jobs` or the number of draws, or narrow the pairs, radii or `resolution`."
        with explaining_memory("The work", remedy), Progress(len(items), title, self.show_progress_bar) as progress:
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
        self.n_threads = n_threads
        self.progress = progress
        self.executor = ThreadPoolExecutor(n_threads, thread_name_prefix="tissuestat")
        self.stopped = False
        self.lock = threading.Lock()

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
        """Work through the parts of the task `owner`, and invite idle threads to take some.

        This cannot deadlock, although the invitations queue behind the tasks in the same pool. The caller takes
        parts itself until none is left, so it needs no helper. It then cancels the invitations that no thread has
        started, and waits only for those that one has. Such a helper is running a part, and a part waits for
        nothing but, by the same rule, its own running helpers.
        """
        step = share * (1 - self.progress.done[owner]) / max(len(items), 1)

        def run_part(item: Any) -> Any:
            if self.stopped:
                raise CancelledError
            result = function(item)
            self.progress.done[owner] += step
            return result

        parts = _Parts(run_part, items)
        helpers: list[Future[None]] = []
        try:
            for _ in range(min(self.n_threads, len(items)) - 1):
                helpers.append(self.executor.submit(parts.work))
            parts.work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        return parts.hand_over()


class _Parts:
    """Items that any number of threads work through together, each item once."""

    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self.waiting = deque(enumerate(partial(function, item) for item in items))
        self.results: list[Any] = [None] * len(items)

    def work(self) -> None:
        while True:
            try:
                index, part = self.waiting.popleft()
            except IndexError:
                return
            self.results[index] = part()

    def hand_over(self) -> list[Any]:
        """Give up the results. A cancelled helper stays queued with this object, and must keep no image in memory."""
        results, self.results = self.results, []
        return results
