"""Value at risk, the best hedge and reverse stress, each from its tables by their names."""

from collections.abc import Mapping

import pandas as pd

from calibrate.api.display import date_span, key_columns, number_text
from calibrate.plots import risk_panels
from calibrate.plots.book_panels import MAX_CURRENCIES, in_currency, ok_rows
from calibrate.report.content import Section, Tile, first_rows, largest_rows, some_of

_CAPTIONS = {
    "Profit and loss": "Today's book, revalued in full under each past move of the quotes.",
    "Contributions": "They add up to the whole; a negative one lowers the risk.",
    "Risk map": "The change in value for a rise of 1 bp in each quote. Blue gains and red loses.",
}
_OF_HEDGES = ("cost", "risk", "cs01", "worst_default", "es_fitted", "es_unseen", "std_unseen")


def var_section(tables: Mapping[str, pd.DataFrame]) -> Section:
    """Each currency has its own figures and plots."""
    summary, pnl, trades = tables["summary"], tables["pnl"], tables["contributions"]
    section = Section("Value at risk", date_span(pnl["date"]))
    section.judged = {"totals": summary, "trades in the VaR": trades, "historical dates": pnl}
    section.judged["histories of quotes"] = tables["coverage"]
    section.add_count("Trades", trades)
    section.add_count("Dates", pnl)
    if len(summary) > MAX_CURRENCIES:
        section.notes = [f"only the {MAX_CURRENCIES} currencies with most trades are shown"]
    for _, row in summary.head(MAX_CURRENCIES).iterrows():
        currency = row["currency"]
        detail = f"{row['confidence'] * 100:g}%, {row['horizon']}-day moves"
        section.add_amount(in_currency("VaR", currency), row["var"], detail)
        section.add_amount(in_currency("Expected shortfall", currency), row["es"], detail)
        if row["backtest_days"]:
            detail = f"{row['expected_exceptions']:.1f} expected in {row['backtest_days']:,} dates"
            label, count = in_currency("Exceptions", currency), f"{row['exceptions']:,}"
            section.tiles.append(Tile(label, count, detail, row["exceptions_p_value"] < 0.05))
        dates = ok_rows(pnl[pnl["currency"] == currency], "pnl").sort_values("pnl")
        if len(dates) and (worst := dates.iloc[0])["pnl"] < 0:
            loss = f"{number_text(-worst['pnl'])} {currency}".strip()
            section.worst.append(f"The move of {worst['date'].date()} would lose most: {loss}.")
        for heading, panels in risk_panels.value_at_risk(tables, currency).items():
            section.add_block(in_currency(heading, currency), _CAPTIONS[heading], panels)
        table = first_rows(dates, "date", "pnl", "floored_trades")
        section.add_block(in_currency("Worst dates", currency), "", [], table)
    return section


def best_hedge_section(tables: Mapping[str, pd.DataFrame]) -> Section:
    """The best hedge beside none and a plain one, what to deal, and what remains."""
    summary, sizes, remaining = tables["summary"], tables["sizes"], tables["remaining"]
    section = Section("Best hedge")
    section.judged = {"hedges compared": summary, "trades to hedge": tables["book"]}
    section.judged |= {"candidates": sizes, "dates of the hedge": tables["pnl"]}
    section.add_count("Candidates", sizes)
    none, best = (summary.set_index("hedge").T[name] for name in ("none", "best"))
    section.add_amount(in_currency("Cost", best["currency"]), best["cost"], "half the bid-ask")
    for column, label in {"risk": "Bucketed risk", "es_unseen": "Shortfall, unseen dates"}.items():
        if column in best:
            section.add_amount(label, best[column], f"{number_text(none[column])} unhedged")
    caption = "The CS01 hedge cancels each name's CS01 with its CDS nearest five years."
    panels = risk_panels.hedge_risks(summary, remaining) + risk_panels.hedged_profits(tables["pnl"])
    section.add_block(
        "Before and after", caption, panels, first_rows(summary, "hedge", *_OF_HEDGES)
    )
    dealt = largest_rows(sizes[sizes["size"].fillna(0) != 0], "size")
    caption = "A positive size buys the trade or the protection. " + some_of(
        dealt, "The largest {}"
    )
    table = first_rows(dealt, "id", *key_columns(dealt), "type", "maturity", "size", "cost")
    section.add_block("What to deal", caption, [], table)
    columns = "factor", *key_columns(remaining), "tenor", "unit", "delta", "delta_remaining"
    caption = some_of(remaining, "The {} that count most in the bucketed risk")
    section.add_block("What remains", caption, [], first_rows(remaining, *columns))
    return section


def reverse_stress_section(tables: Mapping[str, pd.DataFrame]) -> Section:
    """The move, and who loses by it."""
    moves, trades, row = tables["moves"], tables["contributions"], tables["summary"].iloc[0]
    section = Section("Reverse stress")
    section.judged = {"stresses": tables["summary"], "stressed trades": trades}
    section.add_count("Trades", trades)
    section.add_amount(in_currency("Loss", row["currency"]), row["loss"], "under the move")
    section.add_amount("Distance", row["distance"], "standard deviations")
    section.add_amount("Worst past move", row["worst_loss"], f"loss, of {row['days']:,} dates")
    rows = largest_rows(moves, "standard_deviations")
    columns = "factor", *key_columns(rows), "tenor", "quote", "stressed", "standard_deviations"
    caption = some_of(rows, "The table has the {} quotes that move furthest")
    panels = risk_panels.stress(moves, trades)
    section.add_block("The most plausible move", caption, panels, first_rows(rows, *columns))
    return section


# By a table that only its result has.
BY_TABLE = {"risk_map": var_section, "sizes": best_hedge_section, "moves": reverse_stress_section}
