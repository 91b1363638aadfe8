"""Many defaultable shares on a linear factor clock (Mendoza-Arriaga and Linetsky)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxcredit.market.discount import Discount, zero_rate
from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.subordinated import TOLERANCE, SubordinatedJDCEV
from jaxcredit.models.portfolio.base import ConditionalDefaults, PortfolioModel, at_each_time
from jaxcredit.models.portfolio.multi_name import paths as sampling
from jaxcredit.models.portfolio.multi_name.conditioning import (
    FactorDefaults,
    IntegratedFactors,
    by_simulation,
)
from jaxcredit.models.portfolio.multi_name.defaults import default_covariances, default_curves
from jaxcredit.models.portfolio.multi_name.factor_clock import FactorClock
from jaxcredit.models.portfolio.multi_name.returns import has_variance, return_covariances
from jaxcredit.numerics.checks import Condition, reported, require
from jaxcredit.numerics.first_order import slope_only
from jaxcredit.numerics.monte_carlo import Chunks, Estimate, mean_of_chunks
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

T = TypeVar("T")

_FEW_NAMES = 8  # whose pairs are cheaper summed one by one than integrated together
_MIN_VARIANCE = 1e-9  # of a default indicator; below it a correlation would be mostly rounding
_FACTOR_WIDTH = 16  # makes batches of 2,048 draws, which is worth tabulating each name for


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class MultiNameJDCEV(PortfolioModel):
    """Independent JDCEV diffusions, each read at its own clock plus `loadings @ factors`.

    A jump of a factor moves all its shares at once, and can ruin several firms together.
    Parameters outside the domain, a clock that breaks the martingale condition and a result whose
    error passes `tolerance` all raise ValueError, or give NaN under a JAX transformation.

    Attributes:
        names: The firms. Each field, and each field of the clock, is one value for all names or one
            for each. That clock is the name's own, independent of all others.
        factors: The common clocks. Each field is one value for all factors or one for each.
        loadings: The business time that each name gains per unit of each factor's time; zero or
            more. The shape is (names, factors), or (names,) with one factor.
        nodes: The number of quadrature nodes on each factor. By default it is chosen from the
            numbers of names and factors.
        tolerance: The maximum estimated error to accept in a probability.
    """

    names: SubordinatedJDCEV
    factors: TemperedStableClock
    loadings: Real
    nodes: int | None = field(default=None, metadata={"static": True})
    tolerance: float = field(default=TOLERANCE, metadata={"static": True})

    @classmethod
    def of(
        cls,
        names: Sequence[SubordinatedJDCEV],
        factors: Sequence[TemperedStableClock],
        loadings: jax.Array | np.ndarray | Sequence[Real] | Sequence[Sequence[Real]],
    ) -> Self:
        """Build and check the model from lists of single names and clocks.

        Args:
            names: Each firm, with its own clock. All take the `nodes` of the first.
            factors: Each common clock.
            loadings: A row for each name with its loading on each factor, or with one factor a
                number for each name.

        Returns:
            The model, with the names and the factors stacked into arrays.

        Raises:
            TypeError: A name is not a `SubordinatedJDCEV`.
            ValueError: A list is empty, the loadings have the wrong shape, or a parameter lies
                outside its domain.
        """
        if not (names and factors):
            raise ValueError("there must be at least one name and one factor")
        for name in names:
            _check_kind(name)
        alike = [replace(name, nodes=names[0].nodes) for name in names]
        stacked, common = (jax.tree.map(_stack, *items) for items in (alike, factors))
        model = cls(names=stacked, factors=common, loadings=_stack(*loadings))
        model.check()
        return model

    @property
    def name_count(self) -> int:
        """The number of names, which is the number of rows of `loadings`."""
        return self._shape[0]

    def conditions(self) -> list[Condition]:
        """The domain of the parameters, and the martingale condition of every name and clock."""
        names, places = each_name(self), np.arange(self.name_count)
        own = [
            Condition(holds, "name {}: " + complaint, (places, *values))
            for holds, complaint, values in names.conditions()
        ]
        return own + factor_clock(self).conditions(jnp.asarray(names.diffusion_drift))

    def laplace_exponent(self, u: Real) -> jax.Array:
        """The joint Laplace exponent phi of the names' business times.

        Args:
            u: One rate for each name, per business year, on the last axis.

        Returns:
            phi(u) per year, where E exp(-u @ business times at t) = exp(-t * phi(u)).
        """
        clock, u = factor_clock(self), jnp.asarray(u, float)
        common = clock.factors.laplace_exponent(u @ clock.loadings).sum(axis=-1)
        return self._valid * (clock.own.laplace_exponent(u).sum(axis=-1) + common)

    def martingale_drifts(self, t: Real, discount: Discount) -> jax.Array:
        """The drifts outside the diffusions that give each share its forward price.

        Args:
            t: The horizon, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            Each name's continuous rate of growth per year, on average up to `t`, on a new last
            axis.
        """
        names, rate = each_name(self), self._valid * zero_rate(discount, t)[..., None]
        return (
            rate
            - names.dividend_yield
            + factor_clock(self).exponent(-jnp.asarray(names.diffusion_drift))
        )

    def for_base_tranche(self, detachment: Real) -> PortfolioModel:
        """The model's joint law of default, which is the same for every tranche."""
        return default_law(self)

    def conditional_defaults(self, t: Real, discount: Discount) -> ConditionalDefaults:
        """Default probabilities by `t`, on the product of the factors' quadrature rules.

        More than three factors need `simulate`.
        """
        return default_law(self).conditional_defaults(t, discount)

    def default_probabilities(self, t: Real, discount: Discount) -> jax.Array:
        """Each name's probability of default within `t` years, on a new last axis."""
        return default_law(self).default_probabilities(t, discount)

    def expectation(self, function: Callable[[jax.Array], T], t: Real, discount: Discount) -> T:
        """Mean over the factors of a function of `ConditionalDefaults.probabilities`."""
        defaults = default_law(self)

        def at(time: jax.Array) -> tuple[T, jax.Array]:
            (weights, given), error = defaults.nodes_and_error(time)
            return jax.tree.map(lambda x: jnp.tensordot(weights, x, 1), function(given)), error

        # Judged outside the loop over times, where Python can still see the errors.
        means, errors = at_each_time(at, t)
        good = defaults.judged(errors)
        return jax.tree.map(lambda x: (x.T * good.T).T, means)

    def default_correlation(self, t: Real, discount: Discount) -> jax.Array:
        """The correlations between the names' events of default within `t` years.

        Args:
            t: One time, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The correlation matrix of the default indicators, of shape (names, names).

        Raises:
            ValueError: `t` is an array, or a name's default is all but impossible or certain.
        """
        _check_one_time(t)
        defaults = default_law(self)
        defaulted = defaults.default_probabilities(t, discount)
        variances = defaulted * (1 - defaulted)
        uncertain = Condition(
            variances > _MIN_VARIANCE,
            "name {} has no default correlation, as its default probability is {}",
            (np.arange(self.name_count), defaulted),
        )
        variances = reported(variances, [uncertain])
        if 1 < self.name_count <= _FEW_NAMES or self._shape[1] > 2:
            return _correlations(
                default_covariances(defaults.curves, factor_clock(self), t), variances
            )
        weights, given = defaults.conditional_defaults(t, discount)
        return _correlations((given - defaulted).T * weights @ (given - defaulted), variances)

    def return_correlation(self, t: Real, discount: Discount) -> jax.Array:
        """The correlations between the shares' simple returns, which are -1 on default.

        Args:
            t: One positive time, in years from today, over which the returns are taken.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The correlation matrix, of shape (names, names).

        Raises:
            ValueError: `t` is an array or is not positive, or the variance of a return is infinite
                or has not converged.
        """
        _check_one_time(t)
        diffusion, places = each_name(self).diffusion, np.arange(self.name_count)
        finite = Condition(
            has_variance(diffusion, factor_clock(self)),
            "name {} has no return correlation, as its variance is infinite: on each clock, "
            "levy_decay must exceed the loading times 2 diffusion_drift + intensity_constant",
            (places,),
        )
        good = reported(self._valid, [Condition(t > 0, "t must be positive, not {}", (t,)), finite])
        covariances, errors = return_covariances(diffusion, factor_clock(self), t)
        converged = Condition(
            errors <= self.tolerance,
            "the variance of name {} has not converged: its relative error is about {}",
            (places, errors),
        )
        return _correlations(covariances, reported(good * jnp.diag(covariances), [converged]))

    def simulate(
        self, key: jax.Array, function: Callable[[PortfolioModel], Any], *, paths: int = 100_000
    ) -> Estimate:
        """Estimate a function of the law of default by simulating the common factors.

        The factors are drawn exactly, however many there are, and the function is averaged over 32
        or more batches of draws. A price, a probability and their first derivatives are unbiased; a
        ratio such as a par spread is not, so simulate its parts.

        Args:
            key: A JAX random key.
            function: A JAX function of the `PortfolioModel` that one batch of draws defines, such
                as `lambda law: price(tranche, law, discount)`. It may return a pytree.
            paths: The minimum number of draws of the factors; at least 64.

        Returns:
            The mean of the function over the batches, and its standard error.
        """
        self.check()
        # The draws' own refusal of a second derivative is lost within the loop over batches.
        factors = jax.tree.map(
            lambda x: stop_gradient(x) + slope_only(x), factor_clock(self).factors
        )
        defaults = default_law(replace(self, factors=factors))
        chunks = Chunks.of(paths, _FACTOR_WIDTH)
        return mean_of_chunks(
            lambda key: function(by_simulation(defaults, key, chunks.size)), key, chunks.number
        )

    def simulate_shares(
        self, key: jax.Array, t: Real, discount: Discount, *, paths: int = 100_000
    ) -> jax.Array:
        """Draw all the share prices at a future date, from their exact risk-neutral law.

        Args:
            key: A JAX random key.
            t: One time, in years from today; zero or more.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            paths: The number of paths to simulate.

        Returns:
            The prices, of shape (paths, names); zero after default.

        Raises:
            ValueError: `t` is an array or is negative.
            NotImplementedError: The draws are differentiated.
        """
        _check_one_time(t)
        good = reported(1.0, [Condition(t >= 0, "t must be zero or more, not {}", (t,))])
        trend = good * jnp.exp(t * self.martingale_drifts(t, discount))
        return sampling.simulate_shares(
            key, each_name(self).diffusion, factor_clock(self), t, trend, paths
        )

    def simulate_default_times(
        self, key: jax.Array, times: Real, *, paths: int = 100_000
    ) -> jax.Array:
        """Draw each name's time of default, rounded up to a grid of dates.

        The joint law at those dates is exact, however far apart they are.

        Args:
            key: A JAX random key.
            times: The dates in years from today, increasing.
            paths: The number of paths to simulate.

        Returns:
            The first of `times` by which each name has defaulted, of shape (paths, names). It is
            infinite for a name that survives them all.

        Raises:
            ValueError: `times` do not increase from zero.
            NotImplementedError: The draws are differentiated.
        """
        times = jnp.atleast_1d(jnp.asarray(times, float))
        ordered = jnp.diff(times, prepend=0.0) >= 0
        good = require([Condition(ordered, "times must rise from zero, unlike {}", (times,))])
        found = sampling.simulate_default_times(
            key, each_name(self).diffusion, factor_clock(self), times, paths
        )
        return jnp.where(good.all(), self._valid * found, jnp.nan)

    @property
    def _shape(self) -> tuple[int, int]:
        shape = jnp.asarray(self.loadings).shape
        if len(shape) not in (1, 2) or 0 in shape:
            raise ValueError(f"loadings must be (names, factors) or (names,), not {shape}")
        return shape[0], shape[1] if len(shape) == 2 else 1

    @property
    def _valid(self) -> jax.Array:
        return jnp.where(self.check(), 1.0, jnp.nan)


