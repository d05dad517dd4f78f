"""The progress bar."""

import time
from typing import Any

from numba.core import event
from tqdm import tqdm

_DELAY = 1.0


class _Bar(tqdm):
    monitor_interval = 0  # a lingering thread would make a later fork unsafe


class Progress(event.Listener):
    """A bar that appears once the work has taken a second, and says when it waits for the compiler."""

    def __init__(self, n_tasks: int, title: str, visible: bool) -> None:
        self.done = [0.0] * n_tasks
        self.title = title
        self.visible = visible
        self.start = time.monotonic()
        self.compiling = 0
        self.bar: Any = None
        self.shown: tuple[str, int] | None = None

    def __enter__(self) -> "Progress":
        event.register("numba:compile", self)
        return self

    def __exit__(self, *_: object) -> None:
        event.unregister("numba:compile", self)
        if self.bar is not None:
            self.bar.close()

    def on_start(self, _: Any) -> None:
        self.compiling += 1

    def on_end(self, _: Any) -> None:
        self.compiling -= 1

    def show(self) -> None:
        if not self.visible or time.monotonic() - self.start <= _DELAY:
            return
        title = f"{self.title} (compiling, on first use)" if self.compiling > 0 else self.title
        percent = min(int(100 * sum(self.done) / len(self.done)), 100)
        if self.bar is None:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self.bar = _Bar(total=100, initial=percent, desc=title, bar_format=layout, leave=False)
        elif (title, percent) != self.shown:
            # Drawing only changes keeps a pipeline's log short.
            self.bar.set_description_str(title, refresh=False)
            self.bar.n = percent
            self.bar.refresh()
        self.shown = (title, percent)
