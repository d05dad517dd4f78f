"""The progress bar."""

import time
from typing import Any

from tqdm import tqdm

_DELAY = 1.0


class _Bar(tqdm):
    monitor_interval = 0  # a lingering thread would make a later fork unsafe


class Progress:
    """A bar that appears once the work has taken a second."""

    def __init__(self, n_tasks: int, title: str, visible: bool) -> None:
        self.done = [0.0] * n_tasks
        self.title, self.visible, self.start = title, visible, time.monotonic()
        self.bar: Any = None

    def show(self) -> None:
        if self.bar is None and self.visible and time.monotonic() - self.start > _DELAY:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self.bar = _Bar(
                total=len(self.done), initial=sum(self.done), desc=self.title, bar_format=layout, leave=False
            )
        if self.bar is not None:
            self.bar.update(min(sum(self.done), len(self.done)) - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
