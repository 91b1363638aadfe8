"""Tranches of an index. Each is the difference of two base tranches, which attach at zero."""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import check_pair
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import Legs
from jaxcredit.instruments.portfolio.index import INDEX_ROLL
from jaxcredit.instruments.portfolio.pool import Pool
from jaxcredit.instruments.portfolio.sampling import legs_from_samples, sample_times
from jaxcredit.instruments.portfolio.swap import PortfolioSwap
from jaxcredit.market.dates import Date, Dates
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import default_probability_if_alive
from jaxcredit.models.portfolio.base import PoolModel
from jaxcredit.numerics.checks import only_where
from jaxcredit.numerics.lattice import (
    KEEP_SLOPES,
    MAX_BUCKETS,
    buckets_needed,
    capped_mean,
    lattice_steps,
)
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

_ROUNDING = 1e-14  # of the pool's notional


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Tranche(PortfolioSwap):
    """Protection on a pool's losses between two points, for a coupon on what remains of them.

    Losses write the pool down from the bottom, and recoveries amortise it from the top. Build it
    with `Tranche.standard`. With several pairs of points, results have an element for each.

    Attributes:
        contract: The dates, the coupon and the original notional.
        pool: The constituents today.
        attachment: Where losses begin to reach the tranche, as a fraction of the pool's original
            notional.
        detachment: Where they have used it up, likewise.
        buckets: Of the loss distribution below a point. With too few for the points, as after
            `dataclasses.replace`, the value is NaN.
        samples: Times in each coupon period at which the expected loss is computed.
    """

    pool: Pool
    attachment: Real
    detachment: Real
    buckets: int = field(default=MAX_BUCKETS, metadata={"static": True})
    samples: int = field(default=2, metadata={"static": True})

    @classmethod
    def standard(
        cls,
        trade_date: Date,
        maturity: Date,
        pool: Pool,
        *,
        attachment: Real,
        detachment: Real,
        coupon: Real = 0.01,
        notional: Real = 1.0,
        holidays: Dates = (),
        buckets: int | None = None,
        samples: int = 2,
    ) -> Self:
        """The tranche as seen on `trade_date`, with the dates of the standard index.

        Args:
            trade_date: The valuation date.
            maturity: A date, or the tenor of the series on the run.
            pool: The constituents on `trade_date`.
            attachment: A fraction of the pool's original notional: 0.03 is 3%.
            detachment: Likewise. Arrays of both give several tranches.
            coupon: Per year, as a decimal.
            notional: The tranche's original one, positive for a buyer of protection.
            holidays: They move coupon and settlement dates, as weekends do.
            buckets: Of the loss distribution below a point. By default there are enough to be
                exact, if the names' losses have a common unit and 1,024 suffice.
            samples: Times in each coupon period at which the expected loss is computed.

        Returns:
            The tranche.

        Raises:
            ValueError: The points are not in order within [0, 1].
        """
        pool.check_date(trade_date)
        try:
            low, high = np.asarray(attachment, float), np.asarray(detachment, float)
            known = jax.tree.map(np.asarray, pool)
        except jax.errors.TracerArrayConversionError:
            buckets = buckets or MAX_BUCKETS
        else:
            if not ((low >= 0) & (low < high) & (high <= 1)).all():
                raise ValueError(
                    f"a tranche from {low} to {high} breaks 0 <= attachment < detachment <= 1"
                )
            buckets = buckets or tranche_buckets(known, np.union1d(low, high))
        return cls(
            contract=CDS.standard(
                trade_date,
                maturity,
                coupon=coupon,
                notional=notional,
                holidays=holidays,
                roll=INDEX_ROLL,
            ),
            pool=pool,
            attachment=jnp.asarray(attachment, float),
            detachment=jnp.asarray(detachment, float),
            buckets=buckets,
            samples=samples,
        )

    @property
    def width(self) -> jax.Array:
        """The tranche's original share of the pool."""
        return jnp.asarray(self.detachment) - self.attachment

    @property
    def factor(self) -> jax.Array:
        """The fraction of the tranche that has been neither written down nor amortised."""
        top = jnp.minimum(self.detachment, 1 - self.pool.recovered)
        left = top - jnp.maximum(self.attachment, self.pool.lost)
        return jnp.where(left > _ROUNDING, left, 0.0) / self.width

    def expected_loss(self, t: Real, model: PoolModel, discount: Discount) -> jax.Array:
        """Mean further loss within `t` years, per unit of the tranche's original notional.

        Args:
            t: Years from today.
            model: A model of the pool's names, in the pool's order.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The expected loss for each element of `t`, as a fraction.
        """
        valid = check_pair(self, model)
        return only_where(valid, _expected_loss(self, model, jnp.asarray(t, float), discount))

    def legs(self, model: PoolModel, discount: Discount) -> Legs:
        """From the expected loss and amortisation at a few times in each period."""
        times = sample_times(self.contract, self.samples)
        return tranche_legs(self, _write_downs(self, times, model, discount), discount)


