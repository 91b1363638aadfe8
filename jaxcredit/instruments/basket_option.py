"""European options on a weighted sum of defaultable shares."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from jaxcredit.instruments.base import Instrument, Model, check_pair
from jaxcredit.market.discount import Discount, age_rates, discount_factor, shift_rates
from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.jump_to_default.expansions import Expansion
from jaxcredit.models.portfolio.multi_name.factor_clock import FactorClock
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV, each_name, factor_clock
from jaxcredit.models.portfolio.multi_name.pair_expansion import pair_put
from jaxcredit.models.portfolio.multi_name.paths import draw_diffusions
from jaxcredit.models.portfolio.multi_name.returns import has_variance
from jaxcredit.numerics.checks import Condition, only_where, reported, require
from jaxcredit.numerics.limits import check_count
from jaxcredit.numerics.monte_carlo import Chunks, Estimate, simulate_gradient, simulate_mean
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

_MIN_TERMS, _MAX_TERMS = 16, 2000  # memory grows with the square
_RELATIVE_TOLERANCE = 1e-6  # of the strike


class BasketGreeks(NamedTuple):
    """A basket option's simulated value and first derivatives, all from the same paths.

    Each is an `Estimate` with its standard error. Derivatives are per whole unit, so one volatility
    point is worth 0.01 of vega.

    Attributes:
        value: The present value, in the money of the share prices.
        delta: Its derivative in each share price.
        vega: Its derivative in each name's volatility at today's share price.
        loading: Its derivative in each factor loading, in the shape of the loadings.
        rho: Its derivative in a parallel shift of zero rates.
        theta: Its change per year of passing time.
    """

    value: Estimate
    delta: Estimate
    vega: Estimate
    loading: Estimate
    rho: Estimate
    theta: Estimate


class _Put(NamedTuple):
    """The put in today's money: (strike - amounts @ diffusions)+, and what turns it into a call."""

    diffusion: JDCEVDiffusion
    clock: FactorClock
    expiry: jax.Array
    strike: jax.Array
    amounts: jax.Array
    forward: jax.Array  # the mean of amounts @ diffusions
    parity: jax.Array  # the option less the put


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BasketOption(Instrument):
    """A European call or put on a weighted sum of shares, under `MultiNameJDCEV`.

    A share is worth nothing after default. `price` gives the value alone; call `expansion` or
    `simulate` for its error as well.

    Attributes:
        strike: The strike, in the money of the share prices.
        expiry: Years until the option expires.
        weights: The number of shares held: one number for all names, or one for each.
        kind: "call" or "put".
        method: How `price` values it. "auto" uses the eigenfunction expansion for two names and
            simulates any other basket; "simulation" always simulates.
        paths: The minimum number of paths in a simulation; at least 64.
        seed: The seed of the simulation's random key.
    """

    strike: Real
    expiry: Real
    weights: Real = 1.0
    kind: Literal["call", "put"] = field(default="call", metadata={"static": True})
    method: Literal["auto", "simulation"] = field(default="auto", metadata={"static": True})
    paths: int = field(default=100_000, metadata={"static": True})
    seed: int = field(default=0, metadata={"static": True})

    needs: ClassVar[type[Model]] = MultiNameJDCEV

    def value(self, model: MultiNameJDCEV, discount: Discount) -> jax.Array:
        """The present value, by the expansion or by simulation as `method` says.

        For two names whose expansion has not converged it raises ValueError, or is NaN under a JAX
        transformation; `method="simulation"` prices those.
        """
        if is_simulated(self, model):
            return self.simulate(model, discount).value
        return self.expansion(model, discount).value

    def aged(self, years: Real) -> Self:
        """The option `years` later, with its expiry that much nearer."""
        return replace(self, expiry=self.expiry - years)

    def expansion(
        self,
        model: MultiNameJDCEV,
        discount: Discount,
        *,
        terms: int = 300,
        tolerance: Real | None = None,
    ) -> Expansion:
        """The value of an option on two names with positive weights, by eigenfunction expansion.

        Args:
            model: A `MultiNameJDCEV` of two names.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            terms: The number of eigenfunctions of each name, from 16 to 2,000.
            tolerance: The maximum error to accept, in money; by default a millionth of the strike.

        Returns:
            The value and its errors, in the money of the share prices. Under a JAX transformation,
            an error above the tolerance gives NaN and a false `converged` in place of an exception.

        Raises:
            ValueError: The error exceeds `tolerance`, there are not two names, a weight or the
                strike is not positive, or `terms` or a parameter is out of range.
        """
        valid = check_pair(self, model)
        if model.name_count != 2:
            raise ValueError(f"only two names expand, not {model.name_count}; use `simulate`")
        check_count("terms", terms, _MAX_TERMS, _MIN_TERMS)
        weights, strike = jnp.asarray(self.weights), self.strike
        expands = [
            *each_name(model).diffusion.spectral_conditions(),
            Condition(weights > 0, "only positive weights expand, not {}", (weights,)),
            Condition(strike > 0, "only a positive strike expands, not {}", (strike,)),
        ]
        good = jnp.min(reported(1.0, expands))
        put = _as_put(*self._compiled_terms(), model, discount)
        value, truncation, rounding = pair_put(
            put.diffusion, put.clock, good * put.amounts, put.strike, put.expiry, terms
        )
        tolerance = _RELATIVE_TOLERANCE * strike if tolerance is None else tolerance
        converged = Condition(
            truncation + rounding <= tolerance,
            f"the expansion has not converged in {terms} terms: its errors are about {{}} from "
            "truncation and {} from cancellation, against a tolerance of {}; use `simulate`, or "
            'method="simulation"',
            (truncation, rounding, tolerance),
        )
        value = reported(value + put.parity, [converged])
        return only_where(valid, Expansion(value, truncation, rounding, converged.holds))

    def simulate(
        self, model: MultiNameJDCEV, discount: Discount, key: jax.Array | None = None
    ) -> Estimate:
        """The value by exact simulation, for any number of names and any weights.

        First derivatives in every parameter are unbiased.

        Args:
            model: A `MultiNameJDCEV` with one name for each of the weights.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            key: A JAX random key, in place of the option's `seed`.

        Returns:
            The value and its standard error, in the money of the share prices.

        Raises:
            ValueError: The terms do not suit the model, or a parameter lies outside its domain.
            NotImplementedError: A second derivative is taken.
        """
        valid = check_pair(self, model)
        return only_where(valid, simulated_value(*simulation_inputs(self, model, discount, key)))

    def simulate_greeks(
        self, model: MultiNameJDCEV, discount: Discount, key: jax.Array | None = None
    ) -> BasketGreeks:
        """The simulated value and its Greeks, each with a standard error.

        Args:
            model: A `MultiNameJDCEV` with one name for each of the weights.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            key: A JAX random key, in place of the option's `seed`.

        Returns:
            The value and its first derivatives, each per whole unit, all from the same paths.

        Raises:
            ValueError: The terms do not suit the model, or a parameter lies outside its domain.
        """
        valid = check_pair(self, model)
        return only_where(valid, simulated_greeks(*simulation_inputs(self, model, discount, key)))

    def conditions(self) -> list[Condition]:
        """The conditions on the option's terms: the expiry is zero or more."""
        return [Condition(self.expiry >= 0, "expiry must be zero or more, not {}", (self.expiry,))]

    def check_terms(self, model: MultiNameJDCEV) -> None:
        """Raise ValueError for terms that make no sense, or do not suit the model's names."""
        if self.kind not in ("call", "put"):
            raise ValueError(f"option kind {self.kind!r} is neither 'call' nor 'put'")
        if self.method not in ("auto", "simulation"):
            raise ValueError(f"method {self.method!r} is neither 'auto' nor 'simulation'")
        if jnp.ndim(self.strike) or jnp.ndim(self.expiry):
            raise ValueError("a basket option has one strike and one expiry; use jax.vmap for more")
        if (shape := jnp.asarray(self.weights).shape) not in ((), (model.name_count,)):
            raise ValueError(f"weights has the shape {shape}, for {model.name_count} names")
        require(self.conditions())

    def _compiled_terms(self) -> tuple[Self, bool]:
        """The put and whether to add parity, so that no other kind or seed compiles again."""
        return replace(self, kind="put", method="auto", seed=0), self.kind == "call"


