"""Draw a chart. Zones and lines differ by hatching, dashes and labels as well as by colour."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from qds_ref.evidence.plots import ACCENT, BAD, GOOD, INK, MUTED, WARN, as_png, as_svg, new_figure
from qds_ref.reports.chart import ZONE_NAMES, Axis, Cell, Chart, Mark, Panel, Series
from qds_ref.reports.verdicts import verdict_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 6.2
#: Roughly the share of a panel's width that one letter of a label takes.
_LETTER = 0.0143
_LINE_HEIGHT = 12.5

#: Fill, colour of the hatching, and hatching.
_FILLS = {
    "super_go": ("#9fd3b0", "#4f9c6a", "++"),
    "go": ("#d2ecd9", "#6fb588", "///"),
    "consider": ("#fdf0c8", "#cfa23c", ".."),
    "stop": ("#f8d7d7", "#d9868a", "xxx"),
    "no_go": ("#e9edf2", "#8793a1", ".."),
    "continue": ("#e9edf2", "#aab4c0", ""),
    "Significant": ("#d3e1f2", "#6f97c6", "///"),
}
_PLAIN_FILL = ("#d3e1f2", ACCENT, "")
_DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (1, 1.4)), (0, (6, 1.5, 1, 1.5)), (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_COLOURS = (ACCENT, "#b5541c", "#14797d", "#6b3fa0")
_ZONE_LINES = {
    "go": (GOOD, 0),
    "consider": ("#b87a00", 2),
    "stop": (BAD, 1),
    "super_go": (GOOD, 3),
    "no_go": (MUTED, 2),
}
_VERDICTS: dict[str, dict[str, Any]] = {
    "agree": {"label": "Cross-checked", "marker": "o", "ms": 5.5, "mfc": "white", "mec": INK},
    "one_sided": {"label": "Confirmed from one side", "marker": "^", "ms": 7, "mfc": "white", "mec": WARN},
    "undecided": {"label": "Other answers open", "marker": "s", "ms": 6, "mfc": "white", "mec": WARN},
    "disagree": {"label": "The two sides disagree", "marker": "X", "ms": 10, "mfc": BAD, "mec": "white"},
    "unchecked": {"label": "Not yet checked", "marker": "o", "ms": 4, "mfc": WARN, "mec": WARN},
    "unresolved": {"label": "Not confirmed", "marker": "D", "ms": 6.5, "mfc": WARN, "mec": "white"},
}
_HALO = {"boxstyle": "round,pad=0.22", "facecolor": "white", "edgecolor": "none", "alpha": 0.92}


def draw(chart: Chart, title: str, stamp: str) -> tuple[str, bytes]:
    """The chart as SVG and PNG. `stamp` is a warning that travels with the picture."""
    with _drawn(chart, title, stamp) as figure:
        png = as_png(figure)
        return as_svg(figure), png


def draw_svg(chart: Chart, title: str, stamp: str, *, outlines: bool = True) -> str:
    """The SVG alone, which is quicker."""
    with _drawn(chart, title, stamp) as figure:
        return as_svg(figure, outlines=outlines)


@contextmanager
def _drawn(chart: Chart, title: str, stamp: str) -> Iterator["Figure"]:
    from qds_ref.reports.layout import lay_out

    heights = [_height(panel, len(chart.panels)) for panel in chart.panels]
    with new_figure(_WIDTH, sum(heights) + 0.65 * len(heights) + 0.75) as figure:
        grid = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        for axes, panel, below in zip(grid, chart.panels, [*chart.panels[1:], None], strict=True):
            if panel.cells:
                _draw_table(axes, panel)
            else:
                _draw_panel(axes, panel, needs_label=below is None or below.x.label != panel.x.label)
        entries = {name: art for axes in grid for art, name in zip(*axes.get_legend_handles_labels(), strict=True)}
        if not chart.rows:
            entries["Closed form alone, not cross-checked"] = grid[0].plot([], [], " ")[0]
        last = [style["label"] for style in _VERDICTS.values()]
        names = sorted(entries, key=lambda name: name in last)
        columns = max(1, min(len(names), 86 // (max(map(len, names), default=0) + 7), 5))
        if sum(len(name) + 8 for name in names) < 86:
            columns = max(1, len(names))
        figure.set_figheight(figure.get_figheight() + 0.19 * (math.ceil(len(names) / columns) - 1 + bool(stamp)))
        handles = [entries[name] for name in names]
        legend = figure.legend(handles, names, loc="lower center", ncols=columns, fontsize=8.5, handlelength=2.6)
        words, top = f"{stamp}\n{title}" if stamp else title, 1 - 0.05 / figure.get_figheight()
        heading = figure.text(0.008, top, words, va="top", size=10.5, weight="bold", color=BAD if stamp else ACCENT)
        lay_out(figure, list(grid), heights, heading, legend)
        yield figure


def _height(panel: Panel, panels: int) -> float:
    if panel.cells:
        return 0.7 * len({cell.row for cell in panel.cells})
    if not panel.series:
        return 0.85
    if panel.y is None:
        return 1.9 if panels == 1 else 1.0
    return 2.3 if panels == 1 else 1.4


def _draw_panel(axes: "Axes", panel: Panel, needs_label: bool) -> None:
    if panel.x.log:
        axes.set_xscale("log")
    stack: dict[float, float] = {}
    for series in panel.series:
        if series.kind == "bars":
            _draw_bars(axes, series, stack)
        else:
            _draw_line(axes, series, panel)
    for mark in panel.marks:
        if mark.place == "level":
            axes.axhline(mark.at, color=MUTED, lw=1, ls=_DASHES[4], label=mark.label)
            _draw_verdicts(axes, [(1, mark.at, verdict_of(mark.rows))], transform=axes.get_yaxis_transform())
    _set_axis(axes, "x", panel.x)
    if needs_label:
        axes.set_xlabel(panel.x.label)
    if panel.y is None:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        axes.set_ylim(0, None if panel.series else 1)
        if any(series.kind == "points" for series in panel.series):
            axes.set_ylim(0.4, max(point.y or 0 for series in panel.series for point in series.points) + 0.9)
    else:
        _set_axis(axes, "y", panel.y)
        axes.set_ylabel(fill(panel.y.label, 22 if panel.title else 34))
        axes.grid(axis="y", lw=0.6)
        axes.set_axisbelow(True)
    if not panel.series:
        _draw_strip(axes, panel)
    for series in panel.series:
        _draw_points(axes, series, panel)
    lines = _draw_marks(axes, panel, "above")
    _draw_marks(axes, panel, "below")
    if panel.title:
        title = fill(panel.title, 72 if panel.y else 80)
        axes.set_title(title, size=9, weight="bold", y=1, pad=6 + _LINE_HEIGHT * lines)


def _draw_table(axes: "Axes", panel: Panel) -> None:
    rows, columns = (list(dict.fromkeys(getattr(cell, side) for cell in panel.cells)) for side in ("row", "column"))
    places: list[tuple[Cell, int, int]] = [(it, columns.index(it.column), rows.index(it.row)) for it in panel.cells]
    for cell, x, y in places:
        name = ZONE_NAMES[cell.zone]
        axes.fill_between([x - 0.48, x + 0.48], y - 0.46, y + 0.46, label=name, **_fill(cell.zone))
        axes.text(x, y, f"{cell.label}\n{name}", ha="center", va="center", weight="bold", size=10.5, bbox=_HALO)
    _draw_verdicts(axes, [(x + 0.41, y - 0.3, verdict_of(cell.rows)) for cell, x, y in places])
    axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5), frame_on=False)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), rows)
    axes.tick_params(length=0, labelcolor=INK, labeltop=True, labelbottom=False)
    axes.xaxis.set_label_position("top")
    axes.set_xlabel(panel.x.label, weight="bold")
    axes.set_ylabel(panel.y.label if panel.y else "", weight="bold")


def _set_axis(axes: "Axes", name: str, scale: Axis) -> None:
    from matplotlib import ticker

    axis = getattr(axes, f"{name}axis")
    if scale.log:
        getattr(axes, f"set_{name}scale")("log")
    if scale.limits:
        getattr(axes, f"set_{name}lim")([end if math.isfinite(end) else None for end in scale.limits])
    low, high = axis.get_view_interval()
    if scale.log and high > 8 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,), numticks=9))
    else:
        bins, steps = (9, [1, 2, 5, 10]) if name == "x" else (5, [1, 2, 2.5, 5, 10])
        bins -= 3 * (name == "x" and max(abs(low), abs(high)) >= 1e4)
        axis.set_major_locator(ticker.MaxNLocator(bins, steps=steps, integer=scale.whole))
    axis.set_minor_locator(ticker.NullLocator())
    factor, suffix = (100, scale.suffix) if scale.percent else (1, "")
    tiny = 0 if scale.log else 1e-9 * (high - low)
    axis.set_major_formatter(lambda value, _: f"{factor * value if abs(value) > tiny else 0:,.9g}{suffix}")


def _fill(zone: str | int) -> dict[str, Any]:
    face, edge, hatch = _FILLS.get(str(zone), _PLAIN_FILL)
    return {"facecolor": face, "edgecolor": edge, "hatch": hatch, "linewidth": 0.7}


def _stroke(style: str | int) -> dict[str, Any]:
    colour, dash = _ZONE_LINES[style] if isinstance(style, str) else (_COLOURS[style % len(_COLOURS)], style)
    return {"color": colour, "ls": _DASHES[dash % len(_DASHES)], "lw": 1.7}


def _draw_bars(axes: "Axes", series: Series, stack: dict[float, float]) -> None:
    """All the bars as one outline with gaps, which is quicker to draw than a shape for each."""
    x, low, high = [], [], []
    gap = 0.06 * min(bar.end - bar.x for bar in series.points if bar.end is not None)
    for bar in series.points:
        base, end = stack.get(bar.x, 0.0), bar.x if bar.end is None else bar.end
        stack[bar.x] = base + (bar.y or 0)
        x += [bar.x + gap, end - gap, math.nan]
        low += [base] * 3
        high += [stack[bar.x]] * 3
    axes.fill_between(x, low, high, label=series.name, **_fill(series.style))


def _draw_line(axes: "Axes", series: Series, panel: Panel) -> None:
    x = np.array([point.x for point in series.points], dtype=float)
    y = np.array([point.y for point in series.points], dtype=float)
    if series.kind == "guide":
        axes.plot(x, y, color=MUTED, lw=1, ls=":", label=series.name)
    elif series.kind == "points":
        axes.plot(x, y, "s", color=ACCENT, ms=10, label=series.name, zorder=4, clip_on=False)
    elif series.kind == "line":
        dots = "." if len(x) < 12 or np.isnan(y).any() else ""
        # A point that stands alone has no line, and must show its colour around the marker of its verdict.
        size = 20 if np.isfinite(y).sum() == 1 else None
        axes.plot(x, y, label=series.name, marker=dots, ms=size, clip_on=size is None, **_stroke(series.style))
    else:
        axes.plot(x, y, color=INK, lw=1.2)
        for band in panel.bands:
            low, high = max(band.low, x[0]), min(band.high, x[-1])
            inside = [low, *x[(x > low) & (x < high)], high] if low < high else []
            name = ZONE_NAMES.get(band.zone, band.zone)
            axes.fill_between(inside, np.interp(inside, x, y), label=name, **_fill(band.zone))


def _share(axes: "Axes", x: float) -> float:
    """How far along the horizontal axis a value lies, from 0 to 1."""
    low, high, value = axes.xaxis.get_transform().transform(np.array([*axes.get_xlim(), x]))
    return float((value - low) / (high - low))


def _draw_strip(axes: "Axes", panel: Panel) -> None:
    left, right = axes.get_xlim()
    for band in panel.bands:
        low, high, name = max(band.low, left), min(band.high, right), ZONE_NAMES[band.zone]
        if low >= high:
            continue
        axes.axvspan(low, high, label=name, **_fill(band.zone))
        start, end = _share(axes, low), _share(axes, high)
        if end - start > 0.04:
            turn = 0 if end - start > 1.15 * _LETTER * (len(name) + 1) else 90
            words: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "size": 8 if turn else 10.5}
            axes.text((start + end) / 2, 0.56, name, transform=axes.transAxes, bbox=_HALO, rotation=turn, **words)


def _draw_verdicts(axes: "Axes", places: Sequence[tuple[float, float, str]], **style: Any) -> None:
    for verdict, marker in _VERDICTS.items():
        if chosen := [(x, y) for x, y, found in places if found == verdict]:
            size: dict[str, Any] = {"ms": 3.2, "mew": 0.7} if len(chosen) > 40 and verdict == "agree" else {}
            axes.plot(*zip(*chosen, strict=True), ls="", zorder=5, clip_on=False, **(marker | size | style))


def _draw_points(axes: "Axes", series: Series, panel: Panel) -> None:
    points = [(point, point.y) for point in series.points if point.y is not None]
    _draw_verdicts(axes, [(point.x, y, verdict_of(point.rows)) for point, y in points])
    for point, y in points:
        if point.label:
            offset, side = (0, 9), _side(axes, point.x, point.label)
            if series.labels_beside and _share(axes, point.x) + _LETTER * (len(point.label) + 2) < 1:
                offset, side = (9, -7), "left"
            elif panel.y is not None and y > sum(axes.get_ylim()) / 2:
                offset = (0, -16)
            words: dict[str, Any] = {"ha": side, "size": 8.5, "bbox": _HALO, "zorder": 4.5}
            axes.annotate(point.label, (point.x, y), offset, textcoords="offset points", **words)


def _side(axes: "Axes", x: float, label: str) -> str:
    """The alignment that keeps a label within the panel."""
    centre, half = _share(axes, x), _LETTER * len(label) / 2
    return "left" if centre < half else "right" if centre + half > 1 else "center"


def _leaning(axes: "Axes", marks: Sequence[Mark], index: int) -> str:
    """The alignment of a mark's label, which leans away from a close neighbour if there is room."""
    mark = marks[index]
    centre, width = _share(axes, mark.at), _LETTER * len(mark.label)
    crowded = [
        any(abs(_share(axes, other.at) - centre) < (width + _LETTER * len(other.label)) / 2 for other in others)
        for others in (marks[:index], marks[index + 1 :])
    ]
    if crowded == [False, True] and centre > width:
        return "right"
    return "left" if crowded == [True, False] and centre + width < 1 else _side(axes, mark.at, mark.label)


