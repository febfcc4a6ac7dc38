"""An editor of one design, as a form or as text, and the calculation of what it holds."""

import asyncio
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qds_ref.app.calculation import Calculation
from qds_ref.app.columns import Survey, survey
from qds_ref.app.design_text import as_toml, for_form
from qds_ref.app.examples import Example
from qds_ref.app.forms import fill
from qds_ref.app.forms.errors import place_errors
from qds_ref.app.forms.form import Form
from qds_ref.app.results import Figure, Shown
from qds_ref.app.tab import Tab
from qds_ref.app.uploads import Uploads, plain_name
from qds_ref.app.workers import JobError
from qds_ref.designs.reading import LARGEST_FILE, decode
from qds_ref.errors import InputError


def _design_text(name: str, path: Path) -> str | None:
    """The text of an uploaded design. Any other file is data."""
    if not name.lower().endswith((".toml", ".json", ".txt")):
        return None
    is_toml = name.lower().endswith(".toml")
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{name} is larger than the limit of {LARGEST_FILE:,} bytes for a design.")
        text = decode(path.read_bytes())
    except (InputError, UnicodeError) as error:
        if is_toml:
            raise (
                error if isinstance(error, InputError) else InputError(f"{name} is not text. Save it as UTF-8.")
            ) from None
        return None
    is_design = is_toml or any(
        mark in text.lower() for mark in ('"analysis":', '"analysis" :', "analysis =", "analysis=")
    )
    return text.replace("\r\n", "\n").replace("\r", "\n") if is_design else None


