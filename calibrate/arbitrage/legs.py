"""The legs of each date's standard contracts, as weights on a few default probabilities.

Both legs are linear in the default curve. A smooth curve is all but a polynomial in the root of
time, so its values at 16 times fix the legs, with weights that all names of a date share.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from calibrate.market.contracts import schedules
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import run_batch
from calibrate.tables.grouping import group_rows, padded_members
from jaxcredit import CDS, CDSValuation, year_fraction
from jaxcredit.instruments.cds.contract import valuation_from_legs
from jaxcredit.instruments.cds.legs import leg_grid, legs_on_grid
from jaxcredit.market.cds_dates import maturity_after_months
from jaxcredit.market.dates import date_in_month
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Real

AGES = 4  # contracts valued together: the one on the run, and those that were before it
LINE = 16  # names that share one copy of their date's weights

_BITS = 4  # in the polynomial's powers
_POINTS = chebyshev.chebpts2(2**_BITS)
_FRACTIONS = ((_POINTS + 1) / 2) ** 2
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_POINTS, increasing=True))


class LegWeights(NamedTuple):
    """One date's contracts by age. Values are for cash settlement, per unit of notional."""

    years: Any  # to the maturity of the contract on the run
    slopes: Any  # (ages, 2, times): of both legs in the default probabilities
    riskless: Any  # (ages, 2): both legs without default

    @property
    def times(self) -> jax.Array:
        """Where the default curve is needed, from zero to `years`."""
        return self.years * _FRACTIONS

    def legs(self, defaulted: Real) -> tuple[jax.Array, jax.Array]:
        """The value of one unit paid at default, and of a coupon of one a year less its rebate."""
        # In one product, or the compiler works out the default curve again for each leg.
        legs = self.riskless + self.slopes @ defaulted
        return legs[:, 0], legs[:, 1]


@dataclass(frozen=True, kw_only=True)
class Contracts:
    """The contracts of a run. A session is a date with one discount curve."""

    months: int  # the tenor
    session: np.ndarray  # of each of the market's days, or -1
    dates: np.ndarray  # this and the rest are by session
    rolls: np.ndarray  # as by `roll_number`
    maturities: np.ndarray  # (sessions, ages)
    accrued: np.ndarray  # ACT/360 years of the running coupon period
    rates: RateCurve
    weights: LegWeights

    @classmethod
    def of(cls, market: Market, months: int, ages: int = AGES) -> Self:
        """For the days that are ok, of which there must be some; at least `ages` for each."""
        days, live = market.curves, np.flatnonzero(market.curves.status.ok)
        session = np.full(len(days), -1)
        session[live], first = group_rows(days["date"][live], days["rate_curve"][live])
        dates, rates = days["date"][live[first]], market.rates_of(live[first])
        rolls = roll_number(dates)
        earlier = np.maximum(rolls[:, None] - np.arange(-(-ages // AGES) * AGES), 0)
        maturities = maturity_after_months(_roll_dates(), months)[earlier]
        years = year_fraction(dates, maturities[:, 0])
        # In blocks, so that a later need of older contracts changes no digit of the younger.
        blocks = []
        for block in np.split(maturities, maturities.shape[1] // AGES, axis=1):
            cds = unit_contracts(dates, block, market.holidays)
            blocks.append(run_batch(_weights, cds, years, rates))
        slopes, riskless, accrued = (np.hstack(part) for part in zip(*blocks, strict=True))
        return cls(
            months=months,
            session=session,
            dates=dates,
            rolls=rolls,
            maturities=maturities,
            accrued=accrued[:, 0],
            rates=rates,
            weights=LegWeights(years, slopes, riskless),
        )

    def in_lines(self, days: np.ndarray, width: int = LINE) -> "Lines":
        """`days` in lines of one session each."""
        members, is_real = padded_members(self.session[days], width)
        place = np.empty(len(days), int)
        place[members[is_real]] = np.flatnonzero(is_real)
        return Lines(members, self.session[days[members[:, 0]]], place)


class Lines(NamedTuple):
    """A list of days, laid out for a function of one session."""

    members: np.ndarray  # positions in the list; the first of a line also pads it
    sessions: np.ndarray
    place: np.ndarray  # of each item of the list, among the flattened members

    def listed(self, results: Any) -> Any:
        """Results by line, in the order of the list."""
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]).take(self.place, 0), results)


def roll_number(dates: np.ndarray) -> np.ndarray:
    """Rises by one whenever standard maturities step forward. An age is a difference of two."""
    return np.searchsorted(_roll_dates(), dates, side="right") - 1


@cache
def _roll_dates() -> np.ndarray:
    first, end = np.array(["1860-03", "2201-01"], "datetime64[M]").astype(int)
    quarters = date_in_month(np.arange(first, end, 3), 20)
    return quarters[np.unique(maturity_after_months(quarters, 0), return_index=True)[1]]


def unit_contracts(dates: np.ndarray, maturities: np.ndarray, holidays: np.ndarray) -> CDS:
    """A line of contracts for each date, without coupon or recovery."""
    strip, final = schedules(dates, maturities, holidays)
    zeros = np.zeros(len(dates))
    return CDS(strip=strip, final=final, coupon=zeros, recovery=zeros, notional=zeros + 1)


def settled_legs(cds: CDS, valuation: CDSValuation, discount: Discount) -> jax.Array:
    """Both legs on a last axis, as `LegWeights` has them."""
    legs = jnp.stack([valuation.protection, valuation.risky_annuity], axis=-1)
    return legs / discount_factor(discount, cds.strip.settlement)


@dataclass(frozen=True, kw_only=True)
class _Power(CreditModel):
    """One term of the polynomial, less its value at time zero."""

    exponent: jax.Array
    years: Real

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        factor = 2 * jnp.sqrt(jnp.clip(t / self.years, 0.0, 1.0)) - 1
        power = jnp.ones_like(factor)
        for bit in range(_BITS):
            power, factor = jnp.where(self.exponent >> bit & 1, power * factor, power), factor**2
        return power - jnp.where(self.exponent & 1, -1.0, 1.0)


def _weights(cds: CDS, years: Real, rates: RateCurve) -> tuple[jax.Array, ...]:
    discount = rates.discount()
    grid = leg_grid(cds.strip, cds.final, discount, jnp.zeros(0))

    def legs_of(exponent: jax.Array) -> jax.Array:
        legs = legs_on_grid(grid, _Power(exponent=exponent, years=years), discount)
        return settled_legs(cds, valuation_from_legs(cds, legs, discount), discount)

    by_power = jax.vmap(legs_of, out_axes=-1)(jnp.arange(len(_POINTS)))
    riskless = by_power[..., :1]
    return (by_power - riskless) @ _TO_COEFFICIENTS, riskless[..., 0], cds.accrued_fraction
