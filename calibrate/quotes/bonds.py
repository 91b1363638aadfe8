"""Bond prices. Their residuals are clean prices per 100."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.bonds import bonds_of
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Builder, Gather, Models, Params, QuoteSet
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.runtime.padding import POWERS_OF_TWO, pad_size
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import Message
from jaxcredit import CDS, Bond, HazardCurve, Solution, par_equivalent_spread
from jaxcredit.instruments.bond_yields import street_yield
from jaxcredit.market.discount import Discount

_YIELDS = ("yield", "street_yield")
_COLUMNS = ("model", *_YIELDS, "z_spread_bp", "par_equivalent_spread_bp", "basis_bp")


class BondPrices(NamedTuple):
    """One curve's bonds by maturity. Padding repeats the last, with no weight.

    Attributes:
        bonds: Of 100 of face each.
        market: Their clean prices.
        weight: Of each residual.
        rows: Of the market's table of bonds.
        z_spreads: As decimals, where risk is taken against them.
        buckets: The position of each one's maturity among `KEY_YEARS`, likewise.
    """

    bonds: Bond
    market: Any
    weight: Any
    rows: Any
    z_spreads: Any = None
    buckets: Any = None


@dataclass(frozen=True)
class BondQuotes(QuoteSet):
    """Fixed-rate bonds, valued on the model's default curve."""

    table: ClassVar[str] = "bonds"
    unit: ClassVar[str] = "per 100"

    def counts(self, market: Market) -> np.ndarray:
        """The bonds that are ok."""
        return np.bincount(market.bonds["day"][market.bonds.status.ok], None, len(market.curves))

    def levels(self, market: Market, column: str) -> np.ndarray:
        """Prices."""
        return market.bonds[column]

    def gather(self, market: Market) -> Gather:
        """The bonds that are ok."""
        return partial(bond_prices, market, market.bonds.status.ok)

    def places(self, tape: MarketTape, curves: np.ndarray, quotes: BondPrices) -> MarketShift:
        """Of the prices."""
        return MarketShift(bonds=tape.bonds(np.where(quotes.weight > 0, quotes.rows, -1)))

    def shifted(self, quotes: BondPrices, shift: MarketShift) -> BondPrices:
        """The bonds with their prices moved."""
        if shift.bonds is None:
            return quotes
        return quotes._replace(market=quotes.market + shift.bonds)

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market price."""
        recovery = params["recovery"] * jnp.ones_like(prepared.market)
        bonds = replace(prepared.bonds, recovery=recovery)
        return bonds.clean_price(model, discount) - prepared.market

    def compare(self, market: Market, models: Models, is_repriced: np.ndarray) -> None:
        """Fill each bond's price, yield and spreads; those of a CDS that matures with it."""
        bonds = market.bonds
        live = np.flatnonzero(bonds.status.ok & market.curves.status.ok[bonds["day"]])
        if not live.size:
            return
        lacks_cds = market.quote_counts[bonds["day"]] == 0
        # Hazard curves from bonds have other widths than those from CDS.
        for rows in (live[lacks_cds[live]], live[~lacks_cds[live]]):
            if rows.size:
                _fill_measures(market, models, rows)

        def no_hazard(row: int) -> str:
            subject = f"{bonds.place(row, 'price')}: no hazard gives {bonds['market'][row]:.10g}"
            return f"{subject}, which is above the riskless price or below what the recovery allows"

        is_unsolved = np.isnan(bonds["par_equivalent_spread_bp"]) & ~sets_a_hazard(market)
        self.judge_unreachable(market, live[is_unsolved[live]], no_hazard)
        bonds["basis_bp"][lacks_cds] = np.nan
        if len(market.cds):
            bonds.status.warn(lacks_cds, "no cds quotes, so no basis")
        else:
            del bonds.columns["basis_bp"]

    def judge_unreachable(self, market: Market, rows: np.ndarray, cause: Message) -> None:
        """Fail the bonds whose price no hazard gives."""
        market.bonds.status.fail(rows, "no_solution", cause)


