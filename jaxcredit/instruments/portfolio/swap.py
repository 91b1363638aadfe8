"""What the swaps on many names share: the dates and quoting conventions of the standard CDS."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, Model, check_pair
from jaxcredit.instruments.cds.contract import CDS, valuation_from_legs
from jaxcredit.instruments.cds.legs import Legs
from jaxcredit.market.discount import Discount
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.checks import only_where
from jaxcredit.numerics.types import Real


class PortfolioValuation(NamedTuple):
    """Every part of the price of an index, a tranche or a basket, in the unit of the notional.

    Attributes:
        pv: To the holder on the trade date, accrued included.
        clean_upfront: Paid by the holder at cash settlement, before the accrued rebate.
        accrued: The coupon accrued to the step-in date; never negative.
        cash_settlement: What the holder actually pays at cash settlement.
        par_spread: The coupon that makes the clean upfront zero, as a decimal per year.
        upfront: As quoted: clean, paid by a buyer, per unit of outstanding notional.
        protection: The value of the losses to come, per unit of original notional.
        risky_annuity: That of a coupon of one per year less its accrued rebate, likewise.
        factor: The fraction of the original notional that is outstanding.
    """

    pv: jax.Array
    clean_upfront: jax.Array
    accrued: jax.Array
    cash_settlement: jax.Array
    par_spread: jax.Array
    upfront: jax.Array
    protection: jax.Array
    risky_annuity: jax.Array
    factor: jax.Array


@dataclass(frozen=True, kw_only=True)
class PortfolioSwap(Instrument):
    """Protection against losses, for a coupon on the notional that remains.

    Attributes:
        contract: The dates, the coupon and the original notional.
    """

    contract: CDS

    needs: ClassVar[type[Model]] = PoolModel

    @property
    @abstractmethod
    def factor(self) -> jax.Array:
        """The fraction of the original notional that is outstanding."""

    @abstractmethod
    def legs(self, model: Any, discount: Discount) -> Legs:
        """The values of the losses and of a coupon of one per year.

        Args:
            model: A model of the pool's names, in the pool's order.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            Both legs, per unit of original notional.
        """

    def valuation(self, model: PoolModel, discount: Discount) -> PortfolioValuation:
        """Value, upfront, accrued, cash settlement and par spread together.

        Args:
            model: A model of the pool's names, in the pool's order.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The `PortfolioValuation`; NaN where traced parameters lie outside the model's domain.
        """
        valid = check_pair(self, model)
        return only_where(valid, _valuation(self, model, discount))

    def value(self, model: PoolModel, discount: Discount) -> jax.Array:
        """Present value to the holder, accrued included."""
        return self.valuation(model, discount).pv

    def spread(self, model: PoolModel, discount: Discount) -> jax.Array:
        """The coupon that makes the clean upfront zero.

        Args:
            model: A model of the pool's names, in the pool's order.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            A decimal per year; zero once the contract has matured or has no notional left.
        """
        return self.valuation(model, discount).par_spread

    def aged(self, years: Real) -> Self:
        """Every date draws nearer."""
        return replace(self, contract=self.contract.aged(years))


def quoted_valuation(
    contract: CDS, factor: jax.Array, legs: Legs, discount: Discount
) -> PortfolioValuation:
    """The conventions of a single name, applied to the outstanding notional."""
    remains = factor > 0
    outstanding = jnp.where(remains, factor, 1.0)
    per_unit = Legs(
        legs.protection / outstanding, jnp.where(remains, legs.annuity / outstanding, 1)
    )
    # The protection leg is net of recoveries already.
    whole = replace(contract, recovery=0.0, fixed_recovery=None, notional=1.0)
    unit = valuation_from_legs(whole, per_unit, discount)
    held = contract.notional * factor
    return PortfolioValuation(
        pv=unit.pv * held,
        clean_upfront=unit.clean_upfront * held,
        accrued=unit.accrued * jnp.abs(held),
        cash_settlement=unit.cash_settlement * held,
        par_spread=jnp.where(remains, unit.par_spread, 0.0),
        upfront=jnp.where(remains, unit.clean_upfront, 0.0),
        protection=unit.protection * factor,
        risky_annuity=unit.risky_annuity * factor,
        factor=factor,
    )


@jax.jit
def _valuation(swap: PortfolioSwap, model: PoolModel, discount: Discount) -> PortfolioValuation:
    return quoted_valuation(swap.contract, swap.factor, swap.legs(model, discount), discount)
