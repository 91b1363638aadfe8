"""The screen and the backtest."""

from collections.abc import Mapping

import pandas as pd

from calibrate.api.display import curve_labels, date_span, key_columns, number_text
from calibrate.arbitrage.rules import Rules
from calibrate.arbitrage.trading import PARTS
from calibrate.plots import arbitrage_panels
from calibrate.plots.book_panels import by_name, ok_rows, ranked
from calibrate.report.content import (
    MAX_ROWS,
    Block,
    Section,
    Tile,
    amount_tiles,
    count_tile,
    first_rows,
    some_of,
)

_RANKED = 20
_SIGNAL_COLUMNS = ("sector", "maturity", "market_bp", "model_bp", "z_score", "trade")
_SCREEN_COLUMNS = (*_SIGNAL_COLUMNS, "hedge_shares", "hedge_puts", "stale", "poor_fit")
_LEDGER_COLUMNS = ("side", "entry_date", "exit_date", "exit_reason", "pnl", *PARTS)
_FIGURES = ("trades", "pnl", "sharpe", "skew", "max_drawdown", "worst_day", "win_rate")
_MAX_RUNS = 30


def screen_section(screen: pd.DataFrame) -> Section:
    """For each model, the two ends of its ranking."""
    rows = ok_rows(screen, "screen", "date", "status", "message", *arbitrage_panels.SCREENED)
    tiles, worst, blocks = [count_tile("Rows", screen)], [], []
    for model, part in rows.groupby("model", sort=False):
        traded = part[part["side"] != ""]
        doubtful = int(traded["poor_fit"].sum()) if "poor_fit" in traded else 0
        detail = f"{doubtful:,} on a poor fit" if doubtful else f"of {len(part):,}"
        tiles.append(Tile(f"Trades by {model}", f"{len(traded):,}", detail))
        labelled = part.assign(label=arbitrage_panels.screened_labels(part))
        for end, place in (("first", 0), ("last", -1))[: len(part)]:
            row = labelled.iloc[place]
            worst.append(
                f"The screen by {model} ranks {row['label']} {end}: "
                f"{number_text(row['market_bp'])} bp in the market against "
                f"{number_text(row['model_bp'])} bp."
            )
        ends = arbitrage_panels.both_ends(part, _RANKED)
        table = first_rows(ends, "rank", *key_columns(part), *_SCREEN_COLUMNS, count=_RANKED)
        caption = "Rank 1 is the market that is widest against the model. "
        caption += some_of(part, "The table has the {} at the two ends", _RANKED)
        blocks.append(Block(f"Ranked by {model}", caption, arbitrage_panels.screen(part), table))
    return Section(
        title="Screen",
        subtitle=date_span(rows["date"]),
        tiles=tiles,
        worst=worst,
        notes=screen.attrs.get("notes", ()),
        judged={"screened rows": screen},
        blocks=blocks,
    )


def backtest_section(tables: Mapping[str, pd.DataFrame]) -> Section:
    """From the tables of a `Backtest`, by their names."""
    daily, summary, ledger = tables["daily"], tables["summary"], tables["ledger"]
    run, trades = summary.iloc[0], ledger.sort_values("pnl", kind="stable")
    figures = {"Profit": (run["pnl"], "after costs"), "Sharpe ratio": (run["sharpe"], "annualised")}
    figures["Drawdown"] = (run["max_drawdown"], "the deepest")
    won = f"{run['win_rate']:.0%} won" if run["trades"] else ""
    swept = [name for name in Rules._fields if summary[name].nunique() > 1]
    rules = ", ".join(f"{name} {run[name]:g}" for name in Rules._fields)
    names = by_name(ledger, "pnl")
    losses = trades.assign(curve=curve_labels(trades))[trades["pnl"] < 0]
    worst = [
        f"The worst trade, on {row['curve']} from {row['entry_date'].date()} to "
        f"{row['exit_date'].date()}, lost {number_text(-row['pnl'])}."
        for _, row in losses.head(1).iterrows()
    ]
    if run["worst_day"] < 0:
        worst.append(f"The worst day lost {number_text(-run['worst_day'])}.")
    return Section(
        title=f"Backtest of {run['model']}",
        subtitle=date_span(daily["date"]),
        tiles=[
            *amount_tiles(figures),
            Tile("Trades", f"{run['trades']:,}", won),
            count_tile("Signals", tables["signals"]),
        ],
        worst=worst,
        judged={"runs": summary, "signals": tables["signals"], "backtest trades": ledger},
        blocks=[
            Block("Equity curve and drawdown", "", arbitrage_panels.equity_curve(daily)),
            Block(
                "Where the profit came from",
                "",
                arbitrage_panels.sources_of_profit(daily)
                + ([ranked("Profit by name", names, "profit")] if len(names) else []),
            ),
            Block(
                "Worst trades",
                some_of(trades, "The worst {}", MAX_ROWS),
                table=first_rows(trades, *key_columns(trades), *_LEDGER_COLUMNS),
            ),
            Block(
                "Runs",
                f"Run 0 is the one above: {rules}. " + some_of(summary, "The first {}", _MAX_RUNS),
                table=first_rows(summary, "run", *swept, *_FIGURES, count=_MAX_RUNS),
            ),
        ],
    )
