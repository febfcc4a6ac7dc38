"""The order of a design's jobs, with stand-ins for the workers."""

import asyncio
from types import SimpleNamespace

import pytest

from qds_ref.app import calculation, results


def play(plots, doubts="", *, is_overtaken):
    """The figures at the end, and each job for plots' data as the names and the results that it was given."""
    made = []

    async def calculate():
        started, checked = asyncio.Event(), asyncio.Event()

        async def run(job, *arguments, progress=None):
            if job is results.preview:
                return SimpleNamespace(state="early", plots=plots)
            if job is results.cross_check:
                await started.wait()
                checked.set()
                return SimpleNamespace(state="late", plots=plots, parts={"doubts": doubts})
            if job is results.figure:
                return arguments[0]
            started.set()
            if is_overtaken:
                await checked.wait()
            state, names = arguments
            made.append((" ".join(names), state))
            return [f"{state} {name}" for name in names]

        tasks = []

        def start(work):
            tasks.append(asyncio.create_task(work))
            return tasks[-1]

        own = calculation.Calculation(SimpleNamespace(run=run, start=start, refresh=lambda: None), "", None)
        await tasks[0]
        return own.figures

    return asyncio.run(calculate()), made


@pytest.mark.parametrize(
    ("doubts", "expected"),
    [("", [("a", "early"), ("b", "late"), ("a", "late")]), ("disputed", [("a", "late"), ("b", "late")])],
)
def test_a_plot_that_the_check_overtakes_is_shown_only_if_nothing_is_in_doubt(doubts, expected, monkeypatch):
    monkeypatch.setattr(calculation, "_HEAD_START", 0)
    monkeypatch.setattr(calculation, "_PLOTS_AT_ONCE", 1)
    assert play(["a", "b"], doubts, is_overtaken=True) == ({"a": "late a", "b": "late b"}, expected)


def test_the_three_graphs_come_first_and_those_by_size_share_a_job():
    plots = ["zones", "probabilities-by-effect", "probabilities-by-size", "cutoffs-by-size"]
    figures, made = play(plots, is_overtaken=False)
    jobs = ["probabilities-by-size cutoffs-by-size", "probabilities-by-effect", "zones"]
    assert made == [(job, state) for state in ("early", "late") for job in jobs]
    assert figures == {name: f"late {name}" for name in plots}
