"""Where a picture's parts lie, by Matplotlib's own measures."""

from itertools import combinations

import pytest

from qds_ref.reports import drawing, variants
from qds_ref.reports.analyses import describe
from qds_ref.reports.description import ResultRows
from tests.reports.pages import CASES, run_of

PAIRS = next(name for name, case in CASES.items() if case.design.analysis == "two_endpoints")


@pytest.mark.parametrize("name", ["pfs-futility", "rule-super-go-counts", "everolimus-size", "dose-four-shapes", PAIRS])
def test_no_part_of_a_picture_is_cut_off_or_covers_another(name, monkeypatch):
    monkeypatch.setattr(variants, "SECONDS_FOR_A_CURVE", 30)
    plots = describe(CASES[name].design, ResultRows(run_of(name))).plots
    assert plots
    for turn, plot in enumerate(plots):
        with drawing._drawn(plot.make(), plot.title, "NOT CONFIRMED" * (turn % 2)) as figure:
            boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
            assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners()), plot.name
            assert not any(one.overlaps(other) for one, other in combinations(boxes, 2)), plot.name
            assert all(axes.bbox.width > 0.7 * figure.bbox.width for axes in figure.axes), plot.name
