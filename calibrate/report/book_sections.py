"""Values and risk of a book, a portfolio or baskets; hedges, scenarios and explained profits."""

from collections.abc import Mapping

import pandas as pd

from calibrate.api.display import key_columns, number_text
from calibrate.plots import book_panels
from calibrate.plots.book_panels import CAUSES, by_name, ok_rows
from calibrate.report.content import (
    Block,
    Section,
    amount_tiles,
    count_tile,
    first_rows,
    largest_rows,
    some_of,
)

_TOTALS = {"pv": ("Value", "of the ok trades"), "cs01": ("CS01", "per bp")}
_TOTALS |= {"ir01": ("IR01", "per bp"), "recovery01": ("Recovery01", "per point")}
_TRADE_COLUMNS = ("type", "maturity", "method", "pv", "pv_std_error", "par_spread_bp", "upfront")
_RISK_COLUMNS = ("cs01", "ir01", "jump_to_default", "delta", "vega", "rho", "theta")
_HEDGE_COLUMNS = ("cds_notional", "shares", "puts", "put_strike", "hedge_pv")
_REMAINING = ("jump_to_default", "jump_to_default_remaining", "gamma_remaining")
_BASIS_COLUMNS = (
    "pool",
    "maturity",
    "spread_bp",
    "intrinsic_spread_bp",
    "basis_bp",
    "hazard_scale",
)
_SKEW_COLUMNS = ("pool", "maturity", "attachment", "detachment", "upfront", "correlation")
_MAX_QUOTES = 30
_MIN_LOSS = 0.005  # in money; a perfect hedge leaves less, by rounding
_PORTFOLIO_ROWS = {"constituents": "constituents", "index_basis": "index quotes"}
_PORTFOLIO_ROWS |= {"base_correlations": "base correlations"}


def values_section(values: pd.DataFrame, results: Mapping[str, pd.DataFrame]) -> Section:
    """`results` may hold the risk by name: a portfolio's `cs01`, or the `greeks` of baskets."""
    rows = ok_rows(values, "values", "id", "status", "message", "pv")
    exposures = book_panels.exposures(results.get("cs01", results.get("greeks", values)))
    sums = {label: (rows[k].sum(min_count=1), x) for k, (label, x) in _TOTALS.items() if k in rows}
    keys = key_columns(rows) if "name" in rows else []
    trades = first_rows(largest_rows(rows, "pv"), "id", *keys, *_TRADE_COLUMNS, *_RISK_COLUMNS)
    return Section(
        title="Values and risk",
        tiles=[count_tile("Trades", values), *amount_tiles(sums)],
        worst=_worst_default(rows, "jump_to_default", "The book"),
        notes=["the totals add up different currencies unconverted"] * ("currency" in keys),
        judged={"trades": values},
        blocks=[
            Block(
                "Risk ladder",
                "The change in value for a rise of 1 bp at each tenor.",
                book_panels.risk_ladder(values),
            ),
            Block("Largest exposures", "Summed by name.", exposures),
            Block(
                "Trades", some_of(rows, "The {} whose value is furthest from zero"), table=trades
            ),
        ],
    )


def index_section(results: Mapping[str, pd.DataFrame]) -> Section:
    """Those of a portfolio's `constituents`, `index_basis` and `base_correlations` that it has."""
    judged = {noun: results[name] for name, noun in _PORTFOLIO_ROWS.items() if name in results}
    blocks = []
    for name, heading, columns in (
        ("index_basis", "Index basis", _BASIS_COLUMNS),
        ("base_correlations", "Base correlations", _SKEW_COLUMNS),
    ):
        if name in results:
            rows = ok_rows(results[name], name)
            panels = book_panels.base_correlations(rows) if name == "base_correlations" else []
            table = first_rows(rows, *columns, count=_MAX_QUOTES)
            blocks.append(Block(heading, some_of(rows, "The first {}", _MAX_QUOTES), panels, table))
    tiles = [count_tile(noun.capitalize(), table) for noun, table in judged.items()]
    return Section(title="Pools", tiles=tiles, judged=judged, blocks=blocks)


