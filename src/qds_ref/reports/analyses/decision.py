"""The page of a Go / Consider / Stop decision: the rule, its zones and what the trial is likely to decide."""

import math
from collections.abc import Callable
from dataclasses import replace

from qds_ref.designs.decision import DecisionDesign
from qds_ref.evidence.document import Block, Bullets, Paragraph, Section, Text
from qds_ref.harness.agreement import is_number
from qds_ref.reports import sampling, schedule
from qds_ref.reports.analyses import decision_looks
from qds_ref.reports.analyses.decision_curves import DecisionCurves, nominal_words, shown_effects
from qds_ref.reports.assumptions import Assumption
from qds_ref.reports.chart import ZONE_NAMES, Axis, Chart, Mark, NoPlot, Panel, labelled_once
from qds_ref.reports.closed_form_parts import (
    BinaryEndpoint,
    Look,
    endpoint_model,
    expand,
    interim_look,
)
from qds_ref.reports.description import Description, Plot, ResultRows, spread_out
from qds_ref.reports.scale import EffectScale, chance, number
from qds_ref.reports.verdicts import flagged
from qds_ref.reports.words import (
    arms_words,
    chances_words,
    rule_notes,
    rule_table,
    size_words,
    trial_facts,
    truth_words,
)
from qds_ref.reports.zones import Zones

_MOST_PANELS = 3
_MOST_IN_WORDS = 6


def describe(design: DecisionDesign, found: ResultRows) -> Description:
    """The rule, and the plots of Frewer's framework and of the GOahead paper."""
    if decision_looks.is_for(design):
        return decision_looks.describe(design, found)
    page = _Decision(design, found)
    curves = DecisionCurves(design, found, page.scale, page.effects)
    plots = [
        Plot("zones", "Which result leads to which decision", page.zones_chart),
        Plot(
            "sampling", "Where the trial's result is likely to fall", page.distributions, "What might the trial show?"
        ),
        *curves.plots(),
    ]
    if design.interim is not None:
        plots.append(
            Plot("interim-timing", "Timing of the interim analysis", curves.timing, "When should the interim be?")
        )
    rules = {"": design.rule, "final": design.rule, "interim": next(iter(design.interim_rules), design.rule)}
    go_only = [key for key, rule in rules.items() if not rule.has_stop]
    return Description(page.answer(), page.details(), page.assumptions(), page.scale, plots, go_only=go_only)


