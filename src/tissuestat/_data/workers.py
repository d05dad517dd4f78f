"""Running tasks on a thread pool or on Dask, with a progress bar."""

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from tqdm import tqdm

from .._messages import check_count, import_extra
from .._tasks import Spread, serially

_BAR_DELAY = 1.0
_LEAST_REMOTE_ITEMS = 48  # fewer tiles than this are not worth the traffic


class _Bar(tqdm):
    monitor_interval = 0  # a lingering thread would make a later fork unsafe


class _Progress:
    """A bar that appears once the work has taken a second."""

    def __init__(self, n_tasks: int, title: str, visible: bool) -> None:
        self.done = [0.0] * n_tasks
        self.title, self.visible, self.start = title, visible, time.monotonic()
        self.bar: Any = None

    def show(self) -> None:
        if self.bar is None and self.visible and time.monotonic() - self.start > _BAR_DELAY:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self.bar = _Bar(
                total=len(self.done), initial=sum(self.done), desc=self.title, bar_format=layout, leave=False
            )
        if self.bar is not None:
            self.bar.update(min(sum(self.done), len(self.done)) - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


@dataclass(frozen=True)
class Workers:
    """Where tasks run."""

    n_jobs: int | None = None
    client: Any = None
    show_progress_bar: bool = True

    def __post_init__(self) -> None:
        if self.n_jobs is not None and self.n_jobs != -1:
            check_count("n_jobs", self.n_jobs, 1)
        if self.client is not None and not isinstance(
            self.client, import_extra("distributed", "dask").Client
        ):
            raise TypeError(f"`client` must be a dask.distributed.Client, not {type(self.client).__name__}.")

    @property
    def n_threads(self) -> int:
        if self.n_jobs not in (None, -1):
            return int(self.n_jobs)
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def run(
        self,
        task: Callable[[Any, Spread], Any],
        items: Sequence[Any],
        collect: Callable[[int, Any], None],
        title: str,
    ) -> None:
        """Call `collect(index, task(item, spread))` for each item, in any order and one at a time."""
        progress = _Progress(len(items), title, self.show_progress_bar)
        try:
            if self.client is None:
                _Pool(self.n_threads, progress).run(task, items, collect)
            else:
                _run_on_dask(self.client, task, items, collect, progress)
        finally:
            progress.close()

    def map(self, task: Callable[[Any, Spread], Any], items: Sequence[Any], title: str) -> list[Any]:
        """Return the tasks' results in the order of the items."""
        results: list[Any] = [None] * len(items)
        self.run(task, items, results.__setitem__, title)
        return results


class _Pool:
    """Threads that take whole tasks first, and help with the parts of others' tasks once none is left."""

    def __init__(self, n_threads: int, progress: _Progress) -> None:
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
            helpers += [
                self.executor.submit(lambda: job[0]()) for _ in range(min(self.n_threads, len(items)) - 1)
            ]
            drain()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
            job.clear()
        return results


@contextmanager
def _large_tasks_allowed() -> Iterator[None]:
    """Let data travel inside its task: unlike scattered data, it then outlives a worker."""
    with import_extra("dask", "dask").config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        yield


def _submit(client: Any, function: Callable[..., Any], *args: Any) -> Any:
    # The partial keeps Dask from searching the arguments for tasks.
    return client.submit(partial(function, *args), pure=False)


def _spread_on_dask(
    function: Callable[[Any], Any], items: Sequence[Any], *, share: float = 1, portable: bool = False
) -> list[Any]:
    if not portable or len(items) < _LEAST_REMOTE_ITEMS:
        return serially(function, items)
    with import_extra("distributed", "dask").worker_client() as client, _large_tasks_allowed():
        return client.gather([_submit(client, function, item) for item in items])


def _run_on_dask(
    client: Any,
    task: Callable[[Any, Spread], Any],
    items: Sequence[Any],
    collect: Callable[[int, Any], None],
    progress: _Progress,
) -> None:
    # Only a few tasks a thread are out at once, which bounds what the scheduler and the workers hold.
    waiting, running = enumerate(items), {}
    finished = import_extra("distributed", "dask").as_completed(loop=client.loop)

    def top_up(count: int) -> None:
        with _large_tasks_allowed():
            for index, item in itertools.islice(waiting, count):
                future = _submit(client, task, item, _spread_on_dask)
                running[future] = index
                finished.add(future)

    try:
        top_up(max(256, 4 * sum(client.nthreads().values())))
        for future in finished:
            result = future.result()
            index = running.pop(future)
            collect(index, result)
            progress.done[index] = 1
            progress.show()
            top_up(1)
    finally:
        if running:
            client.cancel(list(running))
