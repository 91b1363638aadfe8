"""The credit default swap."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.cds.bespoke import (
    STANDARD_DAY_COUNT,
    STANDARD_FREQUENCY,
    CouponTerms,
    bespoke_schedules,
    contradictions,
)
from jaxcredit.instruments.cds.cash_flows import CDSCashFlows, unit_cash_flows
from jaxcredit.instruments.cds.default_leg import model_cuts
from jaxcredit.instruments.cds.legs import LegGrid, Legs, leg_grid, legs_on_grid
from jaxcredit.instruments.cds.schedule import (
    ACCRUAL_PER_YEAR,
    DAY,
    CouponStrip,
    FinalPeriod,
    strip_size,
)
from jaxcredit.instruments.stacking import filled, longest, padded
from jaxcredit.market.cds_dates import MaturityRoll, cds_maturity, periods_needed
from jaxcredit.market.dates import Date, Dates, DayCount, as_dates, is_tenor
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.checks import Condition, require
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


class CDSValuation(NamedTuple):
    """Every part of a CDS price. Money is in the unit of the notional.

    Attributes:
        pv: The value to the holder on the trade date, accrued included.
        clean_upfront: What the holder pays at cash settlement, before the accrued rebate.
        accrued: The coupon accrued to the step-in date, which is never negative.
        cash_settlement: What the holder pays at cash settlement, after that rebate.
        par_spread: The coupon that makes the clean upfront zero, as a decimal per year.
        jump_to_default: The holder's payoff on default now, net of accrued, less `pv`.
        protection: The value of one unit paid at default.
        risky_annuity: The value of a coupon of one per year, less its accrued rebate.
    """

    pv: jax.Array
    clean_upfront: jax.Array
    accrued: jax.Array
    cash_settlement: jax.Array
    par_spread: jax.Array
    jump_to_default: jax.Array
    protection: jax.Array
    risky_annuity: jax.Array


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CDS(Instrument):
    """Protection on one name for a running coupon, whose accrual is paid on default.

    Build it with `CDS.standard`. With several maturities, every result has one element for each.

    Attributes:
        strip: The coupon and settlement dates, in years.
        final: Each contract's last period, likewise.
        coupon: Per year, as a decimal.
        recovery: What the name's debt recovers, as a fraction of notional.
        notional: Positive buys protection, negative sells it.
        fixed_recovery: What the contract takes the debt to recover when it pays. With None, or
            where it is NaN, that is `recovery`.
    """

    strip: CouponStrip
    final: FinalPeriod
    coupon: Real
    recovery: Real = 0.4
    notional: Real = 1.0
    fixed_recovery: Real | None = None

    @classmethod
    def standard(
        cls,
        trade_date: Date,
        maturity: Dates,
        *,
        coupon: Real = 0.01,
        recovery: Real = 0.4,
        notional: Real = 1.0,
        holidays: Dates = (),
        roll: MaturityRoll = "standard",
        effective_date: Date | None = None,
        first_coupon_date: Date | None = None,
        frequency: int = STANDARD_FREQUENCY,
        day_count: DayCount = STANDARD_DAY_COUNT,
        fixed_recovery: Real | None = None,
    ) -> Self:
        """The contract as seen on `trade_date`, standard but for the terms that are given.

        Args:
            trade_date: The valuation date, from which a tenor counts.
            maturity: A date, a tenor or a list of them. A contract that has matured is worth zero.
            coupon: Per year, as a decimal, so 100 bp is 0.01.
            recovery: Of the name's debt, as a fraction of notional.
            notional: Positive buys protection, negative sells it.
            holidays: They move coupon and settlement dates, as weekends do.
            roll: The rule by which a tenor leads to a maturity; see `cds_maturity`.
            effective_date: The first day of protection and of accrual, with an odd first period
                if it is no coupon date. An earlier default cancels the contract.
            first_coupon_date: The end of the first period, from which later coupon dates count.
            frequency: 1, 2, 3, 4, 6 or 12 coupons a year. Without a `first_coupon_date`, quarterly
                ones fall on the standard dates and others count back from maturity.
            day_count: That of the coupons: ACT/360, ACT/365F, ACT/ACT ISDA, 30/360, 30/360 US or
                30E/360. The last period has one day more under every day count, and what a default
                pays of a coupon grows evenly over its period.
            fixed_recovery: A fraction of notional that takes the place of `recovery` in the payout.

        Returns:
            The contract, or one for each maturity.

        Raises:
            ValueError: The terms contradict each other, or several maturities are given with
                dates, a frequency or a day count of their own.

        Example:
            >>> import jaxcredit as jc
            >>> cds = jc.CDS.standard("2026-06-15", "5Y", coupon=0.01, notional=1e7)
            >>> round(float(cds.valuation(jc.HazardCurve.flat(0.02), 0.03).clean_upfront))
            84302
        """
        today = as_dates(trade_date)
        if today.ndim:
            raise ValueError("a CDS has one trade date; stack contracts and use jax.vmap for more")
        given = np.asarray(maturity)
        dates = [cds_maturity(today, m, roll=roll) if is_tenor(m) else m for m in given.flat]
        maturities = np.array([as_dates(date) for date in dates]).reshape(given.shape)
        has_dates = effective_date is not None or first_coupon_date is not None
        if not has_dates and (frequency, day_count) == (STANDARD_FREQUENCY, STANDARD_DAY_COUNT):
            strip = CouponStrip.on(today, strip_size(periods_needed(today, maturities)), holidays)
            final = FinalPeriod.on(today, maturities, holidays)
        else:
            own_dates = _day(effective_date), _day(first_coupon_date)
            own = CouponTerms(*own_dates, np.array([frequency]), np.array([day_count]))
            strip, final = _own_schedule(np.datetime64(today.item()), maturities, own, holidays)
        if fixed_recovery is not None:
            fixed_recovery = _as_numbers(fixed_recovery)
            is_valid = (fixed_recovery >= 0) & (fixed_recovery <= 1)
            cause = "fixed_recovery must lie between 0 and 1, not {}"
            require([Condition(is_valid, cause, (fixed_recovery,))])
        return cls(
            strip=strip,
            final=final,
            coupon=_as_numbers(coupon),
            recovery=_as_numbers(recovery),
            notional=_as_numbers(notional),
            fixed_recovery=fixed_recovery,
        )

    @classmethod
    def _made_alike(cls, instruments: list[Self]) -> list[Self]:
        size, alike = longest([cds.strip.dates for cds in instruments]), []
        recoveries = filled([cds.fixed_recovery for cds in instruments], np.nan)
        for cds, fixed_recovery in zip(instruments, recoveries, strict=True):
            strip = replace(cds.strip, dates=padded(cds.strip.dates, size))
            if strip.accruals is not None:
                strip = replace(strip, accruals=padded(strip.accruals, size - 1, 0.0))
            alike.append(replace(cds, strip=strip, fixed_recovery=fixed_recovery))
        return alike

    @property
    def maturity(self) -> Real:
        """Years from the trade date to the end of protection."""
        return self.final.maturity

    @property
    def accrued_fraction(self) -> jax.Array:
        """Years of coupon from the start of the running period to the step-in date."""
        if self.strip.accrued is not None:
            return jnp.where(self.maturity > 0, self.strip.accrued, 0.0)
        start = jnp.minimum(jnp.asarray(self.strip.dates)[0], self.final.start)
        return jnp.where(self.maturity > 0, ACCRUAL_PER_YEAR * (DAY - start), 0.0)

    @property
    def unpaid_fraction(self) -> jax.Array:
        """Years of coupon that are yet to be paid if the name survives, the accrued included."""
        if self.strip.accruals is not None:
            return jnp.where(self.maturity > 0, jnp.sum(self.strip.accruals), 0.0)
        return self.accrued_fraction + ACCRUAL_PER_YEAR * jnp.maximum(self.maturity, 0.0)

    @property
    def payout_recovery(self) -> Real:
        """The recovery that sets the payout: the fixed one if the contract has one."""
        if self.fixed_recovery is None:
            return self.recovery
        return jnp.where(jnp.isnan(self.fixed_recovery), self.recovery, self.fixed_recovery)

    @property
    def is_in_force(self) -> Real:
        """Whether a default today would pay: protection has started, and has not ended."""
        alive = self.maturity > 0
        return alive & self.strip.has_started if self.strip.is_bespoke else alive

    def cash_flows(self, model: CreditModel, discount: Discount) -> CDSCashFlows:
        """Each coupon that is left, and the value of both legs in its period.

        Args:
            model: Any credit model.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            Arrays with a last axis for the periods, whose present values add up to `value`.
        """
        return _cash_flows(self, model, discount)

    def valuation(self, model: CreditModel, discount: Discount) -> CDSValuation:
        """Value, upfront, accrued, cash settlement and par spread together.

        Args:
            model: Any credit model.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            Those figures, with money in the unit of the notional.
        """
        return _valuation(self, model, discount)

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Present value to the holder, accrued included.

        Args:
            model: Any credit model.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The value in the unit of the notional, which is zero once the contract has matured.
        """
        return self.valuation(model, discount).pv

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The payoff on default now: the loss, less the coupon accrued.

        Args:
            model: Any credit model. The payoff does not depend on it.
            discount: Not used, as the payoff is immediate.

        Returns:
            The holder's payoff in the unit of the notional, which is zero before a forward start.
        """
        payoff = 1 - self.payout_recovery - self.coupon * self.accrued_fraction
        return jnp.where(self.is_in_force, self.notional * payoff, 0.0)

    def spread(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The par spread: the coupon that makes the clean upfront zero.

        Args:
            model: Any credit model.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            A decimal per year, which is zero once the contract has matured.
        """
        return self.valuation(model, discount).par_spread

    def aged(self, years: Real) -> Self:
        """The same contract a little later, as theta needs it.

        Args:
            years: The time that passes. It must not cross a coupon date.

        Returns:
            The contract with every date that much nearer.
        """
        return replace(self, strip=self.strip.aged(years), final=self.final.aged(years))


