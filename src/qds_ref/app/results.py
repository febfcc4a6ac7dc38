"""The jobs that give what the page shows of one design: the words, tables and plots of its report."""

import pickle
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qds_ref.app import design_text
from qds_ref.app.forms import fill, has_form
from qds_ref.app.forms.form import Field, as_typed, key_of
from qds_ref.app.uploads import Uploads
from qds_ref.app.workers import Progress
from qds_ref.designs.base import Design
from qds_ref.evidence.document import Banner, Block, Column, Grid, Paragraph, Section, Span, Text, legible
from qds_ref.evidence.page import render_blocks
from qds_ref.harness.cases import closed_form_alone
from qds_ref.harness.records import Comparison, Run
from qds_ref.harness.runs import gather, run_design
from qds_ref.harness.settings import Settings
from qds_ref.harness.suite import Case
from qds_ref.reports.analyses import why_missing
from qds_ref.reports.chart import ZONE_NAMES, Chart
from qds_ref.reports.description import Plot
from qds_ref.reports.drawing import draw_svg
from qds_ref.reports.page import Page, _provenance
from qds_ref.reports.scale import capital
from qds_ref.reports.text import plain
from qds_ref.reports.variants import drafting
from qds_ref.reports.verdicts import VERDICTS, flagged

#: The id of every design, and the name of its file, so that `qds-ref run` gives the same ids.
NAME = "design"
UNCHECKED = "NOT YET CHECKED"
#: One process each, so that a cancelled job leaves nothing running. The number changes no result.
SETTINGS = Settings(workers=1)

_MOST_BARS = 6
_MOST_COMPARED = 300
_FLAG = re.compile(rf'<span class="warn">([^<]*)( \[{VERDICTS["unchecked"].flag}\])</span>')


def as_html(blocks: Sequence[Block], level: int = 3) -> str:
    """Blocks in which the flag of an unchecked value is a style, so that nothing moves when it goes."""
    return _FLAG.sub(r'<span class="unchecked">\1<span class="unseen">\2</span></span>', render_blocks(blocks, level))


@dataclass(frozen=True)
class Share:
    """One decision's part of a bar."""

    zone: str
    label: str
    chance: float
    html: str


@dataclass(frozen=True)
class Figure:
    """A drawn plot. Without `svg`, the caption says why there is none."""

    svg: str
    caption: str


@dataclass(frozen=True)
class Shown:
    """A design's results, ready for the page. `state` is the design and its run, for further jobs."""

    state: bytes
    written: dict[str, Any]
    title: str
    kind: str
    #: None until the cross-check has ended.
    verdict: Banner | None
    #: Parts of the page, as HTML.
    parts: Mapping[str, str]
    bars: Sequence[tuple[str, Sequence[Share]]]
    plots: Mapping[str, str]
    #: For a comparison: inputs by their keys as (label, value), and results by their labels.
    inputs: Mapping[str, tuple[str, str]]
    values: Mapping[str, Span]
    more_values: int