class Bench:
    """`epoch` counts the designs that were opened, and `revision` the browser's edits of the present one."""

    def __init__(self, tab: Tab, name: str, analysis: str, kept: Sequence[Calculation]) -> None:
        self.tab, self.name, self._blank, self._kept = tab, name, {"analysis": analysis}, kept
        self.uploads = Uploads(tab.folder / name)
        self.epoch = self.revision = 0
        self.notice = ""
        #: The design text, or None while the form is shown.
        self.text: str | None = None
        self.calculation: Calculation | None = None
        #: What was last shown, which stays in view, greyed, until the present design has its own.
        self.earlier: Shown | None = None
        self.earlier_figures: dict[str, Figure] = {}
        self._source: Mapping[str, Any] = self._blank
        self._typed: Mapping[str, Any] = {}
        self._files: list[str] = []
        self._surveys: dict[tuple[Any, ...], Survey | str | None] = {}
        self._opening: asyncio.Task[None] | None = None

    @property
    def is_opening(self) -> bool:
        """Whether a design is being read."""
        return self._opening is not None and not self._opening.done()

    def _filled(self) -> tuple[Form, tuple[Any, ...]]:
        """The form, and what names the survey of its data file."""
        files = dict.fromkeys(self._files, Survey())
        data = (form := fill(self._source, self._typed, files)).document.get("data", {})
        key = data.get("file"), data.get("sheet"), data.get("encoding")
        if isinstance(found := self._surveys.get(key), Survey):
            form = fill(self._source, self._typed, files | {key[0]: found})
        return form, key

    def form(self) -> Form:
        """The form, with any errors beside its fields."""
        form, key = self._filled()
        if isinstance(refusal := self._surveys.get(key), str):
            place_errors(form, [f"data.file cannot be listed. {refusal}"])
        if self.calculation is not None and self.calculation.stage == "refused":
            place_errors(form, self.calculation.messages)
        return form

    def edit(self, message: Mapping[str, Any]) -> None:
        """Take all that was typed since the design was opened. An edit of an earlier design is dropped."""
        if message["epoch"] != self.epoch:
            return
        self.revision, self._typed = message["revision"], {**self._typed, **message["typed"]}
        if self.text is not None:
            self.text = str(self._typed.get("text", self.text))
        self._calculate()

    def _calculate(self, *, afresh: bool = False) -> None:
        source: str | Mapping[str, Any] | None = self.text
        if source is None:
            form, key = self._filled()
            source = form.document
            if key[0] and key not in self._surveys and plain_name(key[0]) in self._files:
                self._surveys[key] = None
                self.tab.start(self._survey(key))
        old = self.calculation
        if afresh or old is None or source != old.source:
            if old is not None and old not in self._kept:
                old.cancel()
            if old is not None and old.shown is not None:
                self.earlier, self.earlier_figures = old.shown, self.earlier_figures | old.figures
            self.calculation = Calculation(self.tab, source, self.uploads)
        self.tab.refresh_soon()

    async def _survey(self, key: tuple[Any, ...]) -> None:
        surveys = self._surveys  # An upload replaces them, and this one is then lost.
        try:
            surveys[key] = await self.tab.run(survey, self.uploads / key[0], *key[1:])
        except (InputError, JobError) as error:
            surveys[key] = " ".join(self.uploads.messages(InputError(str(error))))
        self._calculate()

    def _begin(
        self,
        source: Mapping[str, Any],
        text: str | None,
        notice: str = "",
        *,
        is_new: bool = True,
        typed: Mapping[str, Any] | None = None,
    ) -> None:
        self._source, self.text, self.notice, self._typed = source, text, notice, typed or {}
        self.epoch, self.revision = self.epoch + 1, 0
        self._calculate(afresh=is_new)
        if is_new:
            self.earlier, self.earlier_figures = None, {}

    def open_text(self, text: str, *, is_new: bool = True) -> None:
        """Show a design in its form, or as text if no form here can hold it."""

        async def load() -> None:
            epoch, revision = self.epoch, self.revision
            try:
                opened = await self.tab.run(for_form, text, self.uploads)
                written, reason = opened.written, opened.reason
            except JobError as error:
                written, reason = None, f"The design could not be put into a form. {error}"
            if is_new or (epoch, revision) == (self.epoch, self.revision):
                self._begin(written or self._blank, None if written else text, reason, is_new=is_new)
            self.tab.refresh()

        if self._opening is not None:
            self._opening.cancel()
        self._opening = self.tab.start(load())

    def open_example(self, example: Example | None) -> None:
        """An example with its data, or else an empty form."""
        if example is None:
            if self._opening is not None:
                self._opening.cancel()
            self._begin(self._blank, None)
            return
        for written, path in example.data_files().items():
            self._add_file(written, path)
        self.open_text(example.path.read_text(encoding="utf-8"))

    def _add_file(self, written: str, path: Path) -> str:
        name = self.uploads.add(written, path)
        self._files, self._surveys = [*(each for each in self._files if each != name), name], {}
        return name

    def open_files(self, files: Mapping[str, Path]) -> None:
        """A design, data files, or both."""
        texts = {name: _design_text(name, path) for name, path in files.items()}
        designs = [text for text in texts.values() if text is not None]
        if len(designs) > 1:
            raise InputError("Open one design at a time. To compare designs, open each and add it to the comparison.")
        added = [self._add_file(name, files[name]) for name, text in texts.items() if text is None]
        if designs:
            self.open_text(designs[0])
        elif self.text is not None and self.calculation is not None and self.calculation.stage == "refused":
            self.open_text(self.text)
        elif self.text is not None:
            self._calculate(afresh=True)
        elif self._source["analysis"] != "readout":
            self.notice = (
                f"{added[-1]} is not a design. A design is a TOML or JSON file. Trial data go under “Read out”."
            )
        else:
            self._use_file(added[-1])

    def _use_file(self, name: str) -> None:
        """Keep the rule and what was typed. Columns are chosen afresh, unless the file replaces one of its name."""
        document = self._filled()[0].document
        is_same = plain_name(document["data"].get("file", "")) == name
        source = self._source if is_same else {**self._source, "data": {"file": name}}
        typed = {key: value for key, value in self._typed.items() if is_same or not key.startswith("data")}
        self._begin(source, None, typed=typed)

    def show_text(self) -> None:
        """Turn the form into its text."""
        if self.text is None:
            self._begin(self._source, as_toml(self._filled()[0].document), is_new=False)

    def show_form(self) -> None:
        """Turn the text into a form, if one can hold it."""
        if self.text is not None:
            self.open_text(self.text, is_new=False)