def grid_for(cds: CDS, model: CreditModel, discount: Discount) -> LegGrid:
    """The grid on which `model` values `cds`."""
    cuts = model_cuts(model)
    if cds.strip.is_bespoke and not isinstance(model, HazardCurve):
        # A period may be a year long, and the quadrature is made for a quarter.
        dates = jnp.asarray(cds.strip.dates)
        cuts = jnp.concatenate([cuts, jnp.linspace(dates[0], dates[-1], len(dates))[1:-1]])
    return leg_grid(cds.strip, cds.final, discount, cuts)


def valuation_from_legs(cds: CDS, legs: Legs, discount: Discount) -> CDSValuation:
    """The quoting conventions, applied to the legs."""
    to_settlement = discount_factor(discount, cds.strip.settlement)
    loss, alive = 1 - cds.payout_recovery, cds.maturity > 0
    pv = (legs.protection * loss - legs.annuity * cds.coupon) * cds.notional
    rebate = cds.notional * cds.coupon * cds.accrued_fraction
    risky_annuity = legs.annuity - cds.accrued_fraction * to_settlement
    return CDSValuation(
        pv=pv,
        clean_upfront=pv / to_settlement + rebate,
        accrued=jnp.abs(rebate),
        cash_settlement=pv / to_settlement,
        par_spread=loss * legs.protection / jnp.where(alive, risky_annuity, 1.0),
        jump_to_default=jnp.where(cds.is_in_force, cds.notional * loss - rebate, 0.0) - pv,
        protection=legs.protection,
        risky_annuity=risky_annuity,
    )


