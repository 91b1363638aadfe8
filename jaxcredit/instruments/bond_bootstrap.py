"""Hazard rates and CDS spreads that bond prices imply."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxcredit.instruments.bond import PAR, SCHEDULES, Bond
from jaxcredit.instruments.cds.bootstrap import is_sound
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.market.discount import Discount
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.roots import implicit_root, search_root
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.types import Real, Solution

# The search runs in asinh(hazard). This end is 11,000 a year: default within the hour.
_LARGEST = 10.0
# A negative hazard is a failure, but its size tells the user how wrong the price is.
_MIN_HAZARD = -5.0  # integrated over its segment


@jax.jit
def bootstrap_bond_hazard(
    bonds: Bond, clean_prices: Real, discount: Discount
) -> Solution[HazardCurve]:
    """One hazard per maturity, so that each of a name's bonds has its price.

    Args:
        bonds: In any order. Pad a batch by repeating one.
        clean_prices: One for each bond, per 100 of face.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

    Returns:
        The curve, which is differentiable in the prices, the recovery and the rates. It has not
        converged if a bond has matured, or if its price is out of reach or needs a negative hazard,
        which the curve then shows.
    """
    bonds, prices = _in_a_row(bonds, clean_prices)
    order = jnp.argsort(bonds.maturity)
    bonds, prices = jax.tree.map(lambda values: values[order], (bonds, prices))
    priced = jnp.isfinite(prices)
    prices, times = jnp.where(priced, prices, PAR), bonds.maturity

    hazards = search_bond_hazards(*jax.lax.stop_gradient((bonds, prices, discount)))
    errors = _price_error(bonds, prices, HazardCurve(times=times, hazards=hazards), discount)
    converged = is_sound(hazards, errors) & priced & bonds.outstanding
    return Solution(bond_curve_at(hazards, bonds, prices, discount), converged.all())


def bond_curve_at(
    hazards: jax.Array, bonds: Bond, prices: jax.Array, discount: Discount, is_floored: bool = False
) -> HazardCurve:
    """The curve of hazards solved earlier, differentiable as if they were solved now.

    If `is_floored`, a hazard of zero stays there while it misses its bond's price.
    """
    times, solved = bonds.maturity, hazards

    def equations(hazards: jax.Array) -> jax.Array:
        errors = _price_error(bonds, prices, HazardCurve(times=times, hazards=hazards), discount)
        if is_floored:
            errors = jnp.where((solved == 0) & ~is_sound(solved, errors), hazards, errors)
        # A repeated maturity carries the hazard on.
        return jnp.where(times == step_starts(times), hazards - step_starts(hazards), errors)

    return HazardCurve(times=times, hazards=implicit_root(equations, hazards))


@jax.jit
def par_equivalent_spread(
    bond: Bond, clean_price: Real, cds: CDS, discount: Discount, curve: HazardCurve | None = None
) -> Solution[jax.Array]:
    """The par spread of a CDS on the hazard that gives a bond its price.

    A shifted curve may have negative early hazards, as long as its mean to the bond's maturity is
    not negative. Under recovery of face, the price of a long bond with a low coupon first falls
    with the hazard and then climbs back to the recovery; only the falling branch is searched.

    Args:
        bond: One bond, or many.
        clean_price: Per 100 of face.
        cds: The contract whose spread is wanted. It has one maturity, or one for each bond.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        curve: It is shifted in parallel to give the price. By default the hazard is flat.

    Returns:
        The spread as a decimal per year. It has not converged for a price above the riskless one,
        or below the least that the recovery allows.
    """
    base = HazardCurve.flat(0.0) if curve is None else curve
    terms = (cds.final, cds.recovery, clean_price)
    shape = jnp.broadcast_shapes(bond.maturity.shape, *map(jnp.shape, jax.tree.leaves(terms)))

    def convert(bond: Bond, terms: tuple) -> Solution[jax.Array]:
        final, recovery, price = terms
        implied, converged = _shifted_to_price(base, bond, price, discount)
        contract = CDS(strip=cds.strip, final=final, coupon=0.0, recovery=recovery)
        return Solution(contract.spread(implied, discount), converged & (contract.maturity > 0))

    bonds, _ = _in_a_row(bond, jnp.zeros(shape))
    rows = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), terms)
    return jax.tree.map(lambda x: x.reshape(shape), jax.vmap(convert)(bonds, rows))


def cds_bond_basis(
    bond: Bond, clean_price: Real, cds: CDS, discount: Discount, curve: HazardCurve
) -> Solution[jax.Array]:
    """The par spread of a CDS less a bond's par-equivalent spread.

    Args:
        bond: One bond, or many.
        clean_price: Per 100 of face.
        cds: The contract whose spread is wanted. It has one maturity, or one for each bond.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        curve: The name's hazards, as fitted to its CDS.

    Returns:
        The basis as a decimal per year, which is negative where the bond is cheap against the CDS,
        and whether `par_equivalent_spread` has converged.
    """
    equivalent, converged = par_equivalent_spread(bond, clean_price, cds, discount, curve)
    return Solution(cds.spread(curve, discount) - equivalent, converged)


def sift_bond_hazards(
    bonds: Bond, prices: jax.Array, discount: Discount
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A bootstrap, by increasing maturity, that passes over each bond it cannot reprice.

    Returns the hazard that each bond asks for, whether it was kept, and its price if that hazard
    is raised to zero. Not differentiable.
    """
    times = bonds.maturity
    index = jnp.arange(len(times))

    def solve_next(state: tuple[jax.Array, jax.Array], k: jax.Array) -> tuple[tuple, tuple]:
        hazards, first_open = state
        bond = jax.tree.map(lambda values: values[k], bonds)

        def error(hazard: jax.Array) -> jax.Array:
            curve = HazardCurve(
                times=times, hazards=jnp.where(index >= first_open, hazard, hazards)
            )
            return _price_error(bond, prices[k], curve, discount)

        hazard = _search_hazard(error, times[k] - step_starts(times)[first_open])
        missed = error(jnp.maximum(hazard, 0.0))
        kept = is_sound(hazard, missed)
        hazards = jnp.where(kept & (index >= first_open), hazard, hazards)
        return (hazards, jnp.where(kept, k + 1, first_open)), (
            hazard,
            kept,
            prices[k] + PAR * missed,
        )

    return jax.lax.scan(solve_next, (jnp.zeros_like(times), index[0]), index)[1]


