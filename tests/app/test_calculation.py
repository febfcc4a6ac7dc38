"""The order of a design's jobs, with stand-ins for the workers."""

import asyncio
from types import SimpleNamespace

import pytest

from qds_ref.app import calculation, results


@pytest.mark.parametrize(
    ("doubts", "expected"),
    [("", [("a", "early"), ("b", "late"), ("a", "late")]), ("disputed", [("a", "late"), ("b", "late")])],
)
def test_a_plot_that_the_check_overtakes_is_shown_only_if_nothing_is_in_doubt(doubts, expected, monkeypatch):
    monkeypatch.setattr(calculation, "_HEAD_START", 0)
    monkeypatch.setattr(calculation, "_PLOTS_AT_ONCE", 1)
    made = []

    async def play():
        started, checked = asyncio.Event(), asyncio.Event()

        async def run(job, *arguments, progress=None):
            if job is results.preview:
                return SimpleNamespace(state="early", plots=dict.fromkeys("ab"))
            if job is results.cross_check:
                await started.wait()
                checked.set()
                return SimpleNamespace(state="late", plots=dict.fromkeys("ab"), parts={"doubts": doubts})
            started.set()
            await checked.wait()
            state, names = arguments
            made.extend((name, state) for name in names)
            return dict.fromkeys(names, state)

        tasks = []

        def start(work):
            tasks.append(asyncio.create_task(work))
            return tasks[-1]

        own = calculation.Calculation(SimpleNamespace(run=run, start=start, refresh=lambda: None), "", None)
        await tasks[0]
        return own.figures

    assert asyncio.run(play()) == {"a": "late", "b": "late"}
    assert made == expected