def simulation_inputs(
    option: BasketOption, model: MultiNameJDCEV, discount: Discount, key: jax.Array | None = None
) -> tuple:
    """The arguments of a compiled simulation, which serves every kind and seed."""
    key = jax.random.key(option.seed) if key is None else key
    return *option._compiled_terms(), model, discount, key


def is_simulated(instrument: Instrument, model: MultiNameJDCEV) -> bool:
    """Whether `price` simulates it, and so has noise and no second derivatives."""
    if not isinstance(instrument, BasketOption):
        return False
    return instrument.method == "simulation" or model.name_count != 2


@jax.jit
def _as_put(option: BasketOption, is_call: bool, model: MultiNameJDCEV, discount: Discount) -> _Put:
    names, expiry = each_name(model), jnp.asarray(option.expiry, float)
    factor = reported(discount_factor(discount, expiry), option.conditions())
    weights, strike = jnp.asarray(option.weights, float), factor * option.strike
    amounts = factor * weights * jnp.exp(expiry * model.martingale_drifts(expiry, discount))
    forward = (weights * names.share_price * jnp.exp(-names.dividend_yield * expiry)).sum()
    parity = (forward - strike) * is_call
    return _Put(names.diffusion, factor_clock(model), expiry, strike, amounts, forward, parity)


