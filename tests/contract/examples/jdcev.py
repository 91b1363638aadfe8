from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.jdcev import JDCEV
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV
from tests.contract.examples.core import with_edges

FIRM = {
    "share_price": 30.0,
    "vol_scale": 4.5,
    "elasticity": -0.75,
    "intensity_constant": 0.02,
    "intensity_variance_loading": 0.4,
    "dividend_yield": 0.01,
}
EDGES = (
    {"intensity_constant": 0.0, "intensity_variance_loading": 0.0},
    {"elasticity": -1e-3, "vol_scale": 0.3},
    {"elasticity": -4.0, "vol_scale": 3e5},
    {"vol_scale": 0.5},
    {"share_price": 1e-4},
    {"share_price": 1e4},
)


def clock(drift, scale, index, decay):
    return TemperedStableClock(drift=drift, levy_scale=scale, levy_index=index, levy_decay=decay)


EXAMPLES = {
    "jdcev": with_edges(JDCEV(**FIRM), *EDGES, {"dividend_yield": 0.04}, {"dividend_yield": 3.0}),
    "subordinated-jdcev": with_edges(
        SubordinatedJDCEV(**FIRM, diffusion_drift=-0.2, clock=clock(0.3, 0.6, 0.3, 1.5)),
        *EDGES,
        {"diffusion_drift": -0.02},
        {"diffusion_drift": 1.4},
        {"clock": clock(1.0, 0.0, 0.5, 1.0)},
        {"clock": clock(0.0, 2.0, 0.0, 2.0)},
        {"clock": clock(0.0, 4.0, -1.0, 2.0)},
        {"clock": clock(0.0, 0.1, 0.9, 1.0)},
        {"clock": clock(0.0, 0.3, 0.5, 0.0)},
    ),
}
