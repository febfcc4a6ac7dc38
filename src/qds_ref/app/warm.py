"""Imported by a worker before its first job. It shows two examples, so that an edit never waits for a library."""

import gc
from contextlib import suppress

from qds_ref.app import results
from qds_ref.app.examples import EXAMPLES
from qds_ref.app.uploads import Uploads

with suppress(Exception):
    for _name in ("orr-one-arm", "biomarker-ratio"):
        _shown = results.preview((EXAMPLES / f"{_name}.toml").read_text(encoding="utf-8"), Uploads(EXAMPLES))
    results.figure(*results.sketches(_shown.state, ["probabilities-by-effect"]))

# A search for garbage among all that is loaded would take as long as a plot, and copy the memory that forks share.
gc.collect()
gc.freeze()
gc.set_threshold(50_000)
