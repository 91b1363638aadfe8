"""The names that an index or a tranche refers to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.dates import Date, as_dates
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.checks import Condition, is_known, require
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Pool:
    """Constituents, in the order of the model's names. Build it with `Pool.of`.

    Amounts are fractions of the original notional: the weights, `lost` and `recovered` add up
    to one.

    Attributes:
        weights: Each name's share; zero for a name that has defaulted.
        recoveries: Each a fraction of its name's notional.
        lost: On the defaults so far.
        recovered: On the same.
        defaulted_weights: If the defaults have dates, the share that each defaulted name had.
        default_days: Those dates, in days from 1970-01-01; zero for a survivor.
    """

    weights: Real
    recoveries: Real
    lost: Real = 0.0
    recovered: Real = 0.0
    defaulted_weights: Real | None = None
    default_days: Real | None = None

    @classmethod
    def of(
        cls,
        count: int,
        *,
        weights: Real = 1.0,
        recoveries: Real = 0.4,
        defaulted: Real = False,
        default_dates: Mapping[int, Date] | None = None,
    ) -> Self:
        """A pool of `count` names.

        A name that has defaulted keeps its place, and the model's curve for it plays no part.

        Args:
            count: How many names the pool began with.
            weights: The original ones, in any unit: one for all names, or one for each.
            recoveries: Likewise. That of a defaulted name is the result of its auction.
            defaulted: Whether each name has defaulted.
            default_dates: In place of `defaulted`: the date of each defaulted name's auction, by
                the name's place from zero. An option that was struck between two defaults needs
                them.

        Returns:
            The pool after all those defaults.
        """
        days = None
        if default_dates is not None:
            if np.any(defaulted):
                raise ValueError("give default_dates or defaulted, not both")
            days = np.zeros(count)
            for place, date in default_dates.items():
                if place not in range(count):
                    raise ValueError(
                        f"default_dates has {place!r}, not a place among {count} names"
                    )
                days[place] = _days(date)
            defaulted = np.isin(np.arange(count), list(default_dates))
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
            defaulted_weights=None if days is None else shares * gone,
            default_days=days,
        )

    def as_of(self, date: Date) -> Self:
        """The pool at the end of an earlier day.

        Args:
            date: Names whose defaults are dated after it are back in the pool. They keep their
                `recoveries`.

        Returns:
            The pool as it stood then.

        Raises:
            ValueError: The pool has had defaults, and they have no dates.
        """
        if self.defaulted_weights is None or self.default_days is None:
            complaint = "the pool's defaults have no dates; give Pool.of its default_dates"
            has_none = require([Condition(self.lost + self.recovered == 0, complaint)])
            return replace(self, lost=jnp.where(has_none, self.lost, jnp.nan))
        gone = jnp.where(self.default_days <= _days(date), self.defaulted_weights, 0.0)
        return replace(
            self,
            weights=self.weights + (self.defaulted_weights - gone),
            lost=(gone * (1 - self.recoveries)).sum(),
            recovered=(gone * self.recoveries).sum(),
            defaulted_weights=gone,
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
        """Check that a model has as many names as the pool.

        Args:
            model: A model of the pool's names.

        Raises:
            ValueError: The counts differ.
        """
        if jnp.shape(self.weights) != (model.name_count,):
            count = jnp.size(self.weights)
            raise ValueError(f"the pool has {count} names and the model has {model.name_count}")

    def check_date(self, today: Date) -> None:
        """Check that none of the pool's defaults lies ahead.

        Args:
            today: The valuation date.

        Raises:
            ValueError: A default is dated after `today`.
        """
        if self.default_days is not None and is_known(self.default_days, self.defaulted_weights):
            days = np.asarray(self.default_days)[np.asarray(self.defaulted_weights) > 0]
            if (days > _days(today)).any():
                last = np.datetime64(int(days.max()), "D")
                raise ValueError(f"the pool has a default on {last}, after {today}; use its as_of")


def is_recovery(values: jax.Array) -> Condition:
    """That each of `values` is a fraction."""
    inside = (values >= 0) & (values <= 1)
    return Condition(inside, "a recovery must be in [0, 1], not {}; 40% is 0.4", (values,))


def _days(date: Date) -> float:
    return float(as_dates(date).astype(int))


def _for_each(label: str, values: Real, count: int) -> jax.Array:
    numbers = jnp.asarray(values, float)
    if numbers.shape not in ((), (count,)):
        raise ValueError(f"{label} has the shape {numbers.shape}, where the pool has {count} names")
    return jnp.broadcast_to(numbers, (count,))
