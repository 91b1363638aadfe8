"""The standard credit default swap."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.cds.default_leg import model_cuts
from jaxcredit.instruments.cds.legs import LegGrid, Legs, leg_grid, legs_on_grid
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR, DAY, CouponStrip, FinalPeriod
from jaxcredit.market.cds_dates import MaturityRoll, cds_maturity, periods_needed
from jaxcredit.market.dates import Date, Dates, as_dates, is_tenor
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Real

# Strips hold 5, 10 or 30 years and a little more, so that most days share one compiled shape.
_STRIP_SIZES = (24, 44, 124)


class CDSValuation(NamedTuple):
    """Every part of a CDS price. Money is in the unit of the notional."""

    pv: jax.Array  # to the holder on the trade date, accrued included
    clean_upfront: jax.Array  # paid by the holder at cash settlement, before the accrued rebate
    accrued: jax.Array  # coupon accrued to the step-in date; never negative
    cash_settlement: jax.Array  # what the holder actually pays at cash settlement
    par_spread: jax.Array  # per year: the coupon that makes the clean upfront zero
    jump_to_default: jax.Array  # the holder's payoff on default now, net of accrued, less `pv`
    protection: jax.Array  # value of one unit paid at default
    risky_annuity: jax.Array  # value of a coupon of one per year, less its accrued rebate


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class CDS(Instrument):
    """Standard contracts on one name: quarterly ACT/360 coupons, accrual paid on default.

    Build it with `CDS.standard`. With several maturities, every result has one element for each.
    """

    strip: CouponStrip  # the coupon and settlement dates, in years; made by `standard`
    final: FinalPeriod  # each contract's last period, likewise
    coupon: Real  # per year
    recovery: Real = 0.4  # fraction of notional
    notional: Real = 1.0  # positive buys protection, negative sells it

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
    ) -> Self:
        """The contract as seen on `trade_date`; `maturity` is a date, a tenor or a list of them.

        `coupon` is a decimal (0.01 is 100 bp). `holidays` move coupon and settlement dates, as
        weekends do. A contract that has matured is worth zero.
        """
        today = as_dates(trade_date)
        if today.ndim:
            raise ValueError("a CDS has one trade date; stack contracts and use jax.vmap for more")
        given = np.asarray(maturity)
        dates = [cds_maturity(today, m, roll=roll) if is_tenor(m) else m for m in given.flat]
        maturities = np.array([as_dates(date) for date in dates]).reshape(given.shape)
        return cls(
            strip=CouponStrip.on(today, strip_size(periods_needed(today, maturities)), holidays),
            final=FinalPeriod.on(today, maturities, holidays),
            coupon=_as_numbers(coupon),
            recovery=_as_numbers(recovery),
            notional=_as_numbers(notional),
        )

    @property
    def maturity(self) -> Real:
        """Years from the trade date to the end of protection."""
        return self.final.maturity

    @property
    def accrued_fraction(self) -> jax.Array:
        """ACT/360 years from the start of the running period to the step-in date."""
        start = jnp.minimum(jnp.asarray(self.strip.dates)[0], self.final.start)
        return jnp.where(self.maturity > 0, ACCRUAL_PER_YEAR * (DAY - start), 0.0)

    def valuation(self, model: CreditModel, discount: Discount) -> CDSValuation:
        """Value, upfront, accrued, cash settlement and par spread together."""
        return _valuation(self, model, discount)

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Present value to the holder, accrued included."""
        return self.valuation(model, discount).pv

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The loss, less the coupon accrued."""
        payoff = 1 - self.recovery - self.coupon * self.accrued_fraction
        return jnp.where(self.maturity > 0, self.notional * payoff, 0.0)

    def spread(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Par spread, per year; zero once the contract has matured."""
        return self.valuation(model, discount).par_spread

    def aged(self, years: Real) -> Self:
        """Every date draws nearer."""
        return replace(self, strip=self.strip.aged(years), final=self.final.aged(years))


def strip_size(periods: int) -> int:
    """The padded length of a strip that must hold `periods`."""
    return next((size for size in _STRIP_SIZES if size >= periods), -(-periods // 128) * 128)


def grid_for(cds: CDS, model: CreditModel, discount: Discount) -> LegGrid:
    """The grid on which `model` values `cds`."""
    return leg_grid(cds.strip, cds.final, discount, model_cuts(model))


def valuation_from_legs(cds: CDS, legs: Legs, discount: Discount) -> CDSValuation:
    """The quoting conventions, applied to the legs."""
    to_settlement = discount_factor(discount, cds.strip.settlement)
    loss, alive = 1 - cds.recovery, cds.maturity > 0
    pv = (legs.protection * loss - legs.annuity * cds.coupon) * cds.notional
    rebate = cds.notional * cds.coupon * cds.accrued_fraction
    risky_annuity = legs.annuity - cds.accrued_fraction * to_settlement
    return CDSValuation(
        pv=pv,
        clean_upfront=pv / to_settlement + rebate,
        accrued=jnp.abs(rebate),
        cash_settlement=pv / to_settlement,
        par_spread=loss * legs.protection / jnp.where(alive, risky_annuity, 1.0),
        jump_to_default=jnp.where(alive, cds.notional * loss - rebate - pv, 0.0),
        protection=legs.protection,
        risky_annuity=risky_annuity,
    )


@jax.jit
def _valuation(cds: CDS, model: CreditModel, discount: Discount) -> CDSValuation:
    legs = legs_on_grid(grid_for(cds, model, discount), model, discount)
    return valuation_from_legs(cds, legs, discount)


def _as_numbers(value: Real) -> Real:
    return jnp.asarray(value, float) if isinstance(value, list | tuple | int) else value
