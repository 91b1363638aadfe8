"""Bond prices in a least squares, weighted so that an error counts in bp of spread."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.attaching import fail_curves_without_quotes
from calibrate.market.bonds import KEY_YEARS, bonds_of, nearest_keys
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Gather, Models, Params
from calibrate.quotes.bonds import BondPrices, BondQuotes, bond_prices, is_weighted, or_nan
from calibrate.runtime.batches import run_batch
from calibrate.runtime.padding import POWERS_OF_TWO, pad_size
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import Message, repeated
from calibrate.tables.table import Table
from jaxcredit import Bond, year_fraction
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.mapping import map_first_axis

_USUAL_YIELD = 0.05
_HALF_A_CENT = 0.005  # per 100, within which a bond without a width is fair


@dataclass(frozen=True)
class FittedBonds(BondQuotes):
    """Each bond gains a `weight` for 1 bp of error, the model's Z-spread, and a `verdict`.

    Attributes:
        beside_cds: Whether bonds are fitted on a curve that has CDS too, or only compared.
        outlier: The weighted error beyond which a bond pulls on the fit no harder, as in Huber's
            loss. With None its square counts, however large.
    """

    beside_cds: bool = False
    outlier: float | None = None

    cost: ClassVar[int] = 128
    unit: ClassVar[str] = "bp"

    def screen(self, market: Market) -> None:
        """Give each bond its Z-spread and its weight."""
        bonds = market.bonds
        if not len(bonds):
            return
        rows = np.flatnonzero(bonds.status.ok & market.curves.status.ok[bonds["day"]])
        _fill_z_spreads(market, rows, "market", "z_spread_bp")
        bonds.status.fail(
            rows[np.isnan(bonds["z_spread_bp"][rows])],
            "no_solution",
            lambda row: f"{bonds.place(row, 'price')}: no spread gives {bonds['market'][row]:.10g}",
        )
        fail_curves_without_quotes(market.curves, [market.cds, bonds])
        rows = rows[bonds.status.ok[rows]]
        if not self.beside_cds:
            rows = rows[market.quote_counts[bonds["day"][rows]] == 0]
        bonds.columns["weight"] = np.zeros(len(bonds))
        bonds["weight"][rows] = _liquidities(bonds, rows, len(market.curves))

    def counts(self, market: Market) -> np.ndarray:
        """The bonds that have a weight."""
        return np.bincount(market.bonds["day"][is_weighted(market)], None, len(market.curves))

    def levels(self, market: Market, column: str) -> np.ndarray:
        """Z-spreads."""
        return market.bonds["z_spread_bp" if column == "market" else "model_z_spread_bp"]

    def sizes(self, market: Market) -> np.ndarray:
        """The padded number of bonds."""
        counts = self.counts(market)
        return pad_size(counts, POWERS_OF_TWO) * (counts > 0)

    def gather(self, market: Market) -> Gather:
        """The bonds that have a weight, which here applies to an error in price."""

        def of(curves: np.ndarray) -> BondPrices:
            bonds, width = market.bonds, self.sizes(market)[curves].max()
            found = bond_prices(market, is_weighted(market), curves, width)
            return found._replace(
                weight=found.weight * bonds["weight"][found.rows] / _one_bp(bonds, found.rows),
                z_spreads=bonds["z_spread_bp"][found.rows] * BASIS_POINT,
                buckets=nearest_keys(bonds, found.rows),
            )

        return of

    def further_directions(self) -> MarketShift:
        """The Z-spreads in each bucket of maturity."""
        return MarketShift(bond_spreads=np.zeros(len(KEY_YEARS)))

    def restated(self, quotes: BondPrices, shift: MarketShift, rates: RateCurve) -> MarketShift:
        """Prices move with the rates and the spreads, or the fit would hide the risk to rates."""

        def moves(quotes: BondPrices, widening: jax.Array, rates: RateCurve) -> jax.Array:
            spreads = quotes.z_spreads + widening[quotes.buckets] * BASIS_POINT
            discount = rates.discount(shift.rates)
            return quotes.bonds.clean_price_at_spread(spreads, discount) - quotes.market

        return shift._replace(bonds=map_first_axis(moves, quotes, shift.bond_spreads, rates))

    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market price, shrunk so that its square is the smooth form of Huber's loss."""
        errors = super().residuals(prepared, model, params, discount)
        if self.outlier is None:
            return errors
        excess = prepared.weight * errors / self.outlier
        return errors * jnp.sqrt(2 / (1 + jnp.sqrt(1 + excess**2)))

    def compare(self, market: Market, models: Models, is_repriced: np.ndarray) -> None:
        """Add the verdicts, and each curve's `bond_rmse` per 100, which without CDS is `rmse`."""
        bonds, curves = market.bonds, market.curves
        if not len(bonds):
            return
        super().compare(market, models, is_repriced)
        bonds.add_blank("model")
        rows = np.flatnonzero(bonds.status.ok & curves.status.ok[bonds["day"]])
        _fill_z_spreads(market, rows, "model", "model_z_spread_bp")
        bonds.columns["excess_spread_bp"] = bonds["z_spread_bp"] - bonds["model_z_spread_bp"]
        premiums = (bonds["market"] - bonds["model"])[rows]
        cause = "the model gives this bond no price"
        bonds.status.fail(rows[np.isnan(premiums)], "no_solution", cause)
        rows, premiums = rows[~np.isnan(premiums)], premiums[~np.isnan(premiums)]

        margins = np.fmax(_column(bonds, "half_width")[rows], _HALF_A_CENT)
        bonds.columns["verdict"] = repeated("", len(bonds))
        bonds["verdict"][rows] = np.select(
            [premiums > margins, premiums < -margins], ["rich", "cheap"], "fair"
        )
        counts = np.bincount(bonds["day"][rows], None, len(curves))
        squares = np.bincount(bonds["day"][rows], premiums**2, len(curves))
        curves.columns["bond_rmse"] = np.sqrt(squares / np.where(counts > 0, counts, np.nan))
        by_bonds = np.flatnonzero((market.quote_counts == 0) & (counts > 0))
        curves.fill("rmse", by_bonds, curves["bond_rmse"][by_bonds])

    def judge_unreachable(self, market: Market, rows: np.ndarray, cause: Message) -> None:
        """Such a bond is very rich or very cheap, and has had its say in the fit."""
        market.bonds.status.warn(rows, cause)


