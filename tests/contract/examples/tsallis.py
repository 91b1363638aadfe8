from jaxcredit.models.firm_value.tsallis.model import Tsallis
from tests.contract.examples.core import with_edges

# On its table; the PDE's derivatives, which are slow to compile, are tested in tests/tsallis.
EXAMPLES = {
    "tsallis": with_edges(
        Tsallis(
            assets=100.0,
            asset_vol=0.2,
            debt=60.0,
            horizon=4.0,
            q=1.23,
            alpha=0.4,
            interpolated=True,
        ),
        {"q": 1.0},
        {"q": 1.0, "alpha": 1.0},
        {"q": 1.666, "alpha": 1.0},
        {"alpha": 1e-9},
        {"debt": 0.0},
        {"debt": 400.0},
        {"asset_vol": 0.0},
        {"asset_vol": 4.0},
        {"horizon": 0.0},
    )
}
