"""The models under contract.

Each module here has `EXAMPLES`: a label, then a list of models. The first is an ordinary firm and
the others lie on the edges of the model's domain.
"""

from importlib import import_module
from pkgutil import iter_modules

EXAMPLES = {}
for module in iter_modules(__path__):
    EXAMPLES |= import_module(f"{__name__}.{module.name}").EXAMPLES
