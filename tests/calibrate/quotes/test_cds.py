"""CDS quotes repriced in lines of curves that share a grid, against the core's one at a time."""

import jax
import numpy as np
import pandas as pd

import calibrate
import jaxcredit as jc
from calibrate.fitting import omicron
from calibrate.market import legs
from calibrate.quotes import cds
from tests.calibrate.samples import TENORS, TODAY, curve, stack

EARLIER = "2026-03-02"


def noted_widths(monkeypatch, module):
    """Let even a few curves go in lines, and list the widths that `module` is given."""
    monkeypatch.setattr(legs, "_FEWEST_IN_LINES", 0)
    widths, choose = [], legs.line_width
    monkeypatch.setattr(module, "line_width", lambda *x: widths.append(choose(*x)) or widths[-1])
    return widths


def test_curves_in_lines_keep_their_own_dates_tenors_and_parameters(monkeypatch):
    widths = noted_widths(monkeypatch, cds)
    spreads = np.array([60.0, 90.0, 130.0, 170.0])
    tables = [curve(f"N{k}", spreads * (1 + k / 4), recovery=0.1 + k / 20) for k in range(7)]
    tables += [curve(f"N{k}", spreads * 2, date=EARLIER, recovery=0.4) for k in range(3)]
    tables += [curve("SHORT", spreads, recovery=0.4)[:3]]
    fit = calibrate.fit("feller", cds=stack(*tables), rate=0.03)
    assert widths == [4]
    assert (fit.parameters["status"] == "ok").all()

    @jax.jit
    def spreads_bp(contracts, level, growth):
        return 1e4 * contracts.spread(jc.Feller(time_to_default=level, growth_rate=growth), 0.03)

    assert set(fit.parameters["date"].astype(str)) == {TODAY, EARLIER}
    for row in fit.parameters.itertuples():
        found = fit.quotes.query("name == @row.name and date == @row.date")["model"]
        contracts = jc.CDS.standard(str(row.date.date()), TENORS, recovery=row.recovery)
        expected = spreads_bp(contracts, row.time_to_default, row.growth_rate)
        np.testing.assert_allclose(found, expected[: len(found)], rtol=1e-10)


def test_omicron01_in_lines_is_that_of_each_firm_alone(monkeypatch):
    firms = pd.DataFrame({"name": list("ABCDEFGHIJK"), "date": ([TODAY, TODAY, EARLIER] * 4)[:11]})
    firms = firms.assign(price=30.0, shares=1e6, equity_vol=0.4, debt=np.linspace(2e7, 9e7, 11))
    rows = zip(firms["name"], firms["date"], np.linspace(0.1, 0.6, 11), strict=True)
    quotes = stack(*(curve(name, date=date, recovery=recovery) for name, date, recovery in rows))
    tables = {"firms": firms, "cds": quotes, "fix": {"mean_barrier_fraction": 0.5}}
    alone = calibrate.fit("creditgrades", rate=0.03, **tables).parameters
    widths = noted_widths(monkeypatch, omicron)
    in_lines = calibrate.fit("creditgrades", rate=0.03, **tables).parameters
    assert widths == [4]
    assert alone["omicron01"].nunique() == alone["recovery"].nunique() == 11
    np.testing.assert_allclose(in_lines["omicron01"], alone["omicron01"], rtol=1e-10)
