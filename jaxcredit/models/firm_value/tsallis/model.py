"""Merton's firm with assets that follow Borland and Bouchaud's non-Gaussian process."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate
from jaxcredit.models.base import FirmValueModel, OptionModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.models.firm_value.tsallis import pde
from jaxcredit.models.firm_value.tsallis.inversion import solve_firm
from jaxcredit.models.firm_value.tsallis.noise import Q_LIMIT, TsallisNoise
from jaxcredit.models.firm_value.tsallis.options import equity_put
from jaxcredit.models.firm_value.tsallis.scaled import (
    Claims,
    Shape,
    root_mean_square,
    with_default_probability,
)
from jaxcredit.models.firm_value.tsallis.simulation import TsallisPaths, simulate_scaled
from jaxcredit.models.firm_value.tsallis.table import (
    table_claims,
    table_covers,
    table_section,
    table_surface,
)
from jaxcredit.numerics.checks import Condition, as_array, is_known, not_negative_fields, require
from jaxcredit.numerics.limits import MAX_DRAWS, MAX_NODES, check_count
from jaxcredit.numerics.monotone import accumulate
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real, Solution

Q_DOMAIN = "[1, 5/3): from 5/3 the noise has infinite variance, and below 1 it is bounded"
ALPHA_DOMAIN = "(0, 1]: 1 gives lognormal assets, and a smaller positive alpha a steeper skew"

_TINY = 1e-10  # stands in for a deviation or a horizon of zero
_DEBT_FREE = 1e-30  # stands in for no debt, per unit of equity

# The horizons, in years, over which the survival curve takes its running maximum.
_HORIZONS = np.concatenate(
    [
        0.5 / 1.5 ** np.arange(20, 0, -1),
        np.arange(0.5, 2, 0.125),
        np.arange(2, 8, 0.25),
        np.arange(8, 12, 0.5),
        np.arange(12, 30, 1.0),
        np.arange(30, 101, 5.0),
    ]
)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Tsallis(FirmFields, FirmValueModel, OptionModel):
    """One zero-coupon debt, and assets with fat tails and a skew.

    dA = r A dt + asset_vol reference_assets^(1 - alpha) A^alpha dOmega, absorbed at zero, where
    Omega is `TsallisNoise(q=q)`. With `q = 1` this is the CEV model, and with `alpha = 1` as well,
    Merton's. Money may be in any unit. A `q` or `alpha` outside its range raises ValueError, or
    gives NaN where it is traced.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per year^(1 / (3 - q)).
        debt: The face value of the debt, in money; zero or more.
        horizon: Years until the debt is due.
        q: How fat the tails of the noise are, in [1, 5/3).
        alpha: The power of the assets in their diffusion, which sets the skew; in (0, 1].
        reference_assets: The assets at which `asset_vol` applies, in money. By default `assets`,
            and moving with them.
        interpolated: Whether to read the PDE's table in place of solving it.
    """

    assets: Real
    asset_vol: Real
    debt: Real
    horizon: Real = 1.0
    q: Real = 1.0
    alpha: Real = 1.0
    reference_assets: Real | None = None
    interpolated: bool = field(default=False, metadata={"static": True})

    underlying: ClassVar[str] = "assets"
    volatility: ClassVar[str] = "asset_vol"

    def __post_init__(self) -> None:
        super().__post_init__()
        # Only what is known, so that building a model adds nothing to a trace.
        require(_shape_conditions(*(x if is_known(x) else None for x in (self.q, self.alpha))))

    @classmethod
    def from_equity(
        cls,
        *,
        equity: Real,
        equity_vol: Real,
        debt: Real,
        discount: Discount,
        horizon: Real = 1.0,
        q: Real = 1.0,
        alpha: Real = 1.0,
        vol_window: Real = 1.0,
        interpolated: bool = False,
        guess: tuple[Real, Real] | None = None,
    ) -> Solution[Self]:
        """Solve for the firm whose equity has a given value and realised volatility.

        No guess is needed, and the answer is differentiable. The realised volatility is matched to
        `asset_vol * sqrt(Var Omega / vol_window)` times the equity's elasticity to the assets, with
        `reference_assets` moving with them.

        Args:
            equity: The market value of the equity, in the money unit of the debt.
            equity_vol: The volatility of the equity realised over `vol_window`, per sqrt(year).
            debt: The face value of the debt, in money; zero or more.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            horizon: Years until the debt is due.
            q: How fat the tails of the noise are, in [1, 5/3).
            alpha: The power of the assets in their diffusion, in (0, 1].
            vol_window: The years over which `equity_vol` was realised.
            interpolated: Whether to read the PDE's table in place of solving the PDE.
            guess: The assets and their volatility from which to start, which saves steps. It is
                ignored if it is NaN or its assets are below the discounted face, where there may be
                several solutions.

        Returns:
            The model with its `assets` and `asset_vol`, and whether it reproduces the inputs.

        Raises:
            ValueError: A `q` or `alpha` that is not traced lies outside its range.
        """
        firm = cls(
            assets=equity,
            asset_vol=equity_vol,
            debt=debt,
            horizon=horizon,
            q=q,
            alpha=alpha,
            interpolated=interpolated,
        )
        return _invert(firm, vol_window, discount, guess)

    def conditions(self) -> list[Condition]:
        """Sizes and the volatility are zero or more, and `q` and `alpha` are in their ranges."""
        return [
            *not_negative_fields(
                self, "assets", "asset_vol", "debt", "horizon", "reference_assets"
            ),
            *_shape_conditions(self.q, self.alpha),
        ]

    def equity_value(self, discount: Discount) -> jax.Array:
        """The value of the equity, which is the assets less the value of the debt.

        At `alpha = 1` and `q > 1` the assets are only a local martingale, so this exceeds the
        discounted mean payoff of a call on them.
        """
        return self._claims(discount).equity * self.assets

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of the creditors' claim to the lesser of face and assets."""
        return self._discounted_face(discount) * self._claims(discount).kept

    def credit_spread(self, discount: Discount) -> jax.Array:
        """Zero-coupon yield of the debt above the risk-free rate, per year; zero without debt."""
        _, loss, kept = self._claims(discount)
        small = loss < 0.5
        log_kept = jnp.where(
            small,
            jnp.log1p(-jnp.where(small, loss, 0.0)),
            jnp.log(jnp.where(small, 1.0, jnp.maximum(kept, 1e-100))),
        )
        return -log_kept / jnp.where(self.horizon <= 0, 1.0, self.horizon)

    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration of the debt, which is its horizon since it makes one payment."""
        return jnp.asarray(self.horizon, float)

    def terminal_default_probability(self, discount: Discount) -> jax.Array:
        """The risk-neutral probability that the debt is not repaid in full.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probability that the assets fall short of the debt at the horizon, which includes
            their having been absorbed at zero.
        """
        shape, log_leverage = self._scaled(discount)
        if self.interpolated:
            _, probability = with_default_probability(partial(_read_table, shape), log_leverage)
        else:
            probability = pde.pde_outputs(shape, log_leverage).default_probability
        return jnp.where(self.debt <= 0, 0.0, probability)

    def absorption_probability(self, discount: Discount) -> jax.Array:
        """The risk-neutral probability that the assets reach zero by the horizon.

        It always comes from the PDE, whose grid takes a fall to about 1e-5 of today's value for
        zero.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The probability, which is a part of `terminal_default_probability`.
        """
        return pde.pde_outputs(*self._scaled(discount)).absorption_probability

    def equity_delta(self, discount: Discount, *, moving_reference: bool = False) -> jax.Array:
        """The derivative of the equity's value with respect to the assets.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            moving_reference: Whether `reference_assets` moves in proportion to the assets, as it
                does from one day's fit to the next, which gives a larger delta. By default it stays
                fixed, as it does along a path and in `greeks`.

        Returns:
            The change in the equity per unit change in the assets.
        """

        def equity(assets: jax.Array, reference: jax.Array) -> jax.Array:
            return replace(self, assets=assets, reference_assets=reference).equity_value(discount)

        assets, reference = jnp.asarray(self.assets, float), jnp.asarray(self._reference, float)
        moved = reference / assets if moving_reference else jnp.zeros_like(reference)
        return jax.jvp(equity, (assets, reference), (jnp.ones_like(assets), moved))[1]

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """The maximum of the terminal default probability over horizons up to `t` years.

        It is read from the table at about a hundred horizons, joined by a monotone cubic, and
        flat after 100 years. If the assets are below the face, it is one for every positive `t`.
        """
        return _running_maximum(replace(self, interpolated=True), t, discount)

    @jax.jit
    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of an option on the equity, always by the PDE; strikes and expiries broadcast.

        The equity ends at the horizon, so a later expiry gives NaN.
        """
        equity, paid = self.equity_value(discount), strike * discount_factor(discount, expiry)
        sizes = (x / self.assets for x in (self._discounted_face(discount), equity, paid))
        fraction = expiry / jnp.where(self.horizon < _TINY, _TINY, self.horizon)
        on_grid = jnp.vectorize(partial(equity_put, self._scaled(discount)[0]))(*sizes, fraction)
        least = jnp.where(paid > equity, paid - equity, 0.0)
        put = jnp.where(on_grid * self.assets > paid, paid, on_grid * self.assets)
        put = jnp.where((put < least) | (expiry <= 0), least, put)
        value = jnp.where(sign > 0, put + (equity - paid), put)
        return value * jnp.where(expiry > self.horizon, jnp.nan, 1.0)

    def within_table(self, discount: Discount) -> jax.Array:
        """Whether the precomputed table of PDE solutions covers this firm at its horizon.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            A boolean. Where it is false, values that are read from the table are extrapolated.
        """
        return table_covers(*self._scaled(discount)) | (self.debt <= 0)

    def simulate(
        self, key: jax.Array, discount: Discount, *, paths: int = 100_000, steps: int = 256
    ) -> TsallisPaths:
        """Simulate the assets and the noise to the horizon, on risk-neutral paths.

        The paths are a check on the PDE, and are not meant to be differentiated.

        Args:
            key: A JAX random key.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            paths: The number of paths to simulate.
            steps: The number of Euler steps to the horizon, which are shortest at the start.

        Returns:
            The assets and the noise of each path at the horizon.

        Raises:
            ValueError: `paths` or `steps` is out of range.
        """
        check_count("paths", paths, MAX_DRAWS)
        check_count("steps", steps, MAX_NODES)
        x, noise = simulate_scaled(self._scaled(discount)[0], key, paths, steps)
        return TsallisPaths(
            x * self.assets / discount_factor(discount, self.horizon),
            noise / jnp.sqrt(2 * TsallisNoise(q=self.q).beta(self.horizon)),
        )

    def aged(self, years: Real) -> Self:
        """The firm `years` later, with the debt's horizon nearer and the noise started afresh."""
        return replace(self, horizon=self.horizon - years)

    def shocked(self, shock: str, size: Real) -> Self:
        """The model after a shock; a shock to the assets leaves `reference_assets` where it was."""
        return FirmValueModel.shocked(replace(self, reference_assets=self._reference), shock, size)

    @property
    def _reference(self) -> Real:
        return self.assets if self.reference_assets is None else self.reference_assets

    def _discounted_face(self, discount: Discount) -> jax.Array:
        return discount_factor(discount, self.horizon) * self.debt

    def _scaled(self, discount: Discount) -> tuple[Shape, jax.Array]:
        return _scale(self, discount)

    def _claims(self, discount: Discount) -> Claims:
        scaled = self._scaled(discount)
        claims = _read_table(*scaled) if self.interpolated else pde.pde_outputs(*scaled).claims
        return jax.tree.map(
            partial(jnp.where, self.debt <= 0), Claims(*jnp.array([1, 0, 1])), claims
        )


