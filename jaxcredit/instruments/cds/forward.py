"""A standard CDS that is to be traded on a later date."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.market.discount import Discount, DiscountCurve, discount_factor
from jaxcredit.models.base import CreditModel, default_probability_if_alive, kinks_of
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


class ForwardLegs(NamedTuple):
    """Values today, per unit of notional, of a contract that lapses on default before its start."""

    protection: jax.Array  # of one unit paid at default
    risky_annuity: jax.Array  # of a coupon of one per year, less its accrued rebate
    front_end: jax.Array  # of one unit paid at the start, if default has come before it


def forward_legs(contract: CDS, start: Real, model: CreditModel, discount: Discount) -> ForwardLegs:
    """The legs of `contract`, which is as seen on its trade date, `start` years from now."""
    later = contract.valuation(_model_from(start, model, discount), discount_from(start, discount))
    defaulted = default_probability_if_alive(model, start, discount)
    to_start = discount_factor(discount, start)
    alive = to_start * (1 - defaulted)
    return ForwardLegs(alive * later.protection, alive * later.risky_annuity, to_start * defaulted)


def discount_from(start: Real, discount: Discount) -> Discount:
    """The forward curve, with time counted from `start`."""
    if isinstance(discount, DiscountCurve):
        return replace(discount, times=_after(start, discount.times))
    return discount


def _model_from(start: Real, model: CreditModel, discount: Discount) -> CreditModel:
    if isinstance(model, HazardCurve):
        return replace(model, times=_after(start, model.times))
    return _Later(model=model, start=start, discount=discount)


def _after(start: Real, times: Real) -> jax.Array:
    return jnp.where(times > start, jnp.asarray(times) - start, 0.0)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class _Later(CreditModel):
    """The legs condition on survival to time zero, which here is `start`."""

    model: CreditModel
    start: Real
    discount: Discount

    @property
    def kinks(self) -> jax.Array:
        return kinks_of(self.model) - self.start

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        return self.model.default_probability(self.start + t, self.discount)
