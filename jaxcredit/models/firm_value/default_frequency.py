"""KMV's step from a firm's assets to how often such firms have defaulted."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.types import Real, Solution


def default_point(
    *, short_term_debt: Real, long_term_debt: Real, long_term_weight: Real = 0.5
) -> jax.Array:
    """The asset value at which KMV takes a firm to default, in the unit of the debts."""
    return jnp.asarray(short_term_debt + long_term_weight * long_term_debt, float)


def kmv_distance_to_default(*, assets: Real, asset_vol: Real, default_point: Real) -> jax.Array:
    """The cushion above the default point in years' standard deviations of the assets.

    It is negative below the default point. Without volatility it is infinite, or zero on the point.
    """
    cushion, deviation = assets - default_point, assets * asset_vol
    certain = jnp.where(cushion == 0, 0.0, jnp.copysign(jnp.inf, jax.lax.stop_gradient(cushion)))
    return jnp.where(deviation <= 0, certain, cushion / jnp.where(deviation <= 0, 1.0, deviation))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class DefaultFrequencyTable:
    """The share of firms that defaulted, by their distance to default.

    Build it with `from_table` or `from_defaults`. The library holds no such table of its own.
    """

    distances: Real  # increasing; two or more
    frequencies: Real  # at each distance, as decimals

    @classmethod
    def from_table(cls, distances: ArrayLike, frequencies: ArrayLike) -> Self:
        """Rows in any order, frequencies as decimals; raises ValueError if they make no table."""
        x, y = _pairs(distances, frequencies)
        if ((y < 0) | (y > 1)).any():
            raise ValueError(f"a frequency lies between 0 and 1, unlike {y[(y < 0) | (y > 1)][0]}")
        if (np.diff(x) == 0).any():
            raise ValueError(f"the distance {x[1:][np.diff(x) == 0][0]} has more than one row")
        return cls(distances=x, frequencies=y)

    @classmethod
    def from_defaults(
        cls, distances: ArrayLike, defaulted: ArrayLike, *, buckets: int = 20
    ) -> Self:
        """The table of a sample: each firm's distance, and whether it went on to default.

        Firms go into buckets of about equal size, and neighbours are pooled until the frequency
        never rises with distance. Each bucket gives a row at its mean distance, and the outer two
        extend to the ends of the sample. Raises ValueError if the sample cannot give a table.
        """
        x, y = _pairs(distances, defaulted)
        if not np.isin(y, (0, 1)).all():
            raise ValueError(f"defaulted must be true or false, not {y[~np.isin(y, (0, 1))][0]}")
        if not y.any():
            raise ValueError("the sample has no default")
        check_count("buckets", buckets, MAX_NODES)

        # Firms at one distance share a bucket.
        starts = np.unique(np.searchsorted(x, x[np.arange(buckets) * len(x) // buckets]))
        pools: list[np.ndarray] = []
        for pool in np.add.reduceat(np.column_stack([np.ones_like(x), x, y]), starts):
            while pools and pool[2] * pools[-1][0] > pools[-1][2] * pool[0]:
                pool = pool + pools.pop()
            pools.append(pool)
        firms, summed_distance, defaults = np.transpose(pools)
        means = np.clip(summed_distance / firms, x[0], x[-1])  # against rounding only
        rows, kept = np.unique(np.concatenate([x[:1], means, x[-1:]]), return_index=True)
        return cls(distances=rows, frequencies=np.pad(defaults / firms, 1, mode="edge")[kept])

    def frequency(self, distance: Real) -> Solution[jax.Array]:
        """The frequency at each distance, geometric between rows and linear next to a zero.

        Outside the table the answer is the nearest row's, and is marked as not converged.
        """
        x, y = jnp.asarray(self.distances, float), jnp.asarray(self.frequencies, float)
        inside = (x[0] <= distance) & (x[-1] >= distance)
        held = jnp.where(inside, distance, jnp.where(distance > x[-1], x[-1], x[0]))
        row = (x[1:-1] <= held[..., None]).sum(axis=-1)
        share, near, far = (held - x[row]) / (x[row + 1] - x[row]), y[row], y[row + 1]
        positive = (near > 0) & (far > 0)
        ratio = jnp.where(positive, far, 1.0) / jnp.where(positive, near, 1.0)
        value = jnp.where(positive, near * ratio**share, near + share * (far - near))
        return Solution(value, inside)


def _pairs(distances: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Both as checked arrays, in order of distance."""
    x, y = np.asarray(distances, float), np.asarray(values, float)
    if x.ndim != 1 or x.shape != y.shape:
        raise ValueError(f"expected two columns of one length, not shapes {x.shape} and {y.shape}")
    wrong = ~(np.isfinite(x) & np.isfinite(y))
    if wrong.any():
        raise ValueError(f"row {np.argmax(wrong)} is missing or infinite")
    if len(np.unique(x)) < 2:
        raise ValueError("a table needs at least two different distances")
    order = np.argsort(x)
    return x[order], y[order]