def _in_a_row(bonds: Bond, prices: Real) -> tuple[Bond, jax.Array]:
    """Bonds and prices broadcast together, with one axis over them in every field."""
    shape = jnp.broadcast_shapes(bonds.maturity.shape, jnp.shape(prices))

    def in_rows(schedule: jax.Array) -> jax.Array:
        size = jnp.shape(schedule)[-1]
        return jnp.broadcast_to(schedule, (*shape, size)).reshape(-1, size)

    schedules = {name: jax.tree.map(in_rows, getattr(bonds, name)) for name in SCHEDULES}
    unscheduled: dict[str, Any] = dict.fromkeys(SCHEDULES)
    terms, prices = jax.tree.map(
        lambda x: jnp.broadcast_to(jnp.asarray(x, float), shape).ravel(),
        (replace(bonds, **unscheduled), prices),
    )
    return replace(terms, **schedules), jnp.asarray(prices)


def _price_error(bond: Bond, price: Real, curve: HazardCurve, discount: Discount) -> jax.Array:
    return (bond.clean_price(curve, discount) - price) / PAR


def search_bond_hazards(
    bonds: Bond, prices: jax.Array, discount: Discount, is_floored: bool = False
) -> jax.Array:
    """The hazards of bonds by increasing maturity, unchecked and not differentiable.

    If `is_floored`, a price that needs a negative hazard gets zero, and the later ones go on.
    """
    times = bonds.maturity
    lengths, index = times - step_starts(times), jnp.arange(len(times))

    def solve_next(hazards: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
        bond = jax.tree.map(lambda values: values[k], bonds)

        def from_here(hazard: jax.Array) -> jax.Array:
            return jnp.where(index >= k, hazard, hazards)

        def error(hazard: jax.Array) -> jax.Array:
            curve = HazardCurve(times=times, hazards=from_here(hazard))
            return _price_error(bond, prices[k], curve, discount)

        hazard = _search_hazard(error, lengths[k])
        hazard = jnp.maximum(hazard, 0.0) if is_floored else hazard
        return jnp.where(lengths[k] > 0, from_here(hazard), hazards), None

    return jax.lax.scan(solve_next, jnp.zeros_like(times), index)[0]


def _shifted_to_price(
    curve: HazardCurve, bond: Bond, price: jax.Array, discount: Discount
) -> Solution[HazardCurve]:
    """The parallel shift may take early hazards below zero, but not the mean to maturity."""
    possible = jnp.isfinite(price) & bond.outstanding
    life = jnp.where(bond.outstanding, bond.maturity, 1.0)
    shape = curve.shocked("hazard", -curve.cumulative_hazard(life) / life)
    terms = (bond, jnp.where(possible, price, PAR), shape, discount)

    def error(mean: jax.Array, terms: tuple) -> jax.Array:
        bond, price, shape, discount = terms
        return _price_error(bond, price, shape.shocked("hazard", mean), discount)

    frozen, frozen_life = jax.lax.stop_gradient((terms, life))
    found = _search_hazard(lambda mean: error(mean, frozen), frozen_life)
    mean = implicit_root(lambda x: error(x[0], terms)[None], found[None])[0]
    return Solution(shape.shocked("hazard", mean), possible & is_sound(found, error(found, frozen)))


def _search_hazard(error: Callable[[jax.Array], jax.Array], length: jax.Array) -> jax.Array:
    """The root of a price's `error` on the branch that runs through a hazard of zero.

    Under recovery of face, a long bond with a low coupon falls below its recovery as the hazard
    grows and then climbs back to it, so a price may have two roots. Past the turning point the
    search is told that it has gone too far. Without a root it ends there.
    """

    def with_slope(hazard: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(error, (hazard,), (jnp.ones_like(hazard),))

    direction = jnp.where(with_slope(jnp.zeros_like(length))[1] > 0, 1.0, -1.0)

    def increasing(scaled: jax.Array) -> jax.Array:
        hazard = jnp.sinh(scaled)
        # The tangent line has all that Newton's method asks for, at one evaluation.
        at = jax.lax.stop_gradient(hazard)
        value, slope = with_slope(at)
        tangent = direction * (value + slope * (hazard - at))
        return jnp.where(direction * slope > 0, tangent, jnp.sign(at))

    lowest = jnp.arcsinh(_MIN_HAZARD / jnp.where(length > 0, length, 1.0))
    return jnp.sinh(search_root(increasing, 0.0, lowest, _LARGEST))
