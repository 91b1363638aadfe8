from dataclasses import dataclass, replace

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV
from jaxcredit.numerics.checks import Condition
from tests.jaxcredit.models.portfolio.multi_name.examples import clocks, model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FirstDefault(jc.CreditModel):
    """The first default among the names is a default time like any other."""

    names: MultiNameJDCEV

    def conditions(self):
        return [Condition(self.names.check(), "the names lie outside their domain")]

    def default_probability(self, t, discount):
        return self.names.default_count_distribution(t, discount)[..., 1:].sum(axis=-1)


PAIR = model(2, 1)
EDGES = [
    {},
    {"loadings": np.zeros((2, 1))},
    {"factors": clocks((0.5, 0.0, 0.5, 1.0))},
    {"factors": clocks((0.0, 1.0, -1.0, 0.5))},
    {"names": replace(PAIR.names, diffusion_drift=-PAIR.names.intensity_constant)},
]

EXAMPLES = {"multi-name-jdcev": [FirstDefault(replace(PAIR, **edge)) for edge in EDGES]}
