"""The names that an index or a tranche refers to."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Pool:
    """Constituents, in the order of the model's names. Build it with `Pool.of`.

    Amounts are fractions of the original notional: the weights, `lost` and `recovered` add up
    to one.
    """

    weights: Real  # zero for a name that has defaulted
    recoveries: Real
    lost: Real = 0.0  # on the defaults so far
    recovered: Real = 0.0

    @classmethod
    def of(
        cls, count: int, *, weights: Real = 1.0, recoveries: Real = 0.4, defaulted: Real = False
    ) -> Self:
        """`count` names; each other argument is one value for all or a value for each.

        `weights` are the original ones, in any unit. A name that has `defaulted` keeps its place,
        with the recovery of its auction, and the model's curve for it plays no part.
        """
        sizes, rates, gone = (
            _for_each(label, values, count)
            for label, values in (
                ("weights", weights),
                ("recoveries", recoveries),
                ("defaulted", defaulted),
            )
        )
        shares = sizes / sizes.sum()
        return cls(
            weights=shares * (1 - gone),
            recoveries=rates,
            lost=(shares * gone * (1 - rates)).sum(),
            recovered=(shares * gone * rates).sum(),
        )

    @property
    def factor(self) -> jax.Array:
        """The fraction of the original notional that has not defaulted."""
        return jnp.sum(self.weights)

    @property
    def losses(self) -> jax.Array:
        """What each name's default would lose."""
        return jnp.asarray(self.weights) * (1 - self.recoveries)

    def check(self, model: PoolModel) -> None:
        """Raise ValueError unless the model has as many names."""
        if jnp.shape(self.weights) != (model.name_count,):
            count = jnp.size(self.weights)
            raise ValueError(f"the pool has {count} names and the model has {model.name_count}")


def _for_each(label: str, values: Real, count: int) -> jax.Array:
    numbers = jnp.asarray(values, float)
    if numbers.shape not in ((), (count,)):
        raise ValueError(f"{label} has the shape {numbers.shape}, where the pool has {count} names")
    return jnp.broadcast_to(numbers, (count,))
