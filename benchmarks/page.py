"""Time the web page from a keystroke to its answer. Needs Chromium, which shares the server's processors."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

from playwright.sync_api import Page, sync_playwright

#: Examples, and the key of each one's size.
DESIGNS = {
    "biomarker-ratio": "trial.n",
    "orr-one-arm": "trial.n",
    "bayesian-mean": "trial.n",
    "pfs-futility": "trial.events",
    "predictive-futility": "trial.n",
    "rates-score": "trial.n",
    "mixture-prior": "trial.n",
}
#: A multiple of the example's size, and the milliseconds from its graphs to the next edit.
_EDITS = ((1.1, 100), (1.4, 300), (1.2, 500), (1.5, 700), (1.3, 900))
_STATUS = "#design:not(.edited) .status[data-stage=ended]"

#: Gives the seconds from the next keystroke until the words, and until all three graphs, are current and painted.
_WATCH = """() => {
  const panel = document.getElementById("design");
  const has = (selector) => panel.querySelector(`#design:not(.edited) ${selector}`);
  const graphs = ["probabilities-by-effect", "probabilities-by-size", "cutoffs-by-size"];
  const isDrawn = (name) => has(`.current #design-plot-${name}:not(.stale) img[src]`)?.complete;
  const painted = () => new Promise((go) => requestAnimationFrame(() => setTimeout(go)));
  window.timed = new Promise((done) => document.addEventListener("input", ({ timeStamp }) => {
    const when = async (holds) => {
      do await new Promise((go) => setTimeout(go, 10)); while (!holds());
      await painted();
      return (performance.now() - timeStamp) / 1000;
    };
    done(Promise.all([when(() => has("#design-words .current")), when(() => graphs.every(isDrawn))]));
  }, { once: true }));
}"""


@contextmanager
def _opened() -> Iterator[Page]:
    call = [sys.executable, "-m", "qds_ref", "app", "--port", "0", "--no-browser"]
    flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with subprocess.Popen(call, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.set_default_timeout(120_000)
            page.goto(re.search(r"http\S+", server.stdout.readline())[0])
            yield page
        finally:
            server.terminate()


def _rest(page: Page) -> None:
    """Wait until the cross-check has ended, and the plots show it."""
    page.wait_for_timeout(500)
    page.wait_for_selector(_STATUS)
    page.wait_for_timeout(2500)


def _edit(page: Page, key: str, size: int) -> list[float]:
    page.locator(f"#design [name='{key}']").select_text()
    page.evaluate(_WATCH)
    page.keyboard.insert_text(str(size))
    return page.evaluate("window.timed")


def _spread(times: list[float]) -> str:
    return f"{median(times):.2f} s ({min(times):.2f} to {max(times):.2f})"


def table(_repeats: int) -> Iterator[tuple[str, ...]]:
    """Edits of the size: when the page is at rest, and while it is still busy with the edit before."""
    yield "Example", "Rule, cut-offs and probabilities", "Three graphs, from rest", "Three graphs, while busy"
    with _opened() as page:
        for name, key in DESIGNS.items():
            _rest(page)
            page.locator("#design-example").select_option(name)
            page.locator("#design [data-action=example]").click()
            _rest(page)
            size, rested, busy = int(page.locator(f"#design [name='{key}']").input_value().split(",")[-1]), [], []
            for factor, pause in _EDITS:
                larger = round(size * factor)
                rested.append(_edit(page, key, larger))
                page.wait_for_timeout(pause)
                busy.append(_edit(page, key, larger + 1))
                _rest(page)
            words = [each[0] for each in rested + busy]
            yield f"`{name}`", _spread(words), *(_spread([each[1] for each in times]) for times in (rested, busy))
