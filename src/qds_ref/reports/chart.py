"""A plot as data. Its picture and its CSV are both made from this, so they cannot differ."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from qds_ref.evidence.data_files import csv_bytes
from qds_ref.harness.records import Comparison
from qds_ref.reports.verdicts import verdict_of

ZONE_NAMES = {
    "super_go": "Super Go",
    "go": "Go",
    "consider": "Consider",
    "no_go": "No Go",
    "stop": "Stop",
    "continue": "Continue",
}


def zone_shown(zone: str, has_stop: bool) -> str:
    """A zone's key in `ZONE_NAMES`. Where the rule has no Stop, what is not a Go is "no Go"."""
    return "no_go" if zone == "consider" and not has_stop else zone


class NoPlot(Exception):
    """A plot cannot be made. The message tells the reader why."""


@dataclass(frozen=True)
class Axis:
    """An infinite limit follows the data. With `percent`, fractions are shown times 100, followed by `suffix`."""

    label: str
    limits: tuple[float, float] | None = None
    log: bool = False
    percent: bool = False
    suffix: str = "%"
    whole: bool = False


@dataclass(frozen=True)
class Point:
    """`rows` are the cross-checked results that it shows. A `y` of None leaves a gap, and `end` closes a bar."""

    x: float
    y: float | None
    rows: Sequence[Comparison] = ()
    label: str = ""
    end: float | None = None


@dataclass(frozen=True)
class Series:
    """`style` is a zone, or a number that picks a line style. Bars are stacked; an area is shaded by the zones."""

    name: str
    points: Sequence[Point]
    style: str | int = 0
    kind: Literal["line", "bars", "area", "points", "guide"] = "line"
    #: On a steep line, a label above or below its point would seem to belong to a neighbour.
    labels_beside: bool = False


@dataclass(frozen=True)
class Mark:
    """A labelled line: upright above the panel, upright with its label below it, or level."""

    label: str
    at: float
    place: Literal["above", "below", "level"] = "above"
    rows: Sequence[Comparison] = ()


@dataclass(frozen=True)
class Band:
    """A stretch of the horizontal axis that leads to one decision. An open end is infinite."""

    zone: str
    low: float
    high: float


@dataclass(frozen=True)
class Cell:
    """One place in a table, with its value as a number and as a label, and the decision that shades it."""

    row: str
    column: str
    zone: str
    value: float | None
    label: str
    rows: Sequence[Comparison] = ()


@dataclass(frozen=True)
class Panel:
    """One pair of axes. Without `y` the height has no scale. Without series it is a strip of zones, or a table."""

    title: str
    x: Axis
    y: Axis | None = None
    series: Sequence[Series] = ()
    marks: Sequence[Mark] = ()
    bands: Sequence[Band] = ()
    cells: Sequence[Cell] = ()


@dataclass(frozen=True)
class Chart:
    """Panels, one above the other, and how to read them. It holds no text of the user's."""

    panels: Sequence[Panel]
    caption: str

    @property
    def rows(self) -> list[Comparison]:
        """The cross-checked results that it shows, each once."""
        shown: list[Point | Mark | Cell] = [mark for panel in self.panels for mark in panel.marks]
        shown += [cell for panel in self.panels for cell in panel.cells]
        shown += [each for panel in self.panels for line in panel.series for each in line.points if each.y is not None]
        return list({row.id: row for each in shown for row in each.rows}.values())


def _origin(rows: Sequence[Comparison]) -> tuple[str, str]:
    return verdict_of(rows) or "not cross-checked", " ".join(row.id for row in rows)


def _lines(panel: Panel) -> Iterator[tuple[Any, ...]]:
    for band in panel.bands:
        low, high = (end if math.isfinite(end) else None for end in (band.low, band.high))
        yield "zone", ZONE_NAMES.get(band.zone, band.zone), low, high, None, *_origin(())
    for cell in panel.cells:
        name = f"{cell.row} and {cell.column}: {ZONE_NAMES[cell.zone]}"
        yield "cell", name, None, None, cell.value, *_origin(cell.rows)
    for mark in panel.marks:
        x, y = (None, mark.at) if mark.place == "level" else (mark.at, None)
        yield "mark", mark.label, x, None, y, *_origin(mark.rows)
    for series in panel.series:
        for point in series.points:
            name = ": ".join(filter(None, (series.name, point.label)))
            yield series.kind, name, point.x, point.end, point.y, *_origin(point.rows)


def as_csv(chart: Chart, conclusion: str) -> bytes:
    """Everything that is drawn, unrounded, with rates and probabilities as fractions."""
    header = ("panel", "x_axis", "y_axis", "element", "name", "x", "x_end", "y", "cross_check", "result", "conclusion")
    return csv_bytes(
        header,
        (
            (panel.title, panel.x.label, panel.y.label if panel.y else "", *line, conclusion)
            for panel in chart.panels
            for line in _lines(panel)
        ),
    )


def chance_axis(label: str = "Chance") -> Axis:
    """An axis of probabilities from 0 to 1."""
    return Axis(label, (-0.02, 1.02), percent=True)


def stems(points: Sequence[Point]) -> list[Series]:
    """Labelled points, each on a level line from zero."""
    lines = [Series("", [Point(0, each.y), Point(each.x, each.y)]) for each in points]
    return [*lines, Series("", points, kind="points")]


def labelled_once(panels: Sequence[Panel]) -> list[Panel]:
    """Panels that share their upright marks, with the labels only above the first and below the last."""
    ends = {"above": 0, "below": len(panels) - 1}
    return [
        replace(
            panel, marks=[mark if ends.get(mark.place, i) == i else replace(mark, label="") for mark in panel.marks]
        )
        for i, panel in enumerate(panels)
    ]