@jax.jit
def simulated_value(
    option: BasketOption, is_call: bool, model: MultiNameJDCEV, discount: Discount, key: jax.Array
) -> Estimate:
    """`BasketOption.simulate` on `simulation_inputs`, without its checks."""
    chunks = Chunks.of(option.paths, model.name_count)
    return simulate_mean(_payoffs, chunks, key, _as_put(option, is_call, model, discount))


@jax.jit
def simulated_greeks(
    option: BasketOption, is_call: bool, model: MultiNameJDCEV, discount: Discount, key: jax.Array
) -> BasketGreeks:
    """`BasketOption.simulate_greeks` on `simulation_inputs`, without its checks."""

    def shocked(size: tuple) -> _Put:
        price, volatility, loading, rate, years = size
        names = each_name(model).shocked("volatility", volatility).shocked("share_price", price)
        moved = replace(model, names=names, loadings=jnp.asarray(model.loadings) + loading)
        later = age_rates(shift_rates(discount, rate), years)
        return _as_put(option.aged(years), is_call, moved, later)

    each, one = jnp.zeros(model.name_count), jnp.zeros(())
    at_rest = each, each, 0.0 * jnp.asarray(model.loadings), one, one
    chunks = Chunks.of(option.paths, model.name_count)
    value, slopes = simulate_gradient(_payoffs, chunks, key, shocked, at_rest)
    return BasketGreeks(value, *map(Estimate, *slopes))


def _payoffs(key: jax.Array, paths: int, put: _Put) -> tuple[jax.Array, jax.Array]:
    """Each path's payoff, less a hedge in the basket whose mean is known to be zero."""
    shares, scores = draw_diffusions(key, put.diffusion, put.clock, put.expiry, paths)
    if_alive = put.amounts * shares.price_if_alive
    held = if_alive * shares.alive
    basket = held.sum(axis=1, keepdims=True)
    ratio = _hedge_ratios(*stop_gradient((basket - put.forward, jax.nn.relu(put.strike - basket))))
    # A hedge of infinite variance would make the standard error meaningless.
    ratio = jnp.where(has_variance(put.diffusion, put.clock).all(), ratio, 0.0)

    def payoff(level: jax.Array) -> jax.Array:
        return jax.nn.relu(put.strike - level) - ratio * (level - put.forward)

    # A name's chance of surviving moves the payoff by what its survival is worth on this path.
    at_stake = stop_gradient(payoff(basket - held + if_alive) - payoff(basket - held))
    return payoff(basket)[:, 0] + (shares.chance * at_stake).sum(axis=1) + put.parity, scores


def _hedge_ratios(moves: jax.Array, payoffs: jax.Array) -> jax.Array:
    """For each path, the regression over the other paths, so that it adds no bias."""

    def others(x: jax.Array) -> jax.Array:
        return x.sum() - x

    covariance = others(moves * payoffs) - others(moves) * others(payoffs) / (len(moves) - 1)
    return jnp.clip(covariance / jnp.maximum(others(moves * moves), 1e-100), -1.0, 0.0)
