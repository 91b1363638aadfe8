"""A market's curves grouped into panels, and those into batches of one shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calibrate.fitting.objective import Panel
from calibrate.fitting.recipe import Problem
from calibrate.quotes.base import Gather, Params, QuoteSet
from calibrate.runtime.batches import take_rows
from calibrate.runtime.padding import pad_size
from calibrate.tables.grouping import group_rows, padded_members

_CURVES_AT_ONCE = 16384


class Batch(NamedTuple):
    """Panels that have one padded length and the same kinds of quote.

    Attributes:
        curves: The rows of the market's curves, of shape (panels, dates).
        is_real: False for padding.
        kinds: Of the quotes that these panels have.
    """

    curves: np.ndarray
    is_real: np.ndarray
    kinds: tuple[QuoteSet, ...]

    @property
    def real_curves(self) -> np.ndarray:
        """The curves without their padding."""
        return self.curves[self.is_real]

    def on_curves(self, result: Any) -> np.ndarray:
        """A result of each panel, or of each of its dates, for `real_curves`."""
        return np.broadcast_to(result.reshape(len(result), -1), self.curves.shape)[self.is_real]


@dataclass(frozen=True)
class Panels:
    """The curves of a problem by panel: one curve, or all its dates if they share a parameter.

    Attributes:
        problem: What is fitted.
        kinds: Of the quotes that it is fitted to.
        params: For all curves. Free parameters hold their starts, and later their fitted values.
        sizes: The lengths to which panels are padded.
    """

    problem: Problem
    kinds: tuple[QuoteSet, ...]
    params: Params
    sizes: Sequence[int]

    @cached_property
    def labels(self) -> np.ndarray:
        """Each curve's panel."""
        problem = self.problem
        if not any(free.shared for free in problem.plan.free):
            return np.arange(len(problem.market.curves))
        periods = () if problem.periods is None else (problem.periods,)
        return group_rows(*problem.market.curves.keys.values(), *periods)[0]

    def counts(self, table: str | None = None) -> np.ndarray:
        """For each curve, how many quotes are fitted: those of one table, or else all."""
        market, kinds = self.problem.market, self.kinds
        counts = (kind.counts(market) for kind in kinds if table in (None, kind.table))
        return sum(counts, np.zeros(len(market.curves), int))

    def total(self, numbers: np.ndarray) -> np.ndarray:
        """For each curve, the sum of `numbers` over the curves of its panel that are ok."""
        return np.bincount(self.labels, numbers * self.problem.market.curves.status.ok)[self.labels]

    def containing(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each curve is ok, and in a panel with any of the `chosen` that are ok."""
        return self.problem.market.curves.status.ok & (self.total(chosen) > 0)

    def batches(self, chosen: np.ndarray) -> Iterator[Batch]:
        """The `chosen` curves. A kind of quote that a panel lacks is never compiled for it."""
        curves = np.flatnonzero(chosen)
        if not curves.size:
            return
        labels = self.labels[curves]
        lengths = pad_size(np.bincount(labels), self.sizes)[labels]
        sizes = np.zeros((len(self.kinds), len(chosen)), int)
        for largest, kind in zip(sizes, self.kinds, strict=True):
            np.maximum.at(largest, labels, kind.sizes(self.problem.market)[curves])
        shape, first = group_rows(lengths, *sizes[:, labels])
        for number, leader in enumerate(first):
            present = zip(self.kinds, sizes[:, labels[leader]], strict=True)
            kinds, alike = tuple(kind for kind, size in present if size), curves[shape == number]
            members, is_real = padded_members(self.labels[alike], lengths[leader])
            step = max(_CURVES_AT_ONCE // lengths[leader] // 2, 1) * 2
            for start in range(0, len(members) if kinds else 0, step):
                part = slice(start, start + step)
                yield Batch(alike[members[part]], is_real[part], kinds)

    def gather(self, batch: Batch) -> Panel:
        """The arrays of a batch."""
        quotes = tuple(self._sources[kind](batch.curves) for kind in batch.kinds)
        rates = self.problem.market.rates_of(batch.curves)
        return Panel(take_rows(self.params, batch.curves), quotes, rates, batch.is_real)

    @cached_property
    def _sources(self) -> dict[QuoteSet, Gather]:
        return {kind: kind.gather(self.problem.market) for kind in self.kinds}
