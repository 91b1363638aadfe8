"""CDS legs on a curve that is too expensive to evaluate more than a few times in a period."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import Legs, leg_grid, legs_on_grid
from jaxcredit.instruments.cds.schedule import DAY
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.limits import check_count
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real

_MAX_SAMPLES = 12  # beyond which rounding spoils the polynomial


def sample_times(contract: CDS, samples: int) -> jax.Array:
    """`samples` times in each coupon period, the last at its end. Padding repeats the maturity."""
    edges = _period_edges(contract)
    inner = edges[:-1, None] + jnp.diff(edges)[:, None] * _fractions(samples)[1:-1]
    return jnp.concatenate([inner, edges[1:, None]], axis=1).ravel()


def legs_from_samples(
    contract: CDS, lost: jax.Array, retired: jax.Array, factor: jax.Array, discount: Discount
) -> Legs:
    """The legs of a notional `factor`, given at `sample_times` what is lost and what is retired.

    Within a period both are the polynomial through their samples.
    """
    edges = _period_edges(contract)
    grid = leg_grid(contract.strip, contract.final, discount, jnp.zeros(0))
    curves = jnp.stack([lost, retired, jnp.zeros_like(lost)])
    found = jax.vmap(lambda x: legs_on_grid(grid, _Sampled(edges=edges, values=x), discount))(
        curves
    )
    # The annuity is linear in the curve, and the last curve gives that of a whole unit.
    return Legs(found.protection[0], found.annuity[1] - (1 - factor) * found.annuity[2])


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class _Sampled(CreditModel):
    edges: jax.Array
    values: jax.Array

    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        edges, periods = self.edges, len(self.edges) - 1
        samples = len(self.values) // periods
        within = jnp.where(t > edges[-1], edges[-1], t)
        period = (edges[1:] < within[..., None]).sum(axis=-1)
        length = jnp.diff(edges)[period]
        fraction = (within - edges[period]) / jnp.where(length > 0, length, 1.0)
        known = jnp.pad(self.values, (1, 0))[samples * period[..., None] + np.arange(samples + 1)]
        coefficients = known @ np.linalg.inv(np.vander(_fractions(samples))).T
        value = coefficients[..., 0]
        for power in range(1, samples + 1):
            value = value * fraction + coefficients[..., power]
        return value


def _period_edges(contract: CDS) -> jax.Array:
    if jnp.ndim(contract.maturity):
        raise ValueError("a tranche or a basket has one maturity; use jax.vmap for more")
    maturity = jnp.where(contract.maturity > 0, contract.maturity, 0.0)
    ends = jnp.asarray(contract.strip.dates)[1:]
    return jnp.pad(jnp.where(ends < contract.final.start + DAY / 2, ends - DAY, maturity), (1, 0))


def _fractions(samples: int) -> np.ndarray:
    """Chebyshev points of [0, 1], on which a polynomial of any degree behaves."""
    check_count("samples", samples, _MAX_SAMPLES)
    return (1 - np.cos(np.linspace(0, np.pi, samples + 1))) / 2
