"""KMV's step from a firm's assets to how often such firms have defaulted."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real, Solution


def default_point(
    *, short_term_debt: Real, long_term_debt: Real, long_term_weight: Real = 0.5
) -> jax.Array:
    """The value of the assets at which KMV takes a firm to default.

    Args:
        short_term_debt: The debt that is due within a year, which counts in full.
        long_term_debt: The debt that is due later, in the same unit.
        long_term_weight: The fraction of the long-term debt that counts.

    Returns:
        The default point, in the unit of the debts.
    """
    return jnp.asarray(short_term_debt + long_term_weight * long_term_debt, float)


def kmv_distance_to_default(*, assets: Real, asset_vol: Real, default_point: Real) -> jax.Array:
    """KMV's distance to default: `(assets - default_point) / (assets * asset_vol)`.

    Args:
        assets: The market value of the assets today, in money.
        asset_vol: The volatility of the assets, per sqrt(year).
        default_point: The value of the assets at which the firm defaults, in the same unit.

    Returns:
        The distance in one-year standard deviations of the assets, negative below the default
        point. Without volatility it is infinite, or zero exactly at the default point.
    """
    cushion, deviation = assets - default_point, assets * asset_vol
    certain = jnp.where(cushion == 0, 0.0, jnp.copysign(jnp.inf, jax.lax.stop_gradient(cushion)))
    return jnp.where(deviation <= 0, certain, cushion / jnp.where(deviation <= 0, 1.0, deviation))


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class DefaultFrequencyTable:
    """The share of firms that defaulted, by their distance to default.

    Build it with `from_table` or `from_defaults`. The library holds no such table of its own.

    Attributes:
        distances: Two or more distances to default, in standard deviations, increasing.
        frequencies: The fraction of firms that defaulted at each distance, as a decimal.
    """

    distances: Real
    frequencies: Real

    @classmethod
    def from_table(cls, distances: ArrayLike, frequencies: ArrayLike) -> Self:
        """Build the table from known default frequencies.

        Args:
            distances: The distance to default of each row, in any order.
            frequencies: The default frequency of each row, as a decimal.

        Returns:
            The table, sorted by distance.

        Raises:
            ValueError: The columns differ in length or have fewer than two rows, a value is not
                finite, a frequency lies outside [0, 1], or a distance is repeated.
        """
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
        """Estimate the table from a sample of firms.

        Firms go into buckets of about equal size, and neighbours are pooled until the frequency
        never rises with distance. Each bucket gives a row at its mean distance, and the outer two
        extend to the ends of the sample.

        Args:
            distances: The distance to default of each firm.
            defaulted: Whether each firm went on to default, as booleans or as ones and zeros.
            buckets: The number of buckets before pooling.

        Returns:
            A table whose frequency never rises with distance.

        Raises:
            ValueError: The columns differ in length, a value is not finite, `defaulted` is not true
                or false, or the sample lacks a default or two different distances.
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
        """Look up the default frequency at a distance to default.

        Interpolation is geometric between rows, and linear next to a frequency of zero.

        Args:
            distance: One distance or an array of them, in standard deviations.

        Returns:
            The frequency as a decimal, and whether the distance lies within the table. Outside the
            table the frequency is the nearest row's and `converged` is false.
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
