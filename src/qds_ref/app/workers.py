"""Child processes that do all the work, so that the page stays alive and any job can be ended at once."""

import asyncio
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from qds_ref.errors import InputError

T = TypeVar("T")
#: Is told how much of a job's present step is done, and of how much.
Progress = Callable[[int, int], None]

_MOST_IDLE = 4
_SECONDS_BETWEEN_REPORTS = 0.25


class JobError(Exception):
    """A job ended without a result, and not for its input."""


class _Reporter:
    """The `progress` of a job, in its child process."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._due = pipe, 0.0

    def __call__(self, done: int, total: int) -> None:
        if time.monotonic() > self._due:
            self._pipe.send(("progress", (done, total)))
            self._due = time.monotonic() + _SECONDS_BETWEEN_REPORTS


def _work(pipe: Connection) -> None:
    """Run jobs until the pipe closes. Ctrl-C is left to the server, which ends its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.nice(5)  # The browser and the server come first.
    import qds_ref.app.warm  # noqa: F401

    with suppress(EOFError, OSError):
        while True:
            job, arguments, has_progress, tempfile.tempdir = pipe.recv()
            try:
                answer = "result", job(*arguments, *[_Reporter(pipe)] * has_progress)
            except InputError as error:
                answer = "refused", str(error)
            except Exception as error:
                if os.environ.get("QDS_REF_DEBUG"):
                    sys.excepthook(*sys.exc_info())
                answer = "broke", f"{type(error).__name__}: {error}"
            pipe.send(answer)


class _Worker:
    def __init__(self, context: Any) -> None:
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_work, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()


class Workers:
    """Workers that have finished are used again, and one is kept in reserve, since starting one can take seconds."""

    def __init__(self) -> None:
        # Forking from a warm process is instant, and is safe with these libraries only on Linux.
        self._context = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
        self._context.set_forkserver_preload(["qds_ref.app.warm"])
        self._idle: list[_Worker] = []

    def start(self) -> None:
        """Start the worker in reserve, if there is none."""
        if not self._idle:
            self._idle.append(_Worker(self._context))

    def _take(self) -> _Worker:
        with suppress(IndexError):
            while not (worker := self._idle.pop()).process.is_alive():
                pass
            return worker
        return _Worker(self._context)

    async def run(self, scratch: Path, job: Callable[..., T], *arguments: Any, progress: Progress | None = None) -> T:
        """A job's result. Cancelling the task that waits for it kills its process.

        The job's temporary files go into `scratch`, so that those of a killed job are removed with the tab's. With
        `progress`, the job gets a last argument to which it reports.
        """
        loop, messages = asyncio.get_running_loop(), asyncio.Queue[tuple[str, Any]]()
        worker, is_sound = self._take(), False

        def converse() -> None:
            kind = "progress"
            with suppress(RuntimeError):  # The server may have stopped.
                try:
                    worker.pipe.send((job, arguments, progress is not None, str(scratch)))
                    while kind == "progress":
                        kind, content = worker.pipe.recv()
                        loop.call_soon_threadsafe(messages.put_nowait, (kind, content))
                except (EOFError, OSError):
                    loop.call_soon_threadsafe(
                        messages.put_nowait, ("died", "Its process ended, perhaps for lack of memory.")
                    )

        threading.Thread(target=converse, daemon=True).start()
        try:
            self.start()
            while (message := await messages.get())[0] == "progress":
                assert progress is not None
                progress(*message[1])
            is_sound = message[0] != "died"
        finally:
            if is_sound and len(self._idle) < _MOST_IDLE:
                self._idle.append(worker)
            else:
                worker.process.kill()
        kind, content = message
        if kind != "result":
            raise (InputError if kind == "refused" else JobError)(content)
        return content
