"""Fit the capital structure model to IBM's published figures, against SciPy's Nelder-Mead."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from measure import peak_megabytes, report, require, warm
from scipy.optimize import minimize

import jaxcredit as jc
from calibrate.ibm import IBM_ANCHOR, IBM_QUOTES, IBM_RATE, IBM_START, fit_ibm


@jax.jit
def objective(logs):
    """The very same objective, compiled, so that only the solvers differ."""
    model = replace(IBM_START, equity_vols=jnp.exp(logs[:3]), leverages=jnp.exp(logs[3:]))
    terms = jc.capital_structure_residuals(model, IBM_QUOTES, IBM_RATE, anchor_leverage=IBM_ANCHOR)
    return terms.objective


def nelder_mead():
    start = np.log(np.concatenate([IBM_START.equity_vols, IBM_START.leverages]))
    return minimize(lambda logs: float(objective(logs)), start, method="Nelder-Mead")


def main():
    fit, seconds, compiling = warm(lambda: jax.block_until_ready(fit_ibm(IBM_QUOTES)), 101)
    memory = peak_megabytes()
    theirs, peer, _ = warm(nelder_mead)
    ours = float(fit.residuals.objective)
    print(f"IBM; Nelder-Mead of SciPy {scipy.__version__} takes {peer * 1e3:.1f} ms")
    print(f"  jaxcredit {seconds * 1e3:.2f} ms, after {compiling:.1f} s of compiling")
    print(f"  peak memory {memory:.0f} MB")
    print(f"  objective {ours:.6e} against {theirs.fun:.6e}; misfit {fit.residuals.misfit:.4e}")
    require(fit.converged and ours <= theirs.fun, "the fit is worse")
    report("speed-up", f"{peer / seconds:.0f}x", "20x", peer / seconds >= 20)


if __name__ == "__main__":
    main()
