"""When a firm pays its dividends, and what they are worth while it may default."""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.feller.credit import survival_rate
from jaxcredit.numerics.checks import is_known
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.types import Real

_SUMMED = 32  # payments of an endless stream that are added one by one; the rest are integrated
_TAIL_NODES = 48
_TAIL_REACH = 40.0  # in multiples of the time over which the terms fall by a factor of e
_DEEPEST = -200.0  # log of a survival so small that it is linear in the time to default


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class DividendProfile:
    """The dates and relative sizes of the dividends of a `FellerEquity`.

    A firm that is alive at `times[m]` pays `weights[m]` times its dividend level. The level is
    expected to grow at the risk-free rate, so equal weights are dividends of equal present value.

    Attributes:
        times: Years until each dividend, with the latest last.
        weights: The size of each dividend as a multiple of the dividend level; zero or more.
        decay: The continuous rate per year at which the weight falls after the last of `times`,
            starting from the last of `weights`. It matters only with an `interval`.
        interval: The years between the payments that go on for ever after the last of `times`. With
            None there are no such payments.

    Raises:
        ValueError: There is not one weight for each time, a weight is negative, `interval` is not
            positive, or the time that it repeats is not the latest. Traced values are not checked.
    """

    times: Real
    weights: Real
    decay: Real = 0.0
    interval: float | None = field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        for name in ("times", "weights"):
            if isinstance(given := getattr(self, name), list | tuple):
                object.__setattr__(self, name, jnp.asarray(given, float))
        times, weights = self.times, self.weights
        counts = np.shape(times)[-1:], np.shape(weights)[-1:]
        if counts[0] != counts[1] or counts[0] in ((), (0,)):
            raise ValueError(
                "dividends need one or more times and a weight for each, not arrays of shapes "
                f"{np.shape(times)} and {np.shape(weights)}"
            )
        if is_known(weights) and (np.asarray(weights) < 0).any():
            raise ValueError(f"a dividend's weight must be zero or more, not {np.min(weights):g}")
        if self.interval is None:
            return
        if not 0 < self.interval < math.inf:
            raise ValueError(f"interval must be a positive number of years, not {self.interval:g}")
        if is_known(times) and (np.asarray(times)[..., -1] < np.asarray(times).max(axis=-1)).any():
            raise ValueError("the last dividend repeats, so its time must be the latest")

    @classmethod
    def regular(cls, *, decay: Real = 0.0, horizon: float = math.inf, frequency: int = 4) -> Self:
        """Evenly spaced dividends whose weight at time t is exp(-decay t).

        Args:
            decay: The rate per year at which the weights fall. Without a horizon it must be
                positive, and is the dividend yield of a firm that cannot default.
            horizon: The years up to and including which dividends are paid; by default for ever.
            frequency: The number of dividends a year.

        Returns:
            A profile whose first dividend is `1 / frequency` years from today.

        Raises:
            ValueError: No dividend falls within the horizon, too many do, or their sum diverges.
        """
        if not (frequency > 0 and horizon * frequency >= 1 - 1e-9):
            raise ValueError(f"{frequency} dividends a year for {horizon:g} years make none at all")
        endless = math.isinf(horizon)
        if endless and is_known(decay) and not np.all(np.asarray(decay) > 0):
            raise ValueError(
                f"the sum of dividends diverges: with a decay of {decay} they never fade, and a "
                "firm may survive for ever; give a positive decay or a horizon"
            )
        count = 1 if endless else math.floor(horizon * frequency + 1e-9)
        check_count("the number of dividends", count, MAX_NODES)
        times = np.arange(1, count + 1) / frequency
        return cls(
            times=times,
            weights=jnp.exp(-decay * times),
            decay=decay,
            interval=1 / frequency if endless else None,
        )

    def aged(self, years: Real) -> Self:
        """The profile as seen from a later date.

        Args:
            years: The time that passes, in years.

        Returns:
            A copy in which every payment is nearer by `years`.
        """
        return replace(self, times=jnp.asarray(self.times) - years)