def each_name(model: MultiNameJDCEV) -> SubordinatedJDCEV:
    """The names, with a value for each in every field."""
    _check_kind(model.names)
    return _for_each(model.names, model.name_count, "name")


def factor_clock(model: MultiNameJDCEV) -> FactorClock:
    """All the clocks and loadings, as arrays of their full shapes."""
    return FactorClock(
        each_name(model).clock,
        _for_each(model.factors, model._shape[1], "factor"),
        jnp.asarray(model.loadings, float).reshape(model._shape),
    )


def default_law(model: MultiNameJDCEV) -> FactorDefaults:
    """The same law of default, having done the work that is the same at every time."""
    return IntegratedFactors(
        nodes=model.nodes,
        valid=model._valid,
        curves=default_curves(each_name(model).diffusion),
        clock=factor_clock(model),
        tolerance=model.tolerance,
    )


def _check_kind(name: object) -> None:
    if not isinstance(name, SubordinatedJDCEV):
        raise TypeError(f"names must be SubordinatedJDCEV, not {type(name).__name__}")


def _check_one_time(t: Real) -> None:
    if jnp.ndim(t):
        raise ValueError(f"t must be one time, not of the shape {jnp.shape(t)}; use jax.vmap")


def _stack(*values: Any) -> jax.Array:
    return jnp.asarray(values, float)


def _for_each(record: Any, count: int, kind: str) -> Any:
    """A dataclass with each of its numbers broadcast to `count`."""
    changes = {}
    for item in fields(record):
        value = getattr(record, item.name)
        if isinstance(value, TemperedStableClock):
            changes[item.name] = _for_each(value, count, kind)
        elif not item.metadata.get("static"):
            numbers = jnp.asarray(value, float)
            if numbers.shape not in ((), (count,)):
                counted = f"{count} {kind}s" if count > 1 else f"{count} {kind}"
                raise ValueError(
                    f"{item.name} has the shape {numbers.shape}, but the loadings have {counted}"
                )
            changes[item.name] = jnp.broadcast_to(numbers, (count,))
    return replace(record, **changes)


def _correlations(covariances: jax.Array, variances: jax.Array) -> jax.Array:
    scales = jnp.sqrt(variances)
    same = jnp.eye(len(variances), dtype=bool)
    return jnp.where(same, variances, covariances) / (scales[:, None] * scales)
