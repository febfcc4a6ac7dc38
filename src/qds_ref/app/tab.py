"""What one browser tab owns: a private folder, and its running tasks. Both end with it."""

import asyncio
import shutil
import tempfile
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TypeVar

from qds_ref.app.workers import Progress, Workers

T = TypeVar("T")

_MOMENT = 0.1


class Tab:
    """`changed` is set whenever something that the page shows may have changed."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._tasks: set[asyncio.Task[Any]] = set()
        self.folder = Path(tempfile.mkdtemp(prefix="tab-"))
        self.changed = asyncio.Event()

    def refresh(self) -> None:
        """Have the page brought up to date."""
        self.changed.set()

    def refresh_soon(self) -> None:
        """The same, after a moment. An answer that comes sooner spares the browser one drawing of the page."""
        asyncio.get_running_loop().call_later(_MOMENT, self.refresh)

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Run something in the background, until the tab closes at the latest."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def run(self, job: Callable[..., T], *arguments: Any, progress: Progress | None = None) -> T:
        """A job's result, from a child process."""
        return await self._workers.run(self.folder, job, *arguments, progress=progress)

    async def close(self) -> None:
        """End its processes, and delete its files."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        shutil.rmtree(self.folder, ignore_errors=True)
