"""The sizes of some candidate trades that best hedge a book, and what they leave."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from calibrate.risk.buckets import standard_profits, standard_shocks
from calibrate.risk.candidates import Candidates
from calibrate.risk.hedge_history import HedgeHistory
from calibrate.risk.hedge_solver import Outcomes, minimise
from calibrate.risk.moves import QUOTE_KEY, History
from calibrate.risk.positions import Positions
from calibrate.tables.status import InputError, RowStatus
from jaxcredit.market.dates import year_fraction

Objective: TypeAlias = Literal["risk", "es"]

_USUAL_YEARS = 5.0  # of the CDS of the plain hedge


class HedgeAims(NamedTuple):
    """What a hedge minimises, and how it is judged. `Fit.best_hedge` explains each."""

    objective: Objective
    cost_weight: float
    default_weight: float
    confidence: float
    holdout: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BestHedge:
    """What `Fit.best_hedge` returns.

    Attributes:
        summary: A row for each `hedge`: `none`, the `best`, and the plain `cs01` hedge of each name
            with its CDS nearest five years. Each has its `cost`, bucketed `risk`, net `cs01` and
            `worst_default`. With a history it has `es_fitted`, and the `var_unseen`, `es_unseen`
            and `std_unseen` of the dates that it was not fitted to.
        sizes: Each candidate's `size`, a notional or a number of shares that is negative to sell,
            with its `cost`, or the reason why it cannot be used.
        trades: The hedge as a table of trades, to add to the book.
        remaining: The book's `delta` to each quote, per unit of the quote, and its
            `delta_remaining` with the hedge, largest risk first. The factor `default` has each
            name's jump to default.
        pnl: With a history, each date's profit under each hedge, and whether it `is_unseen`.
        book: Each of the book's trades, with the reason if the hedge leaves it out.
        notes: Remarks on the whole run.
    """

    summary: pd.DataFrame
    sizes: pd.DataFrame
    trades: pd.DataFrame
    remaining: pd.DataFrame
    pnl: pd.DataFrame
    book: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<BestHedge of {len(self.trades):,} trades, at {self.summary['cost'][1]:,.0f}>"


def best_hedge(
    positions: Positions, candidates: Candidates, aims: HedgeAims, history: History | None
) -> BestHedge:
    """`positions` holds the book, and then the candidates."""
    currency, count = positions.only_currency("a hedge"), len(positions.contexts[0].trades)
    offered, status = positions.contexts[1], positions.status()
    in_shares = offered.book.where(lambda each: each.size == "quantity")
    rows, cs01 = np.arange(count, len(status.ok)), _cs01_of_each(positions)
    fx = positions.exchange_rates()
    costs, priced = candidates.costs(offered.trades, in_shares, cs01[rows], fx[rows])
    status.inherit(rows, priced, rows - count)
    status.inherit_warnings(rows, priced, rows - count)
    jumps = _known_jumps(positions, status)

    past = history and HedgeHistory(positions, history, status, count, aims.holdout)
    if past and aims.objective == "es":
        past.leave_out_what_has_no_history()
    _require_both(positions, status, count)
    jumps = jumps[status.ok[jumps["trade"]]]
    bucketed = _bucketed(positions, jumps, aims.default_weight, status.ok, count)
    outcomes = past.fitted() if past and aims.objective == "es" else bucketed
    units, remark = _solved(outcomes, np.where(status.ok[rows], costs, 0.0), aims)

    hedges = {"none": 0 * units, "best": units, "cs01": _plain_hedge(positions, status.ok, count)}
    summaries = []
    for name, each in hedges.items():
        held = np.append(status.ok[:count], each)
        figures = {"cost": np.nansum(np.abs(each) * costs)}
        figures["risk"] = np.linalg.norm(bucketed.hedged(each))
        figures["cs01"] = cs01[held != 0] @ held[held != 0]
        figures["worst_default"] = 0.0 - min(_net_jumps(jumps, held).to_numpy().min(initial=0), 0)
        figures |= past.figures(each, aims.confidence) if past else {}
        remarks = [remark, _left_out(status.ok[:count])] if name == "best" else []
        remarks += past.remarks(each, aims.confidence) if past and name == "best" else []
        labels = {"hedge": name, "currency": currency, "status": "ok"}
        summaries.append(labels | {"message": "; ".join(filter(None, remarks))} | figures)

    sizes = np.where(status.ok[rows], units * offered.trades["size"] + 0.0, np.nan)
    listed = positions.labels().assign(status=status.code, message=status.message)
    cost = np.where(status.ok[rows], np.abs(units) * costs, np.nan)
    return BestHedge(
        summary=pd.DataFrame(summaries),
        sizes=listed[count:].assign(size=sizes, cost=cost).reset_index(drop=True),
        trades=candidates.as_trades(offered.trades, in_shares, sizes),
        remaining=_remaining(positions, jumps, aims.default_weight, status.ok[:count], units),
        pnl=past.pnl_frame(hedges) if past else pd.DataFrame(columns=["date", "status", "message"]),
        book=listed[:count],
        notes=tuple(dict.fromkeys(past.notes if past else positions.notes)),
    )


def _cs01_of_each(positions: Positions) -> np.ndarray:
    trades, quotes, deltas = positions.deltas
    is_spread = positions.is_spread[quotes]
    return np.bincount(trades[is_spread], deltas[is_spread], len(positions.trades))


def _known_jumps(positions: Positions, status: RowStatus) -> pd.DataFrame:
    """The jumps to default. A trade fails without its derivatives, and is warned without these."""
    trades, _, deltas = positions.deltas
    status.fail(trades[~np.isfinite(deltas)], "no_solution", "its risk to the quotes is undefined")
    jumps = positions.jumps_to_default()
    is_known = np.isfinite(jumps["jump_to_default"])
    cause = "its jump to default is not known, and is left out of the risk"
    status.warn(jumps["trade"][~is_known].to_numpy(), cause)
    return jumps[is_known]


def _require_both(positions: Positions, status: RowStatus, count: int) -> None:
    for noun, rows in {"trade": slice(count), "candidate": slice(count, None)}.items():
        if not status.ok[rows].any():
            first = f"{positions.trades['id'].to_numpy()[rows][0]}: {status.message[rows][0]}"
            raise InputError(f"no hedge exists, as no {noun} can be used; the first is {first}")


def _left_out(is_ok: np.ndarray) -> str:
    return "" if is_ok.all() else f"{np.sum(~is_ok):,} of {len(is_ok):,} trades are left unhedged"


def _bucketed(
    positions: Positions, jumps: pd.DataFrame, weight: float, is_ok: np.ndarray, count: int
) -> Outcomes:
    found = standard_profits(positions, jumps, weight)
    size, found = found["scenario"].to_numpy().max(initial=0) + 1, found[is_ok[found["trade"]]]
    scenarios, trades, profits = (found[x].to_numpy() for x in ("scenario", "trade", "profit"))
    is_held = trades < count
    book = np.bincount(scenarios[is_held], profits[is_held], size)
    return Outcomes(book, scenarios[~is_held], trades[~is_held] - count, profits[~is_held])


def _solved(outcomes: Outcomes, costs: np.ndarray, aims: HedgeAims) -> tuple[np.ndarray, str]:
    """The units of each candidate, and a remark on them."""
    if not outcomes.book.any():
        return np.zeros(len(costs)), "the book has no risk to hedge"
    if not (outcomes.profits * outcomes.book[outcomes.scenarios]).any():
        raise InputError("no hedge exists, as no candidate moves with any of the book's risks")
    confidence = aims.confidence if aims.objective == "es" else None
    found = minimise(outcomes, aims.cost_weight * costs, confidence)
    if not found.is_bounded:
        raise InputError(
            f"no hedge is best: some mix of the candidates gains on nearly all the "
            f"{len(outcomes.book):,} fitted dates, so more of it is always better; give more "
            "dates, fewer candidates or their bid-ask costs, or raise the confidence"
        )
    if not found.has_settled:
        return found.sizes, "the search did not settle, so a slightly better hedge may exist"
    return found.sizes, "" if found.sizes.any() else "no candidate removes as much risk as it costs"


def _plain_hedge(positions: Positions, is_ok: np.ndarray, count: int) -> np.ndarray:
    """The units of each name's CDS nearest five years that cancel the book's CS01 to the name."""
    factors, offered = positions.factors, positions.trades[count:].reset_index(drop=True)
    deltas = positions.net_deltas(is_ok & (np.arange(len(is_ok)) < count))
    by_name = pd.Series(deltas * positions.is_spread).groupby(factors["name"]).sum()
    own = _cs01_of_each(positions)[count:]
    swaps = offered[is_ok[count:] & (offered["type"] == "cds") & (own != 0)]
    years = year_fraction(positions.today, swaps["maturity"].to_numpy("datetime64[D]"))
    chosen = swaps.iloc[np.argsort(np.abs(years - _USUAL_YEARS))].drop_duplicates("name")
    units, rows = np.zeros(len(offered)), chosen.index.to_numpy()
    units[rows] = -by_name.reindex(chosen["name"], fill_value=0.0).to_numpy() / own[rows]
    return units


def _net_jumps(jumps: pd.DataFrame, units: np.ndarray) -> pd.Series:
    return (jumps["jump_to_default"] * units[jumps["trade"]]).groupby(jumps["name"]).sum()


def _remaining(
    positions: Positions, jumps: pd.DataFrame, weight: float, held: np.ndarray, units: np.ndarray
) -> pd.DataFrame:
    """`shock` is the move at which each delta counts in the bucketed risk."""
    books = {"delta": np.append(held, 0 * units), "delta_remaining": np.append(held, units)}
    quotes = positions.factors[[*QUOTE_KEY, "unit"]].assign(
        shock=standard_shocks(positions.factors),
        **{name: positions.net_deltas(each) for name, each in books.items()},
    )
    defaults = pd.DataFrame({name: _net_jumps(jumps, each) for name, each in books.items()})
    defaults = defaults.reset_index().assign(factor="default", shock=weight)
    rows = pd.concat([quotes, defaults], ignore_index=True)
    rows = rows.fillna(dict.fromkeys({*QUOTE_KEY, "unit"} - {"maturity"}, ""))
    rows = rows[(rows["delta"] != 0) | (rows["delta_remaining"] != 0)]
    order = np.argsort(-(rows["delta_remaining"] * rows["shock"]).abs().to_numpy(), kind="stable")
    return rows.iloc[order].reset_index(drop=True)