def fading_rate(profile: DividendProfile, growth_rate: Real) -> jax.Array:
    """Rate at which an endless stream's expected payments fall; their sum needs it positive."""
    return jnp.where(growth_rate < 0, -growth_rate, 0.0) + profile.decay


def dividend_multiple(
    profile: DividendProfile, growth_rate: Real, levels: jax.Array, t: Real, after: Real = 0.0
) -> jax.Array:
    """Share price over dividend level in `t` years, ex-dividend, for each time to default.

    `levels` has the axes of `t` and one more. Payments within `after` further years are left out.
    A sum that diverges is infinite.
    """
    t, after = (v[..., None] for v in jnp.broadcast_arrays(jnp.asarray(t, float), after))
    after = jnp.where(after > 0, after, 0.0)
    waits = jnp.asarray(profile.times, float) - t
    weights, fades = jnp.where(waits > after, profile.weights, 0.0), jnp.zeros_like(waits)
    waits, diverges = jnp.where(waits > 0, waits, 1.0), jnp.array(False)
    if profile.interval is not None:
        rate, size = fading_rate(profile, growth_rate), jnp.asarray(profile.weights, float)[-1]
        diverges, last = (rate <= 0) & (size > 0), jnp.asarray(profile.times, float)[-1]
        pace = jnp.where(rate <= 0, 1.0, rate)
        later, counts = _endless_rule(profile.interval, last - t, after, pace)
        waits = jnp.concatenate([waits, later], axis=-1)
        weights = jnp.concatenate([weights, size * counts], axis=-1)
        fading = jnp.where(rate <= 0, 0.0, profile.decay) * (later + t - last)
        fades = jnp.concatenate([fades, fading], axis=-1)

    # Growing dividends can overflow where survival underflows, so one lends to the other.
    lift = jnp.maximum(_DEEPEST - jax.lax.stop_gradient(growth_rate * waits), 0.0)
    rates = survival_rate(growth_rate, waits, deepest=_DEEPEST)
    weights = weights * jnp.exp(-fades - lift)
    survival = -jnp.expm1(-levels[..., None] * rates[..., None, :])
    total = (weights[..., None, :] * survival).sum(axis=-1)
    return jnp.where(diverges & (levels > 0), jnp.inf, total)


def _endless_rule(
    interval: float, start: jax.Array, after: Real, rate: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Times and counts that sum a smooth function at `start + m interval > after`, m = 1, 2, ..."""
    skipped = jnp.where(start < after, jnp.floor((after - start) / interval + 1e-9), 0.0)
    summed = start + interval * (skipped + np.arange(1, _SUMMED + 4))
    edge = start + interval * (skipped + _SUMMED + 0.5)
    # The terms vary on scales from `edge` to 1 / rate, so the nodes are even in log time.
    span = jax.lax.stop_gradient(jnp.log1p(_TAIL_REACH / (rate * edge)))
    nodes, weights = gauss_legendre(_TAIL_NODES)
    integrated = edge * jnp.exp(span * nodes)
    counts = jnp.broadcast_to(_euler_maclaurin(), summed.shape)
    return (
        jnp.concatenate([summed, integrated], axis=-1),
        jnp.concatenate([counts, span * weights * integrated / interval], axis=-1),
    )


@cache
def _euler_maclaurin() -> np.ndarray:
    """Counts of the summed terms, with the odd differences that turn an integral into a sum."""
    counts = np.concatenate([np.ones(_SUMMED), np.zeros(3)])
    counts[-6:] += np.array([0, 0, -1, 1, 0, 0]) / 24
    counts[-6:] -= np.array([0, -1, 3, -3, 1, 0]) * 17 / 5760
    counts[-6:] += np.array([-1, 5, -10, 10, -5, 1]) * 367 / 967680
    return counts
