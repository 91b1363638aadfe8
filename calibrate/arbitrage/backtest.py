"""Capital structure arbitrage, traded through a history."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from typing import TypeGuard

import numpy as np
import pandas as pd

from calibrate.api.arguments import as_cells, as_keys
from calibrate.api.choices import as_choices, market_terms
from calibrate.arbitrage import closes as closing
from calibrate.arbitrage import inputs
from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.elasticity import learn_hedge
from calibrate.arbitrage.implied import FirmModel, plan_for
from calibrate.arbitrage.ledger import ledger_frame
from calibrate.arbitrage.marks import Marks
from calibrate.arbitrage.notes import on_gaps, on_hump, on_names, on_own_signal, on_unused_events
from calibrate.arbitrage.performance import Accounts, figures_frame
from calibrate.arbitrage.rules import Rules, checked_rules, swept_rules
from calibrate.arbitrage.signals import signal_table, signals_of
from calibrate.arbitrage.trading import trade
from calibrate.arbitrage.walk_forward import Schedule, checked_schedule
from calibrate.arbitrage.weeks import WeeklyProfits
from calibrate.market.market import Market
from calibrate.market.selection import Selection
from calibrate.runtime.runs import running
from calibrate.tables.cds import BASIS_POINT, read_cds
from calibrate.tables.defaults import read_credit_events
from calibrate.tables.dividends import read_dividends
from calibrate.tables.firms import GIVEN_VOL, read_firms
from calibrate.tables.grouping import group_rows
from calibrate.tables.reader import Source
from calibrate.tables.signals import read_signal
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table, notes_of
from jaxcredit.market.dates import ONE_DAY, Date

_RULES, _SCHEDULE = Rules(), Schedule()


@dataclass(frozen=True, kw_only=True, repr=False)
class Backtest:
    """The results of `calibrate.backtest`, with money in the unit of the notional and share prices.

    Each pnl is in excess of cash, and is split into the columns credit, equity, carry and costs.

    Attributes:
        ledger: A row for each trade, with its side, dates, exit_reason, pnl, spreads and share
            hedge.
        daily: A row for each date, with its pnl, cumulative_pnl, open_trades and margin.
        summary: A row for the run, and then one for each combination of a sweep. It has the rules,
            trades, pnl, annualised sharpe and its sharpe_std_error, skew, max_drawdown, worst_day,
            win_rate and peak_margin. variance_removed is the fraction of the variance of the
            signals' weekly_credit that their weekly_equity takes away.
        names: The same figures for each curve, in the run that the other tables describe.
        signals: A row for each date and curve, with market_bp, model_bp and the fitted parameters.
            delta is the number of shares that bought protection behaves like. weekly_credit and
            weekly_equity are the profits on protection and on its hedge, bought a week before.
        notes: Remarks on the whole run.
    """

    ledger: pd.DataFrame
    daily: pd.DataFrame
    summary: pd.DataFrame
    names: pd.DataFrame
    signals: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        run = self.summary.iloc[0]
        return f"<Backtest of {run['model']}: {run['trades']:,} trades, pnl {run['pnl']:,.0f}>"


def backtest(
    model: str = "creditgrades",
    *,
    cds: Source | None = None,
    firms: Source | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
    credit_events: Source | None = None,
    dividends: Source | None = None,
    signal: Source | None = None,
    start: Date | None = None,
    end: Date | None = None,
    name: str | Iterable[str] | None = None,
    tier: str | Iterable[str] | None = None,
    currency: str | Iterable[str] | None = None,
    doc_clause: str | Iterable[str] | None = None,
    max_age: int = 7,
    fix: Mapping[str, float] | Iterable[str] | None = None,
    free: str | Iterable[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    window: int | None = None,
    skip_debt_changes: bool | None = None,
    lookback: int = _SCHEDULE.lookback,
    refit: int = _SCHEDULE.refit,
    min_history: int = _SCHEDULE.min_history,
    hedge: str = "model",
    vol: str = GIVEN_VOL.source,
    vol_half_life: float = GIVEN_VOL.half_life,
    tenor: str = "5Y",
    coupon_bp: float = 100.0,
    notional: float = 1e7,
    threshold: float = _RULES.threshold,
    exit_threshold: float = _RULES.exit_threshold,
    max_holding: int = _RULES.max_holding,
    stop_loss: float = _RULES.stop_loss,
    hold: bool = _RULES.hold,
    rebalance: int = _RULES.rebalance,
    cds_bid_ask: float = _RULES.cds_bid_ask,
    share_bid_ask: float = _RULES.share_bid_ask,
    borrow_fee: float = _RULES.borrow_fee,
    funding_spread: float = _RULES.funding_spread,
    margin: float = _RULES.margin,
    share_margin: float = _RULES.share_margin,
    sweep: Mapping[str, Sequence[float]] | Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Backtest:
    """Backtest capital structure arbitrage: each name's CDS against its shares.

    A market spread that is too wide against the model's sells protection and shorts shares; one
    that is too tight buys both. A signal at one close is filled at the next, and no day's result
    depends on any later data. Each table is a DataFrame, a path or a `TableSource`.

    Args:
        model: A model that gives a spread from a share price and debt, such as "creditgrades",
            "merton" or "tsallis".
        cds: CDS quotes, with a date, name, tenor or maturity, and spread_bp or upfront.
        firms: A date, name, price, shares, debt and optionally equity_vol for each firm.
        rates: Zero or swap rates, in one table or several. Give this or `rate`.
        rate: One flat rate as a decimal, continuously compounded on ACT/365F.
        holidays: A table with a `date` column, or a list of dates.
        recovery: The recovery for curves that give none, as a fraction of notional.
        credit_events: The date and name of each default, and optionally its recovery and the
            share's price.
        dividends: The name, ex-dividend date and amount per share of each dividend, in place of the
            firms' `dividend_yield`.
        signal: Your own view in place of the model's: a date, a name, and either model_bp, a fair
            spread, or signal. That is the fraction by which a fair spread exceeds the market's, or
            minus the reverse, so 1 buys protection, -1 sells it and 0 closes. A row stands for up
            to `max_age` days.
        start: The first date with a signal. Earlier dates still serve the calibration.
        end: The last date. Without it, a default settles up to 45 days after the last quote.
        name: The only name or names to use.
        tier: The only seniority tiers to use.
        currency: The only currency to use. Quotes in several need it, as profits are added up.
        doc_clause: The only restructuring clauses to use.
        max_age: The age in days beyond which a row of rates or firms is stale. Two closes further
            apart than this are a gap, across which an order to open or rehedge lapses.
        fix: Parameters to hold at these values, whatever the tables say.
        free: Further parameters to fit to the quotes.
        bounds: The lower and upper bound of each free parameter that it names.
        window: For kmv and duan, the number of share prices in each estimate; 252 by default.
        skip_debt_changes: For kmv and duan, whether to leave out returns across which the debt
            changes.
        lookback: The number of earlier dates that each calibration covers.
        refit: The number of dates from one calibration to the next.
        min_history: The number of dates before the first calibration.
        hedge: "model" takes the share hedge from the model. "empirical" takes it from the market
            spread and the elasticity of spreads to shares, as all the names showed it on earlier
            dates.
        vol: The volatility of the equity. "given" is the firms' equity_vol, or else that of the
            last 252 returns; "ewma" weights the returns so far; "implied" is their implied_vol.
        vol_half_life: The number of dates in which the weights of "ewma" halve.
        tenor: The tenor of the standard CDS that is traded, from 6M to 30Y.
        coupon_bp: The fixed coupon of that contract, in basis points a year.
        notional: The notional of each trade, in the money of the share prices.
        threshold: A trade opens when either spread exceeds the other by this fraction of it.
        exit_threshold: A trade closes when that excess has fallen to this fraction.
        max_holding: The calendar days after which a trade is closed.
        stop_loss: A trade closes when it has lost this fraction of the notional.
        hold: Whether to keep a trade that its time limit or stop would close only for the signal to
            open it again. Its limit, stop and hedge then start afresh.
        rebalance: The number of closes from one hedge to the next; zero keeps the first hedge.
        cds_bid_ask: The ask less the bid as a fraction of the spread, for quotes that give neither.
        share_bid_ask: The ask less the bid as a fraction of the share price.
        borrow_fee: The yearly fee on the value of shares sold short, as a decimal.
        funding_spread: The yearly cost of margin above the risk-free rate, as a decimal.
        margin: The margin posted against the CDS, as a fraction of the notional.
        share_margin: The margin posted against the shares, as a fraction of their value.
        sweep: Values to try for any of the keywords from `threshold` to `share_margin`, such as
            `{"threshold": [0.5, 1.0]}`. Each combination adds a row to the summary, and all share
            one calibration.
        workers: The number of Dask workers to start on this machine.
        scheduler: The address of a Dask cluster to use in place of `workers`.

    Returns:
        The ledger of trades, the daily P&L, the summary statistics and the signals.

    Raises:
        InputError: An argument, or a table as a whole, cannot be used.
    """
    given = locals()
    recipe = inputs.firm_recipe(model)
    choices = as_choices(fix, free, bounds, window=window, skip_debt_changes=skip_debt_changes)
    volatility = inputs.as_volatility(vol, vol_half_life, [(plan_for(recipe, choices), choices)])
    hedge = inputs.as_choice("hedge", hedge, inputs.HEDGES)
    months = inputs.as_tenor_months(tenor)
    rules = checked_rules({field: given[field] for field in Rules._fields}, months)
    swept = swept_rules(rules, sweep, months)
    schedule = checked_schedule(lookback=lookback, refit=refit, min_history=min_history)
    coupon = inputs.as_amount("coupon_bp", coupon_bp) * BASIS_POINT
    notional = inputs.as_amount("notional", notional, positive=True)
    first_date, last_date = inputs.as_period(None, start, end)
    if cds is None or firms is None:
        kind = "cds" if cds is None else "firms"
        raise InputError(f"a backtest needs a table of {kind}; add --{kind} FILE")
    notes: list[str] = []
    terms = market_terms(rates, rate, holidays, recovery, max_age, notes)
    events = read_credit_events(credit_events) if _has_rows(credit_events) else None
    payments = read_dividends(dividends) if _has_rows(dividends) else None
    quotes, firm_rows = read_cds(cds), read_firms(firms, vol=volatility)
    own = None if signal is None else read_signal(signal)
    keys = as_keys({"cds": quotes}, tier=tier, currency=currency, doc_clause=doc_clause)
    selection = Selection(end=last_date, names=as_cells(name), keys=keys)
    market = inputs.join_quotes(quotes, firm_rows, selection, terms, [recipe])

    days = market.curves
    in_period = Selection(start=first_date).covers_dates(days["date"])
    if not in_period.any():
        raise InputError(f"start, {first_date}, is after the last quote, of {days['date'].max()}")
    _require_one_currency(days, in_period)
    first_days = group_rows(days["curve"])[1]
    notes += market.notes + notes_of(events, payments, own)
    notes += on_names(days.take(first_days), firm_rows, payments, selection)
    if own is not None:
        notes += on_own_signal(own, days.take(first_days), selection)
    if payments is not None:
        closing.fail_days_after_bad_dividends(days, payments)
    # A trade that is held may last as long as its contract.
    longest = max(31 * months if each.hold else each.max_holding for each in (rules, *swept))
    max_age = terms["max_age"]

    # Compiled code leaves the interpreter free, so each pool here works while tables are made.
    with running(workers=workers, scheduler=scheduler), ThreadPoolExecutor(1) as pool:
        marks, closes = _marked(market, events, months, longest)
        legs = pool.submit(marks.legs)
        firm = FirmModel(recipe, choices, marks, coupon)
        if hedge == "empirical":
            firm.learned = learn_hedge(marks, closes, coupon, max_age, schedule.min_history)
        is_wanted = in_period[closes.day]
        signals = signals_of(firm, closes, is_wanted, schedule, own, max_age)

    closes = closes.take(is_wanted)
    dates = np.unique(pd.unique(days["date"][in_period & ~np.isnat(days["date"])]))
    last_quote = dates[-1] if dates.size else NO_DATE
    if events is not None:
        latest = last_quote + closing.DAYS_TO_SETTLE * ONE_DAY if last_date is None else last_date
        closes = closes.with_defaults(events, latest)
        dates = np.union1d(dates, closes.date[closes.event >= 0])
        notes += on_unused_events(events, closes, selection)
    notes += on_gaps(closes, max_age)
    if own is None:
        notes += on_hump(signals)
    views = signals.model_bp, signals.delta
    tape = closing.trading_days(closes, marks, legs.result(), views, coupon, max_age, payments)
    remarks = closing.describe_breaks(closes, max_age)
    if events is not None:
        closing.settle_defaults(tape, closes, events, firm_rows, remarks)

    with ThreadPoolExecutor(1) as pool:
        trading = pool.submit(next, trade(tape, closes.curve, [rules]))
        weekly = WeeklyProfits.of(tape, closes, max_age)
        shown = signal_table(firm, signals, weekly, closes, remarks, notional)
        curves = _curve_table(shown, first_days, closes, remarks)
        shown = shown if in_period.all() else shown.take(np.flatnonzero(in_period))
        signal_frame = shown.to_frame(("date", "name", *KEY_COLUMNS))
    record = trading.result()
    accounts = Accounts(dates=dates, closes=closes, notional=notional, weekly=weekly)
    methods = {"model": recipe.name, "hedge": hedge, "vol": volatility.source}
    methods["signal"] = "model" if own is None else "own"
    figures = list(map(accounts.figures, chain([record], trade(tape, closes.curve, swept))))
    return Backtest(
        ledger=ledger_frame(record, closes, tape, remarks, notional, last_quote),
        daily=accounts.daily(record),
        summary=figures_frame(_run_table(methods, [rules, *swept], closes), figures),
        names=accounts.by_curve(record, curves),
        signals=signal_frame,
        notes=tuple(notes),
    )


def _has_rows(table: Source | None) -> TypeGuard[Source]:
    """A history in which nothing has happened yet is no fault."""
    return table is not None and not (isinstance(table, pd.DataFrame) and table.empty)


def _require_one_currency(days: Table, in_period: np.ndarray) -> None:
    """The daily profit and the summary add up all the names that can be traded."""
    if "currency" not in days.columns:
        return
    if (
        len(found := sorted(set(pd.unique(days["currency"][in_period & days.status.ok])) - {""}))
        > 1
    ):
        cause = f"the quotes are in {', '.join(found)}, and a backtest cannot add their profits"
        raise InputError(f"{cause}; choose one with --currency, such as --currency {found[0]}")


def _marked(
    market: Market, events: Table | None, months: int, max_holding: int
) -> tuple[Marks, Closes]:
    """Every contract that a trade may hold. Which those are depends on the days that fail here."""
    ages = min(max_holding // 90 + 2, months // 3 + 1)
    while True:
        marks = Marks(market, months, ages)
        closes = Closes.of(market.curves, closing.tradable_days(market.curves, events))
        if (ages := closes.ages_needed(months, max_holding)) <= marks.contracts.maturities.shape[1]:
            return marks, closes


def _curve_table(days: Table, first: np.ndarray, closes: Closes, remarks: RowStatus) -> Table:
    """A curve fails if it is never marked, and says how many of its days did."""
    status, failed = RowStatus.all_ok(len(first)), np.flatnonzero(~days.status.ok)
    curve_of_failed = closes.days["curve"][failed]
    counts, example = np.bincount(curve_of_failed, minlength=len(first)), first.copy()
    example[curve_of_failed[::-1]] = failed[::-1]
    unmarked = np.flatnonzero(np.bincount(closes.curve, minlength=len(first)) == 0)
    status.inherit(unmarked, days.status, example[unmarked])
    status.warn(unmarked, "no date of the period has both a quote and a share price to trade at")

    def missing_signals(curve: int) -> str:
        date, cause = days["date"][example[curve]], days.status.message[example[curve]]
        return f"{counts[curve]:,} dates have no signal, such as {date}: {cause}"

    status.warn(counts > 0, missing_signals)
    remarked = np.flatnonzero(remarks.message != "")
    earliest = remarked[np.unique(closes.curve[remarked], return_index=True)[1]]
    status.inherit_warnings(closes.curve[earliest], remarks, earliest)
    return Table({name: values[first] for name, values in days.keys.items()}, status)


def _run_table(methods: dict[str, str], rules: list[Rules], closes: Closes) -> Table:
    columns = {name: repeated(method, len(rules)) for name, method in methods.items()}
    columns["run"] = np.arange(len(rules))
    columns |= dict(zip(Rules._fields, map(np.array, zip(*rules, strict=True)), strict=True))
    status = RowStatus.all_ok(len(rules))
    cause = "no name has a quote and a share price of one date"
    status.warn(np.full(len(rules), not closes.day.size), cause)
    return Table(columns, status)
