"""Place a column of panels between a heading and a legend.

Matplotlib's constrained layout measures everything several times, which is too slow for a plot that follows a
keystroke. Here each word is measured once, in the PNG's pixels.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox, offset_copy

from qds_ref.evidence.plots import PNG_DPI

_POINT = PNG_DPI / 72
#: Free space at the picture's edges, and on both sides of a panel's words.
_PAD = 4 * _POINT
#: A marker on a panel's edge reaches this far beyond it.
_MARKER = 3 * _POINT


def _tick_labels(axis: Any) -> list[Bbox]:
    """The boxes of the tick labels in view. The other ticks are dropped before they are made."""
    transform, places = axis.get_transform().transform, axis.get_majorticklocs()
    low, high = sorted(transform(axis.get_view_interval()))
    slack = 1e-10 * (high - low)
    in_view = [place for place, at in zip(places, transform(places), strict=True) if low - slack <= at <= high + slack]
    if len(in_view) < len(places):
        axis.set_major_locator(FixedLocator(in_view))
    return [label.get_window_extent() for label in axis.get_majorticklabels()]


def _label(figure: Figure, axes: Axes, axis: Any, ticks: Bbox) -> Bbox:
    """Put an axis's label beyond its ticks, and give its box."""
    own, pad = axes.bbox, axis.labelpad * _POINT
    anchor, (across, up) = {
        "left": ((0, 0.5), (ticks.x0 - own.x0 - pad, 0)),
        "bottom": ((0.5, 0), (0, ticks.y0 - own.y0 - pad)),
        "top": ((0.5, 1), (0, ticks.y1 - own.y1 + pad)),
    }[axis.get_label_position()]
    axis.set_label_coords(*anchor, offset_copy(axes.transAxes, figure, across / _POINT, up / _POINT, "points"))
    return axis.label.get_window_extent() if axis.get_label_text() else own


def _reach(figure: Figure, axes: Axes) -> tuple[float, float, float, float]:
    """How far a panel's words reach beyond it: to the left, below, to the right and above.

    No margin could make room for a title or an axis's label that is too long, so their lengths do not count.
    """
    own = axes.bbox
    x_ticks, y_ticks = (Bbox.union([own, *_tick_labels(axis)]) for axis in (axes.xaxis, axes.yaxis))
    x_label, y_label = _label(figure, axes, axes.xaxis, x_ticks), _label(figure, axes, axes.yaxis, y_ticks)
    boxes = [own.padded(_MARKER), x_ticks, y_ticks, *(text.get_window_extent() for text in axes.texts)]
    titles = [each for each in axes.get_children() if isinstance(each, Text) and each not in axes.texts]
    across = Bbox.union([*boxes, y_label])
    up = Bbox.union([*boxes, x_label, *(title.get_window_extent() for title in titles if title.get_text())])
    return own.x0 - across.x0, own.y0 - up.y0, across.x1 - own.x1, up.y1 - own.y1


def lay_out(figure: Figure, panels: Sequence[Axes], heights: Sequence[float], heading: Artist, legend: Artist) -> None:
    """The panels share their left and right edges, and divide the free height as `heights` do."""
    FigureCanvasAgg(figure)
    figure.set_dpi(PNG_DPI)
    lefts, belows, rights, aboves = zip(*(_reach(figure, axes) for axes in panels), strict=True)
    left, right = _PAD + max(lefts), figure.bbox.x1 - _PAD - max(rights)
    top, bottom = heading.get_window_extent().y0, legend.get_window_extent().y1
    free = top - bottom - sum(aboves) - sum(belows) - 2 * _PAD * len(panels)
    for axes, share, above, below in zip(panels, heights, aboves, belows, strict=True):
        top, height = top - _PAD - above, free * share / sum(heights)
        axes.set_position(Bbox.from_extents(left, top - height, right, top).transformed(figure.transFigure.inverted()))
        top -= height + below + _PAD
