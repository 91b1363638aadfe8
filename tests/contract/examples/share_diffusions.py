import numpy as np

from jaxcredit import HazardCurve
from jaxcredit.models.jump_to_default.black_scholes import JumpToDefaultBlackScholes
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston
from jaxcredit.models.jump_to_default.local_vol import JumpToDefaultLocalVol
from tests.contract.examples.core import with_edges


def curve(*hazards):
    return HazardCurve(times=np.array([0.6, 3.3, 7.7]), hazards=np.array(hazards))


FIRM = {"share_price": 30.0, "dividend_yield": 0.01, "hazard": curve(0.01, 0.03, 0.02)}
EDGES = (
    {"hazard": curve(0.0, 0.0, 0.0)},
    {"hazard": curve(50.0, 500.0, 0.0)},
    {"share_price": 1e-3},
    {"share_price": 1e4},
)
VOLS = np.array([[0.6, 0.42, 0.38], [0.5, 0.4, 0.35]])

EXAMPLES = {
    "jump-to-default-black-scholes": with_edges(
        JumpToDefaultBlackScholes(**FIRM, vol=0.4), *EDGES, {"vol": 0.0}, {"vol": 5.0}
    ),
    "jump-to-default-power": with_edges(
        JumpToDefaultBlackScholes(**FIRM, vol=0.4, power=1.2, reference_price=32.0),
        *EDGES,
        {"power": 0.0},
        {"power": 6.0},
        {"vol": 0.0},
        {"vol": 3.0},
    ),
    "jump-to-default-local-vol": with_edges(
        JumpToDefaultLocalVol(
            **FIRM, times=np.array([0.3, 2.0]), prices=np.array([18.0, 29.0, 41.0]), vols=VOLS
        ),
        *EDGES,
        {"vols": VOLS / 100},
        {"vols": VOLS * 8},
    ),
    "jump-to-default-heston": with_edges(
        JumpToDefaultHeston(
            **FIRM,
            vol=0.4,
            long_run_vol=0.35,
            mean_reversion=1.5,
            vol_of_vol=0.7,
            correlation=-0.6,
            intensity_variance_loading=0.1,
        ),
        *EDGES,
        {"vol_of_vol": 0.0},
        {"mean_reversion": 0.0},
        {"vol_of_vol": 0.0, "mean_reversion": 0.0},
        {"vol": 0.0},
        {"vol": 0.0, "long_run_vol": 0.0},
        {"correlation": -0.999},
        {"correlation": 0.999, "vol_of_vol": 4.0},
        {"intensity_variance_loading": 0.0},
    ),
}