def tranche_legs(tranche: Tranche, write_downs: jax.Array, discount: Discount) -> Legs:
    """The legs, given the tranche's write-downs at the sample times."""

    def of_one(both: jax.Array, factor: jax.Array) -> Legs:
        return legs_from_samples(tranche.contract, both[0], both.sum(axis=0), factor, discount)

    return Legs(*jnp.vectorize(of_one, signature="(k,t),()->(),()")(write_downs, tranche.factor))


def _write_downs(
    tranche: Tranche, times: jax.Array, model: PoolModel, discount: Discount
) -> jax.Array:
    """`base_write_downs` of the tranche itself, per unit of its original notional."""
    points = jnp.stack(jnp.broadcast_arrays(tranche.attachment, tranche.detachment))
    below, upto = base_write_downs(tranche.pool, points, model, times, discount, tranche.buckets)
    return (upto - below) / tranche.width[..., None, None]


def base_write_downs(
    pool: Pool,
    points: jax.Array,
    model: PoolModel,
    times: jax.Array,
    discount: Discount,
    buckets: int,
) -> jax.Array:
    """What the pool below each of `points` is expected to give up by each of `times`.

    After the axes of `points` come one for loss and amortisation, and one for the times.
    """
    pool.check(model)
    amounts = jnp.stack([pool.losses, pool.weights - pool.losses])
    means = amounts @ model.for_each_name(
        lambda name: default_probability_if_alive(name, times, discount)
    )
    # Padding repeats a time, and takes the result that is already there.
    is_new = jnp.diff(times, prepend=0.0) != 0
    latest = jax.lax.cummax(jnp.where(is_new, jnp.arange(len(times)), 0))

    def capped(job: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        point, side, cap = job
        law, each = model.for_base_tranche(point), amounts[side]
        steps, fits = lattice_steps(each, cap, buckets)
        binds = (cap > _ROUNDING) & (cap < each.sum() - _ROUNDING)

        def by_lattice(time: jax.Array) -> jax.Array:
            weights, probabilities = law.conditional_defaults(time, discount)
            return capped_mean(weights, probabilities, each, cap, steps, buckets)

        @partial(jax.checkpoint, policy=KEEP_SLOPES)
        def at(item: tuple[jax.Array, jax.Array]) -> jax.Array:
            return jax.lax.cond(item[1], by_lattice, jnp.zeros_like, item[0])

        found = jnp.where(fits, jax.lax.map(at, (times, is_new & binds))[latest], jnp.nan)
        return jnp.where(binds, found, jnp.where(cap > _ROUNDING, means[side], 0.0))

    flat = points.ravel()
    caps = jnp.stack([flat - pool.lost, 1 - flat - pool.recovered], axis=1)
    found = jax.lax.map(capped, (flat.repeat(2), jnp.arange(caps.size) % 2, caps.ravel()))
    # Recoveries reach a base tranche only once they have used up all that lies above it.
    lost, above = found[::2], found[1::2]
    return jnp.stack([lost, means[1] - above], axis=1).reshape(*points.shape, 2, len(times))


def tranche_buckets(pool: Pool, points: np.ndarray) -> int:
    """`buckets_needed` for the losses below any of `points` and the recoveries above."""
    weights = np.asarray(pool.weights)
    recovered = weights * pool.recoveries
    return max(
        max(
            buckets_needed(weights - recovered, point - pool.lost),
            buckets_needed(recovered, 1 - point - pool.recovered),
        )
        for point in points
    )


@jax.jit
def _expected_loss(
    tranche: Tranche, model: PoolModel, t: jax.Array, discount: Discount
) -> jax.Array:
    lost = _write_downs(tranche, t.ravel(), model, discount)[..., 0, :]
    return lost.reshape(lost.shape[:-1] + t.shape)
