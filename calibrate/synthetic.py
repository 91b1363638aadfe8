"""A synthetic universe for the demo, the samples and the benchmarks. None of it is market data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcredit import cds_maturity

_DATE = "2026-06-15"
_CDS_TENORS = {"6M": 0.5, "1Y": 1, "2Y": 2, "3Y": 3, "4Y": 4, "5Y": 5, "7Y": 7, "10Y": 10}
_RATE_TENORS = (1, 2, 3, 5, 7, 10, 20, 30)


class SyntheticUniverse(NamedTuple):
    """The synthetic tables that `synthetic_universe` makes, all on one date.

    Attributes:
        cds: Each name's spread_bp at eight tenors from 6M to 10Y, and its recovery.
        firms: Each name's price, shares, debt and equity_vol.
        rates: Zero rates at eight tenors from 1Y to 30Y.
        trades: A book of CDS, with an id, name, maturity, notional, side and coupon_bp for each.
    """

    cds: pd.DataFrame
    firms: pd.DataFrame
    rates: pd.DataFrame
    trades: pd.DataFrame


def synthetic_universe(names: int = 1000, trades: int = 10_000, seed: int = 0) -> SyntheticUniverse:
    """Generate a synthetic market and a book of CDS, dated 2026-06-15.

    The firms are called SYNTH0000 and so on. Their spreads rise with leverage and volatility by a
    rule of thumb with noise, and follow none of the library's models.

    Args:
        names: The number of firms.
        trades: The number of CDS in the book.
        seed: The seed of the random numbers.

    Returns:
        The tables of CDS quotes, firms, rates and trades, ready for `fit` and `Fit.price`.

    Example:
        >>> import calibrate
        >>> cds, firms, rates, trades = calibrate.synthetic_universe(names=20, trades=100)
        >>> len(cds), len(firms), len(trades)  # each name has eight tenors
        (160, 20, 100)
    """
    random = np.random.default_rng(seed)
    labels = np.array([f"SYNTH{k:04d}" for k in range(names)], object)
    leverage = np.exp(random.normal(-0.3, 0.6, names))
    equity_vol = np.exp(random.normal(np.log(0.35), 0.25, names))
    price, shares = random.uniform(10, 200, names).round(2), random.uniform(50, 2000, names).round()
    firms = {"date": _DATE, "name": labels, "price": price, "shares": shares}
    firms |= {"debt": (leverage * price * shares).round(), "equity_vol": equity_vol.round(4)}

    level = 120 * leverage**0.6 * (equity_vol / 0.35) ** 1.5 * random.lognormal(0, 0.25, names)
    years = np.array(list(_CDS_TENORS.values()))
    steepness = random.uniform(0.3, 0.8, (names, 1)) / (1 + level[:, None] / 500)
    spreads = level[:, None] * (1 - steepness * (np.exp(-years / 4) - np.exp(-5 / 4)) * 1.6)
    cds = {
        "date": _DATE,
        "name": labels.repeat(len(years)),
        "tenor": np.tile(list(_CDS_TENORS), names),
        "spread_bp": spreads.ravel().round(2),
        "recovery": random.choice([0.25, 0.4, 0.4, 0.4], names).repeat(len(years)),
    }
    rates = {
        "date": _DATE,
        "tenor": [f"{years}Y" for years in _RATE_TENORS],
        "zero_rate": (0.042 - 0.01 * np.exp(-np.array(_RATE_TENORS) / 6)).round(5),
    }
    maturities = np.array([str(cds_maturity(_DATE, f"{3 * k}M")) for k in range(1, 41)], object)
    book = {
        "id": [f"T{k:06d}" for k in range(trades)],
        "name": random.choice(labels, trades),
        "maturity": random.choice(maturities, trades),
        "notional": random.integers(1, 21, trades) * 1e6,
        "side": random.choice(["buy", "sell"], trades),
        "coupon_bp": random.choice([100.0, 100.0, 500.0], trades),
    }
    return SyntheticUniverse(*map(pd.DataFrame, (cds, firms, rates, book)))


def synthetic_cds_history(cds: pd.DataFrame, days: int = 750, seed: int = 0) -> pd.DataFrame:
    """Generate a past for one date's CDS quotes, to try `Fit.var` on.

    Spreads move by about 3% a day, with fat tails: partly all together, partly by name, and a
    little by the slope of each curve. They are drawn back towards their last levels.

    Args:
        cds: One date's quotes, with the columns date, name, tenor and spread_bp, each name's in
            order of tenor, as `synthetic_universe` gives them.
        days: The number of moves, from each business day to the next.
        seed: The seed of the random numbers.

    Returns:
        The same rows on each of `days` earlier dates, and then on their own.
    """
    random, (names, labels) = np.random.default_rng(seed), pd.factorize(cds["name"])
    shortness = 0.5 - cds["name"].groupby(names).cumcount() / np.bincount(names)[names]
    logs = np.zeros((days + 1, len(cds)))
    for day in reversed(range(days)):
        market, own, slope = (random.standard_t(4, size) for size in (1, len(labels), len(labels)))
        move = 0.015 * (market + own[names]) + 0.005 * slope[names] * shortness.to_numpy()
        logs[day] = 0.99 * logs[day + 1] - move
    spreads = np.exp(logs, out=logs)
    spreads *= cds["spread_bp"].to_numpy()
    last = pd.Timestamp(cds["date"].iloc[0])
    dates = np.append(pd.bdate_range(end=last - pd.Timedelta(days=1), periods=days), last.asm8)
    rows, labelling = (
        np.tile(np.arange(len(cds)), days + 1),
        cds.drop(columns=["date", "spread_bp"]),
    )
    columns = {name: cells.array.take(rows) for name, cells in labelling.items()}
    columns = {"date": dates.repeat(len(cds)), **columns, "spread_bp": spreads.ravel()}
    return pd.DataFrame(columns, copy=False)


class SyntheticDesk(NamedTuple):
    """A universe in dollars and euros, whose book holds bonds as well as CDS.

    Attributes:
        rates: Those of the dollar.
        euro_rates: Those of the euro.
        fx: The dollars that one euro buys.
    """

    cds: pd.DataFrame
    firms: pd.DataFrame
    rates: pd.DataFrame
    euro_rates: pd.DataFrame
    fx: pd.DataFrame
    trades: pd.DataFrame


def synthetic_desk(names: int = 1000, size: int = 10_000, bond_every: int = 50) -> SyntheticDesk:
    """A universe with `size` trades, some of them bonds, and with every third name in euros."""
    cds, firms, rates, trades = synthetic_universe(names, size)
    is_european = cds["name"].isin(firms["name"][::3])
    is_bond = np.arange(len(trades)) % bond_every == 2
    trades.insert(1, "book", np.where(is_bond | (trades["coupon_bp"] > 100), "basis", "flow"))
    trades.insert(3, "type", np.where(is_bond, "bond", "cds"))
    return SyntheticDesk(
        cds=cds.assign(currency=np.where(is_european, "EUR", "USD")),
        firms=firms,
        rates=rates.assign(currency="USD"),
        euro_rates=rates.assign(currency="EUR", zero_rate=(rates["zero_rate"] - 0.015).round(5)),
        fx=pd.DataFrame({"date": [_DATE], "currency": "EUR", "rate": 1.15}),
        trades=trades.assign(
            side=trades["side"].mask(is_bond, "buy"),
            coupon_bp=trades["coupon_bp"].mask(is_bond),
            coupon=np.where(is_bond, 0.05, np.nan),
        ),
    )


def sample_tables() -> dict[str, pd.DataFrame]:
    """A desk that is small enough to read, by the kind of each table. The walks run on it."""
    desk = synthetic_desk(names=30, size=12, bond_every=4)
    scenarios = {
        "scenario": ["wider", "rates_up"],
        "spread_shift_bp": [50, np.nan],
        "rate_shift_bp": [np.nan, 25],
    }
    return {
        "cds": desk.cds,
        "rates": pd.concat([desk.rates, desk.euro_rates], ignore_index=True),
        "fx": desk.fx,
        "firms": _with_ratings_and_sectors(desk.firms, desk.cds),
        "trades": desk.trades,
        "scenarios": pd.DataFrame(scenarios),
        "history": synthetic_cds_history(desk.cds, days=500).round({"spread_bp": 2}),
        "candidates": _hedge_candidates(desk.trades),
    }


def _with_ratings_and_sectors(firms: pd.DataFrame, cds: pd.DataFrame) -> pd.DataFrame:
    """A rating follows the 5Y spread loosely, and a sector says nothing about it."""
    random = np.random.default_rng(1)
    spreads = cds.loc[cds["tenor"] == "5Y", "spread_bp"].to_numpy()
    seen_by_agency = spreads * random.lognormal(0, 0.3, len(firms))
    return firms.assign(
        rating=np.array(["A", "BBB", "BB"])[np.digitize(seen_by_agency, [70, 160])],
        sector=random.choice(["Energy", "Industrials", "Retail"], len(firms)),
    )


def _hedge_candidates(trades: pd.DataFrame) -> pd.DataFrame:
    """A 5Y CDS on each name of the book."""
    names = np.unique(trades["name"])
    terms = {"maturity": "5Y", "coupon_bp": 100, "bid_ask_bp": 2}
    return pd.DataFrame({"id": names + "-5Y", "name": names, **terms})