def _flattened(value: Any, *place: str | int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flattened(each, *place, key)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, each in enumerate(value):
            yield from _flattened(each, *place, index)
    else:
        yield key_of(place).replace("[1]", ""), value


def inputs(written: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """Every key of a design, with the words of its field where it has one."""
    parts = fill(written, {}, {}).top.walk() if has_form(written["analysis"]) else ()
    fields = {part.key.replace("[1]", ""): part for part in parts if isinstance(part, Field) and not part.is_switch}
    found = {}
    for key, value in _flattened(dict(written)):
        field, text = fields.get(key), as_typed(value).removesuffix(",")
        found[key] = (field.label, field.options.get(text, text)) if field else ("", text)
    return found


class Screen(Page):
    """A design's report, in the parts that the page and its downloads arrange for themselves."""

    def __init__(self, run: Run, design: Design) -> None:
        super().__init__(run, design)
        self.design = design
        self.is_checked = not any(row.verdict == "unchecked" for row in run.results)
        self.stamp = self.stamp if self.is_checked else UNCHECKED

    @classmethod
    def of(cls, state: bytes) -> "Screen":
        """The screen whose `Shown.state` this is."""
        return cls(*pickle.loads(state))

    def verdict(self) -> list[Block]:
        """The banner of the cross-check, and any results in doubt."""
        return list(self._verdict()) if self.is_checked else []

    def answer(self) -> list[Block]:
        """The warnings and the answer."""
        warnings = self.found.case.warnings
        blocks: list[Block] = [Banner("warn", "Warning" + "s" * (len(warnings) > 1), warnings)] if warnings else []
        described = self.description.blocks(is_confirmed=self.stamp in ("", UNCHECKED))
        return described[: bool(self.description.answer)] + blocks

    def details(self) -> list[Block]:
        """The design in words, what to expect, and the defaults."""
        return self.description.blocks(is_confirmed=True)[bool(self.description.answer) :]

    def caption(self, chart: Chart) -> str:
        """How to read a plot, and how much of it is cross-checked."""
        return f"{chart.caption} {_provenance(chart)}"

    def rows_used(self) -> list[Block]:
        """The account of a data file's rows."""
        data = self.found.case.data
        records = [data] if "rows_read" in data else [each for each in data.values() if isinstance(each, dict)]
        blocks: list[Block] = []
        for record in (each for each in records if "rows_read" in each):
            rows: list[list[Text]] = [["Read", f"{record['rows_read']:,}"]]
            rows += [[f"Excluded: {reason}", f"{count:,}"] for reason, count in record["rows_excluded"].items()]
            rows.append([Span("Used", "strong"), Span(f"{record['rows_used']:,}", "strong")])
            grid = Grid([Column(f"Rows of {record['file']}", 4), Column("Number", number=True)], rows)
            blocks.append(Section("Rows used and excluded", [grid]))
        return blocks

    def plot(self, name: str) -> Plot:
        """One of the plots, yet to be made."""
        return next(plot for plot in self.description.plots if plot.name == name)

    def cell(self, row: Comparison) -> Span:
        """A result with any flag."""
        return flagged(self.tables.value(row), row)

    def _bars(self) -> list[tuple[str, list[Share]]]:
        """The chances of the decisions in each scenario, if there are few enough to take in at a glance."""
        bars: list[tuple[str, list[Share]]] = []
        for go in self.found.all("p_go") or self.found.all("assurance"):
            quantities = {"go": go.quantity, "consider": "p_consider", "stop": "p_stop"}
            rows = {zone: row for zone, name in quantities.items() for row in self.found.all(name) if row.at == go.at}
            chances = {zone: x for zone, row in rows.items() if isinstance(x := row.closed_form, float | int)}
            if len(chances) < len(quantities) or len(bars) == _MOST_BARS:
                return []
            if self.tables.is_impossible(rows["stop"]):
                del rows["stop"]
            shares = [
                Share(
                    "no_go" if self.tables.label(row.quantity) == ZONE_NAMES["no_go"] else zone,
                    self.tables.label(row.quantity),
                    chances[zone],
                    as_html([Paragraph(self.cell(row))]),
                )
                for zone, row in rows.items()
            ]
            scenario = self.tables.place(go).removeprefix(self.tables.label(go.quantity)).lstrip(", ")
            whose = ["the first trial"] * bool(self.found.all("next_assurance"))
            whose += ["before the data so far"] * bool(self.found.all("predictive_probability"))
            bars.append((capital(", ".join(filter(None, [*whose, scenario]))), shares))
        return bars

    def _values(self) -> dict[str, Span]:
        """Results by their words. Rows that share their words are told apart by their ids."""
        rows = self.run.results[:_MOST_COMPARED]
        places = [self.tables.place(row) for row in rows]
        return {
            place + f" ({row.id})" * (places.count(place) > 1): self.cell(row)
            for place, row in zip(places, rows, strict=True)
        }

    def shown(self) -> Shown:
        """Everything but the pictures."""
        run, case, verdict = self.run, self.found.case, self.verdict()
        more = [Section("All results", self.tables.results(run.results))] if run.results else []
        if run.adequacy:
            more.append(Section("How good the approximation is", [self.tables.adequacy(run.adequacy)]))
        if extras := self._extras():
            more.append(Section("Results that are not cross-checked", extras, folded=True))
        more.append(Section("The inputs", self._design(), folded=True))
        parts: dict[str, Sequence[Block]] = {
            "doubts": verdict if self.stamp else [],
            "answer": self.answer(),
            "rows": self.rows_used(),
            "details": self.details(),
            "tables": more,
            "check": [] if self.stamp else verdict,
        }
        return Shown(
            state=pickle.dumps((run, self.design)),
            written=case.design,
            title=legible(case.title),
            kind=self.kind,
            verdict=next((block for block in verdict if isinstance(block, Banner)), None),
            parts={name: as_html(blocks) for name, blocks in parts.items()},
            bars=self._bars(),
            plots={plot.name: plot.title for plot in self.description.plots},
            inputs=inputs(case.design),
            values=self._values(),
            more_values=max(len(run.results) - _MOST_COMPARED, 0),
        )


def preview(source: str | Mapping[str, Any], uploads: Uploads) -> Shown:
    """The closed form of a design text or a form's document, with every value marked as not yet checked."""
    design = design_text.read(source, uploads)
    run = gather("run", SETTINGS, [closed_form_alone(Case(NAME, design))])
    return Screen(replace(run, reasons=["The cross-check has not ended."]), design).shown()


def cross_check(state: bytes, progress: Progress) -> Shown:
    """Both sides, exactly as `qds-ref run` runs them."""
    _, design = pickle.loads(state)
    return Screen(run_design(Case(NAME, design), SETTINGS, progress), design).shown()


@dataclass(frozen=True)
class Sketch:
    """A plot that is ready to be drawn. Without `chart`, the caption says why there is none."""

    chart: Chart | None
    title: str
    stamp: str
    caption: str


def _excuse(title: str, error: Exception) -> str:
    return plain(f'The plot "{title}" cannot be made. {why_missing(error)}')


def _sketch(screen: Screen, plot: Plot) -> Sketch:
    """Until the check ends, its markers say so, and the stamp is left out so that nothing moves."""
    try:
        with drafting(not screen.is_checked):
            chart = plot.make()
    except Exception as error:
        return Sketch(None, plot.title, "", _excuse(plot.title, error))
    return Sketch(chart, plot.title, screen.stamp if screen.is_checked else "", screen.caption(chart))


def sketches(state: bytes, names: Sequence[str]) -> list[Sketch]:
    """The data of plots, which may share their closed forms."""
    screen = Screen.of(state)
    return [_sketch(screen, screen.plot(name)) for name in names]


def figure(sketch: Sketch) -> Figure:
    """One plot's picture."""
    try:
        svg = draw_svg(sketch.chart, sketch.title, sketch.stamp, outlines=False) if sketch.chart else ""
    except Exception as error:
        return Figure("", _excuse(sketch.title, error))
    return Figure(svg, sketch.caption)
