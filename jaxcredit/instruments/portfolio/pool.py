"""The names that an index or a tranche refers to."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp

from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.checks import Condition, require
from jaxcredit.numerics.types import Real


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Pool:
    """Constituents, in the order of the model's names. Build it with `Pool.of`.

    Amounts are fractions of the original notional: the weights, `lost` and `recovered` add up
    to one.
    """

    weights: Real  # zero for a name that has defaulted
    recoveries: Real  # each a fraction of its name's notional
    lost: Real = 0.0  # on the defaults so far
    recovered: Real = 0.0  # on the same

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
        require(
            [
                Condition(sizes >= 0, "weights must be zero or more, not {}", (sizes,)),
                Condition(sizes.sum() > 0, "the weights add up to nothing"),
                is_recovery(rates),
                Condition(gone * (1 - gone) == 0, "defaulted is true or false, not {}", (gone,)),
            ]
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


def is_recovery(values: jax.Array) -> Condition:
    """That each of `values` is a fraction."""
    inside = (values >= 0) & (values <= 1)
    return Condition(inside, "a recovery must be in [0, 1], not {}; 40% is 0.4", (values,))


def _for_each(label: str, values: Real, count: int) -> jax.Array:
    numbers = jnp.asarray(values, float)
    if numbers.shape not in ((), (count,)):
        raise ValueError(f"{label} has the shape {numbers.shape}, where the pool has {count} names")
    return jnp.broadcast_to(numbers, (count,))
