"""The data behind a report's plots."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import norm

from qds_ref.designs.reading import parse_design
from qds_ref.harness.runs import run_design
from qds_ref.harness.suite import Case
from qds_ref.reports import page
from qds_ref.reports.description import ResultRows
from qds_ref.reports.variants import Variants
from tests.reports.pages import (
    CASES,
    RULE,
    SETTINGS,
    column,
    data,
    panels,
    report_on,
    report_on_own,
    run_of,
    shaded,
    words,
)

pytestmark = pytest.mark.usefixtures("no_excuses_and_no_clock")


@pytest.mark.parametrize("name", ["mace-events", "power-events-medians", "power-z-unequal-sd"])
def test_the_shaded_areas_of_a_test_are_its_level_and_its_power(name, undrawn):
    test = CASES[name].design.test
    null, alternative, *_ = panels(report_on(name), "power")
    size = CASES[name].design.trial.at(max(CASES[name].design.trial.sizes, default=0))
    (power,) = (
        row for row in run_of(name).results if (row.quantity, row.at) == ("power", {**size, "effect": test.effect})
    )
    assert shaded(null, "Significant") == pytest.approx(test.alpha / test.sided, abs=2e-3)
    assert shaded(alternative, "Significant") == pytest.approx(power.closed_form, abs=2e-3)


def test_the_curves_of_two_rates_have_the_binomial_variance_and_their_mdd_is_called_nominal(undrawn):
    shown = report_on_own(
        analysis="power",
        endpoint={"type": "binary", "better": "higher"},
        trial={"n": 80, "n_control": 40},
        test={"alpha": 0.025, "effect": 0.3},
        truth={"control": 0.2},
    )
    for rows, rate in zip(panels(shown, "power"), (0.2, 0.5), strict=True):
        curve, sd = [row for row in rows if row["element"] == "area"], math.sqrt(rate * (1 - rate) / 80 + 0.16 / 40)
        assert column(curve, "y") == pytest.approx(norm.pdf(column(curve, "x"), rate - 0.2, sd), rel=5e-3)
    assert "The MDD is nominal" in words(shown)


def test_zones_are_not_drawn_where_a_better_result_can_do_worse(no_curves):
    """With no responder in either arm the Wald error is zero, which gives a Go that one responder loses."""
    shown = report_on_own(
        analysis="decision",
        endpoint={"type": "binary", "better": "higher"},
        trial={"n": 10, "n_control": 10},
        rule={"go": {"all": [{"value": -0.01, "confidence": 0.95}]}},
        truth={"control": 0.01, "effect": 0.2},
    )
    assert "cannot be made. A better result can lead to a worse decision" in words(shown)
    assert "plots/zones.svg" not in shown
    assert "plots/sampling.svg" in shown


def test_curves_follow_the_formula_and_only_the_designs_own_points_count_as_cross_checked(undrawn):
    shown, sd = report_on("biomarker-ratio"), math.sqrt(2 * math.log(1.64))
    cutoffs = data(shown, "cutoffs-by-size", name="Go cut-off")
    assert column(cutoffs, "y") == pytest.approx(0.9 * np.exp(-norm.ppf(0.85) * sd / np.sqrt(column(cutoffs, "x"))))
    stops = data(shown, "probabilities-by-effect", name="Stop")
    assert column(stops, "y") == pytest.approx(
        norm.cdf(np.log(column(stops, "x") / 0.7) / sd * 50**0.5 + norm.ppf(0.1))
    )
    for rows, own in ((cutoffs, [50]), (stops, [0.7, 0.9])):
        assert len(rows) > 30
        assert [float(row["x"]) for row in rows if row["cross_check"] != "not cross-checked"] == own


@pytest.mark.parametrize(
    ("name", "plots"),
    [
        ("pfs-futility", "zones sampling cutoffs-by-size probabilities-by-size probabilities-by-effect interim-timing"),
        ("interim-difference-no-more-controls", "probabilities-by-size interim-timing"),
        ("assurance-exponential", "assurance-by-size priors conditional-assurance"),
        ("gsb-two-looks", "cutoffs-by-size probabilities-by-size"),
    ],
)
def test_property_a_curve_passes_through_its_cross_checked_points(name, plots, undrawn):
    """A variant that lost part of the design would leave the design's own point off the line of its neighbours."""
    shown, compared = report_on(name), 0
    for plot in plots.split():
        for rows in panels(shown, plot):
            for line in {row["name"] for row in rows if row["element"] == "line"}:
                points = [row for row in rows if row["name"] == line and row["element"] == "line"]
                x, y, own = column(points, "x"), column(points, "y"), np.array([bool(row["result"]) for row in points])
                inner = own & (x > x[0]) & (x < x[-1])
                assert y[inner] == pytest.approx(np.interp(x[inner], x[~own], y[~own]), abs=0.01, rel=0.01), (
                    plot,
                    line,
                )
                compared += inner.sum()
    assert compared >= 5


