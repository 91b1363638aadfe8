import numpy as np

from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.briys_de_varenne import BriysDeVarenne
from jaxcredit.models.firm_value.duffie_lando import DuffieLando
from jaxcredit.models.firm_value.geske import Geske
from jaxcredit.models.firm_value.leland import Leland
from jaxcredit.models.firm_value.leland_toft import LelandToft
from jaxcredit.models.firm_value.longstaff_schwartz import LongstaffSchwartz
from jaxcredit.models.firm_value.mella_barral_perraudin import MellaBarralPerraudin
from jaxcredit.models.firm_value.senior_junior import SeniorJunior
from jaxcredit.models.firm_value.zhou import Zhou
from tests.contract.examples.core import with_edges

FIRM = {"assets": 100.0, "asset_vol": 0.3}
COVENANT = FIRM | {
    "debt": 60.0,
    "horizon": 4.1,
    "barrier_fraction": 0.8,
    "barrier_recovery": 0.6,
    "horizon_recovery": 0.7,
}
COUPON = FIRM | {"debt": 60.0, "coupon_rate": 0.05, "payout_rate": 0.02}
TRADE_OFF = COUPON | {"tax_rate": 0.3, "barrier_recovery": 0.6}
RATES = {"mean_reversion": 0.2, "rate_vol": 0.02, "correlation": -0.25}

VOL_EDGES = [{"asset_vol": 0.0}, {"asset_vol": 0.002}, {"asset_vol": 4.0}]
DEBT_EDGES = [{"debt": 0.0}, {"debt": 4000.0}]
BARRIER_EDGES = [{"barrier": 0.0}, {"barrier": 100.0}, {"barrier": 400.0}]
FRACTION_EDGES = [{"barrier_fraction": 0.0}, {"barrier_fraction": 1.0}, {"barrier_fraction": 1.2}]
RATE_EDGES = [{"mean_reversion": 0.0}, {"rate_vol": 0.0}, {"correlation": -1.0}]

EXAMPLES = {
    "black-cox": with_edges(
        BlackCox(**COVENANT, payout_rate=0.01, barrier_growth=0.02),
        *VOL_EDGES,
        *DEBT_EDGES,
        *FRACTION_EDGES,
        {"asset_vol": 0.0, "payout_rate": 0.3},
    ),
    "senior-junior": with_edges(
        SeniorJunior(**COVENANT, senior_fraction=0.4, discounted_barrier=True), *DEBT_EDGES
    ),
    "briys-de-varenne": with_edges(
        BriysDeVarenne(**COVENANT, **RATES),
        *VOL_EDGES,
        *DEBT_EDGES,
        *FRACTION_EDGES,
        *RATE_EDGES,
        {"asset_vol": 0.0, "rate_vol": 0.0},
    ),
    "leland": with_edges(Leland(**TRADE_OFF), *VOL_EDGES, *DEBT_EDGES, {"coupon_rate": 0.0}),
    "leland-toft": with_edges(
        LelandToft(**TRADE_OFF, horizon=4.1), *VOL_EDGES, *DEBT_EDGES, {"coupon_rate": 0.0}
    ),
    "mella-barral-perraudin": with_edges(
        MellaBarralPerraudin(
            **COUPON, operating_cost=0.5, scrap_value=20.0, creditor_revenue=0.8, creditor_cost=1.1
        ),
        *VOL_EDGES,
        *DEBT_EDGES,
        {"operating_cost": 0.0, "scrap_value": 0.0},
        {"scrap_value": 500.0},
    ),
    "geske": with_edges(
        Geske(**FIRM, payments=np.array([4.0, 9.0, 60.0]), payment_times=np.array([0.7, 2.1, 4.1])),
        *VOL_EDGES,
        {"payments": np.zeros(3)},
        {"payments": np.array([0.0, 4000.0, 0.0])},
        {"payment_times": np.array([-1.0, 2.1, 2.1])},
    ),
    "longstaff-schwartz": with_edges(
        LongstaffSchwartz(**FIRM, **RATES, barrier=50.0, horizon=4.1),
        *VOL_EDGES,
        *BARRIER_EDGES,
        *RATE_EDGES,
        {"asset_vol": 0.0, "rate_vol": 0.0},
    ),
    "zhou": with_edges(
        Zhou(**COVENANT, jump_rate=0.3, jump_mean=-0.2, jump_vol=0.25, payout_rate=0.01),
        *VOL_EDGES,
        *DEBT_EDGES,
        *FRACTION_EDGES[1:],
        {"jump_rate": 0.0},
        {"jump_vol": 0.0},
    ),
    "duffie-lando": with_edges(
        DuffieLando(**FIRM, barrier=70.0, noise=0.2, known_assets=110.0),
        *VOL_EDGES,
        *BARRIER_EDGES,
        {"noise": 0.0},
        {"years_since_known": 0.0},
        {"assets": 20.0, "noise": 0.01},
    ),
}
