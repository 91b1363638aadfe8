"""The runs whose tables are pinned. Each uses only public names, so any release can run it."""

from functools import cache, partial

import pytest

import calibrate
from tests.regression import markets as m


@cache
def fit_of(model):
    return calibrate.fit(model, rate=m.RATE, **m.INPUTS[model])


def tables_of(fit, **more):
    return {"parameters": fit.parameters, "quotes": fit.quotes} | more


def fit_and_price(model):
    return tables_of(fit_of(model), values=fit_of(model).price(m.SWAPS))


def every_command(fit, trades, **more):
    values = fit.price(trades, **more)
    hedges, hedge_trades = fit.hedge(trades, **more)
    return tables_of(
        fit,
        values=values,
        totals=calibrate.totals(values),
        hedges=hedges,
        hedge_trades=hedge_trades,
        scenarios=fit.scenarios(trades, m.SCENARIOS, **more),
        explain=fit.explain(trades, **more),
    )


def two_dates(table, **earlier):
    return m.stack(table(date=m.EARLIER, **earlier), table())


def hazard_book():
    """Quoted spreads on swap rates, with bonds beside them and a name with bonds alone."""
    cds = two_dates(m.cds, spreads_bp=m.SPREADS_BP - 8).assign(quote_type="quoted", coupon_bp=100)
    bonds = m.stack(m.bonds(), m.bonds("DEBTOR", m.EARLIER), m.bonds("DEBTOR"))
    fit = calibrate.fit("hazard", cds=cds, bonds=bonds, rates=m.swap_rates())
    return every_command(fit, m.stack(m.SWAPS, m.BOND, m.SWAPS[:1].assign(id=0, name="DEBTOR")))


def creditgrades_book():
    cds, firms = two_dates(m.cds, spreads_bp=m.SPREADS_BP - 8), two_dates(m.firms, price=32.0)
    fit = calibrate.fit("creditgrades", cds=cds, firms=firms, rate=m.RATE)
    return every_command(fit, m.stack(m.SWAPS, m.BOND, m.EQUITY), dividends=m.DIVIDENDS)


def grids():
    return {"values": fit_of("creditgrades").price(m.ON_GRIDS)}


def equity(model):
    return {"values": fit_of(model).price(m.EQUITY)}


def feller_panel():
    cds = two_dates(m.cds, spreads_bp=m.SPREADS_BP - 8)
    fit = calibrate.fit("feller", cds=cds, rate=m.RATE, shared="growth_rate")
    return tables_of(
        fit,
        extrapolation=calibrate.feller_extrapolation(fit),
        periods=calibrate.feller_periods(fit, m.TODAY),
    )


def jdcev_holding():
    """Too few quotes for every parameter, so that some are held."""
    cds = m.stack(m.cds()[2:3], m.cds("TWO")[1:3], m.cds("FOUR"))
    return tables_of(calibrate.fit("jdcev", cds=cds, rate=m.RATE))


def portfolio():
    return calibrate.price_portfolio(
        m.stack(m.TRANCHES, m.ON_POOLS),
        cds=m.POOL_CDS,
        rate=m.RATE,
        constituents=m.CONSTITUENTS,
        index_quotes=m.INDEX_QUOTES,
        tranche_quotes=m.TRANCHE_QUOTES,
    ).tables


def baskets():
    result = calibrate.price_baskets(
        m.BASKETS, names=m.SHARES, date=m.TODAY, rate=m.RATE, paths=8000
    )
    return {"values": result.values, "greeks": result.greeks}


def arbitrage():
    cds, firms, _ = calibrate.synthetic_history(3, 30, mispricing=0.5)
    result = calibrate.backtest(cds=cds, firms=firms, rate=m.RATE)
    screen = calibrate.screen(cds=cds, firms=firms, rate=m.RATE)
    return {"ledger": result.ledger, "signals": result.signals, "screen": screen}


JOBS = {model: partial(fit_and_price, model) for model in m.INPUTS}
JOBS |= {
    job.__name__: job
    for job in (
        hazard_book,
        creditgrades_book,
        grids,
        feller_panel,
        jdcev_holding,
        portfolio,
        baskets,
        arbitrage,
    )
}
JOBS["jdcev_equity"] = partial(equity, "jdcev")

# These compile the same programs as that model's own job.
_SHARES_WITH = {"hazard_book": "hazard", "feller_panel": "feller"}
_SHARES_WITH |= dict.fromkeys(("creditgrades_book", "grids"), "creditgrades")
_SHARES_WITH |= dict.fromkeys(("jdcev_holding", "jdcev_equity"), "jdcev")
_SHARES_WITH |= dict.fromkeys(("kmv", "duan"), "merton")


def on_one_worker(jobs):
    """As parameters of a test, so that all the tests of one model share what it compiles."""
    return [
        pytest.param(job, marks=pytest.mark.xdist_group(_SHARES_WITH.get(job, job))) for job in jobs
    ]
