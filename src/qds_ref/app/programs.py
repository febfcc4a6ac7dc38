"""Test another program: the form of its scope, and the jobs behind `export` and `check`."""

import asyncio
import shutil
import tempfile
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from qds_ref.app.downloads import COMMAND, File, zipped
from qds_ref.app.forms.errors import place_errors
from qds_ref.app.forms.form import Form, choices_of
from qds_ref.app.forms.words import choice_words
from qds_ref.app.results import SETTINGS, as_html
from qds_ref.app.tab import Tab
from qds_ref.app.uploads import Uploads
from qds_ref.app.workers import JobError, Progress
from qds_ref.designs.endpoints import Endpoint
from qds_ref.designs.reading import ANALYSES
from qds_ref.errors import InputError
from qds_ref.evidence.audit_report import tested_program
from qds_ref.evidence.document import Banner, Block, Bullets, Section, Tone
from qds_ref.evidence.package import write_package
from qds_ref.frontends.answers import read_file
from qds_ref.frontends.checking import NOT_STATED, Checked, Terms, check_answers, kit_beside
from qds_ref.frontends.conventions import CONVENTION_NAMES, read_declarations
from qds_ref.frontends.exporting import export_kit
from qds_ref.frontends.features import FEATURES
from qds_ref.frontends.judging import Precision
from qds_ref.frontends.kit import KIT_FILE, read_kit
from qds_ref.frontends.selection import Selection
from qds_ref.harness.settings import DEFAULT_SEED
from qds_ref.harness.summary import tally
from qds_ref.reports.analyses import TITLES
from qds_ref.reports.scale import capital

T = TypeVar("T")
_TONES: dict[str, Tone] = {"passed": "good", "failed": "bad", "incomplete": "warn"}


def program_form(typed: Mapping[str, Any]) -> Form:
    """The scope of the kit, and the terms on which the answers are judged. Its keys are the commands' options."""
    form = Form({"only": ["decision"]}, typed)

    def ticks(key: str, label: str, words: Mapping[str, str], default: str) -> None:
        form.ticks((key,), label, {name: capital(each) for name, each in words.items()}, default=default)

    with form.group("1. Choose a scope", ("scope",)):
        ticks("only", "Analyses", {name: TITLES.get(name, name.replace("_", " ")) for name in ANALYSES}, "all")
        ticks(
            "endpoint", "Endpoints", {name: choice_words("type", name) for name in choices_of(Endpoint, "type")}, "all"
        )
        features = {name: name.replace("_", " ") for name in FEATURES}
        ticks("with", "Only cases with", features, "no demand")
        ticks("without", "Leave out cases with", features, "nothing")
        ticks("convention", "The program's conventions", CONVENTION_NAMES, "each design's own")
        form.text(("quantity",), "Only these results", default="all", hint="Such as p_go, go_cutoff", wide=True)
        form.number(("random",), "Random designs to add", default="0")
        form.number(("seed",), "Their seed", default=str(DEFAULT_SEED))
    with form.group("2. Describe the program", ("terms",)):
        form.text(("program",), "Name", default=NOT_STATED)
        form.text(("version",), "Version", default=NOT_STATED)
        form.number(("digits",), "Digits that it reports", default=str(Precision.digits))
        form.number(("replicates",), "Trials, if it simulates", default="it does not")
        form.number(("tolerance",), "Numerical tolerance", default="0")
        form.text(("sheet",), "Sheet of the workbook", default="the one that fits")
    return form


def _listed(options: Mapping[str, Any], key: str) -> list[str]:
    chosen = options.get(key, [])
    return chosen if isinstance(chosen, list) else [chosen]


def _watch(progress: Progress) -> Callable[[Iterable[T], int], Iterator[T]]:
    def watch(items: Iterable[T], total: int) -> Iterator[T]:
        for done, item in enumerate(items, 1):
            progress(done, total)
            yield item

    return watch


def make_kit(options: Mapping[str, Any], folder: Path, progress: Progress) -> str:
    """Write the kit. Gives a sentence on its size."""
    selection = Selection(
        only=_listed(options, "only"),
        endpoint=_listed(options, "endpoint"),
        having=_listed(options, "with"),
        without=_listed(options, "without"),
        random=options.get("random", 0),
        seed=options.get("seed", DEFAULT_SEED),
    )
    conventions = read_declarations(_listed(options, "convention"))
    quantities = _listed(options, "quantity")
    record = export_kit(
        folder, selection, SETTINGS, quantities=quantities, conventions=conventions, watch=_watch(progress)
    )
    results = sum(len(case.results) for case in record.cases)
    return f"{len(record.cases):,} cases, with {results:,} results to fill in. Scope: {record.selection}."


@dataclass(frozen=True)
class Verdicts:
    """What a check found, as HTML, and all that its evidence package needs."""

    html: str
    checked: Checked


