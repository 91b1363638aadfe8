"""The fit's curves on the valuation date, and the way back from a model to their quotes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import numpy as np

from calibrate.book.matching import match_trades
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.cds_curves import cds_curve_slopes, cds_curves
from calibrate.runtime.batches import take_rows
from calibrate.tables.table import Table
from jaxcredit.models.hazard import HazardCurve

# From curves, recoveries, a discount curve and its own settings, to a model and a report on it.
Builder: TypeAlias = Callable[..., tuple[Any, Any]]


class QuoteRisk(NamedTuple):
    """Derivatives of a value through the bootstrap."""

    by_quote: np.ndarray  # (names, slots), per bp
    by_shift: np.ndarray  # in the rates and in all recoveries, with the quotes held fixed


class BuiltModel(NamedTuple):
    """A model, and the reverse pass that turns a gradient in it into one in the quotes."""

    model: Any
    report: Any
    pull_back: Callable[[Any], QuoteRisk]


@dataclass(frozen=True, kw_only=True)
class Curves:
    """Some of the market's days; every array has a first axis for them."""

    days: np.ndarray
    hazard_curves: HazardCurve
    recoveries: np.ndarray
    slopes: np.ndarray  # of the hazards, as `Recipe.slopes` gives them
    rate_curves: RateCurve

    @classmethod
    def of(cls, market: Market, today: np.datetime64) -> Self:
        """All of that date that have been fitted to CDS quotes."""
        is_fitted = market.curves.status.ok & (market.quote_counts > 0)
        days = np.flatnonzero(is_fitted & (market.curves["date"] == today))
        slots = market.quote_rows.shape[1]
        return cls(
            days=days,
            hazard_curves=HazardCurve(**cds_curves(market, days)),
            recoveries=market.curves["recovery"][days],
            slopes=cds_curve_slopes(market, days) if days.size else np.zeros((0, slots, slots + 2)),
            rate_curves=market.rates_of(days),
        )

    @property
    def rates(self) -> RateCurve:
        """Those of the first name, which a pool's others share."""
        return take_rows(self.rate_curves, 0)

    def take(self, days: np.ndarray) -> Self:
        """Those of `days`, if this object's own are in order."""
        return type(self)(**take_rows(vars(self), np.searchsorted(self.days, days)))

    def build(self, builder: Builder, *settings: Any) -> BuiltModel:
        """The builder's model of these names."""
        fixed = (self.hazard_curves, self.recoveries, self.rates, settings)
        model, reverse, report = jax.vjp(
            lambda hazards, shifts: _built(builder, hazards, shifts, *fixed),
            self.hazard_curves.hazards,
            np.zeros(2),
            has_aux=True,
        )

        def pull_back(gradient: Any) -> QuoteRisk:
            by_hazard, by_shift = jax.device_get(reverse(gradient))
            through = np.einsum("nh,nhq->nq", by_hazard, self.slopes)
            return QuoteRisk(through[:, :-2], by_shift + through[:, -2:].sum(axis=0))

        return BuiltModel(jax.device_get(model), jax.device_get(report), pull_back)


def find_curves(table: Table, rows: np.ndarray, market: Market, today: np.datetime64) -> np.ndarray:
    """The day of each of `rows`, else -1. A row fails unless that has a curve fitted to CDS."""
    days = np.full(len(table), -1)
    if rows.size:
        part = table.take(rows)
        found = match_trades(part, market.curves, today)
        part.status.fail(
            market.quote_counts[found] == 0,
            "no_match",
            lambda row: f"{part.place(row, 'name')}: {part.label(row)!r} has no cds quotes",
        )
        part.status.inherit_warnings(np.arange(len(rows)), market.curves.status, found)
        for name, values in vars(part.status).items():
            getattr(table.status, name)[rows] = values
        days[rows] = np.where(part.status.ok, found, -1)
    return days


@partial(jax.jit, static_argnums=0)
def _built(
    builder: Builder,
    hazards: jax.Array,
    shifts: jax.Array,
    curves: HazardCurve,
    recoveries: jax.Array,
    rates: RateCurve,
    settings: tuple,
) -> tuple[Any, Any]:
    moved = replace(curves, hazards=hazards)
    return builder(moved, recoveries + shifts[1], rates.discount(shifts[0]), *settings)
