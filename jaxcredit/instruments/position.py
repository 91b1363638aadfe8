"""Several instruments on one firm, held together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, check_kind
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Position(Instrument):
    """So many of each instrument; a negative quantity is short. It has a price and Greeks."""

    instruments: tuple[Instrument, ...]  # of any kinds, all valued by one model
    quantities: tuple[Real, ...]  # one for each; it multiplies the instrument's own notional

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The sum of the holdings' values."""
        return self._total(lambda held: held.value(model, discount))

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The sum of what each holding leaves."""
        return self._total(lambda held: held.value_on_default(model, discount))

    def discounting_slope(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The sum of the holdings' slopes."""
        return self._total(lambda held: held.discounting_slope(model, discount))

    def check_terms(self, model: CreditModel) -> None:
        """The model must value every holding."""
        if len(self.instruments) != len(self.quantities):
            raise ValueError(
                f"a position has {len(self.instruments)} instruments and "
                f"{len(self.quantities)} quantities; give one for each"
            )
        for held in self.instruments:
            check_kind(held, model)
            held.check_terms(model)

    def aged(self, years: Real) -> Self:
        """Every holding ages."""
        return replace(self, instruments=tuple(held.aged(years) for held in self.instruments))

    def _total(self, measure: Callable[[Instrument], jax.Array]) -> jax.Array:
        pairs = zip(self.instruments, self.quantities, strict=True)
        return sum((measure(held) * quantity for held, quantity in pairs), jnp.zeros(()))
