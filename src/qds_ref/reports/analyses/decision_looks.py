"""The page of a decision with several looks, an early Go, a look's own form of rule, or several control truths."""

from dataclasses import replace
from typing import Any

from qds_ref.designs.decision import DecisionDesign
from qds_ref.designs.rules import ZONES
from qds_ref.evidence.document import Block, Bullets, Paragraph, Section, Span, Text
from qds_ref.reports import looks, schedule
from qds_ref.reports.analyses.decision_curves import DecisionCurves, nominal_words, shown_effects
from qds_ref.reports.assumptions import Assumption
from qds_ref.reports.chart import ZONE_NAMES, Axis, Chart, Panel, Point, Series, chance_axis, zone_shown
from qds_ref.reports.description import Description, Plot, ResultRows, spread_out
from qds_ref.reports.scale import EffectScale, chance, joined
from qds_ref.reports.words import (
    chances_words,
    listed,
    rule_notes,
    rule_table,
    size_words,
    trial_facts,
    truth_words,
)

_MOST_IN_WORDS = 6


def is_for(design: DecisionDesign) -> bool:
    """Whether the design needs this page, and not that of a trial with at most one plain look."""
    looks = design.interims
    return (
        isinstance(design.truth.control, tuple)
        or len(looks) > 1
        or any(look.ends_on_go or look.fraction or schedule.looks_ahead(look) for look in looks)
        or any(rule.has_cutoff for rule in design.interim_rules)
    )


def describe(design: DecisionDesign, found: ResultRows) -> Description:
    """The boundaries by look, the chance of ending at each, and the chances across control truths."""
    page = _Looks(design, found)
    plots = []
    if page.controls:
        plots.append(Plot("probabilities-by-control", "Chance of each decision, by control", page.by_control))
    if page.can_end:
        plots += [
            Plot("boundaries", "Boundaries, by look", page.boundaries, "Which result ends the trial?"),
            Plot("endings", "Chance of ending, by look", page.endings, "When is the trial likely to end?"),
        ]
    if not page.controls:
        curves = DecisionCurves(design, found, page.scale, page.effects).plots()
        # Cut-offs that the design gives are the same at every size.
        plots += [plot for plot in curves if plot.name != "cutoffs-by-size" or not design.rule.has_cutoff]
    own = list(schedule.of_trial_with_looks(design, design.trial, design.interims))
    if design.truth.effect is None:
        own.append(Assumption("truth.effect", "the true effects are the rule's target and minimum"))
    go_only = ["", "final"] * (not design.rule.has_stop)
    go_only += ["interim"] * (not any(rule.has_stop for rule in page.rules[:-1]) and bool(design.interims))
    labels = {"p_stop_early": "Stop at an interim"}
    return Description(page.answer(), page.details(), own, page.scale, plots, labels, go_only)