@pytest.mark.parametrize(
    ("name", "plots"),
    [
        ("dermatology-threshold", ["roc", "priors"]),
        ("dose-four-shapes", ["candidates", "target-dose"]),
        ("readout-counts-mixture", ["bounds"]),
        ("orr-interim-timing", ["interim-timing"]),
        ("map-prior", ["priors"]),
    ],
)
def test_each_plot_is_saved_with_the_results_that_it_shows(name, plots):
    shown, results = report_on(name), {row.id: row.closed_form for row in run_of(name).results}
    assert set(shown) == {"report.html", *(f"plots/{plot}.{kind}" for plot in plots for kind in ("svg", "png", "csv"))}
    for plot in plots:
        assert ElementTree.fromstring(shown[f"plots/{plot}.svg"]).tag.endswith("svg")
        assert shown[f"plots/{plot}.png"].startswith(b"\x89PNG")
        for row in data(shown, plot):
            drawn = [float(row[axis]) for axis in "xy" if row[axis]]
            assert all(results[result] in drawn for result in row["result"].split())


@pytest.mark.parametrize(("looks", "kept"), [({"n": [10, 20]}, "planned size"), ({"fraction": [0.3, 0.6]}, "share")])
def test_a_trial_with_looks_has_at_each_size_the_results_of_a_run_at_that_size(looks, kept, undrawn):
    keys = {
        "analysis": "decision",
        "endpoint": {"type": "binary", "better": "higher"},
        "rule": RULE,
        "interim": {"purpose": "both", **looks},
        "truth": {"effect": 0.25},
    }
    shown = report_on_own(**keys, trial={"n": 30})
    run = run_design(Case("other", parse_design(keys | {"trial": {"n": 47}})), SETTINGS)
    expected = {row.quantity: row.closed_form for row in run.results if row.verdict == "agree"}
    for plot, name, quantity in (
        ("probabilities-by-size", "Go", "p_go"),
        ("probabilities-by-size", "Stop", "p_stop"),
        ("cutoffs-by-size", "Go cut-off", "go_cutoff"),
        ("cutoffs-by-size", "Stop cut-off", "stop_cutoff"),
    ):
        assert column(data(shown, plot, name=name, x="47"), "y") == pytest.approx([expected[quantity]])
    assert f"A look keeps its {kept}" in words(shown)


def test_a_refused_value_costs_a_curve_none_of_those_that_were_computed_with_it():
    design, grid = CASES["orr-one-arm"].design, [0.05, 0.1, 0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 1.5, 0.95]
    found = ResultRows(run_of("orr-one-arm"))
    alone, together = (
        Variants(design, found, "effect", [], grid, lambda *x: {"truth": {"effect": list(x)}}, together=flag)
        .series("Go", "go", "p_go")
        .points
        for flag in (False, True)
    )
    assert [point.x for point in together] == sorted(set(grid) - {1.5})
    assert together == alone


def test_a_slow_design_says_why_a_curve_is_missing(no_curves):
    assert 'by size of trial" cannot be made. Each point of this curve takes too long' in words(report_on("t-welch"))


def test_an_interims_own_stop_rule_keeps_its_name_its_value_and_every_plot(undrawn):
    stop = {"stop": {"all": [{"value": 0.3, "confidence": 0.1}]}}
    shown = report_on_own(
        analysis="decision",
        endpoint={"type": "binary", "better": "higher"},
        trial={"n": 12},
        rule={"go": {"all": [{"value": 0.2, "confidence": 0.8}]}},
        truth={"effect": 0.2},
        interim={"purpose": "futility", "n": 6, "rule": stop},
        conventions={"stop_bound": "lower"},
    )
    assert "cannot be made" not in words(shown)
    assert {row["name"] for row in data(shown, "probabilities-by-effect", element="line")} == {"Go", "No Go", "Stop"}
    early, final = ({row["name"] for row in rows} for rows in panels(shown, "zones"))
    assert ("Rule value 30%" in early, "Rule value 20%" in early, "Rule value 20%" in final) == (True, False, True)


def test_an_error_in_a_plot_does_not_cost_the_page(monkeypatch):
    monkeypatch.delenv("QDS_REF_DEBUG")
    monkeypatch.setattr(page, "draw", lambda *_: 1 / 0)
    shown = words(report_on("mace-events"))
    assert "cannot be made. It met an error (ZeroDivisionError" in shown
    assert "Events | 331 |" in shown
