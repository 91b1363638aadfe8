"""Variances of an optimum that allow the errors within a cluster of quotes to move together."""

import jax
import jax.numpy as jnp

from calibrate.solver.arrow import ArrowInverse, Split


def clustered_variances(inverse: ArrowInverse, scores: jax.Array, clusters: jax.Array) -> Split:
    """The diagonal of the sandwich estimator of Liang and Zeger (1986).

    A shared parameter takes each date as one cluster, if there are several dates. A date's own
    parameters cannot, as they fit away whatever its quotes have in common, so they use `clusters`.

    Args:
        inverse: Of the Gauss-Newton matrix at the optimum.
        scores: What each residual adds to the gradient, of shape (dates, coordinates, residuals).
            The shared coordinates come first.
        clusters: Of shape (dates, residuals). A label within each date, which is less than the
            number of residuals, or -1 for a residual that is no quote.

    Returns:
        The variance of each coordinate, times G / (G - 1) for G clusters; NaN for one cluster.
    """
    count, labels = len(inverse.shared), clusters.shape[1]

    # From here on the axes are dates, clusters and coordinates.
    pulls, is_used = jnp.swapaxes(scores, 1, 2), clusters >= 0
    counted = jnp.concatenate([pulls, is_used[..., None]], axis=-1)
    totals = jax.vmap(lambda x, own: jax.ops.segment_sum(x, own, labels))(counted, clusters)
    pulls, is_used = totals[..., :-1], totals[..., -1] > 0
    shared_inverse, response, own_inverse = inverse
    reduced = pulls[..., :count] - _product(pulls[..., count:], response)
    on_shared = _product(reduced, shared_inverse)
    passed_on = _product(on_shared, jnp.swapaxes(response, 1, 2))
    on_own = _product(pulls[..., count:], own_inverse) - passed_on

    by_date = on_shared.sum(axis=1)
    of_all_dates = (_product(response, _product(by_date.T, by_date)) * response).sum(axis=-1)
    of_other_dates = jnp.maximum(of_all_dates - passed_on.sum(axis=1) ** 2, 0.0)
    on_each_date = is_used.sum(axis=1)
    dates = (on_each_date > 0).sum()
    shared = jnp.where(
        dates > 1,
        (by_date**2).sum(axis=0) * _correction(dates),
        (on_shared**2).sum(axis=(0, 1)) * _correction(on_each_date.sum()),
    )
    own = ((on_own**2).sum(axis=1) + of_other_dates) * _correction(on_each_date)[:, None]
    return Split(shared, own)


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    # `@` would call a routine for each tiny matrix.
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2)


def _correction(clusters: jax.Array) -> jax.Array:
    return jnp.where(clusters > 1, clusters / jnp.maximum(clusters - 1, 1), jnp.nan)
