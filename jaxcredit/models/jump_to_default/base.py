"""What the models of a defaultable share have in common."""

from abc import abstractmethod
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import OptionModel
from jaxcredit.models.jump_to_default.domains import positive
from jaxcredit.numerics.checks import Condition
from jaxcredit.numerics.types import Real


class JumpToDefaultModel(OptionModel):
    """A share that is worth nothing after default, and whose drift makes up for that risk."""

    share_price: Real
    dividend_yield: Real  # continuous, per year; includes the cost of borrowing the share

    underlying: ClassVar[str] = "share_price"
    credit_shock: ClassVar[str] = "hazard"  # `shocked` must take it: a parallel shift of intensity

    def conditions(self) -> list[Condition]:
        """The domain of the parameters."""
        return [positive("share_price", self.share_price)]

    def equity_value(self, discount: Discount) -> jax.Array:
        """The price of one share."""
        return jnp.asarray(self.share_price, float)


class JumpToDefaultDiffusion(JumpToDefaultModel):
    """One whose price is its only state, so that a one-factor PDE values any claim on it.

    Until default, dS / S = (rate - dividend_yield + intensity) dt + local_vol dW.
    """

    @abstractmethod
    def local_vol(self, share_price: Real, t: Real) -> jax.Array:
        """Volatility per sqrt(year) at each `share_price`, `t` years from now."""

    @abstractmethod
    def intensity(self, share_price: Real, t: Real) -> jax.Array:
        """Rate of default per year at each `share_price`, `t` years from now."""