@jax.jit
def _valuation(cds: CDS, model: CreditModel, discount: Discount) -> CDSValuation:
    legs = legs_on_grid(grid_for(cds, model, discount), model, discount)
    return valuation_from_legs(cds, legs, discount)


@jax.jit
def _cash_flows(cds: CDS, model: CreditModel, discount: Discount) -> CDSCashFlows:
    unit = unit_cash_flows(cds.strip, cds.final, grid_for(cds, model, discount), model, discount)
    received = -jnp.asarray(cds.coupon * cds.notional)[..., None]
    payout = jnp.asarray((1 - cds.payout_recovery) * cds.notional)[..., None]
    return unit._replace(
        coupon=unit.coupon * received,
        coupon_pv=unit.coupon_pv * received,
        accrual_on_default_pv=unit.accrual_on_default_pv * received,
        protection_pv=unit.protection_pv * payout,
    )


def _own_schedule(
    today: np.datetime64, maturity: np.ndarray, terms: CouponTerms, holidays: Dates
) -> tuple[CouponStrip, FinalPeriod]:
    if maturity.size != 1:
        raise ValueError(
            "a CDS with its own dates, frequency or day count has one maturity; "
            "stack contracts and use jax.vmap for more"
        )
    for is_wrong, term, cause in contradictions(today, maturity.ravel(), terms):
        if is_wrong.any():
            raise ValueError(f"{term} '{getattr(terms, term)[0]}' {cause}")
    strip, final = bespoke_schedules(today, maturity.ravel(), terms, holidays)
    return (
        jax.tree.map(lambda values: values[0], strip),
        jax.tree.map(lambda values: values.reshape(maturity.shape), final),
    )


def _day(date: Date | None) -> np.ndarray:
    """The date as an array of one, which is NaT if there is no date."""
    return as_dates("NaT" if date is None else date).reshape(1)


def _as_numbers(value: Real) -> Real:
    return jnp.asarray(value, float) if isinstance(value, list | tuple | int) else value
