"""A few results for all the tests, since compiling them is most of the cost."""

from dataclasses import replace
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pandas as pd

import calibrate
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table
from tests.calibrate.samples import TODAY, book, curve, firm, stack

RATE = 0.03
# Markup, a formula that cannot be parsed, a label that legends skip, other scripts, and a control.
ODD_NAMES = ["<script>alert(1)</script>", r"A$\bad{$B", "_X & Y", "日本電信 हिन्दी", "{{ 7*7 }}\x07"]
CDS = stack(
    curve("FLAT", spreads=120.0),
    *(
        curve(name, spreads=(k + 1) * np.array([60, 90, 130, 170]))
        for k, name in enumerate(ODD_NAMES)
    ),
    curve("<b>BAD", spreads=-1.0),
)
TRADES = book(
    {"name": "FLAT", "side": "sell", "notional": 5e7},
    *({"name": name, "maturity": "3Y"} for name in ODD_NAMES),
    {"name": "<i>NOBODY"},
)
STRIKES, VOLS = [30.0, 40.0, 50.0, 60.0, 70.0], [0.52, 0.41, 0.36, 0.33, 0.35]


@cache
def hazard():
    return calibrate.fit("hazard", cds=CDS, rate=RATE)


@cache
def values():
    return hazard().price(TRADES)


@cache
def merton():
    """Two names on three dates. The model's spreads are about 1 bp, so WIDE is the worse fit."""
    dates = ["2026-06-11", "2026-06-12", TODAY]
    levels = {"TIGHT": [50.0, 60.0, 70.0], "WIDE": [300.0, 900.0, 400.0]}
    cds = [curve(k, x, date=d) for k, xs in levels.items() for x, d in zip(xs, dates, strict=True)]
    firms = [firm(name, date) for name in levels for date in dates]
    return calibrate.fit("merton", firms=stack(*firms), cds=stack(*cds), rate=RATE)


@cache
def smile():
    """Options with a made-up model beside them, as a fit to options takes long to compile.

    The strike of 90 is left out of the fit.
    """
    fit, size = hazard(), len(STRIKES) + 1
    day = int(np.flatnonzero(fit.parameters["name"] == "FLAT")[0])
    same = {"date": np.datetime64(TODAY), "maturity": np.datetime64("2027-06-15")}
    same |= {"name": np.array("FLAT", object), "day": day, "spot": 50.0, "model": 0.4}
    columns = {name: np.repeat(value, size) for name, value in same.items()}
    columns |= {"strike": np.array([*STRIKES, 90]), "market": np.array([*VOLS, 2])}
    options = Table(columns | {"weight": 1.0 * (columns["strike"] < 90)}, RowStatus.all_ok(size))
    fitted = fit._calibration
    return calibrate.Fit(replace(fitted, market=replace(fitted.market, options=options)))


@cache
def history():
    return calibrate.synthetic_history(4, 80, mispricing=0.5)


@cache
def backtest():
    return calibrate.backtest("merton", cds=history().cds, firms=history().firms, rate=RATE)


@cache
def screen():
    return calibrate.screen("merton", cds=history().cds, firms=history().firms, rate=RATE)


def ok_table(**columns):
    return pd.DataFrame({"status": "ok", "message": ""} | columns)


class Page(HTMLParser):
    """A page as a browser would read it: its tags, its links, and its text in and out of plots."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.words, self.plotted, self._in_plot = [], [], [], [], False
        self.feed(source if isinstance(source, str) else source.read_text("utf-8"))
        self.text = " | ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [x for name, x in attributes if name.endswith(("href", "src"))]
        self._in_plot |= tag == "svg"

    def handle_endtag(self, tag):
        self._in_plot &= tag != "svg"

    def handle_data(self, data):
        if data.strip() and self.lasttag != "style":
            (self.plotted if self._in_plot else self.words).append(data.strip())