def _shape_conditions(q: Real | None, alpha: Real | None) -> list[Condition]:
    conditions = []
    if q is not None:
        x = as_array(q)
        inside = ~((x < 1) | (x >= Q_LIMIT))
        conditions.append(Condition(inside, "q = {} is outside " + Q_DOMAIN, (x,)))
    if alpha is not None:
        x = as_array(alpha)
        inside = ~((x <= 0) | (x > 1))
        conditions.append(Condition(inside, "alpha = {} is outside " + ALPHA_DOMAIN, (x,)))
    return conditions


@jax.jit
def _scale(firm: Tsallis, discount: Discount) -> tuple[Shape, jax.Array]:
    q, alpha = jnp.asarray(firm.q, float), jnp.asarray(firm.alpha, float)
    years = jnp.where(firm.horizon < _TINY, _TINY, firm.horizon)
    growth = integrated_rate(discount, years)
    decay = (1 - alpha) * growth
    deviation = (
        firm.asset_vol * root_mean_square(decay) / jnp.sqrt(2 * TsallisNoise(q=q).beta(years))
    )
    if firm.reference_assets is not None:
        deviation *= (firm.reference_assets / firm.assets) ** (1 - alpha)
    deviation = jnp.where(deviation < _TINY, _TINY, deviation)
    in_domain = (alpha > 0) & (alpha <= 1)
    leverage = jnp.where(firm.debt <= 0, 1.0, firm.debt / firm.assets)
    shape = Shape(q, alpha, deviation * jnp.where(in_domain, 1.0, jnp.nan), decay)
    return shape, jnp.log(leverage) - growth


