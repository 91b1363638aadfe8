"""Several instruments on one firm, held together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, check_kind
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Position(Instrument):
    """Several instruments on one firm, which are priced and hedged together as one instrument.

    Attributes:
        instruments: The holdings, of any kinds that one model can value.
        quantities: The number held of each, which multiplies the instrument's own notional. A
            negative quantity is a short position.
    """

    instruments: tuple[Instrument, ...]
    quantities: tuple[Real, ...]

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The sum of the holdings' values."""
        return self._total(lambda held: held.value(model, discount))

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The sum of the holdings' values after default."""
        return self._total(lambda held: held.value_on_default(model, discount))

    def discounting_slope(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The sum of the holdings' changes in value per unit of added spread."""
        return self._total(lambda held: held.discounting_slope(model, discount))

    def check_terms(self, model: CreditModel) -> None:
        """Check that each holding has a quantity, and that the model can value every holding."""
        if len(self.instruments) != len(self.quantities):
            raise ValueError(
                f"a position has {len(self.instruments)} instruments and "
                f"{len(self.quantities)} quantities; give one for each"
            )
        for held in self.instruments:
            check_kind(held, model)
            held.check_terms(model)

    def aged(self, years: Real) -> Self:
        """The position `years` later, with every holding aged."""
        return replace(self, instruments=tuple(held.aged(years) for held in self.instruments))

    def _total(self, measure: Callable[[Instrument], jax.Array]) -> jax.Array:
        pairs = zip(self.instruments, self.quantities, strict=True)
        return sum((measure(held) * quantity for held, quantity in pairs), jnp.zeros(()))
