"""One design on its way through the workers: the closed form, the plots, the cross-check, and the plots again."""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from qds_ref.app import results
from qds_ref.app.results import Figure, Shown
from qds_ref.app.tab import Tab
from qds_ref.app.uploads import Uploads
from qds_ref.app.workers import JobError
from qds_ref.errors import InputError
from qds_ref.harness.settings import Settings

Stage = Literal["computing", "checking", "ended", "refused", "cancelled", "broken"]

_PLOTS_AT_ONCE = max(3, min(Settings().processes, 5))
#: GOahead's three graphs are drawn first. The two by size share their closed forms.
_FIRST = (("probabilities-by-size", "cutoffs-by-size"), ("probabilities-by-effect",))
#: How long the cross-check leaves the processors to the first plots.
_HEAD_START = 1.5


class Calculation:
    """Its source never changes, so whatever it holds belongs to that design. An edit makes a new one."""

    def __init__(self, tab: Tab, source: str | Mapping[str, Any], uploads: Uploads) -> None:
        self._tab, self.source, self._uploads = tab, source, uploads
        self.stage: Stage = "computing"
        self.shown: Shown | None = None
        self.figures: dict[str, Figure] = {}
        self._drawn_from: dict[str, Shown] = {}
        self.messages: list[str] = []
        self.progress: tuple[int, int] | None = None
        self._task = tab.start(self._run())

    @property
    def is_running(self) -> bool:
        """Whether there is a closed form or a cross-check to cancel."""
        return self.stage in ("computing", "checking")

    def cancel(self) -> None:
        """End its processes. What it has stays, marked as not checked."""
        self._task.cancel()
        if self.is_running:
            self.stage = "cancelled"

    def resume(self) -> None:
        """Start again after `cancel`."""
        if self.stage in ("cancelled", "broken"):
            self.stage, self.progress = "computing", None
            self._task = self._tab.start(self._run())

    def _report(self, done: int, total: int) -> None:
        self.progress = done, total
        self._tab.refresh()

    async def _run(self) -> None:
        tab, drawing = self._tab, None
        try:
            self.shown = await tab.run(results.preview, self.source, self._uploads)
            self.stage = "checking"
            tab.refresh()
            drawing = tab.start(self._draw())
            await asyncio.wait([drawing], timeout=_HEAD_START)
            self.shown = await tab.run(results.cross_check, self.shown.state, progress=self._report)
            self.stage = "ended"
            if self.shown.parts["doubts"]:
                drawing.cancel()
                self.figures = {}  # They lack the stamp.
            tab.refresh()
            await asyncio.wait([drawing])  # A slow plot that is nearly made is shown before it is made again.
            await self._draw()
        except InputError as error:
            self.stage, self.messages = "refused", self._uploads.messages(error)
        except JobError as error:
            self.stage, self.messages = "broken", [str(error)]
        finally:
            if drawing is not None:
                drawing.cancel()
            tab.refresh()

    async def _draw(self) -> None:
        """Each plot that does not show the latest results, from those that are the latest at its turn."""

        async def draw_in_turn(waiting: Iterator[list[str]]) -> None:
            for names in waiting:
                if (shown := self.shown) is None or self._drawn_from.get(names[0]) is shown:
                    continue
                try:
                    sketches = await self._tab.run(results.sketches, shown.state, names)
                    drawn = await asyncio.gather(*(self._tab.run(results.figure, sketch) for sketch in sketches))
                    self.figures |= zip(names, drawn, strict=True)
                except JobError as error:
                    self.figures |= dict.fromkeys(names, Figure("", f"This plot cannot be made. {error}"))
                self._drawn_from[names[0]] = shown
                self._tab.refresh()

        plots = self.shown.plots if self.shown else {}
        first = [[name for name in job if name in plots] for job in _FIRST]
        others = [[name] for name in plots if not any(name in job for job in _FIRST)]
        for jobs in (first, others):
            waiting = filter(None, jobs)
            await asyncio.gather(*(draw_in_turn(waiting) for _ in range(_PLOTS_AT_ONCE)))
