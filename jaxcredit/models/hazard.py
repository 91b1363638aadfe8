"""The piecewise flat hazard curve."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.steps import integrate_steps
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class HazardCurve(CreditModel):
    """Default at a rate that is flat between nodes; the last rate continues past the last node.

    CDS legs on this curve are integrated exactly, as in the ISDA standard model. A negative
    hazard is held and priced, since a failed bootstrap or a bump can leave one.

    Attributes:
        times: The nodes, in years, increasing.
        hazards: The rate of default per year, each applying up to its node.

    Example:
        >>> import numpy as np
        >>> import jaxcredit as jc
        >>> curve = jc.HazardCurve(times=np.array([1.0, 5.0]), hazards=np.array([0.01, 0.03]))
        >>> round(float(curve.survival(3.0, 0.03)), 6)  # exp(-0.01 - 2 * 0.03)
        0.932394
    """

    times: Real
    hazards: Real

    @classmethod
    def flat(cls, hazard: Real) -> Self:
        """A curve with one hazard rate for all time.

        Args:
            hazard: The rate of default per year, as a decimal. An array gives a batch of curves for
                `jax.vmap`.

        Returns:
            A curve with one node, at one year.
        """
        hazards = jnp.asarray(hazard, float)[..., None]
        return cls(times=jnp.ones_like(hazards), hazards=hazards)

    def cumulative_hazard(self, t: Real) -> jax.Array:
        """The hazard rate integrated from today to `t`.

        Args:
            t: One time or an array of times, in years from today.

        Returns:
            Minus the logarithm of the survival probability, at each element of `t`.
        """
        return integrate_steps(self.times, self.hazards, t)

    def default_probability(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of default within `t` years; rates play no part."""
        return -jnp.expm1(-self.cumulative_hazard(t))

    def survival(self, t: Real, discount: Discount = 0.0) -> jax.Array:
        """Probability of no default within `t` years; rates play no part."""
        return jnp.exp(-self.cumulative_hazard(t))

    def aged(self, years: Real) -> Self:
        """The curve `years` later, with each hazard rate staying on its calendar dates."""
        return replace(self, times=jnp.asarray(self.times) - years)

    def shocked(self, shock: str, size: Real) -> Self:
        """The curve after a shock; "hazard" adds `size` to every hazard rate."""
        return super().shocked("hazards" if shock == "hazard" else shock, size)
