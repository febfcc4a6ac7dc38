"""How a decision's cut-offs and probabilities change with the size, the true effect and the interim's timing."""

import math
from dataclasses import replace
from typing import Any

from qds_ref.designs.decision import DecisionDesign
from qds_ref.designs.rules import ZONES
from qds_ref.reports.chart import (
    ZONE_NAMES,
    Axis,
    Chart,
    Mark,
    NoPlot,
    Panel,
    Series,
    chance_axis,
    labelled_once,
    zone_shown,
)
from qds_ref.reports.closed_form_parts import control_size
from qds_ref.reports.description import Plot, ResultRows, spread_out
from qds_ref.reports.scale import EffectScale, capital, joined
from qds_ref.reports.variants import Variants, resized, sizes_around, whole_numbers
from qds_ref.reports.words import truth_words

_EFFECTS = 49
_TIMINGS = 33
_MOST_EFFECTS = 3
_OTHER_TRUTH = "What if the drug is better or worse?"
_OTHER_SIZE = "What if the trial were smaller or larger?"


def shown_effects(design: DecisionDesign, scale: EffectScale) -> list[float]:
    """At most three true effects, the best first. The rule's own values are preferred."""

    def oriented(effect: float) -> float:
        return scale.sign * scale.position(effect)

    named = [effect for effect in scale.named_values if effect in design.effects][:2]
    others = sorted((each for each in design.effects if each not in named), key=oriented)
    room = _MOST_EFFECTS - len(named)
    return sorted(named + (others[:1] if room == 1 else spread_out(others, room)), key=oriented, reverse=True)


def nominal_words(design: DecisionDesign) -> str:
    """Why cut-offs that are the same at every true effect are nominal (DEC-3), or ""."""
    held = []
    if design.endpoint.variance == "estimated":
        held.append("the observed spread equals the planned one")
        held += ["the data are not far from the prior"] * (design.prior is not None)
    held += ["the arms' baselines balance"] * design.endpoint.is_ancova
    has_controls = design.two_arms and design.trial.n_control != 0
    if has_controls and (design.endpoint.is_rate or (design.prior and design.prior.control)):
        held.append("the control arm does as assumed")
    is_implied = design.uses_inference or any(not rule.has_cutoff for rule in design.interim_rules)
    return f"The cut-offs are nominal: they hold when {joined(held)}." if held and is_implied else ""


