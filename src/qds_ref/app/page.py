"""The Shiny application: it passes the browser's edits and clicks on, and sends back the parts that changed."""

from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from shiny import App, Inputs, Outputs, Session, reactive, ui
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from qds_ref.app import comparison, downloads, programs
from qds_ref.app.bench import Bench
from qds_ref.app.calculation import Calculation
from qds_ref.app.design_text import as_toml
from qds_ref.app.examples import examples
from qds_ref.app.programs import ProgramTest
from qds_ref.app.tab import Tab
from qds_ref.app.uploads import LARGEST_UPLOAD
from qds_ref.app.workers import JobError, Workers
from qds_ref.errors import InputError
from qds_ref.reports.analyses import TITLES
from qds_ref.version import __version__

FIRST_EXAMPLE = "biomarker-ratio"

_TEMPLATES = Environment(
    loader=PackageLoader("qds_ref.app"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["base64"] = lambda text: b64encode(text.encode()).decode()
_TEMPLATES.globals |= {"LETTERS": comparison.LETTERS}


def _macros(name: str) -> Any:
    return _TEMPLATES.get_template(f"{name}.html").module


class Visit:
    """All that one browser tab shows. Nothing of it is shared with another."""

    def __init__(self, workers: Workers) -> None:
        self.tab = Tab(workers)
        self.kept: list[Calculation] = []
        self.benches = {
            name: Bench(self.tab, name, analysis, self.kept)
            for name, analysis in (("design", "decision"), ("readout", "readout"))
        }
        self.program = ProgramTest(self.tab)
        self.panels: dict[str, Bench | ProgramTest] = {**self.benches, "program": self.program}
        self.seen = "design"
        self.benches["design"].open_example(examples()[FIRST_EXAMPLE])

    def attempt(self, panel: str, action: Callable[[], None]) -> None:
        """Do something, and show a refusal in the panel."""
        owner = self.panels.get(panel, self.benches["design"])
        owner.notice = ""
        try:
            action()
        except InputError as error:
            owner.notice = str(error)
        self.tab.refresh()

    def act(self, panel: str, action: str, argument: str) -> None:
        """A click."""
        if action == "see":
            self.seen = panel
            if panel == "readout" and not self.benches[panel].epoch:
                self.benches[panel].open_example(None)
        elif panel == "program":
            {"kit": self.program.make_kit, "check": self.program.check, "cancel": self.program.cancel}[action]()
        elif panel == "compare":
            self._act_on_kept(action, int(argument))
        else:
            self._act_on_bench(self.benches[panel], action, argument)

    def _act_on_bench(self, bench: Bench, action: str, argument: str) -> None:
        calculation = bench.calculation
        if action == "example":
            bench.open_example(examples().get(argument))
        elif action in ("form", "text"):
            (bench.show_form if action == "form" else bench.show_text)()
        elif calculation is not None and action in ("cancel", "resume"):
            getattr(calculation, action)()
        elif calculation is not None and calculation.shown is not None and calculation not in self.kept:
            if len(self.kept) == comparison.MOST_DESIGNS:
                raise InputError(f"The comparison holds {comparison.MOST_DESIGNS} designs. Remove one first.")
            self.kept.append(calculation)

    def _act_on_kept(self, action: str, index: int) -> None:
        for calculation in self.kept[index : index + 1]:
            if action == "remove":
                self.kept.remove(calculation)
                if all(calculation is not bench.calculation for bench in self.benches.values()):
                    calculation.cancel()
            elif action == "edit" and calculation.shown is not None:
                written = calculation.shown.written
                self.benches["readout" if written["analysis"] == "readout" else "design"].open_text(as_toml(written))
            elif action in ("cancel", "resume"):
                getattr(calculation, action)()

    def regions(self) -> dict[str, str]:
        """The HTML of each region of the panel in view, by its id."""
        found = {"kept": str(len(self.kept) or "")}
        if self.seen == "compare":
            return found | {"compare-results": _macros("compare").panel(self.kept, comparison.tables(self.kept))}
        panel = self.panels[self.seen]
        if isinstance(panel, ProgramTest):
            parts = {
                "editor": _macros("form").fields(panel.form().top, panel.name),
                "results": _macros("program").panel(panel),
            }
        else:
            results = _macros("results")
            parts = {name: getattr(results, name)(panel) for name in ("words", "figures", "details")}
            parts |= {"editor": _macros("form").editor(panel), "head": results.head(panel, self.kept)}
        return found | {f"{panel.name}-{name}": html for name, html in parts.items()}

    async def file(self, panel: str, what: str) -> downloads.File:
        """A download."""
        run = self.tab.run
        if panel == "compare":
            return await run(downloads.table, "comparison", what.rpartition(".")[2], comparison.sheets(self.kept))
        if panel == "program" and what == "kit.zip" and self.program.kit is not None:
            return await run(downloads.zipped, self.program.kit)
        if panel == "program" and what == "evidence.zip" and self.program.verdicts is not None:
            return await run(programs.evidence, self.program.verdicts.checked)
        calculation = self.benches[panel].calculation if panel in self.benches else None
        if calculation is None or calculation.shown is None:
            raise InputError("There is nothing to download yet.")
        return await run(downloads.of_design, calculation.shown.state, what)


async def _keep_in_step(visit: Visit, session: Session, downloads_at: str) -> None:
    """Send the regions that changed, with the edit that they answer."""
    sent: dict[str, str] = {}
    while True:
        await visit.tab.changed.wait()
        visit.tab.changed.clear()
        try:
            regions = {name: str(html) for name, html in visit.regions().items() if sent.get(name) != html}
        except Exception:
            await session.send_custom_message("broken", {})  # What is on the screen must not pass for current.
            raise
        sent |= regions
        panel = visit.panels.get(visit.seen)
        state = {"name": panel.name, "epoch": panel.epoch, "revision": panel.revision} if panel else None
        await session.send_custom_message("show", {"regions": regions, "panel": state, "downloads": downloads_at})


def _connect(workers: Workers, input: Inputs, session: Session) -> None:
    visit = Visit(workers)
    session.on_ended(visit.tab.close)

    async def download(request: Request) -> Response:
        asked = request.query_params
        try:
            name, content = await visit.tab.start(visit.file(asked.get("panel", ""), asked.get("what", "")))
        except (InputError, JobError) as error:
            return PlainTextResponse(str(error), 409)
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(content, media_type="application/octet-stream", headers=headers)

    route: Any = download
    visit.tab.start(_keep_in_step(visit, session, session.dynamic_route("download", route)))
    visit.tab.refresh()

    @reactive.effect
    @reactive.event(input.message)
    def _on_message() -> None:
        message = input.message()
        if "typed" in message:
            visit.panels[message["panel"]].edit(message)
        else:
            visit.attempt(message["panel"], lambda: visit.act(message["panel"], message["action"], message["argument"]))

    def receive_files(name: str) -> None:
        @reactive.effect
        @reactive.event(input[f"{name}_files"])
        def _on_files() -> None:
            arrived: Sequence[Mapping[str, Any]] = input[f"{name}_files"]()
            files = {each["name"]: Path(each["datapath"]) for each in arrived}
            # The browser could set this input to any path. Shiny's own uploads lie in the server's private folder.
            files = {key: path for key, path in files.items() if _is_upload(path, visit.tab)}
            if files:
                visit.attempt(name, lambda: visit.panels[name].open_files(files))
            for path in files.values():
                with suppress(OSError):
                    path.unlink()

    for name in visit.panels:
        receive_files(name)


def _is_upload(path: Path, tab: Tab) -> bool:
    folders = path.resolve().parents
    return len(folders) > 2 and folders[2] == tab.folder.resolve().parent and folders[1].name.startswith("fileupload-")


def shiny_app(workers: Workers) -> App:
    """The page, without its guard."""
    by_kind: dict[str, dict[str, str]] = {}
    for name, example in examples().items():
        by_kind.setdefault(example.analysis, {})[name] = example.title
    html = _TEMPLATES.get_template("page.html").render(
        examples=by_kind, titles=TITLES, first=FIRST_EXAMPLE, version=__version__, largest=LARGEST_UPLOAD
    )
    assets = {
        "/static": Path(str(resources.files("qds_ref.app") / "static")),
        "/report.css": Path(str(resources.files("qds_ref.evidence") / "templates/page.css")),
    }

    def server(input: Inputs, output: Outputs, session: Session) -> None:
        _connect(workers, input, session)

    return App(ui.page_html(html), server, static_assets=assets)
