"""Generate `table.npy` from the PDE, and measure the shipped table against it.

    python -m jaxcredit.models.firm_value.tsallis.make_table [--write | --cases 2000]

Writing takes about seven minutes of one core.
"""

import argparse
import itertools
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebvander

from jaxcredit.models.firm_value.tsallis import coordinates, pde
from jaxcredit.models.firm_value.tsallis.cev import cev_claims
from jaxcredit.models.firm_value.tsallis.scaled import Claims, Shape
from jaxcredit.numerics.chebyshev import chebyshev_grid
from jaxcredit.numerics.limits import MAX_NODES
from jaxcredit.numerics.roots import search_root

TERMS = Shape(q=10, alpha=11, deviation=22, decay=5)
DISTANCE_TERMS = 28

_DISTANCE_NODES = chebyshev_grid(64)[0]


def solve_nodes() -> tuple[Shape, pde.Profile]:
    """Every node of the table, and its profiles for its own q and for `q = 1`."""
    axes = [chebyshev_grid(int(terms))[0] for terms in TERMS]
    points = np.array(list(itertools.product(*axes))).T
    shapes = Shape(*map(np.asarray, coordinates.from_unit_cube(Shape(*points))))
    fat = _solve_each(shapes, pde.CELLS)
    # At q = 1 nothing depends on w, so two cells of it do as well as any number.
    thin = _solve_each(shapes._replace(q=np.ones(len(points.T))), (pde.CELLS[0], 2, pde.CELLS[2]))
    return shapes, jax.tree.map(lambda *pair: np.stack(pair, axis=1), fat, thin)


def _solve_each(shapes: Shape, cells: pde.Cells) -> pde.Profile:
    return jax.jit(partial(jax.lax.map, partial(pde.solve_profile, cells=cells)))(shapes)


def fit_table(shapes: Shape, profiles: pde.Profile) -> np.ndarray:
    """Chebyshev coefficients, with the axes of `Shape` and then the distance."""
    sample = jax.jit(partial(jax.lax.map, lambda node: _sample(*node), batch_size=100))
    targets, weights = map(np.asarray, sample((shapes, profiles)))
    basis = weights[..., None] * chebvander(2 * _DISTANCE_NODES - 1, DISTANCE_TERMS - 1)
    table = np.linalg.pinv(basis) @ (weights * targets)[..., None]
    table = table.reshape(*TERMS, DISTANCE_TERMS)
    for axis, terms in enumerate(TERMS):
        table = np.moveaxis(np.tensordot(chebyshev_grid(int(terms))[1], table, (1, axis)), 0, axis)
    return table


def _sample(shape: Shape, profiles: pde.Profile) -> tuple[jax.Array, jax.Array]:
    """What the table should hold along the distance, and the weight of each value."""
    lowest, highest = coordinates.distance_range(shape)
    y = lowest + (highest - lowest) * _DISTANCE_NODES
    k = search_root(lambda k: coordinates.distance(shape, k) - y, 0 * y, *coordinates.LOG_LEVERAGES)

    def log_odds(claims: Claims) -> jax.Array:
        return jnp.log(jnp.divide(*claims.product_and_complement(k)))

    odds = log_odds(jax.vmap(partial(pde.pde_claims, profiles, shape))(k))
    exact = log_odds(jax.vmap(partial(cev_claims, shape.alpha, shape.deviation))(k))
    # The grids lose the far end of a thin tail, so it counts for little and has a floor.
    return jnp.fmax(odds, exact - 1) - coordinates.baseline(shape, y), 1 / (1 + (y / 3.5) ** 10)


def measure(cases: int) -> None:
    """Print the table's errors on random firms, none of which lies on a node."""
    # Imported late, since the module reads the table.
    from jaxcredit.models.firm_value.tsallis.model import Tsallis

    random = np.random.default_rng(0)
    bounds = np.log([(0.02, 0.6), (0.05, 1.2), (0.5, 15.0)])
    vol, debt, horizon = np.exp(random.uniform(bounds[:, 0], bounds[:, 1], (cases, 3))).T
    q, alpha, rate = random.uniform([1, 0.01, -0.01], [1.66, 1, 0.08], (cases, 3)).T

    def outputs(interpolated: bool, row: jax.Array) -> jax.Array:
        names = ("asset_vol", "debt", "horizon", "q", "alpha")
        firm = Tsallis(assets=1.0, interpolated=interpolated, **dict(zip(names, row, strict=False)))
        spread, probability = firm.credit_spread(row[5]), firm.terminal_default_probability(row[5])
        return jnp.array([1e4 * spread, probability, firm.equity_value(row[5])])

    rows = np.stack([vol, debt, horizon, q, alpha, rate], axis=1)
    table, exact = (
        np.asarray(jax.jit(partial(jax.lax.map, partial(outputs, flag)))(rows))
        for flag in (True, False)
    )
    errors, wide = np.abs(table - exact), exact[:, 0] > 1
    print(f"{cases:,} firms{'median':>24}{'99%':>10}{'worst':>10}")
    for label, values in {
        "spread, bp": errors[:, 0],
        "spread above 1 bp, relative": errors[wide, 0] / exact[wide, 0],
        "default probability": errors[:, 1],
        "equity over assets": errors[:, 2],
    }.items():
        print(f"{label:<28}" + "".join(f"{x:10.1e}" for x in np.quantile(values, [0.5, 0.99, 1])))


def main() -> None:
    """The command line."""
    parser = argparse.ArgumentParser(description="The Tsallis model's table.")
    parser.add_argument("--write", action="store_true", help="replace the table; measure nothing")
    parser.add_argument("--cases", type=int, default=2000)
    arguments = parser.parse_args()
    if not 10 <= arguments.cases <= MAX_NODES:
        parser.error(f"--cases must be from 10 to {MAX_NODES:,}")
    if arguments.write:
        table = fit_table(*solve_nodes())
        np.save(Path(__file__).with_name("table.npy"), table.astype(np.float32))
    else:
        measure(arguments.cases)


if __name__ == "__main__":
    main()
