"""The method of a recipe that learns some of its parameters from other names."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.fitting.least_squares import LeastSquares
from calibrate.fitting.recipe import Problem
from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.pooling.design import Driver, drivers_in, warn_of_blanks
from calibrate.pooling.folds import MIN_NAMES, by_name, folds_of_names
from calibrate.pooling.pool import Pool
from calibrate.pooling.quotes import Pricer, Spreads, par_spreads_bp
from calibrate.pooling.regression import Link, Regression
from calibrate.pooling.scores import ON_R_SQUARED, medians_of_others, score
from calibrate.quotes.base import Params
from calibrate.quotes.cds import CdsQuotes
from calibrate.runtime.batches import take_rows
from calibrate.tables.grouping import group_rows, rank_within
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table
from jaxcredit.market.cds_dates import maturity_after_months

MONTHS = 60  # of the contract from which a fit learns
DATES = 12  # of one curve in a sample; neighbouring days say much the same

_MOST_ROWS, _FOLDS = 50_000, 10  # in all samples, beyond which names are left out in so many folds


class Pooled(NamedTuple):
    """A parameter that is learned across names. The fields are those of `Link`."""

    drivers: tuple[str, ...] = ()
    signs: Mapping[str, int] = {}
    width: float = 10.0


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledFirst(LeastSquares):
    """Learn from the other names' five-year quotes, and then fit each curve to its own quotes.

    A name's pooled parameters never depend on its own quotes, so the risk of the second step is
    the whole risk to those.

    Attributes:
        pooled: The parameters to learn. A driver that the table of firms lacks is left out.
        derived: Further parameters, each as a function of a regression and some curves' inputs.
    """

    pooled: Mapping[str, Pooled]
    derived: Mapping[str, Callable[[Regression, Params], np.ndarray]]

    def solve(self, problem: Problem) -> dict[str, np.ndarray]:
        """Give every curve its pooled parameters, from which its own fit starts."""
        if self.to_learn(problem):
            self._learn(problem)
        repriced = super().solve(problem)
        status = problem.market.curves.status
        for row in np.flatnonzero(problem.market.quote_counts == 0):
            status.message[row] = status.message[row].replace("its default", "its pooled value")
        return repriced

    def trace(self, problem: Problem, tape: MarketTape, curves: np.ndarray) -> Params:
        """Only the second step is taken again, and a note says so."""
        if names := " and ".join(self.to_learn(problem)):
            tape.notes.append(f"when quotes move, {names} are not learned across names again")
        return super().trace(problem, tape, curves)

    def to_learn(self, problem: Problem) -> list[str]:
        """The pooled parameters that the user has not fixed."""
        return [name for name in self.pooled if name not in problem.choices.fix]

    def to_derive(self, problem: Problem) -> list[str]:
        """The derived parameters that the user has not fixed."""
        return [name for name in self.derived if name not in problem.choices.fix]

    def pool(self, problem: Problem, spreads: Spreads, further: Sequence[Link] = ()) -> Pool:
        """The pool of the parameters that the user has not fixed, and of `further` ones."""
        table, recipe = problem.market.curves, problem.recipe
        bounds = {name: spec.bounds for name, spec in recipe.parameters.items()}
        bounds |= {free.name: (free.lower, free.upper) for free in problem.plan.free}
        links = []
        for name in self.to_learn(problem):
            drivers, signs, width = self.pooled[name]
            start = float(np.clip(recipe.parameters[name].start, *bounds[name]))
            links.append(Link(name, start, *bounds[name], drivers_in(table, drivers), signs, width))
        return Pool(
            pricer=Pricer(problem.builder, CdsQuotes(), recipe.cost),
            links=[*links, *further],
            given=problem.params(np.arange(len(table))),
            spreads=spreads,
            names=group_rows(table["name"])[0],
        )

    def predict(
        self,
        problem: Problem,
        pool: Pool,
        regressions: Sequence[Regression],
        choices: np.ndarray,
        curves: np.ndarray,
    ) -> tuple[Params, RowStatus]:
        """As `Pool.predict`, with the parameters that follow."""
        parameters, status = pool.predict(regressions, choices, curves)
        for name in self.to_derive(problem):
            parameters[name] = np.full(len(curves), np.nan)
            for number in np.unique(choices):
                own = np.flatnonzero(choices == number)
                inputs = take_rows(pool.given, curves[own])
                parameters[name][own] = self.derived[name](regressions[number], inputs)
        return parameters, status

    def from_other_names(
        self, problem: Problem, pool: Pool, sample: np.ndarray, curves: np.ndarray
    ) -> tuple[Params, RowStatus]:
        """The parameters of `curves`, each learned from the other names' rows of `sample`."""
        table = problem.market.curves
        names = table["name"][pool.spreads.curve[sample]]
        count = len(set(names))
        if count * len(sample) > _MOST_ROWS:
            count = min(count, _FOLDS)
        samples = [sample[rows] for rows in by_name(names, count).samples]
        places = folds_of_names(names, count)
        choices = np.array([places.get(name, count) for name in table["name"][curves]], int)
        if (choices == count).any():  # a name without quotes learns from all
            samples.append(sample)
        return self.predict(problem, pool, pool.train(samples), choices, curves)

    def _learn(self, problem: Problem) -> None:
        market, table = problem.market, problem.market.curves
        spreads = five_year_spreads(market)
        sample = spaced_rows(spreads, table)
        if (count := len(set(table["name"][spreads.curve[sample]]))) < MIN_NAMES:
            fixes = " and ".join(self.pooled)
            cause = too_few_names(problem.recipe.name, count, "5Y quote") + first_failure(table)
            raise InputError(f"{cause}; give the cds of more firms, or fix {fixes}")
        pool, curves = self.pool(problem, spreads), spreads.curve
        drivers = [driver for link in pool.links for driver in link.drivers]
        market.notes.extend(on_constant_drivers(drivers, curves[sample]))
        warn_of_blanks(table.status, drivers, np.arange(len(table)))
        parameters, status = self.from_other_names(problem, pool, sample, curves)
        table.status.inherit(curves, status, np.arange(len(curves)))
        table.status.inherit_warnings(curves, status, np.arange(len(curves)))
        for name, values in parameters.items():
            table.fill(name, curves, values)
        fair_bp = pool.spreads_bp(np.arange(len(curves)), parameters)
        table.fill("fair_spread_bp", curves, fair_bp)
        table.fill("market_spread_bp", curves, spreads.market_bp)
        if len(np.unique(table["date"][curves[sample]])) > 1:
            market.notes.append(
                "fair_spread_bp learns from the other names on all dates, later ones too; "
                "for a signal that does not look ahead, use backtest"
            )
        scored = sample[np.isfinite(fair_bp[sample]) & table.status.ok[curves[sample]]]
        if len(scored) > 1:
            market.notes.append(
                on_score("fair_spread_bp", spreads.market_bp[scored], fair_bp[scored])
            )