@jax.jit
def _read_table(shape: Shape, log_leverage: jax.Array) -> Claims:
    return table_claims(table_section(shape.q, shape.alpha), shape, log_leverage)


@jax.jit
def _running_maximum(firm: Tsallis, t: Real, discount: Discount) -> jax.Array:
    terminal = jax.vmap(
        lambda horizon: replace(firm, horizon=horizon).terminal_default_probability(discount)
    )(_HORIZONS)

    def climb(peak: jax.Array, height: jax.Array) -> tuple[jax.Array, jax.Array]:
        reached = jnp.where(height <= peak, peak, height)
        return reached, reached - peak

    rises = jax.lax.scan(climb, jnp.zeros(()), terminal)[1]
    probability = accumulate(_HORIZONS, rises, jnp.where(t > 0, t, 0.0))
    return jnp.where(t <= 0, 0.0, jnp.where(firm.assets < firm.debt, 1.0, probability))


def _share_by_table(series: jax.Array, shape: Shape, deviation: jax.Array, k: jax.Array) -> tuple:
    moved = shape._replace(deviation=deviation)
    return jax.jvp(lambda k: table_claims(series, moved, k).equity, (k,), (jnp.ones_like(k),))


def _share_by_pde(shape: Shape, deviation: jax.Array, k: jax.Array) -> tuple:
    claims, probability, _ = pde.pde_outputs(shape._replace(deviation=deviation), k)
    return claims.equity, jnp.exp(k) * (probability - 1)


