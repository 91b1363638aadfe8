"""Single-name models joined by the one-factor Gaussian copula, or by nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, conditions_of, default_probability_if_alive
from jaxcredit.models.portfolio.base import ConditionalDefaults, PoolModel, PortfolioModel
from jaxcredit.numerics.checks import Condition, all_hold, require
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real

T = TypeVar("T")

_MIN_NODES = 16
_FACTOR_RANGE = 8.0  # standard deviations, beyond which lies 1e-15 of the probability
# Keeps the slopes of square roots finite at correlations of exactly zero and one.
_MIN_VARIANCE = 1e-12


@dataclass(frozen=True, kw_only=True)
class _OfNames(PoolModel):
    names: CreditModel  # any model, each of its arrays with a first axis for the names

    @property
    def name_count(self) -> int:
        """The number of names, which is the length of the first axis of each array in `names`."""
        sizes = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(self.names)}
        if len(sizes) != 1 or () in sizes:
            shapes = jax.tree.map(np.shape, self.names)
            raise ValueError(f"each field of names needs a first axis for the names: {shapes}")
        return sizes.pop()[0]

    def for_each_name(self, function: Callable[..., T], *batched: Any) -> T:
        """Apply `function` to each name's own model in `names`, and stack the results."""
        return jax.vmap(function, axis_size=self.name_count)(self.names, *batched)

    def conditions(self) -> list[Condition]:
        """Each name's parameters lie in the domain of its own model."""
        complaints: list[str] = []

        def of_name(name: CreditModel, place: jax.Array) -> list[Sequence[jax.Array]]:
            own = conditions_of(name)
            complaints.extend("name {}: " + condition.complaint for condition in own)
            return [jnp.broadcast_arrays(holds, place, *values) for holds, _, values in own]

        arrays = self.for_each_name(of_name, np.arange(self.name_count))
        return [
            Condition(holds, complaint, tuple(values))
            for complaint, (holds, *values) in zip(complaints, arrays, strict=True)
        ]

    def default_probabilities(self, t: Real, discount: Discount) -> jax.Array:
        """Each name's probability of default within `t` years, given that it is alive today.

        Args:
            t: One time or an array of times, in years from today.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probabilities, with the names on a new last axis after those of `t`.
        """
        each = self.for_each_name(lambda name: default_probability_if_alive(name, t, discount))
        return jnp.moveaxis(each, 0, -1)

    def aged(self, years: Real) -> Self:
        """The model `years` later, with each name aged by its own model's rule."""
        return replace(self, names=self.for_each_name(lambda name: name.aged(years)))


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class IndependentNames(_OfNames, PortfolioModel):
    """Names that default independently of each other.

    This is all that an index or an option on it needs, as neither depends on correlation.

    Attributes:
        names: Any credit model whose arrays each have a first axis for the names, such as
            `Fit.model`.
    """

    def conditional_defaults(self, t: Real, discount: Discount) -> ConditionalDefaults:
        """The names' own default probabilities on a single node, as there is no common factor."""
        return ConditionalDefaults(jnp.ones(1), self.default_probabilities(t, discount)[None])


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class GaussianCopula(_OfNames, PortfolioModel):
    """The one-factor Gaussian copula.

    A name has defaulted once its normal variable lies below the threshold that its own default
    curve sets. The quadrature nodes gather where defaults set in, so that 64 serve up to a
    correlation of 0.99; beyond that, names of very different quality need several hundred.

    Attributes:
        names: Any credit model whose arrays each have a first axis for the names, such as
            `Fit.model`.
        correlation: The correlation between any two names' normal variables, in [0, 1]. An array
            gives each name's squared loading on the common factor.
        nodes: The number of quadrature nodes over the common factor; at least 16.
    """

    correlation: Real
    nodes: int = field(default=64, metadata={"static": True})

    def conditions(self) -> list[Condition]:
        """The correlation lies in [0, 1], and each name in its own domain."""
        return [self._correlation_condition(), *super().conditions()]

    def conditional_defaults(self, t: Real, discount: Discount) -> ConditionalDefaults:
        """Default probabilities by `t`, on nodes that are values of the common normal factor."""
        weights, distances = self._distances(t, discount)
        return ConditionalDefaults(weights, normal_cdf(distances))

    def conditional_default_rates(self, t: Real, discount: Discount) -> jax.Array:
        """The exact rates, from the density of each name's own variable at its threshold."""
        squares = self._distances(t, discount)[1] ** 2
        return jnp.exp((squares.min(axis=0) - squares) / 2)

    def _correlation_condition(self) -> Condition:
        correlation = jnp.asarray(self.correlation)
        if correlation.shape not in ((), (self.name_count,)):
            raise ValueError(
                f"correlation has the shape {correlation.shape}, for {self.name_count} names"
            )
        return _is_correlation(correlation)

    def _distances(self, t: Real, discount: Discount) -> tuple[jax.Array, jax.Array]:
        require([self._correlation_condition()])
        probabilities = self.default_probabilities(t, discount)
        rounding = 4 * jnp.finfo(probabilities.dtype).eps
        thresholds = ndtri(rounding + probabilities * (1 - 2 * rounding))
        common = jnp.asarray(self.correlation) * (1 - 2 * _MIN_VARIANCE)
        # Beside a real loading, one name's floor would count by its square root.
        common += jnp.where(common.max() < _MIN_VARIANCE, _MIN_VARIANCE, _MIN_VARIANCE**2.5)
        factor, weights = _factor_nodes(thresholds, common.mean(), self.nodes)
        return weights, (thresholds - jnp.sqrt(common) * factor[:, None]) / jnp.sqrt(1 - common)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BaseCorrelation(_OfNames):
    """The market's way to value tranches: each base tranche has its own Gaussian copula.

    The correlation is linear between `detachments` and flat outside them. This is no joint law,
    so it cannot value an nth default, and a steep curve can give a tranche a negative loss.

    Attributes:
        names: Any credit model, each of its arrays with a first axis for the names.
        detachments: Increasing fractions of the pool's original notional.
        correlations: The correlation at each detachment, in [0, 1].
        nodes: The number of values of the common variable.
    """

    detachments: Real
    correlations: Real
    nodes: int = field(default=64, metadata={"static": True})

    def conditions(self) -> list[Condition]:
        """Detachments rise and correlations lie within [0, 1], and each name is in its domain."""
        return [*self._curve_conditions(), *super().conditions()]

    def correlation_at(self, detachment: Real) -> jax.Array:
        """The base correlation at a detachment point, interpolated on the curve.

        Args:
            detachment: The top of the base tranche, as a fraction of the pool's original notional.

        Returns:
            The correlation of the tranche from zero to `detachment`.

        Raises:
            ValueError: The curve's detachments do not rise within [0, 1], or its correlations lie
                outside [0, 1] or differ from them in number. Traced values give NaN instead.
        """
        valid = jnp.where(all_hold(self._curve_conditions()), 1.0, jnp.nan)
        curve = jnp.asarray(self.detachments), jnp.asarray(self.correlations)
        return valid * jnp.interp(detachment, *curve)

    def for_base_tranche(self, detachment: Real) -> GaussianCopula:
        """The Gaussian copula at the base correlation of `detachment`."""
        correlation = self.correlation_at(detachment)
        return GaussianCopula(names=self.names, correlation=correlation, nodes=self.nodes)

    def _curve_conditions(self) -> list[Condition]:
        points, correlations = jnp.asarray(self.detachments), jnp.asarray(self.correlations)
        if points.ndim != 1 or correlations.shape != points.shape:
            raise ValueError(
                f"detachments of the shape {points.shape} and correlations of the shape "
                f"{correlations.shape} must both have one axis, of one length"
            )
        rising = (jnp.diff(points, prepend=0.0) >= 0) & (points <= 1)
        complaint = "detachments must rise within [0, 1], unlike {}; 3% is 0.03"
        return [Condition(rising, complaint, (points,)), _is_correlation(correlations)]


