"""CDS quotes as the equations of a bootstrap. Arrays have the shape (quotes, names)."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from calibrate.market.interpolated import Interpolated
from calibrate.market.market import Market
from calibrate.market.rates import MovedRates
from calibrate.market.segments import Segments, cut_segments
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import is_among
from jaxcredit.instruments.cds.polynomials import solve_on_polynomials
from jaxcredit.instruments.cds.schedule import DAY
from jaxcredit.instruments.cds.sweep import TOLERANCE, Quote, solve_hazards

_NAMES_AT_ONCE, _NAMES_ON_POLYNOMIALS = 512, 1032
_PASSES = (4, 16, 64)  # Newton steps. Each pass takes the names that the one before left unsettled


class Roots(NamedTuple):
    """Each quote's hazard, and what its contract is worth on it."""

    hazard: np.ndarray
    par_spread: np.ndarray
    upfront: np.ndarray
    risky_annuity: np.ndarray
    is_valid: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Equations:
    """Contracts that must be worth their clean upfronts. Padding has a segment without length.

    Attributes:
        segments: Where each contract's own hazard applies.
        starts: Of those segments, in days.
        maturities: Likewise.
        loss: Of each name, on default.
        coupon: As a decimal.
        upfront: As a fraction of notional.
    """

    segments: Segments
    starts: np.ndarray
    maturities: np.ndarray
    loss: np.ndarray
    coupon: np.ndarray
    upfront: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        """Of the segments, in years."""
        return (self.maturities - self.starts) * DAY

    def solve(self, floor: np.ndarray | float = 0.0, *, to_the_end: bool = False) -> Roots:
        """The hazards, none below `floor`.

        One that has no root ends on a bound. The later ones of its curve then mean nothing,
        unless it is solved `to_the_end`.
        """
        settlement = self.segments.settlement[0]
        rebate, paid = self.segments.accrued * settlement, self.upfront * settlement
        quote = Quote(self.loss, self.coupon, rebate, paid, self.starts * DAY, self.lengths, floor)
        quotes = np.stack(np.broadcast_arrays(*quote), axis=1)
        found, left = self._on_polynomials(quotes)
        if not left.size:
            return self._roots(found, settlement)
        for steps in _PASSES:
            inputs = quotes.take(left, axis=-1), steps
            found[..., left] = self.segments.of(left).sweep(solve_hazards, _NAMES_AT_ONCE, *inputs)
            roots, is_moving = self._roots(found, settlement), np.abs(found[:, 1] - found[:, 0]) > 0
            is_moot = _after_the_first(~roots.is_valid & ~is_moving) & (self.starts > 0)
            is_moot &= not to_the_end
            if not (left := np.flatnonzero((is_moving & ~is_moot).any(axis=0))).size:
                break
        return roots

    def _on_polynomials(self, quotes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `solve_hazards` would find, and the names that are left for it."""
        if self.segments.polynomials is None:
            return np.empty((len(quotes), 4, len(self.loss))), np.arange(len(self.loss))
        segments = Interpolated(self.segments.polynomials, self.segments.which)
        found = segments.run(solve_on_polynomials, _NAMES_ON_POLYNOMIALS, quotes, _PASSES[0])
        is_left = (found[:, 1] != found[:, 0]) | segments.is_beyond_reach(found[:, 0])
        return found, np.flatnonzero(is_left.any(axis=0))

    def _roots(self, found: np.ndarray, settlement: np.ndarray) -> Roots:
        hazard, _, protection, annuity = found.swapaxes(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            par_spread = self.loss * protection / annuity
        upfront = (self.loss * protection - self.coupon * annuity) / settlement
        is_valid = (np.abs(upfront - self.upfront) < TOLERANCE) | (self.starts == self.maturities)
        return Roots(hazard, par_spread, upfront, annuity, is_valid)


class MovedCurves(NamedTuple):
    """The quotes in bp, the recoveries and the rates of some curves, in place of the market's."""

    quotes_bp: np.ndarray
    recoveries: np.ndarray
    rates: MovedRates | None


@dataclass(frozen=True, kw_only=True)
class QuotedCurves:
    """The CDS quotes of some curves, of every type.

    Attributes:
        rows: Of the market's CDS. The last of each curve repeats.
        is_par: Which are par spreads.
        is_quoted: Which are quoted spreads. The rest are upfronts.
        equations: Their solution is the hazard curve.
        flat: If any is a quoted spread, the equations of the flat hazards that those name.
        flat_roots: And their solution.
    """

    rows: np.ndarray
    is_par: np.ndarray
    is_quoted: np.ndarray
    equations: Equations
    flat: Equations | None = None
    flat_roots: Roots | None = None

    @classmethod
    def of(
        cls,
        market: Market,
        curves: np.ndarray,
        moved: MovedCurves | None = None,
        segments: Segments | None = None,
    ) -> Self:
        """Convert the quotes to upfronts. A quoted spread that has none gets NaN.

        The `segments` of `segment_days` may have been cut already, together with others.
        """
        cds, rows = market.cds, np.ascontiguousarray(market.quote_rows[curves].T)
        moved = moved or MovedCurves(cds["market"][rows], market.curves["recovery"][curves], None)
        starts, maturities = segment_days(market, curves)
        kinds, quoted = cds["quote_type"][rows], moved.quotes_bp * BASIS_POINT
        is_par, is_quoted = is_among(kinds, ["par"]), np.zeros(rows.shape, bool)
        np.equal(kinds, "quoted", out=is_quoted, where=~is_par & (starts < maturities))
        equations = Equations(
            segments=segments or cut_segments(market, curves, starts, maturities, moved.rates),
            starts=starts,
            maturities=maturities,
            loss=1 - moved.recoveries,
            coupon=np.where(is_par, quoted, cds["coupon_bp"][rows] * BASIS_POINT),
            upfront=np.where(is_par, 0.0, quoted),
        )
        if not is_quoted.any():
            return cls(rows=rows, is_par=is_par, is_quoted=is_quoted, equations=equations)

        starts = np.where(is_quoted, 0, maturities)
        flat = replace(
            equations,
            segments=cut_segments(market, curves, starts, maturities, moved.rates),
            starts=starts,
            coupon=np.where(is_quoted, quoted, 0.0),
            upfront=np.zeros_like(quoted),
        )
        roots = flat.solve()
        paid = np.where(roots.is_valid, (quoted - equations.coupon) * roots.risky_annuity, np.nan)
        upfront = np.where(is_quoted, paid / flat.segments.settlement[0], equations.upfront)
        return cls(
            rows=rows,
            is_par=is_par,
            is_quoted=is_quoted,
            equations=replace(equations, upfront=upfront),
            flat=flat,
            flat_roots=roots,
        )

    def model_bp(self, roots: Roots) -> np.ndarray:
        """The contracts' values, quoted as the market quotes them."""
        quotes = np.where(self.is_par, roots.par_spread, roots.upfront)
        if self.flat is not None:
            upfront = np.where(_after_the_first(~roots.is_valid), np.nan, roots.upfront)
            named = replace(self.flat, coupon=self.equations.coupon, upfront=upfront).solve()
            spreads = np.where(named.is_valid, named.par_spread, np.nan)
            quotes = np.where(self.is_quoted, spreads, quotes)
        return quotes / BASIS_POINT


def segment_days(market: Market, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The days from each curve's date to the start and to the end of each quote's segment."""
    rows = np.ascontiguousarray(market.quote_rows[curves].T)
    maturities = (market.cds["maturity"][rows] - market.curves["date"][curves]).astype(np.int64)
    return np.vstack([np.zeros_like(maturities[:1]), maturities[:-1]]), maturities


def _after_the_first(is_invalid: np.ndarray) -> np.ndarray:
    return is_invalid.cumsum(axis=0) > is_invalid
