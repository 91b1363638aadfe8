"""Batches of tridiagonal systems reach LAPACK one at a time, as a batch can hang its threads."""

import re

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.tridiagonal import Tridiagonal


def by_bands(bands, target):
    return (Tridiagonal(*bands).solve(target) ** 3).sum()


def dense(bands, target):
    matrix = jnp.diag(bands[0, 1:], -1) + jnp.diag(bands[1]) + jnp.diag(bands[2, :-1], 1)
    return (jnp.linalg.solve(matrix, target) ** 3).sum()


def test_a_batch_has_a_dense_solves_derivatives_and_no_batched_call():
    draws = np.random.default_rng(0).uniform(-1, 1, (4, 4, 7))
    bands, targets = draws[:, :3] + np.array([[0], [3], [0]]), draws[:, 3]
    bands[0, 1, 2] = np.nan
    ours, theirs = (jax.jit(jax.vmap(jax.hessian(f))) for f in (by_bands, dense))
    found = ours(bands, targets)
    assert np.isnan(found[0]).any()
    np.testing.assert_allclose(found[1:], theirs(bands, targets)[1:], atol=1e-12, equal_nan=False)
    text = ours.lower(bands, targets).as_text()
    assert set(re.findall(r"gtsv_ffi.* : \(tensor<(\w+)>", text)) == {"7xf64"}