def _is_correlation(values: jax.Array) -> Condition:
    inside = (values >= 0) & (values <= 1)
    return Condition(inside, "a correlation must be in [0, 1], not {}; 30% is 0.3", (values,))


def _factor_nodes(
    thresholds: jax.Array, correlation: jax.Array, count: int
) -> tuple[jax.Array, jax.Array]:
    """The trapezoid rule in u, where the factor is centre + scale * sinh(u).

    As the correlation rises the pool goes from no default to all within an ever narrower band of
    the factor, which Gauss-Hermite nodes miss. The centre and scale blend that band with the
    factor's own spread; the constants were tuned on index pools, and affect only convergence.
    """
    check_count("nodes", count, MAX_NODES, _MIN_NODES)
    # A name that surely survives or surely defaults needs no nodes.
    relevance = jax.nn.softmax(-((thresholds / 5) ** 4))
    mean = relevance @ thresholds
    own = 0.8 * jnp.sqrt(1 - correlation)
    band = own**2 + relevance @ (thresholds - mean) ** 2
    variance = 1 / (correlation / band + 1 / 16)
    centre, scale = variance * jnp.sqrt(correlation) * (mean + own) / band, jnp.sqrt(variance)
    low, high = (jnp.arcsinh((end - centre) / scale) for end in (-_FACTOR_RANGE, _FACTOR_RANGE))
    u = low + (high - low) * np.linspace(0.0, 1.0, count)
    factor = centre + scale * jnp.sinh(u)
    weights = jnp.cosh(u) * jnp.exp(-(factor**2) / 2)
    return factor, weights / weights.sum()
