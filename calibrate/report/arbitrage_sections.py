"""The screen and the backtest."""

from collections.abc import Mapping

import pandas as pd

from calibrate.api.display import curve_labels, date_span, key_columns, number_text
from calibrate.arbitrage.rules import Rules
from calibrate.arbitrage.trading import PARTS
from calibrate.plots import arbitrage_panels
from calibrate.plots.book_panels import by_name, ok_rows, ranked
from calibrate.report.content import Section, Tile, first_rows, some_of

_RANKED = 20
_SIGNAL_COLUMNS = ("sector", "maturity", "market_bp", "model_bp", "z_score", "trade")
_SCREEN_COLUMNS = (*_SIGNAL_COLUMNS, "hedge_shares", "hedge_puts", "stale", "poor_fit")
_LEDGER_COLUMNS = ("side", "entry_date", "exit_date", "exit_reason", "pnl", *PARTS)
_FIGURES = (
    "trades",
    "pnl",
    "sharpe",
    "sharpe_std_error",
    "skew",
    "max_drawdown",
    "worst_day",
    "win_rate",
)
_MAX_RUNS = 30


def screen_section(screen: pd.DataFrame) -> Section:
    """For each model, the two ends of its ranking."""
    rows = ok_rows(screen, "screen", "date", "status", "message", *arbitrage_panels.SCREENED)
    section = Section("Screen", date_span(rows["date"]), judged={"screened rows": screen})
    section.notes = screen.attrs.get("notes", ())
    section.add_count("Rows", screen)
    for model, part in rows.groupby("model", sort=False):
        traded = part[part["side"] != ""]
        doubtful = int(traded["poor_fit"].sum()) if "poor_fit" in traded else 0
        detail = f"{doubtful:,} on a poor fit" if doubtful else f"of {len(part):,}"
        section.tiles.append(Tile(f"Trades by {model}", f"{len(traded):,}", detail))
        labelled = part.assign(label=arbitrage_panels.screened_labels(part))
        labelled = labelled[labelled["rank"].notna()] if "rank" in part else labelled
        for end, place in (("first", 0), ("last", -1))[: len(labelled)]:
            row = labelled.iloc[place]
            market, modelled = number_text(row["market_bp"]), number_text(row["model_bp"])
            ranks = f"The screen by {model} ranks {row['label']} {end}"
            section.worst.append(f"{ranks}: {market} bp in the market against {modelled} bp.")
        ends = arbitrage_panels.both_ends(labelled, _RANKED)
        table = first_rows(ends, "rank", *key_columns(part), *_SCREEN_COLUMNS, count=_RANKED)
        caption = "Rank 1 is the market that is widest against the model. "
        caption += some_of(part, "The table has the {} at the two ends", _RANKED)
        section.add_block(f"Ranked by {model}", caption, arbitrage_panels.screen(part), table)
    return section


def backtest_section(tables: Mapping[str, pd.DataFrame]) -> Section:
    """From the tables of a `Backtest`, by their names."""
    daily, summary, ledger = tables["daily"], tables["summary"], tables["ledger"]
    run, trades = summary.iloc[0], ledger.sort_values("pnl", kind="stable")
    section = Section(f"Backtest of {run['model']}", date_span(daily["date"]))
    section.judged = {"runs": summary, "signals": tables["signals"], "backtest trades": ledger}
    section.add_amount("Profit", run["pnl"], "after costs")
    error = run.get("sharpe_std_error")
    detail = f"annualised, standard error {error:.2f}" if pd.notna(error) else "annualised"
    section.add_amount("Sharpe ratio", run["sharpe"], detail)
    if pd.notna(removed := run.get("variance_removed")):
        section.tiles.append(
            Tile("Variance removed", f"{removed:.0%}", "by the share hedge, weekly")
        )
    section.add_amount("Drawdown", run["max_drawdown"], "the deepest")
    won = f"{run['win_rate']:.0%} won" if run["trades"] else ""
    section.tiles.append(Tile("Trades", f"{run['trades']:,}", won))
    section.add_count("Signals", tables["signals"])

    if (trades["pnl"] < 0).any():
        worst, curve = trades.iloc[0], curve_labels(trades).iloc[0]
        held = f"on {curve} from {worst['entry_date'].date()} to {worst['exit_date'].date()}"
        section.worst.append(f"The worst trade, {held}, lost {number_text(-worst['pnl'])}.")
    if run["worst_day"] < 0:
        section.worst.append(f"The worst day lost {number_text(-run['worst_day'])}.")

    section.add_block("Equity curve and drawdown", "", arbitrage_panels.equity_curve(daily))
    sources = arbitrage_panels.sources_of_profit(daily)
    if len(names := by_name(ledger, "pnl")):
        sources.append(ranked("Profit by name", names, "profit"))
    section.add_block("Where the profit came from", "", sources)
    table = first_rows(trades, *key_columns(trades), *_LEDGER_COLUMNS)
    section.add_block("Worst trades", some_of(trades, "The worst {}"), [], table)
    stated = [name for name in Rules._fields if name in summary]
    swept = [name for name in stated if summary[name].nunique() > 1]
    rules = ", ".join(f"{name} {run[name]:g}" for name in stated)
    caption = f"Run 0 is the one above: {rules}. " + some_of(summary, "The first {}", _MAX_RUNS)
    table = first_rows(summary, "run", *swept, *_FIGURES, count=_MAX_RUNS)
    section.add_block("Runs", caption, [], table)
    return section
