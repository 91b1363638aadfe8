"""A pool's hazard curves on one date, and the way back from a model of them to their quotes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import numpy as np

from calibrate.fitting.calibration import Calibration
from calibrate.market.market import Market
from calibrate.market.matching import match_rows
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.portfolio.quotes import INDEX_RECOVERY
from calibrate.runtime.batches import take_rows
from calibrate.tables.rows import rows_in
from calibrate.tables.table import Table
from jaxcredit import HazardCurve, IndexBasis, Pool
from jaxcredit.market.discount import Discount

# From curves, recoveries, a discount curve and its own settings, to a model and a report on it.
ModelBuilder: TypeAlias = Callable[..., tuple[Any, Any]]


class PoolRisk(NamedTuple):
    """The derivatives of a value that depends on several bootstrapped curves.

    Attributes:
        quotes: Through the bootstrap. `cds` has a row for each name, and the rates and the
            recoveries of all names move together.
        hazards: In a parallel shift of each name's hazard.
    """

    quotes: MarketShift
    hazards: np.ndarray


class BuiltModel(NamedTuple):
    """A model, and the reverse pass that turns a gradient in it into one in the quotes."""

    model: Any
    report: Any
    pull_back: Callable[[Any], PoolRisk]


class Curves(NamedTuple):
    """Some rows of the market's curves. Every array has a first axis for them."""

    rows: np.ndarray
    hazard_curves: HazardCurve
    recoveries: np.ndarray
    jacobian: MarketShift  # of the hazards
    rate_curves: RateCurve

    @classmethod
    def of(cls, calibration: Calibration, today: np.datetime64) -> Self:
        """All the curves of that date that a hazard fit has bootstrapped from CDS quotes."""
        market = calibration.market
        rows = np.flatnonzero(market.curves.status.ok & (market.curves["date"] == today))
        rows = rows[calibration.is_cds_bootstrap(rows)]
        params = calibration.params(rows)
        curves = HazardCurve(times=params["times"], hazards=params["hazards"])
        jacobian = calibration.jacobian(rows)["hazards"]
        return cls(rows, curves, params["recovery"], jacobian, market.rates_of(rows))

    @property
    def rates(self) -> RateCurve:
        """The rates of the first name, which a pool's others share."""
        return take_rows(self.rate_curves, 0)

    def take(self, rows: np.ndarray) -> Self:
        """The curves of these rows of the market, if this object's own are in order."""
        return take_rows(self, np.searchsorted(self.rows, rows))

    def build(self, builder: ModelBuilder, *settings: Any) -> BuiltModel:
        """The builder's model of these names."""
        fixed = (self.hazard_curves, self.recoveries, self.rates, settings)
        model, reverse, report = jax.vjp(
            lambda hazards, shift: _built(builder, hazards, shift, *fixed),
            self.hazard_curves.hazards,
            MarketShift(rates=np.zeros(()), recovery=np.zeros(())),
            has_aux=True,
        )

        def pull_back(gradient: Any) -> PoolRisk:
            by_hazard, direct = jax.device_get(reverse(gradient))
            through = jax.tree.map(partial(np.einsum, "nh,nh...->n...", by_hazard), self.jacobian)
            rates, recovery = through.rates.sum(), through.recovery.sum()
            quotes = MarketShift(through.cds, direct.rates + rates, direct.recovery + recovery)
            return PoolRisk(quotes, by_hazard.sum(axis=1))

        return BuiltModel(jax.device_get(model), jax.device_get(report), pull_back)


class QuotedSwaps(NamedTuple):
    """Index or tranche quotes: their table and rows, their contracts, and which are spreads."""

    table: Table
    rows: np.ndarray
    instrument: Any
    is_spread: np.ndarray


class Skew(NamedTuple):
    """The base correlations of one maturity, as far up as they are known."""

    detachments: np.ndarray
    correlations: np.ndarray
    fault: tuple[str, str] | None  # the status and the message of what ends the curve early
    quotes: QuotedSwaps | None = None  # the tranches that gave each, if any did


class PastDefaults(NamedTuple):
    """The names of a pool that have defaulted, with an element of each array for each.

    Attributes:
        dates: Of their auctions; NaT where the constituents give none.
        weights: Fractions of the pool's original notional.
        losses: Likewise.
    """

    dates: np.ndarray = np.zeros(0, "datetime64[D]")
    weights: np.ndarray = np.zeros(0)
    losses: np.ndarray = np.zeros(0)


@dataclass(frozen=True, kw_only=True)
class PoolContext:
    """A pool's surviving names on the valuation date. A single name is a pool of one."""

    today: np.datetime64
    market: Market
    pool: Pool
    curves: Curves
    position: int | None = None  # among the pools of the constituents, if it is one of them
    past: PastDefaults = field(default_factory=PastDefaults)
    basis: IndexBasis | None = None
    index_quotes: QuotedSwaps | None = None  # that gave the basis
    index_recovery: float = INDEX_RECOVERY  # at which its index is quoted
    correlation: float = np.nan  # for trades that have none
    base_correlations: dict[np.datetime64, Skew] = field(default_factory=dict)
    joint: BuiltModel | None = None  # a model of joint default in place of the copula

    @property
    def defaults(self) -> int:
        """How many names have defaulted."""
        return len(self.past.dates)

    @property
    def quoted_recovery(self) -> float:
        """The recovery of an index's quoted spreads, where a trade states none."""
        return self.curves.recoveries[0] if self.position is None else self.index_recovery

    @property
    def discount(self) -> Discount:
        """The discount curve that the names share."""
        return self.curves.rates.discount()

    @property
    def holidays(self) -> np.ndarray:
        """Those of the first name, as the rates are."""
        return self.market.holidays_of(self.curves.rows[0])

    @cached_property
    def adjusted(self) -> BuiltModel:
        """The names' curves, scaled to the index quotes if there are any."""
        return self.curves.build(adjusted_curves, self.basis)


def adjusted_curves(
    curves: HazardCurve, recoveries: jax.Array, discount: Discount, basis: IndexBasis | None
) -> tuple[HazardCurve, None]:
    """The `ModelBuilder` of the names' own curves, scaled by the index basis if there is one."""
    return curves if basis is None else basis.adjust(curves), None


def find_curves(
    table: Table, wanted: np.ndarray, market: Market, today: np.datetime64
) -> np.ndarray:
    """The curve of each row of a mask, else -1. A row fails unless that was fitted to CDS."""
    found = match_rows(table, wanted, market.curves, today)
    for row in rows_in(table, wanted & (market.quote_counts[found] == 0)):
        row.fail("no_match", "name", f"{table.label(row.index)!r} has no cds quotes")
    table.status.inherit_warnings(np.flatnonzero(wanted), market.curves.status, found[wanted])
    return np.where(table.status.ok, found, -1)


@partial(jax.jit, static_argnums=0)
def _built(
    builder: ModelBuilder,
    hazards: jax.Array,
    shift: MarketShift,
    curves: HazardCurve,
    recoveries: jax.Array,
    rates: RateCurve,
    settings: tuple,
) -> tuple[Any, Any]:
    moved = replace(curves, hazards=hazards)
    return builder(moved, recoveries + shift.recovery, rates.discount(shift.rates), *settings)