def _liquidities(bonds: Table, rows: np.ndarray, size: int) -> np.ndarray:
    """One over half the bid-ask width in bp, on a curve that has any.

    On other curves it is the square root of the amount outstanding over the curve's largest, or
    else one. A bond that lacks what others of its curve have counts as the least liquid of them.
    """
    curve = bonds["day"][rows]

    def by_curve(extreme: np.ufunc, numbers: np.ndarray) -> np.ndarray:
        found = np.full(size, np.nan)
        extreme.at(found, curve, numbers)
        return found[curve]

    widths, amounts = (_column(bonds, name)[rows] for name in ("half_width", "amount_out"))
    widths, amounts = (np.where(x > 0, x, np.nan) for x in (widths, amounts))
    by_width = _one_bp(bonds, rows) / widths
    by_amount = np.sqrt(amounts / by_curve(np.fmax, amounts))
    has_widths = ~np.isnan(by_curve(np.fmax, by_width))
    known = np.where(has_widths, by_width, by_amount)
    least = by_curve(np.fmin, known)
    is_lacking = np.isnan(known) & ~np.isnan(least)
    for term, chosen in (("bid-ask width", has_widths), ("amount_out", ~has_widths)):
        cause = f"no {term}: weighted as the least liquid bond of its curve"
        bonds.status.warn(rows[is_lacking & chosen], cause)
    return np.nan_to_num(np.where(is_lacking, least, known), nan=1.0)


def _one_bp(bonds: Table, rows: np.ndarray) -> np.ndarray:
    """The price of 1 bp for a bond at par, and at least for a year, as short spreads are noisy.

    It depends on no quote, so that the weights stay as they are in any risk or scenario.
    """
    years = year_fraction(bonds["date"][rows], bonds["maturity"][rows])
    return 100 * BASIS_POINT * np.maximum(-np.expm1(-_USUAL_YIELD * years) / _USUAL_YIELD, 1.0)


def _column(bonds: Table, name: str) -> np.ndarray:
    return bonds.columns.get(name, np.full(len(bonds), np.nan))


def _fill_z_spreads(market: Market, rows: np.ndarray, prices: str, column: str) -> None:
    bonds, curves = market.bonds, market.bonds["day"][rows]
    bonds.add_blank(column)
    if rows.size:
        inputs = bonds_of(market, bonds, rows, curves), bonds[prices][rows], market.rates_of(curves)
        bonds.fill(column, rows, run_batch(_z_spread, *inputs, cost=4) / BASIS_POINT)


def _z_spread(bond: Bond, price: jax.Array, rates: RateCurve) -> jax.Array:
    return or_nan(bond.z_spread(price, rates.discount()))