class _Looks:
    """Words and plots describe the largest size. Those of the looks describe the first control truth."""

    def __init__(self, design: DecisionDesign, found: ResultRows) -> None:
        self.design, self.found = design, found
        self.scale = scale = EffectScale.of(design.endpoint, design.two_arms, design.rule)
        first, at_first = design.by_control()[0]
        if design.trial.n_control == 0:
            self.scale = scale = replace(scale, standard=at_first.control)
        self.arm = EffectScale(design.endpoint, two_arms=False)
        self.size, self.effects = max(design.trial.sizes), shown_effects(design, scale)
        self.controls = design.truth.control if isinstance(design.truth.control, tuple) else ()
        self.at: dict[str, Any] = {scale.size_key: self.size, **first}
        self.rules = [*(look.rule or design.rule for look in design.interims), design.rule]
        self.can_end = any(look.ends_on_go or look.ends_on_stop for look in design.interims)
        self.is_implied = any(rule.has_criteria for rule in self.rules[:-1]) or any(
            map(schedule.looks_ahead, design.interims)
        )
        sized = schedule.sized(design.interims, scale, design.trial, self.size)
        self.looks = schedule.with_boundaries(sized, self.rules, found, scale, effect=self.effects[0], **self.at)

    def _chances(self, effect: float, **at: Any) -> Text:
        design, found, where = self.design, self.found, {**self.at, **at, "effect": effect}
        control = f" and the truth on control is {self.arm.effect(where['control'])}" if self.controls else ""
        rule = design.rule if design.rule.has_go or not found.all("p_go_early") else None
        words = [f"If {truth_words(self.scale, effect)}{control}, "]
        chances = [*words, *chances_words(found, rule, bool(found.all("p_stop_early")), **where), "."]
        if found.all("p_super_go"):
            chances += [" Go includes a chance of Super Go of ", found.text("p_super_go", chance, **where), "."]
        return [*chances, *looks.early_words(found, self.scale, **where)]

    def _range(self, effect: float) -> Text:
        """The least and the greatest chance among the control truths. Each is the extreme only of those listed."""
        part = "go" if self.design.rule.has_go else "stop"
        where = [{**self.at, "control": control, "effect": effect} for control in self.controls]
        where.sort(key=lambda at: self.found.number(f"p_{part}", **at) or 0)
        words: list[str | Span] = [f"If {truth_words(self.scale, effect)}, the chance of {ZONE_NAMES[part]} runs"]
        for link, at in ((" from ", where[0]), (" to ", where[-1])):
            words += [link, self.found.text(f"p_{part}", chance, **at), f" (control {self.arm.effect(at['control'])})"]
        return [*words, "."]

    def _rule_sentence(self, part: str) -> Text:
        """A decision's boundaries at a few looks, as a protocol would write them."""
        words: list[str | Span] = []
        own = [look for look in self.looks if part in look.boundaries and not look.is_administrative]
        for look in own:
            results = looks.boundary_words(self.scale, part, look.boundaries[part])
            assert isinstance(results, Span)
            place = f" of {look.size:,}" if self.scale.counts else f" with {look.size:,}"
            link = "" if look is own[0] else " and " if look is own[-1] else ", "
            words += [link, Span(results.text, results.style or "strong"), place]
        unit = "" if self.scale.counts else f" {self.scale.size_noun}"
        return [f"{ZONE_NAMES[part]}, by the {looks.result_noun(self.scale)}: ", *words, f"{unit}."] if own else ""

    def answer(self) -> list[Text]:
        """The boundaries if they are few, and the chances."""
        design, lines = self.design, list[Text]()
        if design.interims:
            lines.append(schedule.when_words(design.interims, self.looks, self.scale))
        if self.controls:
            lines += [f"With {size_words(self.scale, design.trial, self.size)}, among the listed control truths:"]
            lines += map(self._range, self.effects)
        elif len(self.looks) <= _MOST_IN_WORDS:
            lines += [*map(self._rule_sentence, looks.PARTS), self._nominal()]
        else:
            lines += [*map(self._chances, self.effects), "The boundaries are in the table below."]
        lines.append("The tables have the other sizes." * (len(design.trial.sizes) > 1))
        return list(filter(None, lines))

    def _nominal(self) -> str:
        if self.design.conventions.two_arm_rates == "normal_approximation":
            return f"The cut-offs are nominal: they hold when {truth_words(self.scale, self.effects[0])}."
        return nominal_words(self.design)

    def _which(self) -> str:
        """Which of the design's trials the looks describe, where it has several."""
        which = [f"{self.size:,} {self.scale.size_noun}"] * (len(self.design.trial.sizes) > 1)
        which += [f"a truth on control of {self.arm.effect(control)}" for control in self.controls[:1]]
        return f", with {joined(which)}" if which else ""

    def _boundaries(self) -> list[Block]:
        design, scale = self.design, self.scale
        words = f"Each boundary is the {looks.result_noun(scale)} in all the data so far."
        if self.is_implied:
            words += " These are the cut-offs that the rules imply."
        last = ZONE_NAMES[zone_shown("consider", design.rule.has_stop)].replace("No ", "no ")
        notes = f"With any other result the trial runs on, and at the final analysis the decision is {last}."
        blocks = [Paragraph(words), looks.boundary_table(scale, self.looks)]
        blocks.append(Paragraph(f"{notes} {self._nominal()}".strip(), small=True))
        return [Section(f"The boundaries{self._which()}", blocks)]

    def details(self) -> list[Block]:
        """The rules, the boundaries and the chances."""
        design, scale, is_bayesian = self.design, self.scale, self.design.prior is not None
        controls = [("Assumed on control", listed(self.controls, self.arm.effect))] if self.controls else []
        facts = trial_facts(scale, design.trial, design.prior, None if controls else design.control, *controls)
        rule: list[Block] = [Paragraph("At the final analysis:")] * bool(design.interims)
        rule += [rule_table(design.rule, scale, is_bayesian), rule_notes(design.rule, is_bayesian)]
        blocks: list[Block] = [Section("The design", [facts, *rule])]
        if self.is_implied:
            blocks.append(schedule.rules_section(design, design.interims, self.looks, scale))
        blocks += self._boundaries() if design.interims else []
        effects = self.effects if self.controls or len(design.effects) > _MOST_IN_WORDS else design.effects
        controls_shown = [{"control": control} for control in spread_out(self.controls, 3)] or [{}]
        chances = [self._chances(effect, **at) for effect in effects for at in controls_shown]
        if len(chances) < len(design.effects) * max(len(self.controls), 1):
            chances.append("The tables have the other truths.")
        size = f" with {self.size:,} {scale.size_noun}" * (len(design.trial.sizes) > 1)
        blocks.append(Section(f"What to expect{size}", [Bullets(chances)]))
        if self.can_end:
            intro = Paragraph(f"By the decision, and by the true {scale.effect_noun}.")
            table = looks.ending_table(self.found, scale, self.looks, self.effects, **self.at)
            blocks.append(Section(f"The chance of ending at each look{self._which()}", [intro, table]))
        return blocks

    def boundaries(self) -> Chart:
        """The boundaries against the size."""
        caption = f"{looks.boundary_caption(self.scale, self.looks)} {self._nominal()}".strip()
        return Chart(
            [looks.boundary_panel(self.scale, self.looks, self._which().removeprefix(", ").capitalize())], caption
        )

    def endings(self) -> Chart:
        """The chance of ending at each look."""
        return looks.ending_chart(self.found, self.scale, self.looks, self.effects, **self.at)

    def by_control(self) -> Chart:
        """The run's own rows, against the control truth."""
        design, found, panels = self.design, self.found, []
        axis = Axis(f"True {self.arm.noun} on control", percent=self.arm.is_fraction)
        can_give = {"go": design.rule.has_go, "consider": True, "stop": design.rule.has_stop}
        for effect in self.effects:
            lines = []
            for zone in (zone for zone in ZONES if can_give[zone] or found.all(f"p_{zone}_early")):
                where = [{**self.at, "effect": effect, "control": control} for control in sorted(self.controls)]
                points = [
                    Point(at["control"], found.number(f"p_{zone}", **at), found.rows(f"p_{zone}", **at)) for at in where
                ]
                shown = zone_shown(zone, design.rule.has_stop)
                lines.append(Series(ZONE_NAMES[shown], points, shown))
            panels.append(Panel(f"If {truth_words(self.scale, effect)}", axis, chance_axis(), lines))
        return Chart(
            panels, "Only the marked control truths are computed. Between them a chance can be higher or lower."
        )
