"""The default times of `MultiNameJDCEV` alone, with each name's curve fitted once for all times."""

from abc import abstractmethod
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from jaxcredit.market.discount import Discount
from jaxcredit.models.portfolio.base import ConditionalDefaults, PortfolioModel
from jaxcredit.models.portfolio.multi_name.clock_sampling import draw_clocks
from jaxcredit.models.portfolio.multi_name.defaults import (
    DefaultCurves,
    defaults_given,
    marginal_defaults,
    product_rule,
)
from jaxcredit.models.portfolio.multi_name.factor_clock import FactorClock
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.streams import stream_of
from jaxcredit.numerics.types import Real

MAX_FACTORS = 3  # that are integrated over unless `nodes` is given
_MIN_NODES = 8
_MAX_VALUES = 2 * 10**7  # conditional probabilities at one time


@dataclass(frozen=True, kw_only=True)
class FactorDefaults(PortfolioModel):
    """The names, short of a choice of the factors' values to condition on."""

    curves: DefaultCurves
    clock: FactorClock
    valid: Real  # one, or NaN if the model is outside its domain
    tolerance: float = field(metadata={"static": True})

    @abstractmethod
    def nodes_and_error(self, t: Real) -> tuple[ConditionalDefaults, jax.Array]:
        """`conditional_defaults` before it is judged, and the error of a probability."""

    @property
    def name_count(self) -> int:
        """How many names there are."""
        return len(self.clock.loadings)

    def default_probabilities(self, t: Real, discount: Discount) -> jax.Array:
        """From the clocks' Laplace exponents, whatever the number of factors."""
        probabilities, errors = marginal_defaults(self.curves, self.clock, t)
        fitted = Condition(
            errors <= self.tolerance,
            "the default curve of name {} is too abrupt for its sum of exponentials: the error is "
            f"about {{}}, above the tolerance of {self.tolerance}",
            (jnp.arange(self.name_count), errors),
        )
        return reported(probabilities * self.valid, [fitted])

    def conditional_defaults(self, t: Real, discount: Discount) -> ConditionalDefaults:
        """The weights are NaN if the error passes `tolerance`."""
        (weights, probabilities), error = self.nodes_and_error(t)
        return ConditionalDefaults(weights * self.judged(error), probabilities)

    def judged(self, error: jax.Array) -> jax.Array:
        """One where `error` is tolerable; otherwise ValueError, or NaN under tracing."""
        converged = Condition(
            error <= self.tolerance,
            "the integral over the factors has not converged: its error is about {}, above the "
            f"tolerance of {self.tolerance}; raise `nodes`, or use `simulate`",
            (error,),
        )
        return reported(self.valid, [converged])


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class IntegratedFactors(FactorDefaults):
    """Conditioned on every combination of `nodes` values of each factor."""

    nodes: int | None = field(metadata={"static": True})

    def nodes_and_error(self, t: Real) -> tuple[ConditionalDefaults, jax.Array]:
        names, factors = self.clock.loadings.shape
        nodes = _nodes_needed(names, factors) if self.nodes is None else self.nodes
        check_count("nodes", nodes, MAX_NODES, _MIN_NODES)
        if nodes**factors * names > _MAX_VALUES:
            raise ValueError(
                f"{nodes} nodes on each of {factors} factors are too many for {names} names; "
                "use `simulate`, or fewer `nodes`"
            )
        return product_rule(self.curves, self.clock, t, nodes)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class _DrawnFactors(FactorDefaults):
    key: jax.Array
    paths: int = field(metadata={"static": True})

    @jax.jit
    def nodes_and_error(self, t: Real) -> tuple[ConditionalDefaults, jax.Array]:
        t = jnp.maximum(t, 0.0)
        times, scores = draw_clocks(stream_of(self.key), self.clock.factors, t, self.paths)
        # Measured from the other paths' mean, scores add up to nothing and carry less noise.
        scores = scores.sum(axis=1)
        weights = 1 / self.paths + (scores - scores.mean()) / (self.paths - 1)
        given = defaults_given(self.curves, self.clock, t, times)
        error = marginal_defaults(self.curves, self.clock, t)[1].max()
        return ConditionalDefaults(weights, given), error


def by_simulation(defaults: FactorDefaults, key: jax.Array, paths: int) -> FactorDefaults:
    """The same names, conditioned on `paths` exact draws of the factors."""
    return _DrawnFactors(
        curves=defaults.curves,
        clock=defaults.clock,
        valid=defaults.valid,
        tolerance=defaults.tolerance,
        key=key,
        paths=paths,
    )


def _nodes_needed(names: int, factors: int) -> int:
    """More names make the number of defaults a sharper function of the factors."""
    if factors > MAX_FACTORS:
        raise ValueError(
            f"{factors} factors are too many to integrate over; use `simulate`, or set `nodes`"
        )
    if factors == 1:
        return 128 if names <= 16 else 192 if names <= 160 else 384
    return 56 if factors == 3 else 96 if names <= 32 else 160
