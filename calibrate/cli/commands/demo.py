"""`jaxcredit demo` and `jaxcredit samples`."""

import tempfile
from dataclasses import replace
from pathlib import Path

from calibrate.api.fitting import fit
from calibrate.arbitrage.screen import screen
from calibrate.book.totals import totals
from calibrate.cli.results import Destination, Out, finish, results_of
from calibrate.cli.summary import show_fit, show_rows, show_screen, show_values
from calibrate.synthetic import sample_tables, synthetic_desk
from calibrate.tables.status import InputError

_TOTALS = {"book": "", "type": "", "currency": "", "trades": ",", "pv": ",.0f", "cs01": ",.0f"}


def demo_command(out: Out = None) -> None:
    """Screen 1,000 synthetic names, value 10,000 trades on them, and write a report."""
    desk = synthetic_desk()
    print("All below is synthetic. A first run takes a while to compile.\n")
    # The screen judges the five-year quote, and with no other it has no curve to compile for.
    five_years = desk.cds[desk.cds["tenor"] == "5Y"].drop(columns="currency")
    ranking = screen("fair-spread", cds=five_years, firms=desk.firms, rates=desk.rates)
    print("Each name's CDS against the fair spread that the other names give its equity")
    show_screen(ranking)
    print()
    curves = fit("hazard", cds=desk.cds, rates=[desk.rates, desk.euro_rates])
    values = curves.price(desk.trades, keep="book", fx=desk.fx, reporting_currency="USD")
    sums = totals(values, by=["book", "type", "currency"])
    show_fit(curves)
    print()
    show_values(values)
    print("\nIn USD, by book, type and the currency of the trades")
    show_rows(sums.sort_values(["book", "type", "currency"]), _TOTALS)
    results = results_of(curves) | {"values": values, "totals": sums, "screen": ranking}
    results |= {f"synthetic_{kind}": table for kind, table in desk._asdict().items()}
    print()
    if out is None:
        print("Add --out DIR to keep the results, with sample tables to copy for your own data.")
    # Nobody asked for files in the working folder, so a report alone goes to a temporary one.
    out = out or Destination(Path(tempfile.mkdtemp(prefix="jaxcredit-demo-")), format=None)
    subtitle = "10,000 CDS and bonds on 1,000 random names in USD and EUR. None is market data."
    finish(replace(out, report=True, title="Demo on synthetic data", subtitle=subtitle), results)


def samples_command(out: Out) -> None:
    """Write small synthetic tables to try the commands on: sample_cds, sample_trades and more."""
    if out is not None and out.report:
        raise InputError("--report: the samples are inputs, and have no report")
    print("These tables are synthetic. None of them is market data.")
    finish(out, {f"sample_{kind}": table for kind, table in sample_tables().items()})


COMMANDS = {"demo": demo_command, "samples": samples_command}
