"""Discount curves from deposit, swap and OIS rates, by the standard CDS model's conventions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.dates import (
    ONE_DAY,
    Date,
    Dates,
    DayCount,
    Roll,
    Tenor,
    add_business_days,
    add_months,
    adjust,
    as_dates,
    parse_tenor,
    year_fraction,
)
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.numerics.linear import invert_small
from jaxcredit.numerics.roots import implicit_root
from jaxcredit.numerics.types import Real, Solution

_NEWTON_STEPS = 12


@dataclass(frozen=True, kw_only=True)
class SwapConvention:
    """The terms of the deposits and of the swaps' fixed legs from which a curve is built.

    Attributes:
        period_months: The months between a swap's payments.
        day_count: The day count of a swap.
        spot_days: The business days from the trade date to the start.
        roll: How payments move off weekends and holidays.
        deposit_months: Tenors of up to this many months are deposits, with one payment.
        deposit_day_count: The day count of a deposit.
    """

    period_months: int
    day_count: DayCount
    spot_days: int = 2
    roll: Roll = "modifiedfollowing"
    deposit_months: int = 12
    deposit_day_count: DayCount = "ACT/360"


_OIS = SwapConvention(period_months=12, day_count="ACT/360")
# The published files say ACT/365, which the standard model reads as ACT/ACT. Traded swaps in these
# currencies use ACT/365F, which misses its test grids.
_ACTUAL = SwapConvention(
    period_months=12, day_count="ACT/ACT ISDA", deposit_day_count="ACT/ACT ISDA"
)
SWAP_CONVENTIONS = {
    **dict.fromkeys(("ois", "sofr", "estr", "saron"), _OIS),
    "sonia": replace(_ACTUAL, spot_days=0),
    "tona": _ACTUAL,
    "aonia": replace(_ACTUAL, spot_days=1),
    "gbp-ibor": replace(_ACTUAL, spot_days=0, period_months=6),
    "jpy-ibor": SwapConvention(period_months=6, day_count="ACT/ACT ISDA"),
    "usd-ibor": SwapConvention(period_months=6, day_count="30/360"),
    "eur-ibor": SwapConvention(period_months=12, day_count="30/360"),
    # Par yields of notes, and bond-equivalent yields of bills.
    "treasury": SwapConvention(
        period_months=6,
        day_count="30/360",
        spot_days=0,
        roll="following",
        deposit_months=6,
        deposit_day_count="ACT/365F",
    ),
}


class FixedLegs(NamedTuple):
    """Fixed legs in order of maturity, one a row, in years; short rows start with zero accruals."""

    spot: Real
    payments: Real
    accruals: Real


def bootstrap_discount(
    trade_date: Date,
    tenors: Sequence[str],
    rates: Real,
    *,
    convention: str | SwapConvention = "ois",
    holidays: Dates = (),
) -> Solution[DiscountCurve]:
    """Find the curve that prices each deposit and swap at par. It is differentiable in `rates`.

    Args:
        trade_date: Time zero of the curve, which is not the spot date.
        tenors: Such as 6M or 5Y, in any order.
        rates: The par rate of each tenor, as a decimal.
        convention: `"sofr"`, `"estr"` and `"saron"`, which are all `"ois"`; `"sonia"`, `"tona"` or
            `"aonia"`; `"usd-ibor"`, `"eur-ibor"`, `"gbp-ibor"` or `"jpy-ibor"`; `"treasury"` for
            par yields; or your own.
        holidays: Days, besides weekends, on which no swap starts or pays.

    Returns:
        The curve, and whether the solver converged.
    """
    if isinstance(convention, str):
        if convention not in SWAP_CONVENTIONS:
            known = ", ".join(SWAP_CONVENTIONS)
            raise ValueError(f"swap convention {convention!r} is not one of {known}")
        convention = SWAP_CONVENTIONS[convention]
    rates = jnp.asarray(rates, float)
    if rates.shape != (len(tenors),):
        raise ValueError(f"{len(tenors)} tenors need as many rates, not the shape {rates.shape}")
    lengths = [parse_tenor(tenor) for tenor in tenors]
    order, legs = fixed_legs(as_dates(trade_date), lengths, convention, holidays)
    return solve_par_curve(legs, rates[order])


def fixed_legs(
    trade_date: np.ndarray, tenors: Sequence[Tenor], convention: SwapConvention, holidays: Dates
) -> tuple[np.ndarray, FixedLegs]:
    """The order that sorts `tenors` by maturity, and their legs in that order."""
    spot = add_business_days(trade_date, convention.spot_days, holidays)
    months, days = np.array(tenors).T[:, :, None]
    is_deposit = months <= convention.deposit_months
    period = np.where(is_deposit, 12, convention.period_months)
    periods_back = np.arange(max(1, np.ceil(months / period).max().astype(int)), -1, -1)
    offsets = np.maximum(months - periods_back * period, 0)
    unadjusted = add_months(spot, offsets) + days * (periods_back == 0) * ONE_DAY
    dates = np.where(unadjusted > spot, adjust(unadjusted, convention.roll, holidays), spot)
    accruals = np.where(
        is_deposit,
        year_fraction(dates[:, :-1], dates[:, 1:], convention.deposit_day_count),
        year_fraction(dates[:, :-1], dates[:, 1:], convention.day_count),
    )
    order = np.argsort(dates[:, -1], kind="stable")
    maturities = np.concatenate([[spot], dates[order, -1]])
    if (clashes := maturities[1:] <= maturities[:-1]).any():
        clash = clashes.argmax()
        other = tenors[order[clash - 1]] if clash else "the spot date"
        raise ValueError(f"tenor {tenors[order[clash]]} ends on the same day as {other}")
    payments = year_fraction(trade_date, dates[order, 1:])
    return order, FixedLegs(year_fraction(trade_date, spot), payments, accruals[order])


@jax.jit
def solve_par_curve(legs: FixedLegs, rates: jax.Array) -> Solution[DiscountCurve]:
    """The curve with a node on each leg's maturity on which `rates` are the par rates."""
    times = jnp.asarray(legs.payments)[:, -1]

    def par_errors(forward_rates: jax.Array) -> jax.Array:
        curve = DiscountCurve(times=times, forward_rates=forward_rates)
        factors = curve.factor(legs.payments) / curve.factor(legs.spot)
        return 1 - factors[:, -1] - rates * (legs.accruals * factors).sum(axis=1)

    def newton_step(forward_rates: jax.Array, _: None) -> tuple[jax.Array, None]:
        step = invert_small(jax.jacfwd(par_errors)(forward_rates)) @ par_errors(forward_rates)
        return forward_rates - step, None

    # The errors are concave in each forward rate, so Newton's method needs no bracket.
    solved, _ = jax.lax.scan(newton_step, rates, length=_NEWTON_STEPS)
    forward_rates = implicit_root(par_errors, solved)
    converged = (jnp.abs(par_errors(forward_rates)) < 1e4 * jnp.finfo(rates.dtype).eps).all()
    return Solution(DiscountCurve(times=times, forward_rates=forward_rates), converged)
