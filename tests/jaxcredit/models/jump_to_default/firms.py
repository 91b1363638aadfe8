"""Seeded synthetic firms. Batches have one size, so that tests share what they compile."""

import jax
import numpy as np

SIZE = 24
RATE = 0.04
BASE = {
    "share_price": 50.0,
    "vol_scale": 10.0,
    "elasticity": -1.0,
    "intensity_constant": 0.02,
    "intensity_variance_loading": 0.5,
}


def log_uniform(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high), SIZE))


def random_fields(random, elasticities=(0.05, 4.0), vols=(0.1, 1.5)):
    """A quarter of the firms have no constant intensity, and a quarter no loading."""
    share, power = log_uniform(random, 0.5, 500), log_uniform(random, *elasticities)
    return {
        "share_price": share,
        "vol_scale": log_uniform(random, *vols) * share**power,
        "elasticity": -power,
        "intensity_constant": random.uniform(0, 0.1, SIZE) * (random.random(SIZE) < 0.75),
        "intensity_variance_loading": log_uniform(random, 0.01, 3) * (random.random(SIZE) < 0.75),
    }


def member(batch, index):
    return jax.tree.map(lambda x: float(x[index]), batch)


def batched(function):
    """`function` compiled for a batch, with plain numbers repeated and NumPy results."""
    compiled = jax.jit(jax.vmap(function))

    def run(*arguments):
        filled = jax.tree.map(lambda x: np.zeros(SIZE) + np.asarray(x), arguments)
        return jax.tree.map(np.asarray, compiled(*filled))

    return run