class _Decision:
    """Words and plots of one size describe the largest, and at most three true effects."""

    def __init__(self, design: DecisionDesign, found: ResultRows) -> None:
        self.design, self.found = design, found
        self.scale = EffectScale.of(design.endpoint, design.two_arms, design.rule)
        if design.trial.n_control == 0:
            self.scale = replace(self.scale, standard=design.control)
        self.model = endpoint_model(design, design.trial, design.control)
        self.size, self.is_bayesian = max(design.trial.sizes), design.prior is not None
        self.effects, self.interim = shown_effects(design, self.scale), next(iter(design.interims), None)
        self.cutoffs_vary = design.conventions.two_arm_rates == "normal_approximation"
        self.is_futility = self.interim is not None and self.interim.purpose == "futility"

    def _oriented(self, effect: float) -> float:
        return self.scale.sign * self.scale.position(effect)

    def _look(self, size: int) -> Look:
        return self.model.looks(expand(self.design.rule), size)[-1]

    def _zones(self, size: int, effect: float) -> Zones:
        return Zones.of(self.found, self.scale, self.model, self._look(size), effect, size)

    def _interim_zones(self) -> Zones | None:
        if (interim := self.interim) is None:
            return None
        look = interim_look(self._look(self.size), interim)
        scale = self.scale.with_values_of(interim.rule or self.design.rule)
        zones = Zones.of(self.found, scale, self.model, look, self.effects[0], self.size, interim.purpose)
        if self.is_futility and look.rule.overlap == "go" and look.rule.go is not None:
            return None  # Go wins an overlap, and a futility look has no row for its Go cut-off
        return zones

    def _nominal(self) -> str:
        """Why the cut-offs are nominal (DEC-3), or ""."""
        if self.cutoffs_vary:
            return "Under the normal approximation the cut-offs are nominal: they depend on the true effect."
        return nominal_words(self.design)

    def _has_stretches(self, zones: Zones) -> bool:
        """Whether each decision belongs to one stretch of the observed results, whatever the truth."""
        try:
            zones.bands()
        except NoPlot:
            return False
        return not self.cutoffs_vary

    def _observed(self, zones: Zones | None) -> list[tuple[str, Callable[[str], Text]]]:
        """The column of the rule's table that gives each decision's results, where there is one answer."""
        if zones is None or not self._has_stretches(zones):
            return []
        title = "Result" if self.scale.counts else f"Observed {self.scale.noun}"
        if len(self.design.trial.sizes) > 1:
            title += f", in a trial of {self.size:,} {self.scale.size_noun}"
        return [(title, lambda zone: flagged(zones.words(zone), *zones.cutoffs.values()))]

    def answer(self) -> list[Text]:
        """The results that lead to each decision, at each look and size; or, failing that, the chances."""
        sizes = spread_out(sorted(self.design.trial.sizes), _MOST_IN_WORDS)
        looks = [("With", self._zones(size, self.effects[0])) for size in sizes]
        if not all(self._has_stretches(zones) for _, zones in looks):
            start = (
                f"No single cut-off describes this rule. With {size_words(self.scale, self.design.trial, self.size)}:"
            )
            return [start, *map(self._chances, self.effects)]
        if (early := self._interim_zones()) is not None and self._has_stretches(early):
            looks.insert(0, (f"At the interim{', for planning only' * (not self.is_futility)}, with", early))
        lines: list[Text] = []
        for start, zones in looks:
            arms = arms_words(self.scale, zones.look.n, zones.look.n_control)
            lines.append(
                zones.sentences() if self.scale.counts and len(looks) == 1 else [f"{start} {arms}: ", zones.sentences()]
            )
        notes = [self._nominal()]
        if self.is_futility and len(looks) == len(sizes):
            notes.append("The trial can also stop at the interim analysis.")
        if len(sizes) < len(self.design.trial.sizes):
            notes.append("The tables have the other sizes.")
        return [*lines, *filter(None, notes)]

    def assumptions(self) -> list[Assumption]:
        """Those of the trial, its true effects and its interim."""
        design = self.design
        own = list(schedule.of_trial_with_looks(design, design.trial, design.interims))
        if design.truth.effect is None:
            own.append(Assumption("truth.effect", "the true effects are the rule's target and minimum"))
        return own

    def details(self) -> list[Block]:
        """The rule, the interim and the chances."""
        design, final = self.design, self._zones(self.size, self.effects[0])
        blocks: list[Block] = [
            trial_facts(self.scale, design.trial, design.prior, design.control),
            rule_table(design.rule, self.scale, self.is_bayesian, *self._observed(final)),
            rule_notes(design.rule, self.is_bayesian, self._nominal()),
        ]
        size = f" with {self.size:,} {self.scale.size_noun}" * (len(design.trial.sizes) > 1)
        effects = design.effects if len(design.effects) <= _MOST_IN_WORDS else self.effects
        chances = [self._chances(effect) for effect in sorted(effects, key=self._oriented, reverse=True)]
        if len(effects) < len(design.effects):
            chances.append("The tables have the other true effects.")
        return [Section("The design", blocks), *self._interim(), Section(f"What to expect{size}", [Bullets(chances)])]

    def _chances(self, effect: float) -> Text:
        found, key = self.found, self.scale.size_key
        at = {"effect": effect, key: self.size}
        words = [
            f"If {truth_words(self.scale, effect)}, ",
            *chances_words(found, self.design.rule, self.is_futility, **at),
        ]
        if found.all("p_super_go"):
            words += [". Go includes a chance of Super Go of ", found.text("p_super_go", chance, **at)]
        if self.is_futility:
            average = found.text(f"expected_{key}", lambda size: number(size, 3), **at)
            words += [". Stop includes a chance of ", found.text("p_stop_early", chance, **at), " at the interim, "]
            words += ["and the average trial has ", average, f" {self.scale.size_noun}"]
        return [*words, "."]

    def _interim(self) -> list[Block]:
        if (interim := self.interim) is None:
            return []
        look, zones = interim_look(self._look(self.size), interim), self._interim_zones()
        scale = self.scale.with_values_of(interim.rule or self.design.rule)
        when = f"After {look.n:,} {scale.size_noun}" + f" and {look.n_control:,} on control" * bool(look.n_control)
        rule = interim.rule or self.design.rule.model_copy(update={"super_go": None})
        table = rule_table(rule, scale, self.is_bayesian, *self._observed(zones))
        intro = f"{when}, this rule informs planning. The trial runs to the end whatever it shows."
        if self.is_futility:
            intro = f"{when}, the trial ends early if the decision is Stop. Otherwise it runs to the end."
            table = table if zones is None else replace(table, rows=table.rows[-1:])
        overlap = f" If both rules are met, the decision is {look.rule.overlap.title()}."
        has_both = look.rule.go is not None and look.rule.stop is not None and len(table.rows) > 1
        return [Section("The interim analysis", [Paragraph(intro + overlap * has_both), table])]

    def _axis(self, look: Look, positions: list[float], margin: float) -> Axis:
        """The axis of observed results. With counts, `positions` are counts."""
        scale = self.scale
        if not scale.counts:
            low, high = scale.span(positions, margin)
            return scale.axis("Observed", (low, min(high, 1) if scale.is_fraction else high))
        room = max(margin * (max(positions) - min(positions)), 3 if margin > 0.1 else 0)
        limits = max(min(positions) - room, -0.5), min(max(positions) + room, look.n + 0.5)
        better = "more" if scale.sign > 0 else "fewer"
        return Axis(f"Number of {scale.counted} among {look.n:,} patients ({better} is better)", limits, whole=True)

    def _cutoff_marks(self, zones: Zones) -> list[Mark]:
        """The cut-offs that bound a zone. One that an overlap overrules is left out."""
        edges = [end for band in zones.bands() for end in (band.low, band.high) if math.isfinite(end)]
        reached = {band.zone for band in zones.bands()} | {band.zone for band in zones.bands(with_super_go=False)}
        marks = []
        for part, row in zones.cutoffs.items():
            if is_number(value := row.closed_form):
                side = self.scale.sign * (-1 if part == "stop" else 1)
                relation = (
                    ("≥" if side > 0 else "≤") if zones.is_discrete or part != "stop" else (">" if side > 0 else "<")
                )
                edge = self.scale.sign * zones.edge(part)
                if any(math.isclose(edge, each, abs_tol=1e-12) for each in edges) and part in reached:
                    marks.append(
                        Mark(f"{ZONE_NAMES[part]} {relation} {self.scale.cutoff(value)}", edge, "below", [row])
                    )
        return marks

    def zones_chart(self) -> Chart:
        """A strip of zones for each look, with the rule's values."""
        design, scale = self.design, self.scale
        sizes = spread_out(sorted(design.trial.sizes), _MOST_PANELS) if design.interim is None else [self.size]
        label = "Final analysis, " if design.interim else "With "
        strips = [(f"{label}{size:,} {scale.size_noun}", self._zones(size, self.effects[0])) for size in sizes]
        if (early := self._interim_zones()) is not None:
            strips.insert(0, (f"Interim analysis, {early.look.n:,} {scale.size_noun}", early))
        if self.cutoffs_vary:
            strips = [
                (f"{label}{self.size:,} {scale.size_noun}, if the truth is {scale.named(effect)}", zones)
                for effect in self.effects
                for zones in (self._zones(self.size, effect),)
            ]
        marks = [
            [*zones.scale.marks(zones.look.n if scale.counts else 1), *self._cutoff_marks(zones)] for _, zones in strips
        ]
        panels = []
        for (title, zones), own in zip(strips, marks, strict=True):
            positions = [mark.at for mark in (own if scale.counts else [mark for each in marks for mark in each])]
            axis = self._axis(zones.look, positions, 0.45)
            panels.append(Panel(title if len(strips) > 1 else "", axis, marks=own, bands=zones.bands()))
        values = "the target and the minimum" if design.rule.target is not None else "the values in the rule"
        caption = f"Find the trial's result on the axis and read off the decision. Dashed lines are {values}."
        if design.interim is not None and (early is None or self.cutoffs_vary):
            caption += " The interim's cut-offs are in the tables."
        return Chart(panels, f"{caption} {self._nominal()}".strip())

    def distributions(self) -> Chart:
        """The estimate's distribution at each true effect, shaded by decision."""
        design, scale, model, look = self.design, self.scale, self.model, self._look(self.size)
        caption = f"The results of many trials of {self.size:,} {scale.size_noun}, each shaded by its decision."
        if isinstance(model, BinaryEndpoint):
            if scale.is_log and look.n_control:
                series, left_out = sampling.ratio_bars(model, look, self.effects, scale)
                caption += f" A bar joins neighbouring results.{left_out}"
            else:
                series, is_grouped = sampling.outcome_bars(model, look, self.effects)
                caption += " Every possible outcome is counted." + " A bar joins neighbouring results." * is_grouped
            caption += " Go includes Super Go." * (look.rule.super_go is not None)
            caption += " One estimate can lead to different decisions, as the arms' rates vary." * bool(look.n_control)
        else:
            truths = map(scale.position, self.effects)
            series = [[sampling.density(scale, design.trial, design.control, look, each)] for each in truths]
            if nominal := self._nominal():
                caption += f" {nominal}" + " So the areas only approximate the chances." * (not self.cutoffs_vary)
        caption += " This is the final analysis alone, as if no trial stopped early." * self.is_futility
        named_values = scale.marks(look.n if scale.counts else 1)
        positions = [x for each in series for x in sampling.extent(each)] + [mark.at for mark in named_values]
        axis, panels = self._axis(look, positions, 0.02), list[Panel]()
        for effect, own in zip(self.effects, series, strict=True):
            panel = Panel(
                f"If the true {scale.effect_noun} is {scale.named(effect)}", axis, series=own, marks=named_values
            )
            if isinstance(model, BinaryEndpoint):
                panels.append(replace(panel, y=Axis("Chance", (0, math.inf), percent=True)))
            else:
                panels.append(replace(panel, bands=self._zones(self.size, effect).bands()))
        return Chart(labelled_once(panels), caption)
