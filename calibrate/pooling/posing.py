"""A user's choice of model and drivers, checked and turned into a pool."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calibrate.fitting.driver import pose
from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.parameters import Choices, make_plan
from calibrate.fitting.recipe import Problem, Recipe
from calibrate.market.market import Market
from calibrate.pooling.design import OF_EQUITY, Driver, driver_in, drivers_in, warn_of_blanks
from calibrate.pooling.floor import FLOOR, Floored, floor_among
from calibrate.pooling.method import Pooled, PooledFirst, on_constant_drivers
from calibrate.pooling.pool import Pool
from calibrate.pooling.quotes import Pricer, Spreads, distinct_quotes, par_spreads_bp
from calibrate.pooling.regression import Link
from calibrate.quotes.cds import CdsQuotes
from calibrate.quotes.zero_spreads import ZeroSpreadQuotes
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError
from calibrate.tables.table import Table

_SMALLEST_START = 0.01  # of a parameter that usually starts at zero, whose logarithm is pooled


def pose_pool(
    recipe: Recipe,
    market: Market,
    choices: Choices,
    drivers: Mapping[str, Sequence[str]],
    tenors: Sequence[str],
) -> tuple[Pool, Market, np.ndarray]:
    """The pool of all the usable quotes of these `tenors`, or of any if there are none.

    Returns:
        The pool, a copy of the market with the status of each curve, and for each of the pool's
        spreads its row of that market's CDS.

    Raises:
        InputError: The model, a parameter or a driver cannot be pooled.
    """
    if not isinstance(recipe.method, LeastSquares):
        cause = "has a term structure for each name, and no parameter to share between names"
        raise InputError(f"{recipe.name} {cause}; pool creditgrades, of which it is made")
    usual = recipe.method.pooled if isinstance(recipe.method, PooledFirst) else {}
    usual = {name: pooled for name, pooled in usual.items() if name not in choices.fix}
    free = tuple(dict.fromkeys((*usual, *drivers, *choices.free)))
    if floor := floor_among(recipe, {*free, *choices.fix}):
        recipe = replace(recipe, parameters={**recipe.parameters, floor: FLOOR})
    problem = _posed(recipe, market, replace(choices, free=free))
    if floor:
        problem = replace(problem, recipe=replace(recipe, build=Floored(recipe.build, floor)))
    table = problem.market.curves
    # A model of one share drops the columns of the firm that it has no use for, but drivers do.
    table.columns |= {k: x for k, x in market.curves.columns.items() if k not in table.columns}
    market = problem.market

    chosen = {name: [_required(table, x) for x in columns] for name, columns in drivers.items()}
    named = {driver.name: driver for own in chosen.values() for driver in own}
    for driver in named.values():
        for curve in np.flatnonzero(driver.is_blank & driver.is_number):
            cause = (
                f"{table['name'][curve]} has no number for this driver by {table['date'][curve]}"
            )
            table.status.fail(
                np.array([curve]), "bad_input", f"firms, column {driver.name}: {cause}"
            )
    par_bp, rows = par_spreads_bp(market), distinct_quotes(market)
    if tenors and rows.size:
        if absent := set(tenors) - set(market.cds["tenor"][rows]):
            raise InputError(f"tenor: no usable quote has the tenor {min(absent)}")
        rows = rows[np.isin(market.cds["tenor"][rows], tenors)]
    curves = market.cds["day"][rows]
    for driver in named.values():
        if rows.size and not driver.varies(curves):
            cause = "is the same for every name with a quote, so it explains nothing; leave it out"
            raise InputError(f"drivers: {driver.name} {cause}")
    optional = {name: drivers_in(table, usual[name].drivers) for name in usual.keys() - chosen}
    unnamed = [driver for own in optional.values() for driver in own]
    market.notes.extend(on_constant_drivers(unnamed, curves))
    warn_of_blanks(table.status, [*named.values(), *unnamed], np.arange(len(table)))

    links = []
    for name, lower, upper, *_ in problem.plan.free:
        start, (_, signs, width) = recipe.parameters[name].start, usual.get(name, Pooled())
        start = np.clip(start or _SMALLEST_START * (lower >= 0), lower, upper)
        own = (optional | chosen).get(name, ())
        links.append(Link(name, float(start), lower, upper, own, signs, width))
    reads_zeros = isinstance(recipe.quotes[0], ZeroSpreadQuotes) and not floor
    pool = Pool(
        pricer=Pricer(
            problem.builder, ZeroSpreadQuotes() if reads_zeros else CdsQuotes(), recipe.cost
        ),
        links=links,
        given=problem.params(np.arange(len(table))),
        spreads=Spreads.of(market, curves, market.cds["maturity"][rows], par_bp[rows]),
        names=group_rows(table["name"])[0],
        scanned=[x.name for x in links if x.name not in (*usual, floor, "hazard")],
        optimizer=choices.optimizer,
    )
    return pool, market, rows


def _posed(recipe: Recipe, market: Market, choices: Choices) -> Problem:
    """Each parameter that the recipe would fit to a name's CDS is pooled too."""
    specs = recipe.parameters
    if recipe.configure is not None:
        specs, choices = recipe.configure(recipe, market, choices)
    assert isinstance(recipe.method, LeastSquares)
    if (freezing := recipe.method.freezing) is not None:  # the others need options
        unseen = [name for name in specs if name not in freezing.credit_order]
    else:
        unseen = [name for name, spec in specs.items() if spec.needs == "options"]
    specs = {**specs, **{name: specs[name]._replace(fitted=False) for name in unseen}}
    plan = make_plan(recipe.name, specs, replace(choices, optimizer=None), quoted=["cds"])
    if not plan.free:
        example = 'such as {"hazard": ["size"]}, which adds a floor of hazard'
        raise InputError(
            f"{recipe.name} has no parameter to pool in this run; give drivers, {example}"
        )
    return pose(recipe, plan, market, choices)


def _required(table: Table, name: str) -> Driver:
    if (driver := driver_in(table, name)) is None:
        needs = f", nor {' and '.join(OF_EQUITY[name])} to work it out" if name in OF_EQUITY else ""
        raise InputError(f"drivers: the table of firms has no column {name}{needs}")
    return driver
