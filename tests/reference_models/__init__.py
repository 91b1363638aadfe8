"""The names of the reference files in the library's terms.

Each module here has `MODELS`: model name, then quantity, then a function of (params, args).
"""

from importlib import import_module
from pkgutil import iter_modules

MODELS = {}
for module in iter_modules(__path__):
    MODELS |= import_module(f"{__name__}.{module.name}").MODELS