def _draw_marks(axes: "Axes", panel: Panel, place: str) -> int:
    """Upright lines, whose labels move to further lines where they would collide. Gives the number of lines."""
    marks: list[Mark] = sorted((mark for mark in panel.marks if mark.place == place), key=lambda mark: mark.at)
    is_above, taken = place == "above", list[float]()
    for index, mark in enumerate(marks):
        if not 0 <= _share(axes, mark.at) <= 1:
            continue
        axes.axvline(mark.at, color=INK, lw=1.1, ls=_DASHES[1] if is_above else "-", zorder=2.5)
        _draw_verdicts(axes, [(mark.at, float(is_above), verdict_of(mark.rows))], transform=axes.get_xaxis_transform())
        if not mark.label:
            continue
        side, width = _leaning(axes, marks, index), _LETTER * len(mark.label)
        start = _share(axes, mark.at) - width * {"left": 0, "center": 0.5, "right": 1}[side]
        line = next((line for line, end in enumerate(taken) if end <= start + 1e-9), len(taken))
        taken[line : line + 1] = [start + width]
        shift = 5 + _LINE_HEIGHT * line if is_above else -28 - _LINE_HEIGHT * line
        words: dict[str, Any] = {"ha": side, "size": 8.5, "weight": "normal" if is_above else "bold"}
        anchor = (mark.at, float(is_above))
        axes.annotate(
            mark.label,
            anchor,
            ({"left": 2, "center": 0, "right": -2}[side], shift),
            axes.get_xaxis_transform(),
            "offset points",
            **words,
        )
    if not is_above:
        axes.xaxis.labelpad = 4 + 1.2 * _LINE_HEIGHT * len(taken)
    return len(taken)
