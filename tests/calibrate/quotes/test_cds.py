"""CDS quotes repriced in lines of curves that share a grid, against the core's one at a time."""

import jax
import numpy as np

import calibrate
import jaxcredit as jc
from calibrate.quotes import cds
from tests.calibrate.samples import TENORS, TODAY, curve, stack

EARLIER = "2026-03-02"


def test_curves_in_lines_keep_their_own_dates_tenors_and_parameters(monkeypatch):
    monkeypatch.setattr(cds, "_FEWEST_IN_LINES", 0)
    widths, choose = [], cds._line_width
    monkeypatch.setattr(cds, "_line_width", lambda x: widths.append(choose(x)) or widths[-1])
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
