"""What index and basket instruments ask of a model of many names."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, HasDomain, conditions_of
from jaxcredit.numerics.checks import all_hold
from jaxcredit.numerics.lattice import count_distribution, lattice_steps, sum_distribution
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

T = TypeVar("T")

_TIMES_AT_ONCE = 16


class ConditionalDefaults(NamedTuple):
    """Default probabilities at one time, conditional on the common factors.

    The factors are represented by quadrature nodes, and given a node the names are independent.

    Attributes:
        weights: The probability of each node, of shape (nodes,). They add up to one.
        probabilities: Each name's probability of default by that time given each node, of shape
            (nodes, names).
    """

    weights: jax.Array
    probabilities: jax.Array


class LossDistribution(NamedTuple):
    """The distribution of a portfolio's total loss, with its buckets on the last axis.

    Attributes:
        losses: The mean loss within each bucket, in the unit of the names' losses; zero for an
            empty bucket.
        probabilities: The probability of each bucket. They add up to one.
    """

    losses: jax.Array
    probabilities: jax.Array


class PoolModel(HasDomain):
    """The base of models of many names that can value an index, its options and its tranches.

    It need not be one joint law of default, as `BaseCorrelation` shows. `PortfolioModel` is the
    base of those that are.
    """

    @property
    @abstractmethod
    def name_count(self) -> int:
        """The number of names in the model."""

    @abstractmethod
    def for_each_name(self, function: Callable[..., T], *batched: Any) -> T:
        """Apply a function to each name's own `CreditModel`.

        Args:
            function: A JAX function of one name's model, followed by that name's slice of each of
                `batched`.
            *batched: Arrays or pytrees with a first axis for the names.

        Returns:
            The results of the function, stacked on a new first axis for the names.
        """

    @abstractmethod
    def for_base_tranche(self, detachment: Real) -> "PortfolioModel":
        """The joint law of default that values a base tranche.

        Args:
            detachment: The top of the tranche, as a fraction of the pool's original notional.

        Returns:
            The model that values the losses from zero up to `detachment`.
        """

    def aged(self, years: Real) -> Self:
        """The model a moment later, with its state unchanged.

        Theta is the derivative of a price in `years`. By default nothing depends on the date.

        Args:
            years: The time that passes, in years.

        Returns:
            A copy in which each date that the model holds is nearer by `years`.
        """
        return self

    def _inside_domain(self) -> jax.Array:
        """One boolean, since every value depends on all the names."""
        return all_hold(conditions_of(self))


class PortfolioModel(PoolModel):
    """A joint law of default in which names are independent given common factors.

    Subclass it as a frozen dataclass registered as a pytree and write `conditional_defaults`.
    Every name is alive today. Weights and recoveries belong to the instruments.
    """

    @abstractmethod
    def conditional_defaults(self, t: Real, discount: Discount) -> ConditionalDefaults:
        """Each name's probability of default, conditional on the common factors.

        Args:
            t: One time, in years from today; zero or more.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The weights of the factors' quadrature nodes, and the probabilities of default by `t` at
            each. The nodes and weights may depend on `t`.
        """

    def default_probabilities(self, t: Real, discount: Discount) -> jax.Array:
        """Each name's unconditional probability of default within `t` years.

        Args:
            t: One time or an array of times, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probabilities, with the names on a new last axis after those of `t`.
        """
        return self.expectation(lambda given: given, t, discount)

    def joint_survival(self, t: Real, discount: Discount) -> jax.Array:
        """The probability that no name defaults within `t` years.

        Args:
            t: One time or an array of times, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probability at each element of `t`.
        """
        return self.expectation(lambda given: (1 - given).prod(axis=1), t, discount)

    def default_count_distribution(self, t: Real, discount: Discount) -> jax.Array:
        """The distribution of the number of defaults within `t` years.

        Args:
            t: One time or an array of times, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probabilities of 0, 1, ... `name_count` defaults, on a new last axis.
        """
        return self.expectation(
            lambda given: count_distribution(given, given.shape[1] + 1), t, discount
        )

    def loss_distribution(
        self, t: Real, losses: Real, discount: Discount, *, buckets: int = 1024
    ) -> LossDistribution:
        """The distribution of the portfolio's total loss within `t` years.

        It is exact if the losses are multiples of a unit of which their sizes add up to fewer than
        `buckets`. Otherwise neighbouring outcomes share a bucket, and the mean stays exact. With
        too few buckets to tell defaults apart, about one for each name, it is NaN.

        Args:
            t: One time or an array of times, in years from today.
            losses: The amount lost when a name defaults: one for all names, or one for each. A
                negative one is a gain, as on protection that was bought.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            buckets: The number of outcomes that are told apart.

        Returns:
            The buckets from the least total loss to the greatest, after the axes of `t`.
        """
        amounts = jnp.asarray(losses, float)

        def given_factors(given: jax.Array) -> tuple[jax.Array, jax.Array]:
            each = jnp.broadcast_to(amounts, given.shape[1:])
            # A gain on default is that gain for certain, and a loss of it on survival.
            gains = each < 0
            sizes, least = jnp.where(gains, -each, each), jnp.where(gains, each, 0.0).sum()
            steps, fits = lattice_steps(sizes, sizes.sum(), buckets)
            mass, moment = sum_distribution(
                jnp.where(gains, 1 - given, given), sizes, steps, buckets
            )
            return jnp.where(fits, mass, jnp.nan), jnp.where(fits, moment + least * mass, jnp.nan)

        probabilities, moments = self.expectation(given_factors, t, discount)
        reached = probabilities > jnp.finfo(probabilities.dtype).tiny ** 0.25
        means = jnp.where(reached, moments / jnp.where(reached, probabilities, 1.0), 0.0)
        return LossDistribution(means, probabilities)

    def expectation(self, function: Callable[[jax.Array], T], t: Real, discount: Discount) -> T:
        """The mean over the common factors of a function of the conditional default probabilities.

        Args:
            function: A function of `ConditionalDefaults.probabilities`, of shape (nodes, names). It
                returns an array or a pytree that keeps the nodes on the first axis.
            t: One time or an array of times, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The weighted mean of the function's result, with the axes of `t` in place of the nodes.
        """

        def at(time: jax.Array) -> T:
            weights, probabilities = self.conditional_defaults(time, discount)
            return jax.tree.map(lambda x: jnp.tensordot(weights, x, 1), function(probabilities))

        return at_each_time(at, t)

    def conditional_default_rates(self, t: Real, discount: Discount) -> jax.Array:
        """How fast `ConditionalDefaults.probabilities` grow at `t`, up to a multiple for each name.

        This says which name a default at `t` is, and matters only to a swap on the nth default
        of names with unequal recoveries. Unless a model knows better, a name's hazard at each
        node is taken to be in proportion to its hazard there so far.

        Args:
            t: One time, in years from today; zero or more.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The rates, of shape (nodes, names), on the nodes of `conditional_defaults`.
        """
        defaulted = self.conditional_defaults(t, discount).probabilities
        return -(1 - defaulted) * jnp.log1p(-jnp.where(defaulted < 1, defaulted, 0.0))

    @property
    def name_count(self) -> int:
        """The number of names in the model."""
        return jax.eval_shape(lambda: self.conditional_defaults(1.0, 0.0)).probabilities.shape[1]

    def for_each_name(self, function: Callable[..., T], *batched: Any) -> T:
        """Apply `function` to each name's marginal model, which is read off the joint law."""
        return jax.vmap(lambda k, *rest: function(_Name(portfolio=self, place=k), *rest))(
            jnp.arange(self.name_count), *batched
        )

    def for_base_tranche(self, detachment: Real) -> "PortfolioModel":
        """The model itself, since one joint law values every tranche."""
        return self


def at_each_time(function: Callable[[jax.Array], T], t: Real) -> T:
    """`function` of each element of `t` in turn, so that memory is that of one time.

    An accelerator takes several times at once, since each step over the names is a launch there.
    """
    times = jnp.asarray(t, float)
    if not times.ndim:
        return function(times)
    together = None if jax.default_backend() == "cpu" else _TIMES_AT_ONCE
    found = jax.lax.map(jax.checkpoint(function), times.ravel(), batch_size=together)
    return jax.tree.map(lambda x: x.reshape(*times.shape, *x.shape[1:]), found)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class _Name(CreditModel):
    portfolio: PortfolioModel
    place: jax.Array

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        return self.portfolio.default_probabilities(t, discount)[..., self.place]
