"""What the models of a defaultable share have in common."""

from abc import abstractmethod
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import OptionModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.models.jump_to_default.domains import positive
from jaxcredit.numerics.checks import Condition
from jaxcredit.numerics.types import Real


class JumpToDefaultModel(FirmFields, OptionModel):
    """A share that is worth nothing after default, and whose drift makes up for that risk.

    Attributes:
        share_price: The price of one share today, in any money unit; positive.
        dividend_yield: The continuous dividend yield per year, including the cost of borrowing the
            share.
    """

    share_price: Real
    dividend_yield: Real

    underlying: ClassVar[str] = "share_price"
    credit_shock: ClassVar[str] = "hazard"  # `shocked` must take it: a parallel shift of intensity

    def conditions(self) -> list[Condition]:
        """The share price is positive."""
        return [positive("share_price", self.share_price)]

    def equity_value(self, discount: Discount) -> jax.Array:
        """The price of one share."""
        return jnp.asarray(self.share_price, float)


class JumpToDefaultDiffusion(JumpToDefaultModel):
    """The base of models in which a defaultable share's price is the only state.

    Until default, dS / S = (rate - dividend_yield + intensity) dt + local_vol dW, and after it the
    share is worth nothing. A one-factor PDE then values claims such as `AmericanOption` and
    `Convertible`.

    Attributes:
        share_price: The price of one share today, in any money unit; positive.
        dividend_yield: The continuous dividend yield per year, including the cost of borrowing the
            share.
    """

    @abstractmethod
    def local_vol(self, share_price: Real, t: Real) -> jax.Array:
        """The volatility of the share until default.

        Args:
            share_price: One price or an array of prices at which to evaluate it.
            t: The time in years from today.

        Returns:
            The volatility per sqrt(year) at each price.
        """

    @abstractmethod
    def intensity(self, share_price: Real, t: Real) -> jax.Array:
        """The intensity of the jump to default.

        Args:
            share_price: One price or an array of prices at which to evaluate it.
            t: The time in years from today.

        Returns:
            The rate of default per year at each price.
        """
