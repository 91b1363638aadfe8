"""`jaxcredit demo`."""

import tempfile
from dataclasses import replace
from pathlib import Path

from calibrate.api.fitting import fit
from calibrate.cli.results import Destination, Out, finish, results_of
from calibrate.cli.summary import show_fit, show_ibm, show_values
from calibrate.ibm import IBM_QUOTES, fit_ibm
from calibrate.synthetic import synthetic_universe


def demo_command(out: Out = None) -> None:
    """Run the main job on a synthetic universe: 1,000 names, 10,000 trades and a report."""
    universe = synthetic_universe()
    print("All below is synthetic, except IBM at the end. A first run takes a while to compile.\n")
    curves = fit("hazard", cds=universe.cds, rates=universe.rates)
    values = curves.price(universe.trades)
    show_fit(curves)
    print()
    show_values(values)
    results = results_of(curves) | {"values": values}
    results |= {f"synthetic_{kind}": table for kind, table in universe._asdict().items()}
    for model, cds in (("merton", None), ("creditgrades", universe.cds)):
        print()
        firms = fit(model, firms=universe.firms, cds=cds, rates=universe.rates)
        show_fit(firms)
        results |= {f"{model}/{name}": result for name, result in results_of(firms).items()}
    print()
    show_ibm(fit_ibm(IBM_QUOTES))
    print()
    if out is None:
        print("Add --out DIR to keep the results, with sample tables to copy for your own data.")
    # Nobody asked for files in the working folder, so a report alone goes to a temporary one.
    out = out or Destination(Path(tempfile.mkdtemp(prefix="jaxcredit-demo-")), format=None)
    subtitle = "1,000 random names and 10,000 CDS trades. None of it is market data."
    finish(replace(out, report=True, title="Demo on synthetic data", subtitle=subtitle), results)


COMMANDS = {"demo": demo_command}
