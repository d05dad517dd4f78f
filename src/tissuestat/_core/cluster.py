"""Running tasks on dask.distributed."""

import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from .messages import import_extra
from .progress import Progress
from .tasks import Spread, serial_blas, serially

_LEAST_REMOTE_ITEMS = 48  # fewer tiles than this are not worth the traffic


@contextmanager
def _large_tasks_allowed() -> Iterator[None]:
    """Let data travel inside its task: unlike scattered data, it then outlives a worker."""
    with import_extra("dask", "dask").config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        yield


def _submit(client: Any, function: Callable[..., Any], *args: Any) -> Any:
    # The partial keeps Dask from searching the arguments for tasks.
    name = getattr(getattr(function, "func", function), "__name__", "task")
    return client.submit(partial(_on_worker, function, args), key=f"{name}-{uuid.uuid4().hex}")


def _on_worker(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    with serial_blas():
        return function(*args)


def _spread_on_dask(
    function: Callable[[Any], Any], items: Sequence[Any], *, share: float = 1, portable: bool = False
) -> list[Any]:
    if not portable or len(items) < _LEAST_REMOTE_ITEMS:
        return serially(function, items)
    with import_extra("distributed", "dask").worker_client() as client, _large_tasks_allowed():
        return client.gather([_submit(client, function, item) for item in items])


def run_on_dask(
    client: Any,
    task: Callable[[Any, Spread], Any],
    items: Sequence[Any],
    collect: Callable[[int, Any], None],
    progress: Progress,
) -> None:
    """Do what `Workers.run` does, on a cluster."""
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
