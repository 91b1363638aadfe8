"""Synthetic firms and clocks. Models of one size share their compiled functions."""

import jax
import numpy as np

from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV

RATE = 0.04
KEY = jax.random.key(2026)


def clocks(*rows):
    drift, scale, index, decay = np.array(rows, float).T
    return TemperedStableClock(drift=drift, levy_scale=scale, levy_index=index, levy_decay=decay)


def first(tree, count):
    return jax.tree.map(lambda x: x[:count], tree)


FIRMS = SubordinatedJDCEV(
    share_price=np.array([40.0, 25.0, 60.0, 10.0]),
    vol_scale=np.array([12.0, 2.0, 3.0, 9.0]),
    elasticity=np.array([-1.0, -0.5, -0.6, -1.4]),
    intensity_constant=np.array([0.02, 0.01, 0.0, 0.03]),
    intensity_variance_loading=np.array([0.0, 0.7, 0.3, 1.0]),
    diffusion_drift=np.array([-0.25, 0.15, 0.0, -0.1]),
    dividend_yield=np.array([0.0, 0.02, 0.01, 0.0]),
    clock=clocks(
        (0.3, 0.5, 0.5, 1.2), (0.6, 1.0, 0.0, 2.5), (0.2, 3.0, -1.5, 2.0), (0, 0.4, 0.7, 1)
    ),
)
FACTORS = clocks(
    (0.0, 0.2, 0.5, 0.4),
    (0.1, 0.6, 0.0, 0.9),
    (0.0, 0.5, -1.0, 1.0),
    (0.0, 0.2, 0.3, 0.8),
    (0.0, 0.3, 0.5, 2.0),
)
LOADINGS = np.array(
    [
        [0.7, 0.3, 0.5, 0.2, 0.0],
        [0.4, 0.8, 0.2, 0.6, 0.3],
        [0.5, 0.0, 0.9, 0.1, 0.4],
        [1.0, 0.5, 0.0, 0.7, 0.2],
    ]
)


def model(names, factors):
    return MultiNameJDCEV(
        names=first(FIRMS, names),
        factors=first(FACTORS, factors),
        loadings=LOADINGS[:names, :factors],
    )


def assert_within_noise(estimate, expected, *, most_noise):
    """Four standard errors, which must themselves be small enough to tell something."""
    for value, error, exact in zip(*map(jax.tree.leaves, (*estimate, expected)), strict=True):
        np.testing.assert_array_less(np.abs(value - exact), 4 * error + 1e-9)
        np.testing.assert_array_less(error, most_noise * (1 + np.abs(exact)))