def hedges_section(hedges: pd.DataFrame) -> Section:
    """What to trade, and what is left."""
    rows = ok_rows(hedges, "hedges", "name", "status", "message")
    rows = largest_rows(rows, "cds_notional") if "cds_notional" in rows else rows
    notionals = rows.reindex(columns=["cds_notional"])["cds_notional"]
    sums = {"Net protection": (notionals.sum(min_count=1), "notional to buy")}
    sums["Gross protection"] = (notionals.abs().sum(min_count=1), "notional to trade")
    table = first_rows(rows, *key_columns(rows), *_HEDGE_COLUMNS, *_REMAINING)
    caption = "A positive notional buys protection. " + some_of(
        rows, "The table has the largest {}"
    )
    return Section(
        title="Hedges",
        tiles=[count_tile("Hedges", hedges), *amount_tiles(sums)],
        worst=_worst_default(rows, "jump_to_default_remaining", "The hedged book"),
        judged={"hedges": hedges},
        blocks=[Block("Before and after", caption, book_panels.hedges(hedges), table)],
    )


def scenarios_section(values: pd.DataFrame) -> Section:
    """From the worst scenario to the best."""
    ok_rows(values, "scenario_values", "scenario", "status", "message", "pnl")
    groups = values.assign(failed_trades=values["status"] != "ok").groupby("scenario")
    sums = groups[["pnl", "failed_trades"]].sum(min_count=1).sort_values("pnl").reset_index()
    valued, worst = sums.dropna(subset="pnl"), []
    if len(valued):
        name, pnl, failed = valued.iloc[0]
        without = f", leaving out the trades that failed ({failed:,})" * bool(failed)
        worst = [f"The worst scenario is {name}, with a profit of {number_text(pnl)}{without}."]
    ends = {"Worst scenario": (sums["pnl"].min(), "profit")}
    ends["Best scenario"] = (sums["pnl"].max(), "profit")
    caption = "Each trade is revalued in full. " + some_of(sums, "The table has the worst {}")
    table = first_rows(sums, *sums.columns)
    return Section(
        title="Scenarios",
        tiles=[count_tile("Revaluations", values), *amount_tiles(ends)],
        worst=worst,
        judged={"revaluations": values},
        blocks=[Block("Profit and loss", caption, book_panels.scenarios(values), table)],
    )


def explain_section(profits: pd.DataFrame) -> Section:
    """A profit by cause, by name and by trade."""
    rows = ok_rows(profits, "explain", "id", "name", "status", "message", "pnl", *CAUSES)
    sums = {"Profit": (rows["pnl"].sum(min_count=1), "of the ok trades")}
    sums["Unexplained"] = (rows["unexplained"].sum(min_count=1), "made by causes together")
    table = first_rows(largest_rows(rows, "pnl"), "id", *key_columns(rows), "pnl", *CAUSES)
    caption = some_of(rows, "The table has the {} trades that moved most")
    names = by_name(rows, "pnl")
    return Section(
        title="Profit explained",
        tiles=[count_tile("Trades", profits), *amount_tiles(sums)],
        worst=[
            f"The largest loss is on {name}: {number_text(-pnl)}."
            for name, pnl in names[names < -_MIN_LOSS].nsmallest(1).items()
        ],
        judged={"explained trades": profits},
        blocks=[Block("Causes", caption, book_panels.explain(profits), table)],
    )


def _worst_default(rows: pd.DataFrame, column: str, subject: str) -> list[str]:
    if column not in rows:
        return []
    sums = by_name(rows, column)
    return [
        f"{subject} loses most on the default of {name}: {number_text(-pnl)}."
        for name, pnl in sums[sums < -_MIN_LOSS].nsmallest(1).items()
    ]
