"""The arguments of value at risk, the best hedge and reverse stress, checked and passed on."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, get_args

import numpy as np

from calibrate.api.arguments import as_count, as_date, as_number
from calibrate.api.books import BookInputs
from calibrate.book.context import Context
from calibrate.book.presentation import Presentation
from calibrate.risk.best_hedge import BestHedge, HedgeAims, Objective, best_hedge
from calibrate.risk.candidates import Candidates
from calibrate.risk.histories import HISTORIES
from calibrate.risk.moves import GapRule, History, MoveKind
from calibrate.risk.positions import Positions
from calibrate.risk.reverse_stress import ReverseStress, reverse_stress
from calibrate.risk.var import ValueAtRisk, value_at_risk
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError

Opener: TypeAlias = Callable[..., tuple[Context, Presentation]]

_MAX_DAYS, _MAX_HORIZON = 100_000, 260
_HIGHEST_CONFIDENCE = 0.99999


class HistoryInputs(BookInputs, total=False):
    """Those keywords, and what may be said of a history beside its CDS. `Fit.var` explains each."""

    share_history: Source | None
    bond_history: Source | None
    rate_history: Source | None
    fx_history: Source | None
    history_end: Any
    gaps: GapRule
    hold_basis: bool


def run_var(
    open_book: Opener,
    trades: Source,
    confidence: float,
    backtest_days: int,
    keywords: Mapping[str, Any],
) -> ValueAtRisk:
    """`keywords` are those of the history and of the market."""
    confidence = _as_confidence(confidence)
    backtest_days = as_count("backtest_days", backtest_days, 0, _MAX_DAYS)
    opened = open_book(trades, **_of_market(keywords))
    history = _required(_as_history(keywords, opened[0].today))
    return value_at_risk(_positions([opened], keywords), history, confidence, backtest_days)


def run_best_hedge(
    open_book: Opener, trades: Source, offered: Source, aims: HedgeAims, keywords: Mapping[str, Any]
) -> BestHedge:
    """`aims` are yet to be checked."""
    aims = HedgeAims(
        _as_choice("objective", aims.objective, Objective),
        _as_weight("cost_weight", aims.cost_weight),
        _as_weight("default_weight", aims.default_weight),
        _as_confidence(aims.confidence),
        _as_weight("holdout", aims.holdout),
    )
    if aims.holdout >= 1:
        raise InputError(f"holdout: {aims.holdout:g} is not a part of the dates, such as 0.25")
    market, candidates = _of_market(keywords), Candidates(offered)
    book = open_book(trades, **market)
    history = _as_history(keywords, book[0].today)
    if aims.objective == "es":
        _required(history)
    hedges = open_book(candidates.source, **market | {"keep": candidates.cost_columns})
    return best_hedge(_positions([book, hedges], keywords), candidates, aims, history)


def run_reverse_stress(
    open_book: Opener, trades: Source, loss: float, keywords: Mapping[str, Any]
) -> ReverseStress:
    """`keywords` are those of the history and of the market."""
    if (amount := as_number("loss", loss)) <= 0:
        raise InputError(f"loss: {loss!r} is not above zero; a loss of a million is 1e6")
    opened = open_book(trades, **_of_market(keywords))
    history = _required(_as_history(keywords, opened[0].today))
    return reverse_stress(_positions([opened], keywords), history, amount)


def _of_market(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """An unknown keyword is among them, for the book to refuse."""
    own = HistoryInputs.__annotations__.keys() - BookInputs.__annotations__.keys()
    own |= {"history", "days", "horizon", "moves"}
    return {name: value for name, value in keywords.items() if name not in own}


def _positions(books: list[tuple[Context, Presentation]], keywords: Mapping[str, Any]) -> Positions:
    if not isinstance(hold_basis := keywords.get("hold_basis", True), bool | np.bool_):
        raise InputError(f"hold_basis: {hold_basis!r} is neither True nor False")
    return Positions(books, bool(hold_basis))


def _as_history(keywords: Mapping[str, Any], today: np.datetime64) -> History | None:
    end = as_date("history_end", keywords.get("history_end"))
    if end is not None and end > today:
        raise InputError(f"history_end: {end} is after the valuation date, {today}")
    history = History(
        sources={name: keywords[name] for name in HISTORIES if keywords.get(name) is not None},
        end=today if end is None else end,
        days=as_count("days", keywords["days"], 1, _MAX_DAYS),
        horizon=as_count("horizon", keywords["horizon"], 1, _MAX_HORIZON),
        moves=_as_choice("moves", keywords["moves"], MoveKind),
        gaps=_as_choice("gaps", keywords.get("gaps", "skip"), GapRule),
    )
    return history if history.sources else None


def _required(history: History | None) -> History:
    if history is None:
        raise InputError("history: give a table of past CDS quotes, as --history FILE")
    return history


def _as_choice(keyword: str, value: Any, choices: Any) -> Any:
    if not isinstance(value, str) or value not in get_args(choices):
        raise InputError(f"{keyword}: {value!r} is not one of {', '.join(get_args(choices))}")
    return value


def _as_confidence(value: object) -> float:
    if not 0.5 <= (confidence := as_number("confidence", value)) <= _HIGHEST_CONFIDENCE:
        raise InputError(f"confidence: {value!r} is outside [0.5, 0.99999]; 99% is 0.99")
    return confidence


def _as_weight(keyword: str, value: object) -> float:
    if (weight := as_number(keyword, value)) < 0:
        raise InputError(f"{keyword}: {value!r} is negative")
    return weight