def too_few_names(model: str, count: int, quote: str = "quote") -> str:
    """Why a universe of so many quoted names teaches nothing."""
    needs = f"{model} learns across names, and needs at least {MIN_NAMES} with a usable {quote}"
    return f"too few names: {needs}, but there {'is' if count == 1 else 'are'} {count}"


def first_failure(curves: Table) -> str:
    """What to add to a refusal of too few names, as one fault may have failed them all."""
    failures = curves.status.message[~curves.status.ok]
    return f" ({len(failures):,} curves fail, such as {failures[0]})" if len(failures) else ""


def on_constant_drivers(drivers: Sequence[Driver], rows: np.ndarray) -> list[str]:
    """A note on each driver that tells none of these rows from another. One tier is usual."""
    names = [driver.name for driver in drivers if driver.name != "tier" and not driver.varies(rows)]
    return [f"{name} is the same for every quoted name, so it is not used" for name in names]


def on_score(subject: str, market_bp: np.ndarray, model_bp: np.ndarray) -> str:
    """A note on how two or more spreads, each found without its own quote, compare with a guess."""
    own, guess = score(market_bp, model_bp), score(market_bp, medians_of_others(market_bp))
    return (
        f"out of sample, {subject} has {own} on {own.quotes:,} quotes; "
        f"the median of the other quotes has {guess}. {ON_R_SQUARED}"
    )


def five_year_spreads(market: Market) -> Spreads:
    """The five-year contract of each curve that is ok, with its quote if it has one."""
    table, quotes, par_bp = market.curves, market.cds, par_spreads_bp(market)
    curves = np.flatnonzero(table.status.ok)
    maturities, market_bp = (
        np.full(len(table), np.datetime64("NaT", "D")),
        np.full(len(table), np.nan),
    )
    maturities[curves] = maturity_after_months(table["date"][curves], MONTHS)
    is_five = (quotes["maturity"] == maturities[quotes["day"]]) | (quotes["tenor"] == "5Y")
    rows = np.flatnonzero(is_five & np.isfinite(par_bp))
    maturities[quotes["day"][rows]] = quotes["maturity"][rows]
    market_bp[quotes["day"][rows]] = par_bp[rows]
    return Spreads.of(market, curves, maturities[curves], market_bp[curves])


def spaced_rows(spreads: Spreads, table: Table) -> np.ndarray:
    """The quoted rows of up to `DATES` evenly spaced dates of each curve."""
    rows = np.flatnonzero(np.isfinite(spreads.market_bp))
    series = group_rows(*table.keys.values())[0][spreads.curve[rows]]
    order = np.lexsort((table["date"][spreads.curve[rows]], series))
    rank, counts = rank_within(series[order]), np.bincount(series)[series[order]]
    return rows[order[(rank + 1) * DATES // counts > rank * DATES // counts]]
