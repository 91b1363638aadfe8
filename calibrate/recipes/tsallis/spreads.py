"""Quotes read as zero-coupon spreads, and the Tsallis firm's own spreads at their tenors."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Values
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, padded_members
from jaxcredit.instruments.cds.quotes import quoted_spread_from_upfront, upfront_from_quoted_spread
from jaxcredit.market.cds_dates import cds_tenor_months
from jaxcredit.market.dates import DAYS_PER_YEAR
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.numerics.types import Real, Solution

SHAPE = ("q", "alpha")

_OF_FIRM = ("price", "shares", "debt", "equity_vol", "horizon", "vol_window")
_BLOCK = 16  # days that share one section of the table


class TenorQuotes(NamedTuple):
    """One day's quotes, each read as a zero-coupon spread."""

    years: Any  # the tenor, or the time to a maturity; without the padding that no day uses
    market_bp: Any
    weight: Any
    contracts: Quotes | None  # only where some quote is an upfront

    @classmethod
    def of(cls, market: Market, days: np.ndarray) -> Self:
        """For `days`, an array of any shape. No schedules are needed unless there are upfronts."""
        table, rows = market.cds, market.quote_rows[days]
        if not len(table):
            return cls(np.ones(rows.shape), np.zeros(rows.shape), np.zeros(rows.shape), None)
        years = (table["maturity"] - table["date"]).astype(float) / DAYS_PER_YEAR
        tenor, first = group_rows(table["tenor"])
        for code in np.unique(tenor[rows[rows >= 0]]):
            if label := table["tenor"][first[code]]:
                years[tenor == code] = cds_tenor_months(label) / 12
        is_real = np.arange(rows.shape[-1]) < market.quote_counts[days][..., None]
        has_upfront = (table["quote_type"] == "upfront")[rows].any()
        return cls(
            np.where(rows >= 0, years[rows], 1.0)[..., : market.quote_counts.max(initial=1)],
            np.where(rows >= 0, table["market"][rows], 100.0),
            np.where(is_real, table["weight"][rows], 0.0),
            replace(market.quotes_of(days), any_quoted=False) if has_upfront else None,
        )

    def shifted(self, shifts_bp: Real) -> Self:
        """Each quote moved in its own terms."""
        return self._replace(market_bp=self.market_bp + shifts_bp)

    def spreads_bp(self, recovery: Real, discount: Discount) -> jax.Array:
        """The quotes, with upfronts turned into quoted spreads."""
        return self._converted(quoted_spread_from_upfront, self.market_bp, recovery, discount)

    def as_quoted(self, spreads_bp: jax.Array, recovery: Real, discount: Discount) -> jax.Array:
        """A spread for each of `years`, in the terms of each slot's quote."""
        padded = self.padded(spreads_bp)
        return self._converted(upfront_from_quoted_spread, padded, recovery, discount)

    def padded(self, by_tenor: jax.Array) -> jax.Array:
        """One for each slot, the last repeating."""
        return jnp.pad(by_tenor, (0, len(self.weight) - len(by_tenor)), mode="edge")

    def _converted(
        self, convert: Any, amounts_bp: jax.Array, recovery: Real, discount: Discount
    ) -> jax.Array:
        if self.contracts is None:
            return amounts_bp
        is_upfront = ~jnp.logical_or(self.contracts.is_par, self.contracts.is_quoted)
        cds, _ = self.contracts.contracts(recovery, discount)
        amounts = jnp.where(is_upfront, amounts_bp * BASIS_POINT, 0.01)
        converted, converged = convert(cds, amounts, discount)
        return jnp.where(
            is_upfront, jnp.where(converged, converted / BASIS_POINT, jnp.nan), amounts_bp
        )


def firm_of(values: Values, discount: Discount, guess: Any = None) -> Solution[Tsallis]:
    """The whole firm, on the table."""
    return Tsallis.from_equity(
        equity=values["price"] * values["shares"],
        discount=discount,
        interpolated=True,
        guess=guess,
        **{name: values[name] for name in ("equity_vol", "debt", "horizon", "vol_window", *SHAPE)},
    )


def model_spreads_bp(firm: Tsallis, years: jax.Array, discount: Discount) -> jax.Array:
    """The firm's spread if all its debt were due after each of `years`."""
    return jax.vmap(lambda t: replace(firm, horizon=t).credit_spread(discount))(years) / BASIS_POINT


class Solved(NamedTuple):
    """Days' firms; NaN where there is none."""

    assets: Any
    asset_vol: Any
    spreads_bp: Any


def solve_days(values: Values, years: np.ndarray, rates: RateCurve) -> Solved:
    """For many days at once. It is quickest where many have the same q and alpha."""
    members, is_real = padded_members(group_rows(*(values[name] for name in SHAPE))[0], _BLOCK)
    shapes = {name: values[name][members[:, 0]] for name in SHAPE}
    days = take_rows(({name: values[name] for name in _OF_FIRM}, years, rates), members)
    solved, order = run_batch(_solve_block, shapes, days, cost=8), np.argsort(members[is_real])
    return Solved(*(part[is_real][order] for part in solved))


def _solve_block(shape: Values, days: tuple) -> Solved:
    def solve(values: Values, years: jax.Array, rates: RateCurve) -> Solved:
        discount = rates.discount()
        firm, converged = firm_of(values | shape, discount)
        parts = firm.assets, firm.asset_vol, model_spreads_bp(firm, years, discount)
        return Solved(*(jnp.where(converged, part, jnp.nan) for part in parts))

    return jax.vmap(solve)(*days)
