"""The part of an intensity that depends on time alone: a constant or a `HazardCurve`."""

from typing import TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.types import Real

Hazard: TypeAlias = HazardCurve | Real


def cumulative_hazard(hazard: Hazard, t: Real) -> jax.Array:
    """The rate integrated over `t` years; zero for `t <= 0`."""
    if isinstance(hazard, HazardCurve):
        return hazard.cumulative_hazard(t)
    return jnp.where(t < 0, 0.0, t) * hazard


def hazard_rate(hazard: Hazard, t: Real) -> jax.Array:
    """The rate in `t` years."""
    if isinstance(hazard, HazardCurve):
        return jnp.asarray(hazard.hazards, float)[period(hazard.times, t)]
    return jnp.zeros(jnp.shape(t)) + hazard


def hazard_nodes(hazard: Hazard) -> jax.Array:
    """The times at which the rate changes."""
    if isinstance(hazard, HazardCurve):
        return jnp.asarray(hazard.times, float)[:-1]
    return jnp.zeros(0)


def shift_hazard(hazard: Hazard, shift: Real) -> Hazard:
    """Every rate raised by `shift`."""
    return hazard.shocked("hazard", shift) if isinstance(hazard, HazardCurve) else hazard + shift


def age_hazard(hazard: Hazard, years: Real) -> Hazard:
    """A moment later, each rate staying with its calendar dates."""
    return hazard.aged(years) if isinstance(hazard, HazardCurve) else hazard


def period(ends: Real, t: Real) -> jax.Array:
    """Index of the first of `ends` that `t` has not passed; the last period never ends."""
    return (jnp.asarray(t)[..., None] > jnp.asarray(ends)[:-1]).sum(axis=-1)


def lowest_hazard(hazard: Hazard) -> Real:
    """The lowest rate at any time."""
    return jnp.min(jnp.asarray(hazard.hazards)) if isinstance(hazard, HazardCurve) else hazard