@jax.jit
def _invert(observed: Any, vol_window: Real, discount: Discount, guess: Any) -> Solution[Any]:
    """`observed` holds the equity and its volatility in place of the assets and theirs."""
    equity, shape = observed.assets, observed._scaled(discount)[0]
    stretch = jnp.sqrt(TsallisNoise(q=shape.q).variance(vol_window) / vol_window)
    face = jnp.maximum(observed._discounted_face(discount), _DEBT_FREE * equity)
    section = table_section(shape.q, shape.alpha)
    surface = table_surface(*jax.lax.stop_gradient((section, shape)))

    targets = equity / face, shape.deviation / stretch
    if guess is not None:
        k = jnp.log(face / guess[0])
        guess = shape.deviation * guess[1] / observed.asset_vol, jnp.where(k < 0, k, jnp.nan)
    found, converged = solve_firm(
        Partial(_share_by_table, section, shape),
        *targets,
        guess,
        Partial(_share_by_table, surface, shape),
    )
    if not observed.interpolated:
        found, converged = solve_firm(Partial(_share_by_pde, shape), *targets, found)
    firm = replace(
        observed,
        assets=face * jnp.exp(-found[1]),
        asset_vol=observed.asset_vol * found[0] / shape.deviation,
    )
    given = (observed.debt >= 0) & (observed.horizon > 0) & (observed.asset_vol > 0)
    return Solution(jax.tree.map(lambda x: jnp.asarray(x, float), firm), converged & given)