def check_sheet(
    options: Mapping[str, Any], uploads: Uploads, sheet: str, own_kit: Path | None, progress: Progress
) -> Verdicts:
    """Judge a sheet against the kit that was uploaded with it, or else the one that this tab made."""
    precision = Precision(
        options.get("digits", Precision.digits), options.get("replicates"), options.get("tolerance", 0.0)
    )
    names = options.get("program", NOT_STATED), options.get("version", NOT_STATED)
    submission = read_file(uploads / sheet, options.get("sheet"))
    if (uploads / KIT_FILE).exists():
        kit: Any = replace(read_kit(uploads / KIT_FILE), folder=uploads.as_folder())
    else:
        kit = own_kit and kit_beside(own_kit / sheet, submission)
    terms = Terms(*names, precision, _listed(options, "convention"))
    checked = check_answers(submission, kit, terms, SETTINGS, _watch(progress))
    run = checked.run
    assert run.front_end is not None
    counts = tally(row.verdict.replace("not_run", "without a verdict") for row in run.answers)
    lines = [f"Answers in {sheet}: {counts}.", *run.front_end.headline, *run.reasons, *run.notes]
    blocks: list[Block] = [Banner(_TONES[run.conclusion], f"Check {run.conclusion}", lines)]
    if run.front_end.diagnosis:
        blocks.append(Section("Diagnosis", [Bullets(run.front_end.diagnosis)]))
    findings = tested_program.findings(replace(run, front_end=replace(run.front_end, diagnosis=())))
    cases = tested_program.answers(run)
    folded = [replace(block, folded=True) if isinstance(block, Section) else block for block in cases.blocks]
    return Verdicts(as_html([*blocks, *findings, replace(cases, blocks=folded)]), checked)


def evidence(checked: Checked) -> File:
    """The evidence package of a check."""
    with tempfile.TemporaryDirectory() as scratch:
        write_package(checked.run, checked.cases, folder := Path(scratch, "evidence"), COMMAND, checked.originals)
        return zipped(folder)


class ProgramTest:
    """One job runs at a time. A kit or verdicts that were made under other options are marked as out of date."""

    name = "program"
    epoch = 0
    _TERMS = ("program", "version", "digits", "replicates", "tolerance", "sheet", "convention")

    def __init__(self, tab: Tab) -> None:
        self._tab, self.revision, self._typed = tab, 0, dict[str, Any]()
        self.uploads, self.sheet = Uploads(tab.folder / "sheet"), ""
        self.kit: Path | None = None
        self.kit_words = self.doing = self.notice = ""
        self.verdicts: Verdicts | None = None
        self.progress: tuple[int, int] | None = None
        self.messages: list[str] = []
        self._made_with: dict[str, dict[str, Any]] = {}
        self._task: asyncio.Task[None] | None = None

    def form(self) -> Form:
        """The form, with the errors that name one of its fields."""
        form = program_form(self._typed)
        place_errors(form, [each for each in self.messages if each.partition(" ")[0] in form.document])
        return form

    def edit(self, message: Mapping[str, Any]) -> None:
        """Take all that was typed."""
        self.revision, self._typed, self.messages = message["revision"], message["typed"], []
        self._tab.refresh()

    def _options(self, part: str) -> dict[str, Any]:
        options = program_form(self._typed).document
        return {
            key: each
            for key, each in options.items()
            if key == "convention" or (key in self._TERMS) == (part == "check")
        }

    def is_stale(self, part: str) -> bool:
        """Whether the options of "kit" or "check" have changed since it was made."""
        return self._made_with.get(part) != self._options(part)

    def cancel(self) -> None:
        """End the running job."""
        if self._task is not None:
            self._task.cancel()
        self.doing = ""

    def _start(self, doing: str, work: Callable[[Progress], Coroutine[Any, Any, None]]) -> None:
        def report(done: int, total: int) -> None:
            self.progress = done, total
            self._tab.refresh()

        async def run() -> None:
            try:
                await work(report)
            except (InputError, JobError) as error:
                self.messages = self.uploads.messages(InputError(str(error)))
            self.doing = ""
            self._tab.refresh()

        self.cancel()
        self.doing, self.progress, self.messages = doing, None, []
        self._task = self._tab.start(run())

    def make_kit(self) -> None:
        """Export the chosen scope."""

        async def work(progress: Progress) -> None:
            options, folder = self._options("kit"), Path(tempfile.mkdtemp(dir=self._tab.folder), "kit")
            self.kit_words = await self._tab.run(make_kit, options, folder, progress=progress)
            self.kit, self._made_with["kit"] = folder, options

        self._start("Making the kit", work)

    def open_files(self, files: Mapping[str, Path]) -> None:
        """A sheet of answers, with or without the `kit.json` of its kit. They replace those uploaded before."""
        sheets = [name for name in files if name != KIT_FILE]
        if len(sheets) != 1:
            raise InputError(f"Choose one sheet of answers, alone or together with its kit's {KIT_FILE}.")
        self.cancel()
        shutil.rmtree(self._tab.folder / "sheet", ignore_errors=True)
        self.sheet = {name: self.uploads.add(name, path) for name, path in files.items()}[sheets[0]]
        self.check()

    def check(self) -> None:
        """Judge the uploaded sheet."""

        async def work(progress: Progress) -> None:
            options = self._options("check")
            self.verdicts = await self._tab.run(
                check_sheet, options, self.uploads, self.sheet, self.kit, progress=progress
            )
            self._made_with["check"] = options

        self.verdicts = None
        self._start("Checking the answers", work)