class DecisionCurves:
    """Curves at the largest size and at the true `effects`. An administrative look does not change the decision."""

    def __init__(self, design: DecisionDesign, found: ResultRows, scale: EffectScale, effects: list[float]) -> None:
        self.design, self.found, self.scale, self.effects = design, found, scale, effects
        self.size, looks = max(design.trial.sizes), design.interims
        self.timing_size = (looks[-1].events or looks[-1].n or 0) if looks else 0
        self.can_end = any(look.ends_on_go or look.ends_on_stop for look in looks)
        self.parts = [part for part in ("super_go", "go", "stop") if found.all(f"{part}_cutoff")]
        sizes = sizes_around(design.trial.sizes, design.endpoint, self.timing_size * self.can_end)
        self._sizes = Variants(design, found, scale.size_key, design.trial.sizes, sizes, self._variant)

    def plots(self) -> list[Plot]:
        """GOahead's three graphs."""
        return [
            Plot("probabilities-by-effect", "Chance of each decision, by true effect", self.by_effect, _OTHER_TRUTH),
            Plot("probabilities-by-size", "Chance of each decision, by size of trial", self.by_size, _OTHER_SIZE),
            Plot("cutoffs-by-size", "Cut-offs, by size of trial", self.cutoffs, _OTHER_SIZE),
        ]

    def _variant(self, size: int, effects: list[float] | None = None) -> dict[str, Any]:
        design = self.design
        return {
            "trial": resized(design.trial, design.endpoint, size),
            "truth": {"control": design.control, "effect": effects or self.effects},
            "follow_up": None,
            "simulate": None,
            **({} if self.can_end else self._without_interim()),
        }

    def _without_interim(self) -> dict[str, Any]:
        """The keys that take the interim away, with a convention that only its Stop rule needed."""
        conventions = self.design.conventions.model_dump(exclude_none=True)
        if not self.design.rule.has_stop:
            conventions.pop("stop_bound", None)
        return {"interim": None, "conventions": conventions}

    def _truth(self, effect: float) -> str:
        return f"If {truth_words(self.scale, effect)}"

    def _decisions(self, variants: Variants, **at: float) -> list[Series]:
        zones = [*(["super_go"] if "super_go" in self.parts else []), *ZONES]
        possible = [zone for zone in zones if zone == "consider" or zone in self.parts]
        possible += [zone for zone in ZONES if self.found.all(f"p_{zone}_early") and zone not in possible]
        shown = {zone: zone_shown(zone, self.design.rule.has_stop) for zone in possible}
        return [variants.series(ZONE_NAMES[own], own, f"p_{zone}", **at) for zone, own in shown.items()]

    def _notes(self) -> str:
        early = f" Stop includes early stops at the interim after {self.timing_size:,} {self.scale.size_noun}."
        if not self.timing_size or len(self.design.interims) > 1 or self.found.all("p_go_early"):
            early = " The chances are those of the whole trial, at whichever look it ends."
        return early * self.can_end + " Go includes Super Go." * ("super_go" in self.parts)

    def _size_note(self, variants: Variants) -> str:
        is_approximate = self.design.conventions.two_arm_rates == "normal_approximation"
        return variants.size_note if self.design.endpoint.is_rate and not is_approximate else variants.note

    def by_size(self) -> Chart:
        """GOahead's second graph."""
        axis = self.scale.size_axis()
        panels = [
            Panel(self._truth(effect), axis, chance_axis(), self._decisions(self._sizes, effect=effect))
            for effect in self.effects
        ]
        caption = "What a smaller or a larger trial would do under the same rule."
        if self.can_end:
            kept = "share of the trial" if self.design.interims[-1].fraction else "planned size"
            caption += f" A look keeps its {kept}."
        return Chart(panels, caption + self._notes() + self._size_note(self._sizes))

    def cutoffs(self) -> Chart:
        """GOahead's first graph."""
        design, scale, effect = self.design, self.scale, self.effects[0]

        def without_interim(size: int) -> dict[str, Any]:
            return {**self._variant(size, [effect]), **self._without_interim()}

        own, variants = design.trial.sizes, self._sizes
        if self.can_end:
            variants = Variants(
                design, self.found, scale.size_key, own, sizes_around(own, design.endpoint), without_interim
            )
        lines = [
            variants.series(f"{ZONE_NAMES[part]} cut-off", part, f"{part}_cutoff", effect=effect) for part in self.parts
        ]
        if scale.is_log and not scale.counts:
            lines = [replace(line, points=[replace(each, y=each.y or None) for each in line.points]) for line in lines]
        if all(point.y is None for line in lines for point in line.points):
            raise NoPlot("The rule has no cut-off at any of the sizes that were tried.")
        y = Axis(f"Number of {scale.counted}", whole=True) if scale.counts else scale.axis("Observed")
        good, bad = ("above", "below") if scale.sign > 0 else ("below", "above")
        meanings = {"go": f"The Go rule is met {good} its line.", "stop": f"The Stop rule is met {bad} its line."}
        caption = " ".join(meanings[part] for part in self.parts if part in meanings)
        if {"go", "stop"} <= set(self.parts):
            caption += f" Where both are met, the decision is {self.design.rule.overlap.title()}."
        if self.design.endpoint.is_rate_ratio and not scale.counts:
            caption += " A line has a gap where its cut-off is zero, infinite or undefined, or where there is none."
        caption += " A count on a line meets its rule." * scale.counts
        caption += " The lines are those of the final analysis." * bool(design.interims)
        if self.design.conventions.two_arm_rates == "normal_approximation":
            caption += f" These cut-offs are nominal, for a true difference of {scale.effect(effect)}."
        elif self.design.endpoint.variance == "estimated" or (not scale.counts and self.design.control is not None):
            caption += " These cut-offs are nominal, as in the rule above."
        return Chart([Panel("", scale.size_axis(), y, lines)], caption + self._size_note(variants))

    def _effect_grid(self) -> list[float]:
        """True effects around the design's own, the rule's values and the cut-offs."""
        design, scale = self.design, self.scale
        values = list(scale.named_values)
        for part in self.parts:
            if cutoff := self.found.number(f"{part}_cutoff", **{scale.size_key: self.size}):
                median = design.endpoint.control_median
                if scale.standard is not None:
                    values.append(scale.of_rates(min(cutoff, self.size - 0.5) / self.size, scale.standard))
                else:
                    values.append(cutoff / self.size if scale.counts else median / cutoff if median else cutoff)
        ends = [*scale.span(values, 0.7), *design.effects]
        low, high = min(ends), max(ends)
        if scale.is_fraction:
            control = design.control or 0.0
            low, high = max(low, -control), min(high, 1 - control)
        elif design.endpoint.scale == "risk_ratio":
            high = min(high, 1 / (design.control or 1))
        return scale.grid(low, high, _EFFECTS)

    def by_effect(self) -> Chart:
        """GOahead's third graph."""
        design, scale = self.design, self.scale
        variants = Variants(
            design,
            self.found,
            "effect",
            design.effects,
            self._effect_grid(),
            lambda *effects: self._variant(self.size, list(effects)),
            first=list(scale.named_values),
            together=True,
            **{scale.size_key: self.size},
        )
        axis, marks = scale.axis("True", of_effects=True), scale.marks(of_effects=True)
        caption = f"For a trial of {self.size:,} {scale.size_noun}, whatever the drug's true effect may be."
        return Chart(
            [Panel("", axis, chance_axis(), self._decisions(variants), marks)], caption + self._notes() + variants.note
        )

    def _timed(self, timing: int) -> dict[str, Any]:
        """The design with its interim moved. A control arm that the design sets for the interim moves in step."""
        design = self.design
        interim = {**design.as_written()["interim"], self.scale.size_key: timing}
        if "n_control" in interim:
            in_step = math.ceil(interim["n_control"] * timing / self.timing_size)
            interim["n_control"] = min(in_step, control_size(design.trial, self.size))
        return {**self._variant(self.size), "interim": interim, "conventions": design.as_written().get("conventions")}

    def timing(self) -> Chart:
        """Frewer's trade-off for a futility look, or what an administrative look would show."""
        scale, key = self.scale, self.scale.size_key
        most = 2 * _TIMINGS if self.design.endpoint.is_rate else _TIMINGS
        timings = whole_numbers(max(self.size // 10, 1), self.size - 1, most)
        at: dict[str, Any] = {key: self.size}
        variants = Variants(self.design, self.found, "timing", [self.timing_size], timings, self._timed, **at)
        axis, planned = scale.size_axis(" at the interim"), Mark(f"Planned: {self.timing_size:,}", self.timing_size)
        if self.can_end:
            caption = "An early Stop shortens the trial, and adds to the risk of stopping a good drug."
            views = [
                ("Chance of a Stop at either look", chance_axis(), "p_stop"),
                ("Average size of the trial", Axis(capital(scale.size_noun)), f"expected_{key}"),
            ]
            names = [f"Truth: {scale.named(effect)}" for effect in self.effects]
            panels = [
                Panel(
                    title,
                    axis,
                    y,
                    [variants.series(names[i], i, quantity, effect=x) for i, x in enumerate(self.effects)],
                )
                for title, y, quantity in views
            ]
        else:
            caption = "The chance of each decision at the interim, if it were held earlier or later."
            has_stop = next(iter(self.design.interim_rules), self.design.rule).has_stop
            shown = {zone: zone_shown(zone, has_stop) for zone in ZONES if has_stop or zone != "stop"}
            panels = [
                Panel(
                    self._truth(effect),
                    axis,
                    chance_axis(),
                    [
                        variants.series(ZONE_NAMES[own], own, "p_interim", effect=effect, interim=zone)
                        for zone, own in shown.items()
                    ],
                )
                for effect in self.effects
            ]
        return Chart(
            labelled_once([replace(panel, marks=[planned]) for panel in panels]), caption + self._size_note(variants)
        )
