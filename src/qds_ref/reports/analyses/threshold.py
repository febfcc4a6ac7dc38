"""The choice of a Go threshold from its ROC curve."""

from dataclasses import replace

from qds_ref.designs.threshold import ThresholdDesign
from qds_ref.evidence.document import Column, Grid, Paragraph, Section, Text
from qds_ref.reports import assumptions
from qds_ref.reports.assumptions import Assumption
from qds_ref.reports.chart import Chart, Panel, Point, Series, chance_axis
from qds_ref.reports.densities import EFFECT_PRIORS, densities
from qds_ref.reports.description import Description, Plot, ResultRows, spread_out
from qds_ref.reports.scale import EffectScale, chance, percent, threshold
from qds_ref.reports.words import (
    as_good_as,
    certainty,
    listed,
    prior_words,
    trial_facts,
)


def _roc(design: ThresholdDesign, found: ResultRows) -> Chart:
    def point(prefix: str, label: str, **at: float) -> Point:
        names = f"{prefix}false_positive_rate", f"{prefix}true_positive_rate"
        x, y = (found.number(name, **at) for name in names)
        return Point(x or 0, None if x is None else y, [row for name in names for row in found.rows(name, **at)], label)

    points, labelled = [], [point("best_", "")] if design.require else []
    for level in sorted(design.thresholds, reverse=True):
        here = point("", percent(level), threshold=level)
        is_clear = all(abs(here.x - each.x) > 0.12 or abs((here.y or 0) - (each.y or 0)) > 0.12 for each in labelled)
        points.append(here if is_clear else replace(here, label=""))
        labelled += [here] * is_clear
    series = [
        Series("Thresholds", points, labels_beside=True),
        Series("No better than chance", [Point(0, 0), Point(1, 1)], kind="guide"),
    ]
    if (best := found.number("best_threshold")) is not None:
        chosen = point("best_", f"Best: {threshold(best)}")
        series.append(Series("Best threshold", [chosen], kind="points", labels_beside=True))
    x, y = (
        chance_axis("Chance of Go if the truth misses the minimum (false positives)"),
        "Chance of Go if the truth reaches the minimum (true positives)",
    )
    caption = "Each point is a threshold. A stricter one gives fewer false Go decisions, and fewer true ones."
    return Chart([Panel("", x, chance_axis(y), series)], caption)


def describe(design: ThresholdDesign, found: ResultRows) -> Description:
    """The ROC curve, and the best threshold."""
    scale = EffectScale(design.endpoint, design.study.two_arms, {design.minimum: "minimum"})
    beats, term = as_good_as(scale, design.minimum), certainty(design.prior is not None)
    facts = trial_facts(
        scale, design.trial, design.prior, None, ("Design prior", prior_words(design.design_prior, scale))
    )
    rule = Paragraph(f"Go when the {term} that {beats} is at least a threshold. Otherwise no Go.")
    answers: list[Text] = [[f"Before the trial, the chance that {beats} is ", found.text("p_better", chance), "."]]
    if design.require is not None:
        share = percent(design.require.true_positive_rate)
        start = f"The strictest threshold that gives a Go to at least {share} of the drugs that reach the minimum is "
        best = found.text("best_threshold", threshold)
        rates = [found.text(f"best_{kind}_positive_rate", chance) for kind in ("true", "false")]
        answers.insert(
            0, [start, best, ". It gives a Go to ", rates[0], " of those, and to ", rates[1], " of the others."]
        )
    rows: list[list[Text]] = [
        [percent(level), *(found.text(f"{kind}_positive_rate", chance, threshold=level) for kind in ("true", "false"))]
        for level in spread_out(sorted(design.thresholds), 7)
    ]
    titles = ("Threshold", "Go if the truth reaches the minimum", "Go if it does not")
    compared = Section("Thresholds compared", [Grid([Column(title, number=True) for title in titles], rows)])
    own = assumptions.of_trial(design.study.question, design.trial)
    if not design.has("thresholds"):
        own.append(Assumption("thresholds", f"thresholds from {listed(design.thresholds, percent)} are compared"))

    def prior() -> Chart:
        panel = densities(found.curves(), EFFECT_PRIORS, scale.axis("True"), scale.marks())
        return Chart([panel], "How plausible each true effect is before the trial.")

    plots = [
        Plot("roc", "True and false Go decisions (ROC curve)", lambda: _roc(design, found)),
        Plot("priors", "Distribution of the true effect", prior, "How good might the drug be?"),
    ]
    return Description(
        answers,
        [Section("The design", [facts, rule]), compared],
        own,
        scale,
        plots,
        {"p_better": "Chance that the truth reaches the minimum"},
    )
