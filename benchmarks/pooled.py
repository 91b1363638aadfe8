"""A five-fold pooled fit of 2,000 synthetic names, against SciPy with finite differences.

Usage: python benchmarks/pooled.py [NAMES]
Both fit fair-spread six times, to all the names and to each fold's. The peer has the same formulas
in NumPy, on all names at once, and is given its design matrix and leg weights ready made. Ours
starts from the tables, and also fits the three baselines. Times are CPU time.
"""

import sys
import time

import measure
import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtr

import calibrate
import jaxcredit as jc
from calibrate.market.legs import BASIS
from jaxcredit.instruments.cds.leg_weights import leg_weights

RATE, RECOVERY = 0.03, 0.4
RATINGS = {"AA": 3, "A": 6, "BBB": 9, "BB": 12, "B": 15}  # with their notches


def universe(names):
    cds, firms, _, _ = calibrate.synthetic_universe(names, 1)
    random = np.random.default_rng(1)
    firms["rating"] = random.choice(list(RATINGS), names)
    firms["sector"] = random.choice([f"Sector {k}" for k in range(11)], names)
    cds = cds[cds["tenor"] == "5Y"].drop(columns="recovery").reset_index(drop=True)
    cds["spread_bp"] *= np.exp(0.1 * (firms["rating"].map(RATINGS) - 9))
    return cds, firms


class Peer:
    """The objective of a pooled fit of fair-spread, as a least squares."""

    def __init__(self, cds, firms):
        swap = jc.CDS.standard(cds["date"][0], ["5Y"])
        self.legs = [np.asarray(x) for x in leg_weights(swap, RATE, BASIS, swap.maturity[0])]
        equity, debt = (firms["price"] * firms["shares"]).to_numpy(), firms["debt"].to_numpy()
        vol, notch = firms["equity_vol"].to_numpy(), firms["rating"].map(RATINGS)
        slopes = [np.log(equity), debt / (debt + equity) / 0.2, np.log(vol) / 0.3, notch / 3]
        self.slopes = np.column_stack(slopes)
        self.labels = pd.get_dummies(firms[["rating", "sector"]]).to_numpy(float)
        self.distance = np.log1p(2 * equity / debt) * (1 + debt / 2 / equity) / vol
        self.market = np.log(cds["spread_bp"].to_numpy() + 1)

    def spreads_bp(self, x, design, distance):
        times, weights, riskless = self.legs
        touched = 2 * ndtr(-distance[:, None] / np.exp(x[-1]) / np.sqrt(times))
        defaulted = 1 - (1 - touched) * np.exp(-np.exp(design @ x[:-1])[:, None] * times)
        protection, annuity = (defaulted @ weights[..., 0] + riskless[:, 0]).T
        return 1e4 * (1 - RECOVERY) * protection / annuity

    def fit(self, is_known):
        """Every name's spread, from the quotes of some."""
        centred = self.slopes - self.slopes[is_known].mean(axis=0)
        design = np.column_stack([np.ones(len(centred)), centred, self.labels])
        widths = np.array([10.0, *[0.5] * 4, *[0.2] * self.labels.shape[1], 0.5])
        prior, (lower, upper) = np.zeros(len(widths)), np.outer([-np.inf, np.inf], widths)
        prior[0], upper[1], lower[2:4] = np.log(0.01), 0.0, 0.0
        known, market = (design[is_known], self.distance[is_known]), self.market[is_known]

        def residuals(x):
            gaps = np.append(np.log(self.spreads_bp(x, *known) + 1) - market, 0.3)
            return gaps * np.exp((((x - prior) / widths) ** 2).sum() / len(gaps) / 2)

        start = prior + np.array([0, -0.01, 0.01, 0.01, *[0] * (len(widths) - 4)])
        found = least_squares(residuals, start, bounds=(lower, upper), ftol=1e-10)
        return self.spreads_bp(found.x, design, self.distance)

    def cross_validate(self, folds):
        fitted, out_of_sample = self.fit(folds > 0), np.zeros(len(folds))
        for fold in np.unique(folds):
            out_of_sample[folds == fold] = self.fit(folds != fold)[folds == fold]
        return fitted, out_of_sample


def cpu_timed(job):
    start = time.process_time()
    return job(), time.process_time() - start


def main() -> None:
    names = int(sys.argv[1]) if sys.argv[1:] else 2000
    cds, firms = universe(names)

    def ours():
        return calibrate.fit_pooled("fair-spread", cds=cds, firms=firms, rate=RATE)

    result, first = cpu_timed(ours)
    seconds = np.median([cpu_timed(ours)[1] for _ in range(5)])
    peak, peer = measure.peak_megabytes(), Peer(cds, firms)
    theirs, peer_seconds = cpu_timed(
        lambda: peer.cross_validate(result.spreads["fold"].to_numpy(int))
    )
    gap = np.abs(result.spreads[["fitted_bp", "out_of_sample_bp"]].to_numpy().T / theirs - 1).max()
    measure.require(gap < 1e-3, f"spreads differ by {gap:.1e} of themselves")

    print(f"{names:,} synthetic names in five folds: {seconds:.3f} s, SciPy {peer_seconds:.2f} s")
    print(f"  compiling {first - seconds:.1f} s; the spreads agree within {gap:.0e} of themselves")
    ratio = peer_seconds / seconds
    measure.report("against finite differences", f"{ratio:.0f}x", "30x", ratio >= 30)
    measure.report("peak memory", f"{peak:,.0f} MB", "2,000 MB", peak < 2000)


if __name__ == "__main__":
    main()