def bond_prices(
    market: Market, is_used: np.ndarray, curves: np.ndarray, width: int | None = None
) -> BondPrices:
    """The bonds of `curves`, an array of any shape, among those for which `is_used` is true.

    They are padded to `width`, or else to one that holds those of any curve of the market.
    """
    table, used = market.bonds, np.flatnonzero(is_used)
    used = used[np.lexsort((table["maturity"][used], table["day"][used]))]
    counts = np.bincount(table["day"][used], minlength=len(market.curves))
    ranks = np.arange(width or pad_size(counts.max(), POWERS_OF_TWO))
    first, count = (np.cumsum(counts) - counts)[curves, None], counts[curves, None]
    rows = used[first + np.minimum(ranks, count - 1)]
    bonds = bonds_of(market, table, rows, table["day"][rows])
    return BondPrices(bonds, table["market"][rows], (ranks < count).astype(float), rows)


def sets_a_hazard(market: Market) -> np.ndarray:
    """For each bond, whether it is a node of a bootstrapped curve."""
    return ~np.isnan(market.bonds.columns.get("hazard", np.full(len(market.bonds), np.nan)))


def is_weighted(market: Market) -> np.ndarray:
    """For each bond, whether a least squares is fitted to it."""
    return market.bonds.status.ok & (market.bonds.columns.get("weight", 0.0) > 0)


def has_fitted_quotes(market: Market) -> np.ndarray:
    """For each curve, whether it has CDS quotes, or bonds that a least squares is fitted to."""
    weighted = np.bincount(market.bonds["day"], is_weighted(market), len(market.curves))
    return market.quote_counts + weighted > 0


def yield_and_z_spread(bond: Bond, price: jax.Array, discount: Discount) -> list[jax.Array]:
    """Each is NaN if the price has none. Traceable."""
    solved = bond.yield_to_maturity(price), bond.z_spread(price, discount)
    return list(map(or_nan, solved))


def street_yield_from(bond: Bond, price: jax.Array, compound: jax.Array) -> jax.Array:
    """The street yield, given the compounded one; NaN if the price has none. Traceable."""
    return or_nan(street_yield(bond, price, Solution(compound, ~jnp.isnan(compound))))


def or_nan(solution: Solution[jax.Array]) -> jax.Array:
    """The value of a solution, or NaN where it has not converged."""
    return jnp.where(solution.converged, solution.value, jnp.nan)


def _fill_measures(market: Market, models: Models, rows: np.ndarray) -> None:
    bonds, curves = market.bonds, market.bonds["day"][rows]
    strip, final = market.schedules_of(curves, bonds["maturity"][rows, None])
    zeros, recovery = np.zeros(len(rows)), market.curves["recovery"][curves]
    final = take_rows(final, (slice(None), 0))
    cds = CDS(strip=strip, final=final, coupon=zeros, recovery=recovery, notional=zeros + 1)
    quoted = bonds_of(market, bonds, rows, curves), bonds["market"][rows], cds
    inputs = *quoted, models.params(curves), market.rates_of(curves)
    measures = run_batch(_measures, *inputs, static=(models.builder,), cost=4)
    for name, column in zip(_COLUMNS, measures, strict=True):
        bonds.fill(name, rows, column)


def _measures(
    builder: Builder, bond: Bond, price: jax.Array, cds: CDS, params: Params, rates: RateCurve
) -> tuple[jax.Array, ...]:
    discount = rates.discount()
    model = builder.model(params, discount)
    shape = model if isinstance(model, HazardCurve) else None
    promised, z_spread = yield_and_z_spread(bond, price, discount)
    yields = promised, street_yield_from(bond, price, promised)
    equivalent = or_nan(par_equivalent_spread(bond, price, cds, discount, shape))
    spreads = (z_spread, equivalent, cds.spread(model, discount) - equivalent)
    return bond.clean_price(model, discount), *yields, *(s / BASIS_POINT for s in spreads)
