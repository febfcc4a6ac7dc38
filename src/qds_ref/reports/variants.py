"""Curves, from the closed form of variants of a design."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np

from qds_ref import closed_form
from qds_ref.designs.base import Design
from qds_ref.designs.endpoints import Endpoint
from qds_ref.designs.errors import InputError
from qds_ref.designs.reading import parse_design
from qds_ref.designs.results import Exact
from qds_ref.designs.trial import Trial
from qds_ref.harness.agreement import is_number
from qds_ref.reports.chart import NoPlot, Point, Series
from qds_ref.reports.closed_form_parts import allocation, control_size
from qds_ref.reports.description import ResultRows, pick

#: The processor time after which a curve starts no further variant.
SECONDS_FOR_A_CURVE = 2.0
_FEWEST_POINTS = 3
#: A draft ends sooner, once it has enough points to show the curve's shape.
SECONDS_FOR_A_DRAFT = 0.15
_POINTS_FOR_A_DRAFT = 9
_is_draft = ContextVar("is_draft", default=False)


@contextmanager
def drafting(is_draft: bool) -> Iterator[None]:
    """Inside this block, curves are drafts, which will be made again in full."""
    token = _is_draft.set(is_draft)
    try:
        yield
    finally:
        _is_draft.reset(token)


def resized(trial: Trial, endpoint: Endpoint, size: int) -> dict[str, Any]:
    """The table of a trial of another size with the same allocation."""
    if trial.n_control is not None and not endpoint.is_event_driven:
        return {"n": size, "n_control": control_size(trial, size)}
    key = "events" if endpoint.is_event_driven else "n"
    return {key: size, **({"allocation": allocation(trial)} if trial.has_two_arms(endpoint) else {})}


def whole_numbers(low: int, high: int, most: int) -> list[int]:
    """At most so many integers from one to another, evenly spaced."""
    return sorted({round(each) for each in np.linspace(low, high, most)}) if low <= high else []


def sizes_around(sizes: Sequence[int], endpoint: Endpoint, above: int = 0) -> list[int]:
    """The range of a list of sizes, or from a third of one size to twice it. Rates jump, so they get more."""
    low, high = (min(sizes), max(sizes)) if len(sizes) > 2 else (min(sizes) // 3, max(2 * max(sizes), 6))
    return whole_numbers(max(low, above + 1), high, 121 if endpoint.is_rate else 33)


def _coarse_to_fine(values: Sequence[float]) -> list[float]:
    """The ends, the middle, the quarters and so on, so that stopping early leaves the points evenly spread."""
    order, stretches = [0, len(values) - 1], [(0, len(values) - 1)]
    for low, high in stretches:
        if high - low > 1:
            order.append(middle := (low + high) // 2)
            stretches += [(low, middle), (middle, high)]
    return [values[index] for index in dict.fromkeys(order)] if values else []


class Variants:
    """The closed form along one input, which rows call `key`.

    At the design's `own` values the run's cross-checked rows are used. At the others of `grid`, `change` gives the
    keys to replace in the design, where None removes a key. The values of `first` are computed before those of
    `grid`. `fixed` picks among rows that other inputs tell apart. With `together`, `change` takes several values for
    one variant, which is quicker than a variant for each.
    """

    def __init__(
        self,
        design: Design,
        found: ResultRows,
        key: str,
        own: Sequence[float],
        grid: Sequence[float],
        change: Callable[..., Mapping[str, Any]],
        first: Sequence[float] = (),
        together: bool = False,
        **fixed: Any,
    ) -> None:
        self.design, self.found, self.key, self.own, self.change, self.fixed = design, found, key, own, change, fixed
        rest = [value for value in grid if value not in own and value not in first]
        self._order = [*(value for value in first if value not in own), *_coarse_to_fine(rest)]
        self._together, self._is_cut_short, self._refusal = together, False, ""

    def _computed(self, values: Sequence[float]) -> dict[float, Sequence[Exact]]:
        """The rows at each of the values that a design may have."""
        keys = {key: part for key, part in {**self._written, **self.change(*values)}.items() if part is not None}
        try:
            return dict.fromkeys(values, closed_form.compute(parse_design(keys, "A variant of the design")).rows)
        except InputError as error:
            self._refusal = str(error)
        if len(values) == 1:
            return {}
        # One refused value must not cost the others their points.
        return {value: rows for each in values for value, rows in self._computed([each]).items()}

    @cached_property
    def _written(self) -> dict[str, Any]:
        return self.design.as_written()

    @cached_property
    def _variants(self) -> dict[float, Sequence[Exact]]:
        variants: dict[float, Sequence[Exact]] = {}
        waiting, start = self._order, time.process_time()
        while waiting:
            will_do = _is_draft.get() and len(variants) >= _POINTS_FOR_A_DRAFT
            if time.process_time() - start > (SECONDS_FOR_A_DRAFT if will_do else SECONDS_FOR_A_CURVE):
                self._is_cut_short = True
                break
            count = max(len(variants), 1) if self._together else 1  # So a step at most doubles the time spent.
            variants |= self._computed(waiting[:count])
            waiting = waiting[count:]
        return variants

    def series(self, name: str, style: str | int, quantity: str, **at: Any) -> Series:
        """One quantity as a line. Raises `NoPlot` if there are too few points."""
        if len(self._variants) + len(self.own) < _FEWEST_POINTS:
            if self._is_cut_short:
                raise NoPlot("Each point of this curve takes too long to compute. List the values in the design.")
            raise NoPlot(f"There are too few points for a curve. {self._refusal}".strip())
        points = []
        for x in sorted([*self._variants, *self.own]):
            where = {**self.fixed, **at, self.key: x}
            if x in self._variants:
                row = pick(self._variants[x], quantity, where)
                points.append(Point(x, row.value if row is not None and is_number(row.value) else None))
            else:
                points.append(Point(x, self.found.number(quantity, **where), self.found.rows(quantity, **where)))
        return Series(name, points, style)

    @property
    def note(self) -> str:
        """What a caption must add about the points. It is empty, or starts with a space."""
        count = len(self._variants) + len(self.own)
        why = "Until the cross-check ends," if _is_draft.get() else "This design is slow to compute, so"
        return f" {why} straight lines join just {count} points." * self._is_cut_short

    @property
    def size_note(self) -> str:
        """The same for sizes of a trial whose outcomes are counts."""
        sizes = [*self._variants, *self.own]
        has_gaps = len(sizes) <= max(sizes) - min(sizes)
        unseen = " Not every size is computed, so do not read values between the points." * has_gaps
        return f" Counts are whole numbers, so the lines jump.{unseen}{self.note}"
