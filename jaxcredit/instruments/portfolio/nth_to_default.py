"""The swap on the nth default in a basket."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import Model
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import Legs
from jaxcredit.instruments.portfolio.pool import is_recovery
from jaxcredit.instruments.portfolio.sampling import legs_from_samples, sample_times
from jaxcredit.instruments.portfolio.swap import PortfolioSwap
from jaxcredit.market.dates import Date, Dates
from jaxcredit.market.discount import Discount
from jaxcredit.models.portfolio.base import PortfolioModel, at_each_time
from jaxcredit.numerics.checks import Condition, require
from jaxcredit.numerics.lattice import count_distribution
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

_NEGLIGIBLE = 1e-13  # a probability, below which the identity of the name is only rounding


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class NthToDefault(PortfolioSwap):
    """A standard CDS that is triggered by the nth default among the model's names.

    It pays the notional less the recovery of the name that triggers it. Build it with
    `NthToDefault.standard`. With several `n`, results have an element for each.

    With unequal recoveries the Gaussian copula finds the triggering name exactly. Other models
    assume that the names' conditional hazards keep their proportions.

    Attributes:
        contract: The dates, the coupon and the notional.
        n: Which default triggers the swap, counted from today: one for a first-to-default.
        recoveries: Fractions of the notional: one for all names, or one for each.
        samples: Times in each coupon period at which the law of defaults is computed.
    """

    n: Real
    recoveries: Real = 0.4
    samples: int = field(default=3, metadata={"static": True})

    needs: ClassVar[type[Model]] = PortfolioModel

    @classmethod
    def standard(
        cls,
        trade_date: Date,
        maturity: Date,
        n: Real,
        *,
        recoveries: Real = 0.4,
        coupon: Real = 0.01,
        notional: Real = 1.0,
        holidays: Dates = (),
        samples: int | None = None,
    ) -> Self:
        """The swap as seen on `trade_date`, with the dates of the standard CDS.

        Args:
            trade_date: The valuation date.
            maturity: A date, or a tenor such as 5Y.
            n: Which default triggers the swap, counted from today: one for a first-to-default.
            recoveries: Fractions of the notional: one for all names, or one for each.
            coupon: Per year, as a decimal.
            notional: Positive for a buyer of protection.
            holidays: They move coupon and settlement dates, as weekends do.
            samples: Times in each coupon period at which the law of defaults is computed. By
                default there are three, or eight where it matters which name triggers the swap.

        Returns:
            The swap.
        """
        if samples is None:
            samples = 8 if np.ndim(recoveries) else 3
        return cls(
            contract=CDS.standard(
                trade_date, maturity, coupon=coupon, notional=notional, holidays=holidays
            ),
            n=jnp.asarray(n, float),
            recoveries=jnp.asarray(recoveries, float),
            samples=samples,
        )

    @property
    def factor(self) -> jax.Array:
        """One, or zero if `n` is below one: the swap has been triggered already."""
        return jnp.where(self.n >= 1, 1.0, 0.0)

    def check_terms(self, model: PortfolioModel) -> None:
        """Raise ValueError for a fractional `n`, or a recovery outside [0, 1]."""
        n = jnp.asarray(self.n)
        require([Condition(n % 1 == 0, "n must be a whole number, not {}", (n,))])
        require([is_recovery(jnp.asarray(self.recoveries))])

    def legs(self, model: PortfolioModel, discount: Discount) -> Legs:
        """From the probability of `n` defaults or more, at a few times in each period."""
        count, losses = model.name_count, 1 - jnp.asarray(self.recoveries)
        if losses.shape not in ((), (count,)):
            raise ValueError(f"there are {losses.size} recoveries and the model has {count} names")
        times = sample_times(self.contract, self.samples)
        counts = model.default_count_distribution(times, discount)

        def of_one(n: jax.Array, factor: jax.Array) -> Legs:
            triggers = factor * (jnp.arange(count + 1) >= n)
            triggered = counts @ triggers
            loss = _mean_loss(losses, triggers, model, times, discount) if losses.ndim else losses
            lost = jnp.cumsum(loss * jnp.diff(triggered, prepend=0.0))
            return legs_from_samples(self.contract, lost, triggered, factor, discount)

        return Legs(*jnp.vectorize(of_one)(self.n, self.factor))


def _mean_loss(
    losses: jax.Array,
    triggers: jax.Array,
    model: PortfolioModel,
    times: jax.Array,
    discount: Discount,
) -> jax.Array:
    """The loss to expect of a trigger between each of `times` and the one before."""

    def decisive(time: jax.Array) -> jax.Array:
        """For each name, the probability that its default at `time` is the trigger."""
        weights, probabilities = model.conditional_defaults(time, discount)
        # The slope in a name's probability is the chance that the others are one default short.
        one_short = jax.grad(lambda p: (count_distribution(p, len(triggers)) @ triggers).sum())
        rates = weights[:, None] * model.conditional_default_rates(time, discount)
        return _ratio((rates * one_short(probabilities)).sum(axis=0), rates.sum(axis=0), 0.0, 1e-60)

    edges = jnp.pad(times, (1, 0))
    defaults = jnp.diff(model.default_probabilities(edges, discount), axis=0)
    shares = defaults * at_each_time(decisive, (edges[:-1] + edges[1:]) / 2)
    return _ratio(shares @ losses, shares.sum(axis=1), losses.mean(), _NEGLIGIBLE)


def _ratio(top: jax.Array, bottom: jax.Array, otherwise: Real, least: float) -> jax.Array:
    return jnp.where(bottom > least, top / jnp.where(bottom > least, bottom, 1.0), otherwise)
