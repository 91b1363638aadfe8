"""The days of a market, gathered into panels of a few padded shapes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibrate.engine.batches import run_batch
from calibrate.market.market import Market
from calibrate.recipes.base import Plan, Values
from calibrate.recipes.jump_to_default.base import ShareRecipe
from calibrate.recipes.jump_to_default.chains import Chains
from calibrate.recipes.jump_to_default.problem import Panel, Problem, find_slopes
from calibrate.tables.grouping import group_rows, padded_members

ALONE = 1 << 14  # the cost that gives a panel a chunk of its own, where it waits for no other

_FEWEST_LINES = 4


class Batch(NamedTuple):
    """Panels of one shape, as lines of days."""

    days: np.ndarray
    is_real: np.ndarray
    lines: int  # of each day's surface

    def on_dates(self, result: np.ndarray) -> np.ndarray:
        """A result of each panel, or of each of its dates, in the shape of `days`."""
        return np.broadcast_to(result.reshape(len(result), -1), self.days.shape)


@dataclass(frozen=True, kw_only=True)
class Panels:
    """A panel is one day, or all the dates of a curve if they share a parameter."""

    market: Market
    recipe: ShareRecipe
    plan: Plan
    chains: Chains

    @cached_property
    def labels(self) -> np.ndarray:
        """Each day's panel."""
        if not any(free.shared for free in self.plan.free):
            return np.arange(len(self.market.days))
        return group_rows(*self.market.days.keys.values())[0]

    def total(self, numbers: np.ndarray) -> np.ndarray:
        """For each day, the sum over the days of its panel that are ok."""
        return np.bincount(self.labels, numbers * self.market.days.verdicts.ok)[self.labels]

    def batches(self, wanted: np.ndarray) -> Iterator[Batch]:
        """The panels that hold any `wanted` day."""
        days = np.flatnonzero(self.market.days.verdicts.ok & (self.total(wanted) > 0))
        most = np.zeros(len(wanted), int)
        np.maximum.at(most, self.labels[days], self.chains.line_counts[days])
        lines = most[self.labels[days]]
        lines = np.where(lines > 0, _padded(np.maximum(lines, _FEWEST_LINES)), 0)
        sizes = _padded(self.total(np.ones(len(wanted)))[days])
        shape, first = group_rows(sizes, lines, self.total(self.market.quote_counts)[days] > 0)
        for kind, leader in enumerate(first):
            alike = days[shape == kind]
            members, is_real = padded_members(self.labels[alike], sizes[leader])
            yield Batch(alike[members], is_real, int(lines[leader]))

    def gather(self, batch: Batch, values: Values, holds: Values) -> tuple[Problem, Panel]:
        """The arrays of a batch, from the `values` of all days and which of them each holds."""
        market, days = self.market, batch.days
        own = {name: column[days] for name, column in values.items()}
        return Problem(self.recipe, self.plan, self.recipe.constants_of(self.plan, own)), Panel(
            own,
            {name: np.where(is_held[days], own[name], np.nan) for name, is_held in holds.items()},
            market.quotes_of(days) if market.quote_counts[days].any() else None,
            self.chains.surfaces(days, batch.lines) if batch.lines else None,
            market.rates_of(days),
            batch.is_real,
        )

    def slopes(self, days: np.ndarray) -> Values:
        """`Recipe.slopes`."""
        market, names = self.market, [free.name for free in self.plan.free]
        slopes = {name: np.zeros((len(days), market.quote_rows.shape[1] + 2)) for name in names}
        line_of_day = np.full(len(market.days), -1)
        line_of_day[days] = np.arange(len(days))
        values = self.recipe.values(market, self.plan, np.arange(len(market.days)))
        held = [text.split() for text in market.days["held"]]
        holds = {name: np.array([name in listed for listed in held]) for name in names}
        for batch in self.batches(line_of_day >= 0) if names else ():
            problem, panel = self.gather(batch, values, holds)
            lines = np.where(batch.is_real, line_of_day[batch.days], -1)
            today = lines.argmax(axis=1)
            found = run_batch(find_slopes, panel, today, static=(problem,), cost=ALONE)
            for name, slope in found.items():
                slopes[name][lines.max(axis=1), -slope.shape[1] :] = slope
        return slopes


def _padded(counts: np.ndarray) -> np.ndarray:
    """The next of 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on."""
    power = 2 ** np.ceil(np.log2(counts))
    return np.where(counts <= 0.75 * power, 0.75 * power, power).astype(int)
