"""An instrument as it is traded, and how it is valued in a state of the world."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp

from calibrate.book.carry import WithCarry
from calibrate.book.states import State
from calibrate.runtime.tuning import in_turn
from jaxcredit import Exposure, Position
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real
from jaxcredit.risk.exposure import exposure_to_shock


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Holding:
    """An instrument and how many of it are held. Every method is traceable.

    Attributes:
        instrument: Its `recovery` is replaced by the curve's.
        quantity: Negative if it is sold.
        yield_shift: What the instrument adds to the model's `dividend_yield`, if anything.
    """

    instrument: Any
    quantity: Real
    yield_shift: Real | None = None

    def restated(self, recovery: Real, shares: Real) -> tuple[Any, Real]:
        """The instrument and the quantity under a model whose equity is `shares` shares."""
        return replace(self.instrument, recovery=recovery), self.quantity

    def position(self, recovery: Real, shares: Real) -> Position:
        """The holding as the library values it."""
        instrument, quantity = self.restated(recovery, shares)
        if self.yield_shift is not None:
            instrument = WithCarry(instrument=instrument, yield_shift=self.yield_shift)
        return Position(instruments=(instrument,), quantities=(quantity,))

    def values(self, state: State) -> jax.Array:
        """The value to the holder, and what default would leave of it."""
        held, market = self.position(state.recovery, state.shares), (state.model, state.discount)
        return jnp.stack([held.value(*market), held.value_on_default(*market)])

    @in_turn
    def exposure(self, state: State) -> Exposure:
        """The Greeks, against the price of one share. `omicron` is per unit of the usual shock."""
        held = self.position(state.recovery, state.shares)
        found = exposure_to_shock(held, state.model, state.discount)
        return found._replace(delta=found.delta * state.shares, gamma=found.gamma * state.shares**2)
